"""Reads what a user says about a stand's figures: the plots, the limits, and the tables that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..cloud.area import Area, Box
from ..errors import InputError, SettingError
from ..inventory.field_sheet import FieldSheet
from ..options import Option
from ..settings import StemSettings
from ..stand.boundaries import scanned_share
from ..stand.options import Boundaries, StandOptions
from ..stand.scans import MeasuredScan
from ..system.addresses import PathLike, local_path
from .gis.areas import AreaLike, NamedArea, read_area, read_plot_file, without_boundaries
from .text.assortments import read_assortments
from .text.equations import read_equations
from .text.field_sheets import read_sheet
from .text.reading import UserTables

_USUAL_TOP_DIAMETER = 0.07  # Metres.
_WIDEST_PLOT = 10_000  # Metres, unless the scan is nearly as wide.


@dataclass(frozen=True)
class Counting:
    """Which trees count in a stand's figures, and on what area."""

    within: NamedArea | None = None
    area: float | None = None  # Square metres.
    min_dbh: float | None = None

    @classmethod
    def read(
        cls, within: AreaLike | None, area: float | None, min_dbh: float | None, tables: UserTables | None = None
    ) -> Counting:
        boundary = read_area(within, tables)
        if boundary and boundary.area.radius > _WIDEST_PLOT:
            raise SettingError(
                f"--within has a radius of {boundary.area.radius:,g}, and the limit is {_WIDEST_PLOT:,}. "
                "Give it in the unit of the scan's coordinates."
            )
        return cls(
            boundary,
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
    tables: UserTables | None = None,
    *,
    top_diameter: float | None = None,
    species: str | None = None,
    field: PathLike | None = None,
    densities: PathLike | None = None,
    equations: PathLike | None = None,
    assortments: PathLike | None = None,
) -> StandOptions:
    tables = tables or UserTables()
    if top_diameter is None:
        top_diameter = _USUAL_TOP_DIAMETER
    top_diameter = Option("In metres: 0.07 for 7 cm.", 0, 1).read("top_diameter", "float", top_diameter)
    if not isinstance(species, str | None):
        raise SettingError(f'species can\'t be {species!r}. Give one name, such as "Picea abies" or "conifer".')
    return StandOptions(
        area=counting.area,
        min_dbh=counting.min_dbh,
        top_diameter=top_diameter,
        equations=read_equations(densities, equations, tables),
        sheet=read_sheet(field, columns=tables),
        settings=settings,
        species=species,
        assortments=read_assortments(assortments, tables) if assortments else None,
        records={"": counting.within.record} if counting.within and counting.within.record else {},
        accounts=tables.accounts,
    )


def with_plots(
    options: StandOptions, counting: Counting, plots: PathLike | None, field: PathLike | None, tables: UserTables
) -> tuple[StandOptions, dict[str, NamedArea]]:
    """Returns the options with the designs and totals of the file of plots, and its boundaries if it has any.

    Without such a file, a `field` that is a table of the plots' totals serves as one.
    """
    sheet = options.sheet
    if not plots and field and sheet and len(sheet.ids) == 0 and counting.within is None:
        tables.accounts[:] = [account for account in tables.accounts if account.name != sheet.name]
        plots = field
    if not plots:
        return options, {}
    boundaries, records = read_plot_file(plots, tables)
    if sheet is None and any(record.stated for record in records.values()):
        sheet = FieldSheet.of_plots(local_path(plots).name, {})
    if not boundaries and sheet is None:
        raise without_boundaries(plots)
    return replace(options, sheet=sheet, records=records), boundaries


def boundary_on(scan: MeasuredScan, plot: NamedArea | None) -> Area | None:
    """The plot's boundary in the scan's coordinates."""
    if plot is None:
        return None
    box = scan.box
    boundary = plot.in_system(scan.wkt, box, scan.unit)
    widths = [_width(part.in_system(scan.wkt, box, scan.unit).box) for part in plot.parts] or [_width(boundary.box)]
    if max(widths) > max(_WIDEST_PLOT / scan.unit, 2 * _width(box) if box else 0):
        raise InputError(
            f"A plot's boundary is {max(widths) * scan.unit / 1000:,.0f} km across. The limit is "
            f"{_WIDEST_PLOT / 1000:g} km, or twice the scan's width. Check its coordinates, or cut it to the scan."
        )
    return boundary


def _width(box: Box) -> float:
    west, south, east, north = box
    return max(east - west, north - south)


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
