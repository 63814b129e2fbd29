"""Rows of format version 1, as users type them. A place names the tree that has it after the rows before."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Rows
from .excerpt import Hit
from .mover import GROUND, LeftOut, Mover, View, no_point_near
from .rows import Correction
from .stem_map import STEM_TOP, LowPoint, StemMap


def _subject(correction: Correction) -> tuple[object, ...]:
    """Returns what a row is about. Of several rows with one subject, the last holds."""
    return correction.place, correction.scope, correction.radius


def _can_wait(correction: Correction) -> bool:
    """New trees without a scope come first, so that any row can join one. All other rows can wait."""
    return correction.action != "new" or bool(correction.scope)


class PlainRows:
    def __init__(self, mover: Mover, rows: Sequence[Correction]) -> None:
        self.rows = sorted(rows, key=_can_wait)  # In the order in which they are applied.
        self._mover = mover
        self._last_by_subject = {_subject(correction): correction for correction in rows}

    def apply(self, correction: Correction) -> None:
        last = self._last_by_subject[_subject(correction)]
        if last is not correction:
            raise LeftOut(f"line {last.line} overrules it.")
        mover = self._mover
        taker = 0
        if correction.action == "join":
            taker = self._tree_at_target(correction.target)
            mover.check_taker(taker)

        view = mover.view_at(correction.place)
        hit = view.excerpt.hit(correction.place)
        tree_by_stem = 0 if correction.scope else self._tree_with_stem_at(correction, view, hit)
        if tree_by_stem:
            mover.move_tree(tree_by_stem, taker, correction)
        elif hit is None:
            raise no_point_near("it")
        elif correction.scope == "tree":
            mover.move_tree(view.tree_at(hit), taker, correction)
        else:
            self._move_part(view, hit, taker, correction)

    def _tree_at_target(self, target: Sequence[float]) -> int:
        if len(target) == 2:
            return self._mover.tree_standing_near(target, self._mover.new_tree_places, "to_x, to_y")
        view = self._mover.view_at(target)
        hit = view.excerpt.hit(target)
        if hit is None:
            raise no_point_near("to_x, to_y, to_z")
        return view.tree_at(hit)

    def _tree_with_stem_at(self, correction: Correction, view: View, hit: Hit | None) -> int:
        """Returns the tree on whose stem the correction's place lies, or 0."""
        low_point = None
        if hit and view.excerpt.heights[hit.row] < STEM_TOP:
            tree = view.tree_at(hit)
            if tree:
                low_point = LowPoint(tree, is_seed=view.seeds[hit.row] == tree)
        stem_map = StemMap.of(view.excerpt, list(self._mover.edits.new_trees.items()))
        return stem_map.tree_with_stem_at(correction.place, hit, low_point, makes_new_tree=correction.action == "new")

    def _move_part(self, view: View, hit: Hit, named_taker: int, correction: Correction) -> None:
        mover = self._mover
        giver = mover.edits.root(view.tree_at(hit))
        taker = mover.taker_of_part(giver, named_taker, correction)
        if correction.scope == "ball":
            rows = self._ball_rows(view, hit, giver, correction)
        else:
            rows = mover.limb_rows(view, hit, giver=giver, taker=taker)
        mover.move_part(view, hit, rows, taker, correction)

    def _ball_rows(self, view: View, hit: Hit, giver: int, correction: Correction) -> Rows:
        """Returns the cloud's rows, in order, of the giver's points in the ball and of the clicked point."""
        heights = view.excerpt.heights
        rows = view.excerpt.points_within(hit.patch, correction.place, correction.radius)[0]
        rows = rows[self._mover.edits.joined(view.tree_ids[rows]) == giver]
        if giver == 0 and heights[hit.row] >= GROUND:
            rows = rows[heights[rows] >= GROUND]
        return np.sort(np.append(rows[rows != hit.row], hit.row))
