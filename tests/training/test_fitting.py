"""The losses against finite differences, and the examples against the shipped model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex.canopy.model import shipped_model
from pdal_treex.cloud.patch import TICKS
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand
from pdal_treex.training import votes
from pdal_treex.training.candidates import LabelledCandidates, TracedPlot
from pdal_treex.training.fitting import Examples, fit, logistic_loss, untrained
from pdal_treex.training.generated import plots_of
from pdal_treex.training.labelled import labelled_plot
from pdal_treex.training.plots import TrainingPlot
from pdal_treex.training.variants import Variant


@pytest.fixture(scope="module")
def plot():
    stand = make_stand(20_002, ["spruce"], size=18, cover=1.0, layered=False)
    forest = scan(stand, Scanner("drone", 1, 300, 0.02, 1))
    return TrainingPlot.of(forest.xyz, forest.heights, forest.tree_ids, stand.axes)


@pytest.mark.parametrize(("loss", "outputs", "targets"), [(votes.loss, votes.OUTPUTS, 6), (logistic_loss, 2, 2)])
@given(st.integers(0, 2**32 - 1))
def test_a_loss_has_the_gradient_that_it_says(loss, outputs, targets, seed):
    random = np.random.default_rng(seed)
    at, wanted = random.normal(size=(8, outputs)), random.random((8, targets))
    slopes = [(loss(at + step, wanted)[0] - loss(at - step, wanted)[0]) / 2e-6 for step in 1e-6 * np.eye(outputs)]
    assert loss(at, wanted)[1] == pytest.approx(np.transpose(slopes), abs=1e-4)


def test_a_fitted_network_reads_rows_as_they_are():
    rows = np.random.default_rng(0).normal([50, -3], [10, 0.5], (20_000, 2)).astype(np.float32)
    inside = np.hypot((rows[:, :1] - 50) / 10, (rows[:, 1:] + 3) / 0.5) < 1.2
    batches = Examples(rows, inside.astype(np.float32)).batches(200)
    network = fit(untrained(batches, (16, 1)), batches, logistic_loss, 600, 0.03)
    assert ((network(rows, 1) > 0) == inside).mean() > 0.95


def test_the_shipped_model_fits_the_examples_that_the_code_makes_today(plot):
    model, random = shipped_model(), np.random.default_rng(0)
    rows, targets = votes.batches(votes.examples(plot, 2000, random), 2000)(random)
    outputs = model.votes(rows, 1)
    assert votes.loss(outputs, targets)[0].mean() < votes.loss(outputs[::-1], targets)[0].mean() - 4
    cases = [LabelledCandidates.of(TracedPlot.of(one), model.votes) for one in (plot, *plots_of(20_003))]
    for network, (rows, targets) in (
        (model.score, Examples.joined(case.score_examples() for case in cases)),
        (model.selection, Examples.joined(case.selection_examples(model, False, random) for case in cases)),
    ):
        assert np.corrcoef(np.tanh(network(rows, 1)[:, 0] / 2), targets[:, 0])[0, 1] > 0.8


def test_nothing_is_learned_from_what_is_unlabelled(plot):
    west = plot.points[:, 0] < np.median(plot.points[:, 0])
    partly, random = plot.with_unlabelled(west), np.random.default_rng(0)
    no_trees = [votes.examples(version, 9000, random).targets[:, 3].mean() for version in (plot, partly)]
    assert no_trees[1] < no_trees[0] + 0.1
    case = LabelledCandidates.of(TracedPlot(partly, []), shipped_model().votes)
    beyond = case.records["anchor"][:, 0] - plot.points[west, 0].max()
    assert np.isnan(case.targets[beyond < -20_000, 0]).all()
    assert np.isfinite(case.targets[beyond > 20_000, 0]).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_variants_axes_still_run_through_its_trees(plot, seed):
    def off_the_axes(plot):
        rows = np.flatnonzero(plot.tree_ids)
        axes, _ = plot.axes_at(plot.tree_ids[rows], plot.points[rows, 2] / TICKS)
        return np.median(abs(plot.places[rows] - axes))

    variant = Variant.of(plot, np.random.default_rng(seed)).plot
    growth = variant.axes[0][0, 3] / plot.axes[0][0, 3]
    assert off_the_axes(variant) == pytest.approx(growth * off_the_axes(plot), rel=0.1)


def test_labels_alone_give_the_clear_stems_and_leave_the_faint_ones_unknown(plot):
    labelled, ids = labelled_plot(plot.patch(), plot.heights, plot.tree_ids), np.unique(plot.tree_ids)
    found, true = (set(TracedPlot.of(version).trees_of_traces()[0]) - {0} for version in (labelled, plot))
    found, unknown = set(ids[list(found)]), set(ids[1:][[np.isnan(axis[0, 3]) for axis in labelled.axes]])
    assert not labelled.unlabelled.any()
    assert len(found & true) >= 0.85 * len(found) > 4
    assert len(true - found - unknown) <= 1


@pytest.mark.parametrize("fully_labelled", [False, True])
def test_a_tree_without_an_id_is_unlabelled_down_to_its_foot(fully_labelled, plot):
    left_out = plot.tree_ids == np.bincount(plot.tree_ids[plot.tree_ids != 0]).argmax()
    labelled = labelled_plot(plot.patch(), plot.heights, plot.tree_ids * ~left_out, None, fully_labelled)
    assert len(labelled.axes) == len(np.unique(plot.tree_ids)) - 2
    unlabelled = np.count_nonzero(labelled.unlabelled & (labelled.heights > 0.5))
    assert unlabelled == pytest.approx(0 if fully_labelled else (left_out & (plot.heights > 0.5)).sum(), rel=0.05)
