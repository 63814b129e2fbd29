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

# The directions in which the four margins are searched. The last two trade the margin of all crowns against those
# of crowns among stems and sure trees, as they would otherwise do much the same.
_DIRECTIONS = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, -0.5, 0, 1], [0, -1, 1, 1]], np.float32)
_WITHOUT_STEMS = np.array([0, 1, 0, 1], np.float32)  # Plots that show no stem say nothing of the other two margins.
_STEPS = (0.8, 0.3)  # In log odds.
_MOST_STEPS = 4  # Of one length in one direction.
# Among stems, a false tree takes its crown from a true one, which may then be both missed and false.
_HARM_AMONG_STEMS = 3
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
        """Each case's F1 times its number of trees, less the pull. So a hard plot asks for bolder guesses."""
        total = 0.0
        for (candidates, count), case_scores in zip(cases, scores, strict=True):
            verdicts = candidates.selected(case_scores, model.selection, margins, least_logits=0)
            found, false, trees = count(verdicts.numbers[verdicts.chosen]).tolist()
            if trees:
                total += trees * 2 * found / (found + false + trees)
        return total - _PULL * float(np.sum((margins - model.margins) ** 2))

    show_stems = any(candidates.on_traces.any() for candidates, _ in cases)
    directions = _DIRECTIONS if show_stems else _DIRECTIONS * _WITHOUT_STEMS
    best = model.margins
    best_worth = worth(best)
    for step in _STEPS:
        for direction in directions:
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
    """A trace finds the tree whose stem it is on, however faint it is. A crown finds its tree as far as it fits."""
    is_stem = case.candidates.on_traces & (case.merits > 0)
    merits = np.where(is_stem, 1, case.merits)

    def trees_found_by(rows: Array) -> float:
        best_merits = np.zeros(case.tree_ids.max(initial=0) + 1)
        np.fmax.at(best_merits, case.tree_ids[rows], merits[rows])
        return float(best_merits.sum())

    found = trees_found_by(numbers)
    trees = len(np.unique(case.tree_ids[merits > 0]))
    false = np.count_nonzero(~np.isnan(merits[numbers])) - found
    share_with_stems = trees_found_by(is_stem) / max(trees, 1)
    return np.array([found, false * (1 + (_HARM_AMONG_STEMS - 1) * share_with_stems), trees])
