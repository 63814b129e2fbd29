"""What a crew found on each plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Positions, Rows, Table
from ..cloud.arrays import table_of
from ..inventory.field_sheet import FieldSheet

_HECTARE = 1e4  # Square metres.


@dataclass(frozen=True)
class Tally:
    """What a crew found on one plot.

    `trees` has a row for each living stem of at least --min-dbh, with or without a place or a match. Its columns are
    dbh_m, height_m, species, per_hectare (how many trees the stem stands for), x and y (in the scan's coordinates, or
    NaN) and tree_row (its row in the scan's tree table, or -1).
    """

    plot: str  # The boundary's name among the scan's, or the sheet's own name for a plot without a boundary.
    outline: Any  # The ground on which the crew worked, as a shapely area in the scan's coordinates.
    is_bounded: bool  # False if the outline is only guessed from where the trees stand.
    is_sampled: bool  # Not every tree in the outline is listed, as with nested circles or an angle count.
    trees: Table
    # The user's totals per hectare, of stems, basal_area, stem_volume, merchantable_volume or biomass.
    stated: Mapping[str, float] = field(default_factory=dict)

    def totals(self) -> dict[str, float]:
        """The stems and the basal area per hectare, and any other total that the user stated. NaN is unknown."""
        weights = self.trees["per_hectare"]
        has_only_totals = bool(self.stated) and len(self.trees) == 0
        counted = {
            "stems": np.nan if has_only_totals else float(weights.sum()),
            "basal_area": np.nan if has_only_totals else float(weights @ (np.pi / 4 * self.trees["dbh_m"] ** 2)),
        }
        return counted | dict(self.stated)


def tallies_of(
    sheet: FieldSheet,
    xy: Positions,
    partners: Rows,
    boundaries: Mapping[str, Area | None],
    covered: Any,
    scanned: Any,
    unit: float,
    min_dbh: float | None,
) -> list[Tally]:
    """A tally for each of the scan's plots that has trees on the sheet."""
    species = dict(sheet.columns).get("species", np.full(len(sheet.ids), ""))
    is_named = np.isin(sheet.plots, list(boundaries))
    tallies = []
    for name, boundary in boundaries.items():
        is_inside = boundary.holds(*xy.T) if boundary else np.ones(len(xy), bool)
        is_member = (sheet.plots == name) if name and is_named.any() else is_inside
        if not is_member.any():
            continue
        is_whole_scan = boundary is None and bool(name) and bool(is_named.any())
        outline = boundary.polygon if boundary else scanned if is_whole_scan else covered
        rows = np.flatnonzero(is_member & ~(sheet.dbh < (min_dbh or 0)))
        trees = table_of(
            dbh_m=sheet.dbh[rows],
            height_m=sheet.heights[rows],
            species=species[rows],
            per_hectare=np.full(len(rows), _HECTARE / (outline.area * unit**2 or np.nan)),
            x=xy[rows, 0],
            y=xy[rows, 1],
            tree_row=partners[rows],
        )
        tallies.append(Tally(name, outline, bool(boundary) or is_whole_scan, is_sampled=False, trees=trees))
    return tallies
