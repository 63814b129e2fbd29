"""The LAZ codecs. lazrs is the faster, and LASzip does what lazrs can't do or does wrongly."""

from __future__ import annotations

import io
import struct
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

import laspy
import laszip
import lazrs
import numpy as np

from ...cloud.array_types import Records
from ...cloud.arrays import Array, starts_of
from .damage import Damage
from .header import WKT, Header
from .header_layout import FROM_1_3, FROM_1_4, PublicBlock

# Compressed points begin with the offset of the table of chunks, which follows the last chunk.
TABLE_OFFSET = struct.Struct("<q")

# The LASzip record describes the compression. It ends in a list of items, one for each group of a point's fields.
_ITEMS_START = 34  # Bytes into the record.
_ITEM = np.dtype([("kind", "<u2"), ("size", "<u2"), ("version", "<u2")])
_OLD_WAVE_PACKET = 9  # The kind of item that point formats 4 and 5 end in.
_NEWEST_IN_LAZRS = 3  # The last version of an item that lazrs can decode.

Decoder = Callable[[Records], object]  # Fills an array with the next points.


def _items(laszip_record: bytes | bytearray) -> Array:
    """A view of the record's items. Writing to it changes a bytearray."""
    item_bytes = memoryview(laszip_record)[_ITEMS_START:]
    return np.frombuffer(item_bytes, _ITEM, count=len(item_bytes) // _ITEM.itemsize)


def point_size(laszip_record: bytes) -> int:
    return int(_items(laszip_record)["size"].sum())


def needs_laszip(laszip_record: bytes) -> bool:
    """Whether the compression is too new for lazrs, as that of LAS 1.5 is."""
    return bool((_items(laszip_record)["version"] > _NEWEST_IN_LAZRS).any())


def valid_laszip_record(codec: lazrs.LazVlr) -> bytes:
    """The codec's record, mended: lazrs gives the old wave packet a version that LASzip refuses, as there is none."""
    record = bytearray(codec.record_data())
    items = _items(record)
    items["version"][items["kind"] == _OLD_WAVE_PACKET] = 1
    return bytes(record)


def decoder_at(file: BinaryIO, header: Header, start: int) -> Decoder:
    """A decoder whose first point is the file's point `start`."""
    decoder: Any
    if needs_laszip(header.laszip or b""):
        file.seek(0)
        decoder = laszip.LasUnZipper(file)
        decode = decoder.decompress_into
    else:
        decoder = _lazrs_decoder(file, header)
        decode = decoder.decompress_many
    if start:
        decoder.seek(start)
    return lambda records: decode(records.view(np.uint8))


def _lazrs_decoder(file: BinaryIO, header: Header) -> Any:
    try:
        file.seek(header.points_start)
        return lazrs.ParLasZipDecompressor(file, header.laszip)
    except lazrs.LazrsError:  # The oldest LAZ files have no chunks to share among threads.
        file.seek(header.points_start)
        return lazrs.LasZipDecompressor(file, header.laszip)


def has_uneven_chunks(header: Header) -> bool:
    """Whether the chunks differ in their counts of points, as COPC's do.

    lazrs seeks to the wrong point among such chunks, so `whole_chunks` must find them by their table.
    """
    if not header.laszip or needs_laszip(header.laszip):
        return False
    return lazrs.LazVlr(header.laszip).uses_variable_size_chunks()


def chunk_table(file: BinaryIO, header: Header) -> list[tuple[int, int]]:
    """Returns each chunk's count of points and its size in bytes."""
    file.seek(header.points_start)
    table = lazrs.read_chunk_table(file, lazrs.LazVlr(header.laszip))
    listed_counts = [count for count, _ in table]
    sizes = [size for _, size in table]
    # Where all chunks are of one length, the last one is listed as full too.
    point_starts = np.minimum(starts_of(listed_counts), header.point_count)
    counts = np.diff(point_starts).tolist()
    return list(zip(counts, sizes, strict=True))


class DecodedChunks(NamedTuple):
    records: Records
    first_point: int  # The number in the file of the first of the records.
    compressed_size: int  # Bytes.


def whole_chunks(file: BinaryIO, header: Header, start: int, count: int) -> DecodedChunks:
    """Decodes all of the chunks that hold the `count` points from the point `start` on."""
    table = chunk_table(file, header)
    point_starts = starts_of([points for points, _ in table])
    byte_starts = starts_of([size for _, size in table])
    if start + count > point_starts[-1] or header.points_start + byte_starts[-1] > file.seek(0, io.SEEK_END):
        raise Damage("its table of chunks doesn't fit its points")
    first = np.searchsorted(point_starts, start, "right") - 1
    end = np.searchsorted(point_starts, start + count)
    file.seek(header.points_start + TABLE_OFFSET.size + byte_starts[first])
    compressed = file.read(byte_starts[end] - byte_starts[first])
    records = np.empty(point_starts[end] - point_starts[first], header.dtype)
    lazrs.decompress_points_with_chunk_table(compressed, header.laszip, records.view(np.uint8), table[first:end])
    return DecodedChunks(records, first_point=int(point_starts[first]), compressed_size=len(compressed))


def compress_by_laszip(byte_rows: Array, format_id: int) -> bytes:
    """Compresses points as `lazrs.compress_points` does. Only the table's offset, at the start, differs."""
    # LASzip writes only whole files, so it gets a bare header, which is cut off again.
    point_count, row_size = byte_rows.shape
    bare_header = PublicBlock(encoding=WKT, format_byte=format_id, point_size=row_size).packed()
    bare_header += FROM_1_3.pack(0)
    counts_by_return = [0] * 15
    bare_header += FROM_1_4.pack(0, 0, point_count, *counts_by_return)
    file = io.BytesIO()
    encoder = laszip.LasZipper(file, bare_header)
    encoder.compress(byte_rows.ravel())
    encoder.done()
    file.seek(0)
    points_start = laspy.LasHeader.read_from(file).offset_to_point_data
    return file.getvalue()[points_start:]
