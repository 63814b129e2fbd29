"""Calibrated totals for every pixel of a survey."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Rows
from ...cloud.arrays import Array, cell_keys, cells_with_keys
from ...inventory.canopy_cells import CELL
from ..scans import MeasuredScan
from . import Calibration
from .predictors import tree_terms

MAPPED = ("basal_area", "stem_volume", "biomass")
_FEWEST_CELLS = 5  # Along a pixel's side.
_MOST_CELLS = 25
_LEAST_SCANNED = 0.25  # A pixel of which less is scanned has no value.


@dataclass(frozen=True)
class Maps:
    """A pixel is about as large as a field plot, as the model was fitted on those."""

    side: float  # Metres.
    pixels: Array  # The column and row of each pixel that has a value, counted from the coordinates' 0.
    totals: dict[str, Array]  # By figure, for each pixel.
    is_extrapolated: Mask  # For each pixel, whether its canopy is unlike any field plot's.
    _are_cells_extrapolated: Mask  # The same for each of the scan's cells.

    @classmethod
    def of(cls, scan: MeasuredScan, calibration: Calibration) -> Maps:
        cells_across = int(np.clip(round(calibration.plot_area**0.5 / CELL), _FEWEST_CELLS, _MOST_CELLS))
        side = cells_across * CELL
        keys = cell_keys(cells_with_keys(scan.cell_keys) // cells_across)
        keys, pixel_of_cell = np.unique(keys, return_inverse=True)
        cell_areas = scan.cells["scanned"].astype(np.float32) * CELL**2
        sums = [np.bincount(pixel_of_cell, cell_areas * metric) for metric in scan.cells["metrics"].T]

        tree_xy = np.column_stack([scan.table["x"], scan.table["y"]]) * scan.unit
        tree_keys = cell_keys(np.floor(tree_xy / side).astype(np.int64))
        is_on_map = np.isin(tree_keys, keys)
        pixel_of_tree = np.searchsorted(keys, tree_keys[is_on_map])
        sums += [np.bincount(pixel_of_tree, terms[is_on_map], len(keys)) for terms in tree_terms(scan.table).T]

        areas = np.bincount(pixel_of_cell, cell_areas)
        predictors = np.column_stack(sums) / areas[:, None]
        is_extrapolated = calibration.are_unlike_plots(predictors)
        has_value = areas >= _LEAST_SCANNED * side**2
        names = [name for name in MAPPED if name in calibration.regressions]
        return cls(
            side,
            pixels=cells_with_keys(keys[has_value]),
            totals={name: calibration.totals(name, predictors[has_value]) for name in names},
            is_extrapolated=is_extrapolated[has_value],
            _are_cells_extrapolated=is_extrapolated[pixel_of_cell],
        )

    def extrapolated_share(self, cells: Rows) -> float:
        """The share of these cells of the scan that lie in extrapolated pixels."""
        return float(self._are_cells_extrapolated[cells].mean()) if len(cells) else np.nan
