"""Stage three: grows the crowns from the stems' seeds (section 3.3 of the paper)."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..canopy.model import Model
from ..canopy.votes import Canopy, as_words, canopy_of
from ..cloud.array_types import Labels, Metres, Rows
from ..cloud.buffers import CANOPY_BUFFER_FACTOR, Buffer
from ..cloud.patch import VOXEL, Patch, Voxels
from ..settings import CrownSettings
from .fallen_stems import on_fallen_stems


def grow_crowns(
    patch: Patch,
    heights: Metres,
    seeds: Labels,
    ids: Labels,
    diameters: Metres,
    settings: CrownSettings,
    model: Model,
    canopy: Canopy | None = None,
) -> Labels:
    """Returns a tree id for each point.

    `ids` is sorted, and holds every id among the seeds. `diameters` has the stem diameter of each of those.
    Passing the `canopy` saves time where stem detection has made it already.
    """
    if len(ids) == 0:
        return np.zeros(len(patch), np.uint32)
    voxels = patch.voxels(settings.voxel_size)
    patch.pack()  # Growing needs only the voxels, and much memory.
    voxel_seeds = patch.voxel_labels(voxels, seeds)

    if settings.method == "regions":
        voxel_ids = _grow_regions(patch, voxels, heights, voxel_seeds, settings)
    else:
        canopy = canopy or canopy_of(patch, heights, model.votes)
        voxel_heights = patch.pick(heights, voxels.picked)
        voxel_heights[_on_logs(patch, heights, canopy, settings.voxel_size)] = -np.inf  # They count as ground.
        voxel_ids = _grow_along_paths(
            patch, voxels, voxel_heights, voxel_seeds, ids, diameters, canopy, settings, model
        )
    _native.trim_heap()

    tree_ids = patch.point_labels(voxels, voxel_ids)
    stray_points, _ = patch.voxels(VOXEL).members_of(patch.strays)
    tree_ids[stray_points] = 0  # Noise in the air belongs to no tree.
    # A seed stays with its tree, even among that noise or in a voxel that two trees share.
    astray = patch.seeds_outside_their_trees(seeds, tree_ids)
    tree_ids[astray] = seeds[astray]
    return tree_ids


def _grow_regions(patch: Patch, voxels: Voxels, heights: Metres, seeds: Labels, settings: CrownSettings) -> Labels:
    """The paper's region growing (step 2). `seeds` and the result have a value for each voxel."""
    is_terrain = patch.pick(heights, voxels.picked) < settings.min_height
    return _native.grow_regions(voxels.points, seeds, is_terrain, settings, patch.threads)


def _grow_along_paths(
    patch: Patch,
    voxels: Voxels,
    heights: Metres,
    seeds: Labels,
    ids: Labels,
    diameters: Metres,
    canopy: Canopy,
    settings: CrownSettings,
    model: Model,
) -> Labels:
    """The `auto` preset's growing: each voxel goes to the stem, or the ground, that reaches it most cheaply.

    `heights`, `seeds` and the result have a value for each voxel. `seeds` is overwritten.
    """
    # The native code knows a tree by its row in `diameters` plus 1.
    seeded = patch.labelled(seeds)
    seeds[seeded] = np.searchsorted(ids, seeds[seeded]) + 1
    cells = _cells_of(patch, voxels, canopy, settings.voxel_size)
    tree_numbers = _native.grow_along_paths(
        voxels.points,
        heights,
        seeds,
        diameters,
        as_words(canopy.votes),
        cells,
        settings,
        model.links.layers,
        model.places.layers,
        patch.threads,
    )
    id_of_number = np.insert(ids, 0, 0).astype(np.uint32)
    return patch.pick(id_of_number, tree_numbers)


def _on_logs(patch: Patch, heights: Metres, canopy: Canopy, voxel_size: float) -> Rows:
    """Returns the voxels of that size that lie on fallen stems. `heights` has a value for each point."""
    usual = patch.voxels(VOXEL)
    rows = on_fallen_stems(usual.points, patch.pick(heights, usual.picked), canopy, patch.threads)
    if voxel_size == VOXEL:
        return rows
    points, _ = usual.members_of(rows)
    return np.flatnonzero(np.isin(patch.voxels(voxel_size).picked, points))


def _cells_of(patch: Patch, voxels: Voxels, canopy: Canopy, voxel_size: float) -> Labels:
    """Returns the voting cell of each voxel. The canopy knows them only for voxels of the usual size."""
    if voxel_size == VOXEL:
        return canopy.cell_of_voxel
    cell_of_point = patch.point_labels(patch.voxels(VOXEL), canopy.cell_of_voxel)
    return patch.pick(cell_of_point, voxels.picked)


def uses_votes(settings: CrownSettings) -> bool:
    """Whether crowns follow the canopy's votes. They then grow fastest right after stem detection, which casts them."""
    return settings.method == "paths"


def crown_buffer(settings: CrownSettings) -> Buffer:
    """How much of a tile's surroundings crown growing has to see."""
    return Buffer(least=1, wanted=CANOPY_BUFFER_FACTOR if uses_votes(settings) else 1)
