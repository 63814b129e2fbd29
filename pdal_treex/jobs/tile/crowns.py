"""A tile's crowns.

`auto` grows them early, in the phase of the stems, while all that it needs is in memory. These early crowns grow from
the block's own stems. A tile keeps them if the survey's list of stems bears those out. Otherwise its crowns are grown
again, from that list.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import _native, steps
from ...cloud import Cloud
from ...cloud.array_types import Labels, Metres, Percents, Runs, StemMeasures
from ...cloud.arrays import Array, ranges
from ...cloud.patch import TICKS
from ...stems.measuring import STEM
from ...survey.grid import Tile, Window, ids_by_cell, inside, point_rows, values_in_window, widened
from ...survey.sizing import bytes_for
from ...survey.spool import Spool
from ...survey.spooled import TiledSurvey
from ...survey.state import Summary, holds, load, save_raw
from .blocks import Block
from .labelling import TileJob

_EDGE = 0.3  # Metres. A crown that comes this near to the window's edge may go on beyond it.
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which spreads neighbouring numbers widely.


@dataclass(frozen=True)
class TileCrowns:
    """What a tile keeps of the crowns that were grown in a window round it."""

    window: Window
    core_ids: Labels  # The tree of each point of the tile's core.
    cells: Array  # Which trees have points in which cells of the window, as rows of `TREE_CELL`.
    cut: Array  # The trees of the core that reach the window's edge.
    is_early: bool = False


@dataclass(frozen=True)
class WindowCrowns:
    """The crowns that were grown in a window."""

    window: Window
    runs: Runs
    tree_ids: Labels  # For each point of the runs.
    cells: Array  # Which trees have points in which cells, as rows of `TREE_CELL`.
    at_edge: Labels  # The trees that reach the window's edge.

    @classmethod
    def of(cls, survey: TiledSurvey, window: Window, around: Runs, cloud: Cloud, tree_ids: Labels) -> WindowCrowns:
        """`cloud` and `tree_ids` cover the window. The runs `around` reach at least a cell further."""
        runs = around[inside(around, window)]
        at_edge = np.unique(_trees_at_edge(survey, cloud, tree_ids, window, around))
        return cls(window, runs, tree_ids, ids_by_cell(runs, tree_ids), at_edge)

    def cut_in(self, core: Window) -> Array:
        """The trees that have points in a core, and reach the window's edge."""
        return np.intersect1d(self.at_edge, self.cells["id"][inside(self.cells, core)])

    def in_core(self, core: Window) -> TileCrowns:
        core_ids = values_in_window(self.tree_ids, self.runs, core)
        return TileCrowns(self.window, core_ids, self.cells, self.cut_in(core))


@dataclass(frozen=True)
class Neighbourhood:
    """What a task needs to know of the surroundings of a tile or a block, to settle its crowns."""

    buffers: Sequence[int]  # In cells. Each is taken in turn while a crown of a tile's core reaches the window's edge.
    runs: Runs  # They reach a cell further than the widest buffer.
    ids_by_tile: Mapping[Tile, Array]  # The survey's ids for the stems that the tiles there have reported.
    memory: float  # No wider buffer is taken that wouldn't fit so many bytes.

    def runs_in(self, window: Window) -> Runs:
        return self.runs[inside(self.runs, window)]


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


def keep_early_crowns(job: TileJob, tile: Tile, near: Neighbourhood, threads: int) -> Summary | None:
    """Saves a tile's early crowns, if they can be kept."""
    crowns = _early_crowns(job.survey.spool, tile, near.ids_by_tile)
    if crowns is None:
        return None
    return _write_crowns(job, tile, _uncut(job, tile, crowns, near, threads), near, is_regrown=False)


def grow_block(job: TileJob, block: Block, near: Neighbourhood, threads: int) -> None:
    """Grows a block's crowns from the survey's list of stems, and saves each tile's."""
    grown = _grown(job, widened(block.core, near.buffers[0]), near, threads)
    by_tile = {tile: grown.in_core(job.survey.spool.grid.core(tile)) for tile in block.tiles}
    del grown  # A wider buffer may need the memory.
    for tile, crowns in by_tile.items():
        _write_crowns(job, tile, _uncut(job, tile, crowns, near, threads), near, is_regrown=True).save()


def _uncut(job: TileJob, tile: Tile, crowns: TileCrowns, near: Neighbourhood, threads: int) -> TileCrowns:
    """Grows a tile's crowns in ever wider buffers, until none is cut or the next buffer wouldn't fit the memory."""
    core = job.survey.spool.grid.core(tile)
    for buffer in near.buffers[1:]:
        wider = widened(core, buffer)
        if len(crowns.cut) == 0 or bytes_for(near.runs_in(wider)) > near.memory:
            break
        crowns = _grown(job, wider, near, threads).in_core(core)
    return crowns


