"""change.html: two surveys' trees on one map, and the stand's growth."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import __version__
from ..cloud.array_types import Table
from ..inventory.plot_designs import HECTARE
from ..inventory.sheet_fits import PlotFit
from ..stand.change import ChangePlot, StandChange
from .charts import Dots, Style, legend_of, scatter, tree_map
from .markup import (
    CENTIMETRES,
    Quantity,
    by_figure,
    card,
    escaped,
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
    "doesn't tell a standing dead tree from a living one, though a sheet may. Growth within two standard errors is "
    "under the noise. Each tree's row is in change.csv."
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
_PLOT_FIGURES = {
    "trees": Quantity("Trees", digits=0),
    "area": Quantity("Area (m²)", digits=0),
    "survivors": Quantity("Survivors (/ha)", digits=0),
    "mortality": Quantity("Gone (/ha)", digits=0),
    "ingrowth": Quantity("Ingrowth (/ha)", digits=0),
    "basal_area_growth": Quantity("Growth (m²/ha)", digits=2),
    "basal_area_change": Quantity("Net change (m²/ha)", digits=2),
    "mean_dbh_growth": Quantity("DBH growth (cm)", digits=2, factor=CENTIMETRES),
    "mean_height_growth": Quantity("Height growth (m)", digits=2),
}


def change_html(
    before: str,
    after: str,
    change: StandChange,
    fits: Sequence[PlotFit],
    years: float | None,
    notes: Sequence[str],
    understood: Sequence[str],
) -> str:
    """Returns the page, which shows only the trees that count. `understood` says how each table was read."""
    rows = change.trees[change.trees["counted"]]
    stand_table = _stand_table(change.stand, years, has_area=change.plots[0].has_area)
    figures = card("The stand", stand_table, f'<p class="key">{_basis(change.plots)}</p>', remark=_extent(change))
    dbh_growth = _growth_chart(rows, "dbh", title="DBH", factor=CENTIMETRES)
    height_growth = _growth_chart(rows, "height", title="height", factor=1)
    body = [
        notes_card(notes),
        f"<section>{figure_boxes(_headlines(rows, fits))}</section>",
        side_by_side(_fate_card(rows, change.plots), figures),
        f"<section>{card('The plots', _plot_table(change.by_plot))}</section>" if len(change.plots) > 1 else "",
        side_by_side(
            card("Growth in DBH", dbh_growth, remark="cm"),
            card("Growth in height", height_growth, remark="m"),
        ),
    ]
    if understood:
        paragraphs = (f'<p style="white-space:pre-wrap">{escaped(account)}</p>' for account in understood)
        body.append(f"<section>{card('How the tables were read', *paragraphs)}</section>")
    subject = f"{before} to {after}"
    if years:
        subject += f" · {years:g} years"
    return plain_page("Change between two surveys", subject, _FOOTER, *body)


def _extent(change: StandChange) -> str:
    parts = [f"the mean of {len(change.plots):,} plots"] if len(change.plots) > 1 else []
    hectares = by_figure(change.stand)["area"] / HECTARE
    if np.isfinite(hectares):
        parts.append(f"on {format_number(hectares, 3)} ha")
    return ", ".join(parts)


def _basis(plots: Sequence[ChangePlot]) -> str:
    if len(plots) > 1:
        return "The standard errors include sampling, with the plots taken as a random sample of the stand."
    return "The standard errors are those of the measures, and not of sampling."


def _headlines(rows: Table, fits: Sequence[PlotFit]) -> list[list[str]]:
    headlines = []
    for fate in _FATES:
        count = (rows["fate"] == fate.title).sum()
        headlines.append([format_number(count), "survivors" if fate.title == "survivor" else fate.title])
        if fate.title == "gone" and rows["found_dead"].any():
            headlines[-1].append(f"{format_number(rows['found_dead'].sum())} of them listed as dead")
    if len(fits) == 1 and np.isfinite(fits[0].shift):
        headlines.append([format_number(abs(fits[0].shift), 2), "m shift", f"and {turn_in_words(fits[0].turn)}"])
    distances = rows["distance_m"][np.isfinite(rows["distance_m"])]
    if len(distances):
        headlines.append([format_number(np.sqrt(np.mean(distances**2)), 2), "m between paired trees"])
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


def _fate_card(rows: Table, plots: Sequence[ChangePlot]) -> str:
    import shapely

    layers = []
    for fate in _FATES:
        trees = rows[(rows["fate"] == fate.title) & np.isfinite(rows["x"])]
        xy = np.column_stack([trees["x"], trees["y"]])
        dbh = np.fmax(trees["before_dbh_m"], trees["after_dbh_m"])
        layers.append(Dots(fate, xy, _tree_names(trees), dbh=dbh))
    if not any(len(layer.xy) for layer in layers):
        return card("The trees' fates", '<p class="key">No tree that counts has a place.</p>')
    outline = shapely.union_all([plot.outline for plot in plots if plot.has_area])
    remark = "" if outline.is_empty else "The figures are of the dashed area."
    return card("The trees' fates", tree_map(layers, outline), legend_of(layers), remark=remark)


def _plot_table(by_plot: Table) -> str:
    """A line for each plot, with the figures that any of them has."""
    shown = {name: figure for name, figure in _PLOT_FIGURES.items() if np.isfinite(by_plot[name]).any()}
    lines = [[plot["plot"], *(figure.format(plot[name]) for name, figure in shown.items())] for plot in by_plot]
    return html_table(["Plot", *(figure.title for figure in shown.values())], lines)


def _stand_table(stand: Table, years: float | None, has_area: bool) -> str:
    headings = ["", "In all", "Standard error"]
    if years:
        headings.append("Per year")
    headings.append("Trees")

    lines = []
    for name, value, unit, tree_count, error, per_year in stand.tolist():
        if name not in _FIGURES or (unit.endswith("/ha") and not has_area):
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
