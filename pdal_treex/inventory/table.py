"""The tree table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Offsets, Percents, Rows, Table, Ticks, Tubes
from ..cloud.arrays import Array, group_numbers, rows_by_label, starts_of
from ..cloud.patch import TICKS, VOXEL, Patch, ticks
from ..settings import StemSettings
from ..stems.measuring import feet_in
from ..stems.tree_stems import stems_of_trees
from .broken import are_broken

TREE = np.dtype(
    [
        ("tree_id", np.uint32),
        *((name, float) for name in ("x", "y", "z", "dbh_m", "height_m")),
        ("points", np.int64),
        *((name, float) for name in ("dbh_quality", "lean_deg", "crown_base_m")),
        *((name, float) for name in ("crown_area_m2", "crown_diameter_m", "crown_volume_m3")),
        ("cut_by_edge", bool),
        ("found_by", "U5"),
        ("dbh_height_m", float),
        ("confidence", float),
        ("broken", bool),
        ("top_x", float),
        ("top_y", float),
    ]
)
_FROM_THE_GROUND = ("z", "dbh_m", "height_m", "dbh_quality", "crown_base_m", "dbh_height_m")
SOUND_QUALITY = 0.4  # Of a DBH.
# A crown is at the edge if a disc this wide, just outside it, holds no point. Smaller holes are scan shadows.
_EMPTY_RADIUS = 2.0
_EDGE_MARGIN = 0.3


@dataclass(frozen=True)
class Tabulation:
    table: Table
    feet: Metres  # In the patch's frame, as are the next two. A tree without ground has one all the same.
    traces: dict[int, Tubes]  # By id.
    outlines: list[Array]
    points: Ticks  # Thinned, tree by tree,
    voxels: Rows  # and their rows among the usual voxels.
    starts: Offsets


def tabulate(
    patch: Patch,
    heights: Metres,
    tree_ids: Labels,
    seeds: Labels | None,
    settings: StemSettings,
    confidences: Percents | None,
) -> Tabulation:
    """A row for each tree in the patch. Every command makes its rows here, from nothing but the labelled cloud.

    `confidences` is a dimension of the whole cloud.
    """
    found = stems_of_trees(patch, patch.filled(heights), tree_ids, seeds, settings)
    ids, members, point_starts = _native.group_labels(tree_ids, patch.threads)
    stems = found.measures
    voxels = patch.voxels(VOXEL)
    rows, starts = rows_by_label(patch.pick(tree_ids, voxels.picked), ids, patch.threads)
    points = _native.take_points(voxels.points, rows, patch.threads)
    shapes, outlines = _native.crown_shapes(
        points, starts, np.ascontiguousarray(stems["likely_diameter"]), patch.threads
    )
    top, base, area, volume = (shapes.view(_native.CROWN)[name][:, 0] for name in ("top", "base", "area", "volume"))

    table = np.zeros(len(ids), TREE)
    table["tree_id"], table["points"] = ids, np.diff(point_starts)
    table["x"], table["y"], table["z"] = patch.to_file(feet_in(stems)).T
    table["dbh_m"], table["dbh_quality"], table["lean_deg"] = stems["dbh"], stems["quality"], stems["lean"]
    table["height_m"], table["crown_base_m"] = np.maximum(top - stems["z"], 0), np.maximum(base - stems["z"], 0)
    table["crown_area_m2"], table["crown_diameter_m"], table["crown_volume_m3"] = (
        area,
        2 * np.sqrt(area / np.pi),
        volume,
    )
    table["cut_by_edge"] = _at_edge(patch, outlines)
    table["found_by"] = np.where(np.isfinite(stems["likely_diameter"]), "stem", "crown")
    table["dbh_height_m"] = np.where(np.isfinite(stems["dbh"]), stems["dbh_height"], np.nan)
    table["confidence"] = _confidences(patch, ids, tree_ids, seeds, confidences)
    table["top_x"], table["top_y"] = patch.to_file(_treetops(points, starts, top, feet_in(stems))).T
    table["broken"] = are_broken(table, stems, [found.traces[number] for number in ids.tolist()])
    if (missing := np.isnan(heights)).any():
        is_afloat = np.add.reduceat(missing[members], point_starts[:-1], dtype=int) > table["points"] / 2
        for name in _FROM_THE_GROUND:
            table[name][is_afloat] = np.nan
    return Tabulation(table, feet_in(stems), found.traces, outlines, points, rows, starts)


def _treetops(points: Ticks, starts: Offsets, tops: Metres, feet: Metres) -> Metres:
    """x and y of the point that gives each tree its height."""
    trees, found = group_numbers(starts), feet[:, :2].copy()
    rows = np.flatnonzero(points[:, 2] == np.rint(tops * TICKS)[trees])
    rows = rows[np.lexsort(points[rows].T)]
    found[trees[rows]] = points[rows, :2] / TICKS
    return found


def _confidences(patch: Patch, ids: Labels, tree_ids: Labels, seeds: Labels | None, percents: Percents | None) -> Array:
    """A tree has one if all its seeds have: those that a user has set have none."""
    found = np.full(len(ids), np.nan)
    if seeds is not None and percents is not None:
        rows = patch.labelled(seeds)
        rows = rows[seeds[rows] == tree_ids[rows]]
        present, order, starts = _native.group_labels(seeds[rows], patch.threads)
        found[np.searchsorted(ids, present)] = np.minimum.reduceat(
            percents[patch.rows_in_file(rows[order])], starts[:-1]
        )
    return np.where(found > 0, found / 100, np.nan)


def _at_edge(patch: Patch, outlines: list[Array]) -> Array:
    if not outlines:
        return np.zeros(0, bool)
    # Probes go out from each corner and, square to it, from the middle of each side.
    starts, corners = starts_of([len(outline) for outline in outlines]), np.concatenate(outlines) @ np.array([1, 1j])
    trees, rows = group_numbers(starts), np.arange(len(corners))
    after, before = (starts[trees] + (rows - starts[trees] + step) % np.diff(starts)[trees] for step in (1, -1))
    sides = corners[after] - corners
    normals = -1j * sides / np.maximum(abs(sides), 1e-9)
    directions = np.concatenate([normals + normals[before], normals])
    probes = np.concatenate([corners, corners + sides / 2]) + directions / np.maximum(abs(directions), 1e-9) * (
        _EMPTY_RADIUS + _EDGE_MARGIN
    )
    at = ticks(np.column_stack([probes.real, probes.imag, np.zeros(len(probes))]))
    empty = _native.nearest_rows(patch.footprint(0.4), at, _EMPTY_RADIUS, patch.threads) == _native.NO_ROW
    return np.bincount(np.tile(trees, 2), empty, len(outlines)) > 0


def are_sound(table: Table) -> Mask:
    """Which trees have a DBH that can be relied on."""
    return np.isfinite(table["dbh_m"]) & (table["dbh_quality"] >= SOUND_QUALITY)


def merged(tables: Iterable[Table]) -> Table:
    """One table sorted by id. A tree that comes in several parts keeps the measures of its largest."""
    rows = np.concatenate(list(tables) or [np.zeros(0, TREE)])
    _native.trim_heap()  # The parts of a survey's table are as large as the whole.
    order = np.lexsort((-rows["points"], rows["tree_id"]))
    _, first, parts = np.unique(rows["tree_id"][order], return_index=True, return_counts=True)
    table = rows[order[first]]
    if (parts > 1).any():
        table["points"] = np.add.reduceat(rows["points"][order], first)
        table["cut_by_edge"] |= parts > 1
    return table


def credit_user(table: Table, new_trees: Sequence[int]) -> Table:
    """`new_trees` has the ids of the trees that a correction made."""
    table["found_by"][np.isin(table["tree_id"], new_trees)] = "user"
    return table


def with_column(table: Table, name: str, values: Array, before: str | None = "found_by") -> Table:
    """Adds a column that only some jobs write. It keeps its place before those that are newer, or else comes last."""
    columns, place = table.dtype.descr, [*(table.dtype.names or ()), None].index(before)
    wider = np.zeros(len(table), [*columns[:place], (name, values.dtype), *columns[place:]])
    for column in table.dtype.names or ():
        wider[column] = table[column]
    wider[name] = values
    return wider
