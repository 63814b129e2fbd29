"""The work on one tile. Each task reads the spool, and saves its result last, so that a saved result is whole."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, astuple
from itertools import compress

import numpy as np

from ... import _native, steps
from ...cloud import Cloud
from ...cloud.array_types import FileHeights, Labels, Runs
from ...cloud.arrays import starts_of
from ...inventory.checks import Tally
from ...inventory.matching.lists import as_columns
from ...io.las.writing import CONFIDENCE
from ...stems import reads_intensity
from ...stems.measuring import STEM
from ...survey.grid import Tile, Window, ids_by_cell, inside, of_window, point_numbers, point_rows
from ...survey.spooled import TiledSurvey
from ...survey.state import load, save, save_raw
from .crowns import Crowns, fingerprints
from .edits import FinalIds
from .labelling import TileJob
from .outputs import are_kept, saved_labels, write_tile

_REPORTED_MARGIN = 1.5  # Metres. A stem's centre can lie just outside the tiles that have points.


def _terrain(
    survey: TiledSurvey, window: Window, runs: Runs, for_terrain: Runs, threads: int
) -> tuple[Cloud, FileHeights, steps.Heights]:
    """The window's cloud and heights, and the terrain of all the runs `for_terrain`."""
    cloud = survey.cloud(runs, threads)
    terrain = survey.terrain(cloud if len(for_terrain) == len(runs) else survey.cloud(for_terrain, threads))
    cloud.classification = cloud.is_last = None  # Nothing else reads them, and the memory is freed.
    if not reads_intensity(survey.settings.stems):
        cloud.intensity = None
    return cloud, of_window(terrain.heights, for_terrain, window), terrain


def list_detected_trees(
    job: TileJob, tile: Tile, window: Window, around: Runs, for_terrain: Runs, threads: int
) -> None:
    """The trees that `find_stems` will detect in the core."""
    survey = job.survey
    cloud, heights, _ = _terrain(survey, window, around[inside(around, window)], for_terrain, threads)
    trees = steps.list_detected_trees(cloud, heights, survey.settings, job.scale)
    is_own = (survey.spool.grid.tiles_at(as_columns(trees.places) / cloud.units[0]) == tile).all(axis=1)
    save(survey.spool.folder.of_tile("detected", tile), **vars(trees.among(is_own)))


def find_stems(
    job: TileJob, tile: Tile, window: Window, around: Runs, for_terrain: Runs, with_draft: bool, threads: int
) -> None:
    """The runs `around` reach a cell beyond the window, and those `for_terrain` hold it. See `crowns` for the draft."""
    survey, runs = job.survey, around[inside(around, window)]
    folder, grid, settings = survey.spool.folder, survey.spool.grid, survey.settings
    cloud, heights, terrain = _terrain(survey, window, runs, for_terrain, threads)
    core, sources = grid.core(tile), terrain.sources
    save_raw(folder.of_tile("stems", tile, ".heights"), of_window(heights, runs, core))
    save_raw(folder.of_tile("stems", tile, ".ground"), of_window(terrain.ground, for_terrain, core))
    del terrain
    stems = steps.stem_detect(cloud, heights, settings, job.scale, job.known, with_unfiltered=with_draft)

    limited = stems.diagnosis.limited
    limited[:] = compress(limited, grid.outside_by(np.reshape([xy for _, *xy in limited], (-1, 2)), core) <= 0)
    measures = np.sort(np.concatenate([np.zeros(0, STEM), *stems.measures]), order="id")
    near = grid.outside_by(stems.positions, core) <= _REPORTED_MARGIN
    draft: dict[str, object] = {}
    if with_draft:
        tree_ids = steps.crown_grow(
            cloud, heights, stems.seeds, stems.measures, settings, stems.canopies, stems.unfiltered
        )
        crowns = Crowns.of(survey, tile, window, around, cloud, tree_ids)
        save_raw(folder.of_tile("stems", tile, ".ids"), crowns.core_ids)
        draft = {"window": window, "reported": near, "cells": crowns.cells, "cut": crowns.cut}
    seeded = _native.labelled_rows(stems.seeds, threads)
    points, owners = point_numbers(runs, seeded), stems.seeds[seeded] - 1
    save(
        folder.of_tile("stems", tile),
        stems=measures[near],
        positions=stems.positions[near],
        seed_points=points[near[owners]],
        seed_stems=(np.cumsum(near) - 1).astype(np.uint32)[owners[near[owners]]],
        seed_confidences=stems.confidences[seeded][near[owners]],
        sources=json.dumps(sources),
        prints=fingerprints(measures["likely_diameter"], points, owners),
        diagnosis=json.dumps(asdict(stems.diagnosis) | {"removed": dict(stems.diagnosis.removed)}),
        **draft,
    )


