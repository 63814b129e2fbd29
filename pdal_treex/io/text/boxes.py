"""Reads a table of crown boxes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...cloud.array_types import Positions
from ...cloud.arrays import Array
from ...errors import InputError
from .reading import open_table

_EDGES = ("xmin", "ymin", "xmax", "ymax")


@dataclass(frozen=True)
class CrownBoxes:
    ids: Array  # Each box's id, as a text.
    plots: Array | None  # The name of each box's file, if the table has a column `plot`.
    edges: Positions  # West, south, east and north.


def read_boxes(path: Path) -> CrownBoxes:
    table = open_table(path, least_numbers=len(_EDGES))
    names = [name.replace("_", "") for name in table.plain_names]
    if any(names.count(edge) != 1 for edge in _EDGES):
        raise InputError(
            f"{path} needs one column each named {', '.join(_EDGES)}. Add a header such as: plot,id,{','.join(_EDGES)}"
        )
    ids = []
    plots = []
    edges = []
    for number, row in enumerate(table.rows(), 1):
        if row.is_wider_than(names):
            raise table.fault(row, "the row has more cells than the header. Quote cells that hold a separator.")
        west, south, east, north = (table.number_at(row, names.index(edge), edge) for edge in _EDGES)
        if not (west < east and south < north):
            raise table.fault(row, "xmin must be less than xmax, and ymin than ymax. Mend or delete the row.")
        cell_by_name = dict(zip(names, row.cells, strict=False))
        ids.append(cell_by_name.get("id") or str(number))
        plots.append(cell_by_name.get("plot", ""))
        edges.append([west, south, east, north])
    return CrownBoxes(
        ids=np.array(ids),
        plots=np.array(plots) if "plot" in names else None,
        edges=np.reshape(edges, (-1, 4)),
    )
