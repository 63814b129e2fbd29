"""Two lists of trees, and what their sizes and spacing say about which may be the same."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Metres, Rows, Table
from ...cloud.arrays import Array

USUAL_SIZE_ERROR = 0.15  # Of a DBH or a height, as a logarithm.
_UNLIKE_SHARE, _MOST_LIKENESS = 0.08, 8  # So many pairs have a size that is plainly wrong. The second is odds.
_CROWN_ERROR = 0.8  # Metres on each axis.
_NEIGHBOURS, _DENSITIES = 8, (0.002, 1.0)  # Trees per square metre.


@dataclass(frozen=True)
class TreeList:
    places: Array  # x + iy, in metres.
    dbh: Metres  # NaN where it isn't known, as is the next.
    heights: Metres
    are_crowns: Mask  # These are placed by their crowns, which may lie metres from their feet.

    @classmethod
    def of_table(cls, table: Table, unit: float) -> TreeList:
        """A stem without a DBH wasn't seen at breast height, so its place is as unsure as a crown's."""
        return cls((table["x"] + 1j * table["y"]) * unit, table["dbh_m"], table["height_m"], np.isnan(table["dbh_m"]))

    @classmethod
    def joined(cls, parts: Sequence[TreeList]) -> TreeList:
        empty = cls(np.zeros(0, complex), np.zeros(0), np.zeros(0), np.zeros(0, bool))
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in (empty, *parts)), strict=True)))

    def __len__(self) -> int:
        return len(self.places)

    def among(self, wanted: Mask | Rows) -> TreeList:
        return TreeList(*(values[wanted] for values in vars(self).values()))

    @property
    def log_sizes(self) -> Array:
        sizes = np.array([self.dbh, self.heights], float)
        return np.log(np.where(sizes > 0, sizes, np.nan))


def as_columns(places: Array) -> Metres:
    return np.stack([places.real, places.imag], axis=-1)


def nearest_to(places: Array, middle: complex, count: int) -> Rows:
    return np.argsort(abs(places - middle), kind="stable")[:count]


class Likeness:
    """How much likelier a tree's size is if it is another, than if it is any of that one's list."""

    def __init__(self, moving: TreeList, fixed: TreeList, pairs: Rows | None = None) -> None:
        """Known `pairs` say how much the sizes have grown, and how well they agree."""
        self._ours, self._theirs, self._errors = moving.log_sizes, fixed.log_sizes, [USUAL_SIZE_ERROR] * 2
        self._usual = np.full_like(self._ours, np.nan)
        for kind, (ours, theirs) in enumerate(zip(self._ours, self._theirs, strict=True)):
            if pairs is not None and np.isfinite(gaps := theirs[pairs[1]] - ours[pairs[0]]).sum() > _NEIGHBOURS:
                ours += (growth := np.nanmedian(gaps))
                self._errors[kind] = max(1.5 * float(np.nanmedian(abs(gaps - growth))), USUAL_SIZE_ERROR / 3)
            if np.isfinite(theirs).any():
                sample = np.nanquantile(theirs, np.linspace(0.01, 0.99, 40))
                self._usual[kind] = self._kernel(kind, ours[:, None] - sample).mean(axis=1)

    def _kernel(self, kind: int, gaps: Array) -> Array:
        root = 1 / (1 + (gaps / self._errors[kind]) ** 2 / 5)
        return root * root * root

    def __call__(self, ours: Rows, theirs: Rows) -> Array:
        """By the DBH, or else by the height. Both together would count the tree's size twice."""
        by_dbh, by_height = (
            self._kernel(kind, self._ours[kind, ours] - self._theirs[kind, theirs]) / self._usual[kind, ours]
            for kind in (0, 1)
        )
        odds = np.nan_to_num(np.where(np.isnan(by_dbh), by_height, by_dbh), nan=1)
        return _UNLIKE_SHARE + (1 - _UNLIKE_SHARE) * np.minimum(odds, _MOST_LIKENESS)


class Lists:
    """One is to be moved onto the other."""

    def __init__(self, moving: TreeList, fixed: TreeList, stem_error: float) -> None:
        from scipy.spatial import KDTree

        self.usual_errors = np.array([stem_error, _CROWN_ERROR])
        self.moving, self.fixed, self.likeness = moving, fixed, Likeness(moving, fixed)
        self._index, count = KDTree(as_columns(fixed.places)), min(_NEIGHBOURS, len(fixed) - 1)
        reach = self._index.query(self._index.data, [count + 1])[0][:, 0]
        self.densities = np.clip(count / (np.pi * reach**2 + 1e-6), *_DENSITIES)  # Round each fixed tree.

    def near(self, places: Array, count: int) -> tuple[Metres, Rows]:
        """The nearest fixed trees to each place, along a new last axis."""
        return self._index.query(as_columns(places), list(range(1, min(count, len(self.fixed)) + 1)))
