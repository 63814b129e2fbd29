"""A tile run's table, with new rows for the trees that corrections have touched."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...errors import TreexError
from ...inventory.checks import PointCounts
from ...inventory.finish import TableContext, finish
from ...io.provenance import Provenance
from ...io.text.tables import cell_of
from .changes import Changes

Rows = dict[int, dict[str, Any]]  # The cells as text, by the tree's id and the column's name.


def write_corrected_table(source: Path, target: Path, changes: Changes, record: Provenance) -> int:
    """Returns the number of rows. They are copied as text, so that columns which the user has added stay."""
    columns, rows = _read(source)
    if changes.stream.survey.has_our_ids:
        _replace_touched(rows, changes, record)
    with target.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows[tree] for tree in sorted(rows))
    return len(rows)


def _read(path: Path) -> tuple[Sequence[str], Rows]:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            reader = csv.DictReader(file)
            rows = {int(row["tree_id"]): row for row in reader}
            return reader.fieldnames or (), rows
    except (OSError, KeyError, ValueError):
        raise TreexError(f"Can't read {path}. Put the run's own table back.") from None


def _replace_touched(rows: Rows, changes: Changes, record: Provenance) -> None:
    ids = changes.whereabouts.use.ids
    context = TableContext(
        changes.stream.survey.settings,
        unit=changes.stream.system.nominal[0],
        units_stated=True,
        tally=PointCounts(),
        new_trees=record.new_trees,
        ends_low={row.get("top_x") for row in rows.values()} == {""},
    )
    table, _ = finish(ids.restored_in(changes.table), context)
    earlier_rows = {tree: rows.pop(tree, {}) for tree in ids.ids_of(changes.edits.touched).tolist()}
    for values in table.tolist():
        tree = values[0]
        earlier = earlier_rows[tree]
        row = dict(zip(table.dtype.names or (), map(cell_of, values), strict=True))
        if earlier.get("known_id") and row["found_by"] == "crown":  # It stands where the user's list says.
            row |= {name: earlier[name] for name in ("x", "y", "found_by")}
        rows[tree] = {"cut_by_buffer": 0} | earlier | row
