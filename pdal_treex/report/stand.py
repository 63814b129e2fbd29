"""The chapters of an inventory's page: its stands, figures, plots, diameter classes, species and field checks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Table
from ..stand.estimates import are_whole, best
from ..stand.results import StandResults
from .charts import Style, legend, stacked_bars
from .composition import assortments_html, confusions_html, species_html
from .field import field_html
from .markup import (
    CENTIMETRES,
    Chapter,
    Quantity,
    card,
    escaped,
    html_table,
    notes_card,
    section,
    side_by_side,
    small_print,
)
from .methods import methods_of
from .plot_tables import field_totals_html, plots_html, stands_html
from .stand_headlines import headlines_html
from .stand_map import stand_map_card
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
_MOST_CLASSES_SHOWN = 20  # A longer table scrolls within its card.
_HEIGHT_CLASS = 2.0  # Metres.
_ROUNDING_ERROR = 1e-9  # Stems per hectare.


def inventory_chapters(results: StandResults, notes: Sequence[str], *, links_trees: bool) -> list[Chapter]:
    """Returns all chapters but that of the single trees. With `links_trees`, an id chooses its tree on the page."""
    stands = ""
    heading = ""
    if results.stands:
        stands = section(stand_map_card(results.parts.plots, results.plots)) + stands_html(results)
        heading = "<h2>All stands together</h2>"
    elif len(results.plots) > 1:
        heading = f"<h2>The mean of {len(results.plots):,} plots</h2>"
    classes = card("Diameter classes", _class_table(results.classes), remark="per hectare")
    histograms = card("Diameters and heights", _diameter_histogram(results.classes), _height_histogram(results))
    field_checks = [
        field_html(results, links_trees=links_trees),
        field_totals_html(results.field_work),
        confusions_html(results.values.species),
    ]
    return [
        Chapter("Stands", "stands", stands),
        Chapter("Figures", "summary", section(heading, headlines_html(results))),
        Chapter("Notes", "notes", notes_card(notes)),
        Chapter("Plots", "plots", plots_html(results)),
        Chapter("Sizes", "sizes", side_by_side(classes, histograms)),
        Chapter("Species", "species", species_html(results.by_species, results.values.species)),
        Chapter("Logs", "logs", assortments_html(results.by_assortment)),
        Chapter("Methods", "methods", _methods_section(results)),
        Chapter("Field check", "field", "".join(field_checks)),
    ]


def _class_table(classes: Table) -> str:
    columns = {name: column for name, column in _CLASS_COLUMNS.items() if np.isfinite(classes[name]).any()}
    if "stems" in columns:  # The seen ones are then the stems less the unseen.
        columns.pop("trees_seen", None)
    if not (classes["unseen_stems"] > _ROUNDING_ERROR).any():
        columns.pop("unseen_stems", None)
    headings = ["DBH (cm)", *(column.title for column in columns.values())]
    lines = []
    for row in classes[(classes["trees_seen"] > 0) | (classes["stems"] > 0)]:
        limits = f"{CENTIMETRES * row['from_m']:.0f}\xa0to\xa0{CENTIMETRES * row['to_m']:.0f}"
        lines.append([limits, *(column.format(row[name]) for name, column in columns.items())])
    if not lines:
        return small_print("No tree that counts has a DBH.")
    key = ""
    if "unseen_stems" in columns:
        key = "Unseen: those of the stems that the scan doesn't show."
    elif "stems" not in columns:
        key = "These are only the trees that the scan shows. Where it shows no stem, the DBH is estimated."
    return html_table(headings, lines, most_shown=_MOST_CLASSES_SHOWN) + small_print(key)


def _diameter_histogram(classes: Table) -> str:
    stems_by_style = {
        Style("seen in the scan", GREEN): classes["trees_seen"],
        Style("unseen", BLUE): classes["unseen_stems"],
    }
    limits = np.rint(CENTIMETRES * np.append(classes["from_m"], classes["to_m"].max(initial=0)))
    layers = [(style.colour, np.nan_to_num(stems)) for style, stems in stems_by_style.items()]
    chart = stacked_bars(limits, layers, x_title="DBH (cm)", y_title="stems per ha")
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
    return stacked_bars(limits, [(GREEN, stems)], x_title="height (m)", y_title="trees seen per ha")


def _methods_section(results: StandResults) -> str:
    paragraphs = [f"<p><b>{topic}.</b> {escaped(text)}</p>" for topic, text in methods_of(results)]
    return f'<section class="methods">{card("What the figures rest on", *paragraphs)}</section>'
