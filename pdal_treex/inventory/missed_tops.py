"""By how much a sparser scan would miss the treetops that a denser one shows."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Metres, Places
from ..cloud.arrays import Array
from .matching.lists import as_columns

_REACH = 2.5  # Metres round a top within which points count.
_COUNTED_SHARE = 0.5  # Points count down to this share of the tree's height.
_ABOVE_THE_TOP = 0.05  # Metres. Higher points are a neighbour's.
_LAYERS = 64
_LAYER_LIMITS = np.linspace(0, 1, _LAYERS + 1) ** 2  # As shares of the counted depth. The upper layers matter most.


class TopLayers:
    """Counts of a scan's points in layers under each treetop, gathered part by part."""

    def __init__(self, places: Places, levels: Metres, heights: Metres) -> None:
        """The tops are at these places and Z `levels`, on trees of these heights."""
        from scipy.spatial import KDTree

        self._index = KDTree(as_columns(places))
        self._levels = levels
        self._depths = _COUNTED_SHARE * heights
        self._counts = np.zeros((len(places), _LAYERS), np.int32)

    def add(self, xyz: Metres) -> None:
        """Counts each point for the nearest top."""
        xyz = xyz[xyz[:, 2] > (self._levels - self._depths).min()]
        distances, trees = self._index.query(xyz[:, :2], distance_upper_bound=_REACH)
        is_near = distances < _REACH
        trees = trees[is_near]
        depths = self._levels[trees] - xyz[is_near, 2]
        counts = (depths > -_ABOVE_THE_TOP) & (depths < self._depths[trees])
        layers = np.digitize(depths / self._depths[trees], _LAYER_LIMITS[1:-1])
        np.add.at(self._counts, (trees[counts], layers[counts]), 1)

    @property
    def totals(self) -> Array:
        return self._counts.sum(axis=1)

    def shortfalls(self, drawn: Array) -> tuple[Metres, Metres]:
        """How far each top would sink if only `drawn` of its points were kept at random: the mean and the deviation.

        The highest of them lies under a level if all are drawn from the points below it, which is hypergeometric.
        """
        from scipy.special import gammaln

        totals = np.maximum(self.totals, 1)[:, None]
        drawn = np.clip(drawn[:, None], 1, totals)
        below = totals - np.maximum(self._counts.cumsum(axis=1), 1)
        left_over = np.maximum(below - drawn, 0)
        log_chances = gammaln(below + 1) - gammaln(left_over + 1) - gammaln(totals + 1) + gammaln(totals - drawn + 1)
        chances_to_be_lower = np.exp(np.where(below >= drawn, log_chances, -np.inf))
        mean = chances_to_be_lower @ np.diff(_LAYER_LIMITS)
        mean_square = chances_to_be_lower @ np.diff(_LAYER_LIMITS**2)
        return self._depths * mean, self._depths * np.sqrt(np.maximum(mean_square - mean**2, 0))
