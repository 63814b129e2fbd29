"""The estimators against plain oracles, and their intervals against simulated forests."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pdal_treex.cloud.arrays import cells_with_keys, table_of
from pdal_treex.cloud.patch import Patch, ticks
from pdal_treex.inventory.canopy_cells import METRICS, canopy_cells
from pdal_treex.inventory.surfaces import surfaces_of
from pdal_treex.stand.calibration.clusters import clusters_of
from pdal_treex.stand.calibration.counts import CountRatios
from pdal_treex.stand.calibration.regression import STAND_SHARE, Regression
from pdal_treex.stand.figures import UNITS, mean_figures, quadratic_mean
from pdal_treex.stand.intervals import Estimate, mean_of
from pdal_treex.stand.weighted_trees import as_calibrated

seeds = st.integers(0, 9999)


def fitted(predictors, totals, clusters=None):
    clusters = np.arange(len(totals)) if clusters is None else clusters
    return Regression.fitted(predictors, totals, clusters, np.full(predictors.shape[1], 1e-4), usual_scatter=0.2)


def forest(random, count, cluster_size=1):
    """Predictors, totals and clusters. The second predictor matters, and the third doesn't."""
    predictors = random.lognormal(0, 0.3, (count, 1)) * random.lognormal(0, 0.2, (count, 3))
    clusters = np.arange(count) // cluster_size
    errors = STAND_SHARE**0.5 * random.normal(size=count)[clusters] + (1 - STAND_SHARE) ** 0.5 * random.normal(
        size=count
    )
    return predictors, predictors @ [20, 15, 0] + 7 * predictors[:, 0] ** 0.5 * errors, clusters


