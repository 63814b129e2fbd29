"""The logs that a buyer takes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Metres, Rows

_LEAST_WORTH = 1e-6  # Per cubic metre. A log that is worth nothing is still cut where it displaces no other.


@dataclass(frozen=True)
class LogKind:
    """One length of one row of the user's table. Lengths are in metres, and diameters are under the stated bark."""

    assortment: str
    length: float
    min_top_diameter: float
    max_diameter: float = math.inf  # At the log's thick end.
    max_sweep: float = math.inf  # Centimetres per metre of length.
    trim: float = 0.0  # Extra length at the top, which isn't paid for.
    double_bark: float = 0.0  # What the bark adds to a diameter.
    bark_share: float = 0.0  # The bark's share of the volume.
    species: tuple[str, ...] = ()  # Species, genera or leaf types. Without any, every tree will do.
    price: float = math.nan  # Per cubic metre.

    @property
    def worth(self) -> float:
        """What a cubic metre counts for in the cutting. Without prices, that is the least top diameter."""
        return max(self.min_top_diameter if math.isnan(self.price) else self.price, _LEAST_WORTH)

    @property
    def bark(self) -> tuple[float, float]:
        return self.double_bark, self.bark_share

    def under_bark(self, diameters: Metres) -> Metres:
        return np.maximum(diameters * math.sqrt(1 - self.bark_share) - self.double_bark, 0)

    def span(self, step: float) -> int:
        """How many steps of this length the log and its trim take up."""
        return math.ceil(round((self.length + self.trim) / step, 6))


@dataclass(frozen=True)
class Assortments:
    """A user's table of assortments."""

    source: str  # The file's name.
    kinds: tuple[LogKind, ...]

    @property
    def names(self) -> list[str]:
        """In the table's order. Several rows may share a name."""
        return list(dict.fromkeys(kind.assortment for kind in self.kinds))

    @property
    def columns(self) -> Rows:
        """For each kind, the index of its assortment in `names`."""
        names = self.names
        return np.array([names.index(kind.assortment) for kind in self.kinds])

    @property
    def have_prices(self) -> bool:
        return not any(math.isnan(kind.price) for kind in self.kinds)

    @property
    def step(self) -> float:
        """The metres between the positions at which a stem may be cut. Finer steps waste less, and take longer."""
        fit_decimetres = all(math.isclose(kind.span(0.1) * 0.1, kind.length + kind.trim) for kind in self.kinds)
        return 0.1 if fit_decimetres else 0.05
