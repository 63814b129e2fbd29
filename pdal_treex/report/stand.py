"""The part that leads a report: the stand's figures, its diameter classes and its plots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Table
from ..stand.field_scores import FieldScores
from ..stand.figures import HECTARE
from ..stand.results import StandResults
from .charts import BLUE, GREEN, Marks, bars, key_of
from .doubts import doubts_of
from .field import field_html
from .markup import boxes, card, grid, notes_card, number, safe, side_by_side
from .methods import methods_of

# Each figure's unit, its title, its factor and its digits.
_FIGURES = {
    "stems": ("stems", "per hectare", 1, 0),
    "basal_area": ("m²/ha", "basal area", 1, 1),
    "stem_volume": ("m³/ha", "stem volume", 1, 0),
    "merchantable_volume": ("m³/ha", "merchantable", 1, 0),
    "biomass": ("t/ha", "biomass", 1, 0),
    "carbon": ("t/ha", "carbon", 1, 0),
    "quadratic_mean_dbh": ("cm", "quadratic mean DBH", 100, 1),
    "mean_height": ("m", "mean height", 1, 1),
    "top_height": ("m", "top height", 1, 1),
    "canopy_cover": ("%", "canopy cover", 1, 0),
}


def results_html(results: StandResults, notes: Sequence[str]) -> str:
    sheet, methods = (
        results.rules.sheet,
        (f"<p><b>{topic}.</b> {safe(text)}</p>" for topic, text in methods_of(results)),
    )
    parts = [
        "<section>" + boxes(_headlines(results), ' id="figures"') + "</section>",
        notes_card(notes),
        side_by_side(card("Diameter classes", "per hectare", _classes(results.classes)), _distributions(results)),
        f"<section>{card('The plots', '', _plots(results.by_plot))}</section>" if results.plots[0].name else "",
        f'<section class="methods">{card("What the figures rest on", "", *methods)}</section>',
        field_html(sheet.name, FieldScores.of(results.field), results.field) if sheet else "",
    ]
    return "\n".join(parts)


def _headlines(results: StandResults) -> list[list[str]]:
    rows, table, plots = {row["figure"]: row for row in results.stand}, results.table, results.plots
    counted, area = table["counted"].sum(), sum(plot.area for plot in plots) / HECTARE
    where = f"on {number(area, 3 if area < 1 else 1)} ha" + f" in {len(plots)} plots" * (len(plots) > 1)
    found = [[number(counted), f"of {len(table):,} trees count" if counted < len(table) else "trees", where]]
    for name, (unit, title, factor, digits) in _FIGURES.items():
        value, error, share = (
            factor * rows[name]["value"],
            factor * rows[name]["standard_error"],
            rows[name]["estimated_percent"],
        )
        remarks = [f"± {number(error, digits)} standard error"] * bool(np.isfinite(error))
        found.append(
            [number(value, digits), f"{unit} {title}", *remarks, *[f"{share:.0f} % estimated"] * bool(share >= 0.5)]
        )
    return [*found, [number(doubts_of(table)[0].sum()), "worth a check"]]


def _classes(classes: Table) -> str:
    columns = {
        "stems": 0,
        "basal_area": 1,
        "stem_volume": 1,
        "merchantable_volume": 1,
        "mean_height": 1,
        "estimated_percent": 0,
    }
    rows = (
        [
            f"{100 * row['from_m']:.0f}\xa0to\xa0{100 * row['to_m']:.0f}",
            *(number(row[name], own) for name, own in columns.items()),
        ]
        for row in classes[classes["trees"] > 0]
    )
    headings = "DBH (cm)", "Stems", "Basal area (m²)", "Volume (m³)", "Merch. (m³)", "Height (m)", "Estimated (%)"
    return grid(headings, rows)


def _distributions(results: StandResults) -> str:
    classes, plots = results.classes, results.plots
    guessed = classes["stems"] * np.nan_to_num(classes["estimated_percent"]) / 100
    layers = [("measured", GREEN, classes["stems"] - guessed), ("estimated", BLUE, guessed)]
    limits = np.rint(100 * np.append(classes["from_m"], classes["to_m"].max(initial=0)))
    of_diameters = bars(
        limits, [(colour, np.nan_to_num(own)) for _, colour, own in layers], "DBH (cm)", "stems per hectare"
    )
    key = key_of([Marks(title, colour, own[own > 1e-9]) for title, colour, own in layers])

    heights = [plot.trees["height_m"][~plot.trees["broken"] & np.isfinite(plot.trees["height_m"])] for plot in plots]
    limits = 2.0 * np.arange(max(own.max(initial=0) for own in heights) // 2 + 2)
    stems = np.mean(
        [np.histogram(own, limits)[0] * plot.per_hectare for own, plot in zip(heights, plots, strict=True)], axis=0
    )
    return card(
        "Diameters and heights",
        "",
        of_diameters,
        key,
        bars(limits, [(GREEN, stems)], "height (m)", "stems per hectare"),
    )


def _plots(by_plot: Table) -> str:
    shown = {name: own for name, own in _FIGURES.items() if name != "carbon"}
    headings = ["Plot", "Area (m²)", "Trees", "Stems per hectare"]
    headings += [f"{title[0].upper()}{title[1:]} ({unit})" for unit, title, *_ in list(shown.values())[1:]]
    rows = (
        [
            row["plot"],
            number(row["area"]),
            row["trees"],
            *(number(factor * row[name], digits) for name, (*_, factor, digits) in shown.items()),
        ]
        for row in by_plot
    )
    return grid(headings, rows)
