"""A cloud made ready for the algorithm: checked, and split into patches."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from ..errors import SettingError
from ..settings import CloudSettings
from .array_types import Classes, FileHeights, Mask, Metres
from .arrays import Array
from .classes import left_out_notes, ruled_out
from .layout import COUNT, Layout, System, Units, count_occupancy
from .patch import Patch
from .plausibility import check_plausible
from .scaled import Column, Scaled


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, numbers.Integral) or isinstance(threads, bool) or not 1 <= threads <= 1024:
        raise SettingError(
            f"threads can't be {threads!r}: give a whole number from 1 to 1024, or leave it out for all."
        )
    return int(threads)


@dataclass
class Cloud:
    """Points that are ruled out, rows that aren't finite and far-off strays belong to no patch."""

    size: int
    patches: list[Patch]
    units: Units  # True metres per unit of X and of Z.
    intensity: Array | None = None
    classification: Classes | None = None
    units_stated: bool = True
    notes: list[str] = field(default_factory=list)
    is_last: Mask | None = None  # Whether each is the last return of its pulse.
    wkt: str = ""

    @classmethod
    def of(
        cls,
        xyz: Sequence[Column],
        settings: CloudSettings,
        threads: int | None = None,
        intensity: Array | None = None,
        classification: Classes | None = None,
        system: System | None = None,
        withheld: Mask | None = None,
        is_last: Mask | None = None,
    ) -> Cloud:
        columns = [column if isinstance(column, Scaled) else np.asarray(column, np.float64) for column in xyz]
        workers, system = thread_count(threads), (system or System()).under(settings)
        skipped = ruled_out(classification, settings.ignored_classes, withheld)
        notes = check_plausible(columns, system.nominal) if settings.checks else []
        if settings.checks and classification is not None:
            notes += left_out_notes(columns, classification, settings.ignored_classes, system.nominal[0])
        occupancy = count_occupancy(columns, skipped, system.nominal, workers)
        layout = Layout.of(occupancy, system, settings.grid_origin)
        size = len(columns[0])
        whole = size > 0 and occupancy[layout.patch_of_cell == 0, COUNT].sum() == size
        patches, stated = layout.patches(columns, skipped, workers, whole), system.units is not None
        return cls(
            size, patches, layout.units, intensity, classification, stated, [*notes, *layout.notes], is_last, system.wkt
        )

    @property
    def unit_lengths(self) -> Metres:
        """Along X, Y and Z."""
        return self.patches[0].units if self.patches else np.array([self.units[0], *self.units])

    def join(self, parts: Sequence[Array], dtype: DTypeLike) -> Array:
        """One value per point from one array per patch; 0 for points in none."""
        if len(parts) == 1 and self.patches[0].rows is None:
            return parts[0].astype(dtype, copy=False)
        whole = np.zeros(self.size, dtype)
        for patch, part in zip(self.patches, parts, strict=True):
            whole[patch.rows] = part
        return whole

    def metres(self, heights: FileHeights) -> Metres:
        """Heights in the file's unit of Z, as the algorithm takes them."""
        heights = np.ascontiguousarray(heights, np.float32)
        return heights if self.units[1] == 1 else heights * np.float32(self.units[1])

    def filled(self, heights: FileHeights) -> Metres:
        """The same, with a stand-in where there is no ground."""
        metres = self.metres(heights)
        if not np.isnan(metres).any():
            return metres
        return self.join([patch.filled(patch.take(metres)) for patch in self.patches], np.float32)
