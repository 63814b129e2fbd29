"""The part that leads a report: the stand's figures, its diameter classes and its plots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Table
from ..inventory.plot_designs import HECTARE
from ..stand.estimates import are_whole, best
from ..stand.field_scores import FieldScores
from ..stand.results import StandResults
from .charts import Style, legend, stacked_bars
from .composition import assortments_html, species_html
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
from .plot_tables import field_totals_html, plots_html, stands_html
from .quantities import FIGURES
from .svg import BLUE, GREEN

_CLASS_COLUMNS = {
    "stems": Quantity("Stems", digits=0),
    "trees_seen": Quantity("Seen", digits=0),
    "unseen_stems": Quantity("Unseen", digits=0),
    "basal_area": Quantity("Basal area (m²)", digits=1),
    "stem_volume": Quantity("Volume (m³)", digits=1),
    "merchantable_volume": Quantity("Merch. (m³)", digits=1),
    "mean_height": Quantity("Height (m)", digits=1),
}
_ON_INTERVALS = '<p class="key">The range under a figure is its 95 % interval.</p>'
_HEIGHT_CLASS = 2.0  # Metres.
_ROUNDING_ERROR = 1e-9  # Stems per hectare.


def stand_html(results: StandResults, notes: Sequence[str]) -> str:
    headlines = figure_boxes(_headlines(results), element_id="figures")
    classes = card("Diameter classes", _class_table(results.classes), remark="per hectare")
    histograms = card("Diameters and heights", _diameter_histogram(results.classes), _height_histogram(results))
    parts = [
        f"<section>{headlines}{_ON_INTERVALS}</section>",
        notes_card(notes),
        stands_html(results.parts.plots, results.by_stand) if results.stands else "",
        side_by_side(classes, histograms),
        species_html(results.by_species, results.values.species),
        assortments_html(results.by_assortment),
        plots_html(results.plots),
        _methods_section(results),
        field_totals_html(results.field_work),
        _field_section(results),
    ]
    return "\n".join(parts)


def _tree_count_headline(results: StandResults) -> list[str]:
    table = results.table
    counted = table["counted"].sum()
    caption = f"of {len(table):,} trees count" if counted < len(table) else "trees"
    hectares = (results.stands.areas.sum() if results.stands else sum(plot.area for plot in results.plots)) / HECTARE
    digits = 3 if hectares < 1 else 1
    where = f"on {format_number(hectares, digits)} ha"
    if len(results.parts.plots) > 1:
        where += f" in {len(results.parts.plots):,} {'stands' if results.stands else 'plots'}"
    return [format_number(counted), caption, where]


def _headlines(results: StandResults) -> list[list[str]]:
    rows = {row["figure"]: row for row in results.stand}
    headlines = [_tree_count_headline(results)]
    for name, figure in FIGURES.items():
        row = rows[name]
        lines = [figure.format(row["value"]), f"{figure.unit} {figure.title}"]
        if np.isnan(row["value"]):
            lines.append("needs field plots" if np.isfinite(rows["top_height"]["value"]) else "not known")
        elif row["high"] > row["low"]:
            lines += [f"{figure.format(row['low'])} to {figure.format(row['high'])}", row["basis"]]
        headlines.append(lines)
    headlines.append([format_number(int(are_doubtful(results.table).sum())), "worth a check"])
    return headlines


def _class_table(classes: Table) -> str:
    columns = {name: column for name, column in _CLASS_COLUMNS.items() if np.isfinite(classes[name]).any()}
    if "stems" in columns:  # The seen ones are then the stems less the unseen.
        del columns["trees_seen"]
    headings = ["DBH (cm)", *(column.title for column in columns.values())]
    lines = []
    for row in classes[(classes["trees_seen"] > 0) | (classes["stems"] > 0)]:
        limits = f"{CENTIMETRES * row['from_m']:.0f}\xa0to\xa0{CENTIMETRES * row['to_m']:.0f}"
        lines.append([limits, *(column.format(row[name]) for name, column in columns.items())])
    return html_table(headings, lines)


def _diameter_histogram(classes: Table) -> str:
    stems_by_style = {
        Style("seen in the scan", GREEN): classes["trees_seen"],
        Style("unseen", BLUE): classes["unseen_stems"],
    }
    limits = np.rint(CENTIMETRES * np.append(classes["from_m"], classes["to_m"].max(initial=0)))
    layers = [(style.colour, np.nan_to_num(stems)) for style, stems in stems_by_style.items()]
    chart = stacked_bars(limits, layers, x_title="DBH (cm)", y_title="stems per hectare")
    used_styles = [style for style, stems in stems_by_style.items() if (stems > _ROUNDING_ERROR).any()]
    return chart + legend(used_styles)


def _height_histogram(results: StandResults) -> str:
    """Draws the weighted mean of the parts' histograms. Broken trees are left out."""
    heights = []
    weights = []
    for part, weight in zip(results.parts.plots, results.parts.weights, strict=True):
        whole_trees = part.trees[are_whole(part.trees)]
        heights.append(best(whole_trees, "height_m"))
        weights.append(np.full(len(whole_trees), np.nan_to_num(weight * part.per_hectare)))
    limits = _HEIGHT_CLASS * np.arange(np.concatenate(heights).max(initial=0) // _HEIGHT_CLASS + 2)
    stems, _ = np.histogram(np.concatenate(heights), limits, weights=np.concatenate(weights))
    return stacked_bars(limits, [(GREEN, stems)], x_title="height (m)", y_title="trees seen per hectare")


def _methods_section(results: StandResults) -> str:
    paragraphs = [f"<p><b>{topic}.</b> {escaped(text)}</p>" for topic, text in methods_of(results)]
    return f'<section class="methods">{card("What the figures rest on", *paragraphs)}</section>'


def _field_section(results: StandResults) -> str:
    sheet = results.options.sheet
    if not sheet:
        return ""
    return field_html(sheet.name, FieldScores.of(results.field), results.field)
