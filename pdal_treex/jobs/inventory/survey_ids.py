"""A survey's tree ids as ours, and the cells that each tree reaches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Runs
from ...cloud.arrays import Array, starts_of
from ...errors import InputError
from ...inventory.ids import are_none, fit_ours, zero_is_a_tree
from ...io.las.reading import read_header, stored_name, values_of
from ...survey.grid import TREE_CELL, ids_by_cell
from ...survey.sources import Piece
from ...survey.spool import Spool, spooled
from ...survey.state import RunFolder, load, save, save_raw
from ..labelled import HEIGHTS

_MOST_SPREAD = 6  # The area of a tree's bounds, as a multiple of those of its parts.


def list_ids(piece: Piece, folder: RunFolder, name: str, threads: int) -> None:
    """Saves the piece's heights, and its ids numbered from 1 in ascending order. An id of 0 still counts as a tree."""
    header = read_header(folder.of_piece("spool", piece.number, ".las"))
    records = np.fromfile(folder.of_piece("spool", piece.number, ".bin"), header.dtype)
    (runs,) = spooled(folder, [piece], "runs")
    values, no_data = values_of(stored_name(name, header, piece.path), header, records)
    none = are_none(values, no_data, f"{name} in {piece.path}")
    own = values[~none].astype(np.uint64)
    given = np.unique(own[np.append(True, own[1:] != own[:-1])[: len(own)]])
    numbers = np.zeros(len(values), np.uint32)
    numbers[~none] = np.searchsorted(given, own) + 1
    save_raw(folder.of_piece("spool", piece.number, ".ids"), numbers)
    heights = None
    if HEIGHTS in header.point_format.dimension_names:
        heights = values_of(stored_name(HEIGHTS, header, piece.path), header, records)[0].astype(np.float32)
        save_raw(folder.of_piece("spool", piece.number, ".heights"), heights)
    save(
        folder.of_piece("spool", piece.number, ".ids.npz"),
        given=given,
        cells=ids_by_cell(runs, numbers),
        none=ids_by_cell(runs, none.astype(np.uint32)),
        heights=[heights is not None, heights is not None and heights.any()],
    )


def labels_of(spool: Spool, runs: Runs) -> Array:
    """For the points of the runs, once `SurveyIds` has numbered the trees."""
    parts = [
        np.fromfile(spool.folder.of_piece("spool", piece, ".labels"), np.uint32)[
            spool.values(runs, piece, ".ids", "u4")
        ]
        for piece in np.unique(runs["piece"]).tolist()
    ]
    return np.concatenate(parts)


@dataclass(frozen=True)
class SurveyIds:
    given: Array | None  # As in `Ids`.
    cells: Array  # By label.
    has_heights: bool

    @classmethod
    def of(cls, folder: RunFolder, pieces: Sequence[Piece], name: str, checks: bool) -> SurveyIds:
        saved = [
            load(folder.of_piece("spool", p.number, ".ids.npz"), "given", "cells", "none", "heights") for p in pieces
        ]
        given = np.unique(np.concatenate([np.zeros(0, np.uint64), *(own for own, *_ in saved)]))
        ranks = [np.searchsorted(given, own) for own, *_ in saved]
        cells = np.concatenate([np.zeros(0, TREE_CELL), *(own for _, own, *_ in saved)])
        cells["id"] = np.concatenate(
            [[], *(rank[own["id"] - 1] for rank, (_, own, *_) in zip(ranks, saved, strict=True))]
        )
        numbers = {path: number for number, path in enumerate(dict.fromkeys(piece.path for piece in pieces))}
        files = np.repeat([numbers[piece.path] for piece in pieces], [len(own) for _, own, *_ in saved])

        covered, has_zero = np.bincount(_distinct(cells)["id"], minlength=1), bool(len(given) and given[0] == 0)
        none = len(_distinct(np.concatenate([np.zeros(0, TREE_CELL), *(own for _, _, own, _ in saved)])))
        from_zero = has_zero and zero_is_a_tree(int(covered[0]), none, int(covered[1:].max(initial=0)))
        if as_given := not from_zero and fit_ours(given):
            labels = given.astype(np.uint32)
        else:
            labels = np.arange(len(given), dtype=np.uint32) + (from_zero or not has_zero)
        for piece, rank in zip(pieces, ranks, strict=True):
            save_raw(folder.of_piece("spool", piece.number, ".labels"), np.insert(labels[rank], 0, 0))
        cells["id"] = labels[cells["id"]]
        if checks:
            _check_shared(cells[cells["id"] != 0], files[cells["id"] != 0], name)
        stated, any_height = np.reshape([own for *_, own in saved], (-1, 2)).T
        names = None if as_given else np.insert(given[labels != 0], 0, 0)
        return cls(names, _distinct(cells[cells["id"] != 0]), bool(stated.all() and any_height.any()))


def _distinct(cells: Array) -> Array:
    cells = cells[np.lexsort((cells["y"], cells["x"], cells["id"]))]
    return cells[np.append(True, cells[1:] != cells[:-1])[: len(cells)]]


def _check_shared(cells: Array, files: Array, name: str) -> None:
    """An id that several files share must mostly be one tree across their edges, and not one in each."""
    if len(cells) == 0:
        return
    order = np.lexsort((files, cells["id"]))
    ids, files, xy = cells["id"][order], files[order], np.column_stack([cells["x"], cells["y"]])[order]
    parts = np.flatnonzero(np.append(True, (ids[1:] != ids[:-1]) | (files[1:] != files[:-1])))
    low, high = np.minimum.reduceat(xy, parts), np.maximum.reduceat(xy, parts) + 1
    counts = np.unique(ids[parts], return_counts=True)[1]
    trees = starts_of(counts)[:-1]
    spans = np.maximum.reduceat(high, trees) - np.minimum.reduceat(low, trees)
    has_gap = (spans > np.add.reduceat(high - low, trees) + 1).any(axis=1)
    apart = has_gap | (spans.prod(axis=1) > _MOST_SPREAD * np.add.reduceat((high - low).prod(axis=1), trees))
    if apart.sum() > max((counts > 1).sum() / 2, 1):
        raise InputError(
            f"{name} seems to start again in each file: {apart.sum():,} ids stand for trees far apart. Label the "
            "survey as one with `pdal-treex tile`, or take each file's inventory by itself. If the ids are right as "
            "they are, set cloud.checks=false."
        )
