"""Splits a cloud into connected areas, so that far-off strays and second plots neither size nor shift any grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..errors import InputError
from ..settings import CloudSettings
from .area import Box
from .array_types import Mask, Occupancy, Positions, Rows
from .arrays import Array, cell_keys, split, values_around
from .patch import TICKS, Patch
from .scaled import Column

Units = tuple[float, float]  # Metres per unit in plan and in height.

CELL = 32.0  # Metres. Points in cells that don't touch lie in different patches.
MIN_POINTS = 20  # Fewer on their own are strays.
_WIDEST_PATCH = 0.95 * _native.MAX_TICKS / TICKS  # Metres. A wider patch would run out of ticks.

# An occupancy grid is an array of doubles with a row for each occupied cell. These are the indices of its columns.
OCCUPANCY_COLUMNS = _native.OCCUPIED_CELL.itemsize // 8
_COLUMN_OF_FIELD = np.arange(OCCUPANCY_COLUMNS, dtype=float).view(_native.OCCUPIED_CELL)[0]
KEY = _COLUMN_OF_FIELD["key"].astype(int)  # Two columns: the cell's x and y.
COUNT = _COLUMN_OF_FIELD["count"].astype(int)  # The number of points in the cell.
LOWEST = _COLUMN_OF_FIELD["lowest"].astype(int)  # The least Z in the cell.

# Metres. Origins lie on a lattice so coarse that a plot, a cut of it and the survey round it have the same one.
_LATTICE = 100_000.0
# Metres. Files round to centimetres or millimetres, and no cell's side should run through those points.
_OFF_ROUND_NUMBERS = 0.0045

_TRUE_ENOUGH = 0.005  # A projection that stretches lengths by no more than this share is taken to be true.
_MOST_SHEAR = 0.035  # The cosine of the true angle between X and Y. It is 2° off a right angle.
_EVEN_WITHIN = 10_000  # Metres. Over no more than this, a projection is taken to have one scale.
_REPROJECT = "Bring the cloud to a local system, such as its UTM zone, with filters.reprojection."


@dataclass(frozen=True)
class CoordinateSystem:
    """What a file's coordinate system says about lengths."""

    units: Units | None = None  # None if the system states none.
    # Takes a place. Returns the true metres in a nominal one along X and along Y, and the cosine of the true angle
    # between the two.
    stretch_at: Callable[[float, float], tuple[float, float, float]] | None = None
    checks: bool = True  # Whether a projection that skews right angles is refused.
    wkt: str = ""

    def under(self, settings: CloudSettings) -> CoordinateSystem:
        """Returns this system with the user's units and choice of checks."""
        if not (settings.horizontal_unit or settings.vertical_unit):
            return replace(self, checks=settings.checks)
        horizontal, vertical = self.nominal
        stretch_at = self.stretch_at
        if settings.horizontal_unit:
            if vertical == horizontal:
                vertical = settings.horizontal_unit
            horizontal = settings.horizontal_unit
            stretch_at = None  # The user's unit in plan is taken to be the true one.
        if settings.vertical_unit:
            vertical = settings.vertical_unit
        return CoordinateSystem(
            units=(horizontal, vertical), stretch_at=stretch_at, checks=settings.checks, wkt=self.wkt
        )

    @property
    def nominal(self) -> Units:
        """The stated units, or else metres. They take no account of the projection's stretch."""
        return self.units or (1.0, 1.0)


