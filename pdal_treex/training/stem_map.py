"""What a crew's stem map says of the trees that a scan shows: which of them exist, and where it can't tell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cloud.array_types import Mask, Metres, Places, Rows
from ..cloud.arrays import Array
from ..inventory.matching import TreeList
from ..stand.height_curve import HeightCurve

# A crown may be a mapped tree's if the top of its axis is within so many metres of that one's top, plus a share of
# its height. That allows for lean, and for the crew's errors.
_TOP_REACH = 2.1
_TOP_REACH_SHARE = 0.14
_ESTIMATED_HEIGHT_WEIGHT = 0.5  # A gap to a height that nobody measured counts so much.
_STEM_REACH = 1.5  # Metres. A stem may be a mapped one if it is this near.
_DBH_ERROR = 0.1  # Of a traced stem's DBH, as a share.


@dataclass(frozen=True)
class Zone:
    """Ground on which every tree from some DBH on is mapped."""

    ground: Any  # A shapely area.
    least_dbh: float


@dataclass(frozen=True)
class StemMap:
    """Places and sizes are in metres. Each array has a row for each living tree, and no gaps."""

    places: Places
    dbh: Metres
    heights: Metres
    has_height: Mask  # The crew measured it. The other heights come from the `curve`.
    counts: Mask  # Whether missing the tree is a mistake. The others stand round the part of the map that is in hand.
    zones: Sequence[Zone]
    curve: HeightCurve

    @property
    def ground(self) -> Any:
        import shapely

        return shapely.union_all([zone.ground for zone in self.zones])

    def among(self, rows: Mask) -> StemMap:
        names = ("places", "dbh", "heights", "has_height", "counts")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def within(self, area: Any) -> StemMap:
        """Returns the map as it is if nothing is known outside the shapely area."""
        import shapely

        zones = [Zone(zone.ground.intersection(area), zone.least_dbh) for zone in self.zones]
        is_inside = shapely.intersects_xy(area, self.places.real, self.places.imag)
        return replace(self, zones=zones, counts=self.counts & is_inside)

    def misfits(self, found: TreeList) -> Array:
        """Returns how far each found tree is from each mapped one. Under 1, the two may be the same."""
        distances = abs(found.places[:, None] - self.places)
        height_gaps = (found.heights[:, None] - self.heights) * np.where(self.has_height, 1, _ESTIMATED_HEIGHT_WEIGHT)
        of_tops = np.hypot(distances, height_gaps) / (_TOP_REACH + _TOP_REACH_SHARE * self.heights)
        return np.where(found.are_crowns[:, None], of_tops, distances / _STEM_REACH)

    def partners(self, found: TreeList) -> Rows:
        """Returns each found tree's row in the map, or -1. They are paired one to one, the nearest first."""
        misfits = self.misfits(found)
        pairs = np.argwhere(misfits < 1)
        partners = np.full(len(found), -1)
        is_free = np.ones(len(self.places), bool)
        for found_row, mapped_row in pairs[np.argsort(misfits[misfits < 1], kind="stable")].tolist():
            if partners[found_row] < 0 and is_free[mapped_row]:
                partners[found_row] = mapped_row
                is_free[mapped_row] = False
        return partners

    def chances_to_be_mapped(self, found: TreeList) -> Array:
        """Returns for each found tree the probability that it is on the map, if it is real.

        That is the probability that it is thick enough for its zone, by its DBH or else by its height.
        """
        import shapely
        from scipy.special import ndtr

        chances = np.zeros(len(found))
        for zone in self.zones:
            least_height = self.curve(np.array([zone.least_dbh]))
            by_height = np.log(np.maximum(found.heights, 1) / least_height) / self.curve.scatter
            by_dbh = (found.dbh / zone.least_dbh - 1) / _DBH_ERROR
            is_inside = shapely.intersects_xy(zone.ground, found.places.real, found.places.imag)
            chances = np.maximum(chances, is_inside * ndtr(np.where(found.are_crowns, by_height, by_dbh)))
        return chances

    def outcomes(self, found: TreeList) -> tuple[Mask, Array]:
        """Returns which of the mapped trees that count are found, and how far each found tree is false, from 0 to 1."""
        partners = self.partners(found)
        are_found = np.isin(np.flatnonzero(self.counts), partners)
        return are_found, (partners < 0) * self.chances_to_be_mapped(found)
