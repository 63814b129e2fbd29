"""Asks each limb cell where its tree has its middle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL, Patch
from .cells import cells_of, describe, surroundings_of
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
_CELLS_AT_ONCE = 16384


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
    ballots, sizes = np.empty(count, BALLOT), limbs.sizes
    for start in range(0, count, _CELLS_AT_ONCE):
        rows = slice(start, start + _CELLS_AT_ONCE)
        described, frames = describe(around, limbs, rows, patch.threads)
        logits = network("middles")(described, patch.threads)
        as_words(ballots)[rows] = _native.cast_ballots(
            limbs.centres[rows], limbs.heights[rows].astype(np.float32), sizes[rows], logits, frames, patch.threads
        )
    ballots["no_tree"][false_roofs(patch, ballots)] = FOLIAGE_NO_TREE
    cell_of_twig = limbs.spread(np.arange(1, count + 1, dtype=np.uint32), len(twigs.heights), patch.threads)
    cell_of_voxel = twigs.spread(cell_of_twig, len(patch.voxels(VOXEL).picked), patch.threads)
    return Canopy(ballots, cell_of_voxel, twigs.picked[limbs.picked])
