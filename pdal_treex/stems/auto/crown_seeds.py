"""Crown seeds: single voxels up the middle of a tree, which seed it where no stem is traced."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import _native
from ...canopy.cells import MEDIUM
from ...canopy.votes import Canopy, as_words
from ...cloud.array_types import Labels, Mask
from ...cloud.arrays import Array, group_numbers, in_plan, ranges
from ...cloud.patch import TICKS, VOXEL, Patch, ticks

_LEVEL = 0.5  # Metres.
_PER_LEVEL = 3
_LEAST_AGREEMENT = 0.6  # A cell that agrees less with the axis is no seed, unless it is the tree's best.
_COLUMN_RADIUS, _FEWEST_CELLS, _LEAST_CROWN = 0.75, 3, 0.05  # Of a tree that the user places. The last is a share.


def seed_crowns(patch: Patch, canopy: Canopy, owners: Labels, stem_tops: Sequence[float], seeds: Labels) -> None:
    """Seeds the cells nearest to each tree's axis, level by level. The first trees begin above their stems."""
    votes, voxels = canopy.votes, patch.voxels(VOXEL)
    trees, rows, starts = _native.group_labels(owners * (votes["no_tree"] < 0.5), patch.threads)
    distances, agreements = _native.fit_to_axes(as_words(votes), rows, starts, patch.threads).T
    groups, z = group_numbers(starts), votes["place"][rows, 2]
    floors = np.append(np.multiply(stem_tops, TICKS), -np.inf)[np.minimum(trees - 1, len(stem_tops))]
    least = np.minimum(np.maximum.reduceat(agreements, starts[:-1]), _LEAST_AGREEMENT)
    is_free = patch.voxel_labels(voxels, seeds)[canopy.central_voxels[rows]] == 0
    fitting = np.flatnonzero((z > floors[groups]) & (agreements >= least[groups]) & is_free)
    levels = (groups[fitting] << 32) + z[fitting] // int(_LEVEL * TICKS)
    _, order, firsts = _native.order_rows(levels, distances[fitting].astype(float), patch.threads)
    chosen = fitting[order[ranges(firsts[:-1], np.minimum(firsts[:-1] + _PER_LEVEL, firsts[1:]))[0]]]

    # The last seed marks the top, so it goes on its cell's highest voxel.
    chosen = chosen[np.lexsort((z[chosen], groups[chosen]))]
    seeded, is_last = canopy.central_voxels[rows[chosen]], np.diff(groups[chosen], append=-1) != 0
    last_cells = np.zeros(len(votes) + 1, np.uint32)
    last_cells[rows[chosen[is_last]] + 1] = np.arange(1, is_last.sum() + 1)
    _, members, firsts = _native.group_labels(patch.pick(last_cells, canopy.cell_of_voxel), patch.threads)
    seeded[is_last] = members[np.lexsort((-voxels.points[members, 2], group_numbers(firsts)))[firsts[:-1]]]
    points, firsts = voxels.members_of(seeded)
    seeds[points] = np.repeat(trees[groups[chosen]], np.diff(firsts))


def are_crown_seeds(points: Array) -> bool:
    """Whether a tree's seeded voxels are crown seeds alone: each in a cell of its own."""
    if len(points) > _PER_LEVEL * (np.ptp(points[:, 2]) / TICKS / _LEVEL + 2):
        return False
    return len(np.unique(points // round(MEDIUM.cell * TICKS), axis=0)) == len(points)


def seed_columns(
    patch: Patch, canopy: Canopy, seeds: Labels, all_seeds: Labels, xy: Array, labels: Array, have_stems: Mask
) -> None:
    """Seeds a tree over each position, in the cells that vote nearer to it than to any detected tree.

    Unless its stem shows, those have to make up some part of a crown: a felled tree's place gets stray votes too.
    """
    votes, voxels = canopy.votes, patch.voxels(VOXEL)
    _, x, y = votes["guesses"][:, 0, :3].T
    targets = votes["place"] + ticks(np.column_stack([x, y, np.zeros(len(votes))]))
    columns, to_column = _nearest(ticks(np.column_stack([xy, np.zeros(len(xy))])), in_plan(targets), patch.threads)
    _, to_seed = _nearest(voxels.points[patch.voxel_labels(voxels, all_seeds) != 0], targets, patch.threads)
    nearest = np.where(to_column < to_seed, columns + 1, 0)
    cells, crowns = (np.bincount(nearest, own, len(xy) + 1)[1:] for own in (None, votes["weight"]))
    nearest *= np.append(False, (cells >= _FEWEST_CELLS) & (have_stems | (crowns >= _LEAST_CROWN)))[nearest]
    seed_crowns(patch, canopy, np.append(0, labels).astype(np.uint32)[nearest], [], seeds)


def _nearest(points: Array, places: Array, threads: int) -> tuple[Array, Array]:
    rows, distances = _native.nearest_rows(points, places, _COLUMN_RADIUS, threads), np.full(len(places), np.inf)
    found = rows != _native.NO_ROW
    distances[found] = np.linalg.norm(points[rows[found]] - places[found], axis=1)
    return rows, distances
