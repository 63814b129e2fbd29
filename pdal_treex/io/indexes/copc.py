"""A COPC file's octree (COPC 1.0), by which a part of it is read without the rest."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import lazrs
import numpy as np

from ...cloud.area import Box
from ...cloud.arrays import Array
from ..las.codecs import has_uneven_chunks
from ..las.damage import Damage, explained
from ..las.header import Header
from ..remote import Remote, Source, overlapped, size_of
from .octree import Key, box_of

_INFO, _ENTRY = struct.Struct("<5d2Q"), struct.Struct("<4iQ2i")
_A_PAGE = -1
_DEEPEST = 64
_MOST_AT_ONCE = 1 << 23  # Bytes.


class Entry(NamedTuple):
    """A node's compressed points, or a page of further entries."""

    start: int
    size: int
    points: int
    key: Key

    @property
    def is_page(self) -> bool:
        return self.points == _A_PAGE


@dataclass(frozen=True)
class Copc:
    path: Source
    header: Header
    cube: tuple[float, ...]
    root: Entry

    @classmethod
    def of(cls, path: Source, header: Header) -> Copc | None:
        """None for any other file. A tool that rewrites a COPC file may keep its record and drop its order."""
        if not (header.copc and header.laszip and len(header.copc) >= _INFO.size):
            return None
        x, y, z, half, _, start, size = _INFO.unpack_from(header.copc)
        with explained(path):
            if not (has_uneven_chunks(header) and 0 < half < np.inf):
                return None
        cube = (x - half, y - half, z - half, x + half, y + half, z + half)
        return cls(path, header, cube, Entry(start, size, _A_PAGE, (0, 0, 0, 0)))

    def box_of(self, entry: Entry) -> Box:
        return box_of(entry.key, self.cube)

    def page(self, page: Entry) -> list[Entry]:
        """Its entries, but for empty nodes."""
        with explained(self.path):
            rows = _ENTRY.iter_unpack(self._bytes(page.start, page.size))
            entries = [Entry(start, size, points, tuple(key)) for *key, start, size, points in rows if points]
            for entry in entries:
                # A further page lies deeper, so that pages can't go round in a circle.
                deep_enough = page.key[0] + entry.is_page <= entry.key[0] <= _DEEPEST
                if not (deep_enough and _A_PAGE <= entry.points <= self.header.point_count and entry.size > 0):
                    raise Damage("its hierarchy lists impossible nodes")
        return entries

    def read(self, nodes: Sequence[Entry]) -> Iterator[Array]:
        """The points of nodes that are in the file's order."""
        return overlapped(self._decoded, _adjoining(nodes))

    def _decoded(self, nodes: list[Entry]) -> Array:
        with explained(self.path):
            data = self._bytes(nodes[0].start, sum(node.size for node in nodes))
            records = np.empty(sum(node.points for node in nodes), self.header.dtype)
            table = [(node.points, node.size) for node in nodes]
            lazrs.decompress_points_with_chunk_table(data, self.header.laszip, records.view(np.uint8), table)
        return records

    def _bytes(self, start: int, count: int) -> bytes:
        if start + count > size_of(self.path):
            raise Damage("its hierarchy points past its end")
        if isinstance(self.path, Remote):
            return self.path.read_range(start, count)
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(count)


def _adjoining(nodes: Sequence[Entry]) -> list[list[Entry]]:
    """Groups that one request can fetch."""
    groups: list[list[Entry]] = []
    for node in nodes:
        last = groups[-1] if groups else None
        if last and last[-1].start + last[-1].size == node.start < last[0].start + _MOST_AT_ONCE:
            last.append(node)
        else:
            groups.append([node])
    return groups
