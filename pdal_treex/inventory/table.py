"""The tree table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Offsets, Percents, Rows, Table, Ticks, Tubes
from ..cloud.arrays import Array, rows_by_label
from ..cloud.patch import VOXEL, Patch
from ..settings import StemSettings
from ..stems.measuring import MeasuredStems, feet_in
from ..stems.tree_stems import stems_of_trees
from .broken import are_broken
from .crown_shapes import crown_shapes
from .edges import are_at_edge
from .tops import HIDDEN, judge_tops

_OPTIONAL = None  # Only some jobs write such a column. They add it by `with_column`, and it takes their values' type.
_OTHERS = "*"  # The place of any columns that aren't listed, in the order in which they were added.

# The order of the columns in every output. A new one goes at the end, so that no released one moves. `plot` is left
# out on purpose: where a field sheet brings it, it keeps its place among the sheet's columns.
_COLUMNS = (
    ("tree_id", np.uint32),
    ("x", float),
    ("y", float),
    ("z", float),
    ("dbh_m", float),
    ("height_m", float),
    ("points", np.int64),
    ("dbh_quality", float),
    ("lean_deg", float),
    ("crown_base_m", float),
    ("crown_area_m2", float),
    ("crown_diameter_m", float),
    ("crown_volume_m3", float),
    ("cut_by_edge", bool),
    ("cut_by_buffer", _OPTIONAL),
    ("stem_volume_m3", _OPTIONAL),
    ("known_id", _OPTIONAL),
    ("found_by", "U5"),
    ("dbh_height_m", float),
    ("contested", _OPTIONAL),
    ("counted", _OPTIONAL),
    ("confidence", float),
    ("broken", bool),
    ("top_x", float),
    ("top_y", float),
    ("dbh_estimated_m", _OPTIONAL),
    ("dbh_estimated_error_m", _OPTIONAL),
    ("stem_volume_estimated_m3", _OPTIONAL),
    ("merchantable_volume_m3", _OPTIONAL),
    ("merchantable_volume_estimated_m3", _OPTIONAL),
    ("biomass_kg", _OPTIONAL),
    (_OTHERS, _OPTIONAL),
    ("height_estimated_m", _OPTIONAL),
    ("height_estimated_error_m", _OPTIONAL),
    ("top_quality", float),
)
COLUMN_ORDER = tuple(name for name, _ in _COLUMNS)
TREE = np.dtype([(name, dtype) for name, dtype in _COLUMNS if dtype is not _OPTIONAL])
_COLUMNS_THAT_NEED_GROUND = ("z", "dbh_m", "height_m", "dbh_quality", "crown_base_m", "dbh_height_m")

SOUND_QUALITY = 0.4  # A DBH of this quality or more can be relied on.


@dataclass(frozen=True)
class Tabulation:
    """A patch's tree table, and what was found on the way to it. Feet, traces and outlines are in the patch's frame."""

    table: Table
    feet: Metres  # Even a tree without ground has a foot.
    traces: dict[int, Tubes]  # By tree id.
    outlines: list[Array]  # Each crown's corners in plan.
    points: Ticks  # The thinned points, tree by tree.
    voxels: Rows  # The row of each of `points` in `patch.voxels(VOXEL)`.
    starts: Offsets  # Where each tree starts in `points`.


def tabulate(
    patch: Patch,
    heights: Metres,
    tree_ids: Labels,
    seeds: Labels | None,
    settings: StemSettings,
    confidences: Percents | None,
    on_seeds: MeasuredStems | None = None,
    with_edges: bool = True,
) -> Tabulation:
    """Makes a row for each tree in the patch. Every command makes its rows here, from nothing but the labelled cloud.

    `confidences` is a dimension of the whole cloud. `on_seeds` is as for `stems_of_trees`. Without `with_edges`,
    cut_by_edge is left False.
    """
    filled_heights = patch.filled(heights)
    tree_stems = stems_of_trees(patch, filled_heights, tree_ids, seeds, settings, on_seeds)
    stems = tree_stems.measures
    feet = feet_in(stems)
    ids = stems["id"].copy()

    voxels = patch.voxels(VOXEL)
    voxel_rows, starts = rows_by_label(patch.pick(tree_ids, voxels.picked), ids, patch.threads)
    points = _native.take_points(voxels.points, voxel_rows, patch.threads)
    diameters = stems["likely_diameter"]
    crowns, outlines = crown_shapes(points, starts, diameters, patch.threads)

    table = np.zeros(len(ids), TREE)
    table["tree_id"] = ids
    table["points"] = _native.count_labels(tree_ids, patch.threads)[:, 1]
    table["x"], table["y"], table["z"] = patch.to_file(feet).T
    table["dbh_m"] = stems["dbh"]
    table["dbh_quality"] = stems["quality"]
    table["dbh_height_m"] = np.where(np.isfinite(stems["dbh"]), stems["dbh_height"], np.nan)
    table["lean_deg"] = stems["lean"]
    table["height_m"] = np.maximum(crowns["top"] - stems["z"], 0)
    table["crown_base_m"] = np.maximum(crowns["base"] - stems["z"], 0)
    table["crown_area_m2"] = crowns["area"]
    table["crown_diameter_m"] = 2 * np.sqrt(crowns["area"] / np.pi)
    table["crown_volume_m3"] = crowns["volume"]
    if with_edges:
        table["cut_by_edge"] = are_at_edge(patch, outlines)
    table["found_by"] = np.where(np.isfinite(diameters), "stem", "crown")
    table["confidence"] = _tree_confidences(patch, ids, tree_ids, seeds, confidences)
    table["top_x"], table["top_y"] = patch.to_file(_treetops(crowns, feet)).T
    traces = [tree_stems.traces[tree_id] for tree_id in ids.tolist()]
    look_broken = are_broken(table, stems, traces)
    table["top_quality"], table["broken"] = judge_tops(
        points, starts, traces, crowns["top"], look_broken, patch.threads
    )
    # Without a DBH to estimate it from, a height that is too low is all there is.
    table["height_m"][(table["top_quality"] == HIDDEN) & np.isfinite(table["dbh_m"])] = np.nan
    if filled_heights is not heights:
        _blank_trees_without_ground(table, tree_ids[np.isnan(heights)], patch.threads)
    return Tabulation(
        table=table,
        feet=feet,
        traces=tree_stems.traces,
        outlines=outlines,
        points=points,
        voxels=voxel_rows,
        starts=starts,
    )


def _blank_trees_without_ground(table: Table, groundless_ids: Labels, threads: int) -> None:
    """Empties the measures from the ground of each tree that has no ground under most of its points.

    `groundless_ids` has the tree id of each point without a height.
    """
    ids, counts = _native.count_labels(groundless_ids, threads).T
    rows = np.searchsorted(table["tree_id"], ids)
    lacking = rows[counts > table["points"][rows] / 2]
    for name in _COLUMNS_THAT_NEED_GROUND:
        table[name][lacking] = np.nan


def _treetops(crowns: Table, feet: Metres) -> Metres:
    """The x and y of the point that gives each tree its height, or of its foot if there is no such point."""
    tops = np.column_stack([crowns["top_x"], crowns["top_y"]])
    return np.where(np.isnan(tops), feet[:, :2], tops)


def _tree_confidences(
    patch: Patch, ids: Labels, tree_ids: Labels, seeds: Labels | None, percents: Percents | None
) -> Array:
    """The least confidence among each tree's seeds, from 0 to 1. It is NaN if a user has set any of them."""
    least_percents = np.full(len(ids), np.nan)
    if seeds is not None and percents is not None:
        if len(patch.seeds_outside_their_trees(seeds, tree_ids)):
            seeds = np.where(seeds == tree_ids, seeds, np.uint32(0))
        seeded_ids, seed_rows, starts = _native.group_labels(seeds, patch.threads)
        seed_percents = _native.take_bytes(percents, patch.rows_in_file(seed_rows), patch.threads)
        least_percents[np.searchsorted(ids, seeded_ids)] = np.minimum.reduceat(seed_percents, starts[:-1])
    return np.where(least_percents > 0, least_percents / 100, np.nan)


