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
from .codecs import by_laszip
from .damage import Damage
from .fields import codec_threads, fields_of

STANDARD_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}  # By point format. Each extra byte adds one.
_WITH_WAVE_PACKETS = (9, 10)
FLAGS = "classification_flags"
_CLASS_LAYER, _CLASS_BYTE, _CHANNEL_BITS = 2, 16, 0x30
_OFFSET = struct.Struct("<q")  # Of the table of chunks, before the first one.
_CHUNKS_AT_ONCE = 10


@dataclass
class Chunk:
    first: bytearray  # Its first point, stored plainly.
    count: int
    layers: list[Array]

    @classmethod
    def read(cls, data: Array, format_id: int, extra_bytes: int) -> Chunk:
        """The one that some bytes begin with."""
        size, layers = laspy.PointFormat(format_id).size + extra_bytes, STANDARD_LAYERS[format_id] + extra_bytes
        count, *sizes = struct.unpack_from(f"<{1 + layers}I", data.data, size)
        starts = size + 4 * (1 + layers) + starts_of(sizes)
        if starts[-1] > len(data):
            raise Damage("a chunk is cut short")
        return cls(bytearray(data[:size].data), count, split(data, starts))

    def packed(self) -> bytes:
        sizes = struct.pack(f"<{1 + len(self.layers)}I", self.count, *map(len, self.layers))
        return b"".join([self.first, sizes, *(layer.data for layer in self.layers)])


def channels_of(fields: Mapping[str, Array]) -> set[int]:
    """The scanner's. Points of several are coded by rules that only the libraries know."""
    channels = fields[FLAGS] & _CHANNEL_BITS
    return {int(channels.min()), int(channels.max())}


def add_bytes(chunks: Sequence[Chunk], rows: Array) -> None:
    """Gives the chunks' points more extra bytes, from a row for each."""
    starts, width = starts_of([chunk.count for chunk in chunks]), rows.shape[1]
    coded, sizes = _native.code_bytes(rows, starts, codec_threads())
    layers = split(coded, starts_of(sizes))
    for number, chunk in enumerate(chunks):
        chunk.first += rows[starts[number]].tobytes()
        chunk.layers += layers[number * width : (number + 1) * width]


def replace_classes(chunks: Sequence[Chunk], classes: Array, is_only_return: Array) -> None:
    starts = starts_of([chunk.count for chunk in chunks])
    coded, sizes = _native.code_classes(classes, is_only_return, starts, codec_threads())
    for chunk, layer, first in zip(chunks, split(coded, starts_of(sizes)), classes[starts[:-1]].tolist(), strict=True):
        chunk.first[_CLASS_BYTE], chunk.layers[_CLASS_LAYER] = first, layer


def compressed(parts: Iterable[Array], format_id: int, codec: lazrs.LazVlr) -> Iterator[Chunk]:
    """The same chunks, of the usual size, as lazrs makes. It takes longer over extra bytes."""
    plain, size = lazrs.LazVlr.new_for_compression(format_id, 0), laspy.PointFormat(format_id).size
    for records in _in_batches(parts, codec.chunk_size() * max(_CHUNKS_AT_ONCE, 2 * codec_threads())):
        rows = records.view(np.uint8).reshape(len(records), -1)
        has_one_channel = len(channels_of(fields_of(records, [FLAGS]))) == 1
        width = size if has_one_channel else records.itemsize
        theirs, ours = np.empty((len(rows), width), np.uint8), rows[:, width:]
        _native.split_fields(rows, [(0, theirs)], codec_threads())
        if has_one_channel or format_id not in _WITH_WAVE_PACKETS:
            coded = lazrs.compress_points(plain if ours.size else codec, theirs.ravel(), True)
        else:  # lazrs 0.8 garbles the wave packets where the channel changes.
            coded = by_laszip(theirs, format_id)
        chunks, data, done = [], np.frombuffer(coded, np.uint8), _OFFSET.size
        for _ in range(0, len(records), codec.chunk_size()):
            chunks.append(chunk := Chunk.read(data[done:], format_id, width - size))
            done += len(chunk.first) + 4 + sum(4 + len(layer) for layer in chunk.layers)
        add_bytes(chunks, ours)
        yield from chunks


def _in_batches(parts: Iterable[Array], count: int) -> Iterator[Array]:
    """Each is valid until the next is taken. Only the last is shorter than `count`."""
    batch, filled = np.zeros(0), 0
    for part in parts:
        rest = part.view(f"V{part.itemsize}")  # NumPy would copy field by field.
        batch = batch if len(batch) else np.empty(count, part.dtype)
        while len(rest):
            taken, rest = np.split(rest, [count - filled])
            batch.view(rest.dtype)[filled : (filled := filled + len(taken))] = taken
            if filled == count:
                yield batch
                filled = 0
    if filled:
        yield batch[:filled]


def write_chunks(file: BinaryIO, chunks: Iterable[Chunk], codec: lazrs.LazVlr) -> None:
    start = file.tell()
    file.write(_OFFSET.pack(0))
    table = [(chunk.count, file.write(chunk.packed())) for chunk in chunks]
    end = file.tell()
    lazrs.write_chunk_table(file, table, codec)
    file.seek(start)
    file.write(_OFFSET.pack(end))
