"""What each row of a field sheet is: of which census and plot, and which stem of which tree."""

from __future__ import annotations

from itertools import count, pairwise

import numpy as np

from ...cloud.array_types import Mask, Metres, Positions
from ...cloud.arrays import Array
from ...errors import InputError
from .cells import is_missing
from .tabs import check_size
from .typed_tables import TypedTable, advice

_WIDEST_CLUMP = 2.0  # Metres. Stems of one tag that stand further apart are two trees.
MEASURES = ("x", "y", "longitude", "bearing", "distance", "dbh", "girth", "height")
_FEWEST_REPEATS = 5


def keep_one_census(table: TypedTable) -> None:
    """Keeps the rows of the year that --columns names, as in year=INVYR:2023."""
    if year := table.unit("year"):
        is_other = table.texts("year") != year
        if is_other.all():
            raise InputError(f"{table.path} has no row whose {table.heading('year')} is {year}. Name one that it has.")
        table.leave_out(is_other, "of another census")


def fill_down(table: TypedTable, name: str) -> None:
    """A name that stands only at the top of its rows, as in a merged cell, holds for all of them."""
    cells = table.cells.get(name, [])
    if not cells or not cells[0] or all(cells) or any(a and a == b for a, b in pairwise(cells)):
        return
    for row in range(1, len(cells)):
        cells[row] = cells[row] or cells[row - 1]
    table.account.remarks.append(f"A row without a {name} has that of the row above.")


def plot_names(table: TypedTable) -> tuple[Array, Array]:
    """Returns each row's plot or subplot, and its whole plot. With coordinates, subplots are no plots of their own."""
    whole_plots = table.texts("plot", as_written=True) if "plot" in table else table.tabs
    if "subplot" not in table or ("x" in table and "bearing" not in table):
        return whole_plots, whole_plots
    pairs = zip(whole_plots.tolist(), table.texts("subplot").tolist(), strict=True)
    plots = np.array(["-".join(filter(None, pair)) for pair in pairs], str)
    return plots, np.where(whole_plots == "", plots, whole_plots)


def leave_out_rows_without_trees(table: TypedTable) -> None:
    """Such a row may still name a plot, which the crew found empty."""

    def lack(*names: str) -> Mask:
        columns = [list(map(is_missing, table.cells[name])) for name in names if name in table]
        return np.all([[True] * len(table), *columns], axis=0)

    table.check_formulas(*MEASURES)
    has_no_measure = lack("bearing", "distance", "dbh", "girth", "height", "status", "dead", "alive")
    is_unnamed = lack("id", "species")
    # Beside bearings, coordinates are those of the plot's centre.
    has_no_place = lack("x", "y", "longitude") | (is_unnamed & ("bearing" in table))
    table.leave_out(has_no_measure & has_no_place & (is_unnamed | lack("condition")), "rows without a tree")


def leave_out_trees_of_unknown_scans(table: TypedTable) -> None:
    """Leaves out the trees that stand outside all plots, if their ids repeat.

    `plots` numbers each scan's trees from 1. Only a tree's plot tells it apart from another scan's tree of that id.
    """
    if "plot" not in table or "id" not in table:
        return
    is_outside = table.texts("plot", as_written=True) == ""
    ids = list(filter(None, table.texts("id")[is_outside]))
    if len(set(ids)) < len(ids) and not is_outside.all():
        table.leave_out(is_outside, "trees outside the plots")


def repeat_counted_rows(table: TypedTable) -> None:
    """A tally by classes says how many trees each row stands for. It has no places."""
    if "x" in table or "bearing" in table or "longitude" in table:
        table.ignore("count")
    if "count" not in table:
        return
    counts = np.nan_to_num(table.numbers("count"), nan=1)
    cure = f"If it is a weight, add {advice('per_hectare', table.heading('count'), '1/ha')}, or the same with 1/ac."
    table.refuse_any(counts % 1 > 0, f"{table.heading('count')} is no whole number. {cure}")
    check_size(table.path, rows=int(counts.sum()))
    table.ignore("id")
    table.repeat(counts)


def tags_and_ids(table: TypedTable, plots: Array, xy: Positions, dbh: Metres, is_dead: Mask) -> tuple[Array, Array]:
    """Returns each row's tag, and an id of its own. The further stems of the tag 17 get ids such as 17.2."""
    if "id" not in table and "stem" not in table:
        numbers = np.arange(1, len(table) + 1).astype(str)
        return numbers, numbers
    tags = table.texts("id" if "id" in table else "stem", as_written=True).tolist()
    stems = table.texts("stem").tolist() if "id" in table else [""] * len(table)
    years = table.cells.get("year", [""] * len(table))
    tags = [tag or f"line {table.place_of(row)}" for row, tag in enumerate(tags)]
    ids = [tag if stem in ("", "0", "1", tag) else f"{tag}.{stem}" for tag, stem in zip(tags, stems, strict=True)]

    rows_by_id: dict[tuple[str, str], list[int]] = {}
    for row, key in enumerate(zip(plots.tolist(), ids, strict=True)):
        rows_by_id.setdefault(key, []).append(row)
    repeated_count = sum(len(rows) > 1 for rows in rows_by_id.values())
    # If most ids stand twice, the sheet more likely holds two censuses than a coppice.
    are_most_repeated = repeated_count >= max(_FEWEST_REPEATS, len(rows_by_id) / 2)
    for (plot, stem_id), (first, *others) in list(rows_by_id.items()):
        free_ids = (f"{stem_id}.{number}" for number in count(2) if (plot, f"{stem_id}.{number}") not in rows_by_id)
        for row in others:
            again = f"the id '{stem_id}' is also on line {table.place_of(first)}"
            if years[row] != years[first]:
                cure = advice("year", table.heading("year"), max(years))
                raise table.fault(row, f"{again}, in another census. Choose one, as with {cure}.")
            is_a_copy = is_dead[row] == is_dead[first] and np.array_equal(dbh[row], dbh[first], equal_nan=True)
            is_apart = np.hypot(*(xy[row] - xy[first])) > _WIDEST_CLUMP
            if is_apart or are_most_repeated or (is_a_copy and len(others) == 1):
                raise table.fault(
                    row, f"{again}. Give each its own. If they are stems of one tree, number them in a column stem."
                )
            ids[row] = next(free_ids)
    return np.array(tags, str), np.array(ids, str)
