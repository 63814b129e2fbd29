"""A LAS file's header and records. laspy refuses or alters too many valid ones, so only the points go through it."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import laspy
import numpy as np

from ...cloud.array_types import Records
from ...cloud.arrays import Array
from ..remote import Source
from .extra_bytes import Descriptor, text_of

# Bits of the global encoding.
STANDARD_TIME = 1  # GPS time is adjusted standard time, and not seconds of the week.
INTERNAL_WAVEFORMS = 2
EXTERNAL_WAVEFORMS = 4
INVENTED_RETURNS = 8
WKT = 16
TIME_OFFSET = 64

POINT_FORMATS = range(11)
FIRST_NEW_FORMAT = 6  # The formats that came with LAS 1.4 are "new" throughout this package, and the others "old".
DEGREES_PER_STEP = 0.006  # The unit of the scan angle in the new formats.

RecordKey = tuple[str, int]  # A record's user and number.
EXTRA_BYTES = ("LASF_Spec", 4)
WAVEFORMS = ("LASF_Spec", 65535)
LASZIP = ("laszip encoded", 22204)
COPC_INFO = ("copc", 1)
COPC_HIERARCHY = ("copc", 1000)
# A temporary LAS copy of another cloud has one such record for each note on what the copy lacks.
CONVERSION_NOTE = ("pdal_treex", 2)


@dataclass(frozen=True)
class Record:
    """A variable-length record (VLR). An extended one (EVLR) stands after the points."""

    user: bytes
    number: int
    data: bytes
    description: bytes = b""
    extended: bool = False

    @classmethod
    def of(cls, key: RecordKey, data: bytes) -> Record:
        user, number = key
        return cls(user.encode(), number, data)

    @property
    def key(self) -> RecordKey:
        return text_of(self.user), self.number


@dataclass(frozen=True)
class Waveforms:
    """Where a file's record of waveforms lies, head included. It may be too large to hold in memory."""

    path: Source
    start: int
    size: int


def _today() -> tuple[int, int]:
    today = date.today()
    return today.timetuple().tm_yday, today.year


@dataclass(frozen=True)
class Header:
    format_id: int
    scales: Array
    offsets: Array
    descriptors: tuple[Descriptor, ...] = ()
    records: tuple[Record, ...] = ()  # Those on how the points are stored are left out, as a writer makes its own.
    encoding: int = 0
    time_offset: int = 0
    source_id: int = 0
    project: bytes = b""
    system: bytes = b"OTHER"
    software: bytes = b"pdal_treex"
    day_and_year: tuple[int, int] = field(default_factory=_today)
    waveforms: Waveforms | None = None

    # Only a header that was read from a file has the rest.
    point_count: int = 0
    points_start: int = 0
    laszip: bytes | None = None  # The record that describes the compression. None for plain LAS.
    copc: bytes | None = None  # COPC's info record.
    bounds: tuple[float, ...] = (0,) * 6  # The least X, Y and Z, then the greatest, as the file claims them.
    notes: tuple[str, ...] = ()  # Whole sentences on what was odd in the file, or is left out of it.

    @cached_property
    def point_format(self) -> laspy.PointFormat:
        point_format = laspy.PointFormat(self.format_id)
        for descriptor in self.descriptors:
            scales, offsets = descriptor.scaling or (None, None)
            dimension = laspy.ExtraBytesParams(descriptor.name, descriptor.dtype, scales=scales, offsets=offsets)
            point_format.add_extra_dimension(dimension)
        return point_format

    @cached_property
    def dtype(self) -> np.dtype:
        return self.point_format.dtype()

    def points(self, records: Records) -> laspy.ScaleAwarePointRecord:
        """A view of raw points that unpacks their bit fields and applies their scales."""
        return laspy.ScaleAwarePointRecord(records, self.point_format, self.scales, self.offsets)

    def data_of(self, key: RecordKey) -> bytes:
        """The data of the first record with this key, or no bytes if there is none."""
        return next((record.data for record in self.records if record.key == key), b"")


def reserved_names() -> set[str]:
    """The names that no extra dimension may have, as laspy takes them for standard ones.

    All point formats count, because a file's format may change when it is given colours.
    """
    names = {"x", "y", "z", *laspy.point.dims.OLD_LASPY_NAMES}
    for format_id in POINT_FORMATS:
        point_format = laspy.PointFormat(format_id)
        names.update(point_format.dimension_names)
        names.update(point_format.dtype().names or ())
    return names
