"""What a user says about a crew's plots: their names, their designs and their totals."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array

HECTARE = 1e4  # Square metres.
_ROUNDING = 1e-6  # Metres. A DBH on the limit of a class belongs to that class, whatever its unit was.
_LOCAL_REACH = 10_000  # Metres. Coordinates beyond this are a map's.
_MOST_STRETCH = 2.2  # A map's metre may be so much longer or shorter than a true one. A foot is shorter still.


@dataclass(frozen=True)
class Design:
    """Which trees a crew lists round a plot's centre: those in one circle or in nested ones, or by an angle count."""

    radii: tuple[float, ...] = ()  # Of the circles, from the inside out. An angle count may end at one.
    least_dbh: tuple[float, ...] = ()  # Metres, for each circle.
    factor: float = 0  # An angle count's square metres per hectare for each tree.
    is_in_metres: bool = True  # If not, the radii are in the scan's unit.

    @property
    def is_sampled(self) -> bool:
        """Whether a tree's size decides how far out it is listed."""
        return self.factor > 0 or len(self.radii) > 1

    def in_metres(self, unit: float) -> Design:
        if self.is_in_metres:
            return self
        return replace(self, radii=tuple(radius * unit for radius in self.radii), is_in_metres=True)

    def reach(self, dbh: Metres) -> Metres:
        """How far from the centre a tree of each DBH is listed. One that is too thin for any circle gets the first."""
        if self.factor:  # Its circle is as many times larger than its cross-section as a hectare is than the factor.
            return np.minimum(dbh / 2 * np.sqrt(HECTARE / self.factor), min(self.radii, default=np.inf))
        circles = np.maximum(np.searchsorted(self.least_dbh, np.nan_to_num(dbh) + _ROUNDING) - 1, 0)
        return np.where(np.isnan(dbh) & self.is_sampled, np.nan, np.take(self.radii, circles))

    def per_hectare(self, dbh: Metres) -> Array:
        """How many trees per hectare a listed tree of each DBH stands for."""
        return HECTARE / (np.pi * self.reach(dbh) ** 2)


@dataclass(frozen=True)
class PlotRecord:
    """What a table says of a plot as a whole."""

    design: Design | None = None
    area: float | None = None  # Square metres, on which every tree is listed.
    stated: Mapping[str, float] = field(default_factory=dict)  # Totals per hectare, by the names of the figures.

    def completed_by(self, other: PlotRecord) -> PlotRecord:
        return PlotRecord(self.design or other.design, self.area or other.area, {**other.stated, **self.stated})


def rows_by_name(names: Array) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names.tolist()):
        rows.setdefault(name, []).append(row)
    return rows


def namesakes(names: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each name that means a known plot, that plot. South means south, and 7 means plot_07."""
    exact = set(known)
    by_key = defaultdict(list)
    for name in exact:
        by_key[_key_of(name)].append(name)
    names = list(filter(None, names))
    taken = exact.intersection(names)
    found = {}
    for name in names:
        alike = [name] if name in exact else [other for other in by_key[_key_of(name)] if other not in taken]
        if len(alike) == 1:
            found[name] = alike[0]
    return found


def _key_of(name: str) -> tuple[str, ...]:
    words = [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", name.casefold())]
    return tuple(words[1:] if words[1:] and words[0] == "plot" else words) or (name,)


def metres_per_unit(stated: float | None, scan_unit: float, coordinates: Array) -> float:
    """The metres in a unit of a table's coordinates, in which its heading may state one.

    A map's "ft" or "m" is the scan's own, be that a survey foot or a metre that the projection stretches.
    """
    if stated is None:
        return scan_unit
    is_on_a_map = bool((abs(coordinates) * stated > _LOCAL_REACH).any())
    return scan_unit if is_on_a_map and 1 / _MOST_STRETCH < stated / scan_unit < _MOST_STRETCH else stated
