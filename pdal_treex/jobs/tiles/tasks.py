"""The work on one tile. Each task reads the spool, and saves its result last, so that a saved result is whole."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple
from itertools import compress

import numpy as np

from ... import steps
from ...cloud import Cloud
from ...cloud.arrays import Array, starts_of
from ...cloud.patch import TICKS
from ...crowns.corrections import Correction, Mending
from ...crowns.mender import mend
from ...inventory.checks import Tally
from ...stems.measuring import STEM, feet_in
from .grid import Tile, Window, ids_by_cell, inside, widened
from .labelling import Labelling
from .mendings import load_mending, save_mending
from .outputs import are_kept, saved_labels, write_tile
from .sizing import bytes_for
from .state import load, save, save_raw
from .survey import Survey

_REPORTED_MARGIN = 1.5  # Metres. A stem's centre can lie just outside the tiles that have points.
_EDGE = 0.3


def _numbers(runs: Array, rows: Array) -> Array:
    """A number for each of some loaded points that is the same in every tile."""
    starts = starts_of(runs["count"])
    run = np.searchsorted(starts, rows, "right") - 1
    return (runs["piece"][run] << 32) + runs["start"][run] + rows - starts[run]


def _rows(runs: Array, numbers: Array) -> Array:
    """The inverse of `_numbers`; -1 for points that aren't loaded."""
    firsts = (runs["piece"] << 32) + runs["start"]
    run = np.maximum(np.searchsorted(firsts, numbers, "right") - 1, 0)
    within = numbers - firsts[run]
    return np.where((within >= 0) & (within < runs["count"][run]), starts_of(runs["count"])[run] + within, -1)


def find_stems(job: Labelling, tile: Tile, runs: Array, threads: int) -> None:
    survey = job.survey
    folder, grid, settings = survey.spool.folder, survey.spool.grid, survey.settings
    cloud, core = survey.cloud(runs, threads), survey.spool.grid.in_core(tile, runs)
    heights, ground = survey.terrain(cloud)
    stems = steps.stem_detect(cloud, heights, settings, job.scale, job.known)
    save_raw(folder.of_tile("stems", tile, ".heights"), heights[core])
    save_raw(folder.of_tile("stems", tile, ".ground"), ground[core])

    limited = stems.diagnosis.limited
    limited[:] = compress(
        limited, grid.outside_by(np.reshape([xy for _, *xy in limited], (-1, 2)), grid.core(tile)) <= 0
    )
    measures = np.sort(np.concatenate([np.zeros(0, STEM), *stems.measures]), order="id")
    near = grid.outside_by(stems.positions, grid.core(tile)) <= _REPORTED_MARGIN
    seeded = np.flatnonzero(stems.seeds != 0)
    seeded = seeded[near[stems.seeds[seeded] - 1]]
    save(
        folder.of_tile("stems", tile),
        stems=measures[near],
        positions=stems.positions[near],
        grounds=_grounds(cloud, stems)[near],
        seed_points=_numbers(runs, seeded),
        seed_stems=(np.cumsum(near) - 1).astype(np.uint32)[stems.seeds[seeded] - 1],
        diagnosis=json.dumps(asdict(stems.diagnosis) | {"removed": dict(stems.diagnosis.removed)}),
    )


def _grounds(cloud: Cloud, stems: steps.Stems) -> Array:
    """At each stem's foot, by id, in the file's unit."""
    grounds = np.zeros(len(stems.positions))
    for patch, own in zip(cloud.patches, stems.measures, strict=True):
        grounds[own["id"] - 1] = patch.to_file(feet_in(own))[:, 2]
    return grounds


def _seeds(survey: Survey, runs: Array, ids_by_tile: dict[Tile, Array]) -> tuple[Array, Array]:
    """StemID for the loaded points, and the measures of those stems. `ids_by_tile` numbers each tile's stems."""
    seeds, measures = np.zeros(runs["count"].sum(), np.uint32), [np.zeros(0, STEM)]
    for tile, ids in ids_by_tile.items():
        stems, points, owners = load(survey.spool.folder.of_tile("stems", tile), "stems", "seed_points", "seed_stems")
        rows = _rows(runs, points)
        wanted = (rows >= 0) & (ids[owners] != 0)
        seeds[rows[wanted]] = ids[owners[wanted]]
        stems["id"] = ids
        measures.append(stems[np.unique(owners[wanted])])
    return seeds, np.sort(np.concatenate(measures), order="id")


