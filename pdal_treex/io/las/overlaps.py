"""Compares LAS files that are about to be joined into one cloud, where they cover the same ground."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...cloud.array_types import Positions
from ...cloud.arrays import Array, cell_keys
from ...registration.offsets import SAMPLE_POINTS, SAMPLE_SIDE, SharedGround
from ..remote import Source
from .header import Header
from .reading import chunks
from .reference import reference_of_las

_LEAST_OVERLAP = 6  # Metres along X and along Y. Files whose boxes share less only adjoin.
_SQUARE = 2  # Metres: the side of the squares that both files must have points in.


def shared_ground(files: Sequence[Source], headers: Sequence[Header], joined: Header) -> Iterator[SharedGround]:
    """Yields samples of the pairs whose boxes overlap, by falling share of the smaller box."""
    horizontal, vertical = reference_of_las(joined).units or (1.0, 1.0)
    units = np.array([horizontal, horizontal, vertical])
    bounds = np.array([header.bounds for header in headers])
    low = bounds[:, :2] * horizontal
    high = bounds[:, 3:5] * horizontal
    areas = (high - low).prod(axis=1)

    ranking = []
    for second in range(1, len(files)):
        common_low = np.maximum(low[:second], low[second])
        common_high = np.minimum(high[:second], high[second])
        sides = common_high - common_low
        for first in np.flatnonzero(sides.min(axis=1) >= _LEAST_OVERLAP).tolist():
            share = sides[first].prod() / min(areas[first], areas[second])
            middle = (common_low[first] + common_high[first]) / 2
            ranking.append((-share, first, second, middle))

    for _, first, second, middle in sorted(ranking):
        first_points = _points_round(files[first], middle, units)
        second_points = _points_round(files[second], middle, units)
        first_squares = cell_keys(first_points[:, :2] // _SQUARE)
        second_squares = cell_keys(second_points[:, :2] // _SQUARE)
        yield SharedGround(
            first_name=files[first].name,
            second_name=files[second].name,
            first=first_points[np.isin(first_squares, second_squares)],
            second=second_points[np.isin(second_squares, first_squares)],
        )


def _points_round(file: Source, middle: Array, units: Array) -> Positions:
    """The file's points in the sample's square round `middle`, in metres."""
    parts = [np.zeros((0, 3))]
    for chunk in chunks(file):
        points = np.column_stack([chunk.x, chunk.y, chunk.z]) * units
        is_inside = (abs(points[:, :2] - middle) <= SAMPLE_SIDE / 2).all(axis=1)
        parts.append(points[is_inside])
    sample = np.vstack(parts)
    return sample[:: len(sample) // SAMPLE_POINTS + 1]
