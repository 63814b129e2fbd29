"""The inventory's work on one tile."""

from __future__ import annotations

import math
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ... import steps
from ...cloud.array_types import Positions, Runs, Table
from ...cloud.arrays import Array
from ...cloud.patch import TICKS, Patch
from ...inventory.checks import Tally
from ...inventory.measures import measure_trees, treeless_points, untaken_stems
from ...inventory.surfaces import PIXEL, Cover, Pixels, surfaces_of
from ...inventory.table import merged
from ...io.las.merging import Merger
from ...io.las.reading import values_of
from ...io.las.tree_clouds import write_coloured
from ...io.las.writing import CONFIDENCE, WOOD
from ...io.tree_files import TreeFiles
from ...survey.grid import Grid, Tile, inside, tile_name
from ...survey.spooled import TiledSurvey
from ...survey.state import save_raw
from ...system.atomic import atomic, cannot_write
from ..labelled import seeds_among
from .survey_ids import labels_of


@dataclass(frozen=True)
class Measuring:
    survey: TiledSurvey
    has_heights: bool  # Whether the input's are used.
    has_seeds: bool  # The same.
    treeless_classes: Sequence[int]
    has_confidences: bool
    has_wood: bool
    wood_only: bool
    most_points: int  # In a tree's shape.
    treeless_share: float  # The most points in no tree that are kept, for each point of a core.
    seeks_untaken: bool
    merger: Merger
    trees: Path | None  # The folders for a cloud of each tree, and for coloured tiles.
    coloured: Path | None
    tree_files: TreeFiles | None


@dataclass
class Summary:
    """Of a tile. Its trees' shapes and its rasters are saved apart, as all of those together may not fit the memory."""

    tally: Tally
    untaken: list[float] = field(default_factory=list)
    treeless: list[Positions] = field(default_factory=list)
    # By the patch's number.
    tables: dict[int, Table] = field(default_factory=dict)
    covers: dict[int, Cover] = field(default_factory=dict)
    pixels: dict[int, Pixels] = field(default_factory=dict)


def stored(path: Path) -> Any:
    """Only this job writes and reads these, and it deletes them at its end."""
    return pickle.loads(path.read_bytes())


def _store(path: Path, value: object) -> None:
    with atomic(path, durable=False) as partial:
        partial.write_bytes(pickle.dumps(value))


def model_terrain(survey: TiledSurvey, tile: Tile, runs: Runs, threads: int) -> None:
    heights = survey.terrain(survey.cloud(runs, threads)).heights
    save_raw(survey.spool.folder.of_tile("stems", tile, ".heights"), heights[survey.spool.grid.in_core(tile, runs)])


def measure_tile(job: Measuring, tile: Tile, runs: Runs, names: Mapping[int, int], threads: int) -> None:
    """`names` has the input's id for each label that the tile owns. `runs` cover those trees whole, and the core."""
    spool = job.survey.spool
    labels, core, seeds = labels_of(spool, runs), spool.grid.in_core(tile, runs), None
    cloud = job.survey.cloud(runs, threads, labels, job.treeless_classes)
    if job.has_seeds:
        seeds = np.concatenate([seeds_among(*part) for part in spool.records(runs)]) * labels
    if job.has_heights:
        heights = np.concatenate([spool.values(runs, n, ".heights", "f4") for n in np.unique(runs["piece"]).tolist()])
    else:
        heights = spool.results(runs, "stems", ".heights", np.float32)
    metres, own = cloud.metres(heights), labels * np.isin(labels, np.array(list(names), np.uint32))
    wood = confidences = None
    if job.has_confidences:
        confidences = np.concatenate([values_of(CONFIDENCE, *part)[0] for part in spool.records(runs)])
    if job.has_wood:
        wood = np.concatenate([values_of(WOOD, *part)[0] == 1 for part in spool.records(runs)])
    elif job.wood_only:
        wood = steps.wood_leaf(cloud, heights, own) == 1
    summary = Summary(Tally.of(metres[core], labels[core]))

    def is_in_core(places: Array) -> Array:
        return (spool.grid.tiles_at(places[:, :2]) == tile).all(axis=1)

    for patch in cloud.patches:
        above, number = patch.take(metres), patch.number
        if (trees := patch.take(own)).any():
            own_seeds = None if seeds is None else patch.take(seeds)
            stand = measure_trees(
                patch,
                above,
                trees,
                own_seeds,
                job.survey.settings.stems,
                job.most_points,
                patch.take(labels),
                wood,
                confidences,
            )
            summary.tables[number] = stand.table
            _store(spool.folder.of_tile("trees", tile, f".{number}.shapes"), stand.shapes)
        if job.seeks_untaken:
            stems = untaken_stems(patch, above, patch.take(labels))
            summary.untaken += stems[is_in_core(patch.to_file(stems[:, :2])), 2].tolist()
        summary.treeless.append(
            treeless_points(patch, above, patch.take(labels), int(job.treeless_share * core.sum()), is_in_core)
        )
        summary.covers[number] = _cover_near(patch, spool.grid, tile)
        surfaces = surfaces_of(patch, above, patch.take(labels), whole=False)
        if part := surfaces and surfaces.cropped(_pixels_of(spool.grid, tile)):
            summary.pixels[number] = part.pixels
            _store(spool.folder.of_tile("trees", tile, f".{number}.surfaces"), part)
    del cloud
    written = own * wood if job.wood_only and wood is not None else own
    _write_clouds(job, tile, runs, labels[core], written, names, merged(list(summary.tables.values())))
    _store(spool.folder.of_tile("trees", tile, ".summary"), summary)


def _cover_near(patch: Patch, grid: Grid, tile: Tile) -> Cover:
    cover = Cover.of(patch)
    return Cover(
        cover.corners, cover.cells[grid.outside_by(patch.to_file(cover.cells[:, :2] / TICKS), grid.core(tile)) < 2]
    )


def _pixels_of(grid: Grid, tile: Tile) -> Pixels:
    """All that touch its core."""
    west, south, east, north = (end * grid.cell / PIXEL for end in grid.core(tile))
    return math.floor(west) - 1, math.floor(south) - 1, math.ceil(east) + 1, math.ceil(north) + 1


def _write_clouds(
    job: Measuring, tile: Tile, runs: Runs, in_core: Array, own: Array, names: Mapping[int, int], table: Table
) -> None:
    spool = job.survey.spool
    try:
        if job.coloured:
            parts = list(spool.records(runs[inside(runs, spool.grid.core(tile))]))
            write_coloured(job.coloured / f"{tile_name(tile)}.laz", *job.merger.merged(parts), in_core)
        if job.trees and job.tree_files and own.any():
            parts, done = [], 0
            for header, records in spool.records(runs):
                if (wanted := own[done : (done := done + len(records))] != 0).any():
                    parts.append((header, records[wanted]))
            metres = job.survey.layout.metres
            job.tree_files.write(job.trees, *job.merger.merged(parts), own[own != 0], names, table, metres)
    except OSError as error:
        raise cannot_write(spool.folder.root.parent, error) from None
