"""A cloud made ready for the algorithm: checked, and split into patches."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from .. import _native
from ..errors import SettingError
from ..settings import CloudSettings
from .array_types import Classes, FileHeights, Mask, Metres, Positions
from .arrays import Array
from .classes import ruled_out
from .foliage_classes import class_notes, foliage_classes, still_ignored
from .layout import COUNT, CoordinateSystem, Layout, Units, count_occupancy
from .patch import TICKS, Patch
from .plausibility import check_plausible
from .scaled import Column, Scaled

_MOST_THREADS = 1024
_SAMPLE_SIZE = 100_000  # Points.


def thread_count(threads: int | None) -> int:
    """Checks the user's number of threads. None means one for each core that this process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    is_whole_number = isinstance(threads, numbers.Integral) and not isinstance(threads, bool)
    if not is_whole_number or not 1 <= threads <= _MOST_THREADS:
        raise SettingError(
            f"threads can't be {threads!r}: give a whole number from 1 to {_MOST_THREADS}, or leave it out for all."
        )
    return int(threads)


@dataclass
class Cloud:
    """A cloud's patches, and the dimensions that the algorithm reads.

    Points that are ruled out, rows that aren't finite and far-off strays belong to no patch.
    """

    size: int  # The number of points, with those in no patch.
    patches: list[Patch]
    units: Units  # True metres per unit of X and of Z.
    intensity: Array | None = None
    classification: Classes | None = None
    units_stated: bool = True  # False if neither the file nor the user gave a unit, and metres were assumed.
    notes: list[str] = field(default_factory=list)
    is_last: Mask | None = None  # Whether each point is the last return of its pulse.
    wkt: str = ""

    @classmethod
    def of(
        cls,
        xyz: Sequence[Column],
        settings: CloudSettings,
        threads: int | None = None,
        intensity: Array | None = None,
        classification: Classes | None = None,
        system: CoordinateSystem | None = None,
        withheld: Mask | None = None,
        is_last: Mask | None = None,
    ) -> Cloud:
        """Checks the three columns of coordinates, and splits their points into patches."""
        columns = [column if isinstance(column, Scaled) else np.asarray(column, np.float64) for column in xyz]
        size = len(columns[0])
        threads = thread_count(threads)
        system = (system or CoordinateSystem()).under(settings)

        ignored = settings.ignored_classes
        notes = []
        if settings.checks:
            notes += check_plausible(columns, system.nominal)
            if classification is not None:
                foliage = foliage_classes(columns, classification, ignored, system.nominal[0])
                ignored = still_ignored(ignored, foliage)
                notes += class_notes(foliage, ignored)

        skipped = ruled_out(classification, ignored, withheld)
        occupancy = count_occupancy(columns, skipped, system.nominal, threads)
        layout = Layout.of(occupancy, system, settings.grid_origin)
        all_in_first_patch = size > 0 and occupancy[layout.patch_of_cell == 0, COUNT].sum() == size
        return cls(
            size=size,
            patches=layout.patches(columns, skipped, threads, whole=all_in_first_patch),
            units=layout.units,
            intensity=intensity,
            classification=classification,
            units_stated=system.units is not None,
            notes=[*notes, *layout.notes],
            is_last=is_last,
            wkt=system.wkt,
        )

    @property
    def threads(self) -> int:
        return self.patches[0].threads if self.patches else 1

    @property
    def unit_lengths(self) -> Metres:
        """The metres in one unit of X, of Y and of Z."""
        if self.patches:
            return self.patches[0].units
        horizontal, vertical = self.units
        return np.array([horizontal, horizontal, vertical])

    def join(self, parts: Sequence[Array], dtype: DTypeLike) -> Array:
        """Joins one array per patch into one value per point. Points in no patch get 0."""
        if len(parts) == 1 and self.patches[0].rows is None:
            return parts[0].astype(dtype, copy=False)
        joined = np.zeros(self.size, dtype)
        for patch, part in zip(self.patches, parts, strict=True):
            joined[patch.rows] = part
        return joined

    def sample(self) -> tuple[Positions, Classes | None]:
        """Some of the points that take part, in the file's coordinates, and their classes."""
        stride = self.size // _SAMPLE_SIZE + 1
        points = [patch.to_file(patch.points[::stride] / TICKS) for patch in self.patches]
        if self.classification is None or not points:
            return np.concatenate([np.zeros((0, 3)), *points]), None
        classes = [patch.take(self.classification)[::stride] for patch in self.patches]
        return np.concatenate(points), np.concatenate(classes)

    def metres(self, heights: FileHeights) -> Metres:
        """Converts heights from the file's unit of Z to metres, in the 32-bit floats that the algorithm takes."""
        heights = np.ascontiguousarray(heights, np.float32)
        vertical_unit = self.units[1]
        if vertical_unit == 1:
            return heights
        return heights * np.float32(vertical_unit)

    def filled(self, heights: FileHeights) -> Metres:
        """Converts heights to metres, and gives a stand-in height to the points that have no ground under them."""
        metres = self.metres(heights)
        if not _native.count_nans(metres, self.threads):
            return metres
        return self.join([patch.filled(patch.take(metres)) for patch in self.patches], np.float32)
