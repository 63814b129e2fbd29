"""A tile's crowns.

`auto` grows them early, in the phase of the stems, while all that it needs is in memory. These early crowns grow from
the tile's own stems. They are kept if the survey's list of stems bears those out. Otherwise the crowns are grown again,
from that list.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ... import steps
from ...cloud import Cloud
from ...cloud.array_types import Labels, Metres, Percents, Runs, StemMeasures
from ...cloud.arrays import Array
from ...cloud.patch import TICKS
from ...stems.measuring import STEM
from ...survey.grid import Tile, Window, ids_by_cell, inside, point_rows, values_in_window, widened
from ...survey.sizing import bytes_for
from ...survey.spool import Spool
from ...survey.spooled import TiledSurvey
from ...survey.state import holds, load, save, save_raw
from .labelling import TileJob

_EDGE = 0.3  # Metres. A crown that comes this near to the window's edge may go on beyond it.
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which spreads neighbouring numbers widely.


@dataclass(frozen=True)
class Crowns:
    """What is kept of the crowns that were grown in a tile's window."""

    core_ids: Labels  # The tree of each point of the tile's core.
    cells: Array  # Which trees have points in which cells of the whole window, as rows of `TREE_CELL`.
    cut: Array  # The trees of the core that reach the window's edge.

    @classmethod
    def of(
        cls, survey: TiledSurvey, tile: Tile, window: Window, around: Runs, cloud: Cloud, tree_ids: Labels
    ) -> Crowns:
        """`cloud` and `tree_ids` cover the window. The runs `around` reach at least a cell further."""
        core = survey.spool.grid.core(tile)
        runs = around[inside(around, window)]
        cells = ids_by_cell(runs, tree_ids)
        trees_in_core = cells["id"][inside(cells, core)]
        cut = np.intersect1d(_trees_at_edge(survey, cloud, tree_ids, window, around), trees_in_core)
        return cls(values_in_window(tree_ids, runs, core), cells, cut)


def fingerprints(diameters: Metres, seed_points: Array, seed_stems: Array) -> Array:
    """Returns a hash for each stem. Two tiles get the same one only if they gave the stem the same seeds and diameter.

    `seed_points` are the seeds' `point_numbers`, and `seed_stems` their stems' rows. Their order doesn't matter.
    """
    hashes = (seed_points.astype(np.uint64) + np.uint64(1)) * _HASH_FACTOR
    hashes = (hashes ^ (hashes >> np.uint64(29))) * _HASH_FACTOR
    hashes ^= hashes >> np.uint64(32)
    sums = np.nan_to_num(diameters).view(np.uint64)
    np.add.at(sums, seed_stems, hashes)
    return sums


def grow_tile(
    job: TileJob,
    tile: Tile,
    around: Runs,
    buffers: Sequence[int],
    ids_by_tile: dict[Tile, Array],
    memory: float,
    threads: int,
) -> None:
    """Grows and saves a tile's crowns.

    It takes each of the `buffers` in turn, until no crown of the core reaches the edge or the next wouldn't fit the
    `memory`. Buffers are in cells. `ids_by_tile` has the survey's ids for the stems of this tile and those near it.
    """
    spool = job.survey.spool
    core = spool.grid.core(tile)

    def crowns_in(window: Window) -> Crowns:
        early = _early_crowns(spool, tile, window, ids_by_tile)
        return early or _grown(job, tile, window, around, ids_by_tile, threads)

    window = widened(core, buffers[0])
    crowns = crowns_in(window)
    for buffer in buffers[1:]:
        wider = widened(core, buffer)
        if len(crowns.cut) == 0 or bytes_for(around[inside(around, wider)]) > memory:
            break
        window = wider
        crowns = crowns_in(window)

    seeds, confidences, _ = _listed_seeds(spool, around[inside(around, core)], ids_by_tile)
    save_raw(spool.folder.of_tile("crowns", tile, ".seeds"), seeds)
    save_raw(spool.folder.of_tile("crowns", tile, ".confidences"), confidences)
    save_raw(spool.folder.of_tile("crowns", tile, ".ids"), crowns.core_ids)
    is_owned = np.isin(crowns.cells["id"], ids_by_tile[tile])
    overhang = crowns.cells[is_owned & ~inside(crowns.cells, core)]
    save(spool.folder.of_tile("crowns", tile), overhang=overhang, window=window, cut=crowns.cut)


def _grown(
    job: TileJob, tile: Tile, window: Window, around: Runs, ids_by_tile: Mapping[Tile, Array], threads: int
) -> Crowns:
    """Grows the window's crowns from the survey's list of stems."""
    survey = job.survey
    runs = around[inside(around, window)]
    cloud = survey.cloud(runs, threads)
    heights = survey.spool.results(runs, "stems", ".heights", np.float32)
    seeds, _, measures = _listed_seeds(survey.spool, runs, ids_by_tile)
    measures_by_patch = [measures] * len(cloud.patches)
    unfiltered = steps.all_stems(cloud, heights, survey.settings, job.scale, job.known)
    tree_ids = steps.crown_grow(cloud, heights, seeds, measures_by_patch, survey.settings, unfiltered=unfiltered)
    return Crowns.of(survey, tile, window, around, cloud, tree_ids)


