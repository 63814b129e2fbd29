"""Two lists of trees, and what their sizes and spacing say about which may be the same."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Metres, Places, Rows, Table
from ...cloud.arrays import Array

# The rows of `TreeList.log_sizes`.
_DBH = 0
_HEIGHT = 1

_USUAL_SIZE_ERROR = 0.15  # The error of the logarithm of a DBH or a height.
_LEAST_SIZE_ERROR = _USUAL_SIZE_ERROR / 3
_FEWEST_PAIRS = 9  # It takes so many known pairs to tell the growth and the error of a size.
_WRONG_SIZE_SHARE = 0.08  # This share of true pairs have a size that is plainly wrong.
_MOST_LIKENESS = 8  # The highest odds that sizes alone can give.

_CROWN_ERROR = 0.8  # Metres on each axis by which a crown's place usually differs from its stem's.
_DENSITY_NEIGHBOURS = 8  # The density round a tree goes by so many of its neighbours.
_LEAST_DENSITY = 0.002  # Trees per square metre.
_MOST_DENSITY = 1.0  # Trees per square metre.


@dataclass(frozen=True)
class TreeList:
    places: Array  # Each as x + iy, in metres.
    dbh: Metres  # NaN where it isn't known.
    heights: Metres  # NaN where it isn't known.
    are_crowns: Mask  # These trees are placed by their crowns, which may lie metres from their feet.

    @classmethod
    def of_table(cls, table: Table, unit: float) -> TreeList:
        """The trees of a tree table, whose x and y are in units of `unit` metres."""
        places = (table["x"] + 1j * table["y"]) * unit
        # A stem without a DBH wasn't seen at breast height, so its place is as unsure as a crown's.
        return cls(places, table["dbh_m"], table["height_m"], are_crowns=np.isnan(table["dbh_m"]))

    @classmethod
    def joined(cls, parts: Sequence[TreeList]) -> TreeList:
        empty = cls(np.zeros(0, complex), np.zeros(0), np.zeros(0), np.zeros(0, bool))
        parts = [empty, *parts]
        return cls(
            places=np.concatenate([part.places for part in parts]),
            dbh=np.concatenate([part.dbh for part in parts]),
            heights=np.concatenate([part.heights for part in parts]),
            are_crowns=np.concatenate([part.are_crowns for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.places)

    def among(self, rows: Mask | Rows) -> TreeList:
        return TreeList(self.places[rows], self.dbh[rows], self.heights[rows], self.are_crowns[rows])

    @property
    def log_sizes(self) -> Array:
        """A new array with the logarithms of the DBH in its first row, and those of the heights in its second."""
        sizes = np.array([self.dbh, self.heights], float)
        return np.log(np.where(sizes > 0, sizes, np.nan))


def as_columns(places: Places) -> Metres:
    """The x and y of each place, along a new last axis."""
    return np.stack([places.real, places.imag], axis=-1)


def nearest_to(places: Places, middle: complex, count: int) -> Rows:
    """The rows of the `count` places that are nearest to `middle`, the nearest first."""
    return np.argsort(abs(places - middle), kind="stable")[:count]


class Likeness:
    """How much likelier a moving tree's size is if it is a certain fixed tree, than if it is any of the fixed list."""

    def __init__(self, moving: TreeList, fixed: TreeList, pairs: tuple[Rows, Rows] | None = None) -> None:
        """Known `pairs` of moving and fixed rows say how much the sizes have grown, and how well they agree."""
        self._moving_sizes = moving.log_sizes
        self._fixed_sizes = fixed.log_sizes
        self._errors = [_USUAL_SIZE_ERROR, _USUAL_SIZE_ERROR]
        self._chance_agreement = np.full_like(self._moving_sizes, np.nan)
        for measure in (_DBH, _HEIGHT):
            if pairs is not None:
                self._learn_from_pairs(measure, *pairs)
            if np.isfinite(self._fixed_sizes[measure]).any():
                typical_sizes = np.nanquantile(self._fixed_sizes[measure], np.linspace(0.01, 0.99, 40))
                gaps = self._moving_sizes[measure, :, None] - typical_sizes
                self._chance_agreement[measure] = self._agreement(measure, gaps).mean(axis=1)

    def __call__(self, moving_rows: Rows, fixed_rows: Rows) -> Array:
        """The odds for each pair, by the DBH or else by the height. Both together would count the tree's size twice."""
        by_dbh = self._odds(_DBH, moving_rows, fixed_rows)
        by_height = self._odds(_HEIGHT, moving_rows, fixed_rows)
        odds = np.nan_to_num(np.where(np.isnan(by_dbh), by_height, by_dbh), nan=1)
        return _WRONG_SIZE_SHARE + (1 - _WRONG_SIZE_SHARE) * np.minimum(odds, _MOST_LIKENESS)

    def _learn_from_pairs(self, measure: int, moving_rows: Rows, fixed_rows: Rows) -> None:
        gaps = self._fixed_sizes[measure, fixed_rows] - self._moving_sizes[measure, moving_rows]
        if np.isfinite(gaps).sum() < _FEWEST_PAIRS:
            return
        growth = np.nanmedian(gaps)
        self._moving_sizes[measure] += growth
        robust_deviation = 1.5 * float(np.nanmedian(abs(gaps - growth)))
        self._errors[measure] = max(robust_deviation, _LEAST_SIZE_ERROR)

    def _odds(self, measure: int, moving_rows: Rows, fixed_rows: Rows) -> Array:
        gaps = self._moving_sizes[measure, moving_rows] - self._fixed_sizes[measure, fixed_rows]
        return self._agreement(measure, gaps) / self._chance_agreement[measure, moving_rows]

    def _agreement(self, measure: int, gaps: Array) -> Array:
        """The density of a t distribution with 5 degrees of freedom, scaled to 1 where the sizes are equal."""
        cube_root = 1 / (1 + (gaps / self._errors[measure]) ** 2 / 5)
        return cube_root * cube_root * cube_root


class ListPair:
    """A list that is to be moved, and the fixed list that it is to lie on."""

    def __init__(self, moving: TreeList, fixed: TreeList, stem_error: float) -> None:
        from scipy.spatial import KDTree

        self.moving = moving
        self.fixed = fixed
        self.likeness = Likeness(moving, fixed)
        self.usual_errors = np.array([stem_error, _CROWN_ERROR])
        self._index = KDTree(as_columns(fixed.places))

        # Each tree is its own nearest, so one more is asked for.
        neighbours = min(_DENSITY_NEIGHBOURS, len(fixed) - 1)
        distances, _ = self._index.query(self._index.data, [neighbours + 1])
        areas = np.pi * distances[:, 0] ** 2 + 1e-6
        self.densities = np.clip(neighbours / areas, _LEAST_DENSITY, _MOST_DENSITY)  # Round each fixed tree.

    def nearest_fixed(self, places: Places, count: int) -> tuple[Metres, Rows]:
        """Returns the distances and the rows of the fixed trees nearest to each place, along a new last axis."""
        ranks = list(range(1, min(count, len(self.fixed)) + 1))
        return self._index.query(as_columns(places), ranks)
