"""What a scan shows of an area from above: the canopy's metrics and our trees' sums, per square metre.

Each is a mean over the area, so that of a stand is the mean of its parts', whatever their size.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...cloud.area import Area
from ...cloud.array_types import Rows, Table
from ...cloud.arrays import Array, cell_keys, ranges
from ...inventory.canopy_cells import CELL, METRICS, centres_of
from ..scans import MeasuredScan

_TREE_SUMS = ("trees", "tree_height", "tree_size")
PREDICTORS = (*METRICS, *_TREE_SUMS)
_LOWEST_TREE = 5.0  # Metres. Lower trees are seen only in gaps, so their number says little.
_QUARTERS = tuple(product((-0.25, 0.25), repeat=2))  # The middles of a cell's quarters, in cells from its centre.


@dataclass(frozen=True)
class Canopy:
    """The canopy over one plot or stand."""

    predictors: Array  # One value for each of the PREDICTORS.
    area: float  # The square metres of it that the scan covers.
    cells: Rows  # The rows of the scan's cells that lie in it.

    @classmethod
    def over(cls, area: Area, scan: MeasuredScan) -> Canopy:
        rows = _cells_in_box(area, scan)
        cells = scan.cells[rows]
        x, y = centres_of(cells, scan.unit).T
        side = CELL / scan.unit
        shares_inside = np.mean([area.holds(x + east * side, y + north * side) for east, north in _QUARTERS], axis=0)
        cell_areas = shares_inside * cells["scanned"] * CELL**2
        sums = np.append(cell_areas @ cells["metrics"], tree_terms(scan.table[scan.rows_in(area)]).sum(axis=0))
        scanned_area = float(cell_areas.sum())
        return cls(sums / (scanned_area or np.nan), scanned_area, rows[shares_inside >= 0.5])


def tree_terms(trees: Table) -> Array:
    """A row for each tree, with its part of each of the sums over trees. No field measure enters it."""
    heights = np.nan_to_num(trees["height_m"])
    crowns = np.nan_to_num(trees["crown_diameter_m"])
    terms = np.column_stack([np.ones(len(trees)), heights, heights**2 * crowns])
    return terms * (heights > _LOWEST_TREE)[:, None]


def _cells_in_box(area: Area, scan: MeasuredScan) -> Rows:
    keys = scan.cell_keys
    if len(keys) == 0:
        return np.zeros(0, np.int64)
    west, south, east, north = np.clip(np.floor(np.array(area.box) * scan.unit / CELL), -(2**30), 2**30).astype(int)
    columns = np.arange(max(west, (keys[0] >> 32) - 1), min(east, (keys[-1] >> 32) + 1) + 1)
    first_keys = cell_keys(np.column_stack([columns, np.full(len(columns), south)]))
    rows, _ = ranges(np.searchsorted(keys, first_keys), np.searchsorted(keys, first_keys + north - south, "right"))
    return rows
