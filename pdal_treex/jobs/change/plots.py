"""The plots on which a change is counted: the user's boundaries, the sheets' own plots, or what two scans share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...cloud.array_types import Mask, Rows, Table
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.matching.lists import as_columns
from ...inventory.plot_designs import HECTARE, PlotRecord, namesakes
from ...stand.change import ChangePlot, are_thick_enough
from ...system.notes import listing
from .fates import holds
from .occasions import Occasion, rows_of_plots
from .pairing import Pairing


@dataclass(frozen=True)
class PlotsGiven:
    """What the user says of the plots."""

    boundaries: Mapping[str, Any]  # Shapely areas in metres, in the later survey. That of --within has no name.
    designs: Mapping[str, PlotRecord]
    area: float | None  # Square metres of all plots together.

    def design_of(self, plots: list[str], is_only_plot: bool) -> dict[str, PlotRecord]:
        """What the file of plots says of each of a sheet's plots."""
        if is_only_plot and len(self.designs) == 1:
            return dict.fromkeys(plots, *self.designs.values())
        return {name: self.designs[known] for name, known in namesakes(plots, self.designs).items()}


def with_weights(occasion: Occasion, given: PlotsGiven) -> Occasion:
    """Gives a sheet's trees the numbers per hectare that they stand for in their own plots or subplots."""
    sheet = occasion.sheet
    if sheet is None:
        return occasion
    rows_by_plot = rows_of_plots(sheet.plots)
    from_file = given.design_of(list(rows_by_plot), is_only_plot=len(rows_by_plot) == 1)
    table = occasion.table.copy()
    for name, rows in rows_by_plot.items():
        plot = sheet.records.get(name, PlotRecord()).completed_by(from_file.get(name, PlotRecord()))
        weights = sheet.per_hectare[rows]
        if plot.design and (plot.design.is_sampled or not given.boundaries):
            by_design = plot.design.in_metres(occasion.units[0]).per_hectare(sheet.dbh[rows])
            weights = np.where(np.isnan(weights), by_design, weights)
        elif plot.area:
            weights = np.nan_to_num(weights, nan=HECTARE / plot.area)
        table["per_hectare"][rows] = weights
    return replace(occasion, table=table)


def shared_area(earlier: Occasion, later: Occasion, pairing: Pairing, of_tables: bool) -> Any:
    """What both surveys cover, as a shapely area in metres. Unless `of_tables` too, it is None without a cloud."""
    import shapely

    moved = earlier.covered
    if len(pairing.fits) == 1 and len(later.plots) <= 1:
        moved = shapely.transform(moved, lambda xy: as_columns(pairing.fits[0].match.moved(xy @ [1, 1j])))
    areas = [area for area, survey in ((moved, earlier), (later.covered, later)) if survey.clouds or of_tables]
    return shapely.intersection_all(areas) if areas else None


def counted_plots(
    rows: Table, earlier: Occasion, later: Occasion, pairing: Pairing, given: PlotsGiven
) -> tuple[list[ChangePlot], list[str]]:
    """Returns the plots with their rows of the change table, and notes."""
    sheets = [survey.sheet for survey in (earlier, later) if survey.sheet]
    is_compared = ~np.isin(rows["plot"], pairing.left_out)
    if given.boundaries:
        return _within_boundaries(rows, earlier, later, pairing, given)
    if len(sheets) == 2 and not given.area:
        return _of_sheets(rows, later, pairing)

    # A table doesn't say where its survey ended, so only two clouds have an area of their own.
    outline = shared_area(earlier, later, pairing, of_tables=True)
    scanned_area = np.nan if sheets else outline.area * min(earlier.filled_share, later.filled_share)
    is_member = is_compared & ((rows["fate"] != "unseen") | holds(outline, rows["x"] + 1j * rows["y"]))
    return [ChangePlot("", np.flatnonzero(is_member), given.area or scanned_area, outline=outline)], []


