"""A tree's DBH from its height and crown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Metres
from ..cloud.arrays import Array

FEWEST_TREES = 5  # With fewer measured trees, the general model serves.

# Jucker et al. 2017, for all the world's forests: centimetres = 0.557 (height * crown diameter)^0.809, in metres.
# Their nine regional equations for conifers give a third more on average, for a tree of 20 m with a crown of 5 m.
_GENERAL_COEFFICIENTS = np.array([np.log(0.00557) + 0.056**2 / 2, 0.809, 0.809, np.log(1.33)])
# The general model's relative errors, as found on real trees. Most of that is shared by the trees of a stand.
_GENERAL_ERROR = 0.5
_GENERAL_CONIFER_ERROR = 0.3  # Conifers differ less from one another.

# A fit to few trees stays near this prior, but its intercept is free. Within a stand, and with the errors of a scanned
# crown, the crown's diameter says less than it does across the world.
_PRIOR_COEFFICIENTS = np.array([0, 0.8, 0.55, np.log(1.33)])
_PRIOR_DEVIATIONS = np.array([np.inf, 0.2, 0.2, 0.15])
_PRIOR_TREES = 3  # In a model's stated error, the usual scatter counts as so many trees.
_USUAL_SCATTER = 0.2  # The standard deviation of the logarithm of the DBH about a model.
_LEAST_HEIGHT = 2.0  # Metres.
_LEAST_CROWN = 0.5  # Metres across.
_FOLDS = 10
_FEWEST_PLOTS_AS_FOLDS = 3

# The correction for stems that don't show.
_SELECTION_CORRELATION = 0.25  # Between a stem's being thick for its tree, and its showing in a scan.
_MOST_SCATTER = 0.3  # More scatter is the measures' own noise.
_MOST_SHORTFALL = 2.5  # Standard deviations.
_RIDGE = 0.3  # It keeps the logistic regression finite where all stems show.


@dataclass(frozen=True)
class DbhModel:
    """A model in which the logarithm of the DBH is linear in those of the height and the crown's diameter.

    Conifers have a factor of their own. `conifers` is 1 for a conifer, 0 for a broadleaf, and NaN if that isn't known.
    """

    source: str  # "field sheet", "scan" or "general".
    coefficients: Array
    trees: int = 0  # How many it was fitted on.
    rmse: float = np.nan  # Metres, by cross-validation.
    bias: float = np.nan  # Metres, by cross-validation.
    relative_error: float = _GENERAL_ERROR  # About the RMSE over the quadratic mean of the estimates.
    conifer_share: float = (
        0  # Of the trees that it was fitted on. A tree of unknown leaf type is taken to be like them.
    )

    @classmethod
    def general(cls) -> DbhModel:
        return cls("general", _GENERAL_COEFFICIENTS)

    @classmethod
    def fitted(
        cls, source: str, heights: Metres, crowns: Metres, conifers: Array, dbh: Metres, errors: Metres, plots: Array
    ) -> DbhModel:
        """Fits a model and cross-validates it. `errors` are those of the measured `dbh`."""
        conifer_share = float(np.nanmean(conifers)) if np.isfinite(conifers).any() else 0.5
        terms = np.column_stack([_terms(heights, crowns), np.nan_to_num(conifers, nan=conifer_share)])
        folds = _folds(dbh, plots)
        estimates = np.zeros(len(dbh))
        for fold in np.unique(folds):
            is_training = folds != fold
            coefficients = _fit(terms[is_training], dbh[is_training], errors[is_training])
            estimates[~is_training] = np.exp(terms[~is_training] @ coefficients)
        rmse = _root_mean_square(estimates - dbh)
        squared_errors = len(dbh) * (rmse / _root_mean_square(estimates)) ** 2 + _PRIOR_TREES * _USUAL_SCATTER**2
        return cls(
            source=source,
            coefficients=_fit(terms, dbh, errors),
            trees=len(dbh),
            rmse=rmse,
            bias=float(np.mean(estimates - dbh)),
            relative_error=float(np.sqrt(squared_errors / (len(dbh) + _PRIOR_TREES))),
            conifer_share=conifer_share,
        )

    def __call__(self, heights: Metres, crowns: Metres, conifers: Array) -> Metres:
        terms = np.column_stack([_terms(heights, crowns), np.nan_to_num(conifers, nan=self.conifer_share)])
        return np.exp(terms @ self.coefficients)

    def relative_errors(self, conifers: Array) -> Array:
        """The standard error of each tree's estimate, over that estimate."""
        is_general_conifer = (conifers == 1) & (self.source == "general")
        return np.where(is_general_conifer, _GENERAL_CONIFER_ERROR, self.relative_error)


