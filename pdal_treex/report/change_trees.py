"""The single trees of change.html: those that grew most, those that are gone or new, and each plot's map and list."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Mask, Metres, Rows, Table
from ..cloud.arrays import table_of
from ..stand.change import ChangePlot, StandChange
from ..stand.intervals import margin_factor
from ..system.names import natural_order
from .charts import Dots, Style
from .markup import CENTIMETRES, Quantity, card, counted, names_by_ids, side_by_side, small_print, table_of_columns
from .svg import BLUE, FAINT, GREEN, WARN
from .tree_lists import coordinate_columns
from .tree_maps import Sheets, TreeMap
from .tree_sections import MOST_SECTIONS, TreeSection, most_listed, only_section_html, sections_html

# The titles are the values of the column `fate`.
_FATES = (
    Style("survivor", GREEN),
    Style("gone", WARN, is_hollow=True),
    Style("new", BLUE),
    Style("unseen", FAINT, is_hollow=True),
)
_SIZES = {
    "dbh": Quantity("DBH", digits=1, factor=CENTIMETRES, unit="cm"),
    "height": Quantity("Height", digits=1, unit="m"),
}
_GROWTH = {
    "dbh": Quantity("DBH growth", digits=1, factor=CENTIMETRES, unit="cm", is_signed=True),
    "height": Quantity("Height growth", digits=1, unit="m", is_signed=True),
}
_MOST_GROWERS = 10
_MOST_GONE_OR_NEW = 500
_MOST_MAPPED = 30_000  # With more trees, the maps show only the listed ones.
_WORDS = ("Plot", "Earlier id", "Fate")  # The headings of the columns that hold no numbers.

Columns = dict[str, Sequence[object]]  # The cells by their heading.


def tree_names(rows: Table) -> list[str]:
    """Names each tree by the ids that it has, as in "12 before, 14 after"."""
    return names_by_ids(rows, {"before_id": "{} before", "after_id": "{} after"})


def fate_card(change: StandChange) -> str:
    """Maps a single plot at a glance. Several plots may each have their own grid, so they get no common map."""
    trees = change.trees[change.trees["counted"] & np.isfinite(change.trees["x"])]
    if len(change.plots) > 1 or len(trees) == 0:
        return ""
    tree_map = _fate_map(change.plots[0], trees, is_labelled=np.zeros(len(trees), bool))
    remark = "" if tree_map.outline.is_empty else "The figures are of the dashed area."
    return card("The trees' fates", tree_map.overview(), remark=remark)


def growth_lists_html(rows: Table) -> str:
    """Lists the trees that have gained most in DBH, and those that have gained most in height."""
    cards = []
    for measure, title in (("dbh", "Grew most in DBH"), ("height", "Grew most in height")):
        growth = rows[f"{measure}_growth_m"]
        has_gained = np.round(_GROWTH[measure].factor * growth, _GROWTH[measure].digits) > 0
        gainers = rows[has_gained][np.argsort(-growth[has_gained], kind="stable")[:_MOST_GROWERS]]
        if len(gainers) == 0:
            continue
        columns = _id_columns(gainers) | {"Plot": gainers["plot"].tolist()}
        columns |= _size_column(measure, gainers[f"after_{measure}_m"]) | _growth_column(gainers, measure)
        key = small_print("± is the 95 % interval. A gain within it may be noise.")
        cards.append(card(title, f'<div id="grew-most-{measure}">{table_of_columns(columns, words=_WORDS)}</div>', key))
    return side_by_side(*cards)


def fate_lists_html(rows: Table, metres_per_unit: float) -> str:
    """Lists the trees that are gone, with their earlier sizes, and the new ones."""
    cards = []
    for fate, title, when, heading in (("gone", "Gone", "before", "Earlier id"), ("new", "New", "after", "Tree")):
        all_trees = rows[rows["fate"] == fate]
        trees = all_trees[_largest_first(all_trees)[:_MOST_GONE_OR_NEW]]
        trees = trees[natural_order(trees["plot"].tolist())]
        columns: Columns = {heading: trees[f"{when}_id"].tolist(), "Plot": trees["plot"].tolist()}
        for measure in _SIZES:
            columns |= _size_column(measure, trees[f"{when}_{measure}_m"])
        columns |= _place_columns(trees, metres_per_unit)
        markup = (
            table_of_columns(columns, words=["Plot"], running_title=title)
            if len(trees)
            else small_print("There is none.")
        )
        if len(trees) < len(all_trees):
            markup = small_print(f"The {len(trees):,} largest of {len(all_trees):,}. All are in change.csv.") + markup
        cards.append(card(title, f'<div id="{fate}">{markup}</div>', remark=counted(len(all_trees), "tree")))
    return f'<section class="pair lists">{"".join(cards)}</section>'


def trees_chapter(change: StandChange, metres_per_unit: float) -> str:
    plots = change.plots[:MOST_SECTIONS]
    is_counted = change.trees["counted"]
    tables = [change.trees[plot.rows[is_counted[plot.rows]]] for plot in plots]
    most = most_listed(list(map(len, tables)))
    maps_all = is_counted.sum() <= _MOST_MAPPED
    sections = []
    for plot, trees in zip(plots, tables, strict=True):
        sections.append(TreeSection(plot.name, _map_and_list(plot, trees, most, maps_all, metres_per_unit)))
    if not plots[0].name:
        return only_section_html(sections[0].markup)
    return sections_html("plot", sections, len(change.plots), tree_file="change.csv")


def _map_and_list(plot: ChangePlot, trees: Table, most: int, maps_all: bool, metres_per_unit: float) -> str:
    if len(trees) == 0:
        return small_print("No tree counts here.")
    is_listed = np.zeros(len(trees), bool)
    is_listed[_largest_first(trees)[:most]] = True
    listed = trees[is_listed]
    listed = listed[natural_order(np.where(listed["after_id"] != "", listed["after_id"], listed["before_id"]).tolist())]
    selection = f"{counted(len(trees), 'tree')} counted."
    if len(listed) < len(trees):
        selection += f" The list and the map's ids are of the {len(listed):,} largest. All are in change.csv."

    columns = _id_columns(listed) | {"Fate": listed["fate"].tolist()}
    for measure in _SIZES:
        columns |= _size_column(measure, listed[f"before_{measure}_m"], " before")
        columns |= _size_column(measure, listed[f"after_{measure}_m"], " after")
        columns |= _growth_column(listed, measure)
    name = f"Plot {plot.name}" if plot.name else ""
    maps = ""
    if np.isfinite(listed["x"]).any():
        is_mapped = np.isfinite(trees["x"]) & (is_listed | maps_all)
        sheets = Sheets.of(_fate_map(plot, trees[is_mapped], is_listed[is_mapped]))
        maps = sheets.html(name)
        if len(sheets.cells) > 1:
            numbers = sheets.numbers_of(np.nan_to_num(np.column_stack([listed["x"], listed["y"]])))
            columns["Sheet"] = np.where(np.isfinite(listed["x"]), numbers.astype(str), "").tolist()
    columns |= _place_columns(listed, metres_per_unit)
    key = small_print(
        "A tree has its id of the later survey, or else its earlier one in brackets. ± is the 95 % interval."
    )
    return small_print(selection) + maps + key + table_of_columns(columns, words=_WORDS, running_title=name)


def _fate_map(plot: ChangePlot, trees: Table, is_labelled: Mask) -> TreeMap:
    import shapely

    labels = np.where(is_labelled, _labels(trees), "")
    layers = []
    for fate in _FATES:
        has_fate = trees["fate"] == fate.title
        members = trees[has_fate]
        xy = np.column_stack([members["x"], members["y"]])
        dbh = np.fmax(members["before_dbh_m"], members["after_dbh_m"])
        layers.append(Dots(fate, xy, tree_names(members), dbh=dbh, labels=labels[has_fate].tolist()))
    has_outline = plot.has_area and plot.outline is not None
    return TreeMap(layers, plot.outline if has_outline else shapely.Polygon())


def _largest_first(trees: Table) -> Rows:
    """Returns the rows from the thickest tree down, and from the tallest down among those without a DBH."""
    dbh = np.nan_to_num(np.fmax(trees["before_dbh_m"], trees["after_dbh_m"]))
    heights = np.nan_to_num(np.fmax(trees["before_height_m"], trees["after_height_m"]))
    return np.lexsort((-heights, -dbh))


def _labels(trees: Table) -> list[str]:
    """Each tree's later id, or else its earlier one in brackets. The two surveys may use one id for two trees."""
    return [after_id or f"({before_id})" for before_id, after_id in trees[["before_id", "after_id"]].tolist()]


def _id_columns(trees: Table) -> Columns:
    """The earlier ids get a column only if a tree's id has changed."""
    has_two_ids = (trees["before_id"] != trees["after_id"]) & (trees["before_id"] != "") & (trees["after_id"] != "")
    return {"Tree": _labels(trees), "Earlier id": trees["before_id"].tolist() if has_two_ids.any() else []}


def _place_columns(trees: Table, metres_per_unit: float) -> Columns:
    return dict(coordinate_columns(table_of(x=trees["x"] / metres_per_unit, y=trees["y"] / metres_per_unit)))


def _size_column(measure: str, values: Metres, when: str = "") -> Columns:
    size = _SIZES[measure]
    return {f"{size.title}{when} ({size.unit})": [size.format(value) for value in values.tolist()]}


def _growth_column(trees: Table, measure: str) -> Columns:
    growth = _GROWTH[measure]
    margins = margin_factor(np.inf) * trees[f"{measure}_growth_error_m"]
    cells = map(growth.with_margin, trees[f"{measure}_growth_m"].tolist(), margins.tolist())
    return {f"{growth.title} ({growth.unit})": list(cells)}
