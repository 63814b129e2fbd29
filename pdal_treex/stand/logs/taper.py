"""The taper model for a stem that is known only by its DBH, its height and its volume.

A stem starts from a usual shape, which gives its diameters as shares of the DBH. Above breast height the shares are
raised to the power at which the stem holds its volume. So whatever gave the volume, such as the form factor of the
stand's measured stems or a user's equation, gives the taper too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Metres
from ...cloud.arrays import Array
from ...inventory.volumes import cylinders

# Laasasenaho (1982, Commun. Inst. For. Fenn. 108) gives the diameter, over that at a fifth of the height, as a
# polynomial in the share of the height that is left. These are his powers, and his coefficients for Scots pine.
_POWERS = np.array([1, 2, 3, 5, 8, 13, 21, 34])
_COEFFICIENTS = np.array([2.1288, -0.63157, -1.6082, 2.4886, -2.4147, 2.3619, -1.7539, 1.0817])
_SHARES_LEFT = np.linspace(0, 1, 401)
_USUAL_SHAPE = _SHARES_LEFT[:, None] ** _POWERS @ _COEFFICIENTS  # Looking it up is faster than the polynomial.

_MOST_THINNING = 4.0  # Beyond this power, a stem would be a spike on a thick butt.
_TINY_SHARE = 1e-9  # Stands in for 0, which has no logarithm.
_SLICE_MIDDLES = (np.arange(50)[:, None] + 0.5) / 50  # A stem's volume is summed over 50 slices of its height.
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Taper:
    """The modelled shapes of stems. Each array has an entry for each stem."""

    dbh: Metres
    heights: Metres
    broken: Mask
    breast_height: float
    thinning: Array  # The power. 1 keeps the usual shape, more thins the upper stem, and 0 makes it a cylinder.

    @classmethod
    def holding(cls, volumes: Array, dbh: Metres, heights: Metres, broken: Mask, breast_height: float) -> Taper:
        """Shapes stems that hold these volumes, or less where even a cylinder can't hold them."""
        form_factors = volumes / cylinders(dbh, heights)
        shares = _usual_shares(_SLICE_MIDDLES * heights, heights, broken, breast_height)
        upper_logarithms = np.log(np.minimum(shares, 1))
        thinning = np.ones(len(dbh))
        areas = shares**2
        for _ in range(_NEWTON_STEPS):
            excess = np.log(areas.mean(axis=0) / form_factors)
            gradient = 2 * (areas * upper_logarithms).sum(axis=0) / areas.sum(axis=0)
            thinning = np.clip(thinning - excess / gradient, 0, _MOST_THINNING)
            areas = _thinned(shares, thinning) ** 2
        # If the thinnest shape still holds too much, the whole stem has to shrink.
        shrinking = np.sqrt(np.minimum(form_factors / areas.mean(axis=0), 1))
        return cls(dbh * shrinking, heights, broken, breast_height, thinning)

    def diameters_at(self, levels: Metres) -> Metres:
        """The diameters at these heights, with a row for each height and a column for each stem."""
        shares = _usual_shares(levels[:, None], self.heights, self.broken, self.breast_height)
        return self.dbh * _thinned(shares, self.thinning)


def _usual_shares(levels: Metres, heights: Metres, broken: Mask, breast_height: float) -> Array:
    """The diameters as shares of the DBH. A broken stem loses an equal share in each metre, and ends bluntly."""
    left = np.maximum(1 - levels / heights, _TINY_SHARE)
    left_at_dbh = np.maximum(1 - breast_height / heights, 0.5)  # A stem this short has its DBH halfway up.
    if_whole = np.interp(left, _SHARES_LEFT, _USUAL_SHAPE) / np.interp(left_at_dbh, _SHARES_LEFT, _USUAL_SHAPE)
    if_broken = np.exp(np.minimum(left - left_at_dbh, 0))
    return np.where(broken, if_broken, if_whole)


def _thinned(shares: Array, thinning: Array) -> Array:
    return np.where(shares < 1, shares**thinning, shares)
