"""Reads LAS, LAZ and COPC in chunks, and keeps only the dimensions that a job needs."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import laspy
import lazrs
import numpy as np

from ...cloud import Cloud
from ...cloud.area import Box
from ...cloud.array_types import Records
from ...cloud.arrays import Array
from ...cloud.classes import left_out_notes, treeless_among
from ...cloud.memory import require_memory_for_points
from ...cloud.scaled import Scaled
from ...errors import InputError
from ...settings import CloudSettings
from ...system.progress import progress
from ..crs.wkt import Reference
from ..remote import Source, size_of
from .codecs import chunk_table, decoder_at, has_uneven_chunks, point_size, whole_chunks
from .damage import Damage, opened
from .fields import are_last_returns, classes_of, fields_of
from .header import Header, parse_header
from .reference import reference_of_las

CHUNK = 500_000
_CHECKED_EVERY = 32  # Points.
_SIZE_SLACK = 2  # Bytes, by which encoders differ in how they end a chunk.


def read_header(path: Source) -> Header:
    with opened(path) as file:
        if file.read(4) != b"LASF":
            raise InputError(
                f"{path} isn't a LAS or LAZ point cloud. If it has another format, give it that extension."
            )
        size = size_of(path)
        file.seek(0)
        header = parse_header(file, path, size)
        end = header.points_start + header.point_count * header.dtype.itemsize
        if header.laszip and header.point_count:
            file.seek(header.points_start)
            end = int.from_bytes(file.read(8), "little", signed=True)
            if point_size(header.laszip) != header.dtype.itemsize:
                raise Damage("its header and its compression disagree on the size of a point")
        if size < end:
            raise Damage(f"it has {size:,} bytes of at least {end:,}")
    return header


def is_whole(path: Source) -> bool:
    """Whether a file of ours is there, and as long as it should be."""
    try:
        if (header := read_header(path)).laszip and header.point_count:
            with opened(path) as file:
                chunk_table(file, header)
    except InputError:
        return False
    return True


def stated_box(path: Source, header: Header) -> Box | None:
    """The header's bounds in plan, unless the first point belies them. Even LAZ stores that one plainly."""
    with opened(path) as file:
        file.seek(header.points_start + (8 if header.laszip else 0))
        first = np.array(struct.unpack("<2i", file.read(8))) * header.scales[:2] + header.offsets[:2]
    low, high, step = np.array(header.bounds[:2]), np.array(header.bounds[3:5]), abs(header.scales[:2])
    is_true = ((low < high) & (low - step <= first) & (first <= high + step) & np.isfinite(high - low)).all()
    return (*(low - step).tolist(), *(high + step).tolist()) if is_true else None


def chunks(path: Source, start: int = 0, count: int | None = None) -> Iterator[laspy.ScaleAwarePointRecord]:
    header = read_header(path)
    end = header.point_count if count is None else start + count
    with opened(path) as file:
        for records in _batches(file, header, start, end) if start < end else ():
            _check_against_bounds(path, header, records, start)
            start += len(records)
            yield header.points(records)


def _batches(file: BinaryIO, header: Header, start: int, end: int) -> Iterator[Records]:
    if start and has_uneven_chunks(header):
        records, first, _ = whole_chunks(file, header, start, end - start)
        yield records[start - first : end - first]
        return
    if not (decode := decoder_at(file, header, start) if header.laszip else None):
        file.seek(header.points_start + start * header.dtype.itemsize)
    for first in range(start, end, CHUNK):
        records = np.empty(min(CHUNK, end - first), header.dtype)
        if decode:
            decode(records)
        elif file.readinto(records.view(np.uint8).data) < records.nbytes:  # type: ignore[attr-defined]
            raise Damage("points are missing")
        yield records


def _check_against_bounds(path: Source, header: Header, records: Records, start: int) -> None:
    """LAS has no checksum, but damage throws points out of bounds. Bounds may be stale, so it takes a second sign."""
    xyz = np.column_stack([records[axis][::_CHECKED_EVERY] for axis in "XYZ"]) * header.scales + header.offsets
    low, high = np.reshape(header.bounds, (2, 3))
    margin = abs(header.scales)
    if len(outside := np.flatnonzero(((xyz < low - margin) | (xyz > high + margin)).any(axis=1))) in (0, len(xyz)):
        return
    row = int(outside[0]) * _CHECKED_EVERY
    if _is_garbled(path, header, start + row) if header.laszip else not any(records[row].tobytes()):
        raise Damage(f"from point {start + row:,} on, some lie outside the header's bounds")


