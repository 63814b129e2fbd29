"""A picture of a labelled cloud, each tree in its colour."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import maximum_filter

from ..cloud.array_types import Labels
from ..cloud.arrays import Array
from ..io.las.tree_clouds import tree_colours
from ..system.atomic import atomic

_SIZE = 1800  # Pixels along the longer side. The picture is then halved, which smooths it.
_MARGIN = 30  # Pixels.
_TURN = np.radians(25)  # About the vertical.
_TILT = np.radians(22)  # How steeply the eye looks down.
_WHITE = np.full(3, 255, np.uint8)


def write_picture(path: Path, xyz: Array, tree_ids: Labels) -> None:
    with atomic(path) as partial:
        side_view(xyz, tree_ids, _SIZE, dot=2).reduce(2).save(partial, "PNG")


def side_view(xyz: Array, tree_ids: Labels, size: int, dot: int) -> Image.Image:
    """The cloud as seen from a little above. `size` is the picture's longer side and `dot` a point's, in pixels."""
    x, y, z = (xyz - xyz.min(axis=0)).T
    across = x * np.cos(_TURN) - y * np.sin(_TURN)
    away = x * np.sin(_TURN) + y * np.cos(_TURN)
    down = -z * np.cos(_TILT) - away * np.sin(_TILT)
    depth = away * np.cos(_TILT) - z * np.sin(_TILT)

    scale = (size - 2 * _MARGIN) / (max(np.ptp(across), np.ptp(down)) or 1)
    columns = ((across - across.min()) * scale).astype(int) + _MARGIN
    rows = ((down - down.min()) * scale).astype(int) + _MARGIN

    # Each pixel shows the nearest of the points that cover it. Rank 0 is the background.
    nearest_last = np.argsort(-depth)
    nearest_at_corner = np.zeros((rows.max() + _MARGIN, columns.max() + _MARGIN), np.int64)
    nearest_at_corner[rows[nearest_last], columns[nearest_last]] = np.arange(1, len(depth) + 1)
    ranks = maximum_filter(nearest_at_corner, dot)
    colours = np.vstack([_WHITE, tree_colours(tree_ids[nearest_last])])
    return Image.fromarray(colours[ranks])
