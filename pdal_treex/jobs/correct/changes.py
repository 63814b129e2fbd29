"""What the edits change in the files: ids, seeds, the wood of the trees that they touch, and those trees' rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...cloud.array_types import Records, Table
from ...cloud.arrays import Array
from ...corrections.edits import Edits, rows_among
from ...corrections.rows import Correction
from ...errors import InputError
from ...inventory.table import merged, tabulate
from ...io.las.reading import has_dimension, values_of
from ...io.las.writing import CONFIDENCE, WOOD
from ...wood import label_wood
from ..labelled import SEEDS, TREE_IDS
from .excerpts import Excerpts, cells_round, widened
from .files import LabelledFiles, Part
from .ids import FileIds, whole_numbers


@dataclass
class Changes:
    files: LabelledFiles
    ids: FileIds
    edits: Edits
    table: Table  # The rows of the touched trees that are left, by label, if they were asked for.
    wood: Array | None  # The numbers of their wood points, if the files have Wood for these ids.
    points: int = 0  # How many have been written with another id.

    @classmethod
    def of(
        cls,
        files: LabelledFiles,
        ids: FileIds,
        edits: Edits,
        corrections: Sequence[Correction],
        with_table: bool,
        scratch: Path,
        threads: int | None,
    ) -> Changes:
        is_ours = files.reading.id == TREE_IDS
        with_table, with_wood, touched = with_table and is_ours, is_ours and files.all_have(WOOD), edits.touched
        tables, wood = [], [np.zeros(0, np.int64)]
        if touched and (with_table or with_wood):
            # One cell more shows whether the data end at a crown.
            cells = widened(np.union1d(ids.cells_of(touched), cells_round(files, corrections)), 1)
            excerpts = Excerpts(files, cells, scratch, threads)
            for part in files.parts(ids.files_in(cells)):
                excerpts.add(part)
            for excerpt in excerpts.each(ids):
                seeds, tree_ids = edits.applied(excerpt.seeds, excerpt.tree_ids, excerpt.numbers)
                tree_ids *= np.isin(tree_ids, touched)
                confidences = (
                    excerpt.confidences * (seeds == excerpt.seeds) if excerpt.confidences is not None else None
                )
                for patch in excerpt.cloud.patches:
                    heights, own, own_seeds = map(patch.take, (excerpt.heights, tree_ids, seeds))
                    if with_table:
                        tables.append(tabulate(patch, heights, own, own_seeds, excerpt.settings, confidences).table)
                    if with_wood:
                        rows = np.flatnonzero(label_wood(patch, heights, own))
                        wood.append(excerpt.numbers_of(patch.rows_in_file(rows)))
        return cls(files, ids, edits, merged(tables), np.concatenate(wood) if with_wood else None)

    def changed_files(self) -> set[int]:
        moved = (np.unique(move.points >> 40).tolist() for move in self.edits.moves)
        return self.ids.files_with(self.edits.touched).union(*moved)

    def records_of(self, file: int) -> Iterator[Records]:
        for part in self.files.parts([file], "writing"):
            yield self._changed(part) if self.edits.touched else part.records

    def _changed(self, part: Part) -> Records:
        (values, none), records, numbers = part.ids, part.records, part.numbers
        before = self.ids.labels_of(whole_numbers(values, none), none)
        seeds, after = self.edits.applied(before * part.are_seeds, before, numbers)
        rows = np.flatnonzero(after != before)
        values, wanted = values.copy(), self.ids.values_of(after[rows])
        values[rows] = wanted
        values[rows[after[rows] == 0]] = self.ids.no_tree
        _store(part, values, rows[after[rows] != 0], wanted[after[rows] != 0])
        if self.files.reading.has_seeds(part.header):
            records[SEEDS][rows] = np.where(seeds[rows] != 0, wanted, 0)
            if has_dimension(part.header, CONFIDENCE):
                records[CONFIDENCE][rows] = 0
        if self.wood is not None:
            records[WOOD][np.isin(before, self.edits.touched) | (after != before)] = 0
            records[WOOD][rows_among(numbers, self.wood)] = 1
        self.points += len(rows)
        return records


def _store(part: Part, values: Array, rows: Array, wanted: Array) -> None:
    """A new tree's id may not fit the dimension, or may be its mark for no data."""
    with suppress(OverflowError):
        part.header.points(part.records)[part.id] = values
    stored, no_data = values_of(part.id, part.header, part.records)
    if (stored[rows] != wanted).any() or no_data[rows].any():
        raise InputError(
            f"{part.files.reading.id} has no room for a new tree with the id {wanted.max()}. Copy it to a wider "
            "dimension with filters.ferry, and correct that."
        )
