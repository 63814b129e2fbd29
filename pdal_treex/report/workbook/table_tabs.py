"""The workbook's tab for each of an inventory's CSV files."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array
from ...inventory.table import column_names
from ...io.text.inventory_tabs import ROWS_LEFT_OUT, TITLES
from ...io.text.workbook_writing import GENERAL, Column, TableTab
from ...stand.results import StandResults
from ...system.notes import listing
from .. import columns
from ..markup import Quantity

MOST_ROWS = 200_000  # Excel takes five times as many, but those would take minutes to write and to open.
COLUMNS = {
    "stands.csv": columns.STANDS,
    "plots.csv": columns.PLOTS,
    "species.csv": columns.SPECIES,
    "species_by_stand.csv": columns.SPECIES,
    "species_by_plot.csv": columns.SPECIES,
    "log_totals.csv": columns.ASSORTMENTS,
    "log_totals_by_stand.csv": columns.ASSORTMENTS,
    "log_totals_by_plot.csv": columns.ASSORTMENTS,
    "diameter_classes.csv": columns.DIAMETER_CLASSES,
    "trees.csv": columns.TREES,
    "logs.csv": columns.LOGS,
    "stem_curves.csv": columns.STEM_CURVES,
    "estimates.csv": columns.ESTIMATES,
    "field_totals.csv": columns.FIELD_TOTALS,
    "field.csv": columns.FIELD_TREES,
}


def table_tab(file_name: str, table: Table, results: StandResults) -> TableTab:
    """A table of too many rows gets none, as a sum or a filter over a part of them would pass for that of all."""
    if len(table) <= MOST_ROWS:
        return TableTab(TITLES[file_name], _columns_of(file_name, table, results))
    remark = f"The {len(table):,} rows of {file_name} are too many for the workbook. {ROWS_LEFT_OUT}"
    return TableTab(TITLES[file_name], _columns_of(file_name, table[:0], results), remark)


def notes_on_long_tables(tables: Mapping[str, Table]) -> list[str]:
    too_long = [name for name, rows in tables.items() if len(rows) > MOST_ROWS]
    if not too_long:
        return []
    return [f"The workbook leaves out tables of over {MOST_ROWS:,} rows. Use {listing(too_long)}."]


def number_format(digits: int, *, groups_thousands: bool = True) -> str:
    whole = "#,##0" if groups_thousands else "0"
    return f"{whole}.{'0' * digits}" if digits else whole


def _columns_of(file_name: str, table: Table, results: StandResults) -> list[Column]:
    values = {name: table[name] for name in column_names(table)}
    if file_name == "field_summary.csv":
        return _field_summary(table)
    if file_name == "field_classes.csv":
        is_by_height = "height" in values.pop("by")  # The headings say it.
        return _in_words(values, columns.FIELD_HEIGHT_CLASSES if is_by_height else columns.FIELD_DBH_CLASSES)
    if file_name == "field.csv":  # As numbers, the ids can be looked up among the trees.
        values["tree_id"] = np.array([int(text) if text else "" for text in values["tree_id"].tolist()], object)
    if file_name == "stands.csv":
        assert results.stands
        attributes = list(values)[1 : 1 + len(results.stands.polygons.attributes)]
        return _in_words(values, columns.STANDS, attributes)
    return _in_words(values, COLUMNS[file_name])


def _in_words(values: Mapping[str, Array], words: columns.Columns, users_names: Collection[str] = ()) -> list[Column]:
    """Our columns in the order of `words`. The user's follow as they are, even if we use such a name elsewhere."""
    ours = [name for name in words if name in values and name not in users_names]
    others = [Column(name, values[name]) for name in values if name not in ours]
    return [_column(words[name], values[name]) for name in ours] + others


def _column(words: Quantity | str, values: Array) -> Column:
    if isinstance(words, str):
        return Column(words, values)
    shown_as = number_format(words.digits, groups_thousands=words not in columns.COORDINATES.values())
    return Column(words.title, values, shown_as, words.factor)


def _field_summary(table: Table) -> list[Column]:
    """Each row has a unit and digits of its own."""
    figures = [columns.FIELD_FIGURES[name] for name in table["figure"].tolist()]
    values = [
        round(figure.factor * value, figure.digits) for figure, value in zip(figures, table["value"], strict=True)
    ]
    return [
        Column("Figure", np.array([figure.title for figure in figures], str)),
        Column("Value", np.array(values, float), GENERAL),
        Column("Trees", table["trees"], number_format(0)),
    ]