def label_tile(job: TileJob, tile: Tile, runs: Runs, threads: int) -> None:
    """Gives a core its corrections and final ids, and writes it."""
    spool = job.survey.spool
    grown, grown_seeds = (spool.results(runs, "crowns", suffix, np.uint32) for suffix in (".ids", ".seeds"))
    seeds, final_ids, tree_ids = FinalIds.load(spool.folder.edits).final(grown_seeds, grown, runs)
    labels, heights = {"StemID": seeds, "TreeID": final_ids}, spool.results(runs, "stems", ".heights", np.float32)
    labels[CONFIDENCE] = spool.results(runs, "crowns", ".confidences", np.uint8) * (seeds != 0)
    kept = are_kept(spool, job.cut, runs, labels["TreeID"])
    if job.merger and not job.provenance.wood:
        write_tile(job, job.merger, tile, runs, labels | {"HeightAboveGround": heights}, kept)
    save_raw(spool.folder.of_tile("labels", tile, ".seeds"), labels["StemID"])
    save_raw(spool.folder.of_tile("labels", tile, ".ids"), labels["TreeID"])
    save_raw(spool.folder.of_tile("labels", tile, ".confidences"), labels[CONFIDENCE])
    if job.cut:
        heights, tree_ids = heights[kept], tree_ids[kept]
    tally = astuple(Tally.of(np.multiply(heights, job.survey.layout.units[1], out=heights), tree_ids))
    save(
        spool.folder.of_tile("labels", tile), cells=ids_by_cell(runs, labels["TreeID"]), tally=tally, points=kept.sum()
    )


def measure_trees(job: TileJob, tile: Tile, runs: Runs, owned: Labels, threads: int) -> None:
    """The table rows of the trees that a tile owns. `runs` cover them whole, whichever tiles they reach into."""
    spool, cloud = job.survey.spool, job.survey.cloud(runs, threads)
    tree_ids = spool.results(runs, "labels", ".ids", np.uint32)
    tree_ids *= np.isin(tree_ids, owned.astype(np.uint32))
    heights = spool.results(runs, "stems", ".heights", np.float32)
    seeds = spool.results(runs, "labels", ".seeds", np.uint32)
    confidences = spool.results(runs, "labels", ".confidences", np.uint8)
    table = steps.tree_table(cloud, heights, tree_ids, seeds, confidences, job.survey.settings)
    wood = {"runs": runs, "wood": np.packbits(steps.wood_leaf(cloud, heights, tree_ids))} if job.provenance.wood else {}
    save(spool.folder.of_tile("trees", tile), table=table, **wood)


def collect_wood(job: TileJob, tile: Tile, runs: Runs, owners: Sequence[Tile], threads: int) -> None:
    """Gives a core the wood that the `owners` of its trees have found, and writes it."""
    spool, wood, firsts = job.survey.spool, np.zeros(runs["count"].sum(), np.uint8), starts_of(runs["count"])
    for owner in owners:
        theirs, bits = load(spool.folder.of_tile("trees", owner), "runs", "wood")
        found, rows = np.unpackbits(bits), point_rows(theirs, point_numbers(runs, firsts[:-1]))
        for first, row, count in np.column_stack([firsts[:-1], rows, runs["count"]])[rows >= 0].tolist():
            wood[first : first + count] |= found[row : row + count]
    save_raw(spool.folder.of_tile("wood", tile, ".wood"), wood)
    if job.merger:
        labels = saved_labels(job, runs)
        write_tile(job, job.merger, tile, runs, labels, are_kept(spool, job.cut, runs, labels["TreeID"]))
    save(spool.folder.of_tile("wood", tile))
