"""The full search for the ground, among the lowest points of all 25 cm voxels."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Rows
from ..cloud.arrays import in_plan
from ..cloud.patch import VOXEL, Patch
from ..settings import TerrainSettings
from .absent import without_ground
from .blocks import Blocks
from .ground import ground_among
from .lows import Lows
from .raster import heights_over_samples
from .result import Terrain, found_or_class_2, near_terrain

_MARGIN = 3  # Blocks. So many round a gap are searched with it.
_OUT_OF_SIGHT = 2.0  # Metres. We see no ground at a place that is further from our nearest sample.


@dataclass
class TerrainSearch:
    """Searches the parts of a patch that are asked for, and none twice in a row."""

    patch: Patch
    blocks: Blocks
    settings: TerrainSettings
    is_class_2: Mask | None
    is_last: Mask | None
    _latest: tuple[Mask, Terrain] | None = field(default=None, init=False, repr=False)

    def around(self, gaps: Mask) -> Terrain:
        """The terrain in and round the `gaps`, and in all dense blocks. Elsewhere its heights may be NaN."""
        # Beside dense blocks the sparse ones add little work, but a copy of the dense ones would take much memory.
        area = np.ones_like(gaps) if self.blocks.are_dense.any() else self.blocks.grown(gaps, _MARGIN)
        if self._latest is None or not np.array_equal(self._latest[0], area):
            self._latest = area, self._search(area)
        return self._latest[1]

    def _search(self, area: Mask) -> Terrain:
        patch = self.patch
        if area.all():
            return _search_terrain(patch, self.blocks, self.settings, self.is_class_2, self.is_last)
        rows = np.flatnonzero(self.blocks.points_in(area, patch.points))
        part = Patch(patch.at(rows), patch.origin, patch.units, rows=None, threads=patch.threads)
        is_class_2 = None if self.is_class_2 is None else self.is_class_2[rows]
        is_last = None if self.is_last is None else self.is_last[rows]
        found = _search_terrain(part, Blocks.of(part), self.settings, is_class_2, is_last)

        heights = np.full(len(patch), np.nan, np.float32)
        heights[rows] = found.heights
        ground = np.zeros(len(patch), bool)
        ground[rows] = found.ground
        return Terrain(heights, ground, found.sources)


def _search_terrain(
    patch: Patch, blocks: Blocks, settings: TerrainSettings, is_class_2: Mask | None, is_last: Mask | None
) -> Terrain:
    """Finds ground samples among the lows, adds class 2 where it sees none, and blanks where there is no ground."""
    threads = patch.threads
    lows = Lows.of(patch, blocks)
    raster_blocks = patch.blocks(settings.resolution)

    def heights_over(samples: Rows) -> Metres:
        return heights_over_samples(
            patch.points, raster_blocks, lows.points[samples], settings.resolution, settings.neighbours, threads
        )

    samples = ground_among(lows, _may_be_ground(lows, is_last), threads)
    heights = heights_over(samples)
    ground = near_terrain(patch, heights, settings)
    # The raster cuts off ridges and ditches between sparse samples, and these must not be lost to class 2.
    sparse_samples = samples[~lows.are_dense[samples]]
    ground[patch.voxels(VOXEL).members_of(lows.voxel_rows[sparse_samples])[0]] = True

    low_is_class_2 = np.zeros(len(lows.rows), bool) if is_class_2 is None else is_class_2[lows.rows]
    # In a dense scan a filter's class 2 often holds shrubs and stems' feet. So it counts only where we see no ground.
    if (low_is_class_2 & lows.are_dense).any():
        heeded = _out_of_sight(lows, samples, low_is_class_2 & lows.are_dense & ~ground[lows.rows], threads)
        if heeded.any():
            samples = _with_heeded(lows, samples, heeded, threads)
            heights = heights_over(samples)

    has_no_ground = without_ground(patch, lows, lows.points[samples], low_is_class_2[samples], heights)
    if has_no_ground is not None:
        heights[has_no_ground] = np.nan
        ground[has_no_ground] = False
    return Terrain(heights, ground, found_or_class_2(float(low_is_class_2[samples].mean())))


def _may_be_ground(lows: Lows, is_last: Mask | None) -> Mask:
    """Marks the lows that may be ground. In a sparse scan that has last returns, only those may."""
    if is_last is not None and not lows.are_dense.all():
        low_is_last = is_last[lows.rows]
        if low_is_last.any():
            return low_is_last | lows.are_dense
    return np.ones(len(lows.rows), bool)


def _out_of_sight(lows: Lows, our_samples: Rows, candidates: Mask, threads: int) -> Mask:
    """Marks the `candidates` among the lows that lie far from all of `our_samples`."""
    places = in_plan(lows.points[candidates])
    nearest = _native.nearest_rows(in_plan(lows.points[our_samples]), places, _OUT_OF_SIGHT, threads)
    is_unseen = candidates.copy()
    is_unseen[candidates] = nearest == _native.NO_ROW
    return is_unseen


def _with_heeded(lows: Lows, our_samples: Rows, heeded: Mask, threads: int) -> Rows:
    """Finds the ground samples again, among `our_samples` and the `heeded` lows, which may be much rougher."""
    candidates = heeded.copy()
    candidates[our_samples] = True
    samples = ground_among(lows, candidates, threads, trusted=heeded)
    return samples if heeded[samples].any() else our_samples
