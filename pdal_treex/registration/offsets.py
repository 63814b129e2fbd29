"""The offset between two scans of one place, by cross-correlation of the cubes that their points fill."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array, cell_keys
from ..errors import InputError

SAMPLE_SIDE = 25  # Metres: the side of the square in which two files are compared.
SAMPLE_POINTS = 1_500_000  # A file with more in that square is thinned.
_MIN_POINTS = 2000  # With fewer in that square, a file isn't compared.
_MAX_PAIRS_COMPARED = 3  # Their points are read.

MAX_SHIFT = 4  # Metres along each axis. No larger shift is sought.
_CUBES = (0.2, 0.5, 1.0)  # Metres: the sides of the cubes that are tried, from fine to coarse.
_SQUARE = 2  # Metres: the side of the squares in which density and the lowest point are taken.
_IN_LINE = 0.15  # Metres. A smaller offset counts as none.
_SHOWS_STEMS = 0.1  # Metres between points. A denser scan shows stems.
_STEM_LAYER_TOP = 3.5  # Metres over the lowest points.
_ABOVE_GROUND = 1  # Metres over the lowest points. What is higher is vegetation.
_MAX_EXTENT = 80  # Metres along each axis, which bounds the correlation's memory.
_OUTLIER_PERCENTILES = (0.2, 99.8)  # Points beyond these along an axis are left out.
_ALIKE = 0.2  # The share of the cubes that two scans of one stand have in common, beyond chance.
_CLEAR_PEAK = 10  # The best shift's agreement must be so many times that of a typical one.
_X_STEP = 2**40  # What one cube along X adds to a cube's key.
_Y_STEP = 2**16  # What one cube along Y adds to it.


class SharedGround(NamedTuple):
    """The points of two files in a square that both cover."""

    first_name: str
    second_name: str
    first: Metres
    second: Metres


def check_in_line(pairs: Iterable[SharedGround]) -> list[str]:
    """Compares the first few pairs, and stops if one shows the same trees at an offset.

    Returns a note if a pair doesn't agree at all. That is only a doubt: they may hold different layers of a forest.
    """
    notes = []
    for pair in islice(pairs, _MAX_PAIRS_COMPARED):
        if min(len(pair.first), len(pair.second)) < _MIN_POINTS:
            continue
        offset = offset_between(pair.first, pair.second)
        same_ground = f"{pair.first_name} and {pair.second_name} cover the same ground"
        if offset is None:
            notes.append(
                f"{same_ground}, but don't show the same trees, and were fused into one forest. If they are separate "
                f"plots, use `pdal-treex plots`. If they are one plot, they are turned or over {MAX_SHIFT} m apart: "
                "lay one on the other with `pdal-treex align`."
            )
        elif offset.any():
            raise InputError(
                f"{same_ground}, but the second lies at an offset of {np.linalg.norm(offset):.1f} m from the first: "
                f"{offset[0]:+.2f} m in X, {offset[1]:+.2f} in Y and {offset[2]:+.2f} in Z. Stems would count twice. "
                "Lay one on the other with `pdal-treex align MOVING FIXED OUTPUT`, and give that output in its place. "
                "To measure each alone, use `pdal-treex plots`. To go on regardless, set cloud.checks=false."
            )
    return notes[:1]


def offset_between(first: Metres, second: Metres) -> Metres | None:
    """Returns where the second scan lies from the first: 0 if too close to tell, and None if they don't agree."""
    spacing = max(_area_per_point(first), _area_per_point(second)) ** 0.5
    first_heights = _heights_over_lowest(first)
    second_heights = _heights_over_lowest(second)
    layers = [(first, second)]
    if spacing < _SHOWS_STEMS:
        # Scans may also be tilted, and it is at the stems that an offset does harm. So their layer is tried first.
        layers.insert(0, (first[first_heights < _STEM_LAYER_TOP], second[second_heights < _STEM_LAYER_TOP]))
    cubes = [cube for cube in _CUBES if cube >= min(1.5 * spacing, _CUBES[-1])]
    vegetation_cube = max(3 * spacing, 0.6)
    for first_layer, second_layer in layers:
        for cube in cubes:
            offset = _best_shift(first_layer, second_layer, cube)
            if offset is None:
                continue
            first_vegetation = first[first_heights > _ABOVE_GROUND]
            second_vegetation = second[second_heights > _ABOVE_GROUND] - offset
            if _are_alike(first_vegetation, second_vegetation, vegetation_cube):
                # The scan's own pattern of lines agrees with itself a few spacings away.
                least_to_tell = max(_IN_LINE, 0.75 * cube, 4 * spacing)
                return offset if np.linalg.norm(offset) > least_to_tell else np.zeros(3)
    return None