def _terms(heights: Metres, crowns: Metres) -> Array:
    """The design matrix: 1, and the logarithms of the height and of the crown's diameter."""
    sizes = np.maximum(np.column_stack([heights, crowns]), (_LEAST_HEIGHT, _LEAST_CROWN))
    return np.column_stack([np.ones(len(heights)), np.log(sizes)])


def _folds(dbh: Metres, plots: Array) -> Array:
    """Each tree's fold. With several plots, whole ones are left out in turn. Otherwise each fold has all sizes."""
    names, plot_numbers = np.unique(plots, return_inverse=True)
    if len(names) >= _FEWEST_PLOTS_AS_FOLDS:
        return plot_numbers % _FOLDS
    dbh_ranks = np.argsort(np.argsort(dbh, kind="stable"))
    return dbh_ranks % _FOLDS


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _fit(terms: Array, dbh: Metres, errors: Metres) -> Array:
    """The coefficients by reweighted least squares. The fit has to be robust, as some trees are two in one."""
    log_dbh = np.log(dbh)
    measure_weights = 1 / (1 + (errors / dbh / _USUAL_SCATTER) ** 2)
    weights = measure_weights
    scatter = _USUAL_SCATTER
    for _ in range(8):
        prior = np.diag((scatter / _PRIOR_DEVIATIONS) ** 2)
        weighted_terms = terms.T * weights
        normal_matrix = weighted_terms @ terms + prior
        coefficients = np.linalg.solve(normal_matrix, weighted_terms @ log_dbh + prior @ _PRIOR_COEFFICIENTS)
        residuals = log_dbh - terms @ coefficients
        scatter = np.sqrt((weights @ residuals**2 + 2 * _USUAL_SCATTER**2) / (measure_weights.sum() + 1))
        # These are the weights of a t distribution with 5 degrees of freedom.
        weights = measure_weights * 6 / (5 + (residuals / scatter) ** 2)
    # The model is scaled so that the sum of the diameters' squares is right, as basal area and volume go by those.
    estimates = np.exp(terms @ coefficients)
    coefficients[0] += np.log(measure_weights @ dbh**2 / (measure_weights @ estimates**2)) / 2
    return coefficients


def unseen_factors(heights: Metres, crowns: Metres, have_shown: Mask, scatter: float) -> Array:
    """For each tree, its likely DBH if its stem doesn't show, over what a model of the stems that do show says.

    Of two trees alike in height and crown, the thicker stem shows sooner. This is Heckman's selection model, with the
    correlation given: no scan has enough trees to estimate it.
    """
    from scipy.special import ndtri

    terms = _terms(heights, crowns)
    terms[:, 1:] -= terms[:, 1:].mean(axis=0)
    chances = np.clip(_chances_to_show(terms, have_shown), 0.02, 0.98)
    normal_density = np.exp(-(ndtri(chances) ** 2) / 2) / np.sqrt(2 * np.pi)
    # These are the inverse Mills ratios.
    excess_if_shown = normal_density / chances
    shortfall_if_hidden = normal_density / (1 - chances)
    # The model has taken in as much of the shown stems' excess as is linear in its terms.
    excess_in_model = terms @ np.linalg.lstsq(terms[have_shown], excess_if_shown[have_shown], rcond=None)[0]
    shortfall = np.clip(shortfall_if_hidden + excess_in_model, 0, _MOST_SHORTFALL)
    return np.exp(-_SELECTION_CORRELATION * min(scatter, _MOST_SCATTER) * shortfall)


def _chances_to_show(terms: Array, have_shown: Mask) -> Array:
    """The probability that each tree's stem shows, from a logistic regression by Newton's method."""
    from scipy.special import expit

    coefficients = np.zeros(3)
    for _ in range(12):
        chances = expit(terms @ coefficients)
        gradient = terms.T @ (have_shown - chances) - _RIDGE * coefficients
        curvature = terms.T * (chances * (1 - chances)) @ terms + _RIDGE * np.eye(3)
        coefficients += np.linalg.solve(curvature, gradient)
    return expit(terms @ coefficients)
