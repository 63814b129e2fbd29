"""Reads a list of trees: a field sheet, or one of our tree tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

import numpy as np

from ...cloud.array_types import Mask, Positions
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.field_sheet import FieldSheet
from ...inventory.plot_designs import PlotRecord
from ...inventory.table import TREE
from ...system.addresses import PathLike, local_path
from ...system.notes import listing
from ..crs.projection import from_degrees
from .headings import ColumnsLike
from .inventory_tabs import is_tree_table
from .plot_tables import read_totals
from .reading import UserTables
from .sheet_columns import KNOWN_ID, SHEET_COLUMNS, TREE_ID
from .sheet_designs import read_designs
from .sheet_places import read_places
from .sheet_rows import (
    MEASURES,
    fill_down,
    keep_one_census,
    leave_out_rows_without_trees,
    leave_out_trees_of_unknown_scans,
    plot_names,
    repeat_counted_rows,
    tags_and_ids,
)
from .sheet_sizes import read_sizes
from .sheet_status import read_status
from .species_names import species_in
from .typed_tables import TypedTable
from .units import words_of

_FIA_SUBPLOTS = 4
# These go into the tree table too, under their own headings.
_PASSED_ON = ("subplot", "stem", "year", "status", "dead", "alive", "condition", "genus")
_OUR_MEASURES = tuple(name for name in TREE.names or () if TREE[name].kind == "f")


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
    if not any(name in table for name in MEASURES):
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
    # Stems that share a tag and a place are one tree, for which the thickest stands.
    sheet = sheet.among(sheet.has_place)
    main_rows: dict[tuple[object, ...], int] = {}
    for row in np.argsort(-np.nan_to_num(sheet.dbh), kind="stable").tolist():
        main_rows.setdefault((sheet.plots[row], sheet.tags[row], *sheet.xy[row]), row)
    if further_count := len(sheet.ids) - len(main_rows):
        tables.accounts[-1].remarks.append(f"Stems that go with a thicker one of their tag and place: {further_count}.")
    return sheet.among(np.array(sorted(main_rows.values())))


def _lists_trees(names: Collection[str]) -> bool:
    return "dbh" in names or "girth" in names or ("id" in names and any(name in names for name in MEASURES))


def _sheet_of(table: TypedTable) -> FieldSheet:
    is_our_table = is_tree_table(table.header)
    if is_our_table:
        leave_out_trees_of_unknown_scans(table)
    keep_one_census(table)
    fill_down(table, "plot")
    fill_down(table, "subplot")
    visited = plot_names(table)
    leave_out_rows_without_trees(table)
    repeat_counted_rows(table)
    is_dead = read_status(table)
    has_status = is_dead is not None
    if is_dead is None:
        is_dead = np.zeros(len(table), bool)

    plots, whole_plots = plot_names(table)
    counts = Counter(whole for _, whole in set(zip(*visited, strict=True)))
    subplot_counts = np.array([counts[name] for name in whole_plots.tolist()], int)
    is_fia = "per_hectare" in table and words_of(table.heading("per_hectare")) == ("tpa", "unadj")
    if is_fia and (plots != whole_plots).any():
        subplot_counts[:] = _FIA_SUBPLOTS  # Its table has no row for a subplot without trees.
    # The German inventory's weights are those of a tract's corner. Those of others add up over the whole plot.
    are_of_subplots = "subplot" in table and words_of(table.heading("subplot"))[0] in ("enr", "ecke", "traktecke")

    sizes = read_sizes(table, is_dead, is_our_table)
    places = read_places(table, plots, sizes.is_imperial)
    factors = np.where(are_of_subplots, 1, subplot_counts)
    weights, records = read_designs(table, plots, sizes.dbh, factors, sizes.is_imperial)
    tags, ids = tags_and_ids(table, plots, places.xy, sizes.dbh, is_dead)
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
        columns=named
        + table.others(*dict.fromkeys([*_PASSED_ON, *unread]), measures=_OUR_MEASURES if is_our_table else ()),
        records=_with_empty_plots(records, visited[0]),
        unit_stops=sizes.unit_stops,
        notes=sizes.notes + _notes_on_places(table, places.xy, is_dead),
    )


def _with_empty_plots(records: dict[str, PlotRecord], visited: Array) -> dict[str, PlotRecord]:
    """Adds the plots that have no tree. They get the design that all others have, if there is one."""
    kinds = {(plot.design, plot.area) for plot in records.values()}
    usual = PlotRecord(*kinds.pop()) if len(kinds) == 1 else PlotRecord()
    return {name: records.get(name, usual) for name in visited.tolist() if name or name in records}


def _notes_on_places(table: TypedTable, xy: Positions, is_dead: Mask) -> list[str]:
    is_unplaced = np.isnan(xy).any(axis=1)
    if len(table) and is_unplaced.all():
        return [
            f"{table.path.name} gives its trees no places, so they serve only for their plots' totals. "
            "If it has coordinates, add --columns x=COLUMN --columns y=COLUMN."
        ]
    lines = [table.place_of(row) for row in np.flatnonzero(is_unplaced & ~is_dead).tolist()]
    if not lines:
        return []
    return [f"In {table.path.name}, the trees on these lines have no place, and aren't paired: {listing(lines)}."]
