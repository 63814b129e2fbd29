"""How contested a tree is: the share of it that lies within about half a metre of another."""

from __future__ import annotations

from itertools import product

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask
from ..cloud.arrays import Array
from ..cloud.patch import TICKS, VOXEL, Patch

_SPACING = 0.2  # Metres between the points that count. Thinning keeps the dense side of a tree from counting more.
_CELL = 0.3  # Metres.
_KEY_FACTORS = np.array([1 << 42, 1 << 21, 1])  # They pack a cell's x, y and z into one number.


def contested_shares(patch: Patch, tree_ids: Labels, ids: Labels) -> Array:
    """The contested share of the points of each of the sorted `ids`.

    A point is contested if its cell, or one that touches it, holds another tree.
    """
    voxels = patch.voxels(VOXEL)
    labels = patch.pick(tree_ids, voxels.picked)
    rows = _native.voxelise(voxels.points, labels != 0, _SPACING, False, False, patch.threads)[0]
    if len(rows) == 0:
        return np.zeros(len(ids))
    labels = labels[rows]
    cells = (voxels.points[rows] // round(_CELL * TICKS)).astype(np.int64)
    is_contested = _are_contested(cells, labels)

    is_asked_for = np.isin(labels, ids)
    tree_of_point = np.searchsorted(ids, labels[is_asked_for])
    contested_counts = np.bincount(tree_of_point, is_contested[is_asked_for], len(ids))
    point_counts = np.bincount(tree_of_point, minlength=len(ids))
    return contested_counts / np.maximum(point_counts, 1)


def _are_contested(cells: Array, labels: Labels) -> Mask:
    keys, cell_of_point = np.unique(cells @ _KEY_FACTORS, return_inverse=True)
    # Two cells hold a single tree only if the least label of each is the greatest of the other.
    least = np.full(len(keys), labels.max())
    np.minimum.at(least, cell_of_point, labels)
    greatest = np.zeros(len(keys), labels.dtype)
    np.maximum.at(greatest, cell_of_point, labels)

    is_mixed = np.zeros(len(keys), bool)
    for step in product((-1, 0, 1), repeat=3):
        neighbour_keys = keys + step @ _KEY_FACTORS
        neighbours = np.minimum(np.searchsorted(keys, neighbour_keys), len(keys) - 1)
        is_occupied = keys[neighbours] == neighbour_keys
        is_mixed |= is_occupied & ((least[neighbours] != greatest) | (greatest[neighbours] != least))
    return is_mixed[cell_of_point]
