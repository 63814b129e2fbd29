"""Reads a table of crown boxes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...cloud.array_types import Positions
from ...cloud.arrays import Array
from ...errors import InputError
from .delimited import Dialect, plain_name

_EDGES = ("xmin", "ymin", "xmax", "ymax")


@dataclass(frozen=True)
class CrownBoxes:
    ids: Array  # Texts.
    plots: Array | None  # The names of their files, if the table has them.
    edges: Positions


def read_boxes(path: Path) -> CrownBoxes:
    dialect = Dialect.of(path, len(_EDGES))
    names = [plain_name(cell).replace("_", "") for cell in dialect.header or ()]
    if any(names.count(edge) != 1 for edge in _EDGES):
        raise InputError(
            f"{path} needs one column each named {', '.join(_EDGES)}. Add a header such as: plot,id,{','.join(_EDGES)}"
        )
    rows, edges = [], []
    for line, text in dialect.data_lines(path):
        if (cells := dialect.split(text)) == dialect.header:
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: the row has more cells than the header. Quote cells that hold a separator."
            )
        west, south, east, north = (dialect.number_at(path, line, cells, names.index(edge), edge) for edge in _EDGES)
        if not (west < east and south < north):
            raise InputError(
                f"{path}, line {line}: xmin must be less than xmax, and ymin than ymax. Mend or delete the row."
            )
        rows.append(dict(zip(names, cells, strict=False)))
        edges.append([west, south, east, north])
    ids = [row.get("id") or str(number) for number, row in enumerate(rows, 1)]
    plots = np.array([row.get("plot", "") for row in rows]) if "plot" in names else None
    return CrownBoxes(np.array(ids), plots, np.reshape(edges, (-1, 4)))