def _is_garbled(path: Source, header: Header, point: int) -> bool:
    """Sound points compress to the size that their chunk has. Those decoded from spoiled bytes don't."""
    with opened(path) as file:
        try:
            records, _, size = whole_chunks(file, header, point, 1)
            again = lazrs.compress_points(lazrs.LazVlr(header.laszip), records.view(np.uint8), False)
        except lazrs.LazrsError:  # It has no chunks, or is LASzip's to read.
            return False
    return abs(struct.unpack_from("<q", again)[0] - 8 - size) > _SIZE_SLACK


@dataclass
class LoadedCloud:
    header: Header
    reference: Reference
    cloud: Cloud
    dimensions: dict[str, Array]
    no_data: dict[str, Array]  # Where each of those holds the value that its descriptor declares as none.


def read_cloud(
    path: Source,
    settings: CloudSettings,
    threads: int | None,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    keep: Callable[[Array], None] | None = None,
    treeless_classes: Sequence[int] = (),
) -> LoadedCloud:
    """`keep` is given each chunk's raw points. A point of the `treeless_classes` takes part if it has a TreeID."""
    header = read_header(path)
    count = header.point_count
    present = [name for name in optional if has_dimension(header, name)]
    names = {name: stored_name(name, header, path) for name in (*required, *present)}
    if settings.checks:
        require_memory_for_points(count)
    steps, intensity, classification = (
        np.empty((3, count), np.int32),
        np.empty(count, np.uint16),
        np.empty(count, np.uint8),
    )
    withheld, is_last = np.empty(count, bool), np.empty(count, bool)
    empty = header.points(np.zeros(0, header.dtype))
    no_data = {name: np.zeros(count, bool) for name in names}
    dimensions = {name: np.empty(count, np.asarray(empty[stored]).dtype) for name, stored in names.items()}
    done = 0
    with progress(f"reading {path.name}", count, "points") as advance:
        for chunk in chunks(path):
            if keep:
                keep(chunk.array)
            rows = slice(done, done := done + len(chunk))
            x, y, z = steps[:, rows]
            fields = fields_of(chunk.array, X=x, Y=y, Z=z, intensity=intensity[rows])
            classification[rows], withheld[rows] = classes_of(fields)
            is_last[rows] = are_last_returns(fields)
            for name, stored in names.items():
                dimensions[name][rows], no_data[name][rows] = values_of(stored, header, chunk.array)
            advance(len(chunk))
    if treeless_classes:
        withheld |= treeless_among(classification, treeless_classes, dimensions["TreeID"])
    reference, xyz = reference_of_las(header), list(map(Scaled, steps, header.scales, header.offsets))
    system = reference.checked(xyz, settings.checks)
    cloud = Cloud.of(
        xyz, settings, threads, intensity, classification, system, withheld, None if is_last.all() else is_last
    )
    cloud.notes[:0] = header.notes
    if settings.checks and treeless_classes:
        cloud.notes += left_out_notes(xyz, classification * withheld, treeless_classes, system.nominal[0])
    return LoadedCloud(header, reference, cloud, dimensions, no_data)


def values_of(stored: str, header: Header, records: Records) -> tuple[Array, Array]:
    """A dimension, and where it holds the value that its descriptor declares as none."""
    own = next((one for one in header.descriptors if one.name == stored), None)
    no_data = own.are_no_data(records[stored]) if own else np.zeros(len(records), bool)
    return np.asarray(header.points(records)[stored]), no_data


def has_dimension(header: Header, name: str) -> bool:
    """With one value for each point."""
    return any(one.name == name and not one.dtype.shape for one in header.descriptors)


def stored_name(name: str, header: Header, path: Source) -> str:
    """Standard dimensions may be named as PDAL does: PointSourceId for point_source_id."""
    present = list(header.point_format.dimension_names)
    standard = {known.replace("_", ""): known for known in header.point_format.standard_dimension_names}
    if any(one.name == name and one.dtype.shape for one in header.descriptors):
        raise InputError(f"{name} in {path} has several values for each point. Name another dimension.")
    if name in present or name.lower() in standard:
        return name if name in present else standard[name.lower()]
    extra = list(header.point_format.extra_dimension_names)
    cure = f"Its extra dimensions are: {', '.join(extra)}." if extra else "It has no extra dimensions at all."
    first = " Label it first with `pdal-treex segment`, or name its own ids with --id." if name == "TreeID" else ""
    raise InputError(f"{path} has no dimension '{name}'. {cure}{first}")
