"""A picture of a labelled cloud, each tree in its colour."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image

from ..cloud.array_types import Labels
from ..cloud.arrays import Array
from ..io.las.tree_clouds import tree_colours
from ..system.atomic import atomic

_SIZE = 1800  # Pixels along the longer side. The picture is then halved, which smooths it.
_MARGIN = 30  # Pixels.
_TURN = np.radians(25)  # About the vertical.
_TILT = np.radians(22)  # How steeply the eye looks down.
_DOT = ((1, 1), (0, 1), (1, 0), (0, 0))  # The pixels that a point covers, to the right of its place and below it.


def write_picture(path: Path, xyz: Array, tree_ids: Labels) -> None:
    x, y, z = (xyz - xyz.min(axis=0)).T
    across = x * np.cos(_TURN) - y * np.sin(_TURN)
    away = x * np.sin(_TURN) + y * np.cos(_TURN)
    down = -z * np.cos(_TILT) - away * np.sin(_TILT)
    depth = away * np.cos(_TILT) - z * np.sin(_TILT)

    scale = (_SIZE - 2 * _MARGIN) / max(np.ptp(across), np.ptp(down))
    columns = ((across - across.min()) * scale).astype(int) + _MARGIN
    rows = ((down - down.min()) * scale).astype(int) + _MARGIN

    image = np.full((rows.max() + _MARGIN, columns.max() + _MARGIN, 3), 255, np.uint8)
    nearest_last = np.argsort(-depth)
    colours = tree_colours(tree_ids[nearest_last])
    for right, below in _DOT:
        image[rows[nearest_last] + below, columns[nearest_last] + right] = colours
    with atomic(path) as partial:
        Image.fromarray(image).reduce(2).save(partial, "PNG")
