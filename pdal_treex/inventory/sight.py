"""What a scan shows at the places of another survey's trees: whether it sees them, and whether they still stand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Metres, Places, Rows
from ..cloud.arrays import KEYS_AROUND, cell_keys
from .matching import TreeList
from .matching.lists import as_columns

_REACH = 1.5  # Metres round a place within which points count.
_CELL = 1.5  # Metres. These cells sift the points, so they must be no smaller than the reach.
_NEAR_THE_FOOT = 1.0  # Metres in plan.

# Points between these heights over the expected ground are ground.
_LOWEST_GROUND = -1.0  # Metres.
_HIGHEST_GROUND = 0.5  # Metres.

# A stem fills most slices from 0.5 to 3 m. A stump or a sapling doesn't.
_SLICE = 0.5  # Metres.
_STEM_SLICES = range(1, 6)
_FILLED_SHARE = 0.8
_BESIDE_THE_BARK = 0.2  # Metres within which a point counts as on the stem.
_USUAL_DBH = 0.3  # Metres, for a tree that has none.

# Points are also counted by level: tenths of the tree's height, and two more for all that is above it.
_LEVELS_PER_TREE = 10
_TOP_LEVEL = _LEVELS_PER_TREE + 1
_FIRST_CROWN_LEVEL = 6
_MOST_UNDER_OPEN_SKY = 0.2  # The share of a place's points that may be as high as the crown.

# A scan shows stems at a place if few of its nearest trees are placed by their crowns.
_NEIGHBOURS = 6
_MOST_BY_CROWNS = 1 / 3


@dataclass
class PointsAtTrees:
    """Counts of a scan's points in an upright column round each tree's place, gathered part by part."""

    trees: TreeList
    ground_levels: Metres

    def __post_init__(self) -> None:
        from scipy.spatial import KDTree

        xy = as_columns(self.trees.places)
        tree_count = len(self.trees)
        self._index = KDTree(xy)
        self._cells_in_reach = np.unique(cell_keys(xy // _CELL)[:, None] + KEYS_AROUND)
        self._ground_near_foot = np.zeros(tree_count, np.int64)
        self._ground_further_off = np.zeros(tree_count, np.int64)
        self._stem_by_slice = np.zeros((tree_count, _STEM_SLICES.stop), np.int64)
        self._points_by_level = np.zeros((tree_count, _TOP_LEVEL + 1), np.int64)

    def add(self, xyz: Metres) -> None:
        """Counts each point for its two nearest trees, if they are within reach."""
        xyz = xyz[np.isin(cell_keys(xyz[:, :2] // _CELL), self._cells_in_reach)]
        distances, trees = self._index.query(xyz[:, :2], [1, 2], distance_upper_bound=_REACH)
        point_rows, ranks = np.nonzero(distances < _REACH)
        distances = distances[point_rows, ranks]
        trees = trees[point_rows, ranks]
        heights = xyz[point_rows, 2] - self.ground_levels[trees]
        is_near_foot = distances < _NEAR_THE_FOOT

        is_ground = (heights > _LOWEST_GROUND) & (heights < _HIGHEST_GROUND)
        np.add.at(self._ground_near_foot, trees[is_ground & is_near_foot], 1)
        np.add.at(self._ground_further_off, trees[is_ground & ~is_near_foot], 1)
        self._count_on_stems(trees, distances, heights)
        self._count_by_level(trees[is_near_foot], heights[is_near_foot])

    def _count_on_stems(self, trees: Rows, distances: Metres, heights: Metres) -> None:
        radii = np.nan_to_num(self.trees.dbh, nan=_USUAL_DBH)[trees] / 2 + _BESIDE_THE_BARK
        is_on_stem = (distances < radii) & (heights >= 0) & (heights < _STEM_SLICES.stop * _SLICE)
        slices = (heights[is_on_stem] / _SLICE).astype(int)
        np.add.at(self._stem_by_slice, (trees[is_on_stem], slices), 1)

    def _count_by_level(self, trees: Rows, heights: Metres) -> None:
        levels = np.nan_to_num(_LEVELS_PER_TREE * heights / np.fmax(self.trees.heights[trees], 1))
        np.add.at(self._points_by_level, (trees, levels.clip(0, _TOP_LEVEL).astype(int)), 1)

    def are_empty(self, others: TreeList) -> Mask:
        """Where the scan plainly shows that no such tree stands. `others` are the scan's own trees.

        A scan that shows stems has to see the ground there, and no stem on it. One from above has to see open sky.
        """
        has_stem = (self._stem_by_slice[:, _STEM_SLICES] > 0).mean(axis=1) >= _FILLED_SHARE
        stem_would_show = _stems_show(self.trees.places, others) & ~self.trees.are_crowns & (self._ground_near_foot > 0)

        crown_points = self._points_by_level[:, _FIRST_CROWN_LEVEL:].sum(axis=1)
        all_points = self._points_by_level.sum(axis=1)
        is_scanned = all_points + self._ground_further_off > 0
        is_open = (crown_points <= _MOST_UNDER_OPEN_SKY * all_points) & is_scanned & np.isfinite(self.trees.heights)
        return (stem_would_show | is_open) & ~has_stem


def _stems_show(places: Places, scanned_trees: TreeList) -> Mask:
    """Whether the scan's trees round each place were mostly found by their stems."""
    from scipy.spatial import KDTree

    if len(scanned_trees) == 0:
        return np.zeros(len(places), bool)
    ranks = range(1, min(_NEIGHBOURS, len(scanned_trees)) + 1)
    _, neighbours = KDTree(as_columns(scanned_trees.places)).query(as_columns(places), ranks)
    return scanned_trees.are_crowns[neighbours].mean(axis=1) <= _MOST_BY_CROWNS
