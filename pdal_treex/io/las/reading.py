"""Reads LAS, LAZ and COPC in chunks, and keeps only the dimensions that a job needs."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import laspy
import numpy as np

from ...cloud import Cloud
from ...cloud.area import Box
from ...cloud.array_types import Classes, Mask, Records
from ...cloud.arrays import Array
from ...cloud.classes import treeless_among
from ...cloud.foliage_classes import class_notes, foliage_classes
from ...cloud.memory import require_memory_for_points
from ...cloud.scaled import Scaled
from ...errors import InputError
from ...settings import CloudSettings
from ...system.progress import progress
from ..crs.wkt import Reference
from ..remote import Source, size_of
from .bounds_check import check_against_bounds
from .codecs import TABLE_OFFSET, chunk_table, decoder_at, has_uneven_chunks, point_size, whole_chunks
from .damage import Damage, opened
from .fields import are_last_returns, classes_of, fields_of
from .header import Header
from .header_layout import SIGNATURE
from .header_parsing import parse_header
from .reference import reference_of_las

POINTS_AT_ONCE = 500_000  # Points that are read at once.


def read_header(path: Source) -> Header:
    """Reads the header and the records, and checks that the file is long enough for its points."""
    with opened(path) as file:
        if file.read(len(SIGNATURE)) != SIGNATURE:
            raise InputError(
                f"{path} isn't a LAS or LAZ point cloud. If it has another format, give it that extension."
            )
        file_size = size_of(path)
        file.seek(0)
        header = parse_header(file, path, file_size)
        if header.laszip and header.point_count:
            # Compressed points end where their table of chunks starts.
            file.seek(header.points_start)
            points_end = int.from_bytes(file.read(TABLE_OFFSET.size), "little", signed=True)
            if point_size(header.laszip) != header.dtype.itemsize:
                raise Damage("its header and its compression disagree on the size of a point")
        else:
            points_end = header.points_start + header.point_count * header.dtype.itemsize
        if file_size < points_end:
            raise Damage(f"it has {file_size:,} bytes of at least {points_end:,}")
    return header


def is_whole(path: Source) -> bool:
    """Whether a file of ours is there, and as long as it should be."""
    try:
        header = read_header(path)
        if header.laszip and header.point_count:
            with opened(path) as file:
                chunk_table(file, header)
    except InputError:
        return False
    return True


def stated_box(path: Source, header: Header) -> Box | None:
    """The header's bounds in plan, widened by one step, or None if the first point belies them."""
    first = _first_position(path, header)
    low = np.array(header.bounds[:2])
    high = np.array(header.bounds[3:5])
    step = abs(header.scales[:2])
    is_a_box = ((low < high) & np.isfinite(high - low)).all()
    holds_first = ((low - step <= first) & (first <= high + step)).all()
    if not (is_a_box and holds_first):
        return None
    west, south = (low - step).tolist()
    east, north = (high + step).tolist()
    return west, south, east, north


def _first_position(path: Source, header: Header) -> Array:
    """The first point's X and Y. Even LAZ stores that point plainly."""
    start = header.points_start
    if header.laszip:
        start += TABLE_OFFSET.size
    with opened(path) as file:
        file.seek(start)
        steps = np.array(struct.unpack("<2i", file.read(8)))
        return steps * header.scales[:2] + header.offsets[:2]


def chunks(path: Source, start: int = 0, count: int | None = None) -> Iterator[laspy.ScaleAwarePointRecord]:
    """Yields the file's points in parts: all of them, or `count` from the point `start` on."""
    header = read_header(path)
    end = header.point_count if count is None else start + count
    with opened(path) as file:
        if start >= end:
            return
        for records in _raw_chunks(file, header, start, end):
            check_against_bounds(path, header, records, start)
            start += len(records)
            yield header.points(records)


def _raw_chunks(file: BinaryIO, header: Header, start: int, end: int) -> Iterator[Records]:
    if start and has_uneven_chunks(header):
        decoded = whole_chunks(file, header, start, count=end - start)
        yield decoded.records[start - decoded.first_point : end - decoded.first_point]
        return
    if header.laszip:
        decode = decoder_at(file, header, start)
    else:
        decode = None
        file.seek(header.points_start + start * header.dtype.itemsize)
    for first in range(start, end, POINTS_AT_ONCE):
        records = np.empty(min(POINTS_AT_ONCE, end - first), header.dtype)
        if decode:
            decode(records)
        elif file.readinto(records.view(np.uint8).data) < records.nbytes:  # type: ignore[attr-defined]
            raise Damage("points are missing")
        yield records


@dataclass
class LoadedCloud:
    header: Header
    reference: Reference
    cloud: Cloud
    dimensions: dict[str, Array]  # The further dimensions that were asked for.
    no_data: dict[str, Array]  # For each of the dimensions, where it holds its descriptor's value for no data.


def read_cloud(
    path: Source,
    settings: CloudSettings,
    threads: int | None,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    keep: Callable[[Array], None] | None = None,
    treeless_classes: Sequence[int] = (),
) -> LoadedCloud:
    """Reads a whole file, with the `required` dimensions and those of the `optional` that it has.

    `keep` is called with each chunk's raw points. A point of the `treeless_classes` takes part only if it has a TreeID.
    """
    header = read_header(path)
    present = [name for name in optional if has_dimension(header, name)]
    stored_names = {name: stored_name(name, header, path) for name in (*required, *present)}
    if settings.checks:
        require_memory_for_points(header.point_count)
    columns = _read_columns(path, header, stored_names, keep)
    if treeless_classes:
        columns.withheld |= treeless_among(columns.classes, treeless_classes, columns.dimensions["TreeID"])
    return _loaded(header, columns, settings, threads, treeless_classes)


