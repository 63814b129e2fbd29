"""Stage three: crowns grown from the stems' seeds (section 3.3 of the paper)."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..canopy.model import Model
from ..canopy.votes import Canopy, as_words, canopy_of
from ..cloud.array_types import Labels, Metres
from ..cloud.buffers import CANOPY_SHARE, Buffer
from ..cloud.patch import VOXEL, Patch
from ..settings import CrownSettings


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
    """A tree id for each point. `ids` is sorted and holds every id among the seeds; `diameters` are their stems'.

    `canopy` saves time where stem detection has made it already.
    """
    if len(ids) == 0:
        return np.zeros(len(patch), np.uint32)
    voxels = patch.voxels(settings.voxel_size)
    patch.pack()
    labels, voxel_heights = patch.voxel_labels(voxels, seeds), patch.pick(heights, voxels.picked)
    if settings.method == "regions":
        terrain = voxel_heights < settings.min_height
        grown = _native.grow_regions(voxels.points, labels, terrain, settings, patch.threads)
    else:
        seeded = patch.labelled(labels)
        labels[seeded] = np.searchsorted(ids, labels[seeded]) + 1
        canopy = canopy or canopy_of(patch, heights, model.votes)
        cells = canopy.cell_of_voxel
        if settings.voxel_size != VOXEL:
            cells = patch.pick(patch.point_labels(patch.voxels(VOXEL), cells), voxels.picked)
        numbers = _native.grow_along_paths(
            voxels.points, voxel_heights, labels, diameters, as_words(canopy.votes), cells, settings, patch.threads
        )
        grown = patch.pick(np.insert(ids, 0, 0).astype(np.uint32), numbers)
    _native.trim_heap()
    tree_ids, strays = patch.point_labels(voxels, grown), patch.voxels(VOXEL).members_of(patch.strays)[0]
    tree_ids[strays] = seeds[strays]
    return tree_ids


def uses_votes(settings: CrownSettings) -> bool:
    """Whether crowns follow the canopy's votes. They then grow fastest right after stem detection, which casts them."""
    return settings.method == "paths"


def crown_buffer(settings: CrownSettings) -> Buffer:
    return Buffer(1, CANOPY_SHARE if uses_votes(settings) else 1)
