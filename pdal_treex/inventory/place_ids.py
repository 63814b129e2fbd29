"""Ids by place: each tile that sees a tree gives it the same id, without asking another tile."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from ..cloud.array_types import Labels, Metres, Positions, Table

# An id names a square metre. There are so many along each axis before they repeat, as all ids have to fit the 24 bits
# that a 32-bit float holds exactly. CloudCompare keeps every dimension as such a float.
PLACE_PERIOD = 4000
FIRST_PLACE_ID = 2**24 - PLACE_PERIOD**2  # The ids below stay free, so that these never meet a count's.
_OFF_ROUND_NUMBERS = 0.0045  # Metres. Files round their coordinates, and no square's side should run through them.


def anchors_of(table: Table) -> Positions:
    """The place of each tree that depends least on what else a tile holds: its stem, or without one, its top."""
    has_stem = table["found_by"] == "stem"
    return np.column_stack([np.where(has_stem, table[axis], table[f"top_{axis}"]) for axis in "xy"])


def ids_by_place(anchors: Metres) -> Labels:
    """An id for each anchor, which is in metres from the origin of the coordinates.

    Of several trees in one square, the westernmost keeps it. The others take the nearest free squares.
    """
    squares = np.floor(anchors + _OFF_ROUND_NUMBERS).astype(np.int64)
    ids = _id_of(squares[:, 0], squares[:, 1])
    order = np.lexsort((anchors[:, 1], anchors[:, 0]))
    keepers = order[np.unique(ids[order], return_index=True)[1]]
    taken = set(ids.tolist())
    for row in order[~np.isin(order, keepers)].tolist():
        x, y = squares[row].tolist()
        candidates = (int(_id_of(x + east, y + north)) for east, north in _steps_outwards())
        ids[row] = next(candidate for candidate in candidates if candidate not in taken)
        taken.add(int(ids[row]))
    return ids.astype(np.uint32)


def _id_of(x: np.ndarray | int, y: np.ndarray | int) -> np.ndarray:
    return np.asarray(FIRST_PLACE_ID + x % PLACE_PERIOD * PLACE_PERIOD + y % PLACE_PERIOD)


def _steps_outwards() -> Iterator[tuple[int, int]]:
    """Yields the steps from a square to all others, ring by ring."""
    for ring in count(1):
        sides = range(-ring, ring + 1)
        steps = [(east, north) for east in sides for north in sides if max(abs(east), abs(north)) == ring]
        yield from sorted(steps, key=lambda step: abs(step[0]) + abs(step[1]))
