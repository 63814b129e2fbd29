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
from ...corrections.edits import TreeLabels
from ...inventory.checks import PointCounts
from ...inventory.matching.lists import as_columns
from ...io.las.writing import CONFIDENCE
from ...stems import reads_intensity
from ...stems.measuring import STEM
from ...survey.grid import Tile, ids_by_cell, point_numbers, point_rows, values_in_window
from ...survey.spool import Spool
from ...survey.spooled import TiledSurvey
from ...survey.state import load, save, save_raw
from .buffers import StemWindow
from .crowns import Crowns, fingerprints
from .edits import FinalIds
from .labelling import TileJob
from .outputs import are_kept, saved_labels, write_tile

_REPORTED_MARGIN = 1.5  # Metres. A stem's centre can lie just outside the tiles that have points.


def _terrain(survey: TiledSurvey, loaded: StemWindow, threads: int) -> tuple[Cloud, FileHeights, steps.Heights]:
    """Returns the window's cloud and heights, and the terrain of all that is loaded for it."""
    runs = loaded.runs
    cloud = survey.cloud(runs, threads)
    reaches_further = len(loaded.for_terrain) != len(runs)
    terrain = survey.terrain(survey.cloud(loaded.for_terrain, threads) if reaches_further else cloud)
    # Nothing else reads these, so their memory is freed.
    cloud.classification = None
    cloud.is_last = None
    if not reads_intensity(survey.settings.stems):
        cloud.intensity = None
    return cloud, values_in_window(terrain.heights, loaded.for_terrain, loaded.window), terrain


def list_detected_trees(job: TileJob, tile: Tile, loaded: StemWindow, threads: int) -> None:
    """Saves the trees that `find_stems` will detect in the core."""
    spool = job.survey.spool
    cloud, heights, _ = _terrain(job.survey, loaded, threads)
    trees = steps.list_detected_trees(cloud, heights, job.survey.settings, job.scale)
    are_in_core = (spool.grid.tiles_at(as_columns(trees.places) / cloud.units[0]) == tile).all(axis=1)
    save(spool.folder.of_tile("detected", tile), **vars(trees.among(are_in_core)))


def find_stems(job: TileJob, tile: Tile, loaded: StemWindow, grows_crowns: bool, threads: int) -> None:
    """Saves the core's terrain, and the stems in and near it. `crowns` says why it may grow their crowns at once."""
    survey = job.survey
    folder = survey.spool.folder
    grid = survey.spool.grid
    core = grid.core(tile)
    runs = loaded.runs
    cloud, heights, terrain = _terrain(survey, loaded, threads)
    save_raw(folder.of_tile("stems", tile, ".heights"), values_in_window(heights, runs, core))
    save_raw(folder.of_tile("stems", tile, ".ground"), values_in_window(terrain.ground, loaded.for_terrain, core))
    ground_sources = terrain.sources
    del terrain
    stems = steps.stem_detect(cloud, heights, survey.settings, job.scale, job.known, with_unfiltered=grows_crowns)
    are_reported = grid.outside_by(stems.positions, core) <= _REPORTED_MARGIN

    early_crowns = {}
    if grows_crowns:
        tree_ids = steps.crown_grow(
            cloud, heights, stems.seeds, stems.measures, survey.settings, stems.canopies, stems.unfiltered
        )
        crowns = Crowns.of(survey, tile, loaded.window, loaded.around, cloud, tree_ids)
        save_raw(folder.of_tile("stems", tile, ".ids"), crowns.core_ids)
        early_crowns = {"window": loaded.window, "reported": are_reported, "cells": crowns.cells, "cut": crowns.cut}

    # The canopy, and a stem that the limits have left out, are told by the tile that holds them.
    stems.diagnosis.set_cover(stems.cover.among(grid.outside_by(stems.cover.places, core) <= 0))
    limited = stems.diagnosis.limited
    limited_places = np.reshape([xy for _, *xy in limited], (-1, 2))
    limited[:] = compress(limited, grid.outside_by(limited_places, core) <= 0)

    measures = np.sort(np.concatenate([np.zeros(0, STEM), *stems.measures]), order="id")
    seed_rows = _native.labelled_rows(stems.seeds, threads)
    seed_points = point_numbers(runs, seed_rows)
    seed_stems = stems.seeds[seed_rows] - 1
    of_reported = are_reported[seed_stems]
    rows_among_reported = (np.cumsum(are_reported) - 1).astype(np.uint32)
    save(
        folder.of_tile("stems", tile),
        stems=measures[are_reported],
        positions=stems.positions[are_reported],
        seed_points=seed_points[of_reported],
        seed_stems=rows_among_reported[seed_stems[of_reported]],
        seed_confidences=stems.confidences[seed_rows][of_reported],
        sources=json.dumps(ground_sources),
        prints=fingerprints(measures["likely_diameter"], seed_points, seed_stems),
        diagnosis=json.dumps(asdict(stems.diagnosis) | {"removed": dict(stems.diagnosis.removed)}),
        **early_crowns,
    )


