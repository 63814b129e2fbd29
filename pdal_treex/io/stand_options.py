"""Reads what a user says about a stand's figures: the plots, the limits, and the tables that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..cloud.area import Area
from ..options import Option
from ..settings import StemSettings
from ..stand.boundaries import scanned_share
from ..stand.options import Boundaries, StandOptions
from ..stand.scans import MeasuredScan
from ..system.addresses import PathLike
from .gis.areas import AreaLike, NamedArea, read_area
from .text.densities import read_densities
from .text.field_sheets import read_sheet

_USUAL_TOP_DIAMETER = 0.07  # Metres.


@dataclass(frozen=True)
class Counting:
    """Which trees count in a stand's figures, and on what area."""

    within: NamedArea | None = None
    area: float | None = None  # Square metres.
    min_dbh: float | None = None

    @classmethod
    def read(cls, within: AreaLike | None, area: float | None, min_dbh: float | None) -> Counting:
        return cls(
            read_area(within),
            Option("The plot's square metres.", 1, 1e10).read("area", "float | None", area),
            Option("In metres: 0.07 for 7 cm.", 0, 3).read("min_dbh", "float | None", min_dbh),
        )

    @property
    def notes(self) -> list[str]:
        if not self.within or self.within.plots == 1:
            return []
        return [
            f"The {self.within.plots} areas of --within are taken as one plot. For each one's figures, give the file "
            "as --plots."
        ]


def read_stand_options(
    counting: Counting,
    settings: StemSettings,
    top_diameter: float | None = None,
    densities: PathLike | None = None,
    field: PathLike | None = None,
) -> StandOptions:
    if top_diameter is None:
        top_diameter = _USUAL_TOP_DIAMETER
    top_diameter = Option("In metres: 0.07 for 7 cm.", 0, 1).read("top_diameter", "float", top_diameter)
    return StandOptions(
        counting.area, counting.min_dbh, top_diameter, read_densities(densities), read_sheet(field), settings
    )


def boundary_on(scan: MeasuredScan, plot: NamedArea | None) -> Area | None:
    """The plot's boundary in the scan's coordinates."""
    box = None if scan.scanned.is_empty else scan.scanned.bounds
    return plot.in_system(scan.wkt, box) if plot else None


def plots_on(scan: MeasuredScan, plots: Mapping[str, NamedArea | None]) -> tuple[Boundaries, dict[str, str]]:
    """Returns the boundaries that the scan reaches, in its coordinates, and why each other plot is left out.

    A plot that the scan misses would pass for one without trees. A plot without a boundary is the whole scan.
    """
    boundaries = {}
    missed = {}
    for name, plot in plots.items():
        boundary = boundary_on(scan, plot)
        if scanned_share(boundary, scan.scanned) if boundary else scan.area:
            boundaries[name] = boundary
        else:
            missed[name] = f"{scan.name} has no points in it. Give it in the scan's coordinates."
    return boundaries, missed


def left_out_notes(reasons: Mapping[str, str]) -> list[str]:
    return [f"{name} is left out of the figures. {reason}" for name, reason in reasons.items()]
