"""Asks each limb cell where its tree has its middle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.arrays import Array
from ..cloud.patch import VOXEL, Patch
from .cells import cells_of, surroundings_of
from .network import network
from .roofs import FOLIAGE_NO_TREE, false_roofs

# The fields of Ballot in native/canopy/ballot.hpp.
BALLOT = np.dtype(
    [
        ("place", np.int32, 3),
        *((name, np.float32) for name in ("height", "twigs", "vote_x", "vote_y", "confidence", "no_tree")),
        ("frame", np.float32, 3),
        ("costs", np.uint8, 104),
    ]
)


def as_words(ballots: Array) -> Array:
    return ballots.view(np.uint32).reshape(-1, BALLOT.itemsize // 4)


@dataclass(frozen=True)
class Canopy:
    ballots: Array  # One for each limb cell.
    cell_of_voxel: Array  # From 1; 0 for the voxels of the ground.
    central_voxels: Array  # One from each cell.


def canopy_of(patch: Patch, heights: Array) -> Canopy:
    twigs, limbs = cells_of(patch, heights)
    around, count = surroundings_of(twigs, limbs, patch.threads), len(limbs.heights)
    words = around.poll(limbs.centres, limbs.heights, limbs.sizes, network("middles").layers, patch.threads)
    ballots = words.view(BALLOT)[:, 0]
    ballots["no_tree"][false_roofs(patch, ballots)] = FOLIAGE_NO_TREE
    cell_of_twig = limbs.spread(np.arange(1, count + 1, dtype=np.uint32), len(twigs.heights), patch.threads)
    cell_of_voxel = twigs.spread(cell_of_twig, len(patch.voxels(VOXEL).picked), patch.threads)
    return Canopy(ballots, cell_of_voxel, twigs.picked[limbs.picked])