def _early_crowns(spool: Spool, tile: Tile, window: Window, ids_by_tile: Mapping[Tile, Array]) -> Crowns | None:
    """Returns the tile's early crowns under the survey's ids, or None if it has none that can be kept.

    They are kept if the trees in and next to the core are just those that the tiles which own them have found.
    """
    grid = spool.grid
    path = spool.folder.of_tile("stems", tile)
    if not _has_early_crowns(spool, tile) or tuple(load(path, "window")[0]) != window:
        return None
    in_window = [other for other in ids_by_tile if grid.overlaps(other, window)]  # The tile itself is among them.
    if not all(_has_early_crowns(spool, other) for other in in_window):
        return None

    near_core = widened(grid.core(tile), 1)
    id_by_fingerprint: dict[int, int] = {}
    expected: set[int] = set()  # The fingerprints of the trees that come near the core, as their owners grew them.
    for other in in_window:
        prints, is_reported, cells = load(spool.folder.of_tile("stems", other), "prints", "reported", "cells")
        ids = ids_by_tile[other]
        is_owned = ids != 0
        owned = dict(zip(prints[is_reported][is_owned].tolist(), ids[is_owned].tolist(), strict=True))
        stems_near_core = cells["id"][inside(cells, near_core)] - 1
        expected |= owned.keys() & prints[stems_near_core].tolist()
        id_by_fingerprint |= owned

    prints, cells, cut = load(path, "prints", "cells", "cut")
    # This gives the survey's id for each of the tile's. It is 0 for a stem that no owner found just so.
    survey_ids = np.array([0, *(id_by_fingerprint.get(key, 0) for key in prints.tolist())], np.uint32)
    cells["id"] = survey_ids[cells["id"]]
    all_are_listed = cells["id"][inside(cells, near_core)].all()
    none_is_missing = expected.issubset(prints.tolist())
    if not (all_are_listed and none_is_missing):
        return None
    core_ids = survey_ids[np.fromfile(spool.folder.of_tile("stems", tile, ".ids"), np.uint32)]
    return Crowns(core_ids, cells[cells["id"] != 0], survey_ids[cut])


def _has_early_crowns(spool: Spool, tile: Tile) -> bool:
    return holds(spool.folder.of_tile("stems", tile), "window")


def _listed_seeds(spool: Spool, runs: Runs, ids_by_tile: Mapping[Tile, Array]) -> tuple[Labels, Percents, StemMeasures]:
    """Returns StemID and StemConfidence for the points of the runs, and the measures of the stems with seeds there.

    Each stem's seeds are those of the tile that owns it.
    """
    seeds = np.zeros(runs["count"].sum(), np.uint32)
    confidences = np.zeros(len(seeds), np.uint8)
    measures = [np.zeros(0, STEM)]
    for tile, ids in ids_by_tile.items():
        stems, seed_points, seed_stems, seed_confidences = load(
            spool.folder.of_tile("stems", tile), "stems", "seed_points", "seed_stems", "seed_confidences"
        )
        rows = point_rows(runs, seed_points)
        is_used = (rows >= 0) & (ids[seed_stems] != 0)
        seeds[rows[is_used]] = ids[seed_stems[is_used]]
        confidences[rows[is_used]] = seed_confidences[is_used]
        stems["id"] = ids
        has_seeds = np.bincount(seed_stems[is_used], minlength=len(stems)) > 0
        measures.append(stems[has_seeds])
    return seeds, confidences, np.sort(np.concatenate(measures), order="id")


def _trees_at_edge(survey: TiledSurvey, cloud: Cloud, tree_ids: Labels, window: Window, around: Runs) -> Labels:
    """Returns the trees that reach the window's edge at a place where the survey goes on. Ids may repeat."""
    beyond = around[inside(around, widened(window, 1)) & ~inside(around, window)]
    at_edge = [np.zeros(0, np.uint32)]
    if len(beyond) == 0:
        return at_edge[0]
    cell = survey.spool.grid.cell_in_units
    west, south, east, north = window
    for patch in cloud.patches:
        voxels = patch.voxels(survey.settings.crowns.voxel_size)
        x = voxels.points[:, 0]
        y = voxels.points[:, 1]
        low = (patch.from_file(np.array([west, south]) * cell) + _EDGE) * TICKS
        high = (patch.from_file(np.array([east, north]) * cell) - _EDGE) * TICKS
        # For each side: the voxels near it, the axis along it, and the cells along it that have points beyond it.
        sides = (
            (x < low[0], 1, beyond["y"][beyond["x"] == west - 1]),
            (x > high[0], 1, beyond["y"][beyond["x"] == east]),
            (y < low[1], 0, beyond["x"][beyond["y"] == south - 1]),
            (y > high[1], 0, beyond["x"][beyond["y"] == north]),
        )
        for is_near, along, cells_that_go_on in sides:
            voxel_cells = patch.to_file(voxels.points[is_near, :2] / TICKS)[:, along] // cell
            goes_on = np.isin(voxel_cells, cells_that_go_on)
            at_edge.append(patch.take(tree_ids)[voxels.picked[is_near][goes_on]])
    return np.concatenate(at_edge)
