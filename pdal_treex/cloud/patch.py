"""The form in which the algorithm sees points: one connected area, in whole ticks round an origin of its own."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .. import _native
from .array_types import Labels, Mask, Metres, Offsets, Positions, Rows, Ticks
from .arrays import Array, cells_with_keys, ranges
from .strays import stray_voxels

TICKS: float = _native.TICKS_PER_METRE  # A tick is 0.1 mm.
BREAST_HEIGHT = 1.3  # Metres.
VOXEL = 0.05  # Metres. Tracing and the tree table work on these voxels; by default crown growing shares them.

# Where a scan shows no ground, a floor under its lowest points stands in.
_FLOOR_CELL = 8.0  # Metres. The lowest point of each such cell shapes the floor.
_FLOOR_NEIGHBOURS = 9  # The floor follows a plane through this many of those points.
_FLOOR_CLEARANCE = 8.0  # Metres. The floor lies this far under that plane, as the lowest points are foliage.


def ticks(metres: Metres) -> Ticks:
    """Rounds metres to ticks. Values out of range are clamped."""
    return np.clip(np.rint(metres * TICKS), -_native.MAX_TICKS, _native.MAX_TICKS).astype(np.int32)


@dataclass(frozen=True)
class Voxels:
    """A patch's points, thinned to one in each voxel."""

    points: Ticks  # The point that stands for each voxel.
    picked: Rows  # The rows of those points in the patch.
    members: Rows  # The rows of all points, voxel by voxel.
    starts: Offsets  # Where each voxel's members start.

    def members_of(self, rows: Rows) -> tuple[Rows, Offsets]:
        """Returns the members of the voxels in `rows`, and where each voxel's start among them."""
        member_indices, starts = ranges(self.starts[rows], self.starts[rows + 1])
        return self.members[member_indices], starts


