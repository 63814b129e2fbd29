"""LAZ chunks of point formats 6 to 10. Each field is a layer of its own, so some can be coded and others kept."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import laspy
import lazrs
import numpy as np

from ... import _native
from ...cloud.arrays import Array, split, starts_of
from .codecs import TABLE_OFFSET, compress_by_laszip
from .damage import Damage
from .fields import codec_threads, fields_of

STANDARD_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}  # The layers of each point format. Each extra byte adds one.
FLAGS = "classification_flags"
_CHANNEL_BITS = 0x30  # The bits of the flags that hold the scanner's channel.
_FORMATS_WITH_WAVE_PACKETS = (9, 10)
_CLASS_LAYER = 2  # The place of the classes among a chunk's layers.
_CLASS_BYTE = 16  # The place of the class in a raw point.
_NUMBER_SIZE = 4  # Bytes in a chunk's count of points, and in the size of each layer.
_LEAST_CHUNKS_AT_ONCE = 10


@dataclass
class Chunk:
    """A compressed chunk. In the file it has its first point, its count, the sizes of its layers, and the layers."""

    first_point: bytearray  # It is stored plainly.
    count: int
    layers: list[Array]

    @classmethod
    def read(cls, data: Array, format_id: int, extra_bytes: int) -> Chunk:
        """Reads the chunk that `data` begins with."""
        point_size = laspy.PointFormat(format_id).size + extra_bytes
        layer_count = STANDARD_LAYERS[format_id] + extra_bytes
        count, *layer_sizes = struct.unpack_from(f"<{1 + layer_count}I", data.data, point_size)
        head_size = point_size + _NUMBER_SIZE * (1 + layer_count)
        layer_starts = head_size + starts_of(layer_sizes)
        if layer_starts[-1] > len(data):
            raise Damage("a chunk is cut short")
        return cls(bytearray(data[:point_size].data), count, split(data, layer_starts))

    @property
    def packed_size(self) -> int:
        head_size = len(self.first_point) + _NUMBER_SIZE * (1 + len(self.layers))
        return head_size + sum(map(len, self.layers))

    def packed(self) -> bytes:
        count_and_sizes = struct.pack(f"<{1 + len(self.layers)}I", self.count, *map(len, self.layers))
        return b"".join([self.first_point, count_and_sizes, *(layer.data for layer in self.layers)])


def channel_ends(fields: Mapping[str, Array]) -> set[int]:
    """The least and the greatest scanner channel of the points, so one value if all share a channel.

    Points of several channels are coded by rules that only the libraries know.
    """
    channels = fields[FLAGS] & _CHANNEL_BITS
    return {int(channels.min()), int(channels.max())}


def add_bytes(chunks: Sequence[Chunk], byte_rows: Array) -> None:
    """Gives the chunks' points more extra bytes, from a row for each point."""
    point_starts = starts_of([chunk.count for chunk in chunks])
    width = byte_rows.shape[1]
    coded, layer_sizes = _native.code_bytes(byte_rows, point_starts, codec_threads())
    layers = split(coded, starts_of(layer_sizes))
    for number, chunk in enumerate(chunks):
        chunk.first_point += byte_rows[point_starts[number]].tobytes()
        chunk.layers += layers[number * width : (number + 1) * width]


def replace_classes(chunks: Sequence[Chunk], classes: Array, is_only_return: Array) -> None:
    """Gives the chunks' points new classes. LAZ codes a class by whether the point is its pulse's only return."""
    point_starts = starts_of([chunk.count for chunk in chunks])
    coded, layer_sizes = _native.code_classes(classes, is_only_return, point_starts, codec_threads())
    layers = split(coded, starts_of(layer_sizes))
    first_classes = classes[point_starts[:-1]].tolist()
    for chunk, layer, first_class in zip(chunks, layers, first_classes, strict=True):
        chunk.first_point[_CLASS_BYTE] = first_class
        chunk.layers[_CLASS_LAYER] = layer


