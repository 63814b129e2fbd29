"""Compares each scan with its part of a field sheet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cloud.array_types import Mask, Metres, Table
from ..cloud.arrays import Array
from ..errors import InputError
from ..inventory.field_sheet import FieldSheet
from ..inventory.sheet_fits import are_in_place
from ..inventory.table import are_sound
from ..system.notes import listing
from .allometry import FEWEST_TREES, DbhModel
from .crew_plots import CrewPlot, crew_plots
from .field import FieldComparison, comparison_of, with_sheet_columns
from .laid_sheets import LaidSheet, lay_on, share_out, with_records
from .options import Boundaries, StandOptions
from .scans import MeasuredScan
from .tallies import hides_a_design

_MOST_RATIO = 1.8  # Sizes that differ more between a sheet and a scan are in another unit. An inch is 2.54 cm.
_MOST_ERROR = 0.25  # Of an estimated DBH, as a share. With more allowance, no tree would ever be extra.
_HIDDEN_DESIGN = (
    "{} has its thin trees only near the centre, as nested circles or an angle count do, so it gives no totals. Give "
    "the design in --plots or on the sheet, or an angle count's factor as in --columns baf=4. If every tree of a "
    "circle is listed, give its radius, as in --columns radius=12.62."
)


def compare_with_sheet(
    sheet: FieldSheet,
    tables: list[Table],
    scans: Sequence[MeasuredScan],
    boundaries: Sequence[Boundaries],
    options: StandOptions,
) -> tuple[list[Table], list[FieldComparison]]:
    """Returns each scan's table with the sheet's columns, and each scan's comparison.

    The notes on the sheet as a whole are among the first comparison's.
    """
    parts, notes = share_out(with_records(sheet, options.records), scans, boundaries)
    laid = [lay_on(*inputs, options.settings) for inputs in zip(scans, boundaries, parts, strict=True)]
    # If the plots that fit vouch for the sheet's coordinates, the others can be paired as they lie.
    if not sheet.is_in_place and are_in_place([fit for laid_part in laid for fit in laid_part.fits.values()]):
        return compare_with_sheet(replace(sheet, is_in_place=True), tables, scans, boundaries, options)

    wider_tables = [
        with_sheet_columns(table, laid_part.sheet, laid_part.partners)
        for table, laid_part in zip(tables, laid, strict=True)
    ]
    pairs = np.concatenate(
        [
            table[laid_part.partners[_are_living_pairs(laid_part)]]
            for table, laid_part in zip(wider_tables, laid, strict=True)
        ]
    )
    notes += _check_units(sheet, pairs, np.concatenate([table["height_m"] for table in tables]))
    model = _dbh_model(pairs)
    plots = [crew_plots(laid_part, options) for laid_part in laid]
    comparisons = [
        comparison_of(laid_part, scan_plots, table, _least_dbh(table, model), options)
        for laid_part, scan_plots, table in zip(laid, plots, tables, strict=True)
    ]
    extra_count = sum(int((comparison.rows["result"] == "extra").sum()) for comparison in comparisons)
    all_plots = [(plot, laid_part) for laid_part, scan_plots in zip(laid, plots, strict=True) for plot in scan_plots]
    if hides_a_design(all_plots, lacks_many=2 * extra_count > len(sheet.ids)):
        comparisons = [replace(comparison, tallies=[]) for comparison in comparisons]
        notes.append(_HIDDEN_DESIGN.format(sheet.name))
    notes += _notes_on_plots_without_totals(sheet, laid, plots)
    comparisons[0] = replace(comparisons[0], sheet_notes=notes)
    return wider_tables, comparisons


def _are_living_pairs(laid: LaidSheet) -> Mask:
    return (laid.partners >= 0) & ~laid.sheet.is_dead


def _check_units(sheet: FieldSheet, pairs: Table, our_heights: Metres) -> list[str]:
    """Stops if the scan contradicts a unit that the sheet doesn't state. A stated one holds, and gets a note."""
    ratios = {
        "dbh": (pairs["field_dbh_m"] / pairs["dbh_m"])[are_sound(pairs)],
        "height": (pairs["field_height_m"] / pairs["height_m"])[~pairs["broken"]],
    }
    if np.isfinite(ratios["height"]).sum() < FEWEST_TREES <= np.isfinite(our_heights).sum():
        # Without pairs, it is still plain if most of the sheet's trees would tower over the tallest of ours.
        ratios["height"] = np.maximum(sheet.heights / np.nanmax(our_heights), 1)
    notes = []
    for measure, values in ratios.items():
        known = values[np.isfinite(values)]
        ratio = float(np.median(known)) if len(known) >= FEWEST_TREES else 1
        if 1 / _MOST_RATIO < ratio < _MOST_RATIO:
            continue
        finding = f"In {sheet.name}, the trees' {measure} is {ratio:.2g} times the scan's."
        if measure in sheet.unit_stops:
            raise InputError(f"{finding} {sheet.unit_stops[measure]}")
        notes.append(f"{finding} Check its unit, and that the column is the right one.")
    return notes


def _dbh_model(pairs: Table) -> DbhModel:
    """A model of the DBH for our trees that show no stem, from those that the crew has taped."""
    sample = pairs[np.isfinite(pairs["field_dbh_m"] + pairs["height_m"] + pairs["crown_diameter_m"]) & ~pairs["broken"]]
    if len(sample) < FEWEST_TREES:
        return DbhModel.general()
    no_errors = np.zeros(len(sample))
    return DbhModel.fitted("field sheet", *_sizes(sample), sample["field_dbh_m"], errors=no_errors, plots=no_errors)


def _sizes(trees: Table) -> tuple[Metres, Metres, Array]:
    """What the model of the DBH goes by. The leaf types aren't known yet."""
    return trees["height_m"], trees["crown_diameter_m"], np.full(len(trees), np.nan)


def _least_dbh(table: Table, model: DbhModel) -> Metres:
    """Each tree's measured DBH, or the low end of its estimate: a crew may have passed it over as thinner than that."""
    low_estimates = model(*_sizes(table)) * np.exp(-2 * min(model.relative_error, _MOST_ERROR))
    return np.where(are_sound(table), table["dbh_m"], np.fmin(table["dbh_m"], low_estimates))


def _notes_on_plots_without_totals(
    sheet: FieldSheet, laid: Sequence[LaidSheet], plots: Sequence[Sequence[CrewPlot]]
) -> list[str]:
    """Names the plots that have no boundary, and no place on a scan either."""
    names = []
    for laid_part, scan_plots in zip(laid, plots, strict=True):
        tallied = {name for plot in scan_plots for name in laid_part.sheet.plots[plot.rows].tolist()}
        names += [name or "(no name)" for name in dict.fromkeys(laid_part.sheet.plots.tolist()) if name not in tallied]
    if not names:
        return []
    return [
        f"These plots of {sheet.name} give no totals, as their ground isn't known: {listing(dict.fromkeys(names))}. "
        "Give their boundaries with --plots, under the same names, or one plot's square metres with --area."
    ]
