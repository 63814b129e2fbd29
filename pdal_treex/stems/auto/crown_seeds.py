"""Crown seeds: single voxels up the middle of a tree, which seed it where no stem is traced."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import _native
from ...canopy.cells import MEDIUM
from ...canopy.votes import Canopy, as_words, offsets_to_axes
from ...cloud.array_types import Labels, Mask, Metres, Rows, Ticks
from ...cloud.arrays import Array, group_numbers, in_plan, ranges
from ...cloud.patch import TICKS, VOXEL, Patch
from ..seeds import ticks_in_plan

_LEVEL = 0.5  # Metres. A tree is seeded in levels this thick.
_PER_LEVEL = 3  # The most seeds in one level of a tree.
_MOST_NO_TREE = 0.5  # A cell is no seed if it is at least this likely to be in no tree.
_LEAST_AGREEMENT = 0.6  # A cell that agrees less with the axis is no seed, unless it is the tree's best.
_CELLS_ACROSS_A_TREE = 1024  # Medium cells. No tree is as wide or as tall.

# A tree that the user has placed gets the cells that vote for a column over that place.
_COLUMN_RADIUS = 0.75  # Metres.
_FEWEST_CELLS = 3
_LEAST_CROWN = 0.05  # Without a stem, those cells have to make up this share of a whole tree.


def seed_crowns(patch: Patch, canopy: Canopy, owners: Labels, stem_tops: Sequence[float], seeds: Labels) -> None:
    """Adds to `seeds` a voxel of each of the cells that are nearest to their tree's axis, level by level.

    `owners` has each cell's tree, or 0. The trees with the first labels have a stem, and are seeded only above its
    z in `stem_tops`.
    """
    votes = canopy.votes
    owners = np.where(votes["no_tree"] < _MOST_NO_TREE, owners, np.uint32(0))
    labels, cells, starts = _native.group_labels(owners, patch.threads)
    tree_of_cell = group_numbers(starts)
    z = votes["place"][cells, 2]
    distances, agreements = _native.fit_to_axes(as_words(votes), cells, starts, patch.threads).T

    floors = np.append(np.multiply(stem_tops, TICKS), -np.inf)  # The last serves all trees without a stem.
    floor_of_tree = floors[np.minimum(labels - 1, len(stem_tops))]
    least_agreements = np.minimum(np.maximum.reduceat(agreements, starts[:-1]), _LEAST_AGREEMENT)
    is_above_stem = z > floor_of_tree[tree_of_cell]
    agrees = agreements >= least_agreements[tree_of_cell]
    is_free = patch.voxel_labels(patch.voxels(VOXEL), seeds)[canopy.central_voxels[cells]] == 0
    eligible = np.flatnonzero(is_above_stem & agrees & is_free)

    nearest = _nearest_in_each_level(tree_of_cell[eligible], z[eligible], distances[eligible], patch.threads)
    chosen = eligible[nearest]
    _, bottom_up, _ = _native.order_rows(tree_of_cell[chosen], z[chosen].astype(float), patch.threads)
    chosen = chosen[bottom_up]  # Tree by tree.

    # A tree's last seed marks its top, so it goes on its cell's highest voxel and not on the central one.
    seed_voxels = canopy.central_voxels[cells[chosen]]
    is_last = np.diff(tree_of_cell[chosen], append=-1) != 0
    seed_voxels[is_last] = _highest_voxels(patch, canopy, cells[chosen[is_last]])
    is_apart = _are_last_in_their_cells(patch.voxels(VOXEL).points[seed_voxels], tree_of_cell[chosen])
    seed_points, voxel_starts = patch.voxels(VOXEL).members_of(seed_voxels[is_apart])
    seeds[seed_points] = np.repeat(labels[tree_of_cell[chosen[is_apart]]], np.diff(voxel_starts))


def _are_last_in_their_cells(points: Ticks, trees: Array) -> Mask:
    """Marks each tree's last point in each medium cell. Zoomed cells would give more, and pass for a stem's seeds."""
    x, y, z = (points // round(MEDIUM.cell * TICKS) % _CELLS_ACROSS_A_TREE).T
    keys = np.ravel_multi_index((trees, x, y, z), (trees.max(initial=0) + 1, *[_CELLS_ACROSS_A_TREE] * 3))
    _, from_the_end = np.unique(keys[::-1], return_index=True)
    is_last = np.zeros(len(points), bool)
    is_last[len(points) - 1 - from_the_end] = True
    return is_last


def _nearest_in_each_level(trees: Array, z: Array, distances: Array, threads: int) -> Rows:
    """Returns the rows of the few cells that are nearest to the axis, in each level of each tree. `z` is in ticks."""
    level_keys = (trees << 32) + z // int(_LEVEL * TICKS)
    _, nearest_first, starts = _native.order_rows(level_keys, distances.astype(float), threads)
    begins = starts[:-1]
    ends = np.minimum(begins + _PER_LEVEL, starts[1:])
    return nearest_first[ranges(begins, ends)[0]]


def _highest_voxels(patch: Patch, canopy: Canopy, cells: Rows) -> Rows:
    """Returns the highest voxel in each of these cells."""
    label_of_cell = np.zeros(len(canopy.votes) + 1, np.uint32)
    label_of_cell[cells + 1] = np.arange(1, len(cells) + 1)
    _, members, starts = _native.group_labels(patch.pick(label_of_cell, canopy.cell_of_voxel), patch.threads)
    z = patch.voxels(VOXEL).points[members, 2]
    highest_first = np.lexsort((-z, group_numbers(starts)))
    return members[highest_first[starts[:-1]]]


def are_crown_seeds(points: Ticks) -> bool:
    """Whether a tree's seeded voxels are crown seeds alone: a few for each level, and each in a cell of its own."""
    level_count = np.ptp(points[:, 2]) / TICKS / _LEVEL + 2
    if len(points) > _PER_LEVEL * level_count:
        return False
    cells = points // round(MEDIUM.cell * TICKS)
    return len(np.unique(cells, axis=0)) == len(points)


