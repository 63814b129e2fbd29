"""The squares in which a scan is dense or sparse, and has classified ground or a gap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Ticks
from ..cloud.arrays import Array, values_around
from ..cloud.patch import VOXEL, Patch

_SIDE = 8.0  # Metres.
_DENSE = 60  # Voxels per square metre. Such a scan shows the ground by its shape alone.
_SQUARES_AROUND = [[0, 1, 3, 4], [1, 2, 4, 5], [3, 4, 6, 7], [4, 5, 7, 8]]  # Of 2 by 2, among `values_around`.


@dataclass(frozen=True)
class Blocks:
    """The blocks that hold a patch's points. A mask of blocks has a value for each key."""

    keys: Array  # Their `cell_keys`, which ascend.
    voxel_counts: Array
    are_dense: Mask  # Whether each block is dense, or lies beside a dense one.
    threads: int

    @classmethod
    def of(cls, patch: Patch) -> Blocks:
        keys, voxel_counts = _native.count_in_squares(patch.voxels(VOXEL).points, None, _SIDE, patch.threads)
        most_voxels_around = values_around(keys, keys, voxel_counts, missing=0).max(axis=1)
        return cls(keys, voxel_counts, are_dense=most_voxels_around >= _DENSE * _SIDE**2, threads=patch.threads)

    def grown(self, marked: Mask, steps: int = 1) -> Mask:
        """Marks the `marked` blocks, and those up to so many steps from them."""
        for _ in range(steps):
            marked = values_around(self.keys, self.keys, marked, missing=False).any(axis=1)
        return marked

    def points_in(self, marked: Mask, points: Ticks) -> Mask:
        """Marks the points that lie in the `marked` blocks."""
        if marked.all() or not marked.any():
            return np.full(len(points), marked.any())
        return _native.lie_in_squares(points, self.keys[marked], _SIDE, self.threads)

    def gaps_between(self, samples: Ticks) -> Mask:
        """Marks the sparse blocks in any square of 2 by 2 that has no sample, and those with none beside them."""
        sampled_keys, _ = _native.count_in_squares(samples, None, _SIDE, self.threads)
        has_samples = np.isin(self.keys, sampled_keys)
        # A block at the scan's edge may be a sliver, so a square needs all four of its blocks.
        is_empty_around = values_around(self.keys, self.keys, ~has_samples, missing=False)
        is_in_empty_square = is_empty_around[:, _SQUARES_AROUND].all(axis=2).any(axis=1)
        return (is_in_empty_square | ~self.grown(has_samples)) & ~self.are_dense
