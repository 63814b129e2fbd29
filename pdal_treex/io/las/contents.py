"""What a LAS file says about its points, counted as they are written, and the bytes before and after them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...cloud.array_types import Records
from ...cloud.arrays import Array
from . import header as las
from . import header_layout as layout
from .extra_bytes import Descriptor
from .fields import fields_of
from .header import Header, Record
from .reference import with_valid_system

_LONGEST_RECORD = 2**16 - 1  # Bytes. A longer record must be an extended one.
_MOST_LEGACY_POINTS = 2**32 - 1
_COPIED_AT_ONCE = 1 << 24  # Bytes of waveforms.
_KEPT_ENCODING = las.STANDARD_TIME | las.EXTERNAL_WAVEFORMS | las.INVENTED_RETURNS | las.WKT


class Contents:
    """All of a file but its points. Give it the points with `add`, and then ask for `front` and `back`."""

    def __init__(self, header: Header, laszip: bytes | None, waveforms: bool) -> None:
        """`laszip` is the record that describes any compression. `waveforms` copies those of the header's file."""
        if not waveforms:
            header = replace(header, waveforms=None)
        self._header = with_valid_system(header)
        self._laszip = laszip
        # Only LAS 1.5 can say by how much its times are offset. All other files are written as LAS 1.4.
        self._is_las_1_5 = bool(header.encoding & las.TIME_OFFSET) and header.format_id >= las.FIRST_NEW_FORMAT
        self._counts_by_return = np.zeros(16, np.int64)  # By return number, from 0.

        # The least and the greatest value in each part so far, for the fields whose bounds the header states.
        self._extremes = {name: np.zeros(0, header.dtype[name]) for name in "XYZ"}
        if self._is_las_1_5:
            self._extremes["gps_time"] = np.zeros(0)

        self._ranges: dict[Descriptor, Array] = {}
        for descriptor in header.descriptors:
            if descriptor.claims_a_range:
                self._ranges[descriptor] = descriptor.range_of(np.zeros(0, descriptor.dtype))

    def take_records(self, header: Header) -> None:
        """Swaps in a header that differs only in its records."""
        self._header = with_valid_system(replace(header, waveforms=self._header.waveforms))

    def add(self, records: Records, *further_fields: str) -> dict[str, Array]:
        """Counts the points. Returns the fields that it read for that, and the further ones."""
        ranged_names = [descriptor.name for descriptor in self._ranges]
        fields = fields_of(records, ["bit_fields", *self._extremes, *ranged_names, *further_fields])
        return_bits = 0b1111 if self._header.format_id >= las.FIRST_NEW_FORMAT else 0b111
        return_numbers = fields["bit_fields"] & return_bits
        for number in range(return_numbers.min(), return_numbers.max() + 1):
            self._counts_by_return[number] += np.count_nonzero(return_numbers == number)
        for name, extremes in self._extremes.items():
            self._extremes[name] = np.append(extremes, [fields[name].min(), fields[name].max()])
        for descriptor, range_so_far in self._ranges.items():
            range_of_part = descriptor.range_of(fields[descriptor.name])
            self._ranges[descriptor] = descriptor.range_of(np.concatenate([range_so_far, range_of_part]))
        return fields

    def front(self, points_end: int) -> bytes:
        """The bytes before the points. Their length doesn't depend on the points, so they can be written over."""
        records = [_packed(record) for record in self._records() if not _is_extended(record)]
        later_fields = self._later_fields(points_end)
        header_size = layout.BLOCK.size + len(later_fields)
        block = self._public_block(header_size, records)
        return b"".join([block.packed(), later_fields, *records])

    def back(self) -> Iterator[bytes]:
        """Yields the bytes after the points: any waveforms, then the other extended records."""
        if waveforms := self._header.waveforms:
            with waveforms.path.open("rb") as file:
                file.seek(waveforms.start)
                for copied in range(0, waveforms.size, _COPIED_AT_ONCE):
                    yield file.read(min(_COPIED_AT_ONCE, waveforms.size - copied))
        for record in filter(_is_extended, self._records()):
            yield _packed(record)

    @property
    def _point_count(self) -> int:
        return int(self._counts_by_return.sum())

    def _public_block(self, header_size: int, packed_records: list[bytes]) -> layout.PublicBlock:
        header = self._header
        day, year = header.day_and_year
        format_byte = header.format_id
        if self._laszip:
            format_byte |= layout.COMPRESSED
        bounds: list[float] = []
        for axis, name in enumerate("XYZ"):
            bounds += self._greatest_and_least(name, header.scales[axis], header.offsets[axis])
        return layout.PublicBlock(
            source_id=header.source_id,
            encoding=self._encoding(),
            project=header.project,
            minor_version=5 if self._is_las_1_5 else 4,
            system=header.system,
            software=header.software,
            day=day,
            year=year,
            header_size=header_size,
            points_start=header_size + sum(map(len, packed_records)),
            record_count=len(packed_records),
            format_byte=format_byte,
            point_size=header.dtype.itemsize,
            legacy_counts=self._legacy_counts(),
            scales=tuple(header.scales),
            offsets=tuple(header.offsets),
            bounds=bounds,
        )

    def _later_fields(self, points_end: int) -> bytes:
        """The fields that LAS 1.3 and later add to the header."""
        extended_count = sum(map(_is_extended, self._records()))
        waveforms_start = 0
        if self._header.waveforms:
            waveforms_start = points_end
            extended_count += 1
        extended_start = points_end if extended_count else 0
        counts_by_return = self._counts_by_return[1:].tolist()
        fields = layout.FROM_1_3.pack(waveforms_start)
        fields += layout.FROM_1_4.pack(extended_start, extended_count, self._point_count, *counts_by_return)
        if self._is_las_1_5:
            last_time, first_time = self._greatest_and_least("gps_time", scale=1, offset=0)
            fields += layout.FROM_1_5.pack(last_time, first_time, self._header.time_offset)
        return fields

    def _encoding(self) -> int:
        encoding = self._header.encoding & _KEPT_ENCODING
        if self._is_las_1_5:
            encoding |= las.TIME_OFFSET
        if self._header.waveforms:
            encoding &= ~las.EXTERNAL_WAVEFORMS
            encoding |= las.INTERNAL_WAVEFORMS
        return encoding

    def _legacy_counts(self) -> list[int]:
        """The counts that readers from before LAS 1.4 use. They are 0 for a file that those can't read."""
        if self._header.format_id >= las.FIRST_NEW_FORMAT or self._point_count > _MOST_LEGACY_POINTS:
            return [0] * 6
        return [self._point_count, *self._counts_by_return[1:6].tolist()]

    def _greatest_and_least(self, name: str, scale: float, offset: float) -> tuple[float, float]:
        values = self._extremes[name] * scale + offset
        return (values.max(), values.min()) if len(values) else (0, 0)

    def _records(self) -> list[Record]:
        """The header's records, then those that describe the extra dimensions and the compression."""
        records = list(self._header.records)
        if self._header.descriptors:
            descriptors = map(self._with_true_range, self._header.descriptors)
            records.append(Record.of(las.EXTRA_BYTES, b"".join(descriptor.data for descriptor in descriptors)))
        if self._laszip:
            records.append(Record.of(las.LASZIP, self._laszip))
        return records

    def _with_true_range(self, descriptor: Descriptor) -> Descriptor:
        if descriptor in self._ranges:
            return descriptor.with_range(self._ranges[descriptor])
        return descriptor


def _is_extended(record: Record) -> bool:
    return record.extended or len(record.data) > _LONGEST_RECORD


def _packed(record: Record) -> bytes:
    head = layout.EXTENDED_RECORD_HEAD if _is_extended(record) else layout.RECORD_HEAD
    user_text, _ = record.key
    user = record.user if user_text.isascii() else user_text.encode("ascii", "replace")
    return head.pack(0, user, record.number, len(record.data), record.description) + record.data
