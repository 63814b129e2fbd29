"""The workbook's tabs of text: the summary that it opens with, and the methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ... import __version__
from ...inventory.plot_designs import HECTARE
from ...io.text.inventory_tabs import METHODS, SUMMARY
from ...io.text.workbook_writing import (
    HEADING,
    PLAIN,
    REMARK,
    SECTION,
    STRONG,
    TITLE,
    Cell,
    Line,
    Look,
    PageTab,
    TableTab,
)
from ...stand.results import StandResults
from ..columns import AREA, AREA_IN_HECTARES, STAND_FIGURES
from ..markup import Quantity
from ..methods import methods_of
from ..stand_headlines import part_kind, why_empty
from .charts import charts_of
from .table_tabs import number_format

_HEADINGS = ("Value", "Low", "High", "Basis", "Standard error", "From models (%)", "Trees")
_WIDTHS = (30, 12, 12, 12, 14, 16, 18, 12)  # Characters.
_METHODS_WIDTHS = (14, 50, 50)
_KEY = (
    "Low and High are the ends of the 95 % interval, as are the lines on the bars. A figure is measured by the scan or "
    "a crew, calibrated on field plots, or estimated if most of it rests on other models. "
    "Trees is the number of trees that it rests on."
)
_CONTENTS = {
    "stands.csv": "Each stand's figures per hectare, and its totals.",
    "plots.csv": "Each plot's figures per hectare.",
    "species.csv": "The figures by species.",
    "species_by_stand.csv": "The figures by species in each stand.",
    "species_by_plot.csv": "The figures by species in each plot.",
    "log_totals.csv": "The volume and value of each assortment.",
    "log_totals_by_stand.csv": "The volume and value of each assortment in each stand.",
    "log_totals_by_plot.csv": "The volume and value of each assortment in each plot.",
    "diameter_classes.csv": "The figures by DBH.",
    "trees.csv": (
        "Each tree that the scan shows. Hidden trees have no row, so the rows needn't add up to the figures. A field "
        "measure goes before an estimate, and an estimate before the scan's measure. "
        "X, Y and Z are in the scan's units."
    ),
    "logs.csv": "Each log of the counted trees.",
    "stem_curves.csv": "Each stem's diameter and centre, from the ground up as far as the scan shows it.",
    "estimates.csv": "The model that estimates a DBH, and the form factor that estimates a volume.",
    "field_totals.csv": "Each field plot's totals by the crew, beside those by the scan.",
    "field_summary.csv": "How well the scan's trees agree with the field sheet.",
    "field_classes.csv": "The trees found, by size. A row without limits has those of unknown size.",
    "field.csv": "Each tree of the field sheet, and each extra one of the scan.",
}


def summary_tab(results: StandResults, tables: Mapping[str, TableTab], notes: Sequence[str]) -> PageTab:
    """`tables` are the tabs that follow, by the names of their CSV files."""
    lines: list[Line] = [
        [Cell("Forest inventory", TITLE)],
        [Cell(_subject(results), REMARK, fills_row=True)],
        [Cell("Read the notes under the charts before you trust these figures.", STRONG)] if notes else [],
        [
            Cell("Figure", replace(HEADING, side="left")),
            *(Cell(text, replace(HEADING, side="right")) for text in _HEADINGS),
        ],
        *_figure_lines(results),
        [Cell(_KEY, REMARK, fills_row=True)],
        [],
        *charts_of(results),
    ]
    if notes:
        lines += [[], [Cell("Notes", SECTION)], *([Cell(f"• {note}", fills_row=True)] for note in notes)]
    lines += [[], [Cell("In this workbook", SECTION)]]
    for name, tab in tables.items():
        lines.append([Cell(tab.title, link=tab.title), Cell(tab.remark or _CONTENTS[name], fills_row=True)])
    lines.append([Cell(METHODS, link=METHODS), Cell("What the figures rest on.", fills_row=True)])
    return PageTab(SUMMARY, _WIDTHS, lines)


def methods_tab(results: StandResults) -> PageTab:
    lines: list[Line] = [[Cell("What the figures rest on", SECTION)]]
    for topic, text in methods_of(results):
        lines += [[], [Cell(topic, STRONG), Cell(text, fills_row=True)]]
    return PageTab(METHODS, _METHODS_WIDTHS, lines)


def _subject(results: StandResults) -> str:
    scans = f"the scan {results.scans[0].name}" if len(results.scans) == 1 else f"{len(results.scans):,} scans"
    count = len(results.parts.plots)
    parts = f"{count:,} {part_kind(results)}s" if count > 1 else "Taken"
    min_dbh = results.options.min_dbh
    limit = f" Trees count from a DBH of {100 * min_dbh:g} cm." if min_dbh else ""
    return f"{parts} from {scans}, by pdal_treex {__version__}.{limit}"


def _figure_lines(results: StandResults) -> list[Line]:
    rows = {row["figure"]: row for row in results.stand}
    lines: list[Line] = [_area_line(results, float(rows["area"]["value"]))]
    for name, figure in STAND_FIGURES.items():
        row = rows[name]
        if np.isnan(row["value"]):
            lines.append([Cell(figure.title), Cell(f"Empty. {why_empty(name, results)}", REMARK, fills_row=True)])
            continue
        lines.append(
            [
                Cell(figure.title),
                _number(row["value"], figure, STRONG),
                _number(row["low"], figure),
                _number(row["high"], figure),
                Cell(str(row["basis"]), Look(side="right")),
                _number(row["standard_error"], figure),
                Cell(float(row["estimated_percent"]), number_format=number_format(0)),
                Cell(int(row["trees"]), number_format=number_format(0)),
            ]
        )
    return lines


def _area_line(results: StandResults, area: float) -> Line:
    quantity = AREA_IN_HECTARES if area >= HECTARE else AREA
    is_a_mean = len(results.plots) > 1 and not results.stands
    title = quantity.title.replace("Area", "Mean area of a plot") if is_a_mean else quantity.title
    return [Cell(title), _number(area, quantity, STRONG)]


def _number(value: float, quantity: Quantity, look: Look = PLAIN) -> Cell:
    return Cell(float(value), look, number_format(quantity.digits), quantity.factor)
