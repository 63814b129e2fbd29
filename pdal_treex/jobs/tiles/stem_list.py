"""The survey's one list of stems, from what each tile found in and near its core."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.area import Area
from ...cloud.arrays import Array, group_numbers, starts_of
from ...stems.diagnosis import Diagnosis
from ...steps import ids_by_position
from .grid import Tile
from .spool import Spool
from .state import load

# Metres. The paper's presets may place one stem this differently from two tiles, each time on the other's side.
_SAME_STEM = 0.05


@dataclass(frozen=True)
class StemList:
    ids_by_tile: dict[Tile, Array]  # For the stems that each tile reported: the id, or 0 if another tile owns it.
    stems_by_tile: dict[Tile, Array]  # The stems that each tile owns.
    positions: Array  # By id.
    diagnosis: Diagnosis

    def numbering_in(self, area: Area) -> Array:
        """By id: the id among the stems that stand in the area, or 0."""
        is_inside = np.insert(area.holds(*self.positions.T), 0, False)
        return (np.cumsum(is_inside) * is_inside).astype(np.uint32)

    def renumbered(self, numbering: Array) -> StemList:
        owned = {tile: stems[numbering[stems["id"]] != 0] for tile, stems in self.stems_by_tile.items()}
        for stems in owned.values():
            stems["id"] = numbering[stems["id"]]
        reported = {tile: numbering[ids] for tile, ids in self.ids_by_tile.items()}
        return StemList(reported, owned, self.positions[numbering[1:] != 0], self.diagnosis)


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
    reporter, holders, known = group_numbers(starts), list(map(tuple, grid.tiles_at(positions).tolist())), set(tiles)

    # A stem belongs to the tile whose half-open core holds it. Only near an edge, or in a tile that has no points to
    # find it with, does the nearest report stand in.
    owned = np.array([holder == tiles[tile] for holder, tile in zip(holders, reporter, strict=True)], bool)
    orphaned = np.array([holder not in known for holder in holders], bool)
    doubtful = np.flatnonzero((abs(outside) <= _SAME_STEM) | orphaned)
    accepted = owned.copy()
    accepted[doubtful] = False
    border = np.flatnonzero(outside > -2 * _SAME_STEM)
    for row in doubtful[np.lexsort((outside[doubtful], ~owned[doubtful]))]:
        rivals = border[accepted[border] & (reporter[border] != reporter[row])]
        accepted[row] = not (np.hypot(*(positions[rivals] - positions[row]).T) * grid.unit < _SAME_STEM).any()

    ids = np.zeros(len(positions), np.uint32)
    ids[accepted] = ids_by_position(positions[accepted])
    ids_by_tile, stems_by_tile = {}, {}
    for number, (tile, (stems, _, _)) in enumerate(zip(tiles, reports, strict=True)):
        ids_by_tile[tile] = stems["id"] = ids[starts[number] : starts[number + 1]]
        stems_by_tile[tile] = stems[stems["id"] != 0]
    return StemList(ids_by_tile, stems_by_tile, positions[accepted][np.argsort(ids[accepted])], diagnosis)
