"""Everything that the inventory measures in a labelled cloud."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .. import _native
from ..cloud import Cloud
from ..cloud.arrays import Array, rows_by_label
from ..cloud.patch import BREAST_HEIGHT, TICKS, Patch
from ..settings import StemSettings
from ..stems.auto.traces import TUBE, axis_at
from ..stems.measuring import measure_stems
from .curves import stem_curves, stem_volume
from .surfaces import Surfaces, covered_area, surfaces_of
from .table import TREE, merged, tabulate, with_column

CURVE = np.dtype(
    [("tree_id", np.uint32), *((name, float) for name in ("height_m", "x", "y", "z", "diameter_m", "quality"))]
)
_SECTION_DEPTH = 0.2


@dataclass(frozen=True)
class TreeShape:
    outline: Array  # In the file's coordinates.
    curve: Array
    points: Array  # Metres from the stem's foot, thinned.
    section: Array  # The points where the DBH is measured, in metres from the stem's axis.


@dataclass
class Stand:
    table: Array
    shapes: dict[int, TreeShape] = field(default_factory=dict)
    surfaces: list[Surfaces] = field(default_factory=list)  # The largest patch's first.
    area: float = 0.0
    notes: list[str] = field(default_factory=list)


def measure_stand(cloud: Cloud, heights: Array, tree_ids: Array, settings: StemSettings, most_points: int) -> Stand:
    """Each tree's shape keeps `most_points` at most."""
    stand, metres, sizes = Stand(np.zeros(0)), cloud.metres(heights), {0: 0}
    tables = [with_column(np.zeros(0, TREE), "stem_volume_m3", np.zeros(0))]
    for patch in sorted(cloud.patches, key=len, reverse=True):
        table, shapes = _measure_patch(patch, patch.take(metres), patch.take(tree_ids), settings, most_points)
        tables.append(table)
        for number, size, shape in zip(table["tree_id"].tolist(), table["points"].tolist(), shapes, strict=True):
            if size > sizes.get(number, 0):
                sizes[number], stand.shapes[number] = size, shape
        if len(table) or not stand.surfaces:
            stand.surfaces.append(surfaces_of(patch, patch.take(metres)))
            stand.area += covered_area(patch)
    stand.table = merged(tables)
    return stand


def _measure_patch(
    patch: Patch, heights: Array, tree_ids: Array, settings: StemSettings, most_points: int
) -> tuple[Array, list[TreeShape]]:
    stems, found = measure_stems(patch, heights, tree_ids, settings, whole_trees=True)
    trees = tabulate(patch, heights, tree_ids, stems, settings)
    table, ids = trees.table, trees.table["tree_id"].copy()
    trace_of = dict(zip(stems["id"].tolist(), found, strict=True))
    traces = [trace_of.get(number, np.zeros(0, TUBE)) for number in ids.tolist()]
    curves = stem_curves(patch, heights, tree_ids, ids, traces)
    feet = patch.from_file(np.column_stack([table["x"], table["y"], table["z"]]))

    levels = np.nan_to_num(table["dbh_height_m"], nan=BREAST_HEIGHT)
    wanted = np.zeros(len(patch), bool)
    for level in np.unique(levels):
        near = np.flatnonzero(patch.between(heights, level - _SECTION_DEPTH, level + _SECTION_DEPTH))
        wanted[near] |= np.isin(tree_ids[near], ids[levels == level])
    at_breast = patch.thin(0.005, wanted)
    rows, starts = rows_by_label(patch.pick(tree_ids, at_breast.picked), ids, patch.threads)
    sections = _native.take_points(at_breast.points, rows, patch.threads) / TICKS
    shapes = []
    for i, (foot, curve, trace) in enumerate(zip(feet, curves, traces, strict=True)):
        rows = np.zeros(len(curve), CURVE)
        rows["tree_id"], rows["height_m"], rows["diameter_m"], rows["quality"] = (
            ids[i],
            curve["z"] - foot[2],
            curve["diameter"],
            curve["quality"],
        )
        rows["x"], rows["y"], rows["z"] = patch.to_file(np.column_stack([curve["x"], curve["y"], curve["z"]])).T
        points = _sample(trees.points[trees.starts[i] : trees.starts[i + 1]], most_points) / TICKS - foot
        section = _upright(sections[starts[i] : starts[i + 1]], foot, trace, table["dbh_m"][i], levels[i])
        shapes.append(TreeShape(patch.to_file(trees.outlines[i]), rows, points, _sample(section, most_points // 4)))
    volumes = [
        stem_volume(curve, foot[2], foot[2] + height) if np.isfinite(dbh) else np.nan
        for curve, foot, height, dbh in zip(curves, feet, table["height_m"], table["dbh_m"], strict=True)
    ]
    return with_column(table, "stem_volume_m3", np.array(volumes, float)), shapes


def _upright(points: Array, foot: Array, trace: Array, dbh: float, height: float) -> Array:
    """A slice as seen along the stem, so that lean doesn't smear it."""
    offsets = points[:, 0] - foot[0] + 1j * (points[:, 1] - foot[1])
    if len(trace):
        offsets -= axis_at(trace, points[:, 2]) - axis_at(trace, foot[2:] + height)
    offsets = offsets[abs(offsets) <= np.nan_to_num(dbh, nan=0.6) * 0.75 + 0.1]
    return np.column_stack([offsets.real, offsets.imag])


def _sample(points: Array, most: int) -> Array:
    return points if len(points) <= most else points[np.random.default_rng(0).choice(len(points), most, replace=False)]
