"""Wide, thin, smooth surfaces with open space over them and trees over that. Only the ground is one.

The points are sorted into upright columns. A floor is a point with free space under it and over it in its column.
Floors that lie in one plane with their neighbours are smooth, and smooth floors near each other form a surface.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Offsets, Rows, Ticks
from ..cloud.arrays import Array, linked_groups, squares_of
from ..cloud.patch import TICKS, ticks

COLUMN = 0.5  # Metres across a column.
_VOXELS_ACROSS = 4  # A column is 2 by 2 voxels in plan.

GAP = 0.4  # Metres. A floor has this much free space beneath it.
_HERBS = 0.35  # Metres. Points up to this height over a floor don't count against its free space.
_HEADROOM = 0.8  # Metres. A floor has nothing over the herbs up to this height.
_INNER_OPENING = 0.8 * np.pi  # Radians. A floor with a wider angle free of neighbours lies at a rim, as beside a ditch.

_LINK = 2.0  # Metres. Floors this near each other, once they are `stretched`, are in one surface.
_Z_STRETCH = 3
_FEWEST_FLOORS = 48  # A surface with fewer isn't wide. They cover 12 m².

# The underside of a crown can be as smooth as the ground, but has more crown just above it.
_TRUNK_SPACE = 2  # Metres. Over the ground, most columns are free from the herbs up to this height.
_LEAST_OPEN = 0.7  # This share of a surface's floors must be so free.

_STEM_HEIGHT = 4  # Metres. A column that is filled from its foot up to this height holds a stem.
_STEM_REACH = 1.2  # Metres. A stem stands on the surface that has an inner floor this near its foot.


@dataclass(frozen=True)
class PointsAtTrees:
    """The lowest points of 25 cm voxels, sorted by column, then upwards."""

    points: Ticks
    order: Rows  # Each point's row before the sorting.
    numbers: Array  # The number of each point's column.
    starts: Offsets  # Where each column starts.
    keys: Array  # An ascending key for each point. Within a column, keys differ by the ticks of Z.

    @classmethod
    def of(cls, voxels: Ticks, threads: int) -> PointsAtTrees:
        _, numbers = squares_of(voxels, COLUMN, threads)
        _, order, starts = _native.order_rows(numbers.astype(np.int64), voxels[:, 2].astype(float), threads)
        points = _native.take_points(voxels, order, threads)
        numbers = _native.take_words(numbers, order, threads).astype(np.int64)
        return cls(points=points, order=order, numbers=numbers, starts=starts, keys=(numbers << 33) + points[:, 2])

    @property
    def feet(self) -> Rows:
        """The row of each column's lowest point."""
        return self.starts[:-1]

    def first_above(self, rows: Rows, rise: float) -> Rows:
        """The first point that lies `rise` metres or more over each of these, or else the next column's start."""
        return np.searchsorted(self.keys, self.keys[rows] + round(rise * TICKS))

    def are_free(self, rows: Rows, low: float, high: float) -> Mask:
        """Whether the column is empty from `low` to `high` metres over each of these points."""
        return self.first_above(rows, low) == self.first_above(rows, high)


@dataclass(frozen=True)
class Floors:
    """Floors that lie in a smooth surface."""

    rows: Rows  # Their rows in the `PointsAtTrees`, which ascend.
    slopes: Array  # The surface's slopes along X and Y at each floor.
    are_inner: Mask  # False at the rim of a surface.
    surfaces: Labels  # The label of each floor's surface.

    def where(self, kept: Mask) -> Floors:
        return Floors(self.rows[kept], self.slopes[kept], self.are_inner[kept], self.surfaces[kept])


def stretched(points: Ticks) -> Ticks:
    """Draws Z out, so that a point's nearest neighbours are in its own surface and not in one just below."""
    return ticks(points / TICKS * [1, 1, _Z_STRETCH])


def smooth_floors(columns: PointsAtTrees, threads: int) -> Floors:
    """Finds the floors that lie in a smooth surface, and groups them by surface."""
    under_first = columns.keys[:1] - int(TICKS)  # This gives the very first point its gap.
    rows = np.flatnonzero(np.diff(columns.keys, prepend=under_first) > GAP * TICKS)
    rows = rows[columns.are_free(rows, _HERBS, _HEADROOM)]

    fits = _native.fit_smooth_surfaces(columns.points[rows], threads)
    slopes = fits[:, :2]
    openings = fits[:, 2]
    is_smooth = np.isfinite(openings)
    rows = rows[is_smooth]
    return Floors(
        rows=rows,
        slopes=slopes[is_smooth],
        are_inner=openings[is_smooth] < _INNER_OPENING,
        surfaces=linked_groups(stretched(columns.points[rows]), _LINK, threads),
    )


def bear_stems(columns: PointsAtTrees, floors: Floors, threads: int) -> Mask:
    """Whether a stem stands on each floor's surface. Crowns may hang over a roof, but none grows from it."""
    stem_feet = columns.feet
    for low, high in pairwise(np.arange(0, _STEM_HEIGHT + GAP, 2 * GAP)):
        stem_feet = stem_feet[~columns.are_free(stem_feet, low, high)]
    inner = floors.where(floors.are_inner)
    nearest = _native.nearest_rows(columns.points[inner.rows], columns.points[stem_feet], _STEM_REACH, threads)
    surfaces_with_stems = inner.surfaces[nearest[nearest != _native.NO_ROW]]
    return np.isin(floors.surfaces, surfaces_with_stems)


def are_ground(columns: PointsAtTrees, floors: Floors, has_stems: Mask) -> Mask:
    """Whether each floor's surface is the ground.

    The ground is wide and open. Unlike a roof, it `has_stems`, or over half as many points above it as beneath.
    """
    rows = floors.rows
    surfaces = floors.surfaces
    sizes = np.bincount(surfaces)
    open_counts = np.bincount(surfaces, columns.are_free(rows, _HERBS, _TRUNK_SPACE))
    is_wide_and_open = (sizes >= _FEWEST_FLOORS) & (open_counts >= _LEAST_OPEN * sizes)

    column_starts = columns.starts[columns.numbers[rows]]
    column_ends = columns.starts[columns.numbers[rows] + 1]
    points_above = column_ends - columns.first_above(rows, _TRUNK_SPACE)
    # A lower surface fills the voxels across a column, and says nothing against this one.
    floors_beneath = np.arange(len(rows)) - np.searchsorted(rows, column_starts)
    points_beneath = np.maximum(rows - column_starts - _VOXELS_ACROSS * floors_beneath, 0)
    is_under_trees = np.bincount(surfaces, points_above) > np.bincount(surfaces, points_beneath) / 2
    return is_wide_and_open[surfaces] & (is_under_trees[surfaces] | has_stems)
