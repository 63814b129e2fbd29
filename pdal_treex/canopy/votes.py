"""Asks each cell of the vegetation where its tree has its axis and its top.

A vote's fields are described in native/canopy/votes.hpp.
"""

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


@dataclass(frozen=True)
class Canopy:
    """A patch's votes, and how their cells and the patch's voxels belong together."""

    votes: Votes  # One for each coarse cell.
    cell_of_voxel: Array  # Cells count from 1. The voxels of the ground have 0.
    central_voxels: Rows  # A voxel near the middle of each cell.


def canopy_of(patch: Patch, heights: Metres, voting: Network) -> Canopy:
    cells = Pyramid.of(patch, heights)
    centres = cells.coarse.centres
    cell_heights = cells.coarse.heights
    fine_cells = cells.fine_per_coarse()
    surroundings = cells.surroundings()
    cell_of_voxel = cells.coarse_of_voxels()
    central_voxels = cells.central_voxels()
    del cells  # In a sparse scan they take more memory than the votes.
    _native.trim_heap()

    words = surroundings.predict(centres, cell_heights, fine_cells, voting.layers, patch.threads)
    return Canopy(words.view(VOTE)[:, 0], cell_of_voxel, central_voxels)


def offsets_to_axes(votes: Votes) -> tuple[Metres, Metres]:
    """Returns x and y from each cell to its tree's axis, by the vote's likeliest guess."""
    likeliest = votes["guesses"][:, 0]  # Its columns begin with the share, x and y.
    return likeliest[:, 1], likeliest[:, 2]


def as_words(records: Array) -> Array:
    """Views votes or candidates as the rows of 32-bit words that the native code takes."""
    return records.view(np.uint32).reshape(-1, records.itemsize // 4)
