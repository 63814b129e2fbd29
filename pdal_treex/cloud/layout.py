"""Splits a cloud into connected areas, so that far-off strays and second plots neither size nor shift any grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..errors import InputError
from ..settings import CloudSettings
from .area import Box
from .array_types import Mask, Occupancy, Positions
from .arrays import Array, cell_keys, values_around
from .patch import TICKS, Patch
from .scaled import Column

CELL = 32.0  # Metres. Points in cells that don't touch lie in different patches.
MIN_POINTS = 20  # Fewer on their own are strays.
# Columns of an occupancy grid, which has a row per occupied cell.
OCCUPANCY_COLUMNS = _native.OCCUPIED_CELL.itemsize // 8
_COLUMNS = np.arange(OCCUPANCY_COLUMNS, dtype=float).view(_native.OCCUPIED_CELL)[0]
KEY, COUNT, LOWEST = (_COLUMNS[name].astype(int) for name in ("key", "count", "lowest"))
# Metres. Origins lie on a lattice so coarse that a plot, a cut of it and the survey round it have the same one.
_LATTICE = 100_000.0
# Metres. Files round to centimetres or millimetres, and no cell's side should run through those points.
_OFF_ROUND_NUMBERS = 0.0045
Units = tuple[float, float]
_WIDEST = 0.95 * _native.MAX_TICKS / TICKS
_TRUE_ENOUGH, _MOST_SHEAR = 0.005, 0.035
_EVEN_WITHIN = 10_000  # Metres.
_REPROJECT = "Bring the cloud to a local system, such as its UTM zone, with filters.reprojection."


@dataclass(frozen=True)
class System:
    """What a file's coordinate system says about lengths."""

    units: Units | None = None  # Metres per unit in plan and in height; None if it states none.
    # At a place: true metres in a nominal one along X and along Y, and the cosine of the true angle between the two.
    stretch_at: Callable[[float, float], tuple[float, float, float]] | None = None
    checks: bool = True
    wkt: str = ""

    def under(self, settings: CloudSettings) -> System:
        """The user's unit in plan is taken to be the true one."""
        if not (settings.horizontal_unit or settings.vertical_unit):
            return replace(self, checks=settings.checks)
        horizontal, vertical = self.nominal
        if settings.horizontal_unit and horizontal == vertical:
            vertical = settings.horizontal_unit
        units = settings.horizontal_unit or horizontal, settings.vertical_unit or vertical
        return System(units, None if settings.horizontal_unit else self.stretch_at, settings.checks, self.wkt)

    @property
    def nominal(self) -> Units:
        return self.units or (1.0, 1.0)


def count_occupancy(xyz: Sequence[Column], skip: Mask | None, units: Units, threads: int) -> Occupancy:
    return _native.count_occupancy(xyz, skip, CELL / units[0], threads)


def patch_numbers(occupancy: Occupancy) -> Array:
    """For each row, the number of its group of touching cells; -1 for strays."""
    cells, cell_of_row = np.unique(occupancy[:, KEY].astype(np.int32), axis=0, return_inverse=True)
    groups = connected_cells(cells)[cell_of_row.ravel()]
    is_large = np.bincount(groups, occupancy[:, COUNT]) >= MIN_POINTS
    return np.where(is_large, np.cumsum(is_large) - 1, -1)[groups].astype(np.int32)


def _origin_for(occupancy: Occupancy, units: Units, grid_origin: Sequence[float] | None) -> Positions:
    """The node of the lattice that is nearest to a patch's middle."""
    metres = np.array([units[0], *units])
    first = -_OFF_ROUND_NUMBERS / metres if grid_origin is None else np.array(grid_origin)
    plan = (occupancy[:, KEY].min(axis=0) + occupancy[:, KEY].max(axis=0) + 1) / 2 * CELL / units[0]
    middle, step = np.append(plan, np.median(occupancy[:, LOWEST])), _LATTICE / metres
    return first + np.rint((middle - first) / step) * step


