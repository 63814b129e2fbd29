"""A scan as the stand's figures see it: its trees and its ground, without points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..cloud.area import Area, Box
from ..cloud.array_types import Mask, Rows, Table
from ..cloud.arrays import Array
from ..inventory.canopy_cells import centres_of
from ..inventory.ground_seen import GroundSeen
from .boundaries import shading_crowns
from .hidden_trees import only_reach_in
from .scanned_ground import area_in_view


@dataclass(frozen=True)
class MeasuredScan:
    """A scan's trees and the ground that it covers, in the scan's own coordinates."""

    name: str
    table: Table
    curves: Sequence[Array]  # The stem curve of each row of the table.
    crowns: Array  # For each row, the whole crown as a shapely area.
    crowns_from_above: Array  # For each row, the part that shows from above as a shapely area.
    traits: Array  # For each row, the `crown_traits.TRAITS`.
    cells: Table  # The canopy's metrics, as rows of CANOPY_CELL that are sorted by key.
    scanned: Any  # The scan's outline as a shapely area.
    area: float  # Square metres that have points.
    unit: float  # Metres per unit of x and y.
    wkt: str
    notes: list[str] = field(default_factory=list)
    ground: GroundSeen = field(default_factory=lambda: GroundSeen.joined([]))

    @cached_property
    def canopy(self) -> Array:
        """For each row, the ground that the crown covers as a shapely area."""
        return shading_crowns(self.crowns, self.crowns_from_above, self.table["points"], self.unit)

    @cached_property
    def in_view(self) -> Any:
        """The shapely area in which a scan from the ground would show a stem. Any other scan has None."""
        return area_in_view(self.ground, self.table, self.scanned, self.unit)

    @cached_property
    def only_reach_in(self) -> Mask:
        """Which rows are crowns whose stems stand outside the scan."""
        return only_reach_in(self.table)

    @cached_property
    def latitude(self) -> float | None:
        """The degrees north of the scan's middle, if it has a coordinate system on the earth."""
        import pyproj

        if self.scanned.is_empty:
            return None
        middle = self.scanned.centroid
        try:
            _, latitude = pyproj.Proj(self.wkt)(middle.x, middle.y, inverse=True)
        except pyproj.exceptions.ProjError:
            return None
        return latitude if np.isfinite(latitude) else None

    @property
    def box(self) -> Box | None:
        return None if self.scanned.is_empty else self.scanned.bounds

    def with_canopy_only_in(self, area: Area) -> MeasuredScan:
        return replace(self, cells=self.cells[area.holds(*centres_of(self.cells, self.unit).T)])

    def rows_in(self, area: Area) -> Rows:
        """The ascending rows of the trees that stand in the area. A crown that only reaches into the scan doesn't."""
        west, _, east, _ = area.box
        order, sorted_x = self._from_west_to_east
        rows = np.sort(order[np.searchsorted(sorted_x, west, "left") : np.searchsorted(sorted_x, east, "right")])
        return rows[area.holds(self.table["x"][rows], self.table["y"][rows]) & ~self.only_reach_in[rows]]

    def canopy_near(self, area: Area) -> Array:
        """Those of `canopy` whose box touches the area's."""
        return self.canopy[np.sort(self._canopy_index.query(area.polygon))]

    @cached_property
    def cell_keys(self) -> Array:
        """The keys of `cells`, in an array of their own that is quick to search."""
        return np.ascontiguousarray(self.cells["key"])

    @cached_property
    def _from_west_to_east(self) -> tuple[Rows, Array]:
        order = np.argsort(self.table["x"])
        return order, self.table["x"][order]

    @cached_property
    def _canopy_index(self) -> Any:
        import shapely

        return shapely.STRtree(self.canopy)
