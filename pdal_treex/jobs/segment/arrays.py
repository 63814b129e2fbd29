"""`pdal_treex.segment`: arrays in, trees out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import steps
from ...canopy.model import model_file
from ...cloud import Cloud
from ...cloud.array_types import FileHeights, Labels, Mask, Table
from ...cloud.arrays import Array
from ...cloud.intensity import IntensityScale
from ...corrections.edits import TreeLabels
from ...corrections.rows import Correction
from ...inventory.checks import PointCounts
from ...inventory.field_sheet import FieldSheet
from ...inventory.finish import TableContext, finish
from ...io.terrain_raster import terrain_raster
from ...io.text.corrections import read_corrections
from ...io.text.field_sheets import read_stems
from ...io.text.headings import ColumnsLike
from ...io.text.reading import UserTables
from ...settings import DEFAULT_PRESET, Settings, ignored_settings, resolve
from ...stems import reads_intensity
from ...system.addresses import PathLike
from ...system.notes import distinct, tell
from ...system.progress import Stopwatch
from .given import cloud_of


@dataclass(frozen=True)
class Segmentation:
    """The labels and tables that `segment` returns.

    Attributes:
        tree_ids: Each point's tree, from 1. A point in no tree has 0.
        stem_ids: The same id on each tree's seed points, and 0 on all others.
        heights: Each point's height above the terrain, in the cloud's unit of Z. It is NaN where there is no ground.
        ground: Whether each point is terrain.
        trees: The tree table, as a structured array. `pandas.DataFrame` takes it.
        candidates: Why each candidate tree was kept or dropped, as a structured array.
        summary: The counts, the `ground` that was used, the `notes`, and the `seconds` of each step.
        wood: For each point, 1 if it is wood and 0 if not. None unless it was asked for.
    """

    tree_ids: Labels
    stem_ids: Labels
    heights: FileHeights
    ground: Mask
    trees: Table
    candidates: Table
    summary: dict[str, Any]
    wood: Array | None = None


def segment(
    xyz: ArrayLike | PathLike,
    intensity: ArrayLike | None = None,
    preset: str = DEFAULT_PRESET,
    threads: int | None = None,
    *,
    classification: ArrayLike | None = None,
    settings: Mapping[str, Any] | None = None,
    stems: PathLike | None = None,
    corrections: PathLike | None = None,
    wood: bool = False,
    last_return: ArrayLike | None = None,
    model: PathLike | None = None,
    columns: ColumnsLike | None = None,
) -> Segmentation:
    """Splits a forest scan into trees.

    Args:
        xyz: The points, as rows of X, Y and Z in metres. It may also be a cloud's file, or a structured array from
            PDAL, which bring their own intensity, classes and returns. A file brings its units too.
        intensity: Each point's intensity. Only the paper's presets use it.
        preset: The method: "auto" suits any scan, and "tls", "uls" and "original" are the paper's.
        threads: How many cores to use. None takes all.
        classification: Each point's LAS class. Class 2 helps to find the ground, and the `cloud.ignored_classes` take
            no part.
        settings: Changes to the preset, as in {"stems.max_diameter": 1.5}.
        stems: A CSV or XLSX file of known trees. Only those are labelled, and the table gets their ids.
        corrections: A CSV file of corrections to apply, as the inventory's report saves it.
        wood: Whether to tell wood from leaves as well.
        last_return: Whether each point is the last return of its pulse. In a sparse scan only those can be ground.
        model: A file that `train` has written. None takes the shipped model.
        columns: What the columns of your tables hold, as in ["dbh=d:cm"], where their headings leave doubt.

    Returns:
        A `Segmentation`, with a label for each point and a row for each tree.
    """
    chosen = resolve(preset, settings, model_file(model))
    tables = UserTables.of(columns)
    known = read_stems(stems, tables)
    tables.finish()
    correction_rows = read_corrections(corrections)
    timed = Stopwatch()
    with timed("prepare"):
        cloud = cloud_of(xyz, chosen.cloud, threads, intensity, classification, last_return)
    segmentation = segment_cloud(cloud, chosen, known, correction_rows, timed, wood).segmentation
    tell(segmentation.summary["notes"])
    return segmentation


@dataclass(frozen=True)
class SegmentedCloud:
    """A segmentation, and what the cloud's file and its record hold besides."""

    segmentation: Segmentation
    trees: steps.Corrected
    labelling_notes: list[str]


def segment_cloud(
    cloud: Cloud,
    settings: Settings,
    known: FieldSheet | None,
    corrections: Sequence[Correction],
    timed: Stopwatch,
    wood: bool = False,
    keeps_table: bool = True,
) -> SegmentedCloud:
    """Without `keeps_table`, the table serves only for the notes and the checks, and lacks what those don't read."""
    with timed("terrain"):
        scale = IntensityScale.of(cloud.intensity)
        if not reads_intensity(settings.stems):
            cloud.intensity = None  # This frees its memory.
        terrain = steps.terrain_height(cloud, settings, terrain_raster(settings))
        heights = terrain.heights
        ground_used = steps.ground_used(terrain.sources)
        ground_bits = np.packbits(terrain.ground)  # The next steps need the most memory, and not these.
        del terrain
        cloud.is_last = None
    with timed("stems"):
        stems = steps.stem_detect(cloud, heights, settings, scale, known, with_unfiltered=True)
        cloud.intensity = None
        stem_count = len(stems.positions)
        stems.diagnosis.require_stems(stem_count, settings)
    with timed("crowns"):
        grown = steps.crown_grow(
            cloud, heights, stems.seeds, stems.measures, settings, stems.canopies, stems.unfiltered
        )
        stems = replace(stems, canopies=[], unfiltered=None)  # This frees their memory.
        trees = steps.corrected(
            cloud, heights, TreeLabels(grown, stems.seeds, stems.confidences), corrections, settings
        )
        labels = trees.labels
    with timed("table"):
        context = TableContext(
            settings,
            unit=cloud.units[0],
            units_stated=cloud.units_stated,
            wkt=cloud.wkt,
            tally=PointCounts.of(cloud.metres(heights), labels.tree_ids, cloud.threads),
            is_corrected=bool(corrections),
            new_trees=trees.new_trees,
            known=known,
        )
        on_seeds = () if corrections else stems.on_seeds
        rows = steps.tree_table(cloud, heights, labels, settings, on_seeds, with_edges=keeps_table)
        table, table_notes = finish(rows, context)
    is_wood = None
    if wood:
        with timed("wood"):
            is_wood = steps.wood_leaf(cloud, heights, labels.tree_ids)

    labelling_notes = stems.diagnosis.notes(stem_count, scale, settings) + stems.notes + cloud.notes
    summary = {
        "preset": settings.preset,
        "points": cloud.size,
        "trees": len(table),
        "ground": ground_used,
        **stems.diagnosis.summary(stem_count, scale, settings),
        "seconds": timed.seconds,
        "notes": distinct(ignored_settings(settings) + labelling_notes + trees.edits.notes + table_notes),
    }
    ground = np.unpackbits(ground_bits, count=cloud.size).view(bool)
    segmentation = Segmentation(
        labels.tree_ids, labels.seeds, heights, ground, table, stems.candidates, summary, is_wood
    )
    return SegmentedCloud(segmentation, trees, labelling_notes)