@given(seeds)
def test_the_canopys_cells_match_a_plain_loop(seed):
    random = np.random.default_rng(seed)
    xyz = random.uniform([-5, 1, 0], [4, 9, 30], (400, 3)).round(3)
    ids = random.integers(0, 3, len(xyz)).astype(np.uint32)
    patch = Patch(ticks(xyz), np.zeros(3), np.ones(3), None, 1)
    heights = xyz[:, 2].astype(np.float32)
    cells = canopy_cells(patch, heights, ids, surfaces_of(patch, heights, ids))
    canopy = np.where((ids != 0) & (heights > 2), heights, 0)
    checked = 0
    for cell, metrics in zip(cells_with_keys(cells["key"]), cells["metrics"], strict=True):
        returns = canopy[(xyz[:, :2] // 2 == cell).all(axis=1)]
        if len(returns):
            plain = {"cover": returns > 0, "height_2": returns**2, "layer_12": (returns > 12) & (returns <= 20)}
            for name, values in plain.items():
                assert metrics[METRICS.index(name)] == pytest.approx(values.mean(), rel=2e-3)
            checked += 1
    assert checked >= 20


def test_one_plot_gives_a_ratio():
    regression = fitted(np.array([[10.0, 3, 5]]), np.array([40.0]))
    assert regression.totals(np.array([[5.0, 9, 1], [0, 0, 0]])) == pytest.approx([20, 0])


@given(seeds, st.integers(2, 40))
def test_the_residuals_sum_to_zero_whatever_the_order_and_the_units(seed, count):
    predictors, totals, clusters = forest(np.random.default_rng(seed), count, cluster_size=3)
    predicted = fitted(predictors, totals, clusters).totals(predictors)
    assert predicted.sum() == pytest.approx(totals.sum())
    rescaled = predictors * [2, 30, 0.1]
    assert fitted(rescaled[::-1], 7 * totals[::-1], clusters[::-1]).totals(rescaled) == pytest.approx(7 * predicted)


def test_many_plots_beat_the_ratio():
    predictors, totals, _ = forest(np.random.default_rng(0), 400)
    true = predictors @ [20, 15, 0]
    by_ratio = predictors[:, 0] * totals.sum() / predictors[:, 0].sum()
    assert np.std(fitted(predictors, totals).totals(predictors) - true) < 0.3 * np.std(by_ratio - true)


@pytest.mark.parametrize(("count", "cluster_size"), [(4, 1), (12, 4), (40, 4)])
def test_the_intervals_hold_for_new_plots_and_for_the_mean(count, cluster_size):
    random = np.random.default_rng(count)
    for_plots = []
    for_mean = []
    for _ in range(200):
        regression = fitted(*forest(random, count, cluster_size))
        predictors, totals, _ = forest(random, 50)
        factor = stats.t.ppf(0.975, regression.degrees)
        errors = np.hypot(
            np.linalg.norm(regression.model_errors(predictors), axis=1), regression.plot_errors(predictors)
        )
        for_plots.append(abs(regression.totals(predictors) - totals) < factor * errors)
        mean_error = np.linalg.norm(regression.model_errors(predictors).mean(axis=0))
        for_mean.append(abs(np.mean(regression.totals(predictors) - predictors @ [20, 15, 0])) < factor * mean_error)
    assert 0.93 < np.mean(for_plots) < 0.995
    assert np.mean(for_mean) > 0.92


def test_near_plots_are_one_cluster_unless_each_scan_has_its_own_origin():
    assert clusters_of(np.array([900, 0, 60j, 950])).tolist() == [1, 0, 0, 1]
    assert clusters_of(np.array([0, 0.1, 60j])).tolist() == [0, 1, 2]


@given(seeds)
def test_the_mean_of_exact_plots_has_students_interval(seed):
    values = np.random.default_rng(seed).uniform(30, 50, 6)
    mean = mean_of([Estimate(value) for value in values], np.ones(6), are_sample=True)
    assert mean.interval == pytest.approx(stats.t.interval(0.95, 5, values.mean(), stats.sem(values)))


def test_shared_errors_dont_cancel_and_a_mean_with_gaps_is_empty():
    stands = [Estimate(10, "calibrated", 2, {"model": 1.5})] * 4
    assert mean_of(stands, np.ones(4), are_sample=False).standard_error == pytest.approx(np.hypot(1, 1.5))
    assert np.isnan(mean_of([*stands, Estimate()], np.ones(5), are_sample=False).value)


def plot_with(stems, basal_area, mean_height=20):
    values = {"stems": stems, "trees_seen": stems / 2, "basal_area": basal_area, "mean_height": mean_height}
    values["quadratic_mean_dbh"] = quadratic_mean(basal_area, stems)
    return {name: Estimate(values.get(name, 1), "measured") for name in UNITS}


def test_means_over_trees_are_ratios_of_totals():
    stand = mean_figures([plot_with(100, 30, 30), plot_with(1900, 10, 10)], np.ones(2), are_sample=True)
    assert stand["quadratic_mean_dbh"].value == pytest.approx(np.sqrt(4 / np.pi * 40 / 2000))
    assert stand["mean_height"].value == pytest.approx(11)


def test_three_field_plots_scale_the_counts_of_the_others():
    by_scan = [plot_with(400, 20), plot_with(600, 30), plot_with(800, 30)]
    by_crew = [plot_with(520, 21), plot_with(730, 34), plot_with(1000, 33)]
    assert CountRatios.of(by_crew[:2], by_scan[:2]).applied_to(by_scan[2]) == {}
    changed = CountRatios.of(by_crew, by_scan).applied_to(plot_with(1000, 10))
    assert [changed[name].value for name in ("stems", "basal_area", "stem_volume")] == pytest.approx([1250, 11, 1.1])
    assert changed["stems"].interval[0] < 1200


@given(seeds, st.floats(50, 3000), st.floats(1, 80))
def test_weighted_trees_give_any_totals(seed, stems, basal_area):
    dbh = np.random.default_rng(seed).uniform(0.07, 0.8, 30)
    weighted = as_calibrated(table_of(dbh_m=dbh), np.ones(30), dbh > 0.5, plot_with(stems, basal_area))
    assert weighted.per_hectare.sum() == pytest.approx(stems)
    assert weighted.per_hectare @ (np.pi / 4 * (weighted.dbh_factor * dbh) ** 2) == pytest.approx(basal_area)
    assert weighted.seen_per_hectare.sum() == pytest.approx(stems / 2)
