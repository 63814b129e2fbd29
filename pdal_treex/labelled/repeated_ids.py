"""Stops at a survey in which one id stands for several trees, as when tiles that each count from 1 are merged."""

from __future__ import annotations

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import Labels
from ..cloud.arrays import Array, cell_keys
from ..cloud.patch import TICKS, VOXEL
from ..errors import InputError
from ..inventory.place_ids import PLACE_PERIOD
from ..survey.grid import TREE_CELL, USUAL_CELL, cells_of
from .ids import StoredIds
from .tree_cells import distinct_cells

# A piece of an id is a tree of its own, and no stray, if it has this many cells and this share of the largest's.
_FEWEST_CELLS = 2
_LEAST_SHARE = 0.25
_WIDEST_GAP = 2  # Cells. Two cells of one id that lie further apart than this in X or Y aren't neighbours.
_MOST_REPEATED = 0.1  # The share of the ids. Any tool's labels have a few trees with a far-off limb.
_FEWEST_REPEATED = 2


def cells_of_trees(cloud: Cloud, labels: Labels) -> Array:
    """A row for each label in each of the usual cells that holds it."""
    parts = [np.zeros(0, TREE_CELL)]
    for patch in cloud.patches:
        voxels = patch.voxels(VOXEL)
        voxel_labels = patch.pick(patch.take(labels), voxels.picked)
        xy = cells_of(voxels.points[:, :2], USUAL_CELL * TICKS)
        rows = StoredIds(voxel_labels, voxel_labels == 0).first_in_each(cell_keys(xy))
        rows = rows[voxel_labels[rows] != 0]
        xy = xy[rows] + np.rint(patch.origin[:2] * patch.units[:2] / USUAL_CELL).astype(np.int64)
        parts.append(np.rec.fromarrays([voxel_labels[rows], *xy.T], TREE_CELL))
    return distinct_cells(np.concatenate(parts))


def check_ids_are_unique(cells: Array, cell_size: float, dimension: str) -> None:
    """`cells` has a row for each label in each cell that holds it, sorted by label."""
    if len(cells) == 0:
        return
    spans = _spans_of_repeated_ids(cells) * cell_size
    cure = "If the ids are right as they are, set cloud.checks=false."
    if len(spans) >= max(_FEWEST_REPEATED, _MOST_REPEATED * len(np.unique(cells["id"]))) and not _are_far(spans).all():
        raise InputError(
            f"{dimension} seems to start again in each file or tile: {len(spans):,} ids stand for trees far apart. "
            'Label the tiles with "ids": "place", as treex_buffered_tile.json does, or the survey as one with '
            f"`pdal-treex tile`. Or take each tile's inventory by itself. {cure}"
        )
    if far_count := np.count_nonzero(_are_far(spans)):
        raise InputError(
            f"In {dimension}, {far_count:,} ids stand for trees that are kilometres apart. Ids by place repeat every "
            f"{PLACE_PERIOD / 1000:g} km. Take the inventory in parts that are narrower than that, or label the survey "
            f"as one with `pdal-treex tile`. {cure}"
        )


def _are_far(spans: Array) -> Array:
    return spans > PLACE_PERIOD / 2


def _spans_of_repeated_ids(cells: Array) -> Array:
    """For each id that stands for several trees, the cells from the first of them to the last."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Each label lies on a level of its own, so that only its own cells can be its neighbours.
    places = np.column_stack([cells["x"], cells["y"], cells["id"] * 2 * _WIDEST_GAP])
    pairs = KDTree(places).query_pairs(_WIDEST_GAP, p=np.inf, output_type="ndarray")
    graph = coo_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(cells), len(cells)))
    _, firsts, sizes = np.unique(connected_components(graph, directed=False)[1], return_index=True, return_counts=True)

    pieces = cells[firsts]  # They come by label, as the cells do.
    starts = np.unique(pieces["id"], return_index=True)[1]
    largest = np.repeat(np.maximum.reduceat(sizes, starts), np.diff(starts, append=len(pieces)))
    trees = pieces[(sizes >= _FEWEST_CELLS) & (sizes >= _LEAST_SHARE * largest)]
    if len(trees) == 0:
        return np.zeros(0)
    _, starts, counts = np.unique(trees["id"], return_index=True, return_counts=True)
    xy = np.column_stack([trees["x"], trees["y"]])
    spans = (np.maximum.reduceat(xy, starts) - np.minimum.reduceat(xy, starts)).max(axis=1)
    return spans[counts > 1]
