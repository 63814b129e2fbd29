"""Asks each cell of the vegetation where its tree has its axis and its top."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Rows, Votes
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL, Patch
from .cells import Pyramid
from .network import Network

VOTE = _native.VOTE


def as_words(records: Array) -> Array:
    """As the native code takes them."""
    return records.view(np.uint32).reshape(-1, records.itemsize // 4)


@dataclass(frozen=True)
class Canopy:
    votes: Votes  # One for each voting cell.
    cell_of_voxel: Array  # From 1; 0 for the voxels of the ground.
    central_voxels: Rows  # One from each cell.


def canopy_of(patch: Patch, heights: Metres, voting: Network) -> Canopy:
    cells = Pyramid.of(patch, heights)
    voters, threads = cells.voters(), patch.threads
    words = cells.surroundings().predict(voters.centres, voters.heights, voters.fine_cells, voting.layers, threads)
    cell_of_voxel = cells.fine.spread(voters.of_fine, len(patch.voxels(VOXEL).picked), threads)
    return Canopy(words.view(VOTE)[:, 0], cell_of_voxel, voters.central_voxels)
