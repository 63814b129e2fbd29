"""A scan as the stand's figures see it: its trees and its ground, without points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from .boundaries import shading_crowns


@dataclass(frozen=True)
class MeasuredScan:
    """A scan's trees and the ground that it covers, in the scan's own coordinates."""

    name: str
    table: Table
    curves: Sequence[Array]  # The stem curve of each row of the table.
    crowns: Array  # For each row, the whole crown as a shapely area.
    crowns_from_above: Array  # For each row, the part that shows from above as a shapely area.
    scanned: Any  # The scan's outline as a shapely area.
    area: float  # Square metres that have points.
    unit: float  # Metres per unit of x and y.
    wkt: str
    notes: list[str] = field(default_factory=list)

    @cached_property
    def canopy(self) -> Array:
        """For each row, the ground that the crown covers as a shapely area."""
        return shading_crowns(self.crowns, self.crowns_from_above, self.table["points"], self.unit)
