"""Files that cover the same ground. Strips and scans that are in line may; other plots and shifted scans may not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ..cloud.array_types import Metres, Runs
from ..cloud.arrays import KEYS_AROUND, Array, cell_keys, cells_with_keys, split, starts_of
from ..io.las.fields import coordinates
from ..io.remote import Source
from .grid import inside, widened
from .sources import Piece
from .spool import Spool

_MOST_PAIRS, _MOST_TRIED = 3, 50
# Metres: the side of the place that is compared, the largest shift that is sought, and the cubes, from fine to coarse.
_SIDE, _REACH, _CUBES = 25, 4, (0.2, 0.5, 1.0)
_IN_LINE, _SHOWS_STEMS = 0.15, 0.1  # Metres: of an offset, and between points.
_STEM_LAYER, _HIGHEST = 3.5, 80  # Metres over the lowest points.
_FEWEST_POINTS, _MOST_POINTS = 2000, 1_500_000
_ALIKE = 0.2  # The share of the cubes that two scans of one stand have in common, beyond chance.
_CLEAR = 10  # The best shift's agreement, over that of a typical one.


def overlap_notes(spool: Spool, pieces: Sequence[Piece], runs: Runs, units: Array) -> list[str]:
    """Of the few pairs that overlap most. `units` has the metres in a unit of each axis."""
    for names, parts in islice(_shared_places(pieces, runs, spool.grid.cells_for(_SIDE / 2)), _MOST_PAIRS):
        first, second = (_points_of(spool, own) * units for own in parts)
        if min(len(first), len(second)) < _FEWEST_POINTS:
            continue
        said = f"{names[0].name} and {names[1].name} cover the same ground"
        apart = "If they are separate plots, use `pdal-treex plots`."
        if (offset := offset_between(first, second)) is None:
            return [
                f"{said}, but don't show the same trees, and were fused into one forest. {apart} If they are one "
                f"plot, they are turned or over {_REACH} m apart: register them first."
            ]
        if offset.any():
            return [
                f"{said}, but the second lies at an offset of {np.linalg.norm(offset):.1f} m from the first: "
                f"{offset[0]:+.2f} m in X, {offset[1]:+.2f} in Y and {offset[2]:+.2f} in Z. Stems may count twice. "
                f"Register them with filters.icp, or use only one. {apart}"
            ]
    return []


def offset_between(first: Metres, second: Metres) -> Metres | None:
    """Where the second lies from the first: 0 if that is too little to tell, and None if they don't agree at all."""
    spacing = max(len(np.unique(cell_keys(own[:, :2] // 2))) * 4 / len(own) for own in (first, second)) ** 0.5
    # Scans may also be tilted, and it is at the stems that an offset does harm.
    rises = [_rises(own) for own in (first, second)]
    lowest = first[rises[0] < _STEM_LAYER], second[rises[1] < _STEM_LAYER]
    for layers in [lowest] * bool(spacing < _SHOWS_STEMS) + [(first, second)]:
        for cube in (own for own in _CUBES if own >= min(1.5 * spacing, _CUBES[-1])):
            offset = _best_shift(*layers, cube)
            if offset is not None and _are_alike(
                first[rises[0] > 1], second[rises[1] > 1] - offset, max(3 * spacing, 0.6)
            ):
                # The scan's own pattern of lines agrees with itself a few spacings away.
                return offset * (np.linalg.norm(offset) > max(_IN_LINE, 0.75 * cube, 4 * spacing))
    return None


def _rises(points: Metres) -> Metres:
    cells = np.unique(cell_keys(points[:, :2] // 2), return_inverse=True)[1]
    np.minimum.at(levels := np.full(cells.max() + 1, np.inf), cells, points[:, 2])
    return points[:, 2] - levels[cells]


def _are_alike(first: Metres, second: Metres, cube: float) -> bool:
    """Any two stands have a shift that brings some stems together. One stand's vegetation then agrees throughout."""
    ours, theirs = (np.unique((own // cube).astype(np.int64) @ [2**40, 2**16, 1]) for own in (first, second))
    shared, *by_chance = (np.isin(ours, theirs + cubes * round(_REACH / 2 / cube)).sum() for cubes in (0, 2**40, 2**16))
    return bool(shared - max(by_chance) >= _ALIKE * (min(len(ours), len(theirs)) - max(by_chance)))


def _best_shift(first: Metres, second: Metres, cube: float) -> Metres | None:
    """By cross-correlation."""
    low = np.minimum(*(np.percentile(own, 0.2, axis=0) for own in (first, second)))
    size = np.minimum(np.maximum(*(np.percentile(own, 99.8, axis=0) for own in (first, second))) - low, _HIGHEST)
    shape, reach = ((size + 2 * _REACH) // cube).astype(int) + 2, round(_REACH / cube)
    ours, theirs = (
        _spectrum(own[((own >= 0) & (own <= size)).all(axis=1)] / cube, shape) for own in (first - low, second - low)
    )
    agreement = np.fft.irfftn(ours.conj() * theirs, shape, (0, 1, 2))
    near = agreement[np.ix_(*(np.arange(-reach, reach + 1) % side for side in shape))]
    near -= np.median(near, axis=(0, 1))  # Any two grounds agree at some height, wherever they lie in plan.
    best = np.array(np.unravel_index(near.argmax(), near.shape))
    if not near.max() > _CLEAR * np.median(abs(near[:, :, best[2]])) > 0 or (best % (2 * reach) == 0).any():
        return None
    before, after = ([near[tuple(best + step * way)] for way in np.eye(3, dtype=int)] for step in (-1, 1))
    return cube * (best - reach + np.subtract(after, before) / (4 * near.max() - 2 * np.add(after, before)))


def _spectrum(cubes: Array, shape: Array) -> Array:
    """Of where a cube is fuller than those round it in plan, so that neither density nor the outline counts."""
    from scipy import fft, ndimage

    filled = np.zeros(shape, np.float32)
    filled[tuple(cubes.astype(int).T)] = 1
    return fft.rfftn(filled - ndimage.uniform_filter(filled, (5, 5, 1), mode="wrap"))


def _shared_places(pieces: Sequence[Piece], runs: Runs, reach: int) -> Iterator[tuple[list[Source], list[Runs]]]:
    """Pairs of files, with each one's runs in the cells that they share round one place."""
    paths = {path: number for number, path in enumerate(dict.fromkeys(piece.path for piece in pieces))}
    if len(paths) < 2 or len(runs) == 0:
        return
    file_of = np.zeros(max(piece.number for piece in pieces) + 1, int)
    file_of[[piece.number for piece in pieces]] = [paths[piece.path] for piece in pieces]
    files, counts = np.unique(file_of[runs["piece"]], return_counts=True)
    by_file, names = split(runs, starts_of(counts)), list(paths)
    for pair in _most_overlapping(by_file):
        keys = [cell_keys(np.column_stack([by_file[own]["x"], by_file[own]["y"]])) for own in pair]
        shared = np.intersect1d(keys[0], keys[1])
        if len(inner := cells_with_keys(shared[np.isin(shared[:, None] + KEYS_AROUND, shared).all(axis=1)])) > 1:
            x, y = inner[abs(inner - inner.mean(axis=0)).sum(axis=1).argmin()].tolist()
            wanted = (
                np.isin(own, shared) & inside(by_file[n], widened((x, y, x, y), reach))
                for n, own in zip(pair, keys, strict=True)
            )
            yield [names[files[own]] for own in pair], [by_file[n][own] for n, own in zip(pair, wanted, strict=True)]


def _most_overlapping(by_file: Sequence[Runs]) -> list[tuple[int, int]]:
    """By their boxes. Files that only adjoin share one row of cells."""
    low, high = (np.array([[end(own["x"]), end(own["y"])] for own in by_file]) for end in (np.min, np.max))
    areas, found = (high - low + 1).prod(axis=1), []
    for second in range(1, len(by_file)):
        sides = np.maximum(np.minimum(high[:second], high[second]) - np.maximum(low[:second], low[second]) - 1, 0)
        shares = sides.prod(axis=1) / np.minimum(areas[:second], areas[second])
        found += [(-shares[first], int(first), second) for first in np.flatnonzero(shares)[:_MOST_TRIED]]
    return [(first, second) for _, first, second in sorted(found)[:_MOST_TRIED]]


def _points_of(spool: Spool, runs: Runs) -> Array:
    step = runs["count"].sum() // _MOST_POINTS + 1
    parts = (coordinates(header, records[::step]) for header, records in spool.records(runs))
    return np.vstack([np.zeros((0, 3)), *(np.column_stack([column[:] for column in own]) for own in parts)])
