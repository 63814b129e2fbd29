"""One total per hectare from the scan's predictors: a ratio with one field plot, and a ridge regression with many.

The total is a free multiple of a leading predictor, plus small multiples of the others. How small is left to the plots:
fits with several strengths of shrinkage are averaged, each by its marginal likelihood. There is no intercept, so bare
ground gets 0, and a stand's figure is the mean of its parts'.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cloud.arrays import Array

STAND_SHARE = 0.3  # The share of a plot's error variance that it has in common with its neighbours.
_SLOPE_DEVIATIONS = np.array([0.03, 0.06, 0.12, 0.25, 0.5])  # The prior's, for predictors with a mean of 1.
_PRIOR_PLOTS = 4  # The usual scatter counts as so many plots.
_BARE_VARIANCE = 0.05  # A plot's variance grows with its leading predictor, from this share of the mean plot's.
_MOST_CORRECTION = 3.0  # The other predictors may change the ratio's value by this factor at most.


@dataclass(frozen=True)
class Regression:
    """Predictors come as a row for each area, with the leading one first."""

    means: Array  # Each predictor's mean over the field plots.
    scales: Array  # What each predictor is divided by.
    mean_total: float
    coefficients: Array  # These and the next two are in units of the mean total.
    coefficient_errors: Array  # A root of the coefficients' covariance matrix.
    scatter: float  # The standard deviation of the mean plot about the model.
    degrees: int  # The degrees of freedom of the scatter.

    @classmethod
    def fitted(
        cls, predictors: Array, totals: Array, clusters: Array, least_scales: Array, usual_scatter: float
    ) -> Regression:
        """`clusters` numbers the groups of neighbouring plots. The leading predictor must be over 0 on some plot."""
        means = predictors.mean(axis=0)
        scales = np.maximum(means, least_scales)
        mean_total = float(totals.mean())
        terms = _terms(predictors, means, scales)
        relative_totals = totals / (mean_total or 1)

        weighted = np.column_stack([terms, relative_totals]) / _deviations(terms)[:, None]
        independent = _decorrelated(weighted, clusters)
        degrees = len(totals) - 1 + _PRIOR_PLOTS
        coefficients, covariance, scatter = _averaged_ridge(independent[:, :-1], independent[:, -1], usual_scatter)
        # With residuals that sum to 0, the mean of the predictions is the generalised regression estimator.
        coefficients *= relative_totals.sum() / (_bounded(terms, coefficients).sum() or 1)
        return cls(means, scales, mean_total, coefficients, np.linalg.cholesky(covariance), scatter, degrees)

    def totals(self, predictors: Array) -> Array:
        return self.mean_total * _bounded(_terms(predictors, self.means, self.scales), self.coefficients)

    def model_errors(self, predictors: Array) -> Array:
        """For each area, a row of independent standard errors that come from the coefficients."""
        return self.mean_total * _terms(predictors, self.means, self.scales) @ self.coefficient_errors

    def plot_errors(self, predictors: Array) -> Array:
        """The standard deviation about the model of a field plot with these predictors."""
        return self.mean_total * self.scatter * _deviations(_terms(predictors, self.means, self.scales))


def _terms(predictors: Array, means: Array, scales: Array) -> Array:
    """The design matrix: the leading predictor, and how far each other one is from its usual proportion to that."""
    leading = predictors[:, :1] / means[0]
    return np.hstack([leading, (predictors[:, 1:] - leading * means[1:]) / scales[1:]])


def _deviations(terms: Array) -> Array:
    return np.sqrt(_BARE_VARIANCE + (1 - _BARE_VARIANCE) * terms[:, 0])


def _bounded(terms: Array, coefficients: Array) -> Array:
    """The linear predictions, kept near the ratio's. In a canopy unlike any plot's they could otherwise be negative."""
    by_ratio = terms[:, 0] * max(coefficients[0], 0)
    return np.clip(terms @ coefficients, by_ratio / _MOST_CORRECTION, by_ratio * _MOST_CORRECTION)


def _decorrelated(rows: Array, clusters: Array) -> Array:
    """Makes the rows' errors independent, as for a nested-error model (Battese et al. 1988)."""
    _, cluster_of_row, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    sums = np.zeros((len(sizes), rows.shape[1]))
    np.add.at(sums, cluster_of_row, rows)
    shares = 1 - np.sqrt((1 - STAND_SHARE) / (1 - STAND_SHARE + sizes * STAND_SHARE))
    return (rows - (sums * (shares / sizes)[:, None])[cluster_of_row]) / np.sqrt(1 - STAND_SHARE)


def _averaged_ridge(terms: Array, totals: Array, usual_scatter: float) -> tuple[Array, Array, float]:
    """Returns the posterior mean and covariance of the coefficients, and the scatter. The first isn't shrunk."""
    plot_count, term_count = terms.shape
    degrees = plot_count - 1 + _PRIOR_PLOTS
    penalties = (usual_scatter / _SLOPE_DEVIATIONS) ** 2
    is_shrunk = np.diag(np.arange(term_count) > 0)
    precisions = terms.T @ terms + penalties[:, None, None] * is_shrunk
    inverses = np.linalg.inv(precisions)
    moments = terms.T @ totals
    fits = inverses @ moments
    variances = (totals @ totals - fits @ moments + _PRIOR_PLOTS * usual_scatter**2) / degrees

    log_likelihoods = (term_count - 1) * np.log(penalties) - np.linalg.slogdet(precisions)[1]
    log_likelihoods = (log_likelihoods - degrees * np.log(variances)) / 2
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    weights /= weights.sum()

    coefficients = weights @ fits
    within_fits = np.tensordot(weights * variances, inverses, axes=1)
    between_fits = (fits - coefficients).T * weights @ (fits - coefficients)
    return coefficients, within_fits + between_fits, float(np.sqrt(weights @ variances))
