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

_HELD_OUT_SHARE = 0.3


def held_out(plot: TrainingPlot) -> Mask:
    """The points of the trees on the plot's east side, and what lies among them. Few have a neighbour that isn't."""
    middles, present = plot.middles().real, np.flatnonzero(np.bincount(plot.tree_ids)[1:]) + 1
    limit = np.quantile(middles[present], 1 - _HELD_OUT_SHARE)
    return np.where(plot.tree_ids != 0, middles[plot.tree_ids], plot.plan.real) > limit


def scores_on(model: Model, plots: Sequence[TrainingPlot], wanted: Sequence[Mask]) -> dict[str, float]:
    """Of the trees among the wanted points. An unmatched tree is false if it lies mostly in those."""
    return pooled(match(_labels(model, plot), plot.tree_ids * own) for plot, own in zip(plots, wanted, strict=True))


def _labels(model: Model, plot: TrainingPlot) -> Labels:
    patch, settings = plot.patch(), PRESETS["auto"]
    found = detect_by_traces(patch, plot.heights, settings.stems, model)
    stems = measure_stems(patch, plot.heights, found.seeds, settings.stems)[0]
    ids, diameters = stems["id"], stems["likely_diameter"].copy()
    return grow_crowns(patch, plot.heights, found.seeds, ids, diameters, settings.crowns, model, found.canopy)
