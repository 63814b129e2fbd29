"""The report's tables that have a row for each stand or plot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Table
from ..inventory.plot_designs import HECTARE
from ..stand.field_work import FieldWork
from ..stand.figures import WITH_LIMITS
from ..stand.intervals import Estimate, Figures
from ..stand.plots import Plot
from ..stand.results import StandResults
from ..system.notes import listing
from .charts import Dots, Style, scatter
from .markup import Quantity, card, format_number, html_table, section, side_by_side, small_print
from .quantities import FIGURES, MARGINS, column_heading
from .svg import GREEN
from .tree_sections import row_link, rows_hint

_SHOWN = ("trees_seen", *WITH_LIMITS, "quadratic_mean_dbh", "mean_height", "top_height", "canopy_cover")
_COMPARED = ("stems", "basal_area")
_WHOLE_VOLUME = Quantity("Volume in all (m³)", digits=0)
_MOST_ROWS = 2000
_MOST_SHOWN = 60  # Rows. A longer table scrolls within its card.
_FEWEST_CHARTED = 3
_LEAST_EXTRAPOLATED = 0.01  # A smaller share isn't marked.
_BASES = {
    "taped": "Taped: the totals are the crew's own.",
    "no totals": "No totals: the scan shows too few stems there, and no field plot makes up for that.",
    "off the scan": "Off the scan: too little of it is scanned to give figures.",
}


def stands_html(results: StandResults) -> str:
    stands = results.parts.plots
    shown = _shown_figures(stands)
    has_volume = "stem_volume" in shown

    def cells(figures: Figures, area: float) -> list[str]:
        volume = _with_margin(_WHOLE_VOLUME, figures["stem_volume"].times(area / HECTARE))
        return [format_number(area / HECTARE, 2), *_cells(figures, shown), *[volume] * has_volume]

    lines = []
    for number, (stand, area) in enumerate(zip(stands[:_MOST_ROWS], results.by_stand["area"], strict=False)):
        lines.append([row_link("stand", stand.name, number), *cells(stand.figures, area), _basis(stand)])
    together = results.parts.figures
    total = ["All", *cells(together, together["area"].value), ""] if len(stands) > 1 else []
    headings = ["Stand", "Area (ha)", *map(column_heading, shown), *[_WHOLE_VOLUME.title] * has_volume, "Basis"]
    table = html_table(headings, lines, words=["Basis"], total=total, most_shown=_MOST_SHOWN)
    return section(card("The stands", rows_hint("stand"), table, _key(stands, "stands.csv")))


def plots_html(results: StandResults) -> str:
    """Among stands, the plots have no sections of their own to link to."""
    plots = results.plots
    if not any(plot.name for plot in plots):
        return ""
    shown = _shown_figures(plots)
    lines = []
    for number, plot in enumerate(plots[:_MOST_ROWS]):
        name = plot.name if results.stands else row_link("plot", plot.name, number)
        counts = [format_number(plot.area), format_number(len(plot.trees))]
        lines.append([name, *counts, *_cells(plot.figures, shown), _basis(plot)])
    headings = ["Plot", "Area (m²)", "Trees", *map(column_heading, shown), "Basis"]
    table = html_table(headings, lines, words=["Basis"], most_shown=_MOST_SHOWN)
    hint = "" if results.stands else rows_hint("plot")
    return section(card("The plots", hint, table, _key(plots, "plots.csv")))


def _basis(part: Plot) -> str:
    """Says how the totals came about, or why there are none."""
    if not part.area > 0:
        return "off the scan"
    if part.field_plot:
        return "taped"
    basis = part.figures["basal_area"].basis or "no totals"
    return f"{basis}*" if _is_extrapolated(part) else basis


def _is_extrapolated(part: Plot) -> bool:
    return part.field_plot is None and part.extrapolated >= _LEAST_EXTRAPOLATED


def _key(parts: Sequence[Plot], file_name: str) -> str:
    sentences = []
    if any(name in WITH_LIMITS for name in _shown_figures(parts)):
        sentences.append(MARGINS)
    bases = set(map(_basis, parts))
    sentences += [meaning for basis, meaning in _BASES.items() if basis in bases]
    if shares := [f"{part.name} ({100 * part.extrapolated:.0f} %)" for part in parts if _is_extrapolated(part)]:
        sentences.append(f"* Less sure, as this much of the canopy is unlike any field plot's: {listing(shares)}.")
    if len(parts) > _MOST_ROWS:
        sentences.append(f"These are the first {_MOST_ROWS:,}. All are in {file_name}.")
    return small_print(*sentences)


def field_totals_html(field_work: FieldWork) -> str:
    """The crew's totals beside the scan's."""
    if not field_work.plots:
        return ""
    totals = field_work.totals_table
    headings = ["Plot", column_heading("trees_seen")]
    columns = [[name or "The sheet's" for name in totals["plot"].tolist()], map(format_number, totals["trees_seen"])]
    for name in _COMPARED:
        headings += [f"{column_heading(name)}, crew", f"{column_heading(name)}, scan"]
        columns += [map(FIGURES[name].format, totals[column]) for column in (f"field_{name}", name)]
    key = []
    if field_work.calibration:
        key.append("The scan's totals of a plot are calibrated on the other plots alone.")
    if not all(plot.tally.is_bounded for plot in field_work.plots):
        key.append("Where a plot has no boundary, its area is guessed from its trees. Its totals may then be far off.")
    table = card(
        "The crew's totals and the scan's", html_table(headings, zip(*columns, strict=True)), small_print(*key)
    )
    charts = [_agreement_card(totals, name) for name in _COMPARED] if len(totals) >= _FEWEST_CHARTED else []
    return section(table) + side_by_side(*charts)


def _agreement_card(totals: Table, name: str) -> str:
    pairs = np.column_stack([totals[f"field_{name}"], totals[name]])
    has_both = np.isfinite(pairs).all(axis=1)
    if not has_both.any():
        return ""
    dots = Dots(Style("", GREEN), pairs[has_both], totals["plot"][has_both].tolist())
    chart = scatter([dots], x_title="in the field", y_title="by the scan", are_alike=True)
    return card(column_heading(name), chart, remark="a dot for each plot")


def _shown_figures(plots: Sequence[Plot]) -> list[str]:
    """Returns those that any of the plots has. The trees seen stand in only where the stems aren't known."""
    are_known = {name: np.isfinite([plot.figures[name].value for plot in plots]) for name in _SHOWN}
    are_known["trees_seen"] &= ~are_known["stems"]
    return [name for name in _SHOWN if are_known[name].any()]


def _cells(figures: Figures, names: Sequence[str]) -> list[str]:
    cells = []
    for name in names:
        quantity, estimate = FIGURES[name], figures[name]
        cells.append(_with_margin(quantity, estimate) if name in WITH_LIMITS else quantity.format(estimate.value))
    return cells


def _with_margin(quantity: Quantity, estimate: Estimate) -> str:
    _, high = estimate.interval
    return quantity.with_margin(estimate.value, high - estimate.value)
