"""A part of a labelled survey that is in memory: a whole file, or a tile with what surrounds it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .. import steps
from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels, Mask, Positions, Records
from ..cloud.layout import Units
from ..cloud.patch import Patch
from ..inventory.crown_traits import Signals
from ..inventory.surfaces import Cover, Surfaces
from ..io.las.header import Header
from ..io.provenance import Provenance
from ..settings import Settings
from .dimensions import PointLabels
from .ids import TreeIds

Value = TypeVar("Value")


@dataclass
class Window(ABC):
    """Each tree belongs to one window, which holds it whole. Each point lies in one window's core."""

    cloud: Cloud
    labels: PointLabels
    signals: Signals
    heights: FileHeights
    owned: Labels  # For each point, its tree if that belongs to this window, or 0.
    core: Mask | slice
    ids: TreeIds
    survey_points: int
    settings: Settings
    tile_name: str | None  # None if the window is a whole file.

    def wood(self) -> Mask:
        """Which points are wood. If the survey doesn't say, it is found now for the window's own trees."""
        if self.labels.are_wood is None:
            self.labels.are_wood = steps.wood_leaf(self.cloud, self.heights, self.owned) == 1
        return self.labels.are_wood

    def points_in_core(self, patch: Patch) -> int:
        if isinstance(self.core, slice):
            return len(patch)
        return int(np.count_nonzero(patch.take(self.core)))

    @abstractmethod
    def core_holds(self, places: Positions) -> Mask: ...

    @abstractmethod
    def cover_of(self, patch: Patch) -> Cover:
        """The ground under a patch, as far as the core needs it."""

    @abstractmethod
    def core_part_of(self, surfaces: Surfaces) -> Surfaces | None:
        """A patch's rasters, as far as the core needs them."""

    @abstractmethod
    def core_records(self) -> tuple[Header, Iterable[Records]]:
        """The core's points with all their attributes."""

    @abstractmethod
    def records_where(self, wanted: Mask) -> tuple[Header, Iterable[Records]]:
        """Some of the window's points with all their attributes."""

    @abstractmethod
    def put_by(self, name: str, value: Value) -> Callable[[], Value]:
        """Keeps a large result where it costs the least memory, and returns the way to fetch it."""


@dataclass(frozen=True)
class Mapped(Generic[Value]):
    """A task's result for each window, and what reading the survey has shown of the whole."""

    results: list[Value]
    ids: TreeIds
    record: Provenance
    points: int
    wkt: str
    units: Units
    units_stated: bool
    notes: list[str]
    merging_notes: list[str]  # They matter only where points of several files are written together.
