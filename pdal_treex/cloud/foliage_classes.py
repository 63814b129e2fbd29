"""Finds foliage in the classes that LAS reserves for other things. Some surveys keep their trees there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..settings import NOISE_CLASSES, CloudSettings
from ..system.notes import percent
from .array_types import Classes, Metres, Rows
from .arrays import Array
from .classes import GROUND_CLASS
from .cube_shapes import CubeShapes, cube_keys
from .scaled import Column

Shares = Mapping[int, float]  # By class, the share of the points that it holds.

# What LAS means by the classes that are left out by default.
_MEANINGS = {
    6: "buildings",
    9: "water",
    17: "bridges",
    **dict.fromkeys(NOISE_CLASSES, "noise"),
    **dict.fromkeys((13, 14, 15, 16), "power lines"),
}
_MOST_LEFT_OUT = 0.2  # A class that holds a larger share of the points may be foliage.
_MOST_MINGLED = 0.02  # That share for a class that mingles with the trees.
_MINGLING_CUBE = 1  # Metres. A class mingles if most of its points share such a cube with vegetation.
_SHAPE_CUBES = (0.5, 1, 2, 4, 8)  # Metres. The sides of the cubes in which its shape is judged.
_THIN = 0.02  # A surface's or a line's variance across it is under this share of that along it.

# Shapes show only where points lie close, so a class is judged on all the points of a few squares.
_SAMPLE_SIZE = 40_000  # Points.
_SQUARE = 16.0  # Metres.
_SQUARES = 20
_AT_ONCE = 1_000_000  # Points.


def foliage_classes(xyz: Sequence[Column], classes: Classes, ignored: Sequence[int], unit: float) -> Shares:
    """The `ignored` classes that look like foliage: a scatter that is large, or that mingles with the trees.

    If the user has chosen those classes, none is doubted.
    """
    if tuple(ignored) != CloudSettings().ignored_classes or len(classes) == 0:
        return {}
    spread = np.arange(0, len(classes), len(classes) // _SAMPLE_SIZE + 1)
    shares = {}
    for number in ignored:
        in_class = spread[classes[spread] == number]
        share = len(in_class) / len(spread)
        if share <= _MOST_MINGLED:
            continue
        rows = _rows_round(xyz, in_class, unit)
        metres = _metres_at(xyz, rows, unit)
        is_in_class = classes[rows] == number
        cubes = cube_keys(metres, _MINGLING_CUBE)
        is_vegetation = ~np.isin(classes[rows], (*ignored, GROUND_CLASS))
        mingles = number not in NOISE_CLASSES and np.isin(cubes[is_in_class], cubes[is_vegetation]).mean() > 0.5
        if (mingles or share > _MOST_LEFT_OUT) and _is_a_scatter(metres[:, is_in_class]):
            shares[number] = share
    return shares


def still_ignored(ignored: Sequence[int], foliage: Shares) -> tuple[int, ...]:
    """Foliage takes part. A class of noise stays out all the same, as noise is a scatter too."""
    return tuple(number for number in ignored if number not in foliage or number in NOISE_CLASSES)


def class_notes(foliage: Shares, ignored: Sequence[int]) -> list[str]:
    """A note on each class that looks like foliage. `ignored` has the classes that were left out in the end."""
    notes = []
    for number, share in foliage.items():
        holds = f"Class {number} holds {percent(share)} of the points"
        if number in ignored:
            others = ",".join(str(other) for other in ignored if other != number)
            notes.append(
                f"{holds}, and is left out, as LAS uses it for {_MEANINGS[number]}. If it is vegetation in this file, "
                f"set cloud.ignored_classes=[{others}]."
            )
        else:
            notes.append(
                f"{holds} and looks like foliage, so it takes part, though LAS uses it for {_MEANINGS[number]}. To "
                f"leave it out, set cloud.ignored_classes=[{','.join(map(str, sorted({number, *NOISE_CLASSES})))}]."
            )
    return notes


def _metres_at(xyz: Sequence[Column], rows: Rows | slice, unit: float) -> Metres:
    return np.nan_to_num(np.stack([column[rows] for column in xyz]), posinf=0, neginf=0) * unit


def _rows_round(xyz: Sequence[Column], rows: Rows, unit: float) -> Rows:
    """The points in the squares of a few of these rows, thinned if they are very many."""

    def squares_at(some: Rows | slice) -> Array:
        return [1, 2**26] @ (_metres_at(xyz[:2], some, unit) // _SQUARE)

    squares = np.sort(squares_at(rows))
    chosen = squares[np.linspace(0, len(squares) - 1, _SQUARES + 2).astype(int)[1:-1]]
    parts = []
    for start in range(0, len(xyz[0]), _AT_ONCE):
        parts.append(start + np.flatnonzero(np.isin(squares_at(slice(start, start + _AT_ONCE)), chosen)))
    near = np.concatenate(parts)
    return near[:: len(near) // (2 * _SAMPLE_SIZE) + 1]


def _is_a_scatter(metres: Metres) -> bool:
    """Whether most points lie neither flat, as on roofs and water, nor in lines, as on wires.

    The smallest cubes that most of them fill decide.
    """
    for side in _SHAPE_CUBES:
        shapes = CubeShapes.of(metres, side)
        if shapes.counts.sum() > metres.shape[1] / 2:
            least, middle, most = shapes.variances.T
            is_thin = (least < _THIN * middle) | (middle < _THIN * most)
            return bool(np.average(is_thin, weights=shapes.counts) <= 0.5)
    return False
