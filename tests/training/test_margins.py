"""The margins that are learned from labelled candidates."""

from dataclasses import replace

import numpy as np
import pytest

from pdal_treex.canopy.model import shipped_model
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand
from pdal_treex.training.candidates import LabelledCandidates, TracedPlot
from pdal_treex.training.margins import learned_margins
from pdal_treex.training.plots import TrainingPlot


@pytest.fixture(scope="module")
def case():
    stand = make_stand(20_003, ["spruce"], size=40, cover=1.0, layered=False, grain=5)
    forest = scan(stand, Scanner("aircraft", 1, 8, 0.08, 1))
    plot = TrainingPlot.of(forest.xyz, forest.heights, forest.tree_ids, stand.axes)
    return LabelledCandidates.of(TracedPlot.of(plot), shipped_model().votes)


def mistakes(case, margins):
    model = shipped_model()
    verdicts = case.candidates.selected(case.candidates.scores(model.score), model.selection, margins, 0)
    chosen = case.tree_ids[verdicts.numbers[verdicts.chosen]]
    missed = set(case.tree_ids[case.merits > 0.5]) - set(chosen)
    return len(missed) + len(chosen) - len(set(chosen))


@pytest.mark.parametrize("error", [-4, 4])
def test_a_wrong_margin_is_mended_and_those_of_absent_stems_stay(case, error):
    wrong = shipped_model().margins + np.array([0, error, 0, 0], np.float32)
    learned = learned_margins(replace(shipped_model(), margins=wrong), [case])
    assert mistakes(case, learned) < mistakes(case, wrong)
    assert (learned[1] - wrong[1]) * error < 0
    assert learned[[0, 2]].tolist() == wrong[[0, 2]].tolist()


def test_without_known_trees_the_margins_stay(case):
    unknown = replace(case, merits=case.merits * np.nan)
    for cases in ([], [unknown]):
        assert learned_margins(shipped_model(), cases).tolist() == shipped_model().margins.tolist()
