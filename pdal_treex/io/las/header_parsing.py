"""Reads a LAS file's header and records from its bytes."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import laspy
import numpy as np

from ..remote import Source
from .damage import Damage
from .extra_bytes import read_descriptors, text_of
from .header import (
    CONVERSION_NOTE,
    COPC_HIERARCHY,
    COPC_INFO,
    EXTRA_BYTES,
    INTERNAL_WAVEFORMS,
    LASZIP,
    POINT_FORMATS,
    WAVEFORMS,
    Header,
    Record,
    RecordKey,
    Waveforms,
    reserved_names,
)
from .header_layout import BLOCK, EXTENDED_RECORD_HEAD, FROM_1_3, FROM_1_4, FROM_1_5, RECORD_HEAD, PublicBlock


@dataclass
class _LaterFields:
    """What LAS 1.3 to 1.5 add to the header. A field is 0 if the file's version lacks it."""

    waveforms_start: int = 0
    extended_start: int = 0
    extended_count: int = 0
    point_count: int = 0
    time_offset: int = 0


def parse_header(file: BinaryIO, path: Source, file_size: int) -> Header:
    """Reads from a file that is open at its start."""
    block = PublicBlock.from_values(_unpack(file, BLOCK))
    later = _read_later_fields(file, block)
    _check_block(block, bytes_read=file.tell(), file_size=file_size)
    records, waveforms = _read_all_records(file, path, file_size, block, later)

    laszip = _first_data(records, LASZIP) if block.is_compressed else None
    if block.is_compressed and laszip is None:
        raise Damage("it is compressed, but doesn't say how")

    descriptor_data = b"".join(record.data for record in records if record.key == EXTRA_BYTES)
    extra_size = block.point_size - laspy.PointFormat(block.format_id).size
    descriptors, oddities = read_descriptors(descriptor_data, extra_size, reserved_names())
    notes = [f"In {path.name}, {oddity}." for oddity in oddities]
    notes += [record.data.decode(errors="replace") for record in records if record.key == CONVERSION_NOTE]

    max_x, min_x, max_y, min_y, max_z, min_z = block.bounds
    return Header(
        format_id=block.format_id,
        scales=np.array(block.scales),
        offsets=np.array(block.offsets),
        descriptors=tuple(descriptors),
        records=tuple(filter(is_passed_on, records)),
        encoding=block.encoding if block.minor_version > 1 else 0,  # The field came with LAS 1.2.
        time_offset=later.time_offset,
        source_id=block.source_id,
        project=block.project,
        system=block.system,
        software=block.software,
        day_and_year=(block.day, block.year),
        waveforms=waveforms,
        point_count=later.point_count or block.legacy_counts[0],
        points_start=block.points_start,
        laszip=laszip,
        copc=_first_data(records, COPC_INFO),
        bounds=(min_x, min_y, min_z, max_x, max_y, max_z),
        notes=tuple(notes),
    )


def _unpack(file: BinaryIO, layout: struct.Struct) -> tuple:
    data = file.read(layout.size)
    if len(data) < layout.size:
        raise Damage("it ends within its header")
    return layout.unpack(data)


def _read_later_fields(file: BinaryIO, block: PublicBlock) -> _LaterFields:
    later = _LaterFields()
    if block.minor_version >= 3 and block.header_size > BLOCK.size:
        (later.waveforms_start,) = _unpack(file, FROM_1_3)
    if block.minor_version >= 4:
        later.extended_start, later.extended_count, later.point_count, *_ = _unpack(file, FROM_1_4)
    if block.minor_version >= 5:
        _, _, later.time_offset = _unpack(file, FROM_1_5)
    return later


def _check_block(block: PublicBlock, bytes_read: int, file_size: int) -> None:
    if not bytes_read <= block.header_size <= block.points_start <= file_size:
        raise Damage(f"it has {file_size:,} bytes, and its points are said to start at {block.points_start:,}")
    if block.format_id not in POINT_FORMATS or block.point_size < laspy.PointFormat(block.format_id).size:
        raise Damage(f"there is no point format {block.format_id} of {block.point_size} bytes")
    with np.errstate(over="ignore", invalid="ignore"):
        farthest_coordinates = 2.0**31 * np.abs(block.scales) + np.abs(block.offsets)
    if not np.isfinite(farthest_coordinates).all() or 0 in block.scales:
        raise Damage("its scales or offsets aren't usable numbers")


def _read_all_records(
    file: BinaryIO, path: Source, file_size: int, block: PublicBlock, later: _LaterFields
) -> tuple[list[Record], Waveforms | None]:
    """Returns the records from before and after the points, and apart from them the place of any waveforms."""
    before_points = _read_records(file, block.header_size, block.points_start, block.record_count, extended=False)
    records = [record for record, _, _ in before_points]

    extended_start = later.extended_start
    extended_count = later.extended_count
    if block.minor_version == 3 and block.encoding & INTERNAL_WAVEFORMS and 0 < later.waveforms_start < file_size:
        # LAS 1.3 doesn't count its extended records. The waveforms are the only one.
        extended_start = later.waveforms_start
        extended_count = 1

    waveforms = None
    for record, start, size in _read_records(file, extended_start, file_size, extended_count, extended=True):
        if record.key == WAVEFORMS:
            waveforms = Waveforms(path, start, size)
        else:
            records.append(record)
    return records, waveforms


def _read_records(
    file: BinaryIO, start: int, end: int, count: int, extended: bool
) -> Iterator[tuple[Record, int, int]]:
    """Yields each record with its start and its size, head included."""
    head = EXTENDED_RECORD_HEAD if extended else RECORD_HEAD
    for _ in range(count):
        if start + head.size > end:
            if extended and start != end:
                raise Damage("it ends before its last records")
            return  # Some writers count more records than there is room for.
        file.seek(start)
        _, user, number, data_size, description = head.unpack(file.read(head.size))
        size = head.size + data_size
        if start + size > end:
            raise Damage(f"its record {number} of '{text_of(user)}' is cut short")
        record = Record(user, number, data=b"", description=description, extended=extended)
        may_be_huge = extended and record.key in (WAVEFORMS, COPC_HIERARCHY)
        if not may_be_huge:
            record = replace(record, data=file.read(data_size))
        yield record, start, size
        start += size


def _first_data(records: list[Record], key: RecordKey) -> bytes | None:
    return next((record.data for record in records if record.key == key), None)


def is_passed_on(record: Record) -> bool:
    """Whether a record still holds in another file that is written from these points."""
    user, _ = record.key
    return user != "copc" and record.key not in (EXTRA_BYTES, LASZIP, CONVERSION_NOTE)
