"""The lists of the trees on which a field sheet and the scan disagree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Metres, Table
from ..stand.estimates import from_scan
from ..system.names import natural_order
from .markup import CENTIMETRES, card, format_number, small_print, table_of_columns
from .tree_lists import coordinate_columns, tree_link

_MOST_LISTED = 500


def disagreements_html(rows: Table, *, links_trees: bool) -> str:
    """`rows` are those of field.csv. With `links_trees`, the id of an extra tree chooses it on the page."""
    missed = rows[rows["result"] == "missed"]
    missed, on_missed = _selection(missed, missed["field_dbh_m"])
    missed_columns = {"Field id": missed["field_id"].tolist(), "Plot": missed["plot"].tolist()}
    missed_columns |= _size_columns(missed["field_dbh_m"], missed["field_height_m"]) | coordinate_columns(missed)

    extra = rows[rows["result"] == "extra"]
    extra, on_extra = _selection(extra, from_scan(extra, "dbh_m"))
    ids = extra["tree_id"].tolist()
    extra_columns = {"Tree": list(map(tree_link, ids)) if links_trees else ids, "Plot": extra["plot"].tolist()}
    extra_columns |= _size_columns(extra["dbh_m"], extra["height_m"], estimated_dbh=extra["dbh_estimated_m"])
    extra_columns |= coordinate_columns(extra)
    if np.isfinite(extra["dbh_estimated_m"]).any():
        on_extra += " ≈ marks an estimate."

    cards = [
        _list_card("missed", "Missed trees", "on the sheet, but not found in the scan", missed_columns, on_missed),
        _list_card("extra", "Extra trees", "in the scan, but not on the sheet", extra_columns, on_extra),
    ]
    return f'<section class="pair lists">{"".join(cards)}</section>'


def _selection(trees: Table, dbh: Metres) -> tuple[Table, str]:
    """Returns the trees to list, by plot and then from the thickest down, and a sentence that says so."""
    listed = trees[np.argsort(-np.nan_to_num(dbh), kind="stable")[:_MOST_LISTED]]
    listed = listed[natural_order(listed["plot"].tolist())]
    if len(listed) < len(trees):
        return listed, f"The {len(listed):,} thickest of {len(trees):,}. All are in field.csv."
    order = "The thickest of each plot come first." if len(set(listed["plot"])) > 1 else "The thickest come first."
    return listed, order if len(listed) > 1 else ""


def _size_columns(dbh: Metres, heights: Metres, estimated_dbh: Metres | None = None) -> dict[str, list[str]]:
    dbh_cells = [format_number(CENTIMETRES * value, 1) for value in dbh.tolist()]
    if estimated_dbh is not None:
        for row in np.flatnonzero(np.isfinite(estimated_dbh)).tolist():
            dbh_cells[row] = "≈" + format_number(CENTIMETRES * estimated_dbh[row], 1)
    return {"DBH (cm)": dbh_cells, "Height (m)": [format_number(height, 1) for height in heights.tolist()]}


def _list_card(element_id: str, title: str, remark: str, columns: dict[str, Sequence[object]], key: str) -> str:
    has_trees = len(columns["Plot"]) > 0
    markup = (
        small_print(key) + table_of_columns(columns, words=["Plot"], running_title=title)
        if has_trees
        else small_print("There is none.")
    )
    return card(title, f'<div id="{element_id}">{markup}</div>', remark=remark)
