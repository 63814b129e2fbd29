"""What registration needs of a scan: its trees, its ground, and a thinned copy of its points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..cloud.array_types import Mask, Metres, Rows
from ..cloud.arrays import Array, cell_keys
from ..inventory.matching import TreeList

if TYPE_CHECKING:
    from scipy.spatial import KDTree

VOXEL_SIDE = 0.1  # Metres: the side of the voxels that each keep one point.
_SQUARE = 1.5  # Metres: the side of the squares in plan that tell where two scans overlap.
_NEIGHBOURS = 12  # So many points round one show the shape of its surface.


@dataclass(frozen=True)
class Columns:
    """The squares in plan that hold points, with the levels of their ground and of their highest point."""

    keys: Array  # In ascending order.
    centres: Metres  # X, Y and a Z of 0.
    grounds: Metres  # NaN where the scan shows no ground.
    tops: Metres

    def rows_at(self, points: Metres) -> Rows:
        """The row of the square that each point lies in, or -1."""
        keys = _square_keys(points)
        rows = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[rows] == keys, rows, -1)

    def cover(self, points: Metres) -> Mask:
        return self.rows_at(points) >= 0


@dataclass(frozen=True)
class ThinnedScan:
    """All lengths are in metres, from the scan's middle."""

    name: str
    middle: Metres  # The origin, in the file's own coordinates.
    points: Metres
    heights: Metres  # Above the ground. NaN where the scan shows none.
    trees: TreeList

    @cached_property
    def index(self) -> KDTree:
        from scipy.spatial import KDTree

        return KDTree(self.points, balanced_tree=False, compact_nodes=False)

    @cached_property
    def shuffled_rows(self) -> Rows:
        """All rows in a random order that is always the same. The first few are a fair sample."""
        return np.random.default_rng(0).permutation(len(self.points))

    @cached_property
    def columns(self) -> Columns:
        keys, first_rows, squares = np.unique(_square_keys(self.points), return_index=True, return_inverse=True)
        centres = (self.points[first_rows] // _SQUARE + 0.5) * _SQUARE * [1, 1, 0]
        levels = self.points[:, 2]
        grounds = np.bincount(squares, levels - self.heights) / np.bincount(squares)
        tops = np.full(len(keys), -np.inf)
        np.maximum.at(tops, squares, levels)
        return Columns(keys, centres, grounds, tops)

    def scatter_round(self, points: Metres) -> Array:
        """The covariance of the scan round each of these points. It is flat on bark and soil, and round in foliage."""
        _, rows = self.index.query(points, min(_NEIGHBOURS, len(self.points)))
        neighbours = self.points[rows]
        offsets = neighbours - neighbours.mean(axis=1, keepdims=True)
        return offsets.transpose(0, 2, 1) @ offsets / rows.shape[1]


def _square_keys(points: Metres) -> Array:
    return cell_keys((points[:, :2] // _SQUARE).astype(np.int64))
