"""Finds the stems of one view after another, and keeps their ids apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import steps
from ..cloud.array_types import FileHeights, Labels, Percents, Table
from ..cloud.intensity import IntensityScale
from ..inventory.place_ids import ids_by_place
from ..stems.detection import CONFIDENCE
from ..stems.diagnosis import Diagnosis
from .numbering import Counter, renumbered
from .stage import Stage
from .view import Dimensions, View


def seed_dimensions(seeds: Labels, confidences: Percents | None, ins: Dimensions) -> Dimensions:
    """The paper's templates have no dimension for the confidences."""
    if CONFIDENCE in ins and confidences is not None:
        return {"StemID": seeds, CONFIDENCE: confidences}
    return {"StemID": seeds}


class StemDetector:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._counter = Counter()
        self._stem_count = 0
        self._diagnosis = Diagnosis()
        self._candidates: list[Table] = []

    def detect(self, view: View, heights: FileHeights, by_place: bool) -> steps.Stems:
        options = view.options
        settings = options.settings
        scale = IntensityScale.of(view.cloud.intensity)
        known, understood = options.known_stems()
        self._stage.note(understood)
        stems = steps.stem_detect(view.cloud, heights, settings, scale, known, with_unfiltered=True)
        stems = self._numbered(stems, view, by_place)
        self._stem_count += len(stems.positions)
        stems.candidates["candidate"] += self._diagnosis.candidates
        self._diagnosis.add(stems.diagnosis)
        self._diagnosis.require_stems(self._stem_count, settings)  # No stage is told whether more views follow.

        self._stage.note(stems.diagnosis.notes(len(stems.positions), scale, settings) + stems.notes)
        # crown-grow reads the overrides and the files from the summary.
        summary = self._stage.summary
        summary |= self._diagnosis.summary(self._stem_count, scale, settings)
        summary["overrides"] = options.overrides
        if settings.model:
            summary |= {"model": str(settings.model.path), "model_sha256": settings.model.sha256}
        if known:
            summary["known_stems"] = str(options.files["stems"])
            summary["known_columns"] = list(options.columns)
        if "candidates" in options.files:
            self._candidates.append(stems.candidates)
            self._stage.write_table(np.concatenate(self._candidates), options.files["candidates"])
        return stems

    def _numbered(self, stems: steps.Stems, view: View, by_place: bool) -> steps.Stems:
        ids = np.arange(1, len(stems.positions) + 1, dtype=np.uint32)
        if by_place:
            new_ids = ids_by_place(stems.positions * view.nominal_unit)
        else:
            new_ids = self._counter.ids_for(ids, stems.seeds, view.ins["StemID"], view.are_shared)
        if np.array_equal(new_ids, ids):
            return stems
        for measures in stems.measures:
            measures["id"] = new_ids[measures["id"] - 1]
            measures.sort(order="id")
        return replace(stems, seeds=renumbered(stems.seeds, ids, new_ids))
