"""Everything that the inventory measures of the trees in a labelled patch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Metres, Percents, Positions, Table, Tubes
from ..cloud.arrays import Array, least_in_cells, rows_by_label
from ..cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch
from ..settings import StemSettings
from ..stems.tree_stems import whole_tree_stems
from ..tubes.clear import clear_stems_among
from ..tubes.traces import axis_at
from .contest import contested_shares
from .curves import stem_curves, tapering
from .table import TREE, Tabulation, are_sound, merged, tabulate, with_column
from .volumes import measured_volume

CURVE = np.dtype(
    [("tree_id", np.uint32), *((name, float) for name in ("height_m", "x", "y", "z", "diameter_m", "quality"))]
)
_SECTION_DEPTH, _TREELESS_SPACING = 0.2, 0.15
_SAME_STEM = 0.1  # Metres from the bark to another trace's axis.
_NO_POINTS = np.zeros((0, 3))


@dataclass(frozen=True)
class TreeShape:
    foot: Array  # In the file's coordinates, as is the next.
    outline: Array
    curve: Array
    points: Array  # Metres from the stem's foot, thinned.
    section: Array  # The points where the DBH is measured, in metres from the stem's axis.
    wood: Array | None = None  # Which of `points` are.

    def without_points(self) -> TreeShape:
        return TreeShape(self.foot, self.outline, self.curve, _NO_POINTS, _NO_POINTS)


@dataclass
class MeasuredTrees:
    table: Table
    shapes: list[TreeShape]  # One for each row.

    @classmethod
    def joined(cls, parts: Sequence[MeasuredTrees]) -> MeasuredTrees:
        """Sorted by id. A tree that comes in several parts keeps the shape of its largest."""
        rows = np.concatenate([_widened(np.zeros(0, TREE), np.zeros(0), np.zeros(0)), *(p.table for p in parts)])
        shapes = [shape for part in parts for shape in part.shapes]
        return cls(
            merged([rows]), [shapes[row] for row in least_in_cells(np.outer(rows["tree_id"], [0, 1]), -rows["points"])]
        )


def _widened(table: Table, volumes: Array, contested: Array) -> Array:
    return with_column(with_column(table, "stem_volume_m3", volumes), "contested", contested, before="confidence")


def treeless_points(
    patch: Patch, heights: Metres, tree_ids: Labels, most: int, wanted: Callable[[Array], Array] | None = None
) -> Positions:
    """A sample of the points in no tree, in the file's coordinates and with their heights. A missed tree is there."""
    voxels = patch.voxels(VOXEL)
    rows = _native.voxelise(
        voxels.points, patch.pick(tree_ids, voxels.picked) == 0, _TREELESS_SPACING, False, False, patch.threads
    )[0]
    points = np.column_stack([patch.to_file(voxels.points[rows] / TICKS), heights[voxels.picked[rows]]])
    return _sample(points[wanted(points)] if wanted else points, most)


