"""Shares a field sheet out among the scans, and lays each part on its scan."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Mask, Positions, Rows
from ..cloud.arrays import Array
from ..errors import InputError
from ..inventory.field_sheet import FieldSheet
from ..inventory.matching import TreeList
from ..inventory.matching.lists import as_columns
from ..inventory.plot_designs import PlotRecord, namesakes, rows_by_name
from ..inventory.sheet_fits import PlotFit, SheetMatch, match_sheet
from ..settings import StemSettings
from ..system.notes import listing
from .options import Boundaries
from .scans import MeasuredScan

_NEAR_A_SCAN = 50  # Metres. A plot whose name no scan has goes to one that is this near.
_ROUGH_RADIUS = 1.2  # A round plot's farthest tree stands within so many of its radii.
_ONE_TRUNK = 1.0  # Metres. Stems of one tag that stand this near each other have one crown.


@dataclass(frozen=True)
class SheetPart:
    """What a sheet has of one scan."""

    sheet: FieldSheet
    boundary_of: Mapping[str, str]  # For those of the sheet's plots that are named for a boundary, its name.


@dataclass(frozen=True)
class LaidSheet:
    """A sheet's part on its scan. Each array has a row for each of the sheet's."""

    sheet: FieldSheet
    scan: MeasuredScan
    boundaries: Boundaries
    boundary_of: Mapping[str, str]
    listed_xy: Positions  # In the scan's unit, before any shift or turn. NaN for a tree without a place.
    xy: Positions  # After its plot's move, however short.
    partners: Rows  # Our tree's row, or -1.
    has_fit: Mask  # The tree has a place, and its plot has a fit.
    fits: Mapping[str, PlotFit]  # By the sheet's name for the plot.
    notes: list[str]


def share_out(
    sheet: FieldSheet, scans: Sequence[MeasuredScan], boundaries: Sequence[Boundaries]
) -> tuple[list[SheetPart], list[str]]:
    """Gives each scan its rows, by the names of their plots or else by where they lie. Returns notes on the rest."""
    in_systems = {wkt: sheet.in_system(wkt) for wkt in {scan.wkt for scan in scans}}
    owners = _owners_by_name(sheet, scans, boundaries)
    scan_of_row = np.array([owners.get(plot, (-1, None))[0] for plot in sheet.plots.tolist()], int)

    named = set(owners.values())
    open_scans = [
        number
        for number, own in enumerate(boundaries)
        if (number, None) not in named and any((number, name) not in named for name in own)
    ]
    rest = np.flatnonzero(scan_of_row < 0)
    if len(scans) == 1 and not owners:
        scan_of_row[:] = 0
    elif len(rest) and open_scans:
        distances = np.array([_distances(in_systems[scans[n].wkt].among(rest), scans[n]) for n in open_scans])
        is_near = distances.min(axis=0) < (_NEAR_A_SCAN if owners else np.inf)
        scan_of_row[rest[is_near]] = np.take(open_scans, distances.argmin(axis=0))[is_near]
        for rows in map(np.array, rows_by_name(sheet.plots).values()):  # A tree without a place follows its plot.
            if len(own_scans := set(scan_of_row[rows].tolist()) - {-1}) == 1:
                scan_of_row[rows[~sheet.has_place[rows]]] = own_scans.pop()

    links: list[dict[str, str]] = [{} for _ in scans]
    for plot, (number, name) in owners.items():
        if name is not None:
            links[number][plot] = name
    parts = [SheetPart(in_systems[scan.wkt].among(scan_of_row == n), links[n]) for n, scan in enumerate(scans)]
    return parts, _notes_on_strays(sheet, scan_of_row < 0, owners)


def _owners_by_name(
    sheet: FieldSheet, scans: Sequence[MeasuredScan], boundaries: Sequence[Boundaries]
) -> dict[str, tuple[int, str | None]]:
    """For each of the sheet's plots that is named for a scan or a boundary: the scan's number, and the boundary."""
    known: dict[str, tuple[int, str | None]] = {}
    for number, (scan, own) in enumerate(zip(scans, boundaries, strict=True)):
        known[scan.name] = (number, next(iter(own)) if len(own) == 1 else None)
    known |= {name: (number, name) for number, own in enumerate(boundaries) for name in own if name}
    whole_plots = {name: name for name in sheet.records} | dict(
        zip(sheet.plots.tolist(), sheet.whole_plots.tolist(), strict=True)
    )
    alike = namesakes({*whole_plots, *whole_plots.values()}, known)
    owners = {}
    for plot, whole_plot in whole_plots.items():
        if name := alike.get(plot) or alike.get(whole_plot):
            owners[plot] = known[name]

    # One plot that doesn't say where it lies is the one that the user has given with it.
    lies_nowhere = (sheet.lacks_centre and sheet.degrees is None) or not sheet.has_place.any()
    if not owners and lies_nowhere and len(set(whole_plots.values())) == 1 and sum(map(len, boundaries)) == 1:
        return dict.fromkeys(whole_plots, (0, next(iter(boundaries[0]))))
    return owners


def _distances(sheet: FieldSheet, scan: MeasuredScan) -> Array:
    """The metres from each tree to the scan. They are infinite for one without a place."""
    import shapely

    distances = np.full(len(sheet.ids), np.inf)
    stems = shapely.points(as_columns(sheet.trees(scan.unit).places[sheet.has_place]) / scan.unit)
    distances[sheet.has_place] = np.nan_to_num(shapely.distance(stems, scan.scanned) * scan.unit, nan=np.inf)
    return distances


def _notes_on_strays(sheet: FieldSheet, is_stray: Mask, owners: Mapping[str, object]) -> list[str]:
    cure = "Give each plot the name of its scan or its boundary."
    notes = []
    if is_stray.any():
        plots = listing(name or "(no name)" for name in dict.fromkeys(sheet.plots[is_stray].tolist()))
        notes.append(
            f"{is_stray.sum():,} of the {len(is_stray):,} trees of {sheet.name} are left out, as their plots are none "
            f"of this run's: {plots}. {cure}"
        )
    if treeless := [name for name in sheet.records.keys() - set(sheet.plots.tolist()) if name not in owners]:
        notes.append(f"These plots of {sheet.name} are none of this run's: {listing(sorted(treeless))}. {cure}")
    return notes


def lay_on(scan: MeasuredScan, boundaries: Boundaries, part: SheetPart, settings: StemSettings) -> LaidSheet:
    """Fits each of the part's plots to the scan, and pairs their trees with ours."""
    sheet = _with_centres(part, boundaries, scan.unit, settings)
    ours = TreeList.of_table(scan.table, scan.unit)
    placed = np.flatnonzero(sheet.has_place)
    notes = []
    try:
        match = match_sheet(sheet.among(placed), ours, scan.unit, settings, tolerance=0)
    except InputError as error:  # A plot without a centre wasn't found. If it has a boundary, its totals still hold.
        if not all(boundaries.get(part.boundary_of.get(plot, "?")) for plot in set(sheet.plots.tolist())):
            raise
        notes.append(str(error))
        placed = placed[:0]
        match = SheetMatch([], placed, np.zeros(0, complex))

    listed_xy = np.full((len(sheet.ids), 2), np.nan)
    listed_xy[placed] = as_columns(sheet.trees(scan.unit).places[placed]) / scan.unit
    xy = listed_xy.copy()
    has_fit = np.zeros(len(xy), bool)
    fits = {}
    for fit in match.fits:
        rows = placed[fit.rows]
        xy[rows] = as_columns(fit.moved_places) / scan.unit
        has_fit[rows] = fit.has_fit
        fits[str(sheet.plots[rows[0]])] = replace(fit, rows=rows)
    partners = np.full(len(xy), -1)
    partners[placed] = np.where(has_fit[placed], match.partners, -1)
    partners = _with_main_stems(partners, sheet, xy * scan.unit, ours)
    return LaidSheet(
        sheet, scan, boundaries, part.boundary_of, listed_xy, xy, partners, has_fit, fits, notes + match.notes
    )


