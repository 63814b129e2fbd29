"""Finds and grows the trees of one view after another, and keeps their ids apart and their tables whole."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import steps
from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels, Percents, StemMeasures, Table
from ..cloud.intensity import IntensityScale
from ..corrections.edits import TreeLabels
from ..inventory.checks import PointCounts
from ..inventory.finish import TableContext, finish
from ..inventory.table import merged
from ..io.text.corrections import read_corrections
from ..io.text.field_sheets import read_sheet
from ..stems.detection import CONFIDENCE
from ..stems.diagnosis import Diagnosis
from .options import StageOptions
from .stage import Dimensions, Stage


def seed_dimensions(seeds: Labels, confidences: Percents | None, ins: Dimensions) -> Dimensions:
    """The paper's templates have no dimension for the confidences."""
    if CONFIDENCE in ins and confidences is not None:
        return {"StemID": seeds, CONFIDENCE: confidences}
    return {"StemID": seeds}


class StemDetector:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._count = 0
        self._diagnosis = Diagnosis()
        self._candidates: list[Table] = []

    def detect(self, cloud: Cloud, heights: FileHeights, options: StageOptions) -> steps.Stems:
        settings = options.settings
        scale = IntensityScale.of(cloud.intensity)
        known = read_sheet(options.files.get("stems"))
        stems = steps.stem_detect(cloud, heights, settings, scale, known, with_unfiltered=True)
        if self._count:
            stems.seeds[stems.seeds != 0] += self._count
            for measures in stems.measures:
                measures["id"] += self._count
        self._count += len(stems.positions)
        stems.candidates["candidate"] += self._diagnosis.candidates
        self._diagnosis.add(stems.diagnosis)

        self._stage.note(stems.diagnosis.notes(len(stems.positions), scale, settings) + stems.notes)
        # crown-grow reads the overrides and the files from the summary.
        summary = self._stage.summary
        summary |= self._diagnosis.summary(self._count, scale, settings)
        summary["overrides"] = options.overrides
        if settings.model:
            summary |= {"model": str(settings.model.path), "model_sha256": settings.model.sha256}
        if known:
            summary["known_stems"] = str(options.files["stems"])
        if "candidates" in options.files:
            self._candidates.append(stems.candidates)
            self._stage.write_table(np.concatenate(self._candidates), options.files["candidates"])
        return stems


class CrownGrower:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._ids: set[int] = set()
        self._tables: list[Table] = []

    def grow(
        self,
        cloud: Cloud,
        ins: Dimensions,
        seeds: Labels,
        measures: list[StemMeasures],
        options: StageOptions,
        detected: steps.Stems | None = None,
    ) -> Dimensions:
        """`detected` is stem-detect's own result, if it could be handed over."""
        settings = options.settings
        heights = ins["HeightAboveGround"]
        corrections = read_corrections(options.files.get("corrections"))
        known = read_sheet(options.files.get("stems"))
        if detected:
            tree_ids = steps.crown_grow(
                cloud, heights, seeds, measures, settings, detected.canopies, detected.unfiltered
            )
        else:
            unfiltered = steps.all_stems(cloud, heights, settings, IntensityScale.of(cloud.intensity), known)
            tree_ids = steps.crown_grow(cloud, heights, seeds, measures, settings, unfiltered=unfiltered)
        grown = TreeLabels(tree_ids, seeds, ins.get(CONFIDENCE))
        trees = steps.corrected(cloud, heights, grown, corrections, settings, first_id=len(self._ids) + 1)
        labels = trees.labels
        self._stage.note(trees.edits.notes)
        self._stage.count("tree_points", labels.tree_ids)

        context = TableContext(
            settings,
            unit=cloud.units[0],
            units_stated=cloud.units_stated,
            tally=PointCounts.of(cloud.metres(heights), labels.tree_ids),
            is_corrected=bool(corrections),
            new_trees=trees.new_trees,
            known=known,
        )
        self._tabulate(steps.tree_table(cloud, heights, labels, settings), context, options)
        outs = {"TreeID": labels.tree_ids}
        if corrections:
            outs |= seed_dimensions(labels.seeds, labels.confidences, ins)
        return outs

    def _tabulate(self, rows: Table, context: TableContext, options: StageOptions) -> None:
        self._ids.update(rows["tree_id"].tolist())
        self._stage.summary["trees"] = len(self._ids)
        is_first = self._stage.summary["views"] == 0
        if is_first:
            table, notes = finish(rows, context)
        else:  # The list of known stems is for all views, and would seem to be missing from each.
            table, notes = finish(
                rows, replace(context, known=None, is_corrected=context.is_corrected or context.known is not None)
            )
        self._stage.note(notes)
        if "table" not in options.files:
            return
        # No stage is told which view is the last, so the table is written whole after each.
        self._tables.append(rows)
        if not is_first:
            table, _ = finish(merged(self._tables), replace(context, ends_low=False))
        self._stage.write_table(table, options.files["table"])
