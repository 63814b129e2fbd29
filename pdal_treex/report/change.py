"""change.html: the stand's growth between two surveys, and the fates of its trees."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import __version__
from ..cloud.array_types import Table
from ..inventory.plot_designs import HECTARE
from ..inventory.sheet_fits import PlotFit
from ..stand.change import StandChange
from ..stand.intervals import margin_factor
from .change_trees import fate_card, fate_lists_html, growth_lists_html, tree_names, trees_chapter
from .charts import Dots, Style, legend_of, scatter
from .headlines import Headline, distance_headline, headline_boxes, shift_headline
from .markup import (
    CENTIMETRES,
    Chapter,
    Quantity,
    by_figure,
    card,
    counted,
    escaped,
    format_number,
    html_table,
    notes_card,
    plain_page,
    section,
    side_by_side,
    small_print,
)
from .svg import FAINT, GREEN, WARN
from .tree_sections import row_link, rows_hint

_FOOTER = (
    f"Compared by pdal_treex {__version__}. A tree counts as gone if the later survey shows its place without it, or "
    "lists it as dead. A scan can't tell a standing dead tree from a living one. Growth within two standard errors is "
    "under the noise. change.csv has a row for each tree."
)
# The values of the column `fate`, each with its title and its meaning.
_FATES = {
    "survivor": ("Survivors", "trees in both surveys"),
    "gone": ("Gone", "felled, fallen or dead"),
    "new": ("New", "not there before"),
    "unseen": ("Unseen", "one survey can't tell"),
}
# The titles are the values of the columns `dbh_change` and `height_change`.
_CHANGES = (
    Style("grown", GREEN),
    Style("under the noise", FAINT, is_hollow=True),
    Style("shrunk", WARN),
)
_FIGURES = {
    "survivors": Quantity("Survivors", digits=0, unit="stems/ha"),
    "mortality": Quantity("Gone", digits=1, unit="stems/ha"),
    "ingrowth": Quantity("Ingrowth", digits=1, unit="stems/ha"),
    "basal_area_growth": Quantity("Basal area growth", digits=2, unit="m²/ha", is_signed=True),
    "basal_area_mortality": Quantity("Basal area gone", digits=2, unit="m²/ha"),
    "basal_area_ingrowth": Quantity("Basal area of ingrowth", digits=2, unit="m²/ha"),
    "basal_area_change": Quantity("Net basal area change", digits=2, unit="m²/ha", is_signed=True),
    "mean_dbh_growth": Quantity("Mean DBH growth", digits=2, factor=CENTIMETRES, unit="cm", is_signed=True),
    "mean_height_growth": Quantity("Mean height growth", digits=2, unit="m", is_signed=True),
}
_HEADLINES = ("basal_area_change", "basal_area_growth", "mean_dbh_growth", "mean_height_growth")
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
_MOST_PLOTS_SHOWN = 60  # A longer table scrolls within its card.


def change_html(
    before: str,
    after: str,
    change: StandChange,
    fits: Sequence[PlotFit],
    years: float | None,
    notes: Sequence[str],
    understood: Sequence[str],
    metres_per_unit: float,
) -> str:
    """Returns the page, which shows only the trees that count.

    `understood` says how each table was read. `metres_per_unit` is that of the later survey's coordinates.
    """
    rows = change.trees[change.trees["counted"]]
    headlines = _growth_headlines(change) + _tree_headlines(rows, fits)
    key = small_print("The range under a figure is its 95 % interval.", _basis(change))
    figures = card("The stand", _stand_table(change, years), remark=_extent(change))
    dbh_chart = card("Growth in DBH", _growth_chart(rows, "dbh", title="DBH", factor=CENTIMETRES), remark="cm")
    height_chart = card("Growth in height", _growth_chart(rows, "height", title="height", factor=1), remark="m")
    accounts = [f'<p class="account">{escaped(account)}</p>' for account in understood]
    chapters = [
        Chapter("Figures", "summary", section(headline_boxes(headlines, element_id="figures"), key)),
        Chapter("Notes", "notes", notes_card(notes)),
        Chapter("The stand", "stand", side_by_side(fate_card(change), figures)),
        Chapter("Plots", "plots", _plots_html(change.by_plot)),
        Chapter("Growth", "growth", side_by_side(dbh_chart, height_chart) + growth_lists_html(rows)),
        Chapter("Gone and new", "fates", fate_lists_html(rows, metres_per_unit)),
        Chapter("Your tables", "tables", section(card("How the tables were read", *accounts)) if accounts else ""),
        Chapter("All trees", "trees", trees_chapter(change, metres_per_unit)),
    ]
    subject = f"{before} to {after}"
    if years:
        subject += f" · {years:g} {'year' if years == 1 else 'years'}"
    return plain_page("Change between two surveys", subject, escaped(_FOOTER), chapters)


def _extent(change: StandChange) -> str:
    parts = [f"the mean of {len(change.plots):,} plots"] if len(change.plots) > 1 else []
    hectares = by_figure(change.stand)["area"] / HECTARE
    if np.isfinite(hectares):
        parts.append(f"on {format_number(hectares, 3 if hectares < 1 else 1)} ha")
    return ", ".join(parts)


def _basis(change: StandChange) -> str:
    if len(change.plots) > 1:
        return "It holds the errors of the measures, and takes the plots for a random sample of the stand."
    return "It holds the errors of the measures on this ground, and says nothing of the stand round it."


def _interval(change: StandChange, name: str) -> str:
    """Returns a figure's 95 % interval as a text, which is empty if the figure has no standard error."""
    value = by_figure(change.stand)[name]
    plot_count = np.isfinite(change.by_plot[name]).sum()
    factor = margin_factor(plot_count - 1 if plot_count > 1 else np.inf)
    margin = factor * by_figure(change.stand, "standard_error")[name]
    figure = _FIGURES[name]
    return figure.range(value - margin if figure.is_signed else max(value - margin, 0), value + margin)


