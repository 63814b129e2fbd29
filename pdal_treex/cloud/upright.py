"""Which way is up in a cloud: the ground is a sheet at its bottom, and bare stems rise from there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .array_types import Metres
from .arrays import Array
from .cube_shapes import CubeShapes

# What may be up: the axes that would be X, Y and Z, the sign of Z, and the matrix that turns the cloud.
TURNS = {
    "Z up": ([0, 1, 2], 1, ""),
    "Y up": ([0, 2, 1], 1, "1 0 0 0  0 0 -1 0  0 1 0 0  0 0 0 1"),
    "X up": ([2, 1, 0], 1, "0 0 -1 0  0 1 0 0  1 0 0 0  0 0 0 1"),
    "Z down": ([0, 1, 2], -1, "1 0 0 0  0 -1 0 0  0 0 -1 0  0 0 0 1"),
    "Y down": ([0, 2, 1], -1, "1 0 0 0  0 0 1 0  0 -1 0 0  0 0 0 1"),
    "X down": ([2, 1, 0], -1, "0 0 1 0  0 1 0 0  -1 0 0 0  0 0 0 1"),
}
_CELLS = 24  # Along the cloud's longer side.
_PLAIN_GROUND = 0.5  # With this share of it, nothing else is looked at.
# Of the ground in each cell, the ground as one sheet, stems along the axis, and stems low down. By a logistic fit to
# generated stands, and rounded.
_WEIGHTS = np.array([3, 2.5, 1, 1.4])
_CANOPY_CELL = 4  # Metres. In wider cells, a closed canopy can pass for ground.
_CUBES = (0.3, 4)  # The range of their sides, in metres.
_ALONG = 0.94  # The cosine of 20°.


@dataclass(frozen=True)
class Floor:
    """A coarse grid in plan, and its lowest points."""

    side: float
    cells: Array  # Of each point.
    levels: Metres  # By cell.
    rises: Metres  # Of each point, over its cell's level.

    @classmethod
    def of(cls, across: Metres, along: Metres, up: Metres) -> Floor:
        side = max(1.0, float(max(across.max(), along.max())) / _CELLS)
        cells = (across / side).astype(int) * (_CELLS + 1) + (along / side).astype(int)
        levels = np.full((_CELLS + 1) ** 2, np.inf)
        np.minimum.at(levels, cells, up)
        return cls(side, cells, levels, up - levels[cells])

    @property
    def tall(self) -> float:
        return float(np.percentile(self.rises, 75))

    def ground_share(self) -> float:
        """The share of cells with a dense, smooth floor. A plot's cut side is only smooth, a crown's only dense."""
        side, levels, rises = self.side, self.levels, self.rises
        near = np.bincount(self.cells, rises < 0.5 * side, len(levels))
        above = np.bincount(self.cells, (rises >= 0.75 * side) & (rises < 1.25 * side), len(levels))
        dense = (near >= 2) & (near >= 3 * above)
        with np.errstate(invalid="ignore"):
            bends = [abs(np.roll(levels, step) + np.roll(levels, -step) - 2 * levels) for step in (1, _CELLS + 1)]
        smooth = (bends[0] < 0.4 * side) & (bends[1] < 0.4 * side)
        return int((dense & smooth).sum()) / max(int(np.count_nonzero(near)), 60)


def likeliest_up(metres: Metres, floor: Floor) -> tuple[str, float]:
    """One of the TURNS, and its lead over Z up. `metres` has a row for each axis, from 0, and `floor` is Z's."""
    if floor.ground_share() >= _PLAIN_GROUND:
        return "Z up", 0
    middles, directions = _lines(metres)
    cues = {}
    for name, (axes, sign, _) in TURNS.items():
        signs = np.array([[1], [1], [sign]])
        own = Floor.of(*(turned := metres[axes] * signs))
        stems = _stem_shares(middles[axes] * signs, directions[axes], own.side)
        cues[name] = np.array([own.ground_share(), _sheet_share(turned, own), *stems])
    if floor.side > _CANOPY_CELL and floor.tall < 3 * floor.side:
        cues["Z down"][:2] = cues["Z up"][:2]
    # A roof or a wall makes as good a floor as the ground does, so any sign of ground under Z counts double.
    leads = {name: float((own - cues["Z up"] * [2, 2, 1, 1]) @ _WEIGHTS) for name, own in cues.items()}
    return (best := max(leads, key=leads.__getitem__)), leads[best]


def _sheet_share(metres: Metres, floor: Floor) -> float:
    """For ground that few points reach: how far the lowest lie on one smooth surface, with little just above it."""
    blocks, up, depth = (metres[:2].T // (2 * floor.side)) @ [1, _CELLS], metres[2], 0.2 * floor.side
    order = np.lexsort((up, blocks))
    lows, (u, v) = order[np.unique(blocks[order], return_index=True)[1]], metres[:2] / (_CELLS / 2 * floor.side) - 1
    terms, weights = np.column_stack([np.ones(len(up)), u, v, u * u, u * v, v * v]), np.ones(len(lows))
    for tolerance in depth * np.array([8, 4, 2, 1, 1, 0.5, 0.5]):
        surface = np.linalg.lstsq(terms[lows] * weights[:, None], up[lows] * weights, rcond=None)[0]
        weights = 1 / (1 + ((up[lows] - terms[lows] @ surface) / tolerance) ** 2)
    rises = up - terms @ surface
    near, above = (len(np.unique(floor.cells[abs(rises - level) < depth])) for level in (0, 3 * depth))
    return np.count_nonzero(abs(rises[lows]) < depth) / max(len(lows), 40) * max(near - above, 0) / (near + 5)


def _lines(metres: Metres) -> tuple[Metres, Array]:
    """The middles of well-filled cubes of several sizes, and their points' direction if that is a line's, or 0."""
    middles, directions = list[Array]([np.zeros((3, 0))]), list[Array]([np.zeros((3, 0))])
    sides = metres.max() / 4 / 1.6 ** np.arange(1, 11)
    for side in sides[(sides >= _CUBES[0]) & (sides <= _CUBES[1])]:
        own, _, variances, longest = CubeShapes.of(metres, side)
        middles.append(own)
        directions.append(longest * ((variances[:, 1] < 0.12 * variances[:, 2]) & (variances[:, 2] > side**2 / 24)))
    return np.hstack(middles), np.hstack(directions)


def _stem_shares(middles: Metres, directions: Array, side: float) -> tuple[float, float]:
    """Of the lines along any axis: those that are upright, and by how many more of them lie low than high."""
    columns = np.unique([1, _CELLS] @ (middles[:2] // (3 * side)), return_inverse=True)[1]
    depths = (np.bincount(columns, middles[2]) / np.bincount(columns))[columns] - middles[2]
    lowness = np.tanh(depths / (0.5 * np.sqrt(depths @ depths / (len(depths) + 200)) + 0.3))
    are_along = abs(directions) > _ALONG
    count = are_along.sum() + 15  # A few lines prove nothing.
    return are_along[2].sum() / count, lowness[are_along[2]].sum() / count
