"""Works corrections into edits, one after another. Each sees the labels that those before it have left."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Rows
from ..cloud.patch import TICKS, VOXEL, ticks
from .edits import Edits, Move
from .excerpt import HIT, Excerpt, Hit, Loader
from .limbs import Around, limb_at, tree_from
from .rows import REACH, Correction
from .standing import FARTHEST_TARGET, STEM_TOP, LowPoint, Standing

# Metres.
GROUND = 0.15  # A ball on what has no tree leaves the points below this, unless it is on one of them.
_NEW_SEEDS = 0.3
_MISSED = f"no point lies within {HIT:g} m of {{}}. Check that it is in the cloud's coordinates."


class _LeftOut(Exception):
    """With the reason."""


def edits_for(corrections: Sequence[Correction], load: Loader, next_id: int) -> Edits:
    editor = Editor(load, next_id)
    last = {(one.place, one.scope, one.radius): one for one in corrections}
    # Without a scope, new trees come first, so that any row can join one.
    for correction in sorted(corrections, key=lambda one: one.action != "new" or bool(one.scope)):
        if (later := last[correction.place, correction.scope, correction.radius]) is correction:
            editor.apply(correction)
        else:
            editor.edits.left_out[correction.line] = f"line {later.line} overrules it."
    return editor.edits


@dataclass
class _View:
    """An excerpt after the moves so far. Joins are looked up as they are needed, as a later row may undo one."""

    excerpt: Excerpt
    seeds: Labels
    tree_ids: Labels


class Editor:
    def __init__(self, load: Loader, next_id: int) -> None:
        self.edits, self._load = Edits(next_id), load
        self._view: _View | None = None
        self._pins: list[Sequence[float]] = []  # Clicked places, which later limbs leave alone.
        self._lines: dict[int, int] = {}  # The line that joined or removed each whole tree.
        self._new_trees: list[tuple[int, Sequence[float]]] = []  # Each at its foot, and under its click.

    def apply(self, correction: Correction) -> None:
        try:
            taker = self._taker(correction.target) if correction.action == "join" else 0
            view = self._view_at(correction.place)
            hit = view.excerpt.hit(correction.place)
            if not correction.scope and (tree := self._with_stem_at(correction, view, hit)):
                self._move_tree(tree, taker, correction)
            elif hit is None:
                raise _LeftOut(_MISSED.format("it"))
            elif correction.scope == "tree":
                self._move_tree(int(view.tree_ids[hit.row]), taker, correction)
            else:
                self._move_part(view, hit, taker, correction)
        except _LeftOut as why:
            self.edits.left_out[correction.line] = str(why)

    def _view_at(self, place: Sequence[float]) -> _View:
        excerpt = self._load(place)
        if self._view is None or self._view.excerpt is not excerpt:
            self._view = _View(excerpt, *self.edits.moved(excerpt.seeds, excerpt.tree_ids, excerpt.numbers))
        return self._view

    def _taker(self, target: Sequence[float]) -> int:
        view = self._view_at(target)
        if len(target) == 2:
            if not (tree := Standing.of(view.excerpt, self._new_trees).nearest(target)):
                raise _LeftOut(
                    f"no tree stands within {FARTHEST_TARGET:g} m of to_x, to_y. Check them, or use the action new."
                )
        elif (hit := view.excerpt.hit(target)) is None:
            raise _LeftOut(_MISSED.format("to_x, to_y, to_z"))
        elif not (tree := int(view.tree_ids[hit.row])):
            raise _LeftOut("the point at to_x, to_y, to_z has no tree. Name a point of the tree to join.")
        if self.edits.root(tree) == 0:
            raise _LeftOut(f"it joins the tree that line {self._lines[self._chain(tree)[-2]]} removes.")
        return tree

    def _chain(self, tree: int) -> list[int]:
        """It, the tree that it joins, and so on."""
        return [tree, *(self._chain(self.edits.joins[tree]) if tree in self.edits.joins else ())]

    def _with_stem_at(self, correction: Correction, view: _View, hit: Hit | None) -> int:
        low = None
        if hit and view.excerpt.heights[hit.row] < STEM_TOP and (tree := int(view.tree_ids[hit.row])):
            low = LowPoint(tree, view.seeds[hit.row] == tree)
        standing = Standing.of(view.excerpt, list(self.edits.new_trees.items()))
        return standing.with_stem_at(correction.place, low, hit, correction.action == "new")

    def _move_tree(self, tree: int, taker: int, correction: Correction) -> None:
        joins, root = self.edits.joins, self.edits.root
        if tree == 0:
            raise _LeftOut("its point has no tree. Use the scope limb or ball.")
        if correction.action == "new":
            if joins.pop(tree, None) is None:
                raise _LeftOut("that is a tree of its own already.")
            return
        if tree == taker or (tree in joins and root(tree) == root(taker)):
            raise _LeftOut("it would change nothing.")
        if tree in self._chain(taker):  # An earlier row joined them the other way round.
            del joins[taker]
        joins[tree], self._lines[tree] = taker, correction.line

    def _move_part(self, view: _View, hit: Hit, taker: int, correction: Correction) -> None:
        excerpt, edits = view.excerpt, self.edits
        giver, taker = edits.root(int(view.tree_ids[hit.row])), edits.root(taker)
        if correction.action == "new":
            taker = edits.next_id
        elif giver == taker:
            raise _LeftOut("it would change nothing.")
        rows = self._ball(view, hit, giver, correction) if correction.scope == "ball" else self._limb(view, hit, taker)
        seeds = self._plant(excerpt, hit, rows, correction) if correction.action == "new" else rows[:0]
        edits.givers.update(np.unique(view.tree_ids[rows]).tolist())
        edits.moves.append(Move(excerpt.numbers_of(rows), taker, excerpt.numbers_of(seeds)))
        edits.moves[-1].apply(view.seeds, view.tree_ids, excerpt.numbers)
        self._pins.append(correction.place)

    def _ball(self, view: _View, hit: Hit, giver: int, correction: Correction) -> Rows:
        rows, heights = (
            view.excerpt.points_within(hit.patch, correction.place, correction.radius)[0],
            view.excerpt.heights,
        )
        rows = rows[self.edits.joined(view.tree_ids[rows]) == giver]
        if giver == 0 and heights[hit.row] >= GROUND:
            rows = rows[heights[rows] >= GROUND]
        return np.sort(np.append(rows[rows != hit.row], hit.row))

    def _limb(self, view: _View, hit: Hit, taker: int) -> Rows:
        """For a new tree, all that would grow from the point."""
        patch, excerpt, edits = hit.patch, view.excerpt, self.edits
        voxels, giver, is_new = patch.voxels(VOXEL), edits.root(int(view.tree_ids[hit.row])), taker == edits.next_id
        near = excerpt.voxels_within(patch, patch.to_file(voxels.points[hit.voxel] / TICKS).tolist(), REACH)
        rows = patch.rows_in_file(patch.pick(voxels.picked, near))
        rows[np.searchsorted(near, hit.voxel)] = hit.row  # Another tool's trees may share a voxel.
        labels = edits.joined(patch.pick(view.tree_ids, rows))
        if not is_new:
            own = np.flatnonzero((labels == giver) | (labels == taker) if taker else labels == giver)
            near, rows, labels = near[own], rows[own], labels[own]
        points, clicked = _native.take_points(voxels.points, near, patch.threads), int(np.searchsorted(near, hit.voxel))
        pins = ticks(patch.from_file(np.reshape(self._pins, (-1, 3))))
        pins = pins[np.linalg.norm(pins - points[clicked].astype(float), axis=1) > 3 * VOXEL * TICKS]
        is_pinned = _native.nearest_rows(pins, points, VOXEL, patch.threads) != _native.NO_ROW
        is_seed, heights = (view.seeds[rows] == labels) & (labels != 0), np.nan_to_num(excerpt.heights[rows])
        around = Around.of(points, heights, labels, is_seed, is_pinned, patch.threads)
        taken = tree_from(around, clicked) if is_new else limb_at(around, clicked, taker)
        members, starts = voxels.members_of(near[taken])
        members = patch.rows_in_file(members)
        return np.sort(members[edits.joined(view.tree_ids[members]) == np.repeat(labels[taken], np.diff(starts))])

    def _plant(self, excerpt: Excerpt, hit: Hit, rows: Rows, correction: Correction) -> Rows:
        """Notes where the new tree stands, and returns its seeds."""
        patch, edits, heights = hit.patch, self.edits, np.nan_to_num(excerpt.heights[rows])
        points = patch.at(rows if patch.rows is None else np.searchsorted(patch.rows, rows)) / TICKS
        plan = points[heights < STEM_TOP, :2] if excerpt.heights[hit.row] < STEM_TOP else points[:, :2]
        foot = patch.to_file(np.append(np.median(plan, axis=0), np.median(points[:, 2] - heights))).tolist()
        edits.new_trees[edits.next_id] = tuple(foot)
        self._new_trees += [(edits.next_id, foot), (edits.next_id, (*correction.place[:2], foot[2]))]
        edits.next_id += 1
        return rows[np.linalg.norm(points - points[np.searchsorted(rows, hit.row)], axis=1) <= _NEW_SEEDS]