@dataclass(frozen=True)
class Layout:
    """Which patch each cell belongs to, and each patch's origin. The tiles of a survey share one."""

    cells: Array  # The x and y of the occupied cells, in ascending order.
    patch_of_cell: Array  # -1 for strays.
    origins: Positions  # A row for each patch.
    system: CoordinateSystem
    metres: Array  # True metres per unit of X, Y and Z.
    notes: tuple[str, ...]

    @property
    def units(self) -> Units:
        return float(self.metres[0]), float(self.metres[2])

    @property
    def is_one_patch(self) -> bool:
        """Whether all cells belong to one patch, and none holds strays."""
        return len(self.origins) == 1 and not self.patch_of_cell.any()

    @classmethod
    def of(
        cls,
        occupancy: Occupancy,
        system: CoordinateSystem,
        grid_origin: Sequence[float] | None = None,
        box: Box | None = None,
    ) -> Layout:
        """Groups the occupied cells into patches.

        `occupancy` may hold a cell several times, once from each piece of a survey. `box` has the bounds of the whole
        survey, if only a part of it is at hand.
        """
        patch_of_row = patch_numbers(occupancy)
        cells, first_rows = np.unique(occupancy[:, KEY].astype(np.int32), axis=0, return_index=True)
        metres, notes = _true_metres(occupancy[patch_of_row >= 0], system, box)

        patch_count = patch_of_row.max(initial=-1) + 1
        origins = np.zeros((patch_count, 3))
        for number in range(patch_count):
            patch_occupancy = occupancy[patch_of_row == number]
            origins[number] = _origin_for(patch_occupancy, system.nominal, grid_origin)
            cells_across = np.ptp(patch_occupancy[:, KEY], axis=0).max()
            width = cells_across * CELL * metres[:2].max() / system.nominal[0]
            if width > _WIDEST_PATCH:
                raise InputError(
                    f"The cloud runs {width / 1000:.0f} km without a gap. Split it into parts under 95 km."
                )
        return cls(
            cells=cells,
            patch_of_cell=patch_of_row[first_rows],
            origins=origins,
            system=system,
            metres=metres,
            notes=notes,
        )

    def patches(self, xyz: Sequence[Column], skip: Mask | None, threads: int, whole: bool = False) -> list[Patch]:
        """Splits points into patches, without those to `skip`. `whole` promises that all belong to the first patch."""
        if whole:
            return [self._patch(xyz, number=0, rows=None, threads=threads)]
        patches = []
        for number, rows in self._rows_by_patch(xyz, skip, threads).items():
            has_all_points = len(rows) == len(xyz[0])
            patches.append(self._patch(xyz, number, None if has_all_points else rows, threads))
        return patches

    def _rows_by_patch(self, xyz: Sequence[Column], skip: Mask | None, threads: int) -> dict[int, Rows]:
        # Labels count from 1, so that strays and skipped points get the label 0, which is in no group.
        label_of_cell = (self.patch_of_cell + 1).astype(np.int32)
        cell_side = CELL / self.system.nominal[0]
        labels = _native.look_up_cells(xyz, skip, cell_side, self.cells, label_of_cell, threads)
        np.maximum(labels, 0, out=labels)
        present_labels, rows, starts = _native.group_labels(labels.view(np.uint32), threads)
        numbers = [label - 1 for label in present_labels.tolist()]
        return dict(zip(numbers, split(rows, starts), strict=True))

    def _patch(self, xyz: Sequence[Column], number: int, rows: Rows | None, threads: int) -> Patch:
        origin = self.origins[number]
        points = _native.quantise(xyz, rows, origin, self.metres, threads)
        return Patch(points, origin=origin, units=self.metres, rows=rows, threads=threads, number=number)


def count_occupancy(xyz: Sequence[Column], skip: Mask | None, units: Units, threads: int) -> Occupancy:
    """Counts the points in each `CELL`, without those to `skip` and those that aren't finite."""
    return _native.count_occupancy(xyz, skip, CELL / units[0], threads)


def patch_numbers(occupancy: Occupancy) -> Array:
    """The number of each row's patch, which is a group of touching cells. Strays get -1."""
    cells, cell_of_row = np.unique(occupancy[:, KEY].astype(np.int32), axis=0, return_inverse=True)
    group_of_row = connected_cells(cells)[cell_of_row.ravel()]
    is_large = np.bincount(group_of_row, occupancy[:, COUNT]) >= MIN_POINTS
    patch_of_group = np.where(is_large, np.cumsum(is_large) - 1, -1)
    return patch_of_group[group_of_row].astype(np.int32)