def _true_metres(occupancy: Occupancy, system: System, box: Box | None) -> tuple[Array, tuple[str, ...]]:
    """One scale for the whole cloud, from its middle, so that tiles and the whole agree. And notes."""
    plan, height = system.nominal
    if system.stretch_at is None or len(occupancy) == 0:
        return np.array([plan, plan, height]), ()
    places = (occupancy[:, KEY] + 0.5) * CELL / plan
    if box and np.ptp(ends := np.reshape(box, (2, 2)), axis=0).max() * plan <= _EVEN_WITHIN:
        places = (ends * plan // CELL + 0.5) * CELL / plan
    low, high = places.min(axis=0), places.max(axis=0)
    *stretch, cosine = system.stretch_at(*((low + high) / 2).tolist())
    if system.checks and abs(cosine) > _MOST_SHEAR:
        angle = np.degrees(np.arcsin(abs(cosine)))
        raise InputError(f"Here the projection skews right angles by {angle:.0f}°, so no stem is round. {_REPROJECT}")
    notes: tuple[str, ...] = ()
    if (high - low).max() * plan > _EVEN_WITHIN:
        error = max(abs(np.divide(system.stretch_at(*end.tolist())[:2], stretch) - 1).max() for end in (low, high))
        if error > _TRUE_ENOUGH:
            notes = (
                f"The projection's scale varies, so lengths at the edges are off by up to {error:.1%}. {_REPROJECT}",
            )
    factors = np.ones(2) if abs(np.subtract(stretch, 1)).max() <= _TRUE_ENOUGH else np.round(stretch, 4)
    return np.append(plan * factors, height), notes


def connected_cells(cells: Array) -> Array:
    """For each of some distinct cells in ascending order, the number of its group of touching cells."""
    # Most plots fill their box, and take less time to segment than SciPy takes to import.
    if len(cells) == 0 or len(cells) == np.prod(np.ptp(cells.astype(float), axis=0) + 1):
        return np.zeros(len(cells), np.int32)
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    neighbours = values_around(keys := cell_keys(cells), keys, np.arange(len(cells)), -1)
    own, side = np.nonzero(neighbours >= 0)
    return connected_components(coo_matrix((np.ones(len(own)), (own, neighbours[own, side]))), directed=False)[1]


@dataclass(frozen=True)
class Layout:
    """Which patch each cell belongs to, and each patch's origin. The tiles of a survey share one."""

    cells: Array
    patch_of_cell: Array  # -1 for strays.
    origins: Positions
    system: System
    metres: Array  # True ones per unit of X, Y and Z.
    notes: tuple[str, ...]

    @property
    def units(self) -> Units:
        return float(self.metres[0]), float(self.metres[2])

    @property
    def is_one_patch(self) -> bool:
        """Without strays."""
        return len(self.origins) == 1 and not self.patch_of_cell.any()

    @classmethod
    def of(
        cls, occupancy: Occupancy, system: System, grid_origin: Sequence[float] | None = None, box: Box | None = None
    ) -> Layout:
        """`occupancy` may hold a cell several times, once from each piece of a survey.

        `box` has the bounds of the whole survey, if only a part of it is at hand.
        """
        patch_of_row = patch_numbers(occupancy)
        cells, first_rows = np.unique(occupancy[:, KEY].astype(np.int32), axis=0, return_index=True)
        origins = np.zeros((patch_of_row.max(initial=-1) + 1, 3))
        metres, notes = _true_metres(occupancy[patch_of_row >= 0], system, box)
        for number in range(len(origins)):
            own = occupancy[patch_of_row == number]
            origins[number] = _origin_for(own, system.nominal, grid_origin)
            if (width := np.ptp(own[:, KEY], axis=0).max() * CELL * metres[:2].max() / system.nominal[0]) > _WIDEST:
                raise InputError(
                    f"The cloud runs {width / 1000:.0f} km without a gap. Split it into parts under 95 km."
                )
        return cls(cells, patch_of_row[first_rows], origins, system, metres, notes)

    def patches(self, xyz: Sequence[Column], skip: Mask | None, threads: int, whole: bool = False) -> list[Patch]:
        """`whole` promises that every point belongs to the first patch."""
        members: list[tuple[int, Array | None]] = [(0, None)]
        if not whole:
            numbers = (self.patch_of_cell + 1).astype(np.int32)
            found = _native.look_up_cells(xyz, skip, CELL / self.system.nominal[0], self.cells, numbers, threads)
            present, rows, starts = _native.group_labels(np.maximum(found, 0, out=found).view(np.uint32), threads)
            members = [(number - 1, rows[starts[i] : starts[i + 1]]) for i, number in enumerate(present.tolist())]
        patches = []
        for number, own in members:
            own = None if own is not None and len(own) == len(xyz[0]) else own
            points = _native.quantise(xyz, own, self.origins[number], self.metres, threads)
            patches.append(Patch(points, self.origins[number], self.metres, own, threads, number))
        return patches
