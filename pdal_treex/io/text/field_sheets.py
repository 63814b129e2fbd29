"""Reads a list of trees: a field sheet, or one of our tree tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from itertools import count, pairwise

import numpy as np

from ...cloud.array_types import Mask, Metres, Positions
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.field_sheet import FieldSheet
from ...inventory.plot_designs import PlotRecord
from ...system.addresses import PathLike, local_path
from ...system.notes import listing
from ..crs.projection import from_degrees
from .cells import is_missing
from .headings import ColumnsLike
from .plot_tables import read_totals
from .reading import UserTables
from .sheet_columns import KNOWN_ID, SHEET_COLUMNS, TREE_ID
from .sheet_designs import read_designs
from .sheet_places import read_places
from .sheet_sizes import read_sizes
from .sheet_status import read_status
from .species_names import species_in
from .typed_tables import TypedTable, advice
from .units import words_of

_FIA_SUBPLOTS = 4
_WIDEST_CLUMP = 2.0  # Metres. Stems of one tag that stand further apart are two trees.
_MEASURES = ("x", "y", "longitude", "bearing", "distance", "dbh", "girth", "height")
# These go into the tree table too, under their own headings.
_PASSED_ON = ("subplot", "stem", "year", "status", "dead", "alive", "condition", "genus")


def read_sheet(
    source: PathLike | None, by_our_ids: bool = False, columns: ColumnsLike | UserTables | None = None
) -> FieldSheet | None:
    """Reads a list of trees. A tree table's column `known_id` gives the ids, unless it is read `by_our_ids`.

    A table of plots with their totals gives a sheet without trees.
    """
    if source is None:
        return None
    path = local_path(source)
    tables = UserTables.of(columns)
    table = tables.read(path, (*SHEET_COLUMNS, TREE_ID if by_our_ids else KNOWN_ID), suits=_lists_trees)
    has_a_row_for_each_plot = "plot" in table and len(set(table.cells["plot"])) == len(table)
    has_diameters = "dbh" in table or "girth" in table
    if (not has_diameters or (has_a_row_for_each_plot and "id" not in table)) and (totals := read_totals(path, tables)):
        tables.accounts.remove(table.account)
        return FieldSheet.of_plots(path.name, totals)
    if not any(name in table for name in _MEASURES):
        has = f"its columns are {listing(filter(None, table.header))}" if table.header else "it has no header"
        raise InputError(
            f"{path} needs columns named x and y, azimuth and distance, or dbh_cm, and {has}. Add a header such as "
            "id,x,y,dbh_cm, or say what the columns hold, as with --columns dbh=COLUMN:cm."
        )
    if len(table) == 0:
        raise InputError(f"{path} lists no stem. Add a row for each.")
    return _sheet_of(table)


def read_stems(source: PathLike | None, tables: UserTables) -> FieldSheet | None:
    """Reads a list of known stems, of which only those with a place are of use."""
    sheet = read_sheet(source, columns=tables)
    if sheet is None:
        return None
    if not sheet.has_place.any():
        raise InputError(
            f"{source} gives no tree a place. It needs columns named x and y, or azimuth and distance. "
            "If they have other names, add --columns x=COLUMN --columns y=COLUMN."
        )
    return sheet.among(sheet.has_place)


def _lists_trees(names: Collection[str]) -> bool:
    return "dbh" in names or "girth" in names or ("id" in names and any(name in names for name in _MEASURES))


def _sheet_of(table: TypedTable) -> FieldSheet:
    _keep_one_census(table)
    _fill_down(table, "plot")
    _fill_down(table, "subplot")
    visited = _plot_names(table)
    is_dead = _trees_only(table)
    has_status = is_dead is not None
    if is_dead is None:
        is_dead = np.zeros(len(table), bool)

    plots, whole_plots = _plot_names(table)
    counts = Counter(whole for _, whole in set(zip(*visited, strict=True)))
    subplot_counts = np.array([counts[name] for name in whole_plots.tolist()], int)
    is_fia = "per_hectare" in table and words_of(table.heading("per_hectare")) == ("tpa", "unadj")
    if is_fia and (plots != whole_plots).any():
        subplot_counts[:] = _FIA_SUBPLOTS  # Its table has no row for a subplot without trees.
    # The German inventory's weights are those of a tract's corner. Those of others add up over the whole plot.
    are_of_subplots = "subplot" in table and words_of(table.heading("subplot"))[0] in ("enr", "ecke", "traktecke")

    is_our_table = {"found_by", "dbh_quality"} <= set(table.header)
    sizes = read_sizes(table, is_dead, is_our_table)
    places = read_places(table, plots, sizes.is_imperial)
    factors = np.where(are_of_subplots, 1, subplot_counts)
    weights, records = read_designs(table, plots, sizes.dbh, factors, sizes.is_imperial)
    tags, ids = _tags_and_ids(table, plots, places.xy, sizes.dbh, is_dead)
    named = [("plot", plots)] if (plots != "").any() or "plot" in table else []
    named += [("species", species_in(table))] if "species" in table or "genus" in table else []
    unread = [name for name in table.found if name not in table.account.meanings]
    return FieldSheet(
        name=table.path.name,
        ids=ids,
        tags=tags,
        plots=plots,
        whole_plots=whole_plots,
        subplot_counts=subplot_counts,
        dbh=sizes.dbh,
        heights=sizes.heights,
        is_dead=is_dead,
        per_hectare=weights,
        has_status=has_status,
        **vars(places),
        project=from_degrees,
        columns=named + table.others(*dict.fromkeys([*_PASSED_ON, *unread])),
        records=_with_empty_plots(records, visited[0]),
        unit_stops=sizes.unit_stops,
        notes=sizes.notes + _notes_on_places(table, places.xy, is_dead),
    )


def _with_empty_plots(records: dict[str, PlotRecord], visited: Array) -> dict[str, PlotRecord]:
    """Adds the plots that have no tree. They get the design that all others have, if there is one."""
    kinds = {(plot.design, plot.area) for plot in records.values()}
    usual = PlotRecord(*kinds.pop()) if len(kinds) == 1 else PlotRecord()
    return {name: records.get(name, usual) for name in visited.tolist() if name or name in records}


def _keep_one_census(table: TypedTable) -> None:
    """Keeps the rows of the year that --columns names, as in year=INVYR:2023."""
    if year := table.unit("year"):
        is_other = table.texts("year") != year
        if is_other.all():
            raise InputError(f"{table.path} has no row whose {table.heading('year')} is {year}. Name one that it has.")
        table.leave_out(is_other, "of another census")


def _fill_down(table: TypedTable, name: str) -> None:
    """A name that stands only at the top of its rows, as in a merged cell, holds for all of them."""
    cells = table.cells.get(name, [])
    if not cells or not cells[0] or all(cells) or any(a and a == b for a, b in pairwise(cells)):
        return
    for row in range(1, len(cells)):
        cells[row] = cells[row] or cells[row - 1]
    table.account.remarks.append(f"A row without a {name} has that of the row above.")


def _plot_names(table: TypedTable) -> tuple[Array, Array]:
    """Returns each row's plot or subplot, and its whole plot. With coordinates, subplots are no plots of their own."""
    whole_plots = table.texts("plot", as_written=True) if "plot" in table else table.tabs
    if "subplot" not in table or ("x" in table and "bearing" not in table):
        return whole_plots, whole_plots
    pairs = zip(whole_plots.tolist(), table.texts("subplot").tolist(), strict=True)
    plots = np.array(["-".join(filter(None, pair)) for pair in pairs], str)
    return plots, np.where(whole_plots == "", plots, whole_plots)


