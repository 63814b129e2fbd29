"""What a scan shows at the places of another survey's trees: whether it sees them, and whether they still stand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Metres
from ..cloud.arrays import KEYS_AROUND, Array, cell_keys
from .matching import TreeList
from .matching.lists import as_columns

# Lengths are in metres.
_REACH, _CELL = 1.5, 1.5  # Round a place. The cells that sift the points are no smaller.
_NEAR_THE_FOOT, _GROUND = 1.0, (-1.0, 0.5)
_SLICE, _STEM_SLICES, _FILLED_SHARE = 0.5, range(1, 6), 0.8  # A stem shows from 0.5 to 3 m. A stump or sapling doesn't.
_BESIDE_THE_BARK, _USUAL_DBH = 0.2, 0.3
_CROWN_LEVELS, _LEVELS_OF_A_CROWN = 10, slice(6, 11)  # In tenths of its height.
_NEIGHBOURS = 6


@dataclass
class Columns:
    """Counts of a scan's points round some trees' places, gathered part by part."""

    trees: TreeList
    ground_levels: Metres

    def __post_init__(self) -> None:
        from scipy.spatial import KDTree

        xy, count = as_columns(self.trees.places), len(self.trees)
        self._index, self._cells = KDTree(xy), np.unique(cell_keys(xy // _CELL)[:, None] + KEYS_AROUND)
        self._ground, self._stem = np.zeros((count, 2), np.int64), np.zeros((count, _STEM_SLICES.stop), np.int64)
        self._levels = np.zeros((count, _CROWN_LEVELS + 2), np.int64)

    def add(self, xyz: Metres) -> None:
        """Each point counts for its two nearest places."""
        xyz = xyz[np.isin(cell_keys(xyz[:, :2] // _CELL), self._cells)]
        distances, trees = self._index.query(xyz[:, :2], [1, 2], distance_upper_bound=_REACH)
        rows, nth = np.nonzero(distances < _REACH)
        distances, trees = distances[rows, nth], trees[rows, nth]
        heights, is_near = xyz[rows, 2] - self.ground_levels[trees], distances < _NEAR_THE_FOOT
        is_ground = (heights > _GROUND[0]) & (heights < _GROUND[1])
        np.add.at(self._ground, (trees[is_ground], is_near[is_ground].astype(int)), 1)
        radii = np.nan_to_num(self.trees.dbh, nan=_USUAL_DBH)[trees] / 2 + _BESIDE_THE_BARK
        on_stem = (distances < radii) & (heights >= 0) & (heights < _STEM_SLICES.stop * _SLICE)
        np.add.at(self._stem, (trees[on_stem], (heights[on_stem] / _SLICE).astype(int)), 1)
        levels = np.nan_to_num(_CROWN_LEVELS * heights / np.fmax(self.trees.heights[trees], 1))
        np.add.at(self._levels, (trees[is_near], levels[is_near].clip(0, _CROWN_LEVELS + 1).astype(int)), 1)

    def are_empty(self, others: TreeList) -> Mask:
        """Where the scan, whose own trees are the `others`, plainly shows that no such tree stands.

        One that shows stems has to see the ground there, and no stem on it. One from above has to see open sky over it.
        """
        stands = (self._stem[:, _STEM_SLICES] > 0).mean(axis=1) >= _FILLED_SHARE
        by_stems = _stems_show(self.trees.places, others) & ~self.trees.are_crowns & (self._ground[:, 1] > 0) & ~stands
        above, below = self._levels[:, _LEVELS_OF_A_CROWN.start :].sum(axis=1), self._levels.sum(axis=1)
        is_open = (above <= 0.2 * below) & (below + self._ground[:, 0] > 0) & ~stands & np.isfinite(self.trees.heights)
        return by_stems | is_open


def _stems_show(places: Array, others: TreeList) -> Mask:
    from scipy.spatial import KDTree

    if len(others) == 0:
        return np.zeros(len(places), bool)
    rows = KDTree(as_columns(others.places)).query(as_columns(places), range(1, min(_NEIGHBOURS, len(others)) + 1))[1]
    return others.are_crowns[rows].mean(axis=1) <= 1 / 3