def _labels_after(phase: str, spool: Spool, runs: Runs) -> TreeLabels:
    return TreeLabels(
        spool.results(runs, phase, ".ids", np.uint32),
        spool.results(runs, phase, ".seeds", np.uint32),
        spool.results(runs, phase, ".confidences", np.uint8),
    )


def label_tile(job: TileJob, tile: Tile, runs: Runs, threads: int) -> None:
    """Gives a core its corrections and final ids, and writes it."""
    spool = job.survey.spool
    final_ids = FinalIds.load(spool.folder.edits)
    numbers = point_numbers(runs, np.arange(runs["count"].sum())) if final_ids.edits.moves else None
    corrected = final_ids.edits.applied(_labels_after("crowns", spool, runs), numbers)
    final = corrected.renumbered(final_ids.numbering)
    assert final.confidences is not None
    heights = spool.results(runs, "stems", ".heights", np.float32)
    kept = are_kept(spool, job.cut, runs, final.tree_ids)
    if job.merger and not job.provenance.wood:
        dimensions = {
            "HeightAboveGround": heights,
            "StemID": final.seeds,
            "TreeID": final.tree_ids,
            CONFIDENCE: final.confidences,
        }
        write_tile(job, job.merger, tile, runs, dimensions, kept)
    save_raw(spool.folder.of_tile("labels", tile, ".seeds"), final.seeds)
    save_raw(spool.folder.of_tile("labels", tile, ".ids"), final.tree_ids)
    save_raw(spool.folder.of_tile("labels", tile, ".confidences"), final.confidences)

    # A crown that reaches in from a tree outside the area has no final id, but isn't treeless.
    counted = kept if job.cut else slice(None)
    heights *= job.survey.layout.units[1]
    tally = PointCounts.of(heights[counted], corrected.tree_ids[counted])
    cells = ids_by_cell(runs, final.tree_ids)
    save(spool.folder.of_tile("labels", tile), cells=cells, tally=astuple(tally), points=kept.sum())


def measure_trees(job: TileJob, tile: Tile, runs: Runs, owned: Labels, threads: int) -> None:
    """Saves the rows of the trees that a tile owns. `runs` cover them whole, whichever tiles they reach into."""
    spool = job.survey.spool
    cloud = job.survey.cloud(runs, threads)
    heights = spool.results(runs, "stems", ".heights", np.float32)
    labels = _labels_after("labels", spool, runs)
    labels.tree_ids[~np.isin(labels.tree_ids, owned)] = 0
    results: dict[str, object] = {"table": steps.tree_table(cloud, heights, labels, job.survey.settings)}
    if job.provenance.wood:
        results |= {"runs": runs, "wood": np.packbits(steps.wood_leaf(cloud, heights, labels.tree_ids))}
    save(spool.folder.of_tile("trees", tile), **results)


def collect_wood(job: TileJob, tile: Tile, runs: Runs, owners: Sequence[Tile], threads: int) -> None:
    """Gives a core the wood that the `owners` of its trees have found, and writes it."""
    spool = job.survey.spool
    wood = np.zeros(runs["count"].sum(), np.uint8)
    firsts = starts_of(runs["count"])[:-1]
    for owner in owners:
        owners_runs, bits = load(spool.folder.of_tile("trees", owner), "runs", "wood")
        owners_wood = np.unpackbits(bits)
        owners_firsts = point_rows(owners_runs, point_numbers(runs, firsts))
        shared_runs = np.column_stack([firsts, owners_firsts, runs["count"]])[owners_firsts >= 0]
        for first, owners_first, count in shared_runs.tolist():
            wood[first : first + count] |= owners_wood[owners_first : owners_first + count]
    save_raw(spool.folder.of_tile("wood", tile, ".wood"), wood)
    if job.merger:
        labels = saved_labels(job, runs)
        write_tile(job, job.merger, tile, runs, labels, are_kept(spool, job.cut, runs, labels["TreeID"]))
    save(spool.folder.of_tile("wood", tile))