def _trees_only(table: TypedTable) -> Mask | None:
    """Leaves out the rows that are no trees, and returns which of the others are dead if the sheet says so."""

    def lack(*names: str) -> Mask:
        columns = [list(map(is_missing, table.cells[name])) for name in names if name in table]
        return np.all([[True] * len(table), *columns], axis=0)

    table.check_formulas(*_MEASURES)
    says_nothing = lack("bearing", "distance", "dbh", "girth", "height", "status", "dead", "alive", "condition")
    if "condition" in table:  # Where a plot has no trees, that is what the crew's remark says.
        says_nothing |= lack("id", "species") & lack("bearing", "distance", "dbh", "girth", "height", "status")
    has_no_place = lack("x", "y", "longitude") | ("bearing" in table and "id" in table and lack("id"))
    table.leave_out(says_nothing & has_no_place, "rows without a tree")
    return read_status(table)


def _tags_and_ids(table: TypedTable, plots: Array, xy: Positions, dbh: Metres, is_dead: Mask) -> tuple[Array, Array]:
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
    for (plot, stem_id), (first, *others) in list(rows_by_id.items()):
        free_ids = (f"{stem_id}.{number}" for number in count(2) if (plot, f"{stem_id}.{number}") not in rows_by_id)
        for row in others:
            again = f"the id '{stem_id}' is also on line {table.place_of(first)}"
            if years[row] != years[first]:
                cure = advice("year", table.heading("year"), max(years))
                raise table.fault(row, f"{again}, in another census. Choose one, as with {cure}.")
            is_a_copy = is_dead[row] == is_dead[first] and np.array_equal(dbh[row], dbh[first], equal_nan=True)
            if np.hypot(*(xy[row] - xy[first])) > _WIDEST_CLUMP or (is_a_copy and len(others) == 1):
                raise table.fault(
                    row, f"{again}. Give each its own. If they are stems of one tree, number them in a column stem."
                )
            ids[row] = next(free_ids)
    return np.array(tags, str), np.array(ids, str)


def _notes_on_places(table: TypedTable, xy: Positions, is_dead: Mask) -> list[str]:
    is_unplaced = np.isnan(xy).any(axis=1)
    if len(table) and is_unplaced.all():
        return [
            f"{table.path.name} gives its trees no places, so they count in their plots' totals and aren't paired with "
            "ours. If it has coordinates, add --columns x=COLUMN --columns y=COLUMN."
        ]
    lines = [table.place_of(row) for row in np.flatnonzero(is_unplaced & ~is_dead).tolist()]
    if not lines:
        return []
    return [f"In {table.path.name}, the trees on these lines have no place, and aren't paired: {listing(lines)}."]
