"""change.html: two surveys' trees on one map, and the stand's growth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..cloud.array_types import Table
from ..inventory.sheet_fits import PlotFit
from ..stand.figures import HECTARE
from .charts import Dots, Style, legend_of, scatter, tree_map
from .markup import (
    CENTIMETRES,
    Quantity,
    card,
    figure_boxes,
    format_number,
    html_table,
    notes_card,
    plain_page,
    side_by_side,
    turn_in_words,
)
from .svg import BLUE, FAINT, GREEN, WARN

_FOOTER = (
    f"Compared by pdal_treex {__version__}. A tree is gone only if the later scan shows its place without it; a scan "
    "doesn't tell a standing dead tree from a living one. The standard errors are those of the measures, and not of "
    "sampling. Growth within two of them is under the noise. Each tree's row is in change.csv."
)
# The titles are the values of the column `fate`.
_FATES = (
    Style("survivor", GREEN),
    Style("gone", WARN, is_hollow=True),
    Style("new", BLUE),
    Style("unseen", FAINT, is_hollow=True),
)
# The titles are the values of the columns `dbh_change` and `height_change`.
_CHANGES = (
    Style("grown", GREEN),
    Style("under the noise", FAINT, is_hollow=True),
    Style("shrunk", WARN),
)
_FIGURES = {
    "survivors": Quantity("Survivors (stems/ha)", digits=0),
    "mortality": Quantity("Gone (stems/ha)", digits=1),
    "ingrowth": Quantity("Ingrowth (stems/ha)", digits=1),
    "basal_area_growth": Quantity("Basal area: growth of the survivors (m²/ha)", digits=2),
    "basal_area_mortality": Quantity("Basal area: gone (m²/ha)", digits=2),
    "basal_area_ingrowth": Quantity("Basal area: ingrowth (m²/ha)", digits=2),
    "basal_area_change": Quantity("Basal area: net change (m²/ha)", digits=2),
    "mean_dbh_growth": Quantity("Mean growth in DBH (cm)", digits=2, factor=CENTIMETRES),
    "mean_height_growth": Quantity("Mean growth in height (m)", digits=2),
}


def change_html(
    before: str,
    after: str,
    rows: Table,
    stand: Table,
    fit: PlotFit,
    outline: Any,
    years: float | None,
    notes: Sequence[str],
) -> str:
    """Returns the page. `before` and `after` name the surveys. The rows' x and y, and the `outline`, are in metres."""
    hectares = stand["value"][0] / HECTARE  # The first figure is the area.
    fates = card("The trees' fates", _fate_map(rows, outline), remark="The figures are of the dashed area.")
    figures = card("The stand", _stand_table(stand, years), remark=f"on {format_number(hectares, 3)} ha")
    dbh_growth = _growth_chart(rows, "dbh", title="DBH", factor=CENTIMETRES)
    height_growth = _growth_chart(rows, "height", title="height", factor=1)
    body = (
        notes_card(notes),
        f"<section>{figure_boxes(_headlines(rows, fit))}</section>",
        side_by_side(fates, figures),
        side_by_side(
            card("Growth in DBH", dbh_growth, remark="cm"),
            card("Growth in height", height_growth, remark="m"),
        ),
    )
    subject = f"{before} to {after}"
    if years:
        subject += f" · {years:g} years"
    return plain_page("Change between two surveys", subject, _FOOTER, *body)


def _headlines(rows: Table, fit: PlotFit) -> list[list[str]]:
    headlines = []
    for fate in _FATES:
        count = (rows["fate"] == fate.title).sum()
        caption = "survivors" if fate.title == "survivor" else fate.title
        headlines.append([format_number(count), caption])
    headlines.append([format_number(abs(fit.shift), 2), "m shift", f"and {turn_in_words(fit.turn)}"])
    headlines.append([format_number(fit.residual, 2), "m between paired trees"])
    return headlines


def _tree_names(rows: Table) -> list[str]:
    """Names each tree by the ids that it has, as in "12 before, 14 after"."""
    names = []
    for before_id, after_id in rows[["before_id", "after_id"]].tolist():
        parts = []
        if before_id:
            parts.append(f"{before_id} before")
        if after_id:
            parts.append(f"{after_id} after")
        names.append(", ".join(parts))
    return names


def _fate_map(rows: Table, outline: Any) -> str:
    layers = []
    for fate in _FATES:
        trees = rows[rows["fate"] == fate.title]
        xy = np.column_stack([trees["x"], trees["y"]])
        dbh = np.fmax(trees["before_dbh_m"], trees["after_dbh_m"])
        layers.append(Dots(fate, xy, _tree_names(trees), dbh=dbh))
    return tree_map(layers, outline) + legend_of(layers)


def _stand_table(stand: Table, years: float | None) -> str:
    headings = ["", "In all", "Standard error"]
    if years:
        headings.append("Per year")
    headings.append("Trees")

    lines = []
    for name, value, _unit, tree_count, error, per_year in stand.tolist():
        if name not in _FIGURES:
            continue
        figure = _FIGURES[name]
        margin = f"± {figure.format(error)}" if np.isfinite(error) else ""
        cells = [figure.title, figure.format(value), margin]
        if years:
            cells.append(figure.format(per_year))
        cells.append(f"{tree_count:,}")
        lines.append(cells)
    return html_table(headings, lines)


def _growth_chart(rows: Table, measure: str, *, title: str, factor: float) -> str:
    """Plots each tree's growth in a measure against its earlier value."""
    layers = []
    for change in _CHANGES:
        trees = rows[rows[f"{measure}_change"] == change.title]
        xy = factor * np.column_stack([trees[f"before_{measure}_m"], trees[f"{measure}_growth_m"]])
        layers.append(Dots(change, xy, _tree_names(trees)))
    return scatter(layers, x_title=f"earlier {title}", y_title="growth", are_alike=False) + legend_of(layers)
