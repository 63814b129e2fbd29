"""The work on one tile or block. A task saves each tile's summary last, so that a tile which has one is done."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, replace

import numpy as np

from ... import _native, steps
from ...cloud import Cloud
from ...cloud.array_types import FileHeights, Labels, Mask, Runs, Table
from ...cloud.arrays import Array, starts_of
from ...inventory.checks import PointCounts
from ...inventory.matching.lists import as_columns
from ...stems import reads_intensity
from ...survey.grid import (
    Tile,
    Window,
    ids_by_cell,
    inside,
    joined_runs,
    point_numbers,
    point_rows,
    values_in_runs,
    values_in_window,
    widened,
)
from ...survey.spool import Spool
from ...survey.spooled import TiledSurvey
from ...survey.state import Summary, load, save, save_raw
from .blocks import Block
from .buffers import StemWindow
from .crowns import WindowCrowns
from .early_rows import early_rows
from .edits import FinalIds, final_labels
from .labelling import TileJob
from .outputs import are_kept, dimensions_of, write_tile
from .stem_reports import BlockStems, diagnosis_in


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


def list_detected_trees(job: TileJob, block: Block, loaded: StemWindow, threads: int) -> None:
    """Saves the trees that `find_stems` will detect in each tile's core."""
    spool = job.survey.spool
    cloud, heights, _ = _terrain(job.survey, loaded, threads)
    trees = steps.list_detected_trees(cloud, heights, job.survey.settings, job.scale)
    holders = spool.grid.tiles_at(as_columns(trees.places) / cloud.units[0])
    for tile in block.tiles:
        save(spool.folder.of_tile("detected", tile), **vars(trees.among((holders == tile).all(axis=1))))


def find_stems(
    job: TileJob, block: Block, loaded: StemWindow, grows_crowns: bool, measures_trees: bool, threads: int
) -> None:
    """Saves each tile's terrain, and the stems in and near its core.

    It may grow their crowns at once, and then measure the trees. `crowns` and `early_rows` say why.
    """
    survey = job.survey
    settings = survey.settings
    spool = survey.spool
    grid = spool.grid
    runs = loaded.runs
    cloud, heights, terrain = _terrain(survey, loaded, threads)
    crowns = None
    table = None
    with ThreadPoolExecutor(2) as meanwhile:  # It saves each dimension while the next is computed.
        saving = [
            meanwhile.submit(_save_by_tile, spool, block, ".heights", heights, runs),
            meanwhile.submit(_save_by_tile, spool, block, ".ground", terrain.ground, loaded.for_terrain),
        ]
        ground_sources = terrain.sources
        del terrain
        stems = steps.stem_detect(cloud, heights, settings, job.scale, job.known, with_unfiltered=grows_crowns)
        if grows_crowns:
            tree_ids = steps.crown_grow(
                cloud, heights, stems.seeds, stems.measures, settings, stems.canopies, stems.unfiltered
            )
            stems = replace(stems, canopies=[], unfiltered=None)  # This frees their memory.
            saving.append(meanwhile.submit(_save_by_tile, spool, block, ".ids", tree_ids, runs))
        finding = meanwhile.submit(BlockStems.of, stems, runs, threads)
        if grows_crowns:
            crowns = WindowCrowns.of(survey, loaded.window, loaded.around, cloud, tree_ids)
            if measures_trees:
                table = early_rows(cloud, heights, stems, crowns, block.core, settings)
        del cloud, heights
        for saved in saving:
            saved.result()
        found = finding.result()

    for tile in block.tiles:
        are_reported = found.are_reported_by(tile, grid)
        report = found.report(are_reported)
        if crowns:
            report |= _early_results(grid.core(tile), are_reported, crowns, table)
        tells_counts = tile == block.tiles[-1]  # What is counted over the whole block is told once.
        save(
            spool.folder.of_tile("stems", tile),
            sources=json.dumps(ground_sources if tells_counts else {}),
            diagnosis=diagnosis_in(tile, grid, stems, tells_counts),
            **report,
        )


def _save_by_tile(spool: Spool, block: Block, suffix: str, values: Array, runs: Runs) -> None:
    for tile in block.tiles:
        save_raw(spool.folder.of_tile("stems", tile, suffix), values_in_window(values, runs, spool.grid.core(tile)))


def _early_results(core: Window, are_reported: Mask, crowns: WindowCrowns, table: Table | None) -> dict[str, Array]:
    """What a tile's summary holds of its block's early crowns, and of their rows."""
    cells = crowns.cells[inside(crowns.cells, widened(core, 1)) | are_reported[crowns.cells["id"] - 1]]
    results = {"window": np.array(crowns.window), "reported": are_reported, "cells": cells, "cut": crowns.cut_in(core)}
    if table is not None:
        results["table"] = table[are_reported[table["tree_id"] - 1]]
    return results


def label_tile(job: TileJob, tile: Tile, runs: Runs, threads: int) -> Summary:
    """Gives a core its corrections and final ids, and writes it."""
    spool = job.survey.spool
    final_ids = FinalIds.load(spool.folder.edits)
    corrected = final_ids.corrected(spool, runs)
    final = final_ids.renumbered(corrected)
    dimensions = dimensions_of(spool, runs, final, with_wood=False)
    kept = are_kept(spool, job.cut, runs, final.tree_ids)
    written = []
    if job.merger and not job.provenance.wood:
        written = write_tile(job, job.merger, tile, runs, dimensions, kept)

    # A crown that reaches in from a tree outside the area has no final id, but isn't treeless.
    counted = kept if job.cut else slice(None)
    metres = dimensions["HeightAboveGround"]
    metres *= job.survey.layout.units[1]
    arrays = {
        "cells": ids_by_cell(runs, final.tree_ids),
        "tally": astuple(PointCounts.of(metres[counted], corrected.tree_ids[counted], threads)),
        "points": np.count_nonzero(kept),
        "tree_points": _native.count_labels(final.tree_ids, threads),
    }
    return Summary(spool.folder.of_tile("labels", tile), arrays, after=written)


def measure_trees(job: TileJob, owned: Mapping[Tile, Labels], reached: Mapping[Tile, Runs], threads: int) -> None:
    """Saves the rows of the trees that are `owned` by each tile of a block. The `reached` runs cover them whole."""
    spool = job.survey.spool
    runs = joined_runs(reached.values())
    cloud = job.survey.cloud(runs, threads)
    heights = spool.results(runs, "stems", ".heights", np.float32)
    labels = final_labels(spool, runs)
    ids = np.sort(np.concatenate(list(owned.values())))
    labels = replace(labels, tree_ids=_native.keep_labels(labels.tree_ids, ids, threads))
    table = steps.tree_table(cloud, heights, labels, job.survey.settings)
    wood = steps.wood_leaf(cloud, heights, labels.tree_ids) if job.provenance.wood else None
    for tile, tile_ids in owned.items():
        results: dict[str, Array] = {"table": table[np.isin(table["tree_id"], tile_ids)]}
        if wood is not None:
            results |= {"runs": reached[tile], "wood": np.packbits(values_in_runs(wood, runs, reached[tile]))}
        save(spool.folder.of_tile("trees", tile), **results)


def collect_wood(job: TileJob, tile: Tile, runs: Runs, owners: Sequence[Tile], threads: int) -> Summary:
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
    written = []
    if job.merger:
        labels = final_labels(spool, runs)
        kept = are_kept(spool, job.cut, runs, labels.tree_ids)
        written = write_tile(job, job.merger, tile, runs, dimensions_of(spool, runs, labels, with_wood=True), kept)
    return Summary(spool.folder.of_tile("wood", tile), arrays={}, after=written)
