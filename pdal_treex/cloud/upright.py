"""Which way is up in a cloud: the ground is a smooth surface at its bottom, and bare stems rise from there.

Points here have a row for each axis, in metres from the cloud's lowest corner.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .array_types import Mask, Metres, Rows
from .arrays import Array, least_in_cells
from .cube_shapes import CubeShapes


class Turn(NamedTuple):
    """How a cloud is set upright."""

    axes: list[int]  # The axes that become X, Y and Z.
    sign: int  # The factor on the new Z.
    matrix: str  # The turn as filters.transformation takes it.


# The directions that may be up.
TURNS = {
    "Z up": Turn([0, 1, 2], 1, ""),
    "Y up": Turn([0, 2, 1], 1, "1 0 0 0  0 0 -1 0  0 1 0 0  0 0 0 1"),
    "X up": Turn([2, 1, 0], 1, "0 0 -1 0  0 1 0 0  1 0 0 0  0 0 0 1"),
    "Z down": Turn([0, 1, 2], -1, "1 0 0 0  0 -1 0 0  0 0 -1 0  0 0 0 1"),
    "Y down": Turn([0, 2, 1], -1, "1 0 0 0  0 0 1 0  0 -1 0 0  0 0 0 1"),
    "X down": Turn([2, 1, 0], -1, "0 0 1 0  0 1 0 0  -1 0 0 0  0 0 0 1"),
}

# A direction has four cues: ground in each cell, ground as one surface, stems along the axis, and stems low down.
# Their weights come from a logistic fit to generated stands, and are rounded.
_CUE_WEIGHTS = np.array([3, 2.5, 1, 1.4])
_GROUND_CUES = slice(0, 2)
# A roof or a wall makes as good a floor as the ground does, so any sign of ground under Z counts double.
_FACTORS_FOR_Z_UP = np.array([2, 2, 1, 1])

_CELLS = 24  # The floor's grid has this many cells along the cloud's longer side.
_PLAIN_GROUND = 0.5  # If this share of the cells shows ground under Z, nothing else is looked at.
_TOLERANCE = 0.2  # In cells. A point that is this near a surface lies on it.
_SMOOTH_BOTTOM_WEIGHT = 0.5  # It is small, as the cut side of a tipped plot is smooth too.
_PLAINLY_SMOOTHER = 0.3  # A bottom is plainly smoother than the top if its smooth share is greater by this.
_CANOPY_CELL = 4  # Metres. In wider cells, a closed canopy can pass for ground.

_SMALLEST_CUBE = 0.3  # Metres. Lines are sought in cubes of at least this side.
_LARGEST_CUBE = 4  # Metres.
_THIN = 0.12  # A line's variance across it is under this share of that along it.
_ALONG = 0.94  # The cosine of 20°. A line that is nearer to an axis runs along it.

# A few cells, blocks or lines prove nothing, so shares are taken of more than there are.
_FEWEST_CELLS = 60
_FEWEST_BLOCKS = 40
_EXTRA_CELLS = 5
_EXTRA_LINES = 15


@dataclass(frozen=True)
class FloorGrid:
    """A coarse grid in plan, with the level of the lowest point in each cell."""

    side: float  # The metres across a cell.
    cells: Array  # The number of each point's cell.
    levels: Metres  # The least Z in each cell; infinite if it is empty.
    rises: Metres  # The height of each point over its cell's level.

    @classmethod
    def of(cls, metres: Metres) -> FloorGrid:
        x, y, z = metres
        side = max(1.0, float(max(x.max(), y.max())) / _CELLS)
        cells = (x / side).astype(int) * (_CELLS + 1) + (y / side).astype(int)
        levels = np.full((_CELLS + 1) ** 2, np.inf)
        np.minimum.at(levels, cells, z)
        return cls(side=side, cells=cells, levels=levels, rises=z - levels[cells])

    @property
    def vegetation_height(self) -> float:
        """The height over the floor that a quarter of the points exceed."""
        return float(np.percentile(self.rises, 75))

    def ground_share(self) -> float:
        """The share of cells with a dense, smooth floor. A plot's cut side is only smooth, a crown's only dense."""
        near_counts = self._count_by_cell(self.rises < 0.5 * self.side)
        above_counts = self._count_by_cell((self.rises >= 0.75 * self.side) & (self.rises < 1.25 * self.side))
        is_dense = (near_counts >= 2) & (near_counts >= 3 * above_counts)
        most_bend = 0.4 * self.side
        is_smooth = (self._bends(stride=1) < most_bend) & (self._bends(stride=_CELLS + 1) < most_bend)
        occupied_count = int(np.count_nonzero(near_counts))
        return int((is_dense & is_smooth).sum()) / max(occupied_count, _FEWEST_CELLS)

    def _count_by_cell(self, counted: Mask) -> Array:
        return np.bincount(self.cells, weights=counted, minlength=len(self.levels))

    def _bends(self, stride: int) -> Metres:
        """The second differences of the levels, between cells whose numbers are `stride` apart."""
        with np.errstate(invalid="ignore"):  # Empty cells give NaN, which isn't smooth.
            return abs(np.roll(self.levels, stride) + np.roll(self.levels, -stride) - 2 * self.levels)


def likeliest_up(metres: Metres, floor: FloorGrid) -> tuple[str, float]:
    """Returns the likeliest name in `TURNS`, and its lead over Z up. `floor` is that of the unturned cloud."""
    if floor.ground_share() >= _PLAIN_GROUND:
        return "Z up", 0
    middles, directions = _lines(metres)
    cues = {name: _cues_for(turn, metres, middles, directions) for name, turn in TURNS.items()}
    canopy_passes_for_ground = floor.side > _CANOPY_CELL and floor.vegetation_height < 3 * floor.side
    if canopy_passes_for_ground:
        cues["Z down"][_GROUND_CUES] = cues["Z up"][_GROUND_CUES]

    cues_to_beat = cues["Z up"] * _FACTORS_FOR_Z_UP
    leads = {name: float((cues[name] - cues_to_beat) @ _CUE_WEIGHTS) for name in TURNS}
    # Where foliage reaches the ground, no cue shows that ground, and the trees' tips are all that looks like stems.
    # But the bottom is smooth all the same, and the tips aren't.
    smooth_share = _smooth_share(metres)
    if smooth_share > _smooth_share(metres * [[1], [1], [-1]]) + _PLAINLY_SMOOTHER:
        leads["Z down"] = 0
    likeliest = max(leads, key=lambda name: leads[name])
    return likeliest, leads[likeliest] - _SMOOTH_BOTTOM_WEIGHT * smooth_share


def _cues_for(turn: Turn, metres: Metres, middles: Metres, directions: Array) -> Array:
    """The four cues that the cloud is upright after this turn. `middles` and `directions` are those of its `_lines`."""
    signs = np.array([[1], [1], [turn.sign]])
    turned = metres[turn.axes] * signs
    floor = FloorGrid.of(turned)
    upright_share, low_share = _stem_shares(middles[turn.axes] * signs, directions[turn.axes], floor.side)
    return np.array([floor.ground_share(), _surface_share(turned, floor), upright_share, low_share])


def _surface_share(metres: Metres, floor: FloorGrid) -> float:
    """How far the lowest points lie on one smooth surface with little just above it, from 0 to 1.

    This shows ground that few points reach.
    """
    tolerance = _TOLERANCE * floor.side
    smooth_share, rises = _bottom_surface(metres, floor.side)
    cells_on_surface = len(np.unique(floor.cells[abs(rises) < tolerance]))
    cells_just_above = len(np.unique(floor.cells[abs(rises - 3 * tolerance) < tolerance]))
    return smooth_share * max(cells_on_surface - cells_just_above, 0) / (cells_on_surface + _EXTRA_CELLS)


def _smooth_share(metres: Metres) -> float:
    return _bottom_surface(metres, FloorGrid.of(metres).side)[0]


def _bottom_surface(metres: Metres, cell_side: float) -> tuple[float, Metres]:
    """Returns the share of the lowest points that lie on one smooth surface, and all points' heights over it."""
    z = metres[2]
    blocks = (metres[:2].T / (2 * cell_side)).astype(int)  # A block is 2 by 2 cells.
    lowest = least_in_cells(blocks, z)

    tolerance = _TOLERANCE * cell_side
    rises = z - _fit_surface(metres, lowest, cell_side, tolerance)
    return np.count_nonzero(abs(rises[lowest]) < tolerance) / max(len(lowest), _FEWEST_BLOCKS), rises


