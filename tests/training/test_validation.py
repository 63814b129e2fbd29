"""The folds, and how far the held-out trees let a model move."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex.canopy.model import Model, shipped_model
from pdal_treex.canopy.network import Network
from pdal_treex.training.blending import blended
from pdal_treex.training.folds import folds_of
from pdal_treex.training.outcomes import Outcomes
from pdal_treex.training.plots import TrainingPlot
from pdal_treex.training.validation import Trials


def poles(count, random):
    """A plot of upright trees, each with a point of ground beside it."""
    xy = random.uniform(0, [60, 30], (count, 2))
    xyz = np.array([[x + (z == 0), y, z] for x, y in xy for z in range(5)])
    tree_ids = np.repeat(np.arange(1, count + 1), 5) * (xyz[:, 2] > 0)
    axes = [np.array([[x, y, 0, np.nan], [x, y, 4, np.nan]]) for x, y in xy]
    return TrainingPlot.of(xyz, xyz[:, 2], tree_ids, axes)


def trees_in(plots):
    return [place for plot in plots for place in plot.tree_places()[plot.ids_with_points()].tolist()]


@given(st.lists(st.integers(3, 30), min_size=1, max_size=6), st.integers(0, 2**32 - 1))
def test_every_tree_is_scored_once_by_a_pupil_that_saw_all_others(counts, seed):
    random = np.random.default_rng(seed)
    plots = [poles(count, random) for count in counts]
    folds = folds_of(plots)
    scored = [tree for fold in folds for tree in trees_in(fold.scored)]
    assert len(scored) == sum(counts)
    assert set(scored) == set(trees_in(plots))
    for fold in folds:
        assert set(trees_in(fold.learned)) == set(scored) - set(trees_in(fold.scored))
        for plot in fold.learned:
            assert plot.unlabelled[(plot.heights > 0) & (plot.tree_ids == 0)].all()


def test_whole_plots_are_held_out_unless_one_has_most_trees():
    random = np.random.default_rng(0)
    even = folds_of([poles(10, random) for _ in range(6)])
    assert [fold.plot_numbers for fold in even] == [[0, 1], [2, 3], [4, 5]]
    uneven = folds_of([poles(40, random), poles(9, random)])
    assert [fold.plot_numbers for fold in uneven] == [[0, 1]] * 3


def outcomes(found, iou):
    ones = np.ones(len(iou))
    return Outcomes(np.column_stack([ones, found * ones, 0 * ones, iou, iou, iou]))


def trials(half, full, plots=1):
    """All trees are found at first, with an IoU of 0.7. `half` and `full` are each tree's gain in that."""
    ious = {0: np.full(len(full), 0.7), 0.5: 0.7 + half, 1.0: 0.7 + full}
    plot_numbers = np.arange(len(full)) * plots // len(full)
    return Trials({share: outcomes(1, iou) for share, iou in ious.items()}, plot_numbers)


def test_the_error_of_a_mean_gain_is_the_textbook_one():
    gains = np.random.default_rng(0).normal(0.02, 0.1, 50)
    (_, gain, _), (f1_error, error, _) = trials(gains, gains).gains(1)
    assert (gain, f1_error) == pytest.approx((gains.mean(), 0))
    assert error == pytest.approx(gains.std(ddof=1) / 50**0.5)


def test_the_model_moves_as_far_as_the_gain_is_sure():
    steady = np.full(60, 0.08)
    erratic = np.tile([0.3, -0.7, 0.3, 0.3], 15)
    assert erratic.mean() > 0.04
    assert trials(steady / 2, steady, plots=6).supported_share() == 1
    assert trials(steady, -steady, plots=6).supported_share() == 0.5
    assert trials(-steady, -steady, plots=6).supported_share() == 0
    assert trials(erratic, erratic).supported_share() == 0


def test_one_plot_has_to_show_more_than_several():
    half, full = np.full(60, 0.06), np.full(60, 0.08)
    assert [trials(half, full, plots).supported_share() for plots in (1, 6)] == [0.5, 1]
    assert [trials(half / 3, full / 3, plots).supported_share() for plots in (1, 6)] == [0, 1]


def test_a_gain_in_one_plot_of_several_is_not_sure():
    gains = np.repeat([0.3, -0.02, -0.02], 40)
    assert trials(gains, gains, plots=3).supported_share() == 0
    shuffled = np.random.default_rng(0).permutation(gains)
    assert trials(shuffled, shuffled, plots=3).supported_share() > 0


def test_more_trees_found_do_not_excuse_worse_crowns():
    before = outcomes(np.arange(90) % 2, np.full(90, 0.7))
    after = outcomes(1, np.full(90, 0.65))
    assert Trials({0: before, 1.0: after}, np.zeros(90)).supported_share() == 0


def test_a_blend_lies_between_its_models_and_is_saved_as_it_is(tmp_path):
    start = shipped_model()
    pupils = [
        replace(start, score=Network.of(array * factor for array in start.score.arrays), margins=start.margins + factor)
        for factor in (1, 2)
    ]
    blend = blended(start, pupils, 0.5)
    assert blend.margins == pytest.approx(start.margins + 0.75)
    assert blend.score.weights[0] == pytest.approx(1.25 * start.score.weights[0], rel=1e-3, abs=1e-6)
    blend.save(tmp_path / "blend.npz")
    assert (Model.load(tmp_path / "blend.npz").score.weights[0] == blend.score.weights[0]).all()
