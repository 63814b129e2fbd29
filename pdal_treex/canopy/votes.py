"""Asks each cell of the vegetation where its tree has its axis and its top.

A vote's fields are described in native/canopy/votes.hpp.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Rows, Ticks, Votes
from ..cloud.arrays import Array
from ..cloud.patch import Patch
from .cells import Pyramid, Vegetation
from .narrow_crowns import MOST_ZOOM, NarrowArea, narrow_areas
from .network import Network

VOTE = _native.VOTE


@dataclass(frozen=True)
class Canopy:
    """A patch's votes, and how their cells and the patch's voxels belong together."""

    votes: Votes  # One for each coarse cell. A cell and those that it is the proxy of count as one.
    cell_of_voxel: Array  # Cells count from 1. The voxels of the ground have 0.
    central_voxels: Rows  # A voxel near the middle of each cell.


def canopy_of(patch: Patch, heights: Metres, voting: Network) -> Canopy:
    return _canopy_at(Vegetation.of(patch, heights), voting, zoom=1)


def _canopy_at(vegetation: Vegetation, voting: Network, zoom: int) -> Canopy:
    """Casts the votes. Where those tell of narrow crowns, cells of half the size vote in their place."""
    canopy = _voted(vegetation, voting)
    if zoom == MOST_ZOOM:
        return canopy
    for area in narrow_areas(canopy.votes, vegetation.threads):
        rows = np.sort(area.with_surroundings().rows_within(vegetation.voxels, vegetation.threads))
        enlarged = _canopy_at(vegetation.enlarged(rows, area.origin), voting, 2 * zoom)
        _shrink_back(enlarged.votes, area.origin)
        canopy = _replaced(canopy, enlarged, rows, area, vegetation.threads)
    return canopy


def _shrink_back(votes: Votes, origin: Ticks) -> None:
    """Halves, in place, all that the votes of an enlarged copy give in metres."""
    votes["place"] = votes["place"] // 2 + origin
    votes["zoom"] *= 2
    for length in ("height", "depth", "shelter", "crown_radius"):
        votes[length] /= 2
    votes["guesses"][:, :, 1:] /= 2  # The first column is the share.


def _replaced(canopy: Canopy, finer: Canopy, finer_voxels: Rows, area: NarrowArea, threads: int) -> Canopy:
    """Returns the canopy with the `finer` one's cells in the area. That one knows only the `finer_voxels`."""
    is_kept = np.ones(len(canopy.votes), bool)
    is_kept[area.rows_within(canopy.votes["place"], threads)] = False
    is_added = np.zeros(len(finer.votes), bool)
    is_added[area.rows_within(finer.votes["place"], threads)] = True
    kept_numbers = np.append(0, is_kept * np.cumsum(is_kept)).astype(np.uint32)
    added_numbers = np.append(0, is_added * (np.cumsum(is_added) + is_kept.sum())).astype(np.uint32)
    cell_of_voxel = _native.take_words(kept_numbers, canopy.cell_of_voxel, threads)
    cell_of_voxel[finer_voxels] += _native.take_words(added_numbers, finer.cell_of_voxel, threads)
    added_centres = finer_voxels[finer.central_voxels[is_added]].astype(np.uint32)
    return Canopy(
        votes=np.concatenate([canopy.votes[is_kept], finer.votes[is_added]]),
        cell_of_voxel=cell_of_voxel,
        central_voxels=np.concatenate([canopy.central_voxels[is_kept], added_centres]),
    )


def _voted(vegetation: Vegetation, voting: Network) -> Canopy:
    cells = Pyramid.of(vegetation)
    centres = cells.coarse.centres
    cell_heights = cells.coarse.heights
    fine_cells = cells.fine_per_coarse()
    surroundings = cells.surroundings()
    coarse_of_voxel = cells.coarse_of_voxels()
    central_voxels = cells.central_voxels()
    del cells  # In a sparse scan they take more memory than the votes.
    _native.trim_heap()

    threads = vegetation.threads
    words, voters, vote_of_coarse = surroundings.poll(centres, cell_heights, fine_cells, voting.layers, threads)
    vote_of_voxel = _native.take_words(np.insert(vote_of_coarse, 0, 0), coarse_of_voxel, threads)
    return Canopy(words.view(VOTE)[:, 0], vote_of_voxel, central_voxels[voters])


def offsets_to_axes(votes: Votes) -> tuple[Metres, Metres]:
    """Returns x and y from each cell to its tree's axis, by the vote's likeliest guess."""
    likeliest = votes["guesses"][:, 0]  # Its columns begin with the share, x and y.
    return likeliest[:, 1], likeliest[:, 2]


def as_words(records: Array) -> Array:
    """Views votes or candidates as the rows of 32-bit words that the native code takes."""
    return records.view(np.uint32).reshape(-1, records.itemsize // 4)
