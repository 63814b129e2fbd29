"""A survey as a tree of files, hierarchy pages and pieces, each opened only when a search comes to its bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..cloud.area import Box
from ..cloud.arrays import Array
from ..io.conversion import is_las
from ..io.indexes.copc import Copc, Entry
from ..io.indexes.ept import ON_ITS_OWN_PAGE, ROOT, EptIndex
from ..io.las.reading import read_header, stated_box
from ..io.remote import Source
from .sources import Piece, las_pieces


@dataclass
class Branch:
    """A node of the tree. A leaf holds a piece, and any other node the function that reads its children."""

    box: Box | None  # None if its points may be anywhere.
    content: Piece | Callable[[], list[Branch]]

    @classmethod
    def of_file(cls, path: Source, box: Box | None) -> Branch:
        return cls(box, partial(_read_file, path))

    @cached_property
    def children(self) -> list[Branch]:
        return [] if isinstance(self.content, Piece) else self.content()


def search(branches: Sequence[Branch], distances: Callable[[Array], Array], reach: float) -> Iterator[Piece]:
    """Yields the pieces whose boxes lie within reach. `distances` measures many boxes at once, one to a row."""
    boxes = np.reshape([branch.box for branch in branches if branch.box], (-1, 4))
    box_distances = iter(distances(boxes).tolist())
    for branch in branches:
        is_within_reach = not branch.box or next(box_distances) <= reach
        if not is_within_reach:
            continue
        if isinstance(branch.content, Piece):
            yield branch.content
        else:
            yield from search(branch.children, distances, reach)


def _read_file(path: Source) -> list[Branch]:
    if path.name == "ept.json":
        index = EptIndex.open(path)
        return [Branch(index.box, partial(_read_ept_page, index, ROOT))]
    if not is_las(path):
        return [Branch(None, Piece(path))]
    header = read_header(path)
    if header.point_count == 0:
        return []
    box = stated_box(path, header)
    if copc := Copc.of(path, header):
        return [Branch(box, partial(_read_copc_page, copc, copc.root))]
    return [Branch(box, piece) for piece in las_pieces(path, header.point_count)]


def _read_ept_page(index: EptIndex, root: str) -> list[Branch]:
    branches = []
    for key, count in index.page(root).items():
        box = index.box_of(key)
        if count == ON_ITS_OWN_PAGE:
            branches.append(Branch(box, partial(_read_ept_page, index, key)))
        else:
            branches.append(Branch(box, Piece(index.path, count=count, nodes=((key, count),))))
    return branches


def _read_copc_page(copc: Copc, page: Entry) -> list[Branch]:
    branches = []
    for entry in copc.page(page):
        box = copc.box_of(entry)
        if entry.is_page:
            branches.append(Branch(box, partial(_read_copc_page, copc, entry)))
        else:
            branches.append(Branch(box, Piece(copc.path, count=entry.points, entries=(entry,))))
    return branches
