"""Any tool's tree ids as labels, which run from 1 and use 0 for no tree."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Labels, Mask, Table
from ..cloud.arrays import Array, cell_keys
from ..errors import InputError
from ..io.conversion import as_las
from ..io.las.reading import POINTS_AT_ONCE, chunks, read_header, stored_name, values_of
from ..io.las.reference import reference_of_las
from ..io.remote import Source

# What tools write for no tree, besides 0 and negative numbers.
_NO_DATA = (2**31 - 1, 2**32 - 1, 2**63 - 1, 2**64 - 1)
_HIGHEST_OF_OURS = 2**32 - 2
_WIDEST_FIRST_TREE = 3  # As a multiple of the ground that the widest other tree covers.
_PRESENCE = np.dtype([("is_none", bool), ("id", np.uint64), ("cell", np.int64)])


@dataclass(frozen=True)
class StoredIds:
    """The ids of some points, as their file has them."""

    values: Array
    are_none: Mask  # Where a value other than 0 stands for no tree.

    @classmethod
    def of(cls, values: Array, no_data: Mask, description: str) -> StoredIds:
        """`description` names the dimension and its file in a message."""
        with np.errstate(invalid="ignore"):
            are_none = no_data | ~(values >= 0)
        if values.dtype.kind == "f":
            are_none |= values >= 2.0**63
            if values.itemsize == 8:  # A shorter float can't hold the markers exactly.
                are_none |= np.isin(values, _NO_DATA[:2])
            if (values[~are_none] % 1).any():
                raise InputError(f"{description} holds fractions, so it can't be tree ids. Name another dimension.")
        else:
            for marker in _NO_DATA:
                if marker <= np.iinfo(values.dtype).max:
                    are_none |= values == values.dtype.type(marker)
        return cls(values, are_none)

    def whole_numbers(self) -> Array:
        """The ids as 64-bit integers, with 0 in place of the markers for no tree."""
        return np.where(self.are_none, 0, self.values).astype(np.uint64)

    def first_in_each(self, cells: Array) -> Array:
        """The rows of the points that are the first of their id, or the first without a tree, in their cell."""
        ids = self.whole_numbers()
        differs = (ids[1:] != ids[:-1]) | (self.are_none[1:] != self.are_none[:-1]) | (cells[1:] != cells[:-1])
        rows = np.flatnonzero(np.append(True, differs))
        id_ranks = np.unique(ids[rows], return_inverse=True)[1]
        cell_ranks = np.unique(cells[rows], return_inverse=True)[1]
        return rows[np.unique((id_ranks << 32 | cell_ranks) << 1 | self.are_none[rows], return_index=True)[1]]

    def slices(self) -> Iterator[StoredIds]:
        """A part at a time, so that no wide copy of a whole cloud's ids is made."""
        for first in range(0, len(self.values), POINTS_AT_ONCE):
            yield StoredIds(self.values[first : first + POINTS_AT_ONCE], self.are_none[first : first + POINTS_AT_ONCE])


@dataclass(frozen=True)
class IdListing:
    """Which ids occur in a cloud, or in a part of one."""

    ids: Array  # In ascending order. They may include 0.
    marker: float | None  # The first value other than 0 that stands for no tree.

    @classmethod
    def of(cls, stored: StoredIds) -> IdListing:
        listings = []
        for part in stored.slices():
            marker = part.values[part.are_none][0].item() if part.are_none.any() else None
            listings.append(cls(np.unique(_without_repeats(part.values[~part.are_none])).astype(np.uint64), marker))
        return cls.joined(listings)

    @classmethod
    def joined(cls, listings: Sequence[IdListing]) -> IdListing:
        ids = np.unique(np.concatenate([np.zeros(0, np.uint64), *(listing.ids for listing in listings)]))
        markers = (listing.marker for listing in listings if listing.marker is not None)
        return cls(ids, next(markers, None))


@dataclass(frozen=True)
class TreeIds:
    """Translates between a survey's own ids and labels."""

    ids: Array  # The id of each label from 1, in ascending order.
    no_tree: float  # What the files hold for no tree.

    @classmethod
    def of(cls, listing: IdListing, files: Sequence[Source], dimension: str) -> TreeIds:
        """The files are read again only if they hold both 0 and another value that may mean no tree."""
        if len(listing.ids) == 0 or listing.ids[0] != 0:
            return cls(listing.ids, listing.marker or 0)
        if listing.marker is not None and _zero_is_a_tree(_presence_in(files, dimension)):
            return cls(listing.ids, listing.marker)
        return cls(listing.ids[1:], 0)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def fit_ours(self) -> bool:
        """Whether TreeID could hold them as they are."""
        return len(self.ids) == 0 or bool(self.ids[0] > 0 and self.ids[-1] <= _HIGHEST_OF_OURS)

    def labels_of(self, stored: StoredIds) -> Labels:
        parts = [np.zeros(0, np.uint32)]
        for part in stored.slices():
            labels = np.searchsorted(self.ids, part.whole_numbers(), "right").astype(np.uint32)
            parts.append(labels * ~part.are_none)
        return np.concatenate(parts)

    def ids_of(self, labels: Labels | Sequence[int]) -> Array:
        """The ids of labels other than 0. A label past the last is a new tree's, and counts on from the highest id."""
        rows = np.asarray(labels, np.int64)
        known = np.insert(self.ids, 0, 0)[np.minimum(rows, len(self))]
        return known + np.maximum(rows - len(self), 0).astype(np.uint64)

    def short_ids(self, labels: Labels) -> Labels:
        """Ids of 32 bits, for colours and other tools: the survey's own if they fit, and else the labels."""
        if not self.fit_ours:
            return labels
        return np.insert(self.ids, 0, 0).astype(np.uint32)[labels]

    def restored_in(self, table: Table) -> Table:
        """A copy of a tree table with the survey's own ids in place of labels."""
        kind = np.uint32 if self.fit_ours else np.uint64
        restored = table.astype([("tree_id", kind), *table.dtype.descr[1:]])
        restored["tree_id"] = self.ids_of(table["tree_id"])
        return restored


def _without_repeats(values: Array) -> Array:
    """Drops each value that equals the one before. Neighbours mostly share an id, so little is left to sort."""
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def _presence_in(files: Iterable[Source], dimension: str) -> Array:
    """A row for each id, and for no tree, in each square metre that has it."""
    parts = [np.zeros(0, _PRESENCE)]
    for file in files:
        with as_las(file, checks=False) as las:
            header = read_header(las)
            name = stored_name(dimension, header, file)
            unit = (reference_of_las(header).units or (1, 1))[0]
            for chunk in chunks(las):
                stored = StoredIds.of(*values_of(name, header, chunk.array), f"{dimension} in {file}")
                cells = cell_keys(np.floor(np.column_stack([chunk.x, chunk.y]) * unit).astype(np.int64))
                rows = stored.first_in_each(cells)
                columns = [stored.are_none[rows], stored.whole_numbers()[rows], cells[rows]]
                parts.append(np.rec.fromarrays(columns, _PRESENCE))
    return np.unique(np.concatenate(parts))


def _zero_is_a_tree(presence: Array) -> bool:
    """Some tools count from 0 and write -1 for no tree. Others write both for it, and their 0 is all over the plot."""
    cells_without_tree = np.count_nonzero(presence["is_none"])
    cells_of_zero, *cells_of_others = np.unique(presence["id"][~presence["is_none"]], return_counts=True)[1].tolist()
    if cells_of_zero > cells_without_tree:
        return False
    return not cells_of_others or cells_of_zero <= _WIDEST_FIRST_TREE * max(cells_of_others)
