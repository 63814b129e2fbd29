"""The models of a tree's DBH and of its height."""

import numpy as np
import pytest

from pdal_treex.stand.allometry import DbhModel
from pdal_treex.stand.height_curve import HeightCurve


def mixed_stand(count, seed=0):
    """Returns heights, crowns, conifers and DBHs. The conifers are half as thick again."""
    random = np.random.default_rng(seed)
    heights = random.uniform(10, 30, count)
    crowns = heights / 5 * np.exp(random.normal(0, 0.2, count))
    conifers = random.integers(0, 2, count).astype(float)
    dbh = 0.01 * heights**0.9 * crowns**0.4 * 1.5**conifers * np.exp(random.normal(0, 0.25, count))
    return heights, crowns, conifers, dbh


def test_a_fitted_model_has_the_right_basal_area_for_each_leaf_type():
    heights, crowns, conifers, dbh = mixed_stand(4000)
    model = DbhModel.fitted("field sheet", heights, crowns, conifers, dbh, *np.zeros((2, 4000)))
    estimates = model(heights, crowns, conifers)
    assert estimates @ estimates == pytest.approx(dbh @ dbh)
    for is_of_type in (conifers == 0, conifers == 1):
        assert (estimates[is_of_type] ** 2).sum() == pytest.approx((dbh[is_of_type] ** 2).sum(), rel=0.03)


def test_a_tree_of_unknown_leaf_type_is_taken_to_be_like_the_measured_ones():
    heights, crowns, _, dbh = mixed_stand(30)
    model = DbhModel.fitted("field sheet", heights, crowns, np.ones(30), dbh, *np.zeros((2, 30)))
    assert model(heights, crowns, np.full(30, np.nan)) == pytest.approx(model(heights, crowns, np.ones(30)))


def test_the_general_model_knows_conifers_and_states_its_errors():
    conifers = np.array([np.nan, 0, 1])
    model = DbhModel.general()
    assert model(np.full(3, 20), np.full(3, 5), conifers) == pytest.approx([0.231, 0.231, 0.308], abs=0.001)
    assert model.relative_errors(conifers).tolist() == [0.5, 0.5, 0.3]


@pytest.mark.parametrize("pairs", [0, 1, 3, 10, 100])
def test_a_height_curves_errors_hold_from_no_pairs_up(pairs):
    random = np.random.default_rng(pairs)
    are_held = []
    for _ in range(100):
        dbh = random.uniform(0.1, 0.6, pairs + 20)
        curve_heights = 1.3 + random.uniform(18, 45) * np.exp(-random.uniform(0.08, 0.16) / dbh)  # Michailoff's curve.
        heights = curve_heights * np.exp(random.normal(0, 0.15, len(dbh)))
        curve = HeightCurve.fitted(dbh[:pairs], heights[:pairs])
        errors = np.log(heights / curve(dbh)) / curve.relative_errors(dbh)
        are_held += list(abs(errors[pairs:]) < 1.96)
    assert 0.9 < np.mean(are_held) < 0.995


def test_a_height_curve_ignores_pairs_that_lack_a_value():
    curve = HeightCurve.fitted(np.array([0.3, np.nan, 0.2, 0]), np.array([25, 20, np.nan, 5]))
    assert curve.trees == 1
    assert curve(np.array([0.3, np.nan])) == pytest.approx([24, np.nan], abs=1.5, nan_ok=True)
