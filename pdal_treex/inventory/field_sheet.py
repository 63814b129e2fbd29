"""A user's list of trees."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..cloud.array_types import Mask, Metres, Places, Positions, Rows
from ..cloud.arrays import Array
from .matching import TreeList


@dataclass(frozen=True)
class FieldSheet:
    """A list of trees as the user gave it. Each array has a row for each tree."""

    name: str
    ids: Array  # Texts.
    plots: Array  # The name of each tree's plot. Each plot has its own shift and turn.
    xy: Positions  # In the cloud's coordinates, or in metres from `centres` if there are such.
    centres: Positions | None  # For a sheet of bearings and distances. NaN where it doesn't give the centre.
    dbh: Metres  # NaN where not given.
    heights: Metres  # NaN where not given.
    columns: list[tuple[str, Array]] = field(default_factory=list)  # The sheet's other columns, with their names.
    notes: list[str] = field(default_factory=list)
    is_in_place: bool = False  # Its coordinates are trusted, so a plot that has no fit is paired as it lies.

    def among(self, rows: Mask | Rows) -> FieldSheet:
        return replace(
            self,
            ids=self.ids[rows],
            plots=self.plots[rows],
            xy=self.xy[rows],
            centres=None if self.centres is None else self.centres[rows],
            dbh=self.dbh[rows],
            heights=self.heights[rows],
            columns=[(name, values[rows]) for name, values in self.columns],
        )

    def centred(self, centre: tuple[float, ...] | None, plot: str | None = None) -> FieldSheet:
        """Gives this centre to the rows that have none, in one plot or in all."""
        if self.centres is None or centre is None:
            return self
        is_missing = np.isnan(self.centres)
        if plot is not None:
            is_missing &= (self.plots == plot)[:, None]
        return replace(self, centres=np.where(is_missing, centre[:2], self.centres))

    @property
    def lacks_centre(self) -> bool:
        return self.centres is not None and bool(np.isnan(self.centres).any())

    def origins(self, unit: float) -> Places:
        """Each row's centre in metres, or 0 where it has none."""
        if self.centres is None:
            return np.zeros(len(self.ids), complex)
        return np.nan_to_num(self.centres) @ np.array([1, 1j]) * unit

    def trees(self, unit: float) -> TreeList:
        xy_unit = unit if self.centres is None else 1
        places = self.xy @ np.array([1, 1j]) * xy_unit + self.origins(unit)
        # In one of our own tree tables, a tree without a DBH is placed by its crown.
        is_tree_table = {"found_by", "dbh_quality"} <= {name for name, _ in self.columns}
        return TreeList(places, self.dbh, self.heights, are_crowns=np.isnan(self.dbh) & is_tree_table)
