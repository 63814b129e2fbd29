"""Which tile measures each tree, and which trees may have lost a part to a buffer's edge."""

from __future__ import annotations

from collections.abc import KeysView
from dataclasses import dataclass

import numpy as np

from ... import _native
from ...cloud.array_types import Labels, Runs
from ...cloud.arrays import Array, split
from ...survey.grid import RunIndex, Tile
from ...survey.state import load
from .edits import FinalIds
from .labelling import TileJob
from .stem_list import StemList

_EDGE_PROBES = 4.5  # Metres round a crown that tell whether the data ends there.


@dataclass(frozen=True)
class Ownership:
    """A tree belongs to the tile that found its stem. A new tree goes to the first tile that it reaches."""

    owners_by_tile: dict[Tile, set[Tile]]  # The owners of the trees that reach each tile.
    at_the_limit: Array  # The trees that reach the edge of what is read round an area.
    _trees: dict[Tile, Labels]  # The trees that are still to be measured, by their owner.
    _boxes: Array  # By id: the window of cells that holds the tree whole.

    @classmethod
    def of(cls, job: TileJob, index: RunIndex, stems: StemList, final_ids: FinalIds, measured: Labels) -> Ownership:
        """The `measured` trees have their rows already."""
        tiles = list(stems.ids_by_tile)
        owner_by_id = np.full(final_ids.numbering.max() + 1, -1)
        for number, ids in enumerate(stems.ids_by_tile.values()):
            owner_by_id[final_ids.numbering[ids[ids != 0]]] = number
        owners_by_tile = {}
        at_the_limit = [np.zeros(0, np.int64)]
        lows = np.full((len(owner_by_id), 2), np.iinfo(np.int64).max)
        highs = np.full((len(owner_by_id), 2), np.iinfo(np.int64).min)
        for number, tile in enumerate(tiles):
            if tile not in index.by_tile:  # It has failed.
                continue
            (cells,) = load(job.survey.spool.folder.of_tile("labels", tile), "cells")
            if job.cut:
                at_the_limit.append(cells["id"][job.cut.distances(cells) > job.cut.reach - job.cut.cell])
            owner_by_id[cells["id"][owner_by_id[cells["id"]] < 0]] = number
            owners_by_tile[tile] = {tiles[owner] for owner in np.unique(owner_by_id[cells["id"]]).tolist()}
            for axis, name in enumerate("xy"):
                np.minimum.at(lows[:, axis], cells["id"], cells[name])
                np.maximum.at(highs[:, axis], cells["id"], cells[name] + 1)

        is_wanted = lows[:, 0] < highs[:, 0]  # Whether it has points.
        is_wanted[measured] = False
        owners, ids, starts = _native.group_labels(((owner_by_id + 1) * is_wanted).astype(np.uint32), 1)
        trees = dict(zip((tiles[owner - 1] for owner in owners.tolist()), split(ids, starts), strict=True))
        return cls(owners_by_tile, np.concatenate(at_the_limit), trees, np.hstack([lows, highs]))

    @property
    def tiles(self) -> KeysView[Tile]:
        """The tiles that own a tree which is still to be measured."""
        return self._trees.keys()

    def trees_of(self, tile: Tile) -> Labels:
        return self._trees[tile]

    def runs_of(self, tile: Tile, index: RunIndex) -> Runs:
        """The runs that hold those trees of a tile whole, and tell whether the data ends beside them."""
        margin = index.grid.cells_for(_EDGE_PROBES)
        boxes = self._boxes[self._trees[tile]] + [-margin, -margin, margin, margin]
        west, south = boxes[:, :2].min(axis=0).tolist()
        east, north = boxes[:, 2:].max(axis=0).tolist()
        is_in_a_box = np.zeros((east - west, north - south), bool)
        for left, bottom, right, top in (boxes - [west, south, west, south]).tolist():
            is_in_a_box[left:right, bottom:top] = True
        runs = index.runs_in((west, south, east, north))
        return runs[is_in_a_box[runs["x"] - west, runs["y"] - south]]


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
