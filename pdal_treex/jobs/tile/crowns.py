"""A tile's crowns. `auto` drafts them as soon as it has the tile's own stems, while all it needs is in memory.

The draft stands if the survey's list of stems bears it out. Otherwise the crowns are grown again, from that list.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ... import steps
from ...cloud import Cloud
from ...cloud.array_types import Labels, Metres, Percents, Runs
from ...cloud.arrays import Array
from ...cloud.patch import TICKS
from ...stems.measuring import STEM
from ...survey.grid import Tile, Window, ids_by_cell, inside, of_window, point_rows, widened
from ...survey.sizing import bytes_for
from ...survey.spool import Spool
from ...survey.spooled import TiledSurvey
from ...survey.state import holds, load, save, save_raw
from .labelling import TileJob

_EDGE = 0.3  # Metres.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Crowns:
    core_ids: Labels  # For the points of the tile's core.
    cells: Array  # Of the whole window.
    cut: Array  # The trees of the core that reach the window's edge.

    @classmethod
    def of(
        cls, survey: TiledSurvey, tile: Tile, window: Window, around: Runs, cloud: Cloud, tree_ids: Labels
    ) -> Crowns:
        """`cloud` holds the window, and the runs `around` reach a cell further."""
        grid, runs = survey.spool.grid, around[inside(around, window)]
        cells = ids_by_cell(runs, tree_ids)
        at_edge = _at_edge(survey, cloud, tree_ids, window, around)
        cut = np.intersect1d(at_edge, cells["id"][inside(cells, grid.core(tile))])
        return cls(of_window(tree_ids, runs, grid.core(tile)), cells, cut)


def fingerprints(diameters: Metres, seed_points: Array, seed_stems: Array) -> Array:
    """For each stem, a number that differs between two tiles unless they gave it the same seeds and diameter."""
    mixed = (seed_points.astype(np.uint64) + np.uint64(1)) * _MIXER
    mixed = (mixed ^ mixed >> np.uint64(29)) * _MIXER
    prints = np.nan_to_num(diameters).view(np.uint64)
    np.add.at(prints, seed_stems, mixed ^ mixed >> np.uint64(32))
    return prints


def grow_tile(
    job: TileJob,
    tile: Tile,
    around: Runs,
    buffers: Sequence[int],
    ids_by_tile: dict[Tile, Array],
    memory: float,
    threads: int,
) -> None:
    """Grows with each of the `buffers` in turn, until no crown of the core reaches its edge or memory forbids more."""
    spool = job.survey.spool
    core = spool.grid.core(tile)
    for buffer, wider in zip(buffers, [*buffers[1:], None], strict=True):
        window = widened(core, buffer)
        crowns = _drafted(spool, tile, window, ids_by_tile) or _grown(job, tile, window, around, ids_by_tile, threads)
        if len(crowns.cut) == 0 or wider is None or bytes_for(around[inside(around, widened(core, wider))]) > memory:
            break
    seeds, confidences, _ = _seeds(spool, around[inside(around, core)], ids_by_tile)
    save_raw(spool.folder.of_tile("crowns", tile, ".seeds"), seeds)
    save_raw(spool.folder.of_tile("crowns", tile, ".confidences"), confidences)
    save_raw(spool.folder.of_tile("crowns", tile, ".ids"), crowns.core_ids)
    overhang = crowns.cells[~inside(crowns.cells, core) & np.isin(crowns.cells["id"], ids_by_tile[tile])]
    save(spool.folder.of_tile("crowns", tile), overhang=overhang, window=window, cut=crowns.cut)


def _grown(
    job: TileJob, tile: Tile, window: Window, around: Runs, ids_by_tile: Mapping[Tile, Array], threads: int
) -> Crowns:
    survey, runs = job.survey, around[inside(around, window)]
    cloud, heights = survey.cloud(runs, threads), survey.spool.results(runs, "stems", ".heights", np.float32)
    seeds, _, measures = _seeds(survey.spool, runs, ids_by_tile)
    unfiltered = steps.all_stems(cloud, heights, survey.settings, job.scale, job.known)
    tree_ids = steps.crown_grow(cloud, heights, seeds, [measures] * len(cloud.patches), survey.settings, (), unfiltered)
    return Crowns.of(survey, tile, window, around, cloud, tree_ids)


def _drafted(spool: Spool, tile: Tile, window: Window, ids_by_tile: Mapping[Tile, Array]) -> Crowns | None:
    """The draft under the survey's ids, if the trees in and at its core are just those that their own tiles found."""
    grid, path = spool.grid, spool.folder.of_tile("stems", tile)
    if not holds(path, "window") or tuple(load(path, "window")[0]) != window:
        return None
    touching, listed, expected = widened(grid.core(tile), 1), dict[int, int](), set[int]()
    for other in (other for other in ids_by_tile if grid.overlaps(other, window)):
        if not holds(theirs := spool.folder.of_tile("stems", other), "window"):
            return None
        prints, reported, cells = load(theirs, "prints", "reported", "cells")
        ids = ids_by_tile[other]
        owned = dict(zip(prints[reported][ids != 0].tolist(), ids[ids != 0].tolist(), strict=True))
        expected |= owned.keys() & prints[cells["id"][inside(cells, touching)] - 1].tolist()
        listed |= owned
    prints, cells, cut = load(path, "prints", "cells", "cut")
    numbering = np.array([0, *(listed.get(own, 0) for own in prints.tolist())], np.uint32)
    cells["id"] = numbering[cells["id"]]
    if not (cells["id"][inside(cells, touching)].all() and expected.issubset(prints.tolist())):
        return None
    core_ids = numbering[np.fromfile(spool.folder.of_tile("stems", tile, ".ids"), np.uint32)]
    return Crowns(core_ids, cells[cells["id"] != 0], numbering[cut])


