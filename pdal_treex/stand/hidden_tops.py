"""The heights of trees whose tops one tripod doesn't see.

Such a scan gives each tree a height that is right or too low. So the true height-diameter curve runs near the upper
edge of the pairs, as a stochastic frontier does: the logarithm of a seen height is the curve's, plus a normal scatter,
less a shortfall that is exponential. The stand's mean shortfall shows in how far the pairs trail downwards.
"""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Mask, Metres
from ..cloud.arrays import Array
from ..inventory.tops import top_doubts
from .height_curve import HeightCurve

# A thin stem doesn't show from where it was seen, so neighbours share their doubts about their tops. Among trees that
# were seen from all round, a doubt counts for little.
_NEIGHBOURS = 8
_OWN_WEIGHT = 0.5
_LEAST_DOUBT = 0.03  # With less, the top counts as seen.

# The unknowns are tried on grids, and weighted by prior and likelihood.
_SHORTFALLS = np.geomspace(0.04, 1.6, 9)  # The mean shortfall of a tree whose doubt is 1.
_USUAL_SHORTFALL = 0.35
_SHORTFALL_SPREAD = 0.8  # The standard deviation of its logarithm between stands.
_SCATTERS = np.geomspace(0.05, 0.35, 7)
_USUAL_SCATTER = 0.13
_SCATTER_SPREAD = 0.4
_RISES = np.linspace(-0.1, 0.5, 25)  # The logarithm of the true curve over that of the seen heights.
_ODD_SHARE = 0.05  # Of the pairs. Such a tree has a neighbour's crown, or another's DBH.
_ODD_SCATTER = 0.45
_MOST_PAIRS = 500  # More take time, and say more than the model's form can bear.
_PAIRS_WORTH = 60  # The likelihood counts as that of so many pairs at most, for the same reason.


def doubts_of(xy: Metres, top_qualities: Array) -> Array:
    """How likely each tree's top is to be hidden, from 0 to 1, by its own quality and its neighbours'."""
    doubts = top_doubts(top_qualities)
    if not doubts.any():
        return doubts
    from scipy.spatial import KDTree

    _, neighbours = KDTree(xy).query(xy, range(1, min(_NEIGHBOURS + 1, len(xy)) + 1))
    one_sided_shares = (doubts[neighbours] > 0).mean(axis=1)
    doubts = one_sided_shares * (_OWN_WEIGHT * doubts + (1 - _OWN_WEIGHT) * doubts[neighbours].mean(axis=1))
    return np.where(doubts < _LEAST_DOUBT, 0, doubts)


def shortfalls_of(dbh: Metres, heights: Metres, doubts: Array) -> tuple[Array, Array]:
    """Returns the logarithm of each tree's true height over its seen one, and the standard error of that.

    `dbh` is NaN for the trees that say nothing of the curve. Those get the mean shortfall for their doubt.
    """
    is_doubted = doubts > 0
    means = np.zeros(len(doubts))
    if not is_doubted.any():
        return means, means
    residuals = np.log(heights / HeightCurve.fitted(dbh, heights)(dbh))
    is_pair = np.isfinite(residuals)
    weights, scatters, rises = _posterior(residuals[is_pair], doubts[is_pair])

    squares = np.zeros(len(doubts))
    for weight, shortfall, scatter, rise in zip(weights, _SHORTFALLS, scatters, rises, strict=True):
        mean, variance = _given_residuals(residuals[is_doubted] - rise, shortfall * doubts[is_doubted], scatter)
        means[is_doubted] += weight * mean
        squares[is_doubted] += weight * (variance + mean**2)
    return means, np.sqrt(np.maximum(squares - means**2, 0))


def _posterior(residuals: Array, doubts: Array) -> tuple[Array, Array, Array]:
    """Returns the probability of each of the _SHORTFALLS, and the mean scatter and rise that go with it."""
    from scipy.special import softmax

    step = len(residuals) // _MOST_PAIRS + 1
    sample = np.lexsort((doubts, residuals))[step // 2 :: step]
    shortfalls, scatters, rises = np.meshgrid(_SHORTFALLS, _SCATTERS, _RISES, indexing="ij", sparse=True)
    densities = _densities(
        residuals[sample] - rises[..., None],
        mean_shortfalls=shortfalls[..., None] * np.maximum(doubts[sample], 1e-3),
        scatter=scatters[..., None],
    )
    log_odds = np.log(densities).sum(axis=-1) * _PAIRS_WORTH / max(len(sample), _PAIRS_WORTH)
    log_odds -= (np.log(shortfalls / _USUAL_SHORTFALL) / _SHORTFALL_SPREAD) ** 2 / 2
    log_odds -= (np.log(scatters / _USUAL_SCATTER) / _SCATTER_SPREAD) ** 2 / 2
    given_shortfall = softmax(log_odds, axis=(1, 2))
    return (
        softmax(log_odds).sum(axis=(1, 2)),
        (given_shortfall * scatters).sum(axis=(1, 2)),
        (given_shortfall * rises).sum(axis=(1, 2)),
    )


def _densities(residuals: Array, mean_shortfalls: Array, scatter: Array) -> Array:
    """The probability density of each residual about the true curve."""
    from scipy.special import log_ndtr

    ratios = scatter / mean_shortfalls
    usual = np.exp(residuals / mean_shortfalls + ratios**2 / 2 + log_ndtr(-residuals / scatter - ratios))
    odd = np.exp(-((residuals / _ODD_SCATTER) ** 2) / 2) / (_ODD_SCATTER * np.sqrt(2 * np.pi))
    return (1 - _ODD_SHARE) * usual / mean_shortfalls + _ODD_SHARE * odd


def _given_residuals(residuals: Array, mean_shortfalls: Array, scatter: float) -> tuple[Array, Array]:
    """Returns the mean and the variance of each tree's shortfall, which is a normal distribution cut off at 0."""
    from scipy.special import erfcx

    cuts = residuals / scatter + scatter / mean_shortfalls
    hazards = np.sqrt(2 / np.pi) / erfcx(cuts / np.sqrt(2))
    means = scatter * (hazards - cuts)
    variances = scatter**2 * np.maximum(1 - hazards * (hazards - cuts), 0)
    is_known: Mask = np.isfinite(residuals)
    return np.where(is_known, means, mean_shortfalls), np.where(is_known, variances, mean_shortfalls**2)
