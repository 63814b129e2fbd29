"""Sums the growth of trees whose measures are unsure or missing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array

_FEWEST_FOR_A_SLOPE = 10  # With fewer measured trees, growth isn't taken to depend on size.
_LEAST_SPREAD = 0.3  # The least deviation of the trees' true growth, as a share of the usual growth.
_DEVIATION_PER_MAD = 1.4826  # A normal distribution's standard deviation over its median absolute deviation.


class Total(NamedTuple):
    """A sum over trees."""

    value: float
    error: float  # The standard error.
    measured: int  # How many of the trees have a measure.


def robust_deviation(values: Array) -> float:
    """The standard deviation, from the median absolute deviation."""
    return float(_DEVIATION_PER_MAD * np.median(abs(values - np.median(values))))


def summed_growth(growth: Metres, errors: Metres, sizes: Metres, factors: Array) -> Total:
    """The sum of each growth times its factor, by empirical Bayes.

    A growth is drawn towards that of the trees of its size as far as its error calls for, and a missing one wholly.
    Otherwise one poor measure of a thick stem can outweigh a small plot.
    """
    is_measured = np.isfinite(growth)
    if not is_measured.any():
        return Total(value=0, error=0, measured=0)
    sizes = np.nan_to_num(sizes, nan=float(sizes[is_measured].mean()))
    factors = np.nan_to_num(factors, nan=float(factors[is_measured].mean()))
    error_variances = np.where(is_measured, errors**2, np.inf)
    true_variance = _variance_between_trees(growth[is_measured], error_variances[is_measured])
    growth = np.nan_to_num(growth)

    # The trend of growth with size, by weighted least squares.
    term_count = 2 if is_measured.sum() >= _FEWEST_FOR_A_SLOPE else 1
    terms = np.vander(sizes - sizes[is_measured].mean(), term_count)
    weights = 1 / (true_variance + error_variances)
    covariance = np.linalg.pinv(terms.T @ (terms * weights[:, None]))
    trend = terms @ covariance @ terms.T.dot(weights * growth)

    reliability = true_variance / (true_variance + error_variances)
    estimates = trend + reliability * (growth - trend)
    # The sum is unsure by what each tree's measure leaves open, and by the error of the trend that fills that in.
    variance_of_trees = factors**2 @ (true_variance * (1 - reliability))
    weight_of_terms = (factors * (1 - reliability)) @ terms
    variance = variance_of_trees + weight_of_terms @ covariance @ weight_of_terms
    return Total(value=float(factors @ estimates), error=float(variance**0.5), measured=int(is_measured.sum()))


def _variance_between_trees(growth: Metres, error_variances: Array) -> float:
    """The variance of the trees' true growth: what is left of that of the measures without their errors."""
    usual_growth = np.median(growth)
    unexplained = float(robust_deviation(growth) ** 2 - np.median(error_variances))
    least = float((_LEAST_SPREAD * usual_growth) ** 2)
    return max(unexplained, least, 1e-6)
