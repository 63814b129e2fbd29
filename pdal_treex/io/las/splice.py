"""Labels a LAZ file of point format 6 to 10 without coding its points again: all layers but the classes' are copied."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import lazrs
import numpy as np

from ...cloud.array_types import Mask, Records
from ...cloud.arrays import Array
from ..remote import Source
from .codecs import TABLE_OFFSET, chunk_table
from .contents import Contents
from .damage import opened
from .header import Header
from .laz_chunks import FLAGS, STANDARD_LAYERS, Chunk, add_bytes, channel_ends, replace_classes, write_chunks
from .reading import POINTS_AT_ONCE
from .writing import las_file

# The bytes of three fields in the LASzip record, which describes the compression.
_METHOD = slice(0, 4)
_CHUNK_SIZE = slice(12, 16)
_ITEMS = slice(32, None)


class Splice:
    """Give `keep` all the source's points as they are read. Then `write` the labelled file, if that `is_possible`."""

    def __init__(self, path: Path, source: Header, header: Header, chunk_bytes: list[int]) -> None:
        """`header` is the output's, and `chunk_bytes` has the size of each of the source's chunks."""
        self._path = path
        self._source = source
        self._header = header
        self._chunk_bytes = chunk_bytes
        laszip_record = bytearray(_usual_laszip_record(header))
        laszip_record[_CHUNK_SIZE] = (source.laszip or b"")[_CHUNK_SIZE]
        self._codec = lazrs.LazVlr(bytes(laszip_record))
        self._contents = Contents(header, bytes(laszip_record), waveforms=True)
        self._channels: set[int] = set()
        self._only_return_bits = np.zeros(source.point_count // 8 + 1, np.uint8)  # One bit for each point.
        self._points_kept = 0

    @classmethod
    def of(cls, path: Source, source: Header, header: Header) -> Splice | None:
        """Returns None unless the file is local, and compressed as we would do it."""
        if not (isinstance(path, Path) and source.laszip and source.format_id in STANDARD_LAYERS):
            return None
        with suppress(lazrs.LazrsError, OSError), path.open("rb") as file:
            codec = lazrs.LazVlr(source.laszip)
            usual_record = _usual_laszip_record(source)
            is_usual = all(source.laszip[field] == usual_record[field] for field in (_METHOD, _ITEMS))
            if not is_usual or codec.chunk_size() == 0 or codec.uses_variable_size_chunks():
                return None
            chunk_bytes = [size for _, size in chunk_table(file, source)]
            expected_chunks = (source.point_count + codec.chunk_size() - 1) // codec.chunk_size()
            if len(chunk_bytes) == expected_chunks:
                return cls(path, source, header, chunk_bytes)
        return None

    def keep(self, records: Records) -> None:
        """Takes the source's next points, and notes what `write` needs to know of them."""
        fields = self._contents.add(records, FLAGS)
        self._channels |= channel_ends(fields)
        # An only return is return 1 of 1, or of 0. The mask hides the bit in which those two differ.
        self._append_bits((fields["bit_fields"] & 0xEF) == 0x01)

    def _append_bits(self, is_only_return: Mask) -> None:
        # A byte that the last part left half full is packed again.
        start, bits_in_use = divmod(self._points_kept, 8)
        earlier_bits = np.unpackbits(self._only_return_bits[start : start + 1], count=bits_in_use)
        packed = np.packbits(np.concatenate([earlier_bits, is_only_return]))
        self._only_return_bits[start : start + len(packed)] = packed
        self._points_kept += len(is_only_return)

    @property
    def is_possible(self) -> bool:
        """Whether all points are of one scanner channel. Ask only once all are kept."""
        return len(self._channels) == 1

    def describe(self, header: Header) -> None:
        """Gives the output the records of this header, which are known only once the work is done."""
        self._contents.take_records(header)

    def write(self, path: Path, labels: Mapping[str, Array], classes: Array, advance: Callable[[int], object]) -> None:
        """Writes the labelled file. `advance` is told the count of each batch of points that is done."""
        with las_file(path, self._contents) as file:
            write_chunks(file, self._labelled_chunks(labels, classes, advance), self._codec)

    def _labelled_chunks(
        self, labels: Mapping[str, Array], classes: Array, advance: Callable[[int], object]
    ) -> Iterator[Chunk]:
        points_per_chunk = self._codec.chunk_size()
        chunks_at_once = POINTS_AT_ONCE // points_per_chunk + 1
        chunk_count = len(self._chunk_bytes)
        label_names = [descriptor.name for descriptor in self._header.descriptors if descriptor.name in labels]
        is_only_return = np.unpackbits(self._only_return_bits, count=len(classes)).view(bool)
        for first in range(0, chunk_count, chunks_at_once):
            end = min(first + chunks_at_once, chunk_count)
            chunks = self._unlabelled_chunks(first, end, labels)
            rows = slice(first * points_per_chunk, end * points_per_chunk)
            replace_classes(chunks, classes[rows], is_only_return[rows])
            for name in label_names:
                values = np.ascontiguousarray(labels[name][rows], self._header.dtype[name])
                add_bytes(chunks, values.view(np.uint8).reshape(len(values), -1))
            yield from chunks
            advance(len(classes[rows]))

    def _unlabelled_chunks(self, first: int, end: int, labels: Mapping[str, Array]) -> list[Chunk]:
        """Reads a run of the source's chunks, without the labels of an earlier run."""
        kept_names = {descriptor.name for descriptor in self._header.descriptors} - labels.keys()
        is_byte_kept = []
        for descriptor in self._source.descriptors:
            is_byte_kept += [descriptor.name in kept_names] * descriptor.dtype.itemsize
        with opened(self._path) as file:
            file.seek(self._source.points_start + TABLE_OFFSET.size + sum(self._chunk_bytes[:first]))
            return [self._read_chunk(file, number, is_byte_kept) for number in range(first, end)]

    def _read_chunk(self, file: BinaryIO, number: int, is_byte_kept: list[bool]) -> Chunk:
        """Reads the chunk at the file's position. `is_byte_kept` says which of the source's extra bytes stay."""
        source = self._source
        extra_bytes = len(is_byte_kept)
        standard_size = source.dtype.itemsize - extra_bytes
        data = np.frombuffer(file.read(self._chunk_bytes[number]), np.uint8)
        chunk = Chunk.read(data, source.format_id, extra_bytes)
        for byte in reversed(range(extra_bytes)):
            if not is_byte_kept[byte]:
                del chunk.layers[STANDARD_LAYERS[source.format_id] + byte]
                del chunk.first_point[standard_size + byte]
        points_per_chunk = self._codec.chunk_size()
        chunk.count = min(points_per_chunk, source.point_count - number * points_per_chunk)
        return chunk


def _usual_laszip_record(header: Header) -> bytes:
    return lazrs.LazVlr.new_for_compression(header.format_id, header.point_format.num_extra_bytes).record_data()