def _area_per_point(points: Metres) -> float:
    squares = np.unique(cell_keys(points[:, :2] // _SQUARE))
    return len(squares) * _SQUARE**2 / len(points)


def _heights_over_lowest(points: Metres) -> Metres:
    """Returns each point's height over the lowest point of its square."""
    _, squares = np.unique(cell_keys(points[:, :2] // _SQUARE), return_inverse=True)
    lowest = np.full(squares.max() + 1, np.inf)
    np.minimum.at(lowest, squares, points[:, 2])
    return points[:, 2] - lowest[squares]


def _are_alike(first: Metres, second: Metres, cube: float) -> bool:
    """Tells whether two scans fill the same cubes, more than they do when one is moved aside.

    Any two stands have a shift that brings some stems together. Only one stand's vegetation then agrees throughout.
    """
    first_keys = _filled_cubes(first, cube)
    second_keys = _filled_cubes(second, cube)
    aside = round(MAX_SHIFT / 2 / cube)
    shared = np.isin(first_keys, second_keys).sum()
    by_chance = max(np.isin(first_keys, second_keys + aside * step).sum() for step in (_X_STEP, _Y_STEP))
    possible = min(len(first_keys), len(second_keys))
    return bool(shared - by_chance >= _ALIKE * (possible - by_chance))


def _filled_cubes(points: Metres, cube: float) -> Array:
    return np.unique((points // cube).astype(np.int64) @ [_X_STEP, _Y_STEP, 1])


def _best_shift(first: Metres, second: Metres, cube: float) -> Metres | None:
    """Returns the shift at which the scans agree best, or None if no shift stands out."""
    reach = round(MAX_SHIFT / cube)
    agreement = _agreement_by_shift(first, second, cube, reach)
    agreement -= np.median(agreement, axis=(0, 1))  # Any two grounds agree at some height, wherever they lie in plan.
    best = np.array(np.unravel_index(agreement.argmax(), agreement.shape))
    peak = agreement.max()
    typical = np.median(abs(agreement[:, :, best[2]]))
    stands_out = peak > _CLEAR_PEAK * typical > 0
    is_at_the_limit = ((best == 0) | (best == 2 * reach)).any()
    if not stands_out or is_at_the_limit:
        return None
    # Along each axis, a parabola through the peak and its two neighbours places it within its cube.
    steps = np.eye(3, dtype=int)
    before = np.array([agreement[tuple(best - step)] for step in steps])
    after = np.array([agreement[tuple(best + step)] for step in steps])
    within_cube = (after - before) / (4 * peak - 2 * (after + before))
    return cube * (best - reach + within_cube)


def _agreement_by_shift(first: Metres, second: Metres, cube: float, reach: int) -> Array:
    """Returns the cross-correlation for each shift from -`reach` to `reach` cubes along each axis."""
    bottom, top = _OUTLIER_PERCENTILES
    low = np.minimum(np.percentile(first, bottom, axis=0), np.percentile(second, bottom, axis=0))
    high = np.maximum(np.percentile(first, top, axis=0), np.percentile(second, top, axis=0))
    extent = np.minimum(high - low, _MAX_EXTENT)
    shape = ((extent + 2 * MAX_SHIFT) // cube).astype(int) + 2  # The margin keeps shifted points from wrapping round.
    first_spectrum = _spectrum(first - low, extent, cube, shape)
    second_spectrum = _spectrum(second - low, extent, cube, shape)
    correlation = np.fft.irfftn(first_spectrum.conj() * second_spectrum, shape, axes=(0, 1, 2))
    shifts = np.arange(-reach, reach + 1)
    return correlation[np.ix_(*(shifts % side for side in shape))]


def _spectrum(points: Metres, extent: Metres, cube: float, shape: Array) -> Array:
    """Returns the Fourier transform of the cubes that the points between 0 and `extent` fill.

    Each cube counts by how much fuller it is than those round it in plan, so neither density nor the outline matters.
    """
    from scipy import fft, ndimage

    is_within = ((points >= 0) & (points <= extent)).all(axis=1)
    cubes = (points[is_within] / cube).astype(int)
    filled = np.zeros(shape, np.float32)
    filled[tuple(cubes.T)] = 1
    return fft.rfftn(filled - ndimage.uniform_filter(filled, (5, 5, 1), mode="wrap"))