@dataclass
class Patch:
    """The points of one connected area, with the voxels that several steps share."""

    _points: Array  # Ticks in three columns, or in one if they are packed.
    origin: Positions  # The origin of the ticks, in the file's coordinates.
    units: Array  # Metres per unit of the file's x, y and z.
    rows: Rows | None  # Where the points stand in the file; None if they are all of it.
    threads: int
    number: int = 0  # The patch's index in its layout.
    _voxels: dict[float, Voxels] = field(default_factory=dict, repr=False)  # The results of `voxels`, by size.

    def __len__(self) -> int:
        return len(self._points)

    @property
    def points(self) -> Ticks:
        if self._is_packed:
            voxels = self.voxels(VOXEL)
            self._points = _native.unpack_points(
                self._points, voxels.members, voxels.starts, voxels.points, self.threads
            )
        return self._points

    @property
    def _is_packed(self) -> bool:
        return self._points.ndim == 1

    def pack(self) -> None:
        """Holds the points in a third of the memory until they are next asked for."""
        if not self._is_packed:
            self.voxels(VOXEL)  # Unpacking needs them.
            _native.trim_heap()
            self._points = _native.pack_points(self._points, self.threads)

    def take(self, values: Array) -> Array:
        """Takes this patch's share of a dimension of the whole cloud."""
        return values if self.rows is None else values[self.rows]

    def rows_in_file(self, rows: Rows) -> Rows:
        return rows if self.rows is None else self.rows[rows]

    def to_file(self, metres: Metres) -> Positions:
        """Converts places in two or three columns from this patch's frame to the file's coordinates."""
        axes = metres.shape[-1]
        return metres / self.units[:axes] + self.origin[:axes]

    def from_file(self, coordinates: Array) -> Metres:
        """Converts places in two or three columns from the file's coordinates to this patch's frame."""
        axes = coordinates.shape[-1]
        return (coordinates - self.origin[:axes]) * self.units[:axes]

    def at(self, rows: Rows) -> Ticks:
        """Returns `points[rows]`, on all threads."""
        return _native.take_points(self.points, rows.astype(np.uint32, copy=False), self.threads)

    def part(self, rows: Rows) -> Patch:
        """The points of these ascending rows, as a patch of their own. A packed patch stays packed."""
        if self._is_packed:
            voxels = self.voxels(VOXEL)
            points = _native.unpack_rows(self._points, voxels.members, voxels.starts, voxels.points, rows, self.threads)
        else:
            points = self.at(rows)
        return Patch(points, self.origin, self.units, self.rows_in_file(rows), self.threads, self.number)

    def pick(self, values: Array, rows: Rows) -> Array:
        """Returns `values[rows]`, on all threads. The values must be four bytes wide, as heights and labels are."""
        return _native.take_words(values.view(np.uint32), rows, self.threads).view(values.dtype)

    def labelled(self, labels: Labels) -> Rows:
        """The rows whose label isn't 0."""
        return _native.labelled_rows(labels, self.threads)

    def seeds_outside_their_trees(self, seeds: Labels, tree_ids: Labels) -> Rows:
        """The rows of the seeds whose tree id isn't their own."""
        rows = self.labelled(seeds)
        return rows[self.pick(seeds, rows) != self.pick(tree_ids, rows)]

    def between(self, heights: Metres, low: float, high: float) -> Mask:
        """Marks the heights that lie between `low` and `high`."""
        return _native.between(heights, low, high, self.threads)

    def thin(self, size: float, wanted: Mask | None = None, lowest: bool = False, members: bool = False) -> Voxels:
        """Thins the `wanted` points, or all, to one per voxel: the one nearest its centre, or else its `lowest`.

        Each voxel's members are listed only with `members`.
        """
        picked, member_rows, starts = _native.voxelise(self.points, wanted, size, lowest, members, self.threads)
        return Voxels(points=self.at(picked), picked=picked, members=member_rows, starts=starts)

    def voxels(self, size: float) -> Voxels:
        """Thins all points, and lists each voxel's members. The result is kept, as several steps use the same."""
        if size not in self._voxels:
            self._voxels[size] = self.thin(size, members=True)
            _native.trim_heap()
        return self._voxels[size]

    @cached_property
    def strays(self) -> Rows:
        """The rows of `voxels(VOXEL)` that are noise in the air."""
        return stray_voxels(self.voxels(VOXEL).points, self.threads)

    def filled(self, heights: Metres) -> Metres:
        """Replaces missing heights by those over a floor well under the points, so that trees are still found there."""
        if not _native.count_nans(heights, self.threads):
            return heights
        return np.where(np.isnan(heights), self._heights_over_floor, heights)

    @cached_property
    def _heights_over_floor(self) -> Metres:
        voxels = self.voxels(VOXEL)
        points = voxels.points
        lowest = points[_native.pick_in_squares(points, None, _FLOOR_CELL, True, self.threads)]
        rises = points[:, 2] / TICKS - _native.plane_heights(lowest, points, _FLOOR_NEIGHBOURS, self.threads)
        heights = (rises + _FLOOR_CLEARANCE).astype(np.float32)
        # Any values of four bytes can be spread over the voxels' points as if they were labels.
        return self.point_labels(voxels, heights.view(np.uint32)).view(np.float32)

    def blocks(self, cell: float) -> Array:
        """The x and y of the blocks that hold points. A block is a square that is `_native.BLOCK_CELLS` cells wide."""
        block_ticks = round(cell * TICKS) * _native.BLOCK_CELLS
        # If no voxel straddles two blocks, one point of each voxel will do.
        holds_whole_voxels = block_ticks % round(VOXEL * TICKS) == 0
        points = self.voxels(VOXEL).points if holds_whole_voxels else self.points
        keys, _ = _native.count_in_squares(points, None, block_ticks / TICKS, self.threads)
        return cells_with_keys(keys)

    def footprint(self, cell: float) -> Ticks:
        """The centres, in ticks at z = 0, of the cells in plan that hold points. `cell` is a multiple of 1.6 mm."""
        cells = self.blocks(cell / _native.BLOCK_CELLS)
        centres = (cells + 0.5) * cell
        return ticks(np.column_stack([centres, np.zeros(len(cells))]))

    def voxel_labels(self, voxels: Voxels, labels: Labels) -> Labels:
        """Gives each voxel the least label of its labelled points, or 0 if it has none."""
        return _native.least_labels(voxels.members, voxels.starts, labels, self.threads)

    def point_labels(self, voxels: Voxels, labels: Labels) -> Labels:
        """Gives each point the label of its voxel."""
        return _native.spread_labels(voxels.members, voxels.starts, labels, len(self), self.threads)