def seed_columns(
    patch: Patch, canopy: Canopy, seeds: Labels, detected_seeds: Labels, xy: Metres, labels: Array, have_stems: Mask
) -> None:
    """Adds to `seeds` a tree over each place in `xy`, in the cells that vote nearer to it than to any detected tree.

    Unless its stem shows, those have to make up some part of a crown: a felled tree's place gets stray votes too.
    """
    votes = canopy.votes
    voxels = patch.voxels(VOXEL)
    targets = votes["place"] + ticks_in_plan(np.column_stack(offsets_to_axes(votes)))
    nearest_columns, to_column = _nearest(ticks_in_plan(xy), in_plan(targets), patch.threads)
    detected_voxels = voxels.points[patch.voxel_labels(voxels, detected_seeds) != 0]
    _, to_detected = _nearest(detected_voxels, targets, patch.threads)
    column_of_cell = np.where(to_column < to_detected, nearest_columns + 1, 0)

    cell_counts = np.bincount(column_of_cell, votes["cells"], len(xy) + 1)[1:]
    crown_shares = np.bincount(column_of_cell, votes["weight"], len(xy) + 1)[1:]
    is_tree = (cell_counts >= _FEWEST_CELLS) & (have_stems | (crown_shares >= _LEAST_CROWN))
    label_of_column = np.append(0, np.where(is_tree, labels, 0)).astype(np.uint32)
    seed_crowns(patch, canopy, owners=label_of_column[column_of_cell], stem_tops=[], seeds=seeds)


def _nearest(points: Ticks, targets: Ticks, threads: int) -> tuple[Rows, Array]:
    """Returns the point nearest to each target, and its distance in ticks: infinite beyond a column's radius."""
    rows = _native.nearest_rows(points, targets, _COLUMN_RADIUS, threads)
    in_reach = rows != _native.NO_ROW
    distances = np.full(len(targets), np.inf)
    distances[in_reach] = np.linalg.norm(points[rows[in_reach]] - targets[in_reach], axis=1)
    return rows, distances
