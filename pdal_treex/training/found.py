"""The trees that a model finds on a plot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..canopy.model import Model
from ..cloud.array_types import Labels
from ..cloud.patch import TICKS
from ..crowns import grow_crowns
from ..inventory.matching import TreeList
from ..settings import PRESETS
from ..stems.auto import detect_by_traces
from ..stems.measuring import measure_stems
from .plots import TrainingPlot


@dataclass(frozen=True)
class FoundTrees:
    tree_ids: Labels  # For each of the plot's points. Tree 1 has the first row of `trees`.
    trees: TreeList

    @classmethod
    def of(cls, model: Model, plot: TrainingPlot) -> FoundTrees:
        patch = plot.patch()
        settings = PRESETS["auto"]
        detection = detect_by_traces(patch, plot.heights, settings.stems, model)
        stems = measure_stems(patch, plot.heights, detection.seeds, settings.stems)[0]
        diameters = stems["likely_diameter"].copy()
        grown = grow_crowns(
            patch, plot.heights, detection.seeds, stems["id"], diameters, settings.crowns, model, detection.canopy
        )

        ids, rows, starts = _native.group_labels(grown, 1)
        top_levels = np.maximum.reduceat(plot.points[rows, 2], starts[:-1]) / TICKS
        x, y, ground, dbh = detection.stems[ids - 1].T
        tree_ids = np.searchsorted(ids, grown, side="right").astype(np.uint32)
        return cls(tree_ids, TreeList(x + 1j * y, dbh, top_levels - ground, are_crowns=np.isnan(dbh)))