def connected_cells(cells: Array) -> Array:
    """The number of each cell's group of touching cells. The cells must be distinct, and in ascending order."""
    # Most plots fill their box, and take less time to segment than SciPy takes to import.
    if len(cells) == 0 or _fill_their_box(cells):
        return np.zeros(len(cells), np.int32)
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    keys = cell_keys(cells)
    neighbours = values_around(keys, keys, np.arange(len(cells)), missing=-1)
    rows, directions = np.nonzero(neighbours >= 0)
    graph = coo_matrix((np.ones(len(rows)), (rows, neighbours[rows, directions])))
    _, groups = connected_components(graph, directed=False)
    return groups


def _fill_their_box(cells: Array) -> bool:
    sides = np.ptp(cells.astype(float), axis=0) + 1
    return len(cells) == np.prod(sides)


def _origin_for(occupancy: Occupancy, units: Units, grid_origin: Sequence[float] | None) -> Positions:
    """The node of the lattice that is nearest to a patch's middle."""
    horizontal, vertical = units
    metres_per_unit = np.array([horizontal, horizontal, vertical])
    first_node = -_OFF_ROUND_NUMBERS / metres_per_unit if grid_origin is None else np.array(grid_origin)
    node_spacing = _LATTICE / metres_per_unit

    cells = occupancy[:, KEY]
    middle_in_plan = (cells.min(axis=0) + cells.max(axis=0) + 1) / 2 * CELL / horizontal
    middle = np.append(middle_in_plan, np.median(occupancy[:, LOWEST]))
    return first_node + np.rint((middle - first_node) / node_spacing) * node_spacing


def _true_metres(occupancy: Occupancy, system: CoordinateSystem, box: Box | None) -> tuple[Array, tuple[str, ...]]:
    """Returns the true metres per unit of X, Y and Z, and a note if the projection's scale varies over the cloud.

    The whole cloud gets the one scale of its middle, so that tiles and the whole agree.
    """
    horizontal, vertical = system.nominal
    if system.stretch_at is None or len(occupancy) == 0:
        return np.array([horizontal, horizontal, vertical]), ()

    south_west, north_east = _corners(occupancy, horizontal, box)
    middle = (south_west + north_east) / 2
    *stretch, cosine = system.stretch_at(*middle.tolist())
    if system.checks and abs(cosine) > _MOST_SHEAR:
        angle = np.degrees(np.arcsin(abs(cosine)))
        raise InputError(f"Here the projection skews right angles by {angle:.0f}°, so no stem is round. {_REPROJECT}")

    notes = []
    if (north_east - south_west).max() * horizontal > _EVEN_WITHIN:
        errors = []
        for corner in (south_west, north_east):
            corner_stretch = system.stretch_at(*corner.tolist())[:2]
            errors.append(abs(np.divide(corner_stretch, stretch) - 1).max())
        error = max(errors)
        if error > _TRUE_ENOUGH:
            notes.append(
                f"The projection's scale varies, so lengths at the edges are off by up to {error:.1%}. {_REPROJECT}"
            )

    is_true = abs(np.subtract(stretch, 1)).max() <= _TRUE_ENOUGH
    factors = np.ones(2) if is_true else np.round(stretch, 4)
    return np.append(horizontal * factors, vertical), tuple(notes)


def _corners(occupancy: Occupancy, unit: float, box: Box | None) -> tuple[Positions, Positions]:
    """The south-west and north-east corners of the box round the cells' centres.

    If the whole survey's `box` is small enough to have one scale, the cells at its corners count instead.
    """
    cells = occupancy[:, KEY]
    if box:
        box_corners = np.reshape(box, (2, 2))
        if np.ptp(box_corners, axis=0).max() * unit <= _EVEN_WITHIN:
            cells = box_corners * unit // CELL
    centres = (cells + 0.5) * CELL / unit
    return centres.min(axis=0), centres.max(axis=0)
