"""Recognises clouds in degrees, in millimetres or with Y up, which would otherwise just give no trees."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .arrays import Array

IN_DEGREES = (
    "The coordinates are in degrees, and stems can only be measured in a projected system. Reproject first with "
    "filters.reprojection: `pdal translate IN OUT reprojection --filters.reprojection.out_srs=EPSG:<your UTM zone>`."
)
_OVERRULE = "If the cloud is right as it is, set cloud.checks=false."
_SAMPLE = 40_000
_CELLS = 24


def check_plausible(xyz: Sequence[Array], units: tuple[float, float]) -> None:
    step = len(xyz[0]) // _SAMPLE + 1
    sample = np.stack([column[::step] for column in xyz])
    sample = sample[:, (np.abs(sample) < 1e15).all(axis=0)]
    if sample.shape[1] < 500:
        return
    low, high = np.percentile(sample, [0.5, 99.5], axis=1)
    span = high - low
    if np.abs([low[:2], high[:2]]).max() <= 360 and 0 < span[:2].max() < min(0.1, span[2] / 100):
        raise InputError(f"{IN_DEGREES} {_OVERRULE}")
    inside = sample[:, ((low - span / 4 <= sample.T) & (high + span / 4 >= sample.T)).all(axis=1)]
    metres = (inside - inside.min(axis=1, keepdims=True)) * np.array([[units[0]], [units[0]], [units[1]]])

    cells, side, floor, rise = _over_floor(metres[0], metres[1], metres[2])
    tall = np.percentile(rise, 75)
    if tall > max(150, side):
        name, unit = ("millimetres", 0.001) if tall > 3000 else ("millimetres or centimetres", 0.001)
        raise InputError(
            f"The vegetation stands {tall:,.0f} m tall, so the coordinates look like {name}. Give the metres per unit, "
            f"as in cloud.horizontal_unit={unit}, or scale the cloud with filters.transformation. {_OVERRULE}"
        )
    upright = _ground_share(cells, side, floor, rise)
    if upright < 0.15 and _ground_share(*_over_floor(metres[0], metres[2], metres[1])) > max(0.2, 3 * upright):
        raise InputError(
            "The ground lies across the Y axis, so the cloud seems to have Y up, and Z must be up. Turn it with "
            f'filters.transformation and the matrix "1 0 0 0  0 0 -1 0  0 1 0 0  0 0 0 1". {_OVERRULE}'
        )


def _over_floor(across: Array, along: Array, up: Array) -> tuple[Array, float, Array, Array]:
    """Each point's cell in a coarse grid, the cells' side, their lowest points, and each point's rise over that."""
    side = max(1.0, across.max() / _CELLS, along.max() / _CELLS)
    cells = (across / side).astype(int) * (_CELLS + 1) + (along / side).astype(int)
    floor = np.full((_CELLS + 1) ** 2, np.inf)
    np.minimum.at(floor, cells, up)
    return cells, side, floor, up - floor[cells]


def _ground_share(cells: Array, side: float, floor: Array, rise: Array) -> float:
    """The share of cells with a dense, smooth floor. A plot's cut side is only smooth, a crown's only dense."""
    near = np.bincount(cells, rise < 0.5 * side, len(floor))
    above = np.bincount(cells, (rise >= 0.75 * side) & (rise < 1.25 * side), len(floor))
    dense = (near >= 2) & (near >= 3 * above)
    with np.errstate(invalid="ignore"):
        bends = [abs(np.roll(floor, step) + np.roll(floor, -step) - 2 * floor) for step in (1, _CELLS + 1)]
    smooth = (bends[0] < 0.4 * side) & (bends[1] < 0.4 * side)
    return float((dense & smooth).sum() / max(np.count_nonzero(near), 60))
