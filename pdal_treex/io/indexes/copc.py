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

# The info record begins with the cube's centre and half its side, the points' spacing, and the root page's place.
_INFO = struct.Struct("<5d2Q")
_ENTRY = struct.Struct("<4iQ2i")  # A key, the start and the size of its bytes, and its count of points.
_A_PAGE = -1  # An entry that leads to a further page has this in place of its count.
_ROOT_KEY = (0, 0, 0, 0)
_DEEPEST = 64  # Levels. A deeper node shows damage.
_MOST_AT_ONCE = 1 << 23  # Bytes. A request takes no further node once it is this long.


class Entry(NamedTuple):
    """A node's compressed points, or a page of further entries."""

    start: int
    size: int
    points: int
    key: Key

    @property
    def is_page(self) -> bool:
        return self.points == _A_PAGE

    @property
    def depth(self) -> int:
        return self.key[0]


@dataclass(frozen=True)
class Copc:
    path: Source
    header: Header
    cube: tuple[float, ...]  # The root node's least X, Y and Z, then its greatest.
    root: Entry  # The first page of the hierarchy.

    @classmethod
    def of(cls, path: Source, header: Header) -> Copc | None:
        """Returns None unless the file is COPC. A tool that rewrites one may keep its record and drop its order."""
        if not (header.copc and header.laszip and len(header.copc) >= _INFO.size):
            return None
        x, y, z, half, _, root_start, root_size = _INFO.unpack_from(header.copc)
        with explained(path):
            if not (has_uneven_chunks(header) and 0 < half < np.inf):
                return None
        cube = (x - half, y - half, z - half, x + half, y + half, z + half)
        return cls(path, header, cube, root=Entry(root_start, root_size, _A_PAGE, _ROOT_KEY))

    def box_of(self, entry: Entry) -> Box:
        return box_of(entry.key, self.cube)

    def page(self, page: Entry) -> list[Entry]:
        """Reads a page's entries. Nodes without points are left out."""
        entries = []
        with explained(self.path):
            for *key, start, size, points in _ENTRY.iter_unpack(self._read_bytes(page.start, page.size)):
                if points == 0:
                    continue
                entry = Entry(start, size, points, tuple(key))
                if not self._is_possible(entry, page):
                    raise Damage("its hierarchy lists impossible nodes")
                entries.append(entry)
        return entries

    def read(self, nodes: Sequence[Entry]) -> Iterator[Array]:
        """Yields the points of nodes, which must be given in the file's order."""
        return overlapped(self._decode, _adjoining(nodes))

    def _is_possible(self, entry: Entry, page: Entry) -> bool:
        # A further page must lie deeper, so that pages can't go round in a circle.
        least_depth = page.depth + 1 if entry.is_page else page.depth
        has_possible_count = _A_PAGE <= entry.points <= self.header.point_count
        return least_depth <= entry.depth <= _DEEPEST and has_possible_count and entry.size > 0

    def _decode(self, adjoining_nodes: list[Entry]) -> Array:
        table = [(node.points, node.size) for node in adjoining_nodes]
        with explained(self.path):
            data = self._read_bytes(adjoining_nodes[0].start, sum(node.size for node in adjoining_nodes))
            records = np.empty(sum(node.points for node in adjoining_nodes), self.header.dtype)
            lazrs.decompress_points_with_chunk_table(data, self.header.laszip, records.view(np.uint8), table)
        return records

    def _read_bytes(self, start: int, count: int) -> bytes:
        if start + count > size_of(self.path):
            raise Damage("its hierarchy points past its end")
        if isinstance(self.path, Remote):
            return self.path.read_range(start, count)
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(count)


def _adjoining(nodes: Sequence[Entry]) -> list[list[Entry]]:
    """Groups the nodes that one request can fetch."""
    groups: list[list[Entry]] = []
    for node in nodes:
        if groups and _can_join(groups[-1], node):
            groups[-1].append(node)
        else:
            groups.append([node])
    return groups


def _can_join(group: list[Entry], node: Entry) -> bool:
    group_end = group[-1].start + group[-1].size
    return node.start == group_end and group_end - group[0].start < _MOST_AT_ONCE
