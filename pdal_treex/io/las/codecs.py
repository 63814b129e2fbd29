"""The LAZ codecs. lazrs is the faster, and LASzip does what that can't do or does wrongly."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any, BinaryIO

import laspy
import laszip
import lazrs
import numpy as np

from ...cloud.array_types import Records
from ...cloud.arrays import Array, starts_of
from . import header as las
from .damage import Damage
from .header import Header

# The record that describes the compression ends in a list of these.
_ITEMS_START, _ITEM = 34, np.dtype([("kind", "<u2"), ("size", "<u2"), ("version", "<u2")])
_OLD_WAVE_PACKET, _NEWEST_IN_LAZRS = 9, 3
Decoder = Callable[[Records], object]  # Fills them with the next points.


def _items(record: bytes | bytearray) -> Array:
    items = memoryview(record)[_ITEMS_START:]
    return np.frombuffer(items, _ITEM, len(items) // _ITEM.itemsize)


def point_size(record: bytes) -> int:
    return int(_items(record)["size"].sum())


def needs_laszip(record: bytes) -> bool:
    """As LAS 1.5 does."""
    return bool((_items(record)["version"] > _NEWEST_IN_LAZRS).any())


def lawful_record(codec: lazrs.LazVlr) -> bytes:
    """lazrs gives the old wave packet a version that doesn't exist, and LASzip refuses that."""
    items = _items(record := bytearray(codec.record_data()))
    items["version"][items["kind"] == _OLD_WAVE_PACKET] = 1
    return bytes(record)


def decoder_at(file: BinaryIO, header: Header, start: int) -> Decoder:
    decoder: Any
    if needs_laszip(header.laszip or b""):
        file.seek(0)
        decode = (decoder := laszip.LasUnZipper(file)).decompress_into
    else:
        try:
            file.seek(header.points_start)
            decoder = lazrs.ParLasZipDecompressor(file, header.laszip)
        except lazrs.LazrsError:  # The oldest LAZ files have no chunks to share among threads.
            file.seek(header.points_start)
            decoder = lazrs.LasZipDecompressor(file, header.laszip)
        decode = decoder.decompress_many
    if start:
        decoder.seek(start)
    return lambda records: decode(records.view(np.uint8))


def has_uneven_chunks(header: Header) -> bool:
    """As COPC has. lazrs seeks to the wrong point among them, so they are found by their table."""
    record = header.laszip or b""
    return bool(record) and not needs_laszip(record) and lazrs.LazVlr(record).uses_variable_size_chunks()


def chunk_table(file: BinaryIO, header: Header) -> list[tuple[int, int]]:
    """The points and the bytes of each chunk."""
    file.seek(header.points_start)
    table = lazrs.read_chunk_table(file, lazrs.LazVlr(header.laszip))
    ends = np.minimum(starts_of([points for points, _ in table]), header.point_count)
    return list(zip(np.diff(ends).tolist(), (size for _, size in table), strict=True))


def whole_chunks(file: BinaryIO, header: Header, start: int, count: int) -> tuple[Records, int, int]:
    """The points of the chunks that hold these, the number of the first, and the chunks' bytes."""
    table = chunk_table(file, header)
    points, places = (starts_of([chunk[part] for chunk in table]) for part in (0, 1))
    if start + count > points[-1] or header.points_start + places[-1] > file.seek(0, io.SEEK_END):
        raise Damage("its table of chunks doesn't fit its points")
    first, last = np.searchsorted(points, start, "right") - 1, np.searchsorted(points, start + count)
    file.seek(header.points_start + 8 + places[first])
    compressed, records = file.read(places[last] - places[first]), np.empty(points[last] - points[first], header.dtype)
    lazrs.decompress_points_with_chunk_table(compressed, header.laszip, records.view(np.uint8), table[first:last])
    return records, int(points[first]), len(compressed)


def by_laszip(rows: Array, format_id: int) -> bytes:
    """What `lazrs.compress_points` would give for these rows of bytes, but for the offset that it starts with."""
    size = las.BLOCK.size + las.FROM_1_3.size + las.FROM_1_4.size
    layout = size, size, 0, format_id, rows.shape[1], *[0] * 6
    front = las.BLOCK.pack(b"LASF", 0, las.WKT, b"", 1, 4, b"", b"", 0, 0, *layout, *[1] * 3, *[0] * 9)
    front += las.FROM_1_3.pack(0) + las.FROM_1_4.pack(0, 0, len(rows), *[0] * 15)
    encoder = laszip.LasZipper(file := io.BytesIO(), front)
    encoder.compress(rows.ravel())
    encoder.done()
    file.seek(0)
    return file.getvalue()[laspy.LasHeader.read_from(file).offset_to_point_data :]