def compressed(parts: Iterable[Array], format_id: int, codec: lazrs.LazVlr) -> Iterator[Chunk]:
    """Yields the same chunks, of the usual size, as lazrs makes. We code what we can, as lazrs is slower."""
    chunks_at_once = max(_LEAST_CHUNKS_AT_ONCE, 2 * codec_threads())
    for records in _in_batches(parts, codec.chunk_size() * chunks_at_once):
        yield from _compress_batch(records, format_id, codec)


def _compress_batch(records: Array, format_id: int, codec: lazrs.LazVlr) -> list[Chunk]:
    byte_rows = records.view(np.uint8).reshape(len(records), -1)
    standard_size = laspy.PointFormat(format_id).size
    has_one_channel = len(channel_ends(fields_of(records, [FLAGS]))) == 1
    if has_one_channel and format_id not in _FORMATS_WITH_WAVE_PACKETS:
        chunks = _standard_chunks(byte_rows[:, :standard_size], STANDARD_LAYERS[format_id], codec.chunk_size())
        add_bytes(chunks, byte_rows[:, standard_size:])
        return chunks

    # The library codes the first bytes of each point, and we the rest. With several channels it must code them all.
    library_size = standard_size if has_one_channel else records.itemsize
    library_bytes = np.empty((len(records), library_size), np.uint8)
    _native.split_fields(byte_rows, [(0, library_bytes)], codec_threads())
    our_bytes = byte_rows[:, library_size:]

    if not has_one_channel and format_id in _FORMATS_WITH_WAVE_PACKETS:
        # lazrs 0.8 garbles the wave packets where the channel changes.
        coded = compress_by_laszip(library_bytes, format_id)
    else:
        library_codec = lazrs.LazVlr.new_for_compression(format_id, 0) if our_bytes.size else codec
        in_parallel = True
        coded = lazrs.compress_points(library_codec, library_bytes.ravel(), in_parallel)

    chunks = []
    unread = np.frombuffer(coded, np.uint8)[TABLE_OFFSET.size :]
    for _ in range(0, len(records), codec.chunk_size()):
        chunk = Chunk.read(unread, format_id, extra_bytes=library_size - standard_size)
        chunks.append(chunk)
        unread = unread[chunk.packed_size :]
    add_bytes(chunks, our_bytes)
    return chunks


def _standard_chunks(byte_rows: Array, layer_count: int, chunk_size: int) -> list[Chunk]:
    """Codes the standard fields of points of format 6, 7 or 8 that share a channel."""
    point_starts = np.append(np.arange(0, len(byte_rows), chunk_size), len(byte_rows))
    coded, layer_sizes = _native.code_points(byte_rows, point_starts, codec_threads())
    layers = split(coded, starts_of(layer_sizes))
    chunks = []
    for number, points in enumerate(split(byte_rows, point_starts)):
        chunk_layers = layers[number * layer_count : (number + 1) * layer_count]
        chunks.append(Chunk(bytearray(points[0].tobytes()), len(points), chunk_layers))
    return chunks


def _in_batches(parts: Iterable[Array], batch_size: int) -> Iterator[Array]:
    """Regroups the points into full batches and a last shorter one. Each is valid only until the next is taken."""
    batch = np.zeros(0)
    filled = 0
    for part in parts:
        if len(batch) == 0:
            batch = np.empty(batch_size, part.dtype)
        rest = part.view(f"V{part.itemsize}")  # As opaque bytes, or NumPy would copy field by field.
        while len(rest):
            taken, rest = np.split(rest, [batch_size - filled])
            batch.view(rest.dtype)[filled : filled + len(taken)] = taken
            filled += len(taken)
            if filled == batch_size:
                yield batch
                filled = 0
    if filled:
        yield batch[:filled]


def write_chunks(file: BinaryIO, chunks: Iterable[Chunk], codec: lazrs.LazVlr) -> None:
    """Writes the offset of the table of chunks, the chunks, and the table."""
    points_start = file.tell()
    file.write(TABLE_OFFSET.pack(0))
    table = []
    for chunk in chunks:
        size = file.write(chunk.packed())
        table.append((chunk.count, size))
    table_start = file.tell()
    lazrs.write_chunk_table(file, table, codec)
    file.seek(points_start)
    file.write(TABLE_OFFSET.pack(table_start))
