"""The stage that hands a tile run's ids to writers.ept_addon. Like all stages, it must not import laspy or pyproj."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..cloud.arrays import Array, position_keys
from ..cloud.classes import ruled_out
from .classes import Classes


def look_up(path: str) -> Callable[[dict[str, Array], dict[str, Array]], bool]:
    """The stage's function, for the sorted position keys and ids saved at `path`."""
    with np.load(path) as saved:
        known, ids, scales, offsets, ignored = (saved[name] for name in ("keys", "ids", "scales", "offsets", "ignored"))

    def run(ins: dict[str, Array], outs: dict[str, Array]) -> bool:
        keys = position_keys([np.rint((ins[axis] - offsets[i]) / scales[i]) for i, axis in enumerate("XYZ")])
        labels = outs["TreeID"] = np.zeros(len(keys), ins["TreeID"].dtype)
        if len(known):
            at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
            labels[:] = np.where(known[at] == keys, ids[at], 0)
        classes = Classes.of(ins, [{"name": "readers.ept"}])  # Such a point may lie exactly on one of a tree's.
        if (skipped := ruled_out(classes.numbers, ignored.tolist(), classes.withheld)) is not None:
            labels[skipped] = 0
        return True

    return run
