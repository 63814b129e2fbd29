"""A stand's height-diameter curve: a tree's height from its DBH."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT

# The height above breast height is a power of DBH / (DBH + _BEND). With a power of 2, that is Näslund's curve.
_BEND = 0.15  # Metres of DBH, round which the curve begins to level off.
_MIDDLE_DBH = 0.25  # Metres. The first coefficient is the logarithm of the curve's height at this DBH.
_LEAST_DBH = 0.01  # Metres.
_LEAST_RISE = 0.5  # Metres above breast height. A lower tree says nothing of the curve.

# The prior spans the world's forests: at 25 cm, most have trees of 10 to 30 m.
_PRIOR_COEFFICIENTS = np.array([np.log(16.5), 1.6])
_PRIOR_DEVIATIONS = np.array([0.3, 0.5])
_USUAL_SCATTER = 0.18  # The standard deviation of the logarithm of the height about a stand's curve.
_PRIOR_TREES = 4  # The usual scatter counts as so many trees.
_TAIL_DEGREES = 5  # Residuals follow a t distribution with so many degrees of freedom, as some pairs are wrong.
_ROUNDS = 8


@dataclass(frozen=True)
class HeightCurve:
    """Call it with DBHs in metres, for the mean heights of such trees."""

    coefficients: Array
    covariance: Array  # Of the coefficients.
    scatter: float  # The relative error of one tree's height, if the curve itself were exact.
    trees: int  # How many it was fitted on.

    @classmethod
    def fitted(cls, dbh: Metres, heights: Metres) -> HeightCurve:
        """Fits a curve to the pairs that have both values. With few pairs or none, it stays near a general curve."""
        is_usable = (dbh > 0) & (heights > BREAST_HEIGHT + _LEAST_RISE)
        terms = _terms(dbh[is_usable])
        rises = heights[is_usable] - BREAST_HEIGHT
        prior_precision = np.diag(_PRIOR_DEVIATIONS**-2.0)
        weights = np.ones(len(rises))
        scatter = _USUAL_SCATTER
        for _ in range(_ROUNDS):
            weighted_terms = terms.T * weights / scatter**2
            covariance = np.linalg.inv(weighted_terms @ terms + prior_precision)
            coefficients = covariance @ (weighted_terms @ np.log(rises) + prior_precision @ _PRIOR_COEFFICIENTS)
            residuals = np.log(rises) - terms @ coefficients
            degrees = max(len(rises) - len(coefficients), 0) + _PRIOR_TREES
            scatter = float(np.sqrt((residuals @ residuals + _PRIOR_TREES * _USUAL_SCATTER**2) / degrees))
            weights = (_TAIL_DEGREES + 1) / (_TAIL_DEGREES + (residuals / scatter) ** 2)
        # A fit to logarithms gives too low a mean. It is scaled so that the heights' sum is right.
        if len(rises):
            shortfall = np.log(rises.sum() / np.exp(terms @ coefficients).sum())
            coefficients[0] += shortfall * len(rises) / (len(rises) + _PRIOR_TREES)
        return cls(coefficients, covariance, scatter, trees=len(rises))

    def __call__(self, dbh: Metres) -> Metres:
        return BREAST_HEIGHT + np.exp(_terms(dbh) @ self.coefficients)

    def relative_errors(self, dbh: Metres) -> Array:
        """The standard error of each tree's height over that height: its scatter and the curve's own error."""
        terms = _terms(dbh)
        return np.sqrt(self.scatter**2 + (terms @ self.covariance * terms).sum(axis=1))

    def shared_error(self, dbh: Metres, values: Array) -> float:
        """The standard error that the curve gives to the sum of `values`, if each is in proportion to its height."""
        gradient = np.nan_to_num(values) @ np.nan_to_num(_terms(dbh))
        return float(np.sqrt(gradient @ self.covariance @ gradient))


def _terms(dbh: Metres) -> Array:
    """The design matrix."""
    dbh = np.maximum(dbh, _LEAST_DBH)
    shape = np.log(dbh / (dbh + _BEND)) - np.log(_MIDDLE_DBH / (_MIDDLE_DBH + _BEND))
    return np.column_stack([np.ones(len(dbh)), shape])
