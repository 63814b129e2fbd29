"""Labels a LAZ file of point format 6 to 10 without coding its points again: all layers but the classes' are copied."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import lazrs
import numpy as np

from ...cloud.array_types import Records
from ...cloud.arrays import Array
from ..remote import Source
from .codecs import chunk_table
from .contents import Contents
from .damage import opened
from .header import Header
from .laz_chunks import FLAGS, STANDARD_LAYERS, Chunk, add_bytes, channels_of, replace_classes, write_chunks
from .reading import CHUNK
from .writing import las_file

# Places in the record that describes the compression.
_METHOD, _CHUNK_SIZE, _ITEMS = slice(0, 4), slice(12, 16), slice(32, None)


class Splice:
    def __init__(self, path: Path, source: Header, header: Header, sizes: list[int]) -> None:
        """`header` is the output's, and `sizes` are the bytes of the source's chunks."""
        self._path, self._source, self._header, self._sizes = path, source, header, sizes
        record = bytearray(_usual_codec(header))
        record[_CHUNK_SIZE] = (source.laszip or b"")[_CHUNK_SIZE]
        self._codec = lazrs.LazVlr(bytes(record))
        self._contents, self._channels = Contents(header, bytes(record), waveforms=True), set[int]()
        self._only_returns, self._kept = np.zeros(source.point_count // 8 + 1, np.uint8), 0  # A bit for each.

    @classmethod
    def of(cls, path: Source, source: Header, header: Header) -> Splice | None:
        """None unless the file is at hand, and compressed as we would do it."""
        if not (isinstance(path, Path) and source.laszip and source.format_id in STANDARD_LAYERS):
            return None
        with suppress(lazrs.LazrsError, OSError), path.open("rb") as file:
            codec, usual = lazrs.LazVlr(source.laszip), _usual_codec(source)
            if all(source.laszip[part] == usual[part] for part in (_METHOD, _ITEMS)) and codec.chunk_size():
                sizes = [size for _, size in chunk_table(file, source)]
                if not codec.uses_variable_size_chunks() and len(sizes) == -(-source.point_count // codec.chunk_size()):
                    return cls(path, source, header, sizes)
        return None

    def keep(self, records: Records) -> None:
        """Takes the source's points, in their order."""
        fields = self._contents.add(records, FLAGS)
        self._channels |= channels_of(fields)
        first = self._kept // 8  # A byte that the last part left half full is packed again.
        before = np.unpackbits(self._only_returns[first : first + 1], count=self._kept % 8)
        bits = np.packbits(np.concatenate([before, fields["bit_fields"] & 0xEF == 0x01]))  # The first of one, or none.
        self._only_returns[first : first + len(bits)], self._kept = bits, self._kept + len(records)

    @property
    def is_possible(self) -> bool:
        """Once all points are kept."""
        return len(self._channels) == 1

    def describe(self, header: Header) -> None:
        """Gives the output the records of this header, which are known only once the work is done."""
        self._contents.take_records(header)

    def write(self, path: Path, labels: Mapping[str, Array], classes: Array, advance: Callable[[int], object]) -> None:
        with las_file(path, self._contents) as file:
            write_chunks(file, self._labelled(labels, classes, advance), self._codec)

    def _labelled(
        self, labels: Mapping[str, Array], classes: Array, advance: Callable[[int], object]
    ) -> Iterator[Chunk]:
        size, names = self._codec.chunk_size(), [one.name for one in self._header.descriptors if one.name in labels]
        only_returns = np.unpackbits(self._only_returns, count=len(classes)).view(bool)
        for first in range(0, len(self._sizes), step := CHUNK // size + 1):
            with opened(self._path) as file:
                file.seek(self._source.points_start + struct.calcsize("<q") + sum(self._sizes[:first]))
                chunks = [self._unlabelled(file, number, labels) for number in range(len(self._sizes))[first:][:step]]
            rows = slice(first * size, (first + step) * size)
            replace_classes(chunks, classes[rows], only_returns[rows])
            for name in names:
                values = np.ascontiguousarray(labels[name][rows], self._header.dtype[name])
                add_bytes(chunks, values.view(np.uint8).reshape(len(values), -1))
            yield from chunks
            advance(len(classes[rows]))

    def _unlabelled(self, file: BinaryIO, number: int, labels: Mapping[str, Array]) -> Chunk:
        """The next chunk, without the labels of an earlier run."""
        source, size = self._source, self._codec.chunk_size()
        kept = {one.name for one in self._header.descriptors} - labels.keys()
        is_kept = [one.name in kept for one in source.descriptors for _ in range(one.dtype.itemsize)]
        chunk = Chunk.read(np.frombuffer(file.read(self._sizes[number]), np.uint8), source.format_id, len(is_kept))
        for byte in np.flatnonzero(np.logical_not(is_kept))[::-1].tolist():
            del chunk.layers[STANDARD_LAYERS[source.format_id] + byte]
            del chunk.first[source.dtype.itemsize - len(is_kept) + byte]
        chunk.count = min(size, source.point_count - number * size)
        return chunk


def _usual_codec(header: Header) -> bytes:
    return lazrs.LazVlr.new_for_compression(header.format_id, header.point_format.num_extra_bytes).record_data()
