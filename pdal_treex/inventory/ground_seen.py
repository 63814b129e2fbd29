"""Where a scan shows the ground. That tells a plot from the crowns that overhang it, and a clearing from a shadow."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Positions, Table
from ..cloud.arrays import Array, cell_keys, cells_with_keys, table_of, values_around
from ..cloud.patch import TICKS, VOXEL, Patch
from .canopy_cells import CELL
from .surfaces import PIXEL

_HIGHEST = 0.5  # Metres. Herbs and the feet of stems show the ground as well as soil does.

# Where low branches overhang the scan's ground, the terrain climbs into them. Unlike bare soil, they are no thin sheet.
_SHEET = 0.12  # Metres above and below the terrain.
_LEAST_SHEET_SHARE = 0.6  # Of a bare cell's low points.
_FEWEST_SHEET_POINTS = 8

_PIXELS_ACROSS = round(CELL / PIXEL)
_GROUND_CELL = np.dtype([("key", np.int64), ("pixels", np.uint8), ("is_bare", bool)])
_NO_PLACES = np.zeros((0, 2))


@dataclass(frozen=True)
class GroundSeen:
    """Corners are places in the file's coordinates, among which are those of a convex hull."""

    cells: Table  # Each canopy cell that shows ground, by ascending `key`: in how many `pixels`, and if it `is_bare`.
    corners: Positions  # Of all that ground.
    bare_corners: Positions  # Of the ground in the bare cells.

    @classmethod
    def of(cls, patch: Patch, heights: Metres, is_wanted: Callable[[Positions], Mask]) -> GroundSeen:
        """`is_wanted` chooses among places, so that windows which overlap don't repeat a cell."""
        voxels = patch.voxels(VOXEL)
        distances = abs(heights[voxels.picked])
        points = voxels.points[distances < _HIGHEST]
        is_in_sheet = distances[distances < _HIGHEST] < _SHEET
        pixels = np.floor(patch.to_file(points[:, :2] / TICKS) / (PIXEL / patch.units[0])).astype(np.int64)
        pixel_keys, pixel_of_point = np.unique(cell_keys(pixels), return_inverse=True)
        keys, cell_of_pixel = np.unique(cell_keys(cells_with_keys(pixel_keys) // _PIXELS_ACROSS), return_inverse=True)
        cell_of_point = cell_of_pixel[pixel_of_point]

        least_in_sheet = np.maximum(_LEAST_SHEET_SHARE * np.bincount(cell_of_point), _FEWEST_SHEET_POINTS)
        is_bare = np.bincount(cell_of_point, is_in_sheet) >= least_in_sheet
        cells = table_of(key=keys, pixels=np.bincount(cell_of_pixel).astype(np.uint8), is_bare=is_bare)
        is_kept = is_wanted((cells_with_keys(keys) + 0.5) * CELL / patch.units[0])

        def corners_of(are_used: Mask) -> Positions:
            return patch.to_file(_native.hull_corners(points[are_used], patch.threads)[:, :2] / TICKS)

        bare_points = (is_kept & is_bare)[cell_of_point] & is_in_sheet
        return cls(cells[is_kept], corners_of(is_kept[cell_of_point]), corners_of(bare_points))

    @classmethod
    def joined(cls, parts: Sequence[GroundSeen]) -> GroundSeen:
        cells = np.concatenate([np.zeros(0, _GROUND_CELL), *(part.cells for part in parts)])
        return cls(
            cells=cells[np.argsort(cells["key"], kind="stable")],
            corners=np.concatenate([_NO_PLACES, *(part.corners for part in parts)]),
            bare_corners=np.concatenate([_NO_PLACES, *(part.bare_corners for part in parts)]),
        )

    def shares_round(self, xy: Metres) -> Array:
        """The share of the pixels that show ground, in the 3 by 3 cells round each place."""
        if len(self.cells) == 0:
            return np.zeros(len(xy))
        keys = cell_keys(np.floor(xy / CELL).astype(np.int64))
        return values_around(keys, self.cells["key"], self.cells["pixels"], 0).mean(axis=1) / _PIXELS_ACROSS**2
