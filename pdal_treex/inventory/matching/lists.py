"""Two lists of trees, and what their spacing says about which may be the same."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from ...cloud.array_types import Mask, Metres, Places, Rows, Table
from ...cloud.arrays import Array
from .sizes import Likeness, chances_to_be_overtopped

_CROWN_ERROR = 0.8  # Metres on each axis by which a crown's place usually differs from its stem's.
_WIDE_CROWN = 7.0  # Metres across. A wider crown lies further from its stem, in proportion.
_MOSTLY_CROWNS = 0.6  # As a share of either list.
_LOCAL_GRID = 500  # Metres from the origin.
_DENSITY_NEIGHBOURS = 8  # The density round a tree goes by so many of its neighbours.
_LEAST_DENSITY = 0.002  # Trees per square metre.
_MOST_DENSITY = 1.0  # Trees per square metre.


@dataclass(frozen=True)
class TreeList:
    places: Array  # Each as x + iy, in metres.
    dbh: Metres  # NaN where it isn't known.
    heights: Metres  # NaN where it isn't known.
    are_crowns: Mask  # These trees are placed by their crowns, which may lie metres from their feet.
    crown_widths: Metres = field(default_factory=lambda: np.zeros(0))  # NaN where it isn't known.

    def __post_init__(self) -> None:
        if len(self.crown_widths) == 0:
            object.__setattr__(self, "crown_widths", np.full(len(self.places), np.nan))

    @classmethod
    def of_table(cls, table: Table, unit: float) -> TreeList:
        """The trees of a tree table, whose x and y are in units of `unit` metres."""
        places = (table["x"] + 1j * table["y"]) * unit
        # A stem without a DBH wasn't seen at breast height, so its place is as unsure as a crown's.
        are_crowns = np.isnan(table["dbh_m"])
        return cls(places, table["dbh_m"], table["height_m"], are_crowns, table["crown_diameter_m"])

    @classmethod
    def joined(cls, parts: Sequence[TreeList]) -> TreeList:
        empty = cls(np.zeros(0, complex), np.zeros(0), np.zeros(0), np.zeros(0, bool))
        return cls(
            *(np.concatenate([getattr(part, column.name) for part in (empty, *parts)]) for column in fields(cls))
        )

    def __len__(self) -> int:
        return len(self.places)

    def among(self, rows: Mask | Rows) -> TreeList:
        return TreeList(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def spreads(self) -> Array:
        """How many times further than usual each tree's place may lie from its stem."""
        return np.where(self.are_crowns, np.fmax(self.crown_widths / _WIDE_CROWN, 1), 1)


def as_columns(places: Places) -> Metres:
    """The x and y of each place, along a new last axis."""
    return np.stack([places.real, places.imag], axis=-1)


def may_be_on_local_grid(places: Places) -> bool:
    """Whether the places lie so near the origin that they may overlap another list's by chance."""
    return bool(abs(places.mean()) < _LOCAL_GRID)


def nearest_to(places: Places, middle: complex, count: int) -> Rows:
    """The rows of the `count` places that are nearest to `middle`, the nearest first."""
    return np.argsort(abs(places - middle), kind="stable")[:count]


class ListPair:
    """A list that is to be moved, and the fixed list that it is to lie on."""

    def __init__(self, moving: TreeList, fixed: TreeList, stem_error: float) -> None:
        from scipy.spatial import KDTree

        self.moving = moving
        self.fixed = fixed
        self.likeness = Likeness(moving, fixed)
        self.usual_errors = np.array([stem_error, _CROWN_ERROR])
        self._index = KDTree(as_columns(fixed.places))
        self.densities = _densities(fixed)
        self.moving_spreads = moving.spreads
        self.fixed_spreads = fixed.spreads
        # For each tree, the probability that the other list, as far as it was made from above, couldn't see it.
        self.moving_hidden = _chances_to_be_hidden(moving, seen_by=fixed)
        self.fixed_hidden = _chances_to_be_hidden(fixed, seen_by=moving)

    @property
    def are_mostly_crowns(self) -> bool:
        return bool(max(self.moving.are_crowns.mean(), self.fixed.are_crowns.mean()) > _MOSTLY_CROWNS)

    def nearest_fixed(self, places: Places, count: int) -> tuple[Metres, Rows]:
        """Returns the distances and the rows of the fixed trees nearest to each place, along a new last axis."""
        ranks = list(range(1, min(count, len(self.fixed)) + 1))
        return self._index.query(as_columns(places), ranks)

    def overlapping_rows(self) -> Rows:
        """The moving trees that stand among the fixed ones as they are given: within one tree's spacing of any."""
        distances, rows = self.nearest_fixed(self.moving.places, 1)
        return np.flatnonzero(distances**2 * self.densities[rows] < 1)


def _chances_to_be_hidden(trees: TreeList, seen_by: TreeList) -> Array:
    crown_share = seen_by.are_crowns.mean()
    if crown_share == 0:
        return np.zeros(len(trees))
    crowns_per_tree = np.median(_densities(seen_by)) / np.median(_densities(trees))
    return crown_share * chances_to_be_overtopped(trees, most_in_sight=crowns_per_tree)


def _densities(trees: TreeList) -> Array:
    """The trees per square metre round each tree."""
    from scipy.spatial import KDTree

    xy = as_columns(trees.places)
    neighbours = min(_DENSITY_NEIGHBOURS, len(trees) - 1)
    distances, _ = KDTree(xy).query(xy, [neighbours + 1])  # Each tree is its own nearest.
    areas = np.pi * distances[:, 0] ** 2 + 1e-6
    return np.clip(neighbours / areas, _LEAST_DENSITY, _MOST_DENSITY)
