"""The stage that hands a tile run's ids to writers.ept_addon. Like all stages, it must not import laspy or pyproj."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..cloud import noise_mask


def position_keys(lattice_points: list[Array]) -> Array:
    """A 64-bit hash of each position. readers.ept returns points in no fixed order, so they are found by this."""
    keys = np.zeros(len(lattice_points[0]), np.uint64)
    for values in lattice_points:
        keys = (keys ^ values.astype(np.int64).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(31)
    return keys


def look_up(path: str) -> Callable[[dict[str, Array], dict[str, Array]], bool]:
    """The stage's function, for the sorted position keys and ids saved at `path`."""
    with np.load(path) as saved:
        known, ids, scales, offsets = (saved[name] for name in ("keys", "ids", "scales", "offsets"))

    def run(ins: dict[str, Array], outs: dict[str, Array]) -> bool:
        keys = position_keys([np.rint((ins[axis] - offsets[i]) / scales[i]) for i, axis in enumerate("XYZ")])
        labels = outs["TreeID"] = np.zeros(len(keys), ins["TreeID"].dtype)
        if len(known):
            at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
            labels[:] = np.where(known[at] == keys, ids[at], 0)
        if (noise := noise_mask(ins.get("Classification"))) is not None:
            labels[noise] = 0
        return True

    return run
