"""Grows the trees of one view after another, numbers them, and keeps their table whole."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import steps
from ..cloud.array_types import Labels, Mask, StemMeasures, Table
from ..cloud.intensity import IntensityScale
from ..corrections.edits import TreeLabels
from ..inventory.checks import PointCounts
from ..inventory.finish import TableContext, finish
from ..inventory.place_ids import anchors_of, ids_by_place
from ..inventory.table import merged
from ..io.carried_record import RECORD, dealt_out
from ..io.provenance import Provenance
from ..io.text.corrections import read_corrections
from ..stems.detection import CONFIDENCE
from .numbering import PLACE, Counter, renumbered
from .options import Bounds, read_ids
from .stage import Stage
from .stems import seed_dimensions
from .view import Dimensions, View

_LEFT_IDS = (
    "The stage sees only a part of a cloud that has ids, so the new ones go by place, and don't meet those of the "
    'other points. If those points are dropped, "ids": "count" counts from 1.'
)


class CrownGrower:
    def __init__(self, stage: Stage, ids: str | None) -> None:
        """`ids` is the template's way of numbering, which `pdalargs` may overrule."""
        self._stage = stage
        self._ids = read_ids(ids)
        self._counter = Counter()
        self._tables: list[Table] = []  # One for each view.

    def goes_by_place(self, view: View, has_new_seeds: bool) -> bool:
        if ids := view.options.ids or self._ids:
            return ids == PLACE
        if has_new_seeds and view.may_leave_ids:
            self._stage.note([_LEFT_IDS])
            return True
        return False

    def grow(
        self,
        view: View,
        ins: Dimensions,
        seeds: Labels,
        measures: list[StemMeasures],
        detected: steps.Stems | None,
        by_place: bool,
    ) -> Dimensions:
        """`detected` is stem-detect's own result, if it could be handed over."""
        cloud = view.cloud
        files = view.options.files
        settings = view.options.settings
        heights = ins["HeightAboveGround"]
        corrections = read_corrections(files.get("corrections"))
        known, _ = view.options.known_stems()
        if detected:
            tree_ids = steps.crown_grow(
                cloud, heights, seeds, measures, settings, detected.canopies, detected.unfiltered
            )
        else:
            unfiltered = steps.all_stems(cloud, heights, settings, IntensityScale.of(cloud.intensity), known)
            tree_ids = steps.crown_grow(cloud, heights, seeds, measures, settings, unfiltered=unfiltered)
        trees = steps.corrected(cloud, heights, TreeLabels(tree_ids, seeds, ins.get(CONFIDENCE)), corrections, settings)
        self._stage.note(trees.edits.notes)
        self._stage.count("tree_points", view.count_new(trees.labels.tree_ids))
        rows = steps.tree_table(cloud, heights, trees.labels, settings)

        outs: Dimensions = {"TreeID": trees.labels.tree_ids}
        new_trees = np.array(trees.new_trees, np.uint32)
        if by_place or corrections or self._counts_anew(view):
            old_ids = rows["tree_id"].copy()
            if by_place:
                new_ids = ids_by_place(anchors_of(rows) * view.nominal_unit)
            else:
                new_ids = self._counter.ids_for(old_ids, trees.labels.tree_ids, view.ins["TreeID"], view.are_shared)
            rows["tree_id"] = new_ids
            rows.sort(order="tree_id")
            new_trees = renumbered(new_trees, old_ids, new_ids)
            outs = seed_dimensions(renumbered(trees.labels.seeds, old_ids, new_ids), trees.labels.confidences, ins)
            outs["TreeID"] = renumbered(trees.labels.tree_ids, old_ids, new_ids)

        context = TableContext(
            settings,
            unit=cloud.units[0],
            units_stated=cloud.units_stated,
            wkt=cloud.wkt,
            tally=PointCounts.of(cloud.metres(heights), outs["TreeID"]),
            is_corrected=bool(corrections),
            new_trees=new_trees.tolist(),
            known=known,
        )
        self._tabulate(rows, context, view)
        if RECORD in view.ins:
            record = Provenance.of(settings, files.get("stems"), wood="wood" in view.options.switches)
            record = record.after(corrections, trees.edits.left_out, context.new_trees)
            outs[RECORD] = dealt_out(record, cloud.size)
        return outs

    def _counts_anew(self, view: View) -> bool:
        """Whether the user asks for a count, though stem-detect may have gone by place."""
        return view.may_leave_ids and (view.options.ids or self._ids) is not None

    def _tabulate(self, rows: Table, context: TableContext, view: View) -> None:
        is_first = not self._tables
        self._tables.append(rows)
        if is_first:
            table, notes = finish(rows, context)
        else:  # The list of known stems is for all views, and would seem to be missing from each.
            alone = replace(context, known=None, is_corrected=context.is_corrected or context.known is not None)
            notes = finish(rows, alone)[1]
            table = finish(self._rows_of_all_views(), replace(context, ends_low=False))[0]
        self._stage.note(notes)
        if view.options.core:
            table = table[_stand_within(table, view.options.core)]
        self._stage.summary["trees"] = len(table)
        # No stage is told which view is the last, so the table is written whole after each.
        if "table" in view.options.files:
            self._stage.write_table(table, view.options.files["table"])

    def _rows_of_all_views(self) -> Table:
        """Where views overlap, a tree's row is that of the view whose labels stand at its place."""
        shared_views = self._stage.shared_views
        if not (shared_views and shared_views.overlap):
            return merged(self._tables)
        parts = []
        for number, table in enumerate(self._tables):
            parts.append(table[shared_views.labels(number, np.column_stack([table["x"], table["y"]]))])
        rows = np.concatenate(parts)
        return rows[np.unique(rows["tree_id"], return_index=True)[1]]


def _stand_within(table: Table, bounds: Bounds) -> Mask:
    """Goes by the place that neighbouring tiles agree on, and leaves the upper edges out. So each tree counts once."""
    west, south, east, north = bounds
    x, y = anchors_of(table).T
    return (x >= west) & (x < east) & (y >= south) & (y < north)
