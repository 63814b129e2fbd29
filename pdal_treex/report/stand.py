"""The part that leads a report: the stand's figures, its diameter classes and its plots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Table
from ..stand.field_scores import FieldScores
from ..stand.figures import HECTARE
from ..stand.results import StandResults
from .charts import Style, legend, stacked_bars
from .doubts import are_doubtful
from .field import field_html
from .markup import (
    CENTIMETRES,
    Quantity,
    card,
    escaped,
    figure_boxes,
    format_number,
    html_table,
    notes_card,
    side_by_side,
)
from .methods import methods_of
from .svg import BLUE, GREEN

# A headline gives the value, the unit and then the title, as in "412 stems per hectare".
_FIGURES = {
    "stems": Quantity("per hectare", unit="stems", digits=0),
    "basal_area": Quantity("basal area", unit="m²/ha", digits=1),
    "stem_volume": Quantity("stem volume", unit="m³/ha", digits=0),
    "merchantable_volume": Quantity("merchantable", unit="m³/ha", digits=0),
    "biomass": Quantity("biomass", unit="t/ha", digits=0),
    "carbon": Quantity("carbon", unit="t/ha", digits=0),
    "quadratic_mean_dbh": Quantity("quadratic mean DBH", unit="cm", digits=1, factor=CENTIMETRES),
    "mean_height": Quantity("mean height", unit="m", digits=1),
    "top_height": Quantity("top height", unit="m", digits=1),
    "canopy_cover": Quantity("canopy cover", unit="%", digits=0),
}
_CLASS_COLUMNS = {
    "stems": Quantity("Stems", digits=0),
    "basal_area": Quantity("Basal area (m²)", digits=1),
    "stem_volume": Quantity("Volume (m³)", digits=1),
    "merchantable_volume": Quantity("Merch. (m³)", digits=1),
    "mean_height": Quantity("Height (m)", digits=1),
    "estimated_percent": Quantity("Estimated (%)", digits=0),
}
_HEIGHT_CLASS = 2.0  # Metres.
_ROUNDING_ERROR = 1e-9  # Stems per hectare.


def stand_html(results: StandResults, notes: Sequence[str]) -> str:
    headlines = figure_boxes(_headlines(results), element_id="figures")
    classes = card("Diameter classes", _class_table(results.classes), remark="per hectare")
    histograms = card("Diameters and heights", _diameter_histogram(results.classes), _height_histogram(results))
    parts = [
        f"<section>{headlines}</section>",
        notes_card(notes),
        side_by_side(classes, histograms),
        _plots_section(results),
        _methods_section(results),
        _field_section(results),
    ]
    return "\n".join(parts)


def _tree_count_headline(results: StandResults) -> list[str]:
    table = results.table
    counted = table["counted"].sum()
    caption = f"of {len(table):,} trees count" if counted < len(table) else "trees"
    hectares = sum(plot.area for plot in results.plots) / HECTARE
    digits = 3 if hectares < 1 else 1
    where = f"on {format_number(hectares, digits)} ha"
    if len(results.plots) > 1:
        where += f" in {len(results.plots)} plots"
    return [format_number(counted), caption, where]


def _headlines(results: StandResults) -> list[list[str]]:
    rows = {row["figure"]: row for row in results.stand}
    headlines = [_tree_count_headline(results)]
    for name, figure in _FIGURES.items():
        row = rows[name]
        lines = [figure.format(row["value"]), f"{figure.unit} {figure.title}"]
        if np.isfinite(row["standard_error"]):
            lines.append(f"± {figure.format(row['standard_error'])} standard error")
        if row["estimated_percent"] >= 0.5:  # Less would show as 0 %.
            lines.append(f"{row['estimated_percent']:.0f} % estimated")
        headlines.append(lines)
    headlines.append([format_number(int(are_doubtful(results.table).sum())), "worth a check"])
    return headlines


def _class_table(classes: Table) -> str:
    headings = ["DBH (cm)", *(column.title for column in _CLASS_COLUMNS.values())]
    lines = []
    for row in classes[classes["trees"] > 0]:
        limits = f"{CENTIMETRES * row['from_m']:.0f}\xa0to\xa0{CENTIMETRES * row['to_m']:.0f}"
        cells = [column.format(row[name]) for name, column in _CLASS_COLUMNS.items()]
        lines.append([limits, *cells])
    return html_table(headings, lines)


def _diameter_histogram(classes: Table) -> str:
    estimated = classes["stems"] * np.nan_to_num(classes["estimated_percent"]) / 100
    stems_by_style = {
        Style("measured", GREEN): classes["stems"] - estimated,
        Style("estimated", BLUE): estimated,
    }
    limits = np.rint(CENTIMETRES * np.append(classes["from_m"], classes["to_m"].max(initial=0)))
    layers = [(style.colour, np.nan_to_num(stems)) for style, stems in stems_by_style.items()]
    chart = stacked_bars(limits, layers, x_title="DBH (cm)", y_title="stems per hectare")
    used_styles = [style for style, stems in stems_by_style.items() if (stems > _ROUNDING_ERROR).any()]
    return chart + legend(used_styles)


def _height_histogram(results: StandResults) -> str:
    """Draws the mean of the plots' histograms. Broken trees are left out."""
    heights_by_plot = []
    for plot in results.plots:
        heights = plot.trees["height_m"]
        heights_by_plot.append(heights[~plot.trees["broken"] & np.isfinite(heights)])
    tallest = max(heights.max(initial=0) for heights in heights_by_plot)
    limits = _HEIGHT_CLASS * np.arange(tallest // _HEIGHT_CLASS + 2)

    stems_by_plot = []
    for plot, heights in zip(results.plots, heights_by_plot, strict=True):
        counts, _ = np.histogram(heights, limits)
        stems_by_plot.append(counts * plot.per_hectare)
    stems = np.mean(stems_by_plot, axis=0)
    return stacked_bars(limits, [(GREEN, stems)], x_title="height (m)", y_title="stems per hectare")


def _column_heading(name: str, figure: Quantity) -> str:
    if name == "stems":
        return "Stems per hectare"
    return f"{figure.title[0].upper()}{figure.title[1:]} ({figure.unit})"


def _plots_section(results: StandResults) -> str:
    if not results.plots[0].name:
        return ""
    figures = {name: figure for name, figure in _FIGURES.items() if name != "carbon"}
    headings = ["Plot", "Area (m²)", "Trees"]
    headings += [_column_heading(name, figure) for name, figure in figures.items()]
    lines = []
    for row in results.by_plot:
        cells = [figure.format(row[name]) for name, figure in figures.items()]
        lines.append([row["plot"], format_number(row["area"]), row["trees"], *cells])
    return f"<section>{card('The plots', html_table(headings, lines))}</section>"


def _methods_section(results: StandResults) -> str:
    paragraphs = [f"<p><b>{topic}.</b> {escaped(text)}</p>" for topic, text in methods_of(results)]
    return f'<section class="methods">{card("What the figures rest on", *paragraphs)}</section>'


def _field_section(results: StandResults) -> str:
    sheet = results.options.sheet
    if not sheet:
        return ""
    return field_html(sheet.name, FieldScores.of(results.field), results.field)
