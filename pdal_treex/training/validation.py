"""Cross-validates a lesson, and moves a model only as far as the held-out trees support.

One pupil learns from all plots but each fold, and is tried on that fold at several shares of the way from the start.
The model that comes out is the mean of the pupils at the best share. So it has learned from every tree, and no further
training is needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..canopy.model import Model
from ..cloud.arrays import Array
from .blending import blended
from .folds import Fold, known_places
from .outcomes import Outcomes
from .plots import TrainingPlot
from .teaching import Plot

SHARES = (0.5, 1.0)  # Of the way from the start to a pupil.
FEWEST_TREES = 15  # Fewer can't tell whether a model is better.
_STANDARD_ERRORS = 1.0  # A gain is sure as far as it exceeds so many.
_LEAST_GAIN = 0.005  # The mean of F1 and mIoU has to gain so much for sure.
_MOST_LOSS = 0.01  # Neither may be at risk of losing more.
_FEWEST_PLOTS = 3  # It takes so many to tell how much the gain varies between plots.
# With fewer, this much of the gain is taken to be lost on other plots, times the square of the share.
_RISK_OF_FEW_PLOTS = 0.04


def tree_count(plots: Sequence[TrainingPlot]) -> int:
    return sum(len(known_places(plot)) for plot in plots)


@dataclass(frozen=True)
class Trials:
    """How the start and its pupils fare on the trees that those didn't learn from."""

    outcomes: dict[float, Outcomes]  # By share. The start has 0.
    plot_numbers: Array  # Each tree's plot.

    @classmethod
    def of(cls, start: Model, pupils: Sequence[Model], folds: Sequence[Fold[Plot]], pool: Executor) -> Trials:
        plots = [plot for fold in folds for plot in fold.scored]
        outcomes = {}
        for share in (0, *SHARES):
            by_fold = (blended(start, [pupil], share) for pupil in pupils)
            models = [model for model, fold in zip(by_fold, folds, strict=True) for _ in fold.scored]
            outcomes[share] = Outcomes.joined(pool.map(Outcomes.of, models, plots))
        numbers = [number for fold in folds for number in fold.plot_numbers]
        return cls(outcomes, np.repeat(numbers, [len(known_places(plot)) for plot in plots]))

    @classmethod
    def without_pupils(cls, start: Model, plots: Sequence[TrainingPlot], pool: Executor) -> Trials:
        outcomes = Outcomes.joined(pool.map(partial(Outcomes.of, start), plots))
        return cls({0: outcomes}, np.repeat(np.arange(len(plots)), [len(known_places(plot)) for plot in plots]))

    @property
    def _has_enough_plots(self) -> bool:
        return len(np.unique(self.plot_numbers)) >= _FEWEST_PLOTS

    def supported_share(self) -> float:
        """Returns the share whose sure gain is highest, or 0 if none has one."""
        best_share, best_gain = 0.0, _LEAST_GAIN
        for share in filter(None, self.outcomes):
            gains, errors = self.gains(share)
            *sure_gains, sure_mean_gain = gains - _STANDARD_ERRORS * errors
            if not self._has_enough_plots:
                sure_mean_gain -= _RISK_OF_FEW_PLOTS * share**2
            if sure_mean_gain > best_gain and min(sure_gains) > -_MOST_LOSS:
                best_share, best_gain = share, sure_mean_gain
        return best_share

    def gains(self, share: float) -> tuple[Array, Array]:
        """Returns the gain in each measure and then in their mean, and the standard errors of those.

        The errors are a jackknife's, over the trees or over the plots: whichever is larger.
        """
        before, after = self.outcomes[0], self.outcomes[share]
        groupings = [np.arange(len(self.plot_numbers))]
        if self._has_enough_plots:
            groupings.append(self.plot_numbers)
        errors = []
        for groups in groupings:
            gains = _with_mean(after.measures_without_each(groups) - before.measures_without_each(groups))
            errors.append(gains.std(axis=0) * np.sqrt(len(gains) - 1))
        return _with_mean(after.measures() - before.measures()), np.max(errors, axis=0)


def _with_mean(gains: Array) -> Array:
    return np.concatenate([gains, gains.mean(axis=-1, keepdims=True)], axis=-1)