def untaken_stems(patch: Patch, heights: Metres, tree_ids: Labels) -> Metres:
    """x, y and the diameter of the clear stems in no tree. A labelled cloud doesn't say what its run dropped."""
    voxels = patch.voxels(VOXEL)
    free = patch.voxel_labels(voxels, tree_ids) == 0
    return clear_stems_among(voxels.points[free], patch.filled(heights)[voxels.picked[free]], patch.threads)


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
    """Each tree's shape keeps `most_points` at most. `all_ids` has the neighbours too, if `tree_ids` has only some.

    `wood` and `confidences` are dimensions of the whole cloud.
    """
    trees = tabulate(patch, heights, tree_ids, seeds, settings, confidences)
    table, ids, feet, heights = trees.table, trees.table["tree_id"].copy(), trees.feet, patch.filled(heights)
    by_id = trees.traces if seeds is None else _longest_traces(patch, heights, tree_ids, trees, settings)
    traces = [by_id[number] for number in ids.tolist()]
    curves = stem_curves(patch, heights, tree_ids, ids, traces)

    levels = np.nan_to_num(table["dbh_height_m"], nan=BREAST_HEIGHT)
    wanted = np.zeros(len(patch), bool)
    for level in np.unique(levels):
        near = np.flatnonzero(patch.between(heights, level - _SECTION_DEPTH, level + _SECTION_DEPTH))
        wanted[near] |= np.isin(tree_ids[near], ids[levels == level])
    at_breast = patch.thin(0.005, wanted)
    rows, starts = rows_by_label(patch.pick(tree_ids, at_breast.picked), ids, patch.threads)
    sections = _native.take_points(at_breast.points, rows, patch.threads) / TICKS
    are_wood = None if wood is None else wood[patch.rows_in_file(patch.voxels(VOXEL).picked[trees.voxels])]
    shapes, volumes, sound = [], np.full(len(ids), np.nan), are_sound(table)
    for i, (foot, curve, trace) in enumerate(zip(feet, curves, traces, strict=True)):
        dbh, height, is_broken = table[["dbh_m", "height_m", "broken"]][i].tolist()
        curve = curve if is_broken else tapering(curve, foot[2], dbh, height)
        listed = np.zeros(len(curve), CURVE)
        listed["tree_id"], listed["height_m"], listed["diameter_m"], listed["quality"] = (
            ids[i],
            curve["z"] - foot[2],
            curve["diameter"],
            curve["quality"],
        )
        listed["x"], listed["y"], listed["z"] = patch.to_file(np.column_stack([curve["x"], curve["y"], curve["z"]])).T
        if sound[i]:
            volumes[i] = measured_volume(listed, dbh, height, patch.units[0], is_broken)
        shown = _sample(np.arange(trees.starts[i], trees.starts[i + 1]), most_points)
        points = trees.points[shown] / TICKS - foot
        section = _upright(sections[starts[i] : starts[i + 1]], foot, trace, dbh, levels[i])
        shapes.append(
            TreeShape(
                patch.to_file(foot),
                patch.to_file(trees.outlines[i]),
                listed,
                points.astype(np.float32),
                _sample(section, most_points // 4),
                None if are_wood is None else are_wood[shown],
            )
        )
    contested = contested_shares(patch, tree_ids if all_ids is None else all_ids, ids)
    return MeasuredTrees(_widened(table, volumes, contested), shapes)


def _longest_traces(
    patch: Patch, heights: Metres, tree_ids: Labels, trees: Tabulation, settings: StemSettings
) -> dict[int, Tubes]:
    """Seeds may cover only the lowest metres of a stem, so a trace through the whole tree can reach further."""
    traced = np.array([number for number, trace in trees.traces.items() if len(trace)], np.uint32)
    longest = dict(trees.traces)
    for number, whole in whole_tree_stems(patch, heights, tree_ids, traced, settings).traces.items():
        own = longest[number]
        if len(whole) > len(own):
            misses = abs(axis_at(whole, own["z"]) - (own["x"] + 1j * own["y"]))
            longest[number] = whole if np.median(misses - own["radius"]) < _SAME_STEM else own
    return longest


def _upright(points: Array, foot: Array, trace: Tubes, dbh: float, height: float) -> Array:
    """A slice as seen along the stem, so that lean doesn't smear it."""
    offsets = points[:, 0] - foot[0] + 1j * (points[:, 1] - foot[1])
    if len(trace):
        offsets -= axis_at(trace, points[:, 2]) - axis_at(trace, foot[2:] + height)
    offsets = offsets[abs(offsets) <= np.nan_to_num(dbh, nan=0.6) * 0.75 + 0.1]
    return np.column_stack([offsets.real, offsets.imag])


def _sample(points: Array, most: int) -> Array:
    return points if len(points) <= most else points[np.random.default_rng(0).choice(len(points), most, replace=False)]
