"""A tree's DBH from its height and crown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Metres
from ..cloud.arrays import Array

FEWEST_TREES = 5
# Jucker et al. 2017, for all the world's forests: centimetres = 0.557 (height * crown diameter)^0.809, in metres.
_GENERAL = np.array([np.log(0.00557) + 0.056**2 / 2, 0.809, 0.809])
_SPREADS, _USUAL_SCATTER = np.array([np.inf, 0.2, 0.15]), 0.2  # A fit to few trees stays so near its powers.
_MOST_SCATTER, _MOST_EXCESS = 0.3, 2.5  # More scatter is the measures' own noise.
_SHOWING = 0.25  # The correlation between a stem's being thick for its tree, and its showing in a scan.
_FOLDS, _LEAST_SIZES = 10, (2.0, 0.5)  # The second is metres of height and of crown.


@dataclass(frozen=True)
class DbhModel:
    """The logarithm of the DBH is linear in those of the height and the crown's diameter."""

    source: str  # "field sheet", "scan" or "general".
    coefficients: Array
    trees: int = 0
    rmse: float = np.nan  # Metres, by cross-validation, as is the next.
    bias: float = np.nan
    relative_error: float = np.nan

    @classmethod
    def general(cls) -> DbhModel:
        return cls("general", _GENERAL)

    @classmethod
    def fitted(
        cls, source: str, heights: Metres, crowns: Metres, dbh: Metres, errors: Metres, plots: Array
    ) -> DbhModel:
        """`errors` are those of the measures. With several `plots`, whole ones are left out in turn to check it."""
        terms, groups = _terms(heights, crowns), np.unique(plots, return_inverse=True)[1]
        folds = (groups if groups.max() >= 2 else np.argsort(np.argsort(dbh, kind="stable"))) % _FOLDS
        guesses = np.zeros(len(dbh))
        for fold in np.unique(folds):
            others = folds != fold
            guesses[~others] = np.exp(terms[~others] @ _fit(terms[others], dbh[others], errors[others]))
        rmse, size = (float(np.sqrt(np.mean(own**2))) for own in (guesses - dbh, guesses))
        return cls(source, _fit(terms, dbh, errors), len(dbh), rmse, float(np.mean(guesses - dbh)), rmse / size)

    def __call__(self, heights: Metres, crowns: Metres) -> Metres:
        return np.exp(_terms(heights, crowns) @ self.coefficients)


def _terms(heights: Metres, crowns: Metres) -> Array:
    return np.column_stack(
        [np.ones(len(heights)), np.log(np.maximum(np.column_stack([heights, crowns]), _LEAST_SIZES))]
    )


def _fit(terms: Array, dbh: Metres, errors: Metres) -> Array:
    """Robust, as some trees are two in one. Then scaled so that the diameters' sum is right."""
    logs, scatter = np.log(dbh), _USUAL_SCATTER
    weights = trust = 1 / (1 + (errors / dbh / _USUAL_SCATTER) ** 2)
    for _ in range(8):
        prior, weighted = np.diag((scatter / _SPREADS) ** 2), terms.T * weights
        coefficients = np.linalg.solve(weighted @ terms + prior, weighted @ logs + prior @ _GENERAL)
        misses = logs - terms @ coefficients
        scatter = np.sqrt((weights @ misses**2 + 2 * _USUAL_SCATTER**2) / (trust.sum() + 1))
        weights = trust * 6 / (5 + (misses / scatter) ** 2)
    coefficients[0] += np.log(trust @ dbh / (trust @ np.exp(terms @ coefficients)))
    return coefficients


def unseen_factors(heights: Metres, crowns: Metres, have_shown: Mask, scatter: float) -> Array:
    """For each tree: its likely DBH if its stem doesn't show, over what a model of those that do show says.

    Of two trees alike in height and crown, the thicker stem shows sooner. This is Heckman's selection model, with the
    correlation given: no scan has enough trees to estimate it.
    """
    from scipy.special import expit, ndtri

    terms = _terms(heights, crowns)
    terms[:, 1:] -= terms[:, 1:].mean(axis=0)
    coefficients = np.zeros(3)
    for _ in range(12):
        chances = expit(terms @ coefficients)
        curvature = terms.T * (chances * (1 - chances)) @ terms + 0.3 * np.eye(3)
        coefficients += np.linalg.solve(curvature, terms.T @ (have_shown - chances) - 0.3 * coefficients)
    chances = np.clip(expit(terms @ coefficients), 0.02, 0.98)
    density = np.exp(-(ndtri(chances) ** 2) / 2) / np.sqrt(2 * np.pi)
    # The model has taken in as much of the shown stems' excess as is linear in its terms.
    excess = terms @ np.linalg.lstsq(terms[have_shown], (density / chances)[have_shown], rcond=None)[0]
    return np.exp(-_SHOWING * min(scatter, _MOST_SCATTER) * np.clip(density / (1 - chances) + excess, 0, _MOST_EXCESS))
