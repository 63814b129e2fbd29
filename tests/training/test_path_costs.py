"""The learning of the paths' costs: its formula against the native search's, its gradients, and what it gains."""

from dataclasses import replace

import numpy as np
import pytest

from pdal_treex import _native
from pdal_treex.canopy.model import shipped_model
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand
from pdal_treex.training.contests import Contests, SeededPlot
from pdal_treex.training.path_costs import plain_costs, share_lost, step_costs, with_better_costs
from pdal_treex.training.plots import TrainingPlot

MODEL = shipped_model()


@pytest.fixture(scope="module")
def seeded():
    stand = make_stand(20_007, ["birch"], size=11, cover=1.8, layered=True, competition=0.7, logs=2)
    forest = scan(stand, Scanner("all round", 1, 120, 0.005, 0.6))
    return SeededPlot.of(TrainingPlot.of(forest.xyz, forest.heights, forest.tree_ids, stand.axes), MODEL)


@pytest.fixture(scope="module")
def steps(seeded):
    return seeded.path_steps(MODEL)


def outputs_for(steps):
    return MODEL.links(steps["link"], 1).astype(float), MODEL.places(steps["place"], 1).astype(float)


def test_the_learned_formula_gives_the_costs_of_the_search(steps):
    has_before = steps["before"] != _native.NO_ROW
    costs_before = np.where(has_before, steps["cost"][steps["before"] * has_before], 0)
    costs, _, _ = step_costs(steps, *outputs_for(steps))
    assert has_before.mean() > 0.5
    is_capped = (steps["climbs"].sum(axis=1) > 0) & (steps["cost"] == 149)  # A seed is always cheaper than a claim.
    assert np.allclose(costs[~is_capped], (steps["cost"] - costs_before)[~is_capped], rtol=0.05, atol=1e-3)


def test_a_second_path_is_another_trees_and_no_cheaper(steps):
    seconds = steps[steps["cheaper"] != _native.NO_ROW]
    firsts = steps[seconds["cheaper"]]
    assert len(seconds) > len(steps) / 5
    assert np.array_equal(firsts["row"], seconds["row"])
    assert (firsts["tree"] != seconds["tree"]).all()
    assert (firsts["cost"] <= seconds["cost"]).all()


def test_a_steps_cost_has_the_gradients_that_it_says(steps):
    some = steps[::200]
    outputs = np.hstack(outputs_for(some))

    def costs_at(outputs):
        return step_costs(some, outputs[:, :2], outputs[:, 2:])[0]

    slopes = [(costs_at(outputs + move) - costs_at(outputs - move)) / 2e-5 for move in 1e-5 * np.eye(8)]
    _, *gradients = step_costs(some, *outputs_for(some))
    assert np.allclose(np.hstack(gradients), np.transpose(slopes), rtol=1e-3, atol=1e-4)


def test_a_fit_wins_more_contests_than_plain_costs_and_so_does_the_shipped_model(seeded):
    random = np.random.default_rng(0)
    links, places = plain_costs(random)
    plain = replace(MODEL, links=links, places=places)
    contests = Contests.drawn(seeded, plain, random)
    assert share_lost(with_better_costs(plain, [contests], rate=0.02), contests) < share_lost(plain, contests) * 0.7
    assert share_lost(MODEL, contests) < share_lost(plain, contests)
