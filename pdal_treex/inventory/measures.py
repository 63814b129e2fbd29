"""Everything that the inventory measures of the trees in a labelled patch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Metres, Percents, Positions, Table, Tubes
from ..cloud.arrays import Array, least_in_cells, rows_by_label, split
from ..cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch
from ..settings import StemSettings
from ..stems.tree_stems import whole_tree_stems
from ..tubes.clear import clear_stems_among
from ..tubes.traces import axis_at
from .contest import contested_shares
from .curves import stem_curves, without_bulges
from .table import TREE, Tabulation, are_sound, merged, tabulate, with_column
from .volumes import measured_volume

# A row of a stem curve. x, y and z are in the file's coordinates.
CURVE = np.dtype(
    [
        ("tree_id", np.uint32),
        ("height_m", float),
        ("x", float),
        ("y", float),
        ("z", float),
        ("diameter_m", float),
        ("quality", float),
    ]
)
_SECTION_HALF_DEPTH = 0.2  # Metres above and below the height of the DBH.
_SECTION_SPACING = 0.005  # Metres between a section's points, after thinning.
_WIDE_DBH = 0.6  # Metres. The section of a tree without a DBH is cut as for this one.
_TREELESS_SPACING = 0.15  # Metres between the points in no tree, after thinning.
_SAME_STEM = 0.1  # Metres from the bark. Another trace whose axis stays within this follows the same stem.
_NO_POINTS = np.zeros((0, 3))


@dataclass(frozen=True)
class TreeShape:
    """What the layers and the report draw of a tree."""

    foot: Array  # In the file's coordinates.
    outline: Array  # The crown's corners, in the file's coordinates.
    curve: Array  # Rows of CURVE.
    points: Array  # Metres from the stem's foot, thinned.
    section: Array  # The points where the DBH is measured, in metres from the stem's axis.
    wood: Array | None = None  # Which of `points` are wood.

    def without_points(self) -> TreeShape:
        return TreeShape(self.foot, self.outline, self.curve, points=_NO_POINTS, section=_NO_POINTS)


@dataclass
class MeasuredTrees:
    table: Table
    shapes: list[TreeShape]  # One for each row of the table.

    @classmethod
    def joined(cls, parts: Sequence[MeasuredTrees]) -> MeasuredTrees:
        """Joins the parts, sorted by id. A tree that comes in several parts keeps the shape of its largest."""
        empty_table = _with_measures(np.zeros(0, TREE), volumes=np.zeros(0), contested=np.zeros(0))
        rows = np.concatenate([empty_table, *(part.table for part in parts)])
        shapes = [shape for part in parts for shape in part.shapes]
        table = merged([rows])
        ids_as_cells = np.outer(rows["tree_id"], [0, 1])
        largest_parts = least_in_cells(ids_as_cells, -rows["points"])
        return cls(table, [shapes[row] for row in largest_parts])


def _with_measures(table: Table, volumes: Array, contested: Array) -> Table:
    table = with_column(table, "stem_volume_m3", volumes)
    return with_column(table, "contested", contested)


def treeless_points(
    patch: Patch, heights: Metres, tree_ids: Labels, most: int, wanted: Callable[[Array], Array] | None = None
) -> Positions:
    """A sample of the points in no tree, where a missed tree would show.

    The columns are x, y and z in the file's coordinates, and the height. `wanted` chooses among such rows.
    """
    voxels = patch.voxels(VOXEL)
    is_treeless = patch.pick(tree_ids, voxels.picked) == 0
    rows = _native.voxelise(voxels.points, is_treeless, _TREELESS_SPACING, False, False, patch.threads)[0]
    points = np.column_stack([patch.to_file(voxels.points[rows] / TICKS), heights[voxels.picked[rows]]])
    if wanted:
        points = points[wanted(points)]
    return _sample(points, most)


def untaken_stems(patch: Patch, heights: Metres, tree_ids: Labels) -> Metres:
    """The x, y and diameter of each clear stem in no tree.

    They are sought anew, as a labelled cloud doesn't say what its run dropped.
    """
    voxels = patch.voxels(VOXEL)
    is_treeless = patch.voxel_labels(voxels, tree_ids) == 0
    treeless_heights = patch.filled(heights)[voxels.picked[is_treeless]]
    return clear_stems_among(voxels.points[is_treeless], treeless_heights, patch.threads)


def measure_trees(
    patch: Patch,
    heights: Metres,
    tree_ids: Labels,
    seeds: Labels | None,
    settings: StemSettings,
    most_points: int,
    all_ids: Labels | None = None,
    wood: Array | None = None,
    confidences: Percents | None = None,
) -> MeasuredTrees:
    """Gives each tree its row, with its stem volume and contested share, and a shape of `most_points` at most.

    If `tree_ids` has only some of the trees, `all_ids` has their neighbours too. `wood` and `confidences` are
    dimensions of the whole cloud.
    """
    trees = tabulate(patch, heights, tree_ids, seeds, settings, confidences)
    table = trees.table
    ids = table["tree_id"].copy()
    heights = patch.filled(heights)

    trace_by_id = trees.traces if seeds is None else _longest_traces(patch, heights, tree_ids, trees, settings)
    traces = [trace_by_id[tree_id] for tree_id in ids.tolist()]
    curves = stem_curves(patch, heights, tree_ids, ids, traces)
    dbh_heights = np.nan_to_num(table["dbh_height_m"], nan=BREAST_HEIGHT)
    slices = _slices(patch, heights, tree_ids, ids, dbh_heights)
    are_wood = None
    if wood is not None:
        are_wood = wood[patch.rows_in_file(patch.voxels(VOXEL).picked[trees.voxels])]

    is_sound = are_sound(table)
    volumes = np.full(len(ids), np.nan)
    shapes = []
    for row, foot in enumerate(trees.feet):
        dbh, height, is_broken = table[["dbh_m", "height_m", "broken"]][row].tolist()
        sections = curves[row] if is_broken else without_bulges(curves[row], foot[2], dbh, height)
        curve = _curve_rows(patch, ids[row], sections, ground_level=foot[2])
        if is_sound[row]:
            volumes[row] = measured_volume(curve, dbh, height, patch.units[0], is_broken)
        shown_rows = _sample(np.arange(trees.starts[row], trees.starts[row + 1]), most_points)
        section = _seen_along_stem(slices[row], foot, traces[row], dbh)
        shape = TreeShape(
            foot=patch.to_file(foot),
            outline=patch.to_file(trees.outlines[row]),
            curve=curve,
            points=(trees.points[shown_rows] / TICKS - foot).astype(np.float32),
            section=_sample(section, most_points // 4),
            wood=None if are_wood is None else are_wood[shown_rows],
        )
        shapes.append(shape)

    contested = contested_shares(patch, tree_ids if all_ids is None else all_ids, ids)
    return MeasuredTrees(_with_measures(table, volumes, contested), shapes)


def _longest_traces(
    patch: Patch, heights: Metres, tree_ids: Labels, trees: Tabulation, settings: StemSettings
) -> dict[int, Tubes]:
    """For each tree, the trace through all its points if that is longer and on the same stem, or else its seeds' trace.

    Seeds may cover only the lowest metres of a stem.
    """
    traced_ids = np.array([tree_id for tree_id, trace in trees.traces.items() if len(trace)], np.uint32)
    whole_traces = whole_tree_stems(patch, heights, tree_ids, traced_ids, settings).traces
    longest = dict(trees.traces)
    for tree_id, whole_trace in whole_traces.items():
        seed_trace = longest[tree_id]
        if len(whole_trace) <= len(seed_trace):
            continue
        seed_axis = seed_trace["x"] + 1j * seed_trace["y"]
        between_axes = abs(axis_at(whole_trace, seed_trace["z"]) - seed_axis)
        if np.median(between_axes - seed_trace["radius"]) < _SAME_STEM:
            longest[tree_id] = whole_trace
    return longest


def _slices(patch: Patch, heights: Metres, tree_ids: Labels, ids: Labels, dbh_heights: Metres) -> list[Metres]:
    """Each tree's points round the height of its DBH, in the patch's frame."""
    is_in_slice = np.zeros(len(patch), bool)
    for level in np.unique(dbh_heights):
        at_level = np.flatnonzero(patch.between(heights, level - _SECTION_HALF_DEPTH, level + _SECTION_HALF_DEPTH))
        is_in_slice[at_level] |= np.isin(tree_ids[at_level], ids[dbh_heights == level])
    thinned = patch.thin(_SECTION_SPACING, is_in_slice)
    rows, starts = rows_by_label(patch.pick(tree_ids, thinned.picked), ids, patch.threads)
    return split(_native.take_points(thinned.points, rows, patch.threads) / TICKS, starts)


def _curve_rows(patch: Patch, tree_id: int, sections: Array, ground_level: float) -> Table:
    """Turns a stem's sections, which are in the patch's frame, into rows of CURVE."""
    centres = np.column_stack([sections["x"], sections["y"], sections["z"]])
    curve = np.zeros(len(sections), CURVE)
    curve["tree_id"] = tree_id
    curve["height_m"] = sections["z"] - ground_level
    curve["x"], curve["y"], curve["z"] = patch.to_file(centres).T
    curve["diameter_m"] = sections["diameter"]
    curve["quality"] = sections["quality"]
    return curve


def _seen_along_stem(points: Metres, foot: Metres, trace: Tubes, dbh: float) -> Metres:
    """The x and y of a slice's points near the stem, as seen along its axis so that lean doesn't smear them."""
    axis = axis_at(trace, points[:, 2]) if len(trace) else complex(foot[0], foot[1])
    offsets = points[:, 0] + 1j * points[:, 1] - axis
    reach = np.nan_to_num(dbh, nan=_WIDE_DBH) * 0.75 + 0.1
    offsets = offsets[abs(offsets) <= reach]
    return np.column_stack([offsets.real, offsets.imag])


def _sample(points: Array, most: int) -> Array:
    if len(points) <= most:
        return points
    return points[np.random.default_rng(0).choice(len(points), most, replace=False)]