def _seeds(spool: Spool, runs: Runs, ids_by_tile: Mapping[Tile, Array]) -> tuple[Labels, Percents, Array]:
    """StemID and StemConfidence for the runs, and those stems' measures. `ids_by_tile` numbers each tile's stems."""
    seeds, measures = np.zeros(runs["count"].sum(), np.uint32), [np.zeros(0, STEM)]
    confidences = np.zeros(len(seeds), np.uint8)
    for tile, ids in ids_by_tile.items():
        names = "stems", "seed_points", "seed_stems", "seed_confidences"
        stems, points, owners, percents = load(spool.folder.of_tile("stems", tile), *names)
        rows = point_rows(runs, points)
        wanted = (rows >= 0) & (ids[owners] != 0)
        seeds[rows[wanted]], confidences[rows[wanted]] = ids[owners[wanted]], percents[wanted]
        stems["id"] = ids
        measures.append(stems[np.bincount(owners[wanted], minlength=len(stems)) > 0])
    return seeds, confidences, np.sort(np.concatenate(measures), order="id")


def _at_edge(survey: TiledSurvey, cloud: Cloud, tree_ids: Labels, window: Window, around: Runs) -> Array:
    """The trees that reach the window's edge at a place where the survey goes on."""
    grid, found = survey.spool.grid, [np.zeros(0, np.uint32)]
    beyond = around[inside(around, widened(window, 1)) & ~inside(around, window)]
    for patch in cloud.patches if len(beyond) else ():
        voxels = patch.voxels(survey.settings.crowns.voxel_size)
        low, high = (patch.from_file(np.array(corner) * grid.cell_in_units) for corner in (window[:2], window[2:]))
        for axis, name, along in ((0, "x", "y"), (1, "y", "x")):
            for near, cell in (
                (voxels.points[:, axis] < (low[axis] + _EDGE) * TICKS, window[axis] - 1),
                (voxels.points[:, axis] > (high[axis] - _EDGE) * TICKS, window[axis + 2]),
            ):
                places = patch.to_file(voxels.points[near, :2] / TICKS)[:, 1 - axis] // grid.cell_in_units
                goes_on = np.isin(places, beyond[along][beyond[name] == cell])
                found.append(patch.take(tree_ids)[voxels.picked[near][goes_on]])
    return np.concatenate(found)
