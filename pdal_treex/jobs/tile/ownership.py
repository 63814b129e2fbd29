"""Which tile measures each tree, and which trees may have lost a part to a buffer's edge."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import KeysView
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Labels
from ...cloud.arrays import Array
from ...survey.grid import RunIndex, Tile, Window
from ...survey.state import load
from .edits import FinalIds
from .labelling import TileJob
from .stem_list import StemList


@dataclass(frozen=True)
class Ownership:
    """A tree belongs to the tile that found its stem. A new tree goes to the first tile that it reaches."""

    owners_by_tile: dict[Tile, set[Tile]]  # The owners of the trees that reach each tile.
    at_the_limit: Array  # The trees that reach the edge of what is read round an area.
    _trees: dict[Tile, list[Array]]  # By their owner.
    _corners: dict[Tile, list[Array]]  # Corners of the cells that each owner's trees reach.

    @classmethod
    def of(cls, job: TileJob, index: RunIndex, stems: StemList, final_ids: FinalIds) -> Ownership:
        tiles = list(stems.ids_by_tile)
        owner_by_id = np.full(final_ids.numbering.max() + 1, -1)
        for number, ids in enumerate(stems.ids_by_tile.values()):
            owner_by_id[final_ids.numbering[ids[ids != 0]]] = number
        owners_by_tile = {}
        at_the_limit = [np.zeros(0, np.int64)]
        trees = defaultdict(list)
        corners: dict[Tile, list[Array]] = defaultdict(list)
        for number, tile in enumerate(tiles):
            if tile not in index.by_tile:  # It has failed.
                continue
            (cells,) = load(job.survey.spool.folder.of_tile("labels", tile), "cells")
            if job.cut:
                at_the_limit.append(cells["id"][job.cut.distances(cells) > job.cut.reach - job.cut.cell])
            owner_by_id[cells["id"][owner_by_id[cells["id"]] < 0]] = number
            owner_by_cell = owner_by_id[cells["id"]]
            owners = np.unique(owner_by_cell).tolist()
            owners_by_tile[tile] = {tiles[owner] for owner in owners}
            for owner in owners:
                owned = cells[owner_by_cell == owner]
                xy = np.column_stack([owned["x"], owned["y"]])
                corners[tiles[owner]] += [xy.min(axis=0), xy.max(axis=0) + 1]
                trees[tiles[owner]].append(np.unique(owned["id"]))
        return cls(owners_by_tile, np.concatenate(at_the_limit), dict(trees), dict(corners))

    @property
    def tiles(self) -> KeysView[Tile]:
        """The tiles that own a tree."""
        return self._trees.keys()

    def trees_of(self, tile: Tile) -> Labels:
        return np.unique(np.concatenate(self._trees[tile])).astype(np.uint32)

    def extent_of(self, tile: Tile) -> Window:
        """The cells that hold a tile's trees whole."""
        west, south = np.min(self._corners[tile], axis=0).tolist()
        east, north = np.max(self._corners[tile], axis=0).tolist()
        return west, south, east, north


def trees_cut_by_buffer(job: TileJob, index: RunIndex, stems: StemList, final_ids: FinalIds) -> Labels:
    """The trees that reach the edge of a buffer, or into a tile whose buffer doesn't hold their stem."""
    folder = job.survey.spool.folder
    windows = {tile: tuple(load(folder.of_tile("crowns", tile), "window")[0]) for tile in index.by_tile}
    cut = []
    for tile in windows:
        at_the_edge, overhang = load(folder.of_tile("crowns", tile), "cut", "overhang")
        cut += at_the_edge.tolist()
        for tree, other in set(zip(overhang["id"].tolist(), index.grid.tiles_of(overhang), strict=True)):
            if other in windows and index.grid.outside_by(stems.positions[tree - 1 : tree], windows[other])[0] > 0:
                cut.append(tree)
    return final_ids.numbering[final_ids.edits.joined(np.array(cut, np.uint32))]
