"""The report's tables that have a row for each stand or plot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Table
from ..inventory.plot_designs import HECTARE
from ..stand.field_work import FieldWork
from ..stand.figures import WITH_LIMITS
from ..stand.plots import Plot
from .charts import Dots, Style, scatter
from .markup import card, format_number, html_table, side_by_side
from .quantities import FIGURES, MARGINS, column_heading, with_margin
from .svg import GREEN

_SHOWN = ("trees_seen", *WITH_LIMITS, "quadratic_mean_dbh", "mean_height", "top_height", "canopy_cover")
_COMPARED = ("stems", "basal_area")
_MOST_ROWS = 2000
_FEWEST_CHARTED = 3


def stands_html(stands: Sequence[Plot], table: Table) -> str:
    shown = _shown_figures(stands)
    headings = ["Stand", "Area (ha)", *map(column_heading, shown), "Volume (m³)", "Extrapolated (%)"]
    lines = []
    for stand, row in zip(stands[:_MOST_ROWS], table, strict=False):
        area = format_number(row["area"] / HECTARE, 2)
        volume = format_number(row["stem_volume_total"])
        lines.append([stand.name, area, *_cells(stand, shown), volume, format_number(row["extrapolated_percent"])])
    remark = MARGINS if len(stands) <= _MOST_ROWS else f"The first {_MOST_ROWS:,}. All are in stands.csv."
    return f"<section>{card('The stands', html_table(headings, lines), remark=remark)}</section>"


def plots_html(plots: Sequence[Plot]) -> str:
    if not any(plot.name for plot in plots):
        return ""
    shown = _shown_figures(plots)
    headings = ["Plot", "Area (m²)", "Trees", *map(column_heading, shown), "Basis"]
    lines = []
    for plot in plots:
        basis = plot.figures["basal_area"].basis + (", extrapolated" if plot.extrapolated > 0 else "")
        lines.append([plot.name, format_number(plot.area), len(plot.trees), *_cells(plot, shown), basis])
    return f"<section>{card('The plots', html_table(headings, lines), remark=MARGINS)}</section>"


def field_totals_html(field_work: FieldWork) -> str:
    """The crew's totals beside the scan's."""
    if not field_work.plots:
        return ""
    totals = field_work.totals_table
    headings = ["Plot", column_heading("trees_seen")]
    columns = [totals["plot"].tolist(), map(format_number, totals["trees_seen"])]
    for name in _COMPARED:
        headings += [f"{column_heading(name)}, sheet", f"{column_heading(name)}, scan"]
        columns += [map(FIGURES[name].format, totals[column]) for column in (f"field_{name}", name)]
    remark = "A calibrated total of the scan comes from the other plots alone." if field_work.calibration else ""
    table = card("The sheet's totals and the scan's", html_table(headings, zip(*columns, strict=True)), remark=remark)
    charts = [_agreement_card(totals, name) for name in _COMPARED] if len(totals) >= _FEWEST_CHARTED else []
    return f"{side_by_side(*charts) if charts else ''}<section>{table}</section>"


def _agreement_card(totals: Table, name: str) -> str:
    pairs = np.column_stack([totals[f"field_{name}"], totals[name]])
    has_both = np.isfinite(pairs).all(axis=1)
    if not has_both.any():
        return ""
    dots = Dots(Style("", GREEN), pairs[has_both], totals["plot"][has_both].tolist())
    return card(column_heading(name), scatter([dots], x_title="in the field", y_title="by the scan", are_alike=True))


def _shown_figures(plots: Sequence[Plot]) -> list[str]:
    """Those that any of the plots has."""
    return [name for name in _SHOWN if any(np.isfinite(plot.figures[name].value) for plot in plots)]


def _cells(plot: Plot, names: Sequence[str]) -> list[str]:
    cells = []
    for name in names:
        estimate = plot.figures[name]
        cells.append(with_margin(name, estimate) if name in WITH_LIMITS else FIGURES[name].format(estimate.value))
    return cells
