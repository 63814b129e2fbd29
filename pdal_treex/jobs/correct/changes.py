"""What the edits change in the files: ids, seeds, the wood of the trees that they touch, and those trees' rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...cloud.array_types import Labels, Records, Rows, Table
from ...cloud.arrays import Array
from ...corrections.edits import Edits, TreeLabels, rows_among
from ...corrections.excerpt import Excerpt
from ...corrections.rows import Correction
from ...errors import InputError
from ...inventory.table import merged, tabulate
from ...io.las.reading import stored_name, values_of
from ...io.las.writing import CONFIDENCE, WOOD
from ...labelled.dimensions import SEEDS
from ...labelled.excerpts import Excerpts, TreeWhereabouts, cells_round, widened
from ...labelled.stream import FILE_SHIFT, Part, SurveyStream
from ...wood import label_wood


@dataclass
class Changes:
    stream: SurveyStream
    whereabouts: TreeWhereabouts
    edits: Edits
    table: Table  # The rows of the touched trees that are left, by label, if they were asked for.
    wood: Array | None  # The numbers of those trees' wood points, if the files have Wood for these ids.
    points: int = 0  # How many have been written with another id.

    @classmethod
    def of(
        cls,
        stream: SurveyStream,
        whereabouts: TreeWhereabouts,
        edits: Edits,
        corrections: Sequence[Correction],
        with_table: bool,
        scratch: Path,
        threads: int | None,
    ) -> Changes:
        with_table = with_table and stream.survey.has_our_ids
        with_wood = whereabouts.use.wood and stream.survey.has_our_ids
        tables: list[Table] = []
        wood = [np.zeros(0, np.int64)]
        if edits.touched and (with_table or with_wood):
            # One cell more shows whether the data end at a crown.
            cells = widened(np.union1d(whereabouts.cells_of(edits.touched), cells_round(stream, corrections)), 1)
            excerpts = Excerpts(stream, cells, scratch, threads)
            for part in stream.parts(whereabouts.files_in(cells)):
                excerpts.add(part)
            for excerpt in excerpts.each(whereabouts.use):
                labels = _touched_trees(excerpt, edits)
                if with_table:
                    tables += _tables_of(excerpt, labels)
                if with_wood:
                    wood += _wood_of(excerpt, labels.tree_ids)
        return cls(stream, whereabouts, edits, merged(tables), np.concatenate(wood) if with_wood else None)

    def changed_files(self) -> set[int]:
        with_moved_points = (np.unique(move.points >> FILE_SHIFT).tolist() for move in self.edits.moves)
        return self.whereabouts.files_with(self.edits.touched).union(*with_moved_points)

    def records_of(self, file: int) -> Iterator[Records]:
        for part in self.stream.parts([file], "writing"):
            if self.edits.touched:
                self._apply(part)
            yield part.records

    def _apply(self, part: Part) -> None:
        use = self.whereabouts.use
        stored = use.labels_of(part.labels)
        before = TreeLabels(stored.trees, stored.seeds(), stored.confidences)
        after = self.edits.applied(before, part.numbers)
        are_moved = after.tree_ids != before.tree_ids
        self._store_ids(part, np.flatnonzero(are_moved), after.tree_ids[are_moved])
        self.points += int(np.count_nonzero(are_moved))

        rows = np.flatnonzero(are_moved | (after.seeds != before.seeds))
        if use.seeds:
            part.records[SEEDS][rows] = use.ids.ids_of(after.seeds[rows])
        if after.confidences is not None:
            part.records[CONFIDENCE][rows] = after.confidences[rows]
        if self.wood is not None:
            part.records[WOOD][np.isin(before.tree_ids, self.edits.touched) | are_moved] = 0
            part.records[WOOD][rows_among(part.numbers, self.wood)] = 1

    def _store_ids(self, part: Part, rows: Rows, labels: Labels) -> None:
        ids = self.whereabouts.use.ids
        tree_rows = rows[labels != 0]
        wanted = ids.ids_of(labels[labels != 0])
        values = part.labels.ids.values.copy()
        values[tree_rows] = wanted
        values[rows[labels == 0]] = ids.no_tree
        # A new tree's id may not fit the dimension, or may be its mark for no data.
        name = stored_name(self.stream.survey.id, part.header, part.source)
        with suppress(OverflowError):
            part.header.points(part.records)[name] = values
        written, no_data = values_of(name, part.header, part.records)
        if (written[tree_rows] != wanted).any() or no_data[tree_rows].any():
            raise InputError(
                f"{self.stream.survey.id} has no room for a new tree with the id {wanted.max()}. Copy it to a wider "
                "dimension with filters.ferry, and correct that."
            )


def _touched_trees(excerpt: Excerpt, edits: Edits) -> TreeLabels:
    """The excerpt's labels after the edits, with 0 for each tree that they leave alone."""
    labels = edits.applied(TreeLabels(excerpt.tree_ids, excerpt.seeds, excerpt.confidences), excerpt.numbers)
    return replace(labels, tree_ids=labels.tree_ids * np.isin(labels.tree_ids, edits.touched))


def _tables_of(excerpt: Excerpt, labels: TreeLabels) -> Iterator[Table]:
    for patch in excerpt.cloud.patches:
        heights, tree_ids, seeds = map(patch.take, (excerpt.heights, labels.tree_ids, labels.seeds))
        yield tabulate(patch, heights, tree_ids, seeds, excerpt.settings, labels.confidences).table


def _wood_of(excerpt: Excerpt, tree_ids: Labels) -> Iterator[Array]:
    """Yields the numbers of the wood points."""
    for patch in excerpt.cloud.patches:
        rows = np.flatnonzero(label_wood(patch, patch.take(excerpt.heights), patch.take(tree_ids)))
        yield excerpt.numbers_of(patch.rows_in_file(rows))
