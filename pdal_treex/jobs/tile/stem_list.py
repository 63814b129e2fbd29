"""The survey's one list of stems. Each tile reports the stems in and near its core, and one report of each stands."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Metres, Positions, Rows
from ...cloud.arrays import Array, group_numbers, split, starts_of
from ...stems.diagnosis import Diagnosis
from ...steps import ids_by_position
from ...survey.grid import Grid, Tile
from ...survey.spool import Spool
from ...survey.state import load

_SAME_TREE = 1.0  # Metres. Two tiles may place one tree this far apart, above all if only its crown shows.


@dataclass(frozen=True)
class StemList:
    ids_by_tile: dict[Tile, Array]  # For the stems that each tile reported: the id, or 0 if another tile owns it.
    positions: Positions  # In the order of the ids.
    diagnosis: Diagnosis  # The sum of all tiles'.


def list_stems(spool: Spool, tiles: Sequence[Tile]) -> StemList:
    grid = spool.grid
    diagnosis = Diagnosis()
    positions_by_tile = []
    outside_by_tile = []
    for tile in tiles:
        tile_positions, diagnosis_json = load(spool.folder.of_tile("stems", tile), "positions", "diagnosis")
        diagnosis.add(_parse_diagnosis(str(diagnosis_json)))
        positions_by_tile.append(tile_positions)
        outside_by_tile.append(grid.outside_by(tile_positions, grid.core(tile)))
    starts = starts_of([len(tile_positions) for tile_positions in positions_by_tile])
    positions = np.concatenate([np.zeros((0, 2)), *positions_by_tile])

    is_accepted = one_report_each(
        places=positions * grid.unit,
        reporters=group_numbers(starts),
        holders=_holders(grid, tiles, positions),
        outside=np.concatenate([np.zeros(0), *outside_by_tile]),
    )
    ids = np.zeros(len(positions), np.uint32)
    ids[is_accepted] = ids_by_position(positions[is_accepted])
    ids_by_tile = dict(zip(tiles, split(ids, starts), strict=True))
    rows_by_id = np.flatnonzero(is_accepted)[np.argsort(ids[is_accepted])]
    return StemList(ids_by_tile, positions[rows_by_id], diagnosis)


def _parse_diagnosis(text: str) -> Diagnosis:
    fields = json.loads(text)
    fields["removed"] = Counter(fields["removed"])
    return Diagnosis(**fields)


def _holders(grid: Grid, tiles: Sequence[Tile], positions: Positions) -> Array:
    """Returns the number of the tile whose core holds each position, or -1 if that is none of the `tiles`."""
    number_of_tile = {tile: number for number, tile in enumerate(tiles)}
    return np.array([number_of_tile.get((x, y), -1) for x, y in grid.tiles_at(positions).tolist()], int)


def one_report_each(places: Metres, reporters: Array, holders: Array, outside: Metres) -> Mask:
    """Tells which reports stand, so that each tree has one.

    A tree belongs to the tile that holds it. But two tiles may place it a little differently, each on its own side or
    each on the other's. It must then be neither doubled nor lost.

    Args:
        places: Where each report puts its tree.
        reporters: The number of the tile that made the report.
        holders: The number of the tile whose core holds the place, or -1 if that core has no points.
        outside: How far the place lies beyond the reporter's core; negative inside it.
    """
    is_by_holder = holders == reporters
    border = np.flatnonzero(outside > -_SAME_TREE)
    twins = _twins(places, reporters, border)
    is_accepted = is_by_holder.copy()
    is_accepted[border] = False
    # The holders' reports go first, and then those that lie deepest in their reporter's core.
    by_precedence = border[np.lexsort((outside[border], ~is_by_holder[border]))]
    for row in by_precedence.tolist():
        # A report falls if the tile that holds its place has points, and yet has seen no such tree.
        is_unopposed = is_by_holder[row] or holders[row] < 0 or holders[row] in reporters[twins[row]]
        is_accepted[row] = is_unopposed and not is_accepted[twins[row]].any()
    return is_accepted


def _twins(places: Metres, reporters: Array, rows: Rows) -> dict[int, list[int]]:
    """Returns the other tiles' reports of the same tree, for each of the rows.

    The nearest reports are paired first, and a report gets at most one twin from each tile.
    """
    from scipy.spatial import KDTree

    pairs = rows[KDTree(places[rows]).query_pairs(_SAME_TREE, output_type="ndarray")]
    pairs = pairs[reporters[pairs[:, 0]] != reporters[pairs[:, 1]]]
    gaps = places[pairs[:, 0]] - places[pairs[:, 1]]
    distances = np.hypot(gaps[:, 0], gaps[:, 1])
    nearest_first = np.lexsort((pairs[:, 0], pairs[:, 1], distances))
    twins: dict[int, list[int]] = {row: [] for row in rows.tolist()}
    for first, second in pairs[nearest_first].tolist():
        first_is_paired = reporters[second] in reporters[twins[first]]
        second_is_paired = reporters[first] in reporters[twins[second]]
        if not (first_is_paired or second_is_paired):
            twins[first].append(second)
            twins[second].append(first)
    return twins
