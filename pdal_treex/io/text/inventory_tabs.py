"""The tabs of an inventory's workbook, and which of them is read when a user gives it back as a list of trees."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from ...errors import InputError
from .cells import plain_name
from .tabs import Tab

SUMMARY = "Summary"
METHODS = "Methods"
CHART_DATA = "Chart data"
# The title of each CSV file's tab, in the workbook's order.
TITLES = {
    "stands.csv": "Stands",
    "plots.csv": "Plots",
    "species.csv": "Species",
    "species_by_stand.csv": "Species by stand",
    "species_by_plot.csv": "Species by plot",
    "log_totals.csv": "Assortments",
    "log_totals_by_stand.csv": "Assortments by stand",
    "log_totals_by_plot.csv": "Assortments by plot",
    "diameter_classes.csv": "Diameter classes",
    "trees.csv": "Trees",
    "logs.csv": "Logs",
    "stem_curves.csv": "Stem curves",
    "estimates.csv": "Estimates",
    "field_totals.csv": "Field totals",
    "field_summary.csv": "Field summary",
    "field_classes.csv": "Field classes",
    "field.csv": "Field trees",
}
ROWS_LEFT_OUT = "The CSV file has all."  # The last words on a tab whose table is too long for it.


def is_tree_table(header: Iterable[str]) -> bool:
    """Whether these are the headings of our own tree table, in a CSV file or in a workbook."""
    return {"found_by", "dbh_quality"} <= set(map(plain_name, header))


def without_other_results(tabs: list[Tab], path: Path) -> list[Tab]:
    """Drops the tabs that an inventory wrote, except its trees. The user's tabs and other workbooks are kept.

    An inventory's plots, stem curves and field trees have diameters too, and would pass for lists of trees.
    """
    trees = next((tab for tab in tabs if tab.title == TITLES["trees.csv"] and tab.rows), None)
    if trees is None or not is_tree_table(trees.rows[0].cells):
        return tabs
    if trees.rows[-1].cells[0].endswith(ROWS_LEFT_OUT):
        raise InputError(f"{path} lacks trees, as they were too many for a workbook. Give the inventory's trees.csv.")
    written = {SUMMARY, METHODS, CHART_DATA, *TITLES.values()}
    return [tab for tab in tabs if tab is trees or tab.title not in written]
