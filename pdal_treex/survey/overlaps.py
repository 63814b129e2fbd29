"""Finds the files of a spooled survey that cover the same ground, and samples them there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Positions, Runs
from ..cloud.arrays import KEYS_AROUND, Array, cells_with_keys, split, starts_of
from ..io.las.fields import coordinates
from ..io.remote import Source
from ..registration.offsets import SAMPLE_POINTS, SAMPLE_SIDE, SharedGround
from .grid import inside, keys_of, widened
from .sources import Piece
from .spool import Spool

_MAX_PAIRS_TRIED = 50  # Only their cells are looked at.


class _FileRuns(NamedTuple):
    path: Source
    runs: Runs


def shared_ground(spool: Spool, pieces: Sequence[Piece], runs: Runs, units: Array) -> Iterator[SharedGround]:
    """Yields samples of the pairs of files that overlap most. `units` has the metres in a unit of each axis."""
    for first, second in _shared_samples(pieces, runs, reach=spool.grid.cells_for(SAMPLE_SIDE / 2)):
        yield SharedGround(
            first_name=first.path.name,
            second_name=second.path.name,
            first=_points_of(spool, first.runs) * units,
            second=_points_of(spool, second.runs) * units,
        )


def _shared_samples(pieces: Sequence[Piece], runs: Runs, reach: int) -> Iterator[tuple[_FileRuns, _FileRuns]]:
    """Yields pairs of files, each with its runs in the cells that both share within `reach` cells of their middle."""
    if len({piece.path for piece in pieces}) < 2 or len(runs) == 0:
        return
    files = _by_file(pieces, runs)
    for first, second in _most_overlapping(files):
        first_keys = keys_of(first.runs)
        second_keys = keys_of(second.runs)
        shared_keys = np.intersect1d(first_keys, second_keys)
        is_surrounded = np.isin(shared_keys[:, None] + KEYS_AROUND, shared_keys).all(axis=1)
        inner_cells = cells_with_keys(shared_keys[is_surrounded])
        if len(inner_cells) < 2:
            continue
        from_middle = abs(inner_cells - inner_cells.mean(axis=0)).sum(axis=1)
        x, y = inner_cells[from_middle.argmin()].tolist()
        window = widened((x, y, x, y), reach)
        first_sample = first.runs[np.isin(first_keys, shared_keys) & inside(first.runs, window)]
        second_sample = second.runs[np.isin(second_keys, shared_keys) & inside(second.runs, window)]
        yield _FileRuns(first.path, first_sample), _FileRuns(second.path, second_sample)


def _by_file(pieces: Sequence[Piece], runs: Runs) -> list[_FileRuns]:
    """Splits runs that are in the order of the spool. A file without runs is left out."""
    paths = list(dict.fromkeys(piece.path for piece in pieces))
    number_of_path = {path: number for number, path in enumerate(paths)}
    file_of_piece = np.zeros(max(piece.number for piece in pieces) + 1, int)
    for piece in pieces:
        file_of_piece[piece.number] = number_of_path[piece.path]
    numbers, counts = np.unique(file_of_piece[runs["piece"]], return_counts=True)
    parts = split(runs, starts_of(counts))
    return [_FileRuns(paths[number], part) for number, part in zip(numbers, parts, strict=True)]


def _most_overlapping(files: Sequence[_FileRuns]) -> list[tuple[_FileRuns, _FileRuns]]:
    """Returns the pairs whose boxes overlap, by falling share of the smaller box."""
    low = np.array([[file.runs["x"].min(), file.runs["y"].min()] for file in files])
    high = np.array([[file.runs["x"].max(), file.runs["y"].max()] for file in files])
    areas = (high - low + 1).prod(axis=1)
    ranking = []
    for second in range(1, len(files)):
        common_low = np.maximum(low[:second], low[second])
        common_high = np.minimum(high[:second], high[second])
        # The outermost cells don't count, as files that only adjoin share one row of them.
        common_sides = np.maximum(common_high - common_low - 1, 0)
        shares = common_sides.prod(axis=1) / np.minimum(areas[:second], areas[second])
        for first in np.flatnonzero(shares)[:_MAX_PAIRS_TRIED].tolist():
            ranking.append((-shares[first], first, second))
    return [(files[first], files[second]) for _, first, second in sorted(ranking)[:_MAX_PAIRS_TRIED]]


def _points_of(spool: Spool, runs: Runs) -> Positions:
    step = runs["count"].sum() // SAMPLE_POINTS + 1
    parts = [np.zeros((0, 3))]
    for header, records in spool.records(runs):
        xyz = coordinates(header, records[::step])
        parts.append(np.column_stack([column[:] for column in xyz]))
    return np.vstack(parts)
