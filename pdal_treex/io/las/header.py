"""A LAS file's header and records. laspy refuses or alters too many valid ones, so only the points go through it."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import BinaryIO

import laspy
import numpy as np

from ...cloud.array_types import Records
from ...cloud.arrays import Array
from ..remote import Source
from .damage import Damage
from .extra_bytes import Descriptor, read_descriptors, text_of

# The public header block, and what each minor version adds to it.
BLOCK = struct.Struct("<4sHH16sBB32s32sHHHIIBHI5I3d3d6d")
FROM_1_3, FROM_1_4, FROM_1_5 = struct.Struct("<Q"), struct.Struct("<QIQ15Q"), struct.Struct("<ddH")
RECORD, EXTENDED_RECORD = struct.Struct("<H16sHH32s"), struct.Struct("<H16sHQ32s")
# Bits of the global encoding.
INTERNAL_WAVEFORMS, EXTERNAL_WAVEFORMS, INVENTED_RETURNS, WKT, TIME_OFFSET = 2, 4, 8, 16, 64
COMPRESSED = 0x80
FIRST_NEW_FORMAT = 6
DEGREES_PER_STEP = 0.006  # Of the scan angle in those.
EXTRA_BYTES, WAVEFORMS, LASZIP = ("LASF_Spec", 4), ("LASF_Spec", 65535), ("laszip encoded", 22204)
COPC_INFO, _COPC_HIERARCHY = ("copc", 1), ("copc", 1000)


# A temporary LAS copy of another cloud has one such record for each note on what the copy lacks.
CONVERSION_NOTE = ("pdal_treex", 2)


@dataclass(frozen=True)
class Record:
    user: bytes
    number: int
    data: bytes
    description: bytes = b""
    extended: bool = False

    @classmethod
    def of(cls, key: tuple[str, int], data: bytes) -> Record:
        return cls(key[0].encode(), key[1], data)

    @property
    def key(self) -> tuple[str, int]:
        return text_of(self.user), self.number


@dataclass(frozen=True)
class Waveforms:
    """Their record with its head, which may be too large to hold."""

    path: Source
    start: int
    size: int


@dataclass(frozen=True)
class Header:
    format_id: int
    scales: Array
    offsets: Array
    descriptors: tuple[Descriptor, ...] = ()
    records: tuple[Record, ...] = ()  # But for those on the layout of this file's points.
    encoding: int = 0
    time_offset: int = 0
    source_id: int = 0
    project: bytes = b""
    system: bytes = b"OTHER"
    software: bytes = b"pdal_treex"
    day_and_year: tuple[int, int] = field(default_factory=lambda: (date.today().timetuple().tm_yday, date.today().year))
    waveforms: Waveforms | None = None
    # Of a file that was read.
    point_count: int = 0
    points_start: int = 0
    laszip: bytes | None = None
    copc: bytes | None = None
    bounds: tuple[float, ...] = (0,) * 6  # As it claims them: the least X, Y and Z, then the greatest.
    notes: tuple[str, ...] = ()  # Whole sentences, on what was odd in the file or is left out of it.

    @cached_property
    def point_format(self) -> laspy.PointFormat:
        kind = laspy.PointFormat(self.format_id)
        for one in self.descriptors:
            scales, offsets = one.scaling or (None, None)
            kind.add_extra_dimension(laspy.ExtraBytesParams(one.name, one.dtype, scales=scales, offsets=offsets))
        return kind

    @cached_property
    def dtype(self) -> np.dtype:
        return self.point_format.dtype()

    def points(self, records: Records) -> laspy.ScaleAwarePointRecord:
        return laspy.ScaleAwarePointRecord(records, self.point_format, self.scales, self.offsets)

    def data_of(self, key: tuple[str, int]) -> bytes:
        return next((record.data for record in self.records if record.key == key), b"")


def reserved_names() -> set[str]:
    """All that laspy answers to in any point format, as a file's may change when it is given colours."""
    formats = [laspy.PointFormat(number) for number in range(11)]
    names = {name for kind in formats for name in (*kind.dimension_names, *(kind.dtype().names or ()))}
    return names | {"x", "y", "z"} | set(laspy.point.dims.OLD_LASPY_NAMES)


