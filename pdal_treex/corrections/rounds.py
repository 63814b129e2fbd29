"""Rows of format version 2, as the report saves them. A round is the rows that were marked in one report.

The page can't work out a limb, so no row's meaning may depend on one:

- A point names the tree that had it when the round began, and a new tree has a name.
- A row takes the points that the page shows in the giver. There, a limb moves only its clicked point.

report/labels.js applies the same rules to the page's points. Change both together.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.array_types import Labels, Mask, Rows
from ..cloud.arrays import Array
from .edits import Edits, rows_among
from .excerpt import HIT, Excerpt, Hit
from .mover import GROUND, LeftOut, Mover, View, no_point_near
from .rows import NO_TREE, Correction


@dataclass(frozen=True)
class ShownMove:
    """Points that change colour on the page: a ball's, or a limb's clicked point. They go by their numbers."""

    points: Array
    tree: int
    is_brushed: bool


@dataclass
class ShownLabels:
    """An excerpt's labels as the page has them. Joins are looked up as they are needed."""

    excerpt: Excerpt
    at_start: Labels  # When the round began.
    tree_ids: Labels
    is_brushed: Mask

    def apply(self, move: ShownMove) -> None:
        rows = rows_among(self.excerpt.numbers, move.points)
        self.tree_ids[rows] = move.tree
        self.is_brushed[rows] = move.is_brushed

    def are_ground(self, rows: Rows) -> Mask:
        return (self.at_start[rows] == 0) & (self.excerpt.heights[rows] < GROUND)


