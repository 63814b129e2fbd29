"""Compares the canopy with the stems under it. The paper's method gives each crown to a stem, however far off."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Positions, Ticks
from ..cloud.arrays import Array, cells_with_keys, linked_groups, squares_of
from ..cloud.patch import VOXEL, Patch
from .detection import DIAMETER
from .seeds import ticks_in_plan

SQUARE = 1.0  # Metres in plan. The canopy is counted in such squares.
_CANOPY_HEIGHT = 4.0  # Metres. Shrubs end below this.
_EDGE = 3.0  # Metres. Canopy this near the scan's edge isn't counted, as its stem may stand outside.

# In a stand, a stem bears the canopy up to the greater of these distances.
_LEAST_REACH = 3.0  # Metres.
_REACH_PER_HEIGHT = 0.2  # A share of the canopy's height.

# A tree that stands alone spreads further. Its crown may be as wide as the lesser of these multiples.
_WIDTH_PER_HEIGHT = 1.5
_WIDTH_PER_DBH = 40
_ISLAND_LINK = 1.5 * SQUARE  # Metres. It joins squares that touch, if only by a corner.


@dataclass(frozen=True)
class Cover:
    """The squares in plan that hold canopy."""

    places: Positions  # x and y in the file's coordinates.
    has_stem: Mask  # Whether a stem stands near enough to bear that square's canopy.

    @classmethod
    def joined(cls, covers: list[Cover]) -> Cover:
        places = np.concatenate([np.zeros((0, 2)), *(cover.places for cover in covers)])
        has_stem = np.concatenate([np.zeros(0, bool), *(cover.has_stem for cover in covers)])
        return cls(places, has_stem)

    def among(self, is_wanted: Mask) -> Cover:
        return Cover(self.places[is_wanted], self.has_stem[is_wanted])


NO_COVER = Cover.joined([])


@dataclass(frozen=True)
class CanopySquares:
    """One patch's canopy, in that patch's frame."""

    centres: Metres
    tops: Metres  # Above the ground.
    is_inner: Mask  # Whether a square is clear of the scan's edge.
    threads: int

    @classmethod
    def of(cls, patch: Patch, heights: Metres) -> CanopySquares:
        voxels = patch.voxels(VOXEL)
        voxel_heights = patch.pick(heights, voxels.picked)
        voxel_heights[patch.strays] = 0
        keys, square_of_voxel = squares_of(voxels.points, SQUARE, patch.threads)
        tops = np.zeros(len(keys), np.float32)
        np.maximum.at(tops, square_of_voxel, voxel_heights)

        centres = (cells_with_keys(keys) + 0.5) * SQUARE
        from_edges = np.minimum(centres - centres.min(axis=0), centres.max(axis=0) - centres)
        is_inner = from_edges.min(axis=1) >= _EDGE
        is_canopy = tops > _CANOPY_HEIGHT
        return cls(centres[is_canopy], tops[is_canopy], is_inner[is_canopy], patch.threads)

    def borne_by(self, stems: Array) -> Mask:
        """Tells which squares belong to one of the `stems`, which have the columns of `Detection.stems`."""
        if len(stems) == 0 or len(self.centres) == 0:
            return np.zeros(len(self.centres), bool)
        squares = ticks_in_plan(self.centres)
        feet = ticks_in_plan(stems[:, :2])
        distances = _native.kth_distances(feet, squares, 1, self.threads)
        is_near = distances <= np.maximum(_REACH_PER_HEIGHT * self.tops, _LEAST_REACH)
        return is_near | self._of_lone_trees(squares, feet, stems[:, DIAMETER])

    def _of_lone_trees(self, squares: Ticks, feet: Ticks, diameters: Metres) -> Mask:
        """Marks the islands of canopy that have one stem, and are no wider than that one's crown can be."""
        islands = linked_groups(squares, _ISLAND_LINK, self.threads)
        widths = 2 * np.sqrt(np.bincount(islands) * SQUARE**2 / np.pi)
        tops = np.zeros(len(widths))
        np.maximum.at(tops, islands, self.tops)

        squares_above = _native.nearest_rows(squares, feet, _LEAST_REACH, self.threads)
        is_under_canopy = squares_above != _native.NO_ROW
        island_of_stem = islands[squares_above[is_under_canopy]]
        stem_counts = np.bincount(island_of_stem, minlength=len(widths))
        summed_diameters = np.bincount(island_of_stem, diameters[is_under_canopy], len(widths))
        most_widths = np.minimum(_WIDTH_PER_HEIGHT * tops, _WIDTH_PER_DBH * summed_diameters)
        is_lone_tree = (stem_counts == 1) & (widths <= most_widths)
        return is_lone_tree[islands]