def _growth_headlines(change: StandChange) -> list[Headline]:
    values = by_figure(change.stand)
    tree_counts = by_figure(change.stand, "trees")
    headlines = []
    for name in _HEADLINES:
        lines = [_interval(change, name), f"measured on {counted(int(tree_counts[name]), 'tree')}"]
        headlines.append(Headline(_FIGURES[name], values[name], lines, _why_empty(change, name)))
    return headlines


def _why_empty(change: StandChange, name: str) -> str:
    """Returns the reason that holds if the figure is empty."""
    tree_counts = by_figure(change.stand, "trees")
    if _FIGURES[name].unit.endswith("/ha") and not change.plots[0].has_area:
        return "The plot's area isn't given."
    if name.startswith("mean") and not tree_counts["survivors"]:
        return "No tree is in both surveys."
    if name == "mean_height_growth":
        return "No survivor has a height in both surveys."
    if not tree_counts["mean_dbh_growth"]:
        return "No survivor has a measured DBH in both surveys. A scan from above shows no stems."
    return "Under half of the trees that it takes have a measured DBH."


def _tree_headlines(rows: Table, fits: Sequence[PlotFit]) -> list[Headline]:
    headlines = []
    for fate, (title, meaning) in _FATES.items():
        dead_count = rows["found_dead"].sum() if fate == "gone" else 0
        listed_as_dead = f"{dead_count:,} of them listed as dead" if dead_count else ""
        headlines.append(Headline.count(title, (rows["fate"] == fate).sum(), meaning, listed_as_dead))
    if len(fits) == 1:
        headlines.append(shift_headline("Survey shifted by", np.abs(fits[0].shift), fits[0].turn))
    distances = rows["distance_m"][np.isfinite(rows["distance_m"])]
    if len(distances):
        headlines.append(distance_headline(np.sqrt(np.mean(distances**2)), counted(len(distances), "tree")))
    return headlines


def _plots_html(by_plot: Table) -> str:
    """A line for each plot, with the figures that any of them has."""
    if not by_plot["plot"][0]:
        return ""
    shown = {name: figure for name, figure in _PLOT_FIGURES.items() if np.isfinite(by_plot[name]).any()}
    lines = []
    for number, plot in enumerate(by_plot):
        cells = [figure.format(plot[name]) for name, figure in shown.items()]
        lines.append([row_link("plot", plot["plot"], number), *cells])
    table = html_table(["Plot", *(figure.title for figure in shown.values())], lines, most_shown=_MOST_PLOTS_SHOWN)
    return section(card("The plots", rows_hint("plot"), table))


def _stand_table(change: StandChange, years: float | None) -> str:
    """A line for each figure that has a value. The headlines say why the others have none."""
    lines = []
    for row in change.stand[np.isin(change.stand["figure"], list(_FIGURES)) & np.isfinite(change.stand["value"])]:
        figure = _FIGURES[row["figure"]]
        cells = [f"{figure.title} ({figure.unit})", figure.format(row["value"]), _interval(change, row["figure"])]
        if years:
            cells.append(figure.format(row["per_year"]) if np.isfinite(row["per_year"]) else "")
        lines.append([*cells, f"{row['trees']:,}"])
    if not lines:
        return small_print("The two surveys give no figure of the stand.")
    return html_table(["Figure", "In all", "95 % interval", *["Per year"] * bool(years), "Trees"], lines)


def _growth_chart(rows: Table, measure: str, *, title: str, factor: float) -> str:
    """Plots each tree's growth in a measure against its earlier value."""
    layers = []
    for change in _CHANGES:
        trees = rows[rows[f"{measure}_change"] == change.title]
        xy = factor * np.column_stack([trees[f"before_{measure}_m"], trees[f"{measure}_growth_m"]])
        layers.append(Dots(change, xy, tree_names(trees)))
    return scatter(layers, x_title=f"earlier {title}", y_title="growth", are_alike=False) + legend_of(layers)
