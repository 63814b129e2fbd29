"""How a LAS file's header and the heads of its records are laid out in bytes."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

SIGNATURE = b"LASF"
COMPRESSED = 0x80  # The bit of the format byte that marks LAZ.
FORMAT_BITS = 0x3F  # The bits of the format byte that hold the point format.

# The part of the header that all versions have. `PublicBlock` names its fields.
BLOCK = struct.Struct("<4sHH16sBB32s32sHHHIIBHI5I3d3d6d")
# LAS 1.3 adds the start of the waveforms.
FROM_1_3 = struct.Struct("<Q")
# LAS 1.4 adds the start and the count of the extended records, the count of points, and that of each of 15 returns.
FROM_1_4 = struct.Struct("<QIQ15Q")
# LAS 1.5 adds the greatest and the least GPS time, and the offset of the times.
FROM_1_5 = struct.Struct("<ddH")
SIZE_OF_1_4 = BLOCK.size + FROM_1_3.size + FROM_1_4.size

# A record's head has a reserved field, the user, the record's number, the size of its data and a description.
RECORD_HEAD = struct.Struct("<H16sHH32s")
EXTENDED_RECORD_HEAD = struct.Struct("<H16sHQ32s")


@dataclass(frozen=True)
class PublicBlock:
    """The header's fields that all versions of LAS have, in their order in the file."""

    signature: bytes = SIGNATURE
    source_id: int = 0
    encoding: int = 0
    project: bytes = b""
    major_version: int = 1
    minor_version: int = 4
    system: bytes = b""
    software: bytes = b""
    day: int = 0
    year: int = 0
    header_size: int = SIZE_OF_1_4
    points_start: int = SIZE_OF_1_4
    record_count: int = 0
    format_byte: int = 0
    point_size: int = 0
    legacy_counts: Sequence[int] = (0,) * 6  # All points, then returns 1 to 5, in 32 bits each.
    scales: Sequence[float] = (1,) * 3
    offsets: Sequence[float] = (0,) * 3
    bounds: Sequence[float] = (0,) * 6  # The greatest and the least X, then the same for Y and for Z.

    @classmethod
    def from_values(cls, values: tuple) -> PublicBlock:
        """Groups the values that `BLOCK` unpacks."""
        single_values = values[:15]
        legacy_counts = values[15:21]
        scales = values[21:24]
        offsets = values[24:27]
        bounds = values[27:33]
        fields: list[Any] = [*single_values, legacy_counts, scales, offsets, bounds]
        return cls(*fields)

    def packed(self) -> bytes:
        *single_values, legacy_counts, scales, offsets, bounds = vars(self).values()
        return BLOCK.pack(*single_values, *legacy_counts, *scales, *offsets, *bounds)

    @property
    def format_id(self) -> int:
        return self.format_byte & FORMAT_BITS

    @property
    def is_compressed(self) -> bool:
        return bool(self.format_byte & COMPRESSED)
