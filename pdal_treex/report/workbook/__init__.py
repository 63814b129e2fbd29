"""An inventory's workbook: a summary, a tab for each table, and the methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...cloud.array_types import Table
from ...io.text.inventory_tabs import TITLES
from ...io.text.workbook_writing import PageTab, TableTab
from ...stand.results import StandResults
from .summary import methods_tab, summary_tab
from .table_tabs import table_tab


def workbook_tabs(results: StandResults, tables: Mapping[str, Table], notes: Sequence[str]) -> list[PageTab | TableTab]:
    """`tables` are those of the CSV files, by their names. An empty one gets no tab, unless it is that of the trees."""
    shown = {name: tables[name] for name in TITLES if name in tables and (len(tables[name]) or name == "trees.csv")}
    tabs = {name: table_tab(name, table, results) for name, table in shown.items()}
    return [summary_tab(results, tabs, notes), *tabs.values(), methods_tab(results)]
