"""The points that a user gives, in whatever form: they can be made a `Cloud`, and later be written out again.

Arrays are segmented without laspy, so whatever loads it is imported where it is used.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...cloud import Cloud
from ...cloud.array_types import Mask, Records
from ...cloud.arrays import Array
from ...cloud.memory import require_memory_for_points
from ...errors import InputError
from ...settings import CloudSettings
from ..pdal.classes import Classes, last_returns
from ..remote import Source, source_of
from ..stamps import Stamp
from . import is_a_path
from .arrays import dimensions_of, numbers_in
from .libraries import is_instance

if TYPE_CHECKING:
    from ..las.header import Header

_SUMMED_TOGETHER = 256  # Points.


class RawPoints(NamedTuple):
    """Points as LAS holds them."""

    header: Header
    parts: Iterable[Records]
    rows: Mask | slice = slice(None)  # Which of the given points they are. LAS can't hold one without coordinates.


class Points(ABC):
    file: Source | None = None  # The file that holds them, if one does.

    @abstractmethod
    def cloud(self, settings: CloudSettings, threads: int | None) -> Cloud: ...

    @abstractmethod
    def raw(self) -> AbstractContextManager[RawPoints]:
        """The points with all their attributes. It raises if they have changed since they were given."""


def points_of(name: str, given: Any, per_point: Mapping[str, Any] | None = None) -> Points:
    """`name` is the parameter's. `per_point` has what `segment` was given as intensity, classification and so on."""
    further = {key: values for key, values in (per_point or {}).items() if values is not None}
    is_laspys = is_instance(given, "laspy", "LasData")
    if not (is_a_path(given) or is_laspys):
        return ArrayPoints(dimensions_of(name, given), further)
    if further:
        kind = "A laspy cloud" if is_laspys else "A file"
        raise InputError(f"{kind} brings its own intensity, classification and returns. Leave them out.")
    return LaspyPoints(given) if is_laspys else FilePoints(source_of(given))


class FilePoints(Points):
    def __init__(self, source: Source) -> None:
        self._as_named = source
        self.file = source.absolute() if isinstance(source, Path) else source  # The working folder may change.
        self._stamp = Stamp.of(self.file)

    def cloud(self, settings: CloudSettings, threads: int | None) -> Cloud:
        from ..conversion import as_las
        from ..las.reading import read_cloud

        with as_las(self._as_named, settings.checks) as las:
            return read_cloud(las, settings, threads).cloud

    @contextmanager
    def raw(self) -> Iterator[RawPoints]:
        from ..conversion import as_las
        from ..las.reading import chunks, read_header

        file = self._stamp.path
        if Stamp.of(file) != self._stamp:
            raise InputError(f"{file} has been changed or moved since it was segmented. Call `segment` again.")
        with as_las(file, checks=False) as las:
            yield RawPoints(read_header(las), (chunk.array for chunk in chunks(las)))


class _HeldPoints(Points):
    """Points in the user's own memory. A copy would double that, so they are only watched for changes."""

    def __init__(self, coordinates: Iterable[Array]) -> None:
        self._sums = _sums_of(coordinates)

    def _check_unchanged(self, coordinates: Iterable[Array]) -> None:
        if not np.array_equal(_sums_of(coordinates), self._sums, equal_nan=True):
            raise InputError("The points have been moved or reordered since they were segmented. Call `segment` again.")


def _sums_of(coordinates: Iterable[Array]) -> Array:
    """The sum of each run of values. It changes when points move, and is far quicker than a hash."""
    with np.errstate(all="ignore"):
        return np.array([np.add.reduceat(axis, np.arange(0, len(axis), _SUMMED_TOGETHER)) for axis in coordinates])


class LaspyPoints(_HeldPoints):
    def __init__(self, las: Any) -> None:
        from .las_data import header_and_records

        self._header, self._records = header_and_records(las)
        super().__init__(self._records[axis] for axis in "XYZ")

    def cloud(self, settings: CloudSettings, threads: int | None) -> Cloud:
        from ..las.reading import cloud_of_records

        return cloud_of_records(self._header, self._records, settings, threads)

    @contextmanager
    def raw(self) -> Iterator[RawPoints]:
        from ..las.reading import in_chunks

        self._check_unchanged(self._records[axis] for axis in "XYZ")
        yield RawPoints(self._header, in_chunks(self._records))


class ArrayPoints(_HeldPoints):
    def __init__(self, dimensions: dict[str, Array], further: Mapping[str, Any]) -> None:
        super().__init__(dimensions[axis] for axis in "XYZ")
        given = {name: _per_point(name, values, len(dimensions["X"])) for name, values in further.items()}
        classes = Classes.of(dimensions, [])
        is_last = given.get("last_return", last_returns(dimensions))
        self._is_last = None if is_last is None else is_last != 0
        self._withheld = classes.withheld
        chosen = {
            "Intensity": given.get("intensity", dimensions.get("Intensity")),
            "Classification": given.get("classification", classes.numbers),
        }
        self._dimensions = dimensions | {name: values for name, values in chosen.items() if values is not None}

    def cloud(self, settings: CloudSettings, threads: int | None) -> Cloud:
        if settings.checks:
            require_memory_for_points(len(self._dimensions["X"]))
        intensity, classification = (
            np.ascontiguousarray(self._dimensions[name]) if name in self._dimensions else None
            for name in ("Intensity", "Classification")
        )
        xyz = [np.require(self._dimensions[axis], requirements=["ALIGNED"]) for axis in "XYZ"]
        return Cloud.of(
            xyz, settings, threads, intensity, classification, withheld=self._withheld, is_last=self._is_last
        )

    @contextmanager
    def raw(self) -> Iterator[RawPoints]:
        from ..columns import las_of
        from ..las.reading import in_chunks

        self._check_unchanged(self._dimensions[axis] for axis in "XYZ")
        is_finite = np.logical_and.reduce([np.isfinite(self._dimensions[axis]) for axis in "XYZ"])
        rows = slice(None) if is_finite.all() else is_finite
        columns = {name: values[rows] for name, values in self._dimensions.items() if name != "Withheld"}
        header, records = las_of(columns, "", "The array of points")
        if self._withheld is not None:
            header.points(records)["withheld"] = self._withheld[rows]
        yield RawPoints(header, in_chunks(records), rows)


def _per_point(name: str, values: Any, count: int) -> Array:
    kinds = "iufb" if name == "last_return" else "iuf"
    array = numbers_in(name, values, "Give a plain array of numbers, one for each point.", kinds)
    if array.shape != (count,):
        raise InputError(f"{name} must have one value for each of the {count} points, not the shape {array.shape}.")
    return array
