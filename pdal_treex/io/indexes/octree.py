"""The keys of Entwine's and COPC's octrees, and the ground that each node covers."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...cloud.area import Box

Key = tuple[int, ...]  # The depth, then the steps along X, Y and Z.
_SLACK = 1e-3  # A share of a node's side, as points are rounded after they are sorted into nodes.


def box_of(key: Key, cube: Sequence[float]) -> Box:
    """A node's bounds in plan. `cube` is the root's least X, Y and Z, then its greatest."""
    depth, column, row = key[:3]
    west, south, _, east, north, _ = cube
    side_x = math.ldexp(east - west, -depth)
    side_y = math.ldexp(north - south, -depth)
    return (
        west + (column - _SLACK) * side_x,
        south + (row - _SLACK) * side_y,
        west + (column + 1 + _SLACK) * side_x,
        south + (row + 1 + _SLACK) * side_y,
    )


def by_column(key: Key) -> tuple[float, ...]:
    """A sort key under which a run of nodes lies close together."""
    depth, *steps = key
    corner = [math.ldexp(step, -depth) for step in steps]  # In sides of the root.
    return *corner, depth


def ancestors(key: Key) -> list[Key]:
    """The keys of the nodes that hold this one, from its parent up to the root."""
    depth, *steps = key
    keys = []
    for levels_up in range(1, depth + 1):
        ancestor_steps = [step >> levels_up for step in steps]
        keys.append((depth - levels_up, *ancestor_steps))
    return keys
