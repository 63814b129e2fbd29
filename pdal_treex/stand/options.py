"""What a user says about a stand's figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..cloud.area import Area
from ..inventory.field_sheet import FieldSheet
from ..inventory.plot_designs import PlotRecord
from ..settings import StemSettings
from .equations import Equations
from .logs.assortments import Assortments

Boundaries = Mapping[str, Area | None]  # A scan's plots by name. A plot of None is the whole scan.


@dataclass(frozen=True)
class StandOptions:
    """How trees are counted and estimated."""

    area: float | None  # Each plot's square metres, if the user states them.
    min_dbh: float | None
    top_diameter: float
    equations: Equations
    sheet: FieldSheet | None
    settings: StemSettings
    species: str | None = None  # The species or leaf type of all trees that have no other.
    assortments: Assortments | None = None
    records: Mapping[str, PlotRecord] = field(default_factory=dict)  # The designs and totals in the file of plots.
    accounts: Sequence[object] = ()  # Each prints as a paragraph.

    @property
    def understood(self) -> list[str]:
        """How each of the user's tables was read, in a paragraph each."""
        return list(dict.fromkeys(map(str, self.accounts)))