def _fit_surface(metres: Metres, rows: Rows, cell_side: float, tolerance: float) -> Metres:
    """Fits a quadratic surface to some rows, and returns its Z at all points. Outliers weigh less in each round."""
    u, v = metres[:2] / (_CELLS / 2 * cell_side) - 1  # These run from -1 to 1 across the grid.
    terms = np.array([np.ones(len(u)), u, v, u * u, u * v, v * v])
    row_terms = terms[:, rows].T
    z = metres[2, rows]
    weights = np.ones(len(rows))
    for width in tolerance * np.array([8, 4, 2, 1, 1, 0.5, 0.5]):
        coefficients = np.linalg.lstsq(row_terms * weights[:, None], z * weights, rcond=None)[0]
        residuals = z - row_terms @ coefficients
        weights = 1 / (1 + (residuals / width) ** 2)
    return coefficients @ terms


def _lines(metres: Metres) -> tuple[Metres, Array]:
    """Returns the middles of well-filled cubes of several sizes, and the direction of each one's points.

    The direction is 0 where the points form no line.
    """
    middles: list[Array] = [np.zeros((3, 0))]
    directions: list[Array] = [np.zeros((3, 0))]
    sides = metres.max() / 4 / 1.6 ** np.arange(1, 11)
    for side in sides[(sides >= _SMALLEST_CUBE) & (sides <= _LARGEST_CUBE)]:
        shapes = CubeShapes.of(metres, side)
        _, across, along = shapes.variances.T
        is_thin = across < _THIN * along
        is_long = along > side**2 / 24  # That is half the variance of a line through the whole cube.
        middles.append(shapes.middles)
        directions.append(shapes.long_axes * (is_thin & is_long))
    return np.hstack(middles), np.hstack(directions)


def _stem_shares(middles: Metres, directions: Array, cell_side: float) -> tuple[float, float]:
    """Returns two shares of the lines along any axis: the upright ones, and the excess of low over high among those."""
    column_keys = [1, _CELLS] @ (middles[:2] // (3 * cell_side))  # A column is 3 by 3 cells.
    _, column_of_cube = np.unique(column_keys, return_inverse=True)
    mean_levels = np.bincount(column_of_cube, middles[2]) / np.bincount(column_of_cube)
    depths = mean_levels[column_of_cube] - middles[2]
    spread = np.sqrt(depths @ depths / (len(depths) + 200))
    lowness = np.tanh(depths / (0.5 * spread + 0.3))  # This is 1 at the bottom of a column, and -1 at its top.

    is_along_axis = abs(directions) > _ALONG
    is_upright = is_along_axis[2]
    line_count = is_along_axis.sum() + _EXTRA_LINES
    return is_upright.sum() / line_count, lowness[is_upright].sum() / line_count
