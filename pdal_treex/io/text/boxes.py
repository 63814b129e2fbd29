"""Reads a table of crown boxes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...cloud.array_types import Positions
from ...cloud.arrays import Array
from .headings import Column
from .reading import UserTables
from .units import NUMBER

_EDGES = ("xmin", "ymin", "xmax", "ymax")
_COLUMNS = (
    *(Column(edge, edge, NUMBER, is_required=True) for edge in _EDGES),
    Column("id", "id"),
    Column("plot", "plot"),
)


@dataclass(frozen=True)
class CrownBoxes:
    ids: Array  # Each box's id, as a text.
    plots: Array | None  # The name of each box's file, if the table has a column `plot`.
    edges: Positions  # West, south, east and north.


def read_boxes(path: Path) -> CrownBoxes:
    tables = UserTables(takes_choices=False)
    table = tables.read(path, _COLUMNS)
    edges = np.column_stack([table.numbers(edge) for edge in _EDGES])
    is_a_box = (edges[:, :2] < edges[:, 2:]).all(axis=1)
    table.refuse_any(~is_a_box, "xmin must be less than xmax, and ymin than ymax. Mend or delete the row.")
    ids = table.texts("id", as_written=True)
    plots = table.texts("plot", as_written=True) if "plot" in table else None
    tables.finish()
    return CrownBoxes(np.where(ids == "", np.arange(1, len(table) + 1).astype(str), ids), plots, edges)
