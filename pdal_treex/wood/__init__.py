"""Stage four: tells a tree's wood from its foliage. A tree's labels depend on its own points alone."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np

from .. import _native
from ..canopy.network import Network
from ..cloud.array_types import Labels, Metres
from ..cloud.arrays import Array
from ..cloud.patch import Patch

NETWORKS = Path(__file__).parent / "networks"


def label_wood(patch: Patch, heights: Metres, tree_ids: Labels) -> Array:
    """Returns 1 for each point of wood, and 0 for foliage and for the points in no tree."""
    _, rows, starts = _native.group_labels(np.ascontiguousarray(tree_ids, np.uint32), patch.threads)
    by_shapes = network("shapes")  # It judges each voxel by the shapes round it.
    by_loads = network("loads")  # It judges again, by the shape of that likely wood and by what the voxel carries.
    return _native.label_wood(patch.points, heights, rows, starts, by_shapes.layers, by_loads.layers, patch.threads)


@cache
def network(name: str) -> Network:
    """Loads one of the two shipped networks: `shapes` or `loads`."""
    with np.load(NETWORKS / f"{name}.npz") as saved:
        return Network.of(saved.values())
