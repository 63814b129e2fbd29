"""Stage four: which of a tree's points are wood. A tree's labels depend on its own points alone."""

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


@cache
def network(name: str) -> Network:
    with np.load(NETWORKS / f"{name}.npz") as saved:
        return Network.of(saved.values())


def label_wood(patch: Patch, heights: Metres, tree_ids: Labels) -> Array:
    """1 for wood. Foliage and the points in no tree get 0."""
    _, rows, starts = _native.group_labels(np.ascontiguousarray(tree_ids, np.uint32), patch.threads)
    first, second = (network(name).layers for name in ("shapes", "loads"))
    return _native.label_wood(patch.points, heights, rows, starts, first, second, patch.threads)
