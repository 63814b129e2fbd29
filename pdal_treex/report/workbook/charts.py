"""The charts of the workbook's summary."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...cloud.array_types import Table
from ...inventory.table import column_names
from ...io.text.workbook_charts import BarChart, Bars
from ...stand.results import StandResults
from ...stand.species.shares import UNKNOWN
from ..columns import ASSORTMENT_VOLUME, STAND_FIGURES
from ..markup import CENTIMETRES, Quantity, shortened
from ..svg import BLUE, GREEN

_MOST_CHARTS = 4  # They fit on the first printed page.
_MOST_BARS = 20  # Beyond this, not every bar would get its name.
_LEAST_STEMS = 5e-4  # Per hectare. Fewer are a rounding error.
_CLASS_AXIS = "DBH class, by its lower limit (cm)"
_LIGHT_GREEN = "#7fb394"  # The lines of the intervals show on it.


def charts_of(results: StandResults) -> list[BarChart]:
    """The most telling charts of those that have something to show."""
    charts = [
        _stems_by_class(results.classes),
        _parts_chart(results),
        _species_chart(results.by_species.together),
        _logs_chart(results),
        _volume_by_class(results.classes),
    ]
    return [chart for chart in charts if chart][:_MOST_CHARTS]


def _class_names(classes: Table) -> list[str]:
    return [f"{CENTIMETRES * limit:.0f}" for limit in classes["from_m"].tolist()]


def _stems_by_class(classes: Table) -> BarChart | None:
    layers = [Bars("Seen in the scan", classes["trees_seen"], GREEN), Bars("Unseen", classes["unseen_stems"], BLUE)]
    layers = [layer for layer in layers if (layer.values > _LEAST_STEMS).any()]
    if not layers:
        return None
    figure = STAND_FIGURES["stems" if np.isfinite(classes["stems"]).any() else "trees_seen"]
    return BarChart(f"{figure.title} by DBH", _CLASS_AXIS, _class_names(classes), layers)


def _volume_by_class(classes: Table) -> BarChart | None:
    if not (classes["stem_volume"] > 0).any():
        return None
    title = STAND_FIGURES["stem_volume"].title
    return BarChart(f"{title} by DBH", _CLASS_AXIS, _class_names(classes), [Bars(title, classes["stem_volume"], GREEN)])


def _parts_chart(results: StandResults) -> BarChart | None:
    if len(results.parts.plots) < 2:
        return None
    table, label = (results.by_stand, "stand") if results.stands else (results.by_plot, "plot")
    return _chart_by(label, table, {name: STAND_FIGURES[name] for name in ("stem_volume", "top_height")})


def _species_chart(species: Table) -> BarChart | None:
    chart = _chart_by("species", species, {name: STAND_FIGURES[name] for name in ("basal_area", "trees_seen")})
    is_mostly_unknown = chart and chart.categories[int(np.argmax(chart.layers[0].values))] == UNKNOWN
    return None if is_mostly_unknown else chart


def _logs_chart(results: StandResults) -> BarChart | None:
    totals = results.by_assortment
    return _chart_by("assortment", totals.together, {"volume": ASSORTMENT_VOLUME}) if totals else None


def _chart_by(label: str, table: Table, figures: Mapping[str, Quantity]) -> BarChart | None:
    """A bar for each row, of the first of the figures that the table has. Rows without it get none."""
    columns = column_names(table)
    name = next((name for name in figures if name in columns and (table[name] > 0).any()), None)
    if name is None:
        return None
    rows = table[np.isfinite(table[name])]
    x_title = label
    if len(rows) > _MOST_BARS:
        rows = rows[np.argsort(-rows[name], kind="stable")[:_MOST_BARS]]
        x_title += f": the {_MOST_BARS} highest of {len(table):,}"
    elif len(rows) < len(table):
        x_title += f": the {len(rows)} of {len(table):,} that have this figure"
    limits = (rows[f"{name}_low"], rows[f"{name}_high"]) if f"{name}_low" in columns else None
    title = figures[name].title
    names = [shortened(text) for text in rows[label].tolist()]
    return BarChart(f"{title} by {label}", x_title, names, [Bars(title, rows[name], _LIGHT_GREEN)], limits)
