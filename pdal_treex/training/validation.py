"""Scores a model on trees that it hasn't learned from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..canopy.model import Model
from ..cloud.array_types import Labels, Mask
from ..crowns import grow_crowns
from ..inventory.scores import match, pooled
from ..settings import PRESETS
from ..stems.auto import detect_by_traces
from ..stems.measuring import measure_stems
from .plots import TrainingPlot

_HELD_OUT_SHARE = 0.3  # Of a plot's trees.


def held_out(plot: TrainingPlot) -> Mask:
    """Marks the points of the trees on the plot's east side, and what lies among them.

    They are on one side so that few of them have a neighbour that is learned from.
    """
    tree_x = plot.tree_places().real
    limit = np.quantile(tree_x[plot.ids_with_points()], 1 - _HELD_OUT_SHARE)
    return np.where(plot.tree_ids != 0, tree_x[plot.tree_ids], plot.places.real) > limit


def scores_on(model: Model, plots: Sequence[TrainingPlot], scored_points: Sequence[Mask]) -> dict[str, float]:
    """Scores the model on the trees among each plot's scored points.

    An unmatched tree is false if it lies mostly in those trees.
    """
    return pooled(
        match(_predicted_ids(model, plot), np.where(is_scored, plot.tree_ids, 0))
        for plot, is_scored in zip(plots, scored_points, strict=True)
    )


def _predicted_ids(model: Model, plot: TrainingPlot) -> Labels:
    patch = plot.patch()
    settings = PRESETS["auto"]
    detection = detect_by_traces(patch, plot.heights, settings.stems, model)
    stems = measure_stems(patch, plot.heights, detection.seeds, settings.stems)[0]
    diameters = stems["likely_diameter"].copy()
    return grow_crowns(
        patch, plot.heights, detection.seeds, stems["id"], diameters, settings.crowns, model, detection.canopy
    )
