"""A user's list of trees."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..cloud.array_types import Mask, Metres, Places, Positions, Rows
from ..cloud.arrays import Array
from .matching import TreeList
from .plot_designs import PlotRecord, metres_per_unit

Projector = Callable[[Positions, str], Positions]  # From longitudes and latitudes to the system of a WKT, or to NaN.


@dataclass(frozen=True)
class FieldSheet:
    """A list of trees as the user gave it. Each array has a row for each stem."""

    name: str
    ids: Array  # Texts, which differ within a plot.
    tags: Array  # Texts. The stems of one tree have the same.
    plots: Array  # The name of each tree's plot or subplot. Each has its own shift and turn.
    whole_plots: Array  # The plot of which a subplot is a part. Otherwise as `plots`.
    subplot_counts: Array  # How many subplots that plot has, or 1.
    xy: Positions  # Coordinates, or metres from `centres` if there are such. NaN for a tree without a place.
    centres: Positions | None  # For a sheet that measures from a plot's centre. NaN where it doesn't give that.
    dbh: Metres  # NaN where not given.
    heights: Metres  # NaN where not given.
    is_dead: Mask
    per_hectare: Array  # How many trees each stands for in its plot or subplot. NaN if the sheet doesn't say.
    has_status: bool = False
    xy_unit: float | None = None  # The metres in a unit of the coordinates. None if that is the scan's.
    degrees: Positions | None = None  # Longitudes and latitudes, until `in_system` has made coordinates of them.
    project: Projector | None = None
    columns: list[tuple[str, Array]] = field(default_factory=list)  # The sheet's other columns, with their names.
    records: Mapping[str, PlotRecord] = field(default_factory=dict)  # Each plot that the crew visited, by name.
    # For "dbh" and "height", if the sheet states no unit: the stop for a scan that contradicts the one that we took.
    unit_stops: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_in_place: bool = False  # Its coordinates are trusted, so a plot that has no fit is paired as it lies.

    @classmethod
    def of_plots(cls, name: str, records: Mapping[str, PlotRecord]) -> FieldSheet:
        """A sheet that has only plots, and no trees."""
        texts = np.zeros(0, str)
        numbers = np.zeros(0)
        return cls(
            name,
            ids=texts,
            tags=texts,
            plots=texts,
            whole_plots=texts,
            subplot_counts=numbers,
            xy=np.zeros((0, 2)),
            centres=None,
            dbh=numbers,
            heights=numbers,
            is_dead=np.zeros(0, bool),
            per_hectare=numbers,
            records=records,
        )

    def among(self, rows: Mask | Rows) -> FieldSheet:
        values = {own.name: getattr(self, own.name) for own in fields(self)}
        arrays: dict[str, Any] = {name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays, columns=[(name, column[rows]) for name, column in self.columns])

    @property
    def has_place(self) -> Mask:
        return np.isfinite(self.xy).all(axis=1)

    @property
    def species(self) -> Array:
        return dict(self.columns).get("species", np.full(len(self.ids), ""))

    def in_system(self, wkt: str | None) -> FieldSheet:
        """Turns degrees into the scan's coordinates. Without a system they stay on a local grid, in metres."""
        if self.degrees is None or self.project is None or not wkt or len(self.ids) == 0:
            return self
        coordinates = self.project(self.degrees, wkt)
        if np.isnan(coordinates).all():
            return self
        projected = replace(self, degrees=None, xy_unit=None)
        return replace(projected, xy=coordinates) if self.centres is None else replace(projected, centres=coordinates)

    def centred(self, centre: tuple[float, ...] | None, plot: str | None = None) -> FieldSheet:
        """Gives this centre, in the scan's coordinates, to the rows that have none, in one plot or in all."""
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
        return np.nan_to_num(self.centres) @ np.array([1, 1j]) * metres_per_unit(self.xy_unit, unit, self.centres)

    def trees(self, unit: float) -> TreeList:
        xy_unit = metres_per_unit(self.xy_unit, unit, self.xy) if self.centres is None else 1
        places = self.xy @ np.array([1, 1j]) * xy_unit + self.origins(unit)
        # In one of our own tree tables, a tree without a DBH is placed by its crown.
        is_tree_table = {"found_by", "dbh_quality"} <= {name for name, _ in self.columns}
        return TreeList(places, self.dbh, self.heights, are_crowns=np.isnan(self.dbh) & is_tree_table)