def parse_header(file: BinaryIO, path: Source, size: int) -> Header:
    def read(layout: struct.Struct) -> tuple:
        if len(data := file.read(layout.size)) < layout.size:
            raise Damage("it ends within its header")
        return layout.unpack(data)

    _, source_id, encoding, project, _, minor, system, software, day, year, *rest = read(BLOCK)
    header_size, points_start, record_count, format_byte, point_size, count = rest[:6]
    scales, offsets = np.array(rest[11:14]), np.array(rest[14:17])
    (waveforms_start,) = read(FROM_1_3) if minor >= 3 and header_size > BLOCK.size else (0,)
    extended_start, extended_count, long_count = read(FROM_1_4)[:3] if minor >= 4 else (0, 0, 0)
    time_offset = read(FROM_1_5)[2] if minor >= 5 else 0
    if not file.tell() <= header_size <= points_start <= size:
        raise Damage(f"it has {size:,} bytes, and its points are said to start at {points_start:,}")
    if (format_id := format_byte & 0x3F) > 10 or point_size < laspy.PointFormat(format_id).size:
        raise Damage(f"there is no point format {format_id} of {point_size} bytes")
    with np.errstate(over="ignore", invalid="ignore"):
        if not (np.isfinite(2.0**31 * abs(scales) + abs(offsets)).all() and scales.all()):
            raise Damage("its scales or offsets aren't usable numbers")

    records = [record for record, _ in _records(file, RECORD, header_size, record_count, points_start)]
    if minor == 3 and waveforms_start and encoding & INTERNAL_WAVEFORMS and waveforms_start < size:
        extended_start, extended_count = waveforms_start, 1
    waveforms = None
    for record, place in _records(file, EXTENDED_RECORD, extended_start, extended_count, size):
        if record.key == WAVEFORMS:
            waveforms = Waveforms(path, *place)
        else:
            records.append(record)
    laszip = next((record.data for record in records if record.key == LASZIP), None)
    if format_byte & COMPRESSED and laszip is None:
        raise Damage("it is compressed, but doesn't say how")
    described = b"".join(record.data for record in records if record.key == EXTRA_BYTES)
    descriptors, notes = read_descriptors(described, point_size - laspy.PointFormat(format_id).size, reserved_names())
    notes = [f"In {path.name}, {note}." for note in notes]
    notes += [record.data.decode(errors="replace") for record in records if record.key == CONVERSION_NOTE]
    kept = tuple(
        one for one in records if one.key not in (EXTRA_BYTES, LASZIP, CONVERSION_NOTE) and one.key[0] != "copc"
    )
    header = Header(format_id, scales, offsets, tuple(descriptors), kept, encoding if minor > 1 else 0, time_offset)
    return replace(
        header,
        source_id=source_id,
        project=project,
        system=system,
        software=software,
        day_and_year=(day, year),
        waveforms=waveforms,
        point_count=long_count or count,
        points_start=points_start,
        laszip=laszip if format_byte & COMPRESSED else None,
        copc=next((record.data for record in records if record.key == COPC_INFO), None),
        bounds=(*rest[18:23:2], *rest[17:23:2]),
        notes=tuple(notes),
    )


def _records(
    file: BinaryIO, head: struct.Struct, start: int, count: int, end: int
) -> Iterator[tuple[Record, tuple[int, int]]]:
    """Each with its start and size. Some writers count more records than there is room for."""
    for _ in range(count):
        if start == end or (head is RECORD and start + head.size > end):
            return
        if start + head.size > end:
            raise Damage("it ends before its last records")
        file.seek(start)
        _, user, number, size, description = head.unpack(file.read(head.size))
        if start + head.size + size > end:
            raise Damage(f"its record {number} of '{text_of(user)}' is cut short")
        record = Record(user, number, b"", description, head is EXTENDED_RECORD)
        wanted = not (record.extended and record.key in (WAVEFORMS, _COPC_HIERARCHY))
        yield replace(record, data=file.read(size) if wanted else b""), (start, head.size + size)
        start += head.size + size
