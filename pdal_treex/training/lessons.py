"""A whole lesson, as `train` gives it: how hard to teach, the pupils of the folds, and the model that comes out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from ..canopy.model import Model
from .blending import blended
from .folds import folds_of
from .mapped import MappedPlot
from .plots import TrainingPlot
from .rehearsal import Rehearsal
from .teaching import Plot, TeachingSettings, taught, taught_by_maps
from .validation import FEWEST_TREES, Trials, tree_count
from .variants import MOST_VOXELS

_USUAL_TREES = 200  # With more trees, the effort grows with the root of their number,
_MOST_EFFORT = 2.5  # up to so many times the usual.
_VOXELS_PER_PUPIL = 4_000_000  # Dense scans get fewer variants, as each takes longer and holds more.


@dataclass(frozen=True)
class Method(Generic[Plot]):
    teach: Callable[[Model, Sequence[Plot], Rehearsal, TeachingSettings], Model]
    usual_effort: TeachingSettings

    def effort_for(self, plots: Sequence[Plot]) -> TeachingSettings:
        factor = float(np.clip((tree_count(plots) / _USUAL_TREES) ** 0.5, 1, _MOST_EFFORT))
        voxels = np.mean([min(len(plot.points), MOST_VOXELS) for plot in plots])
        variants = factor * min(self.usual_effort.variants, _VOXELS_PER_PUPIL / voxels)
        return replace(self.usual_effort, variants=round(variants), steps=round(factor * self.usual_effort.steps))


BY_LABELS = Method[TrainingPlot](
    taught, TeachingSettings(variants=32, steps=500, rehearsed_cells=256, drift_weight=0.6)
)
# Most of what a map adds is small trees beneath and between the others, which generated stands seldom have. So the
# votes are held less firmly, and see more of such trees, at their own size.
BY_MAPS = Method[MappedPlot](
    taught_by_maps,
    TeachingSettings(
        variants=80,
        steps=480,
        variety=0.4,
        learning_rate=3e-3,
        new_cells=384,
        rehearsed_cells=128,
        drift_weight=0.6,
        small_tree_favour=0.6,
    ),
)


@dataclass(frozen=True)
class Lesson:
    start: Model
    pupils: list[Model]  # One for each fold.
    trials: Trials

    @classmethod
    def of(
        cls,
        start: Model,
        plots: Sequence[Plot],
        method: Method[Plot],
        rehearse: Callable[[], Rehearsal],
        pool: Executor,
    ) -> Lesson:
        """Teaches and tries a pupil for each fold. With too few trees, it teaches none and doesn't call `rehearse`."""
        folds = folds_of(plots)
        if sum(tree_count(fold.scored) for fold in folds) < FEWEST_TREES:
            return cls(start, [], Trials.without_pupils(start, plots, pool))
        rehearsal = rehearse()
        effort = method.effort_for(plots)
        pupils = list(pool.map(lambda fold: method.teach(start, fold.learned, rehearsal, effort), folds))
        return cls(start, pupils, Trials.of(start, pupils, folds, pool))

    def model(self) -> Model:
        share = self.trials.supported_share()
        return blended(self.start, self.pupils, share) if share else self.start