def grow_tile(
    job: Labelling,
    tile: Tile,
    around: Array,
    buffers: Sequence[int],
    ids_by_tile: dict[Tile, Array],
    memory: float,
    threads: int,
) -> None:
    """Grows with each of the `buffers` in turn, until no crown of the core reaches its edge or memory forbids more."""
    survey, spool = job.survey, job.survey.spool
    for buffer, wider in zip(buffers, [*buffers[1:], None], strict=True):
        window = widened(spool.grid.core(tile), buffer)
        runs = around[inside(around, window)]
        cloud, core = survey.cloud(runs, threads), survey.spool.grid.in_core(tile, runs)
        heights = spool.results(runs, "stems", ".heights", np.float32)
        seeds, measures = _seeds(survey, runs, ids_by_tile)
        everyone = steps.all_stems(cloud, heights, survey.settings, job.scale, job.known)
        tree_ids = steps.crown_grow(
            cloud, heights, seeds, [measures] * len(cloud.patches), survey.settings, (), everyone
        )
        cells = ids_by_cell(runs, tree_ids)
        in_core = inside(cells, spool.grid.core(tile))
        cut = np.intersect1d(_at_edge(survey, cloud, tree_ids, window, around), cells["id"][in_core])
        del cloud, everyone
        if (
            len(cut) == 0
            or wider is None
            or bytes_for(around[inside(around, widened(spool.grid.core(tile), wider))]) > memory
        ):
            break
    save_raw(spool.folder.of_tile("crowns", tile, ".seeds"), seeds[core])
    save_raw(spool.folder.of_tile("crowns", tile, ".ids"), tree_ids[core])
    overhang = cells[~in_core & np.isin(cells["id"], ids_by_tile[tile])]
    save(spool.folder.of_tile("crowns", tile), overhang=overhang, window=window, cut=cut)


def mend_trees(survey: Survey, mending: Mending, near: Mapping[Correction, Array], threads: int) -> None:
    """One task takes all corrections, as each builds on those before it. `near` has the runs within reach of each."""
    runs_at = {correction.place: runs for correction, runs in near.items()}

    def load_round(place: Array) -> tuple[Cloud, Array, Array, Array]:
        runs, results = runs_at[tuple(place.tolist())], survey.spool.results
        seeds, tree_ids = (results(runs, "crowns", suffix, np.uint32) for suffix in (".seeds", ".ids"))
        return survey.cloud(runs, threads), results(runs, "stems", ".heights", np.float32), seeds, tree_ids

    mend(mending, list(near), load_round, survey.layout.metres)
    save_mending(survey.spool.folder.mending, mending)


def label_tile(job: Labelling, tile: Tile, runs: Array, is_mended: bool, threads: int) -> None:
    """Gives a core its corrections and final ids, and writes it. `is_mended` says whether any correction is near."""
    spool = job.survey.spool
    mending = load_mending(spool.folder.mending)
    grown = (spool.results(runs, "crowns", suffix, np.uint32) for suffix in (".seeds", ".ids"))
    seeds, tree_ids = mending.applied(job.survey.cloud(runs, threads) if is_mended else None, *grown)
    numbering, heights = job.numbering(mending), spool.results(runs, "stems", ".heights", np.float32)
    labels = {"StemID": mending.looked_up(numbering, seeds), "TreeID": mending.looked_up(numbering, tree_ids)}
    kept = are_kept(spool, job.cut, runs, labels["TreeID"])
    if job.merger and not job.recipe.wood:
        write_tile(job, job.merger, tile, runs, labels | {"HeightAboveGround": heights}, kept)
    else:
        save_raw(spool.folder.of_tile("labels", tile, ".seeds"), labels["StemID"])
    save_raw(spool.folder.of_tile("labels", tile, ".ids"), labels["TreeID"])
    tally = astuple(Tally.of(heights[kept] * job.survey.layout.units[1], tree_ids[kept]))
    save(
        spool.folder.of_tile("labels", tile), cells=ids_by_cell(runs, labels["TreeID"]), tally=tally, points=kept.sum()
    )


def _at_edge(survey: Survey, cloud: Cloud, tree_ids: Array, window: Window, around: Array) -> Array:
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


def measure_trees(job: Labelling, tile: Tile, runs: Array, stems: Array, planted: Sequence[int], threads: int) -> None:
    """The table rows of the trees that a tile owns. `runs` cover them whole, whichever tiles they reach into."""
    spool, cloud = job.survey.spool, job.survey.cloud(runs, threads)
    tree_ids = spool.results(runs, "labels", ".ids", np.uint32)
    tree_ids *= np.isin(tree_ids, np.append(stems["id"], np.array(planted, np.uint32)))
    heights = spool.results(runs, "stems", ".heights", np.float32)
    table = steps.tree_table(cloud, heights, tree_ids, [stems] * len(cloud.patches), job.survey.settings)
    wood = {"runs": runs, "wood": np.packbits(steps.wood_leaf(cloud, heights, tree_ids))} if job.recipe.wood else {}
    save(spool.folder.of_tile("trees", tile), table=table, **wood)


def collect_wood(job: Labelling, tile: Tile, runs: Array, owners: Sequence[Tile], threads: int) -> None:
    """Gives a core the wood that the `owners` of its trees have found, and writes it."""
    spool, wood, firsts = job.survey.spool, np.zeros(runs["count"].sum(), np.uint8), starts_of(runs["count"])
    for owner in owners:
        theirs, bits = load(spool.folder.of_tile("trees", owner), "runs", "wood")
        found, rows = np.unpackbits(bits), _rows(theirs, _numbers(runs, firsts[:-1]))
        for first, row, count in np.column_stack([firsts[:-1], rows, runs["count"]])[rows >= 0].tolist():
            wood[first : first + count] |= found[row : row + count]
    save_raw(spool.folder.of_tile("wood", tile, ".wood"), wood)
    if job.merger:
        labels = saved_labels(job, runs)
        write_tile(job, job.merger, tile, runs, labels, are_kept(spool, job.cut, runs, labels["TreeID"]))
    save(spool.folder.of_tile("wood", tile))
