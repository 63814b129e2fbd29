"""Finds where crowns are too narrow for the cells, as in a young stand. There, an enlarged copy votes again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Rows, Ticks, Votes
from ..cloud.arrays import KEYS_AROUND, Array, cells_with_keys, ranges, squares_of, values_around
from ..cloud.patch import TICKS

MOST_ZOOM = 4  # The fine cells are then as small as the voxels.
# Crowns are narrow where all three hold, on average over a square and the eight round it.
NARROW_RADIUS = 1.15  # Metres.
LOW_TREE = 15  # Metres. Twice as tall is an ordinary tree.
_DENSE_SCAN = 6  # Fine cells over a square metre. A sparser scan shows no more when it is enlarged.

_SQUARE = 3.2  # Metres. Cells of every size divide it.
_SQUARE_TICKS = round(_SQUARE * TICKS)
_DISTRICT = 4000  # Squares along a side. Each district is enlarged round its own middle, so that ticks don't overflow.


@dataclass(frozen=True)
class NarrowArea:
    """Squares in which the crowns are narrow."""

    keys: Array
    origin: Ticks  # The point round which they are enlarged. It is the same in every tile.

    def rows_within(self, points: Ticks, threads: int) -> Rows:
        """Returns the rows of the points that lie in the area, square by square."""
        keys, rows, starts = _native.group_squares(np.ascontiguousarray(points), _SQUARE, threads)
        squares = np.flatnonzero(np.isin(keys, self.keys))
        return rows[ranges(starts[squares], starts[squares + 1])[0]]

    def with_surroundings(self) -> NarrowArea:
        """Adds the two rings of squares that the enlarged cells can see."""
        keys = self.keys
        for _ in range(2):
            keys = np.unique(keys[:, None] + KEYS_AROUND)
        return NarrowArea(keys, self.origin)


def narrow_areas(votes: Votes, threads: int) -> Iterator[NarrowArea]:
    """Yields an area for each district that has narrow crowns."""
    if len(votes) == 0:
        return
    keys, square_of_cell = squares_of(np.ascontiguousarray(votes["place"]), _SQUARE, threads)
    masses = votes["fine_cells"] * (1 - votes["no_tree"])

    def sums_around(values: Array) -> Array:
        by_square = np.bincount(square_of_cell, values, len(keys))
        return np.asarray(values_around(keys, keys, by_square, missing=0).sum(axis=1))

    tree_heights = votes["height"] + votes["guesses"][:, 0, 4]
    areas = _SQUARE**2 * values_around(keys, keys, np.ones(len(keys)), missing=0).sum(axis=1)
    is_narrow = sums_around(masses * np.log(votes["crown_radius"] / NARROW_RADIUS)) < 0
    is_low = sums_around(masses * (tree_heights - LOW_TREE)) < 0
    is_dense = sums_around(masses) > _DENSE_SCAN * areas
    keys = keys[is_narrow & is_low & is_dense]

    districts = (cells_with_keys(keys) + _DISTRICT // 2) // _DISTRICT
    level = np.rint(votes["place"][0, 2] / _SQUARE_TICKS / _DISTRICT)
    for district in np.unique(districts, axis=0):
        origin = np.append(district, level) * _DISTRICT * _SQUARE_TICKS
        yield NarrowArea(keys[(districts == district).all(axis=1)], origin.astype(np.int32))
