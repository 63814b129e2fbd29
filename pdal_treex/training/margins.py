"""Learns a model's margins: how sure the selection has to be of a candidate, by the kind of trees round it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..canopy.model import Model
from ..cloud.array_types import Rows
from ..cloud.arrays import Array
from ..stems.auto.candidates import Candidates
from .candidates import LabelledCandidates

# From the numbers of the chosen candidates to how many trees are found, how many are false, and how many there are.
Counter = Callable[[Rows], Array]

# The directions in which the four margins are searched. The last trades the margin of all crowns against that of
# crowns among sure trees, as those two would otherwise do much the same.
_DIRECTIONS = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, -0.5, 0, 1]], np.float32)
_STEPS = (0.8, 0.3)  # In log odds.
_MOST_STEPS = 4  # Of one length in one direction.
_PULL = 0.3  # A move of the margins has to gain so many trees for each unit of its squared length.


def learned_margins(model: Model, cases: Sequence[LabelledCandidates]) -> Array:
    """Returns the margins near the model's own with which its selection has the best F1 on the cases."""
    return best_margins(model, [(case.candidates, partial(_counts, case)) for case in cases])


def best_margins(model: Model, cases: Sequence[tuple[Candidates, Counter]]) -> Array:
    """Returns the margins near the model's own that give the best F1, by each case's own way of counting.

    Each choice bears on the later ones, so the selection is run for every trial of a compass search: about 20 times.
    The fewer trees the cases have, the less far the margins move.
    """
    scores = [candidates.scores(model.score) for candidates, _ in cases]

    def worth(margins: Array) -> float:
        """The F1 times the number of trees, less the pull."""
        counts = np.zeros(3)
        for (candidates, count), case_scores in zip(cases, scores, strict=True):
            verdicts = candidates.selected(case_scores, model.selection, margins, least_logits=0)
            counts += count(verdicts.numbers[verdicts.chosen])
        found, false, trees = counts.tolist()
        f1 = 2 * found / (found + false + trees) if trees else 0
        return f1 * trees - _PULL * float(np.sum((margins - model.margins) ** 2))

    best = model.margins
    best_worth = worth(best)
    for step in _STEPS:
        for direction in _DIRECTIONS:
            start = best
            for move in (step * direction, -step * direction):
                for _ in range(_MOST_STEPS):
                    trial_worth = worth(best + move)
                    if trial_worth <= best_worth:
                        break
                    best, best_worth = best + move, trial_worth
                if best is not start:
                    break
    return best.astype(np.float32)


def _counts(case: LabelledCandidates, numbers: Rows) -> Array:
    found = _merit_of(case, numbers)
    judged = np.count_nonzero(~np.isnan(case.merits[numbers]))
    return np.array([found, judged - found, _merit_of(case, np.arange(len(case.merits)))])


def _merit_of(case: LabelledCandidates, numbers: Rows) -> float:
    """How many trees these candidates find. Each tree counts as far as the best of its candidates does."""
    best_merits = np.zeros(case.tree_ids.max(initial=0) + 1)
    np.fmax.at(best_merits, case.tree_ids[numbers], case.merits[numbers])
    return float(best_merits.sum())