def _within_boundaries(
    rows: Table, earlier: Occasion, later: Occasion, pairing: Pairing, given: PlotsGiven
) -> tuple[list[ChangePlot], list[str]]:
    """A tree belongs to the plot that its sheet names, or else to those in which it stands."""
    listed = list(dict.fromkeys(earlier.plots + later.plots))
    boundary_of = namesakes(listed, given.boundaries)
    names = np.array([boundary_of.get(name, "") for name in rows["plot"].tolist()], str)
    places = rows["x"] + 1j * rows["y"]
    is_compared = ~np.isin(rows["plot"], pairing.left_out)
    goes_by_place = is_compared & ((rows["plot"] == "") | (not boundary_of))
    is_only_plot = len(given.boundaries) == 1 and len(listed) <= 1
    scanned = shared_area(earlier, later, pairing, of_tables=False)
    reached = shared_area(earlier, later, pairing, of_tables=True)
    visited = {boundary for name, boundary in boundary_of.items() if name not in pairing.left_out}

    # A plot whose trees happen to be of one size class doesn't show its design, but the sheet's other plots do.
    has_sampled_plots = any(_is_sampled(rows[own]) for own in rows_of_plots(rows["plot"]).values())

    plots, unreached = [], []
    for name, boundary in given.boundaries.items():
        is_member = np.where(goes_by_place, holds(boundary, places), is_compared & (names == name) & bool(name))
        is_member |= np.isnan(places) & is_only_plot
        outline = boundary if scanned is None else boundary.intersection(scanned)
        is_visited = name in visited if boundary_of else is_member.any() or boundary.intersects(reached)
        if not (is_visited and outline.area):
            unreached.append(name)
            continue
        members = np.flatnonzero(is_member)
        design = given.designs.get(name, PlotRecord()).design
        is_sampled = bool(design and design.is_sampled) or (has_sampled_plots and _have_weights(rows[members]))
        if is_sampled and (earlier.clouds or later.clouds):
            raise InputError(
                f"The plot {name or 'of --within'} lists only a sample of its trees, as nested circles and angle "
                "counts do, and a scan shows them all. Compare two sheets, or two scans."
            )
        area = given.area if given.area and len(given.boundaries) == 1 else outline.area
        plots.append(ChangePlot(name, members, area, has_weights=is_sampled, outline=outline))

    if not plots:
        raise InputError(
            f"No plot lies where both {earlier.name} and {later.name} reach. Give the boundaries in the coordinates of "
            f"{later.name}, or under the names that the sheets give their plots."
        )
    explained = {boundary_of.get(name) for name in pairing.left_out}
    unreached = [name for name in unreached if name not in explained]
    notes = [f"These plots are left out, as one survey doesn't have them: {listing(unreached)}."] if unreached else []
    unbounded = [name for name in listed if name not in boundary_of]
    if boundary_of and unbounded:
        notes.append(f"These plots of the sheets are left out, as --plots doesn't have them: {listing(unbounded)}.")
    return plots, notes


def _have_weights(rows: Table) -> bool:
    return bool(np.isfinite(np.fmax(rows["_weight_before"], rows["_weight_after"])).any())


def _is_sampled(rows: Table) -> bool:
    """Whether the trees of one plot stand for different numbers per hectare."""
    weights = np.append(rows["_weight_before"], rows["_weight_after"])
    weights = weights[np.isfinite(weights)]
    return len(weights) > 0 and not np.allclose(weights, weights[0], rtol=0.001)


def _of_sheets(rows: Table, later: Occasion, pairing: Pairing) -> tuple[list[ChangePlot], list[str]]:
    """The plots that two tables name. Subplots lie too near each other to be a sample, and make one plot together."""
    assert later.sheet
    whole_of = dict(zip(later.sheet.plots.tolist(), later.sheet.whole_plots.tolist(), strict=True))
    subplot_counts = dict(zip(later.sheet.whole_plots.tolist(), later.sheet.subplot_counts.tolist(), strict=True))
    shared = list(filter(None, dict.fromkeys(pairing.shared_plots)))
    if len(later.plots) <= 1 or not shared:
        members: dict[str, Rows] = {"": np.flatnonzero(~np.isin(rows["plot"], pairing.left_out))}
    else:
        rows_by_plot = rows_of_plots(np.array([whole_of.get(name, name) for name in rows["plot"].tolist()]))
        is_compared = np.isin(rows["plot"], shared)
        names = dict.fromkeys(whole_of.get(name, name) for name in shared)
        members = {name: rows_by_plot.get(name, np.zeros(0, int)) for name in names}
        members = {name: own[is_compared[own]] for name, own in members.items()}

    weights = np.fmax(rows["_weight_before"], rows["_weight_after"])
    has_sampled_plots = any(_is_sampled(rows[own]) for own in members.values())
    plots = []
    for name, own in members.items():
        has_weights = _have_weights(rows[own] if len(own) else rows)
        subplots = subplot_counts.get(name, 1)
        is_whole = has_weights and len(own) > 0 and not has_sampled_plots
        area = subplots * HECTARE / np.nanmax(weights[own]) if is_whole else np.nan
        plots.append(ChangePlot(name, own, area, has_weights, subplots=subplots))
    unmeasured = [plot.name for plot in plots if not plot.has_area]
    if 0 < len(unmeasured) < len(plots):
        note = f"These plots are left out, as their areas aren't given: {listing(unmeasured)}."
        return [plot for plot in plots if plot.has_area], [note]
    return plots, []


def are_only_new_to_the_sample(rows: Table, plots: list[ChangePlot], min_dbh: float | None) -> Mask:
    """Which new trees stood there before, and have only grown into a wider circle or into an angle count.

    They are no ingrowth. That is left to the trees that the usual growth can have taken past the crew's least DBH, and
    to those that stand for as many trees as the thinnest did, which were therefore sought in the same circle.
    """
    is_sampled = np.zeros(len(rows), bool)
    if any(_is_sampled(rows[plot.rows]) for plot in plots):
        for plot in plots:
            is_sampled[plot.rows] = plot.has_weights
    counted_before = np.isfinite(rows["_weight_before"] + rows["before_dbh_m"])
    counted_before &= are_thick_enough(rows["before_dbh_m"], min_dbh)
    growth: Array = rows["dbh_growth_m"][np.isfinite(rows["dbh_growth_m"])]
    if not (is_sampled.any() and counted_before.any() and len(growth)):
        return np.zeros(len(rows), bool)
    least_dbh = min_dbh or rows["before_dbh_m"][counted_before].min()
    was_thick_enough = rows["after_dbh_m"] - np.median(growth) >= least_dbh
    has_wider_circle = rows["_weight_after"] < 0.999 * rows["_weight_before"][counted_before].max()
    return is_sampled & (rows["fate"] == "new") & was_thick_enough & has_wider_circle
