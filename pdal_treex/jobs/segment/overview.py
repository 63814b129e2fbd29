"""What the picture of a segmentation shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...cloud import Cloud
from ...cloud.array_types import Labels, Positions, Table
from ...cloud.patch import TICKS, VOXEL
from ...report.overview import MOST_POINTS, Overview, sample_rows
from ...stand.boundaries import polygons_of


def overview_of(cloud: Cloud, tree_ids: Labels, trees: Table, outlines: Sequence[Positions]) -> Overview:
    """`outlines` has each crown's corners. Patches without trees are left out, as they may lie far off."""
    ids_by_patch = [(patch, patch.pick(tree_ids, patch.voxels(VOXEL).picked)) for patch in cloud.patches]
    shown = [(patch, ids) for patch, ids in ids_by_patch if ids.any()] or ids_by_patch[:1]
    share = MOST_POINTS / max(sum(len(ids) for _, ids in shown), 1)
    points = [np.zeros((0, 3))]
    point_ids = [np.zeros(0, np.uint32)]
    for patch, ids in shown:
        rows = sample_rows(len(ids), share)
        points.append(patch.to_file(patch.voxels(VOXEL).points[rows] / TICKS) * cloud.unit_lengths)
        point_ids.append(ids[rows])
    return Overview(trees.copy(), polygons_of(outlines), cloud.units[0], np.vstack(points), np.concatenate(point_ids))
