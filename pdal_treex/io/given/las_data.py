"""A laspy cloud as our header and raw points."""

from __future__ import annotations

from datetime import date
from typing import Any

import laspy
import numpy as np

from ...cloud.array_types import Records
from ..las.extra_bytes import read_descriptors
from ..las.header import EXTRA_BYTES, Header, Record, reserved_names
from ..las.header_parsing import is_passed_on


def header_and_records(las: laspy.LasData) -> tuple[Header, Records]:
    """The records are a view of the cloud's own. laspy's writer isn't used, as it refuses a cloud read from COPC."""
    stated = las.header
    records = [_record_of(vlr, extended=False) for vlr in stated.vlrs if vlr.user_id != "copc"]
    records += [_record_of(vlr, extended=True) for vlr in stated.evlrs or () if vlr.user_id != "copc"]
    point_format = las.points.point_format
    descriptor_data = b"".join(record.data for record in records if record.key == EXTRA_BYTES)
    descriptors, oddities = read_descriptors(descriptor_data, point_format.num_extra_bytes, reserved_names())
    created = stated.creation_date or date.today()
    header = Header(
        format_id=point_format.id,
        # A cloud that is being built may have new scales in its header, and still the old ones in its points.
        scales=np.array(getattr(las.points, "scales", stated.scales), float),
        offsets=np.array(getattr(las.points, "offsets", stated.offsets), float),
        descriptors=tuple(descriptors),
        records=tuple(filter(is_passed_on, records)),
        encoding=stated.global_encoding.value if stated.version.minor > 1 else 0,  # The field came with LAS 1.2.
        time_offset=getattr(stated, "gps_time_offset", 0),  # laspy 2.7 is the first to know LAS 1.5.
        source_id=stated.file_source_id,
        project=stated.uuid.bytes_le,
        day_and_year=(created.timetuple().tm_yday, created.year),
        point_count=len(las.points),
        notes=tuple(f"In the laspy cloud, {oddity}." for oddity in oddities),
    )
    return header, las.points.array.reshape(-1).view(header.dtype)


def _record_of(vlr: Any, extended: bool) -> Record:
    return Record(_encoded(vlr.user_id), vlr.record_id, vlr.record_data_bytes(), _encoded(vlr.description), extended)


def _encoded(text: str | bytes) -> bytes:
    """laspy leaves a text that isn't ASCII as bytes."""
    return text if isinstance(text, bytes) else text.encode(errors="replace")
