"""Plays a user who knows the reference labels, and clicks once in the middle of each of the largest wrong pieces."""

from __future__ import annotations

import numpy as np

from pdal_treex import Segmentation, _native
from pdal_treex.cloud import Cloud
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.scores import VOXEL_SIZE, match
from pdal_treex.settings import CloudSettings

_TOUCHING = 0.3  # Metres.


def clicks(xyz: Array, result: Segmentation, reference: Array, count: int = 50) -> tuple[list[str], Array]:
    """The rows of a file of corrections, and the labels if exactly the clicked pieces were put right."""
    ids, trees = result.tree_ids, result.trees
    feet = np.insert(np.column_stack([trees["x"], trees["y"]]), 0, np.inf, axis=0)
    is_stem_foot = (result.heights < 2) & ((result.stem_ids != 0) | (np.hypot(*(xyz[:, :2] - feet[ids]).T) < 0.8))
    (patch,) = Cloud.of(list(xyz.T), CloudSettings(checks=False)).patches
    points, fine = patch.points, patch.thin(VOXEL_SIZE).picked  # The points that the score counts.
    pairs = match(ids[fine], reference[fine])
    # A tree is the reference tree's that it fits best.
    best_last = np.argsort(pairs.iou)
    is_for = np.zeros(ids.max() + 1, np.int64)
    is_for[pairs.predicted_ids[best_last]] = pairs.reference_ids[best_last]
    is_for[0] = 0
    wrong = fine[is_for[ids[fine]] != reference[fine]]
    kinds, pieces = ids[wrong].astype(np.int64) << 32 | reference[wrong], []
    for kind in np.unique(kinds):
        own = wrong[kinds == kind]
        groups = _native.dbscan(points[own], None, False, _TOUCHING, 1, 2)
        pieces += [own[groups == group] for group in np.argsort(-np.bincount(groups))[:count]]
    places = {is_for[row["tree_id"]]: f"{row['x']:.3f},{row['y']:.3f}" for row in trees if row["tree_id"] < len(is_for)}
    tree_for = dict(zip(is_for.tolist(), range(len(is_for)), strict=True)) | {0: 0}
    made, ideal = [], ids.copy()
    for piece in sorted(filter(len, pieces), key=len, reverse=True)[:count]:
        # A click on the foot of a sound tree would take all of it, so the user avoids that.
        usable = piece[~is_stem_foot[piece]] if is_for[ids[piece[0]]] else piece
        if len(usable) == 0:
            continue
        row = int(usable[np.linalg.norm(xyz[usable] - xyz[piece].mean(axis=0), axis=1).argmin()])
        place, right = "{:.4f},{:.4f},{:.4f}".format(*xyz[row]), int(reference[row])
        made.append(
            f"{place},none" if right == 0 else f"{place},join,{places[right]}" if right in places else f"{place},new"
        )
        places.setdefault(right, place.rpartition(",")[0])
        ideal[piece] = tree_for.setdefault(right, len(is_for) + len(made))
    return made, ideal