class Round:
    def __init__(self, mover: Mover, rows: Sequence[Correction]) -> None:
        self.rows = rows  # In the order in which they are applied.
        self._mover = mover
        edits = mover.edits
        self._earlier_edits = Edits(edits.next_id, list(edits.moves), dict(edits.joins))
        self._earlier_new_trees = list(mover.new_tree_places)
        self._tree_by_name = {NO_TREE: 0}
        self._tree_by_point: dict[tuple[float, ...], int] = {}  # It spares each ball of a stroke another excerpt.
        self._shown_moves: list[ShownMove] = []
        self._shown: ShownLabels | None = None

    def apply(self, correction: Correction) -> None:
        taker = 0
        if correction.action == "join":
            taker = self._tree_named(correction.target_name, correction.target, "to_")
            self._mover.check_taker(taker)
        if correction.source or correction.source_name:
            giver = self._tree_named(correction.source_name, correction.source, "from_")
        else:
            giver = self._tree_named("", correction.place, "")

        if correction.scope == "tree":
            self._mover.move_tree(giver, taker, correction)
        else:
            self._move_part(self._mover.edits.root(giver), taker, correction)

    def _tree_named(self, name: str, point: tuple[float, ...], prefix: str) -> int:
        """Returns the tree that has the name, or else the one that had the point. Its columns have this `prefix`."""
        if name:
            if name not in self._tree_by_name:
                raise LeftOut(f"no earlier row of its round makes the tree {name}.")
            return self._tree_by_name[name]
        if point not in self._tree_by_point:
            self._tree_by_point[point] = self._tree_at_start(point, prefix)
        return self._tree_by_point[point]

    def _tree_at_start(self, point: Sequence[float], prefix: str) -> int:
        columns = ", ".join(prefix + axis for axis in "xyz"[: len(point)])
        if len(point) == 2:
            tree = self._mover.tree_standing_near(point, self._earlier_new_trees, columns)
            return self._earlier_edits.root(tree)
        excerpt = self._mover.view_at(point).excerpt
        hit = excerpt.hit(point)
        if hit is None:
            raise no_point_near(columns)
        return int(self._shown_in(excerpt).at_start[hit.row])

    def _shown_in(self, excerpt: Excerpt) -> ShownLabels:
        if self._shown is None or self._shown.excerpt is not excerpt:
            _, moved_ids = self._earlier_edits.moved(excerpt.seeds, excerpt.tree_ids, excerpt.numbers)
            at_start = self._earlier_edits.joined(moved_ids)
            self._shown = ShownLabels(excerpt, at_start, at_start.copy(), np.zeros(len(at_start), bool))
            for move in self._shown_moves:
                self._shown.apply(move)
        return self._shown

    def _are_shown_in(self, tree: int, shown: ShownLabels, rows: Rows) -> Mask:
        return self._mover.edits.joined(shown.tree_ids[rows]) == tree

    def _move_part(self, giver: int, named_taker: int, correction: Correction) -> None:
        """Gives a ball or a limb to the taker, or makes a new tree of it."""
        mover = self._mover
        makes_new_tree = correction.action == "new"
        if makes_new_tree and correction.target_name in self._tree_by_name:
            raise LeftOut(f"the name {correction.target_name} is in use.")
        taker = mover.taker_of_part(giver, named_taker, correction)
        view = mover.view_at(correction.place)
        shown = self._shown_in(view.excerpt)

        is_ball = correction.scope == "ball"
        if is_ball:
            hit, rows = self._ball(shown, giver, correction)
            shown_rows = rows
        else:
            hit, rows = self._limb(view, shown, giver=giver, taker=taker, place=correction.place)
            shown_rows = np.array([hit.row])

        # A limb may have brought some of the points to the taker already. They stay its seeds, if they are.
        mover.move_part(view, hit, rows[view.tree_ids[rows] != taker], taker, correction)
        shown_move = ShownMove(view.excerpt.numbers_of(shown_rows), taker, is_brushed=is_ball)
        self._shown_moves.append(shown_move)
        shown.apply(shown_move)
        if makes_new_tree and correction.target_name:
            self._tree_by_name[correction.target_name] = taker

    def _ball(self, shown: ShownLabels, giver: int, correction: Correction) -> tuple[Hit, Rows]:
        """Returns the giver's point nearest to the ball's centre, and the rows, in order, of all that it has there."""
        hit = shown.excerpt.hit(correction.place)
        if hit is None:
            raise no_point_near("it")
        rows, voxels, distances = shown.excerpt.points_within(hit.patch, correction.place, correction.radius)
        is_taken = self._are_shown_in(giver, shown, rows)
        is_on_ground = shown.are_ground(np.array([hit.row]))[0]
        if giver == 0 and not is_on_ground:
            is_taken &= ~shown.are_ground(rows)
        if not is_taken.any():
            raise LeftOut("it would change nothing.")
        nearest = np.lexsort((rows, distances, ~is_taken))[0]
        centre = replace(hit, row=int(rows[nearest]), voxel=int(voxels[nearest]), distance=float(distances[nearest]))
        return centre, np.sort(rows[is_taken])

    def _limb(
        self, view: View, shown: ShownLabels, *, giver: int, taker: int, place: Sequence[float]
    ) -> tuple[Hit, Rows]:
        """Returns the giver's clicked point, and the rows, in order, of the limb or the new tree there."""
        hit = view.excerpt.hit(place, accepts=lambda rows: self._are_shown_in(giver, shown, rows))
        if hit is None:
            raise LeftOut(f"the tree that it takes from has no point within {HIT:g} m of it.")
        holder = self._mover.edits.root(view.tree_at(hit))  # An earlier limb may have taken the point along.
        if holder == taker:
            return hit, np.array([hit.row])

        rows = self._mover.limb_rows(view, hit, giver=holder, taker=taker)
        in_giver = self._are_shown_in(giver, shown, rows)
        # What a brush has settled is taken again only by a click on it.
        is_taken = ~shown.is_brushed[rows] | (in_giver & shown.is_brushed[hit.row])
        if holder != giver and taker != self._mover.edits.next_id:
            is_taken &= in_giver  # The holder isn't marked, so it keeps its own points.
        return hit, rows[is_taken]
