"""The survey's one list of stems, from what each tile found in and near its core."""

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
from ...survey.grid import Tile
from ...survey.spool import Spool
from ...survey.state import load

_SAME_TREE = 1.0  # Metres. Two tiles may place one tree this far apart, above all if only its crown shows.


@dataclass(frozen=True)
class StemList:
    ids_by_tile: dict[Tile, Array]  # For the stems that each tile reported: the id, or 0 if another tile owns it.
    positions: Positions  # By id.
    diagnosis: Diagnosis


def list_stems(spool: Spool, tiles: Sequence[Tile]) -> StemList:
    grid, diagnosis = spool.grid, Diagnosis()
    reports = [load(spool.folder.of_tile("stems", tile), "stems", "positions", "diagnosis") for tile in tiles]
    for _, _, text in reports:
        counts = json.loads(str(text))
        diagnosis.add(Diagnosis(**counts | {"removed": Counter(counts["removed"])}))
    starts = starts_of([len(stems) for stems, _, _ in reports])
    positions = np.concatenate([np.zeros((0, 2)), *(xy for _, xy, _ in reports)])
    outside = np.concatenate(
        [[], *(grid.outside_by(xy, grid.core(tile)) for tile, (_, xy, _) in zip(tiles, reports, strict=True))]
    )
    numbers = {tile: number for number, tile in enumerate(tiles)}
    holders = np.array([numbers.get(tuple(own), -1) for own in grid.tiles_at(positions).tolist()], int)
    accepted = one_report_each(positions * grid.unit, group_numbers(starts), holders, outside)
    ids = np.zeros(len(positions), np.uint32)
    ids[accepted] = ids_by_position(positions[accepted])
    by_id = np.flatnonzero(accepted)[np.argsort(ids[accepted])]
    return StemList(dict(zip(tiles, split(ids, starts), strict=True)), positions[by_id], diagnosis)


def one_report_each(places: Metres, reporters: Array, holders: Array, outside: Metres) -> Mask:
    """Which reports stand. `holders` are the tiles whose cores hold the places, or -1 where a core has no points.

    A tree belongs to the tile that holds it. But two tiles may place it a little differently, each on its own side or
    each on the other's. It must then be neither doubled nor lost.
    """
    accepted, border = holders == reporters, np.flatnonzero(outside > -_SAME_TREE)
    twins, is_owned = _twins(places, reporters, border), accepted.copy()
    accepted[border] = False
    for row in border[np.lexsort((outside[border], ~is_owned[border]))].tolist():
        is_unopposed = is_owned[row] or holders[row] < 0 or holders[row] in reporters[twins[row]]
        accepted[row] = is_unopposed and not accepted[twins[row]].any()
    return accepted


def _twins(places: Metres, reporters: Array, rows: Rows) -> dict[int, list[int]]:
    """For each of the rows, the other tiles' reports of its tree: the nearest are paired first, one to one."""
    from scipy.spatial import KDTree

    pairs = rows[KDTree(places[rows]).query_pairs(_SAME_TREE, output_type="ndarray")]
    pairs = pairs[reporters[pairs[:, 0]] != reporters[pairs[:, 1]]]
    distances = np.hypot(*(places[pairs[:, 0]] - places[pairs[:, 1]]).T)
    twins: dict[int, list[int]] = {row: [] for row in rows.tolist()}
    for one, other in pairs[np.lexsort((*pairs.T, distances))].tolist():
        if reporters[other] not in reporters[twins[one]] and reporters[one] not in reporters[twins[other]]:
            twins[one].append(other)
            twins[other].append(one)
    return twins