def are_sound(table: Table) -> Mask:
    """Which trees have a DBH that can be relied on."""
    return np.isfinite(table["dbh_m"]) & (table["dbh_quality"] >= SOUND_QUALITY)


def merged(tables: Iterable[Table]) -> Table:
    """Joins tables into one, sorted by id. A tree that comes in several parts keeps the measures of its largest."""
    rows = np.concatenate(list(tables) or [np.zeros(0, TREE)])
    _native.trim_heap()  # The parts of a survey's table are as large as the whole.
    order = np.lexsort((-rows["points"], rows["tree_id"]))
    _, largest_parts, part_counts = np.unique(rows["tree_id"][order], return_index=True, return_counts=True)
    table = rows[order[largest_parts]]
    if (part_counts > 1).any():
        table["points"] = np.add.reduceat(rows["points"][order], largest_parts)
        table["cut_by_edge"] |= part_counts > 1
    return table


def credit_user(table: Table, new_trees: Sequence[int]) -> Table:
    """Sets found_by to "user", in place, for the ids in `new_trees`: the trees that a correction made."""
    table["found_by"][np.isin(table["tree_id"], new_trees)] = "user"
    return table


def column_names(table: Table) -> tuple[str, ...]:
    return table.dtype.names or ()


def with_column(table: Table, name: str, values: Array) -> Table:
    """A copy of the table with one more column, at its place in COLUMN_ORDER."""
    columns = table.dtype.descr
    position = sum(_rank(column) <= _rank(name) for column in column_names(table))
    wider = np.zeros(len(table), [*columns[:position], (name, values.dtype), *columns[position:]])
    for column in column_names(table):
        wider[column] = table[column]
    wider[name] = values
    return wider


def _rank(column: str) -> int:
    return COLUMN_ORDER.index(column if column in COLUMN_ORDER else _OTHERS)
