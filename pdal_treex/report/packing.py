"""Points and outlines, packed as text for the report's script. `unpack` in drawing.js reads them back."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

from ..cloud.array_types import Metres, Positions
from ..cloud.arrays import Array, split, starts_of
from ..cloud.layout import Units
from ..corrections.mover import GROUND
from ..inventory.measures import TreeShape

_MOST_STEPS = 32767  # The largest 16-bit integer.
_LEAST_EXTENT = 4  # Metres. A smaller set of points gets no finer steps.
_BLOCK = 60  # Metres. 16 bits span them in millimetres.
# drawing.js has the same four numbers.
_OUTLINE_STEPS = 100  # Per metre.
_SECTION_STEPS = 1000  # Per metre.
_CURVE_STEPS = 200  # Per metre.
_DIAMETER_FACTOR = 5  # It gives a stem curve's diameters finer steps than its places.


def _packed(metres: Array, steps_per_metre: float) -> str:
    """Returns the values as whole steps: little-endian 16-bit integers, in base 64."""
    steps = np.clip(np.rint(metres * steps_per_metre), -_MOST_STEPS, _MOST_STEPS)
    return base64.b64encode(steps.astype("<i2").tobytes()).decode()


def _thinned(points: Array, most: int) -> Array:
    stride = max(math.ceil(len(points) / most), 1)
    return points[::stride]


def _point_set(foot: Positions, points: Metres) -> dict[str, Any]:
    """Packs points that are given in metres from `foot`, for `PointSet` in point_set.js.

    The steps are as fine as 16 bits allow, so that a click names the very point and not a neighbour's beside it.
    """
    extent = max(float(abs(points).max(initial=0)), _LEAST_EXTENT)
    steps_per_metre = max(math.floor(_MOST_STEPS / extent), 1)
    return {
        "foot": foot.round(4).tolist(),
        "perMetre": steps_per_metre,
        "reach": math.ceil(np.hypot(*points[:, :2].T).max(initial=0)),
        "cloud": _packed(points, steps_per_metre),
    }


def _spacing_from_the_side(points: Metres) -> float:
    """Estimates the metres between a tree's points in a side view, from the area of its silhouette."""
    if len(points) == 0:
        return 0.0
    silhouette = 8 * float(points[:, :2].std(axis=0).mean() * points[:, 2].std())
    return math.sqrt(silhouette / len(points))


def packed_outline(shape: TreeShape, foot_xy: Positions, metres_per_unit: float, most_corners: int) -> str:
    """Packs the corners of a crown's outline, in metres from the tree's foot."""
    corners = _thinned(shape.outline, most_corners)
    return _packed((corners - foot_xy) * metres_per_unit, _OUTLINE_STEPS)


def packed_tree(shape: TreeShape, metres_per_unit: float, most_points: int) -> dict[str, Any]:
    """Packs a tree's points, its stem's section and its stem curve."""
    picture: dict[str, Any] = {}
    points = _thinned(shape.points, most_points)
    if shape.wood is not None:
        # The wood comes first, so a count tells it apart.
        is_wood = _thinned(shape.wood, most_points)
        points = points[np.argsort(~is_wood, kind="stable")]
        picture["wood"] = int(is_wood.sum())
    picture |= _point_set(shape.foot, points)
    picture["top"] = round(float(points[:, 2].max(initial=0)), 1)
    picture["spacing"] = round(_spacing_from_the_side(points), 3)
    picture["section"] = _packed(_thinned(shape.section, most_points // 3), _SECTION_STEPS)

    curve = shape.curve
    centres = (np.column_stack([curve["x"], curve["y"]]) - shape.foot[:2]) * metres_per_unit
    sections = np.column_stack([centres, curve["height_m"], _DIAMETER_FACTOR * curve["diameter_m"]])
    picture["curve"] = _packed(sections, _CURVE_STEPS)
    return picture


def packed_blocks(treeless: Array, units: Units) -> list[dict[str, Any]]:
    """Packs the points that have no tree, in cubes. Their fourth column is their height in metres."""
    # In each block the ground comes first, so a count tells it apart.
    treeless = treeless[np.argsort(treeless[:, 3], kind="stable")]
    xyz = treeless[:, :3]
    heights = treeless[:, 3]
    metres_per_unit = np.array([units[0], *units])

    corners, block_numbers = np.unique(xyz * metres_per_unit // _BLOCK, axis=0, return_inverse=True)
    block_numbers = block_numbers.ravel()
    rows_by_block = split(np.argsort(block_numbers, kind="stable"), starts_of(np.bincount(block_numbers)))
    middles = ((corners + 0.5) * _BLOCK / metres_per_unit).round(3)

    blocks = []
    for middle, rows in zip(middles, rows_by_block, strict=True):
        block = _point_set(middle, (xyz[rows] - middle) * metres_per_unit)
        block["ground"] = int(np.count_nonzero(heights[rows] < GROUND))
        blocks.append(block)
    return blocks
