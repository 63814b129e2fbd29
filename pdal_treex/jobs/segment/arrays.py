"""`pdal_treex.segment`: points in, labels and trees out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import steps
from ...canopy.model import model_file
from ...cloud import Cloud
from ...cloud.array_types import Positions
from ...cloud.intensity import IntensityScale
from ...corrections.edits import TreeLabels
from ...corrections.rows import Correction
from ...inventory.checks import PointCounts
from ...inventory.field_sheet import FieldSheet
from ...inventory.finish import TableContext, finish
from ...io.given import as_it_is, path_only, takes
from ...io.given.clouds import CloudLike
from ...io.given.points import points_of
from ...io.given.tables import TableLike, sheet_file, table_file
from ...io.provenance import Provenance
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
from .overview import overview_of
from .result import Origin, Segmentation, set_origin


@takes(
    xyz=as_it_is,
    intensity=as_it_is,
    classification=as_it_is,
    last_return=as_it_is,
    stems=sheet_file,
    corrections=table_file,
    model=path_only,
)
def segment(
    xyz: CloudLike,
    intensity: ArrayLike | None = None,
    preset: str = DEFAULT_PRESET,
    threads: int | None = None,
    *,
    classification: ArrayLike | None = None,
    settings: Mapping[str, Any] | None = None,
    stems: TableLike | None = None,
    corrections: TableLike | None = None,
    wood: bool = False,
    last_return: ArrayLike | None = None,
    model: PathLike | None = None,
    columns: ColumnsLike | None = None,
) -> Segmentation:
    """Splits a forest scan into trees.

    Args:
        xyz: The cloud: a laspy object or a file, which bring their own coordinate system, units, classes, intensity and
            returns. It may also be rows of X, Y and Z in metres, a structured array from PDAL, or a DataFrame.
        intensity: Each point's intensity. Only the paper's presets use it.
        preset: The method: "auto" suits any scan, and "tls", "uls" and "original" are the paper's.
        threads: How many cores to use. None takes all.
        classification: Each point's LAS class. Class 2 helps to find the ground, and the `cloud.ignored_classes` take
            no part.
        settings: Changes to the preset, as in {"stems.max_diameter": 1.5}.
        stems: A table of known trees. Only those are labelled, and the table gets their ids.
        corrections: A table of corrections to apply, as the inventory's report saves it.
        wood: Whether to tell wood from leaves as well.
        last_return: Whether each point is the last return of its pulse. In a sparse scan, only last returns can be
            ground.
        model: A file that `train` has written. None takes the shipped model.
        columns: What a table's columns hold if their headings don't say, as in ["dbh=d:cm"].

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
        per_point = {"intensity": intensity, "classification": classification, "last_return": last_return}
        points = points_of("xyz", xyz, per_point)
        cloud = points.cloud(chosen.cloud, threads)
    segmented = segment_cloud(cloud, chosen, known, correction_rows, timed, wood)
    segmentation = segmented.segmentation
    record = segmented.completed(Provenance.of(chosen, stems, wood), correction_rows)
    overview = overview_of(cloud, segmentation.tree_ids, segmentation.trees, segmented.outlines)
    set_origin(segmentation, Origin(points, record, segmented.trees.labels.confidences, cloud.wkt, overview))
    tell(segmentation.summary["notes"])
    return segmentation


@dataclass(frozen=True)
class SegmentedCloud:
    """A segmentation, and what the cloud's file and its record hold besides."""

    segmentation: Segmentation
    trees: steps.Corrected
    outlines: list[Positions]  # The corners of each row's crown.
    labelling_notes: list[str]

    def completed(self, record: Provenance, corrections: Sequence[Correction]) -> Provenance:
        """The record of the options, with the corrections and the notes of this labelling."""
        record = record.after(corrections, self.trees.edits.left_out, self.trees.new_trees)
        return record.with_notes(self.labelling_notes)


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
        rows, outlines = steps.outlined_trees(cloud, heights, labels, settings, on_seeds, with_edges=keeps_table)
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
    return SegmentedCloud(segmentation, trees, outlines, labelling_notes)
