"""Asks each cell of the vegetation where its tree has its axis and its top."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Rows, Votes
from ..cloud.arrays import Array
from ..cloud.patch import Patch
from .cells import Pyramid
from .network import Network

VOTE = _native.VOTE


def as_words(records: Array) -> Array:
    """As the native code takes them."""
    return records.view(np.uint32).reshape(-1, records.itemsize // 4)


@dataclass(frozen=True)
class Canopy:
    votes: Votes  # One for each coarse cell.
    cell_of_voxel: Array  # From 1; 0 for the voxels of the ground.
    central_voxels: Rows  # One from each cell.


def canopy_of(patch: Patch, heights: Metres, voting: Network) -> Canopy:
    cells = Pyramid.of(patch, heights)
    places = cells.coarse.centres, cells.coarse.heights, cells.fine_per_coarse()
    around, cell_of_voxel, central = cells.surroundings(), cells.coarse_of_voxels(), cells.central_voxels()
    del cells  # In a sparse scan they take more memory than the votes.
    _native.trim_heap()
    return Canopy(around.predict(*places, voting.layers, patch.threads).view(VOTE)[:, 0], cell_of_voxel, central)