def _with_centres(part: SheetPart, boundaries: Boundaries, unit: float, settings: StemSettings) -> FieldSheet:
    """A plot that is measured from an unstated centre gets that of --centre, or of its round boundary."""
    sheet = part.sheet.centred(settings.sheet_centre)
    plot_counts = Counter(part.boundary_of.values())
    circles = {}
    for plot in dict.fromkeys(sheet.plots.tolist()):
        name = part.boundary_of.get(plot, next(iter(boundaries)) if len(boundaries) == 1 else None)
        area = None if name is None or plot_counts[name] > 1 else boundaries[name]  # Subplots have their own centres.
        if area and area.centre:
            circles[plot] = area
    if sheet.centres is None and sheet.degrees is None and _run_from_centres(sheet, circles, unit):
        offsets = as_columns(sheet.trees(unit).places)
        sheet = replace(sheet, xy=offsets, centres=np.full_like(offsets, np.nan), xy_unit=None)
    for plot, circle in circles.items() if sheet.lacks_centre else ():
        sheet = sheet.centred(circle.centre, plot)
    return sheet


def _run_from_centres(sheet: FieldSheet, circles: Mapping[str, Area], unit: float) -> bool:
    """Whether every plot's x and y lie round 0 and would fit its circle, which lies elsewhere."""
    placed = sheet.among(sheet.has_place)
    places = placed.trees(unit).places / unit
    if not ((places.real < 0).any() and (places.imag < 0).any()):
        return False
    for plot, rows in rows_by_name(placed.plots).items():
        circle = circles.get(plot)
        if not (
            circle and abs(places[rows]).max() < _ROUGH_RADIUS * circle.radius < np.hypot(*circle.centre or (0, 0))
        ):
            return False
    return True


def _with_main_stems(partners: Rows, sheet: FieldSheet, xy_in_metres: Positions, ours: TreeList) -> Rows:
    """A crown that shows no stem goes to the thickest living stem of its tag."""
    partners = partners.copy()
    if (sheet.tags == sheet.ids).all():
        return partners
    sizes = np.where(sheet.is_dead, 0, np.nan_to_num(sheet.dbh))
    for rows in rows_by_name(np.char.add(np.char.add(sheet.plots, "\n"), sheet.tags)).values():
        main = max(rows, key=lambda row: sizes[row])
        for row in rows:
            is_a_crown = partners[row] >= 0 and ours.are_crowns[partners[row]]
            if partners[main] < 0 and is_a_crown and np.hypot(*(xy_in_metres[row] - xy_in_metres[main])) < _ONE_TRUNK:
                partners[main], partners[row] = partners[row], -1
    return partners


def with_records(sheet: FieldSheet, records: Mapping[str, PlotRecord]) -> FieldSheet:
    """Adds to a sheet's plots those of a file of plots that state their totals."""
    alike = set(namesakes({*sheet.records, *sheet.whole_plots.tolist()}, records).values())
    more = {name: record for name, record in records.items() if record.stated and name not in alike}
    return replace(sheet, records={**more, **sheet.records})