def _write_crowns(job: TileJob, tile: Tile, crowns: TileCrowns, near: Neighbourhood, is_regrown: bool) -> Summary:
    spool = job.survey.spool
    core = spool.grid.core(tile)
    seeds, confidences, _ = _listed_seeds(spool, core, near)
    files: dict[Path, Array] = {
        spool.folder.of_tile("crowns", tile, ".seeds"): seeds,
        spool.folder.of_tile("crowns", tile, ".confidences"): confidences,
        spool.folder.of_tile("crowns", tile, ".ids"): crowns.core_ids,
    }
    for path, values in files.items():
        save_raw(path, values, durable=False)
    is_owned = np.isin(crowns.cells["id"], near.ids_by_tile[tile])
    arrays = {
        "overhang": crowns.cells[is_owned & ~inside(crowns.cells, core)],
        "window": crowns.window,
        "cut": crowns.cut,
        "is_early": crowns.is_early,
        "is_regrown": is_regrown,
    }
    return Summary(spool.folder.of_tile("crowns", tile), arrays, after=list(files))


def _grown(job: TileJob, window: Window, near: Neighbourhood, threads: int) -> WindowCrowns:
    """Grows the window's crowns from the survey's list of stems."""
    survey = job.survey
    runs = near.runs_in(window)
    cloud = survey.cloud(runs, threads)
    heights = survey.spool.results(runs, "stems", ".heights", np.float32)
    seeds, _, measures = _listed_seeds(survey.spool, window, near)
    measures_by_patch = [measures] * len(cloud.patches)
    unfiltered = steps.all_stems(cloud, heights, survey.settings, job.scale, job.known)
    tree_ids = steps.crown_grow(cloud, heights, seeds, measures_by_patch, survey.settings, unfiltered=unfiltered)
    return WindowCrowns.of(survey, window, near.runs, cloud, tree_ids)


def _early_crowns(spool: Spool, tile: Tile, ids_by_tile: Mapping[Tile, Array]) -> TileCrowns | None:
    """Returns the tile's early crowns under the survey's ids, or None if they can't be kept.

    They are kept if the trees in and next to the core are just those that the tiles which own them have found.
    """
    grid = spool.grid
    edges, prints, cells, cut = load(spool.folder.of_tile("stems", tile), "window", "prints", "cells", "cut")
    window = tuple(edges.tolist())
    in_window = [other for other in ids_by_tile if grid.overlaps(other, window)]  # The tile itself is among them.
    if not all(has_early_crowns(spool, other) for other in in_window):
        return None

    near_core = widened(grid.core(tile), 1)
    id_by_fingerprint: dict[int, int] = {}
    expected: set[int] = set()  # The fingerprints of the trees that come near the core, as their owners grew them.
    for other in in_window:
        its_prints, is_reported, its_cells = load(spool.folder.of_tile("stems", other), "prints", "reported", "cells")
        ids = ids_by_tile[other]
        is_owned = ids != 0
        owned = dict(zip(its_prints[is_reported][is_owned].tolist(), ids[is_owned].tolist(), strict=True))
        stems_near_core = its_cells["id"][inside(its_cells, near_core)] - 1
        expected |= owned.keys() & its_prints[stems_near_core].tolist()
        id_by_fingerprint |= owned

    # This gives the survey's id for each of the block's. It is 0 for a stem that no owner found just so.
    survey_ids = np.array([0, *(id_by_fingerprint.get(key, 0) for key in prints.tolist())], np.uint32)
    cells["id"] = survey_ids[cells["id"]]
    all_are_listed = cells["id"][inside(cells, near_core)].all()
    none_is_missing = expected.issubset(prints.tolist())
    if not (all_are_listed and none_is_missing):
        return None
    core_ids = _native.take_words(survey_ids, np.fromfile(spool.folder.of_tile("stems", tile, ".ids"), np.uint32), 1)
    return TileCrowns(window, core_ids, cells[cells["id"] != 0], survey_ids[cut], is_early=True)


def has_early_crowns(spool: Spool, tile: Tile) -> bool:
    return holds(spool.folder.of_tile("stems", tile), "window")


def _listed_seeds(spool: Spool, window: Window, near: Neighbourhood) -> tuple[Labels, Percents, StemMeasures]:
    """Returns StemID and StemConfidence for the window's points, and the measures of the stems with seeds there.

    Each stem's seeds are those of the tile that owns it.
    """
    runs = near.runs_in(window)
    seeds = np.zeros(runs["count"].sum(), np.uint32)
    confidences = np.zeros(len(seeds), np.uint8)
    measures = [np.zeros(0, STEM)]
    for tile, ids in near.ids_by_tile.items():
        path = spool.folder.of_tile("stems", tile)
        (seed_cells,) = load(path, "seed_cells")
        present = np.unique(seed_cells["id"][inside(seed_cells, window)])
        present = present[ids[present] != 0]
        if len(present) == 0:
            continue
        stems, starts, seed_points, seed_confidences = load(
            path, "stems", "seed_starts", "seed_points", "seed_confidences"
        )
        wanted, wanted_starts = ranges(starts[present], starts[present + 1])
        rows = point_rows(runs, seed_points[wanted])
        is_inside = rows >= 0
        seeds[rows[is_inside]] = np.repeat(ids[present], np.diff(wanted_starts))[is_inside]
        confidences[rows[is_inside]] = seed_confidences[wanted[is_inside]]
        stems["id"] = ids
        measures.append(stems[present])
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
