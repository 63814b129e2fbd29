"""Finds damage among a file's points. LAS has no checksum, but damage throws points out of the header's bounds."""

from __future__ import annotations

import lazrs
import numpy as np

from ...cloud.array_types import Records
from ..remote import Source
from .codecs import TABLE_OFFSET, whole_chunks
from .damage import Damage, opened
from .header import Header

_CHECKED_EVERY = 32  # Points. Damage spoils long runs of them, so a sample finds it.
_SIZE_SLACK = 2  # Bytes, by which encoders differ in how they end a chunk.


def check_against_bounds(path: Source, header: Header, records: Records, start: int) -> None:
    """Checks a run of points that begins with the file's point `start`.

    The bounds may just be stale, so a point outside them counts as damage only with a second sign.
    """
    sampled_steps = np.column_stack([records[axis][::_CHECKED_EVERY] for axis in "XYZ"])
    xyz = sampled_steps * header.scales + header.offsets
    low, high = np.reshape(header.bounds, (2, 3))
    margin = abs(header.scales)
    is_outside = ((xyz < low - margin) | (xyz > high + margin)).any(axis=1)
    if is_outside.all() or not is_outside.any():
        return
    row = int(is_outside.argmax()) * _CHECKED_EVERY
    has_second_sign = _is_garbled(path, header, start + row) if header.laszip else _is_zeroed(records[row])
    if has_second_sign:
        raise Damage(f"from point {start + row:,} on, some lie outside the header's bounds")


def _is_zeroed(record: np.void) -> bool:
    return not any(record.tobytes())


def _is_garbled(path: Source, header: Header, point: int) -> bool:
    """Whether the LAZ chunk that holds this point is spoiled.

    Sound points compress again to the size that their chunk has. Those decoded from spoiled bytes don't.
    """
    with opened(path) as file:
        try:
            chunk = whole_chunks(file, header, point, count=1)
            in_parallel = False
            recompressed = lazrs.compress_points(lazrs.LazVlr(header.laszip), chunk.records.view(np.uint8), in_parallel)
        except lazrs.LazrsError:  # The file has no chunks, or only LASzip can read it.
            return False
    (table_start,) = TABLE_OFFSET.unpack_from(recompressed)
    recompressed_size = table_start - TABLE_OFFSET.size
    return abs(recompressed_size - chunk.compressed_size) > _SIZE_SLACK