def cloud_of_records(header: Header, records: Records, settings: CloudSettings, threads: int | None) -> Cloud:
    """The cloud that `read_cloud` would make of a file with this header and these raw points."""
    if settings.checks:
        require_memory_for_points(header.point_count)
    columns = _Columns(header, {})
    for part in in_chunks(records):
        columns.append(part)
    return _loaded(header, columns, settings, threads).cloud


def in_chunks(records: Records) -> Iterator[Records]:
    for start in range(0, len(records), POINTS_AT_ONCE):
        yield np.ascontiguousarray(records[start : start + POINTS_AT_ONCE])


def _loaded(
    header: Header,
    columns: _Columns,
    settings: CloudSettings,
    threads: int | None,
    treeless_classes: Sequence[int] = (),
) -> LoadedCloud:
    reference = reference_of_las(header)
    xyz = [Scaled(columns.steps[axis], header.scales[axis], header.offsets[axis]) for axis in range(3)]
    system = reference.checked(xyz, settings.checks)
    is_last = None if columns.is_last.all() else columns.is_last
    cloud = Cloud.of(xyz, settings, threads, columns.intensity, columns.classes, system, columns.withheld, is_last)
    cloud.notes[:0] = header.notes
    if settings.checks and treeless_classes:
        left_out_classes = columns.classes * columns.withheld  # 0 for the points that take part.
        foliage = foliage_classes(xyz, left_out_classes, treeless_classes, system.nominal[0])
        cloud.notes += class_notes(foliage, treeless_classes)
    return LoadedCloud(header, reference, cloud, columns.dimensions, columns.no_data)


class _Columns:
    """The arrays that a file's points are read into."""

    def __init__(self, header: Header, stored_names: Mapping[str, str]) -> None:
        self._header = header
        self._stored_names = stored_names
        self._filled = 0
        count = header.point_count
        self.steps = np.empty((3, count), np.int32)  # X, Y and Z as they are stored.
        self.intensity = np.empty(count, np.uint16)
        self.classes: Classes = np.empty(count, np.uint8)
        self.withheld: Mask = np.empty(count, bool)
        self.is_last: Mask = np.empty(count, bool)
        self.dimensions: dict[str, Array] = {}
        self.no_data: dict[str, Array] = {}
        no_points = header.points(np.zeros(0, header.dtype))
        for name, stored in stored_names.items():
            self.dimensions[name] = np.empty(count, np.asarray(no_points[stored]).dtype)
            self.no_data[name] = np.zeros(count, bool)

    def append(self, records: Records) -> None:
        rows = slice(self._filled, self._filled + len(records))
        self._filled = rows.stop
        x, y, z = self.steps[:, rows]
        fields = fields_of(records, X=x, Y=y, Z=z, intensity=self.intensity[rows])
        self.classes[rows], self.withheld[rows] = classes_of(fields)
        self.is_last[rows] = are_last_returns(fields)
        for name, stored in self._stored_names.items():
            self.dimensions[name][rows], self.no_data[name][rows] = values_of(stored, self._header, records)


def _read_columns(
    path: Source, header: Header, stored_names: Mapping[str, str], keep: Callable[[Array], None] | None
) -> _Columns:
    columns = _Columns(header, stored_names)
    with progress(f"reading {path.name}", header.point_count, "points") as advance:
        for chunk in chunks(path):
            if keep:
                keep(chunk.array)
            columns.append(chunk.array)
            advance(len(chunk))
    return columns


def values_of(stored: str, header: Header, records: Records) -> tuple[Array, Array]:
    """Returns the dimension of this `stored_name`, and where it holds its descriptor's value for no data."""
    descriptor = next((descriptor for descriptor in header.descriptors if descriptor.name == stored), None)
    no_data = descriptor.are_no_data(records[stored]) if descriptor else np.zeros(len(records), bool)
    return np.asarray(header.points(records)[stored]), no_data


def has_dimension(header: Header, name: str) -> bool:
    """Whether the file has this extra dimension, with one value for each point."""
    return any(descriptor.name == name and not descriptor.dtype.shape for descriptor in header.descriptors)


def stored_name(name: str, header: Header, path: Source) -> str:
    """The file's name for a dimension. A standard one may be named as in PDAL: PointSourceId for point_source_id."""
    if any(descriptor.name == name and descriptor.dtype.shape for descriptor in header.descriptors):
        raise InputError(f"{name} in {path} has several values for each point. Name another dimension.")
    point_format = header.point_format
    if name in point_format.dimension_names:
        return name
    for standard_name in point_format.standard_dimension_names:
        if standard_name.replace("_", "") == name.lower():
            return standard_name

    message = f"{path} has no dimension '{name}'."
    extra_names = list(point_format.extra_dimension_names)
    if extra_names:
        message += f" Its extra dimensions are: {', '.join(extra_names)}."
    else:
        message += " It has no extra dimensions at all."
    if name == "TreeID":
        message += " Label it first with `pdal-treex segment`, or name its own ids with --id."
    raise InputError(message)
