"""`auto`'s terrain. A dense scan's ground is searched for. A sparse scan's runs through its class 2.

Where a sparse scan has no class 2 that passes the check, we classify its ground first, and then go on as if it had come
that way. So our own output gives the same terrain again.
"""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Classes, Mask
from ..cloud.classes import GROUND_CLASS
from ..cloud.patch import VOXEL, Patch
from ..settings import TerrainSettings
from .blocks import Blocks
from .classified import SAMPLE_CELL, GroundCheck, GroundSamples
from .lone_tree import is_lone_tree
from .raster import heights_over_samples
from .result import Terrain, found_or_class_2, near_terrain
from .search import TerrainSearch

_FEWEST_SAMPLES = 16  # In a block of the raster. These samples are thinned already, so few bear its finest cells.


def terrain_by_densification(
    patch: Patch, settings: TerrainSettings, classes: Classes | None, is_last: Mask | None
) -> Terrain:
    blocks = Blocks.of(patch)
    is_class_2 = None if classes is None else classes == GROUND_CLASS
    search = TerrainSearch(patch, blocks, settings, is_class_2, is_last)
    if blocks.are_dense.all() or is_lone_tree(patch.voxels(VOXEL).points, patch.threads):
        return search.around(~blocks.are_dense)
    if is_class_2 is None:
        is_class_2 = np.zeros(len(patch), bool)

    check = GroundCheck.of(patch, blocks, is_last)
    samples = check.samples(is_class_2)
    gaps = blocks.gaps_between(samples.classified)
    if not gaps.any():
        terrain = _through(patch, samples, settings, is_class_2)
        return _with_searched(terrain, search, gaps)

    found = search.around(gaps)
    in_gaps = blocks.points_in(gaps, patch.points)
    is_classified = found.ground & in_gaps
    if classes is not None:
        is_classified &= classes <= GROUND_CLASS  # No other class is changed to 2.
    samples = check.samples(is_classified | is_class_2)
    terrain = _through(patch, samples, settings, is_class_2)
    terrain = _with_searched(terrain, search, blocks.gaps_between(samples.classified))
    # A place without ground may be too small to be a gap now, but it gets no heights from its foliage.
    np.copyto(terrain.heights, found.heights, where=in_gaps & np.isnan(found.heights))
    np.copyto(terrain.ground, found.ground, where=in_gaps)
    return terrain


def _through(patch: Patch, samples: GroundSamples, settings: TerrainSettings, is_class_2: Mask) -> Terrain:
    """The terrain through the samples of the sparse blocks. It has no terrain points but those of class 2."""
    cell = max(settings.resolution, SAMPLE_CELL)
    points = samples.points
    heights = heights_over_samples(
        patch.points, patch.blocks(cell), points, cell, settings.neighbours, patch.threads, _FEWEST_SAMPLES
    )
    class_2_share = np.count_nonzero(is_class_2[samples.classified_rows]) / len(points)
    return Terrain(heights, is_class_2 & near_terrain(patch, heights, settings), found_or_class_2(float(class_2_share)))


def _with_searched(terrain: Terrain, search: TerrainSearch, gaps: Mask) -> Terrain:
    """Puts the result of the full search into the terrain's arrays, in the dense blocks and in the `gaps`."""
    blocks = search.blocks
    searched = gaps | blocks.are_dense
    if not searched.any():
        return terrain
    found = search.around(gaps)
    np.copyto(terrain.heights, found.heights, where=blocks.points_in(searched, search.patch.points))
    np.copyto(terrain.ground, found.ground, where=blocks.points_in(blocks.are_dense, search.patch.points))
    class_2_shares = np.where(searched, found.sources["class 2"], terrain.sources["class 2"])
    class_2_share = np.average(class_2_shares, weights=blocks.voxel_counts)
    return Terrain(terrain.heights, terrain.ground, found_or_class_2(float(class_2_share)))
