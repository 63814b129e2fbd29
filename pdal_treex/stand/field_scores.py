"""How well our trees agree with a field sheet, over one scan or several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from ..inventory.sheet_fits import PlotFit
from .field import FieldComparison
from .figures import FIGURE
from .tallies import Tally

# The limits of the size classes, in metres.
_CLASS_LIMITS = {
    "dbh": (0, 0.1, 0.2, 0.3, 0.5, 0.7, np.inf),
    "height": (0, 5, 10, 15, 20, 30, np.inf),
}


@dataclass(frozen=True)
class FieldScores:
    rows: Table  # The rows of all the comparisons.
    figures: Table  # The detection rate, the errors of the measures, and the sheet's move.
    classes: Table  # The detection rate by size.
    plots: Table  # The crew's own totals for each plot.

    @classmethod
    def of(cls, parts: Sequence[FieldComparison]) -> FieldScores:
        rows = np.concatenate([part.rows for part in parts])
        fits = [fit for part in parts for fit in part.fits]
        area = sum(part.covered.area * part.unit**2 for part in parts)
        plots = _totals([tally for part in parts for tally in part.tallies])
        figures = np.concatenate([_figures(rows, fits, area), _mean_totals(plots), _errors_of_estimates(rows)])
        return cls(rows, figures, _by_size(rows), plots)


class _Errors(NamedTuple):
    bias: float
    rmse: float
    trees: int


def _figures(rows: Table, fits: Sequence[PlotFit], area: float) -> Table:
    pairs = rows[rows["result"] == "matched"]
    matched = len(pairs)
    missed = int((rows["result"] == "missed").sum())
    extra = int((rows["result"] == "extra").sum())
    listed = matched + missed
    detected = matched + extra
    dbh_errors = _errors_of(pairs["dbh_m"] - pairs["field_dbh_m"])
    height_errors = _errors_of(pairs["height_m"] - pairs["field_height_m"])
    shift, turn = _only_move(fits)
    figures = [
        ("area", area, "m2", listed),
        ("matched", matched, "", matched),
        ("missed", missed, "", missed),
        ("extra", extra, "", extra),
        ("detection_rate", 100 * matched / listed if listed else np.nan, "%", listed),
        ("extra_rate", 100 * extra / detected if detected else np.nan, "%", detected),
        ("dbh_bias", dbh_errors.bias, "m", dbh_errors.trees),
        ("dbh_rmse", dbh_errors.rmse, "m", dbh_errors.trees),
        ("height_bias", height_errors.bias, "m", height_errors.trees),
        ("height_rmse", height_errors.rmse, "m", height_errors.trees),
        ("shift_x", shift.real, "m", matched),
        ("shift_y", shift.imag, "m", matched),
        ("turn", turn, "deg", matched),
        ("residual", _errors_of(pairs["distance_m"]).rmse, "m", matched),
    ]
    return np.array(figures, FIGURE)


def _errors_of_estimates(rows: Table) -> Table:
    """The errors of the estimated DBH, among the matched trees that have no measured one."""
    pairs = rows[rows["result"] == "matched"]
    errors = _errors_of(pairs["dbh_estimated_m"] - pairs["field_dbh_m"])
    figures = [
        ("dbh_estimated_bias", errors.bias, "m", errors.trees),
        ("dbh_estimated_rmse", errors.rmse, "m", errors.trees),
    ]
    return np.array(figures, FIGURE)


def _totals(tallies: Sequence[Tally]) -> Table:
    totals = [tally.totals() for tally in tallies]
    return table_of(
        plot=np.array([tally.plot for tally in tallies], str),
        trees=np.array([len(tally.trees) for tally in tallies], int),
        stems=np.array([own["stems"] for own in totals]),
        basal_area=np.array([own["basal_area"] for own in totals]),
        is_bounded=np.array([tally.is_bounded for tally in tallies], bool),
    )


def _mean_totals(plots: Table) -> Table:
    """The sheet's own totals, as the mean of those plots whose area is known."""
    figures = []
    for name, unit in (("stems", "1/ha"), ("basal_area", "m2/ha")):
        known = plots[plots["is_bounded"] & np.isfinite(plots[name])]
        figures.append((f"field_{name}", known[name].mean() if len(known) else np.nan, unit, known["trees"].sum()))
    return np.array(figures, FIGURE)


def _only_move(fits: Sequence[PlotFit]) -> tuple[complex, float]:
    """Returns the shift and the turn if just one plot has a fit, and else NaN."""
    fitted_plots = [fit for fit in fits if fit.has_fit]
    if len(fitted_plots) != 1:
        return complex(np.nan, np.nan), np.nan
    return fitted_plots[0].shift, fitted_plots[0].turn


def _errors_of(differences: Array) -> _Errors:
    known = differences[np.isfinite(differences)]
    if len(known) == 0:
        return _Errors(bias=np.nan, rmse=np.nan, trees=0)
    return _Errors(bias=float(known.mean()), rmse=float(np.sqrt(np.mean(known**2))), trees=len(known))


def _by_size(rows: Table) -> Table:
    """The detection rate in classes of the sheet's DBH, or of its height if it has over twice as many of those.

    An extra tree goes by our measure, or else by its estimated DBH.
    """
    dbh_count = np.isfinite(rows["field_dbh_m"]).sum()
    height_count = np.isfinite(rows["field_height_m"]).sum()
    measure = "height" if height_count > 2 * dbh_count else "dbh"
    limits = _CLASS_LIMITS[measure]
    our_sizes = rows["height_m"] if measure == "height" else np.fmax(rows["dbh_m"], rows["dbh_estimated_m"])
    sizes = np.where(rows["result"] == "extra", our_sizes, rows[f"field_{measure}_m"])
    classes = np.searchsorted(limits, np.round(sizes, 3), "right") - 1  # Those without a size come last.

    def count_by_class(result: str) -> Array:
        return np.bincount(classes[rows["result"] == result], minlength=len(limits))

    matched = count_by_class("matched")
    missed = count_by_class("missed")
    extra = count_by_class("extra")
    listed = matched + missed
    table = table_of(
        by=np.full(len(limits), measure),
        from_m=np.append(limits[:-1], np.nan),
        to_m=np.append(limits[1:], np.nan),
        matched=matched,
        missed=missed,
        extra=extra,
        detection_rate=100 * matched / np.where(listed > 0, listed, np.nan),
    )
    return table[listed + extra > 0]
