"""Works corrections into edits, one after another. Each sees the labels that those before it have left.

The giver is the tree that has the clicked point, and the taker is the tree that gets it. Either may be 0, for no tree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Rows, Ticks
from ..cloud.patch import TICKS, VOXEL, Patch, ticks
from .edits import Edits, Move
from .excerpt import HIT, Excerpt, Hit, Loader
from .limbs import Surroundings, limb_at, tree_from
from .rows import REACH, Correction
from .stem_map import FARTHEST_TARGET, STEM_TOP, LowPoint, StemMap

GROUND = 0.15  # Metres. A ball on what has no tree leaves the points below this, unless it is on one of them.
_NEW_SEEDS_RADIUS = 0.3  # Metres round a click within which a new tree's points are its seeds.
_UNPINNING_RADIUS = 3 * VOXEL  # Metres. An earlier click this near doesn't hold against a later one.


class _LeftOut(Exception):
    """A correction can't be applied. The message says why."""


def _no_point_near(what: str) -> _LeftOut:
    return _LeftOut(f"no point lies within {HIT:g} m of {what}. Check that it is in the cloud's coordinates.")


def _subject(correction: Correction) -> tuple[object, ...]:
    """Returns what a row is about. Of several rows with one subject, the last holds."""
    return correction.place, correction.scope, correction.radius


def _can_wait(correction: Correction) -> bool:
    """New trees without a scope come first, so that any row can join one. All other rows can wait."""
    return correction.action != "new" or bool(correction.scope)


def edits_for(corrections: Sequence[Correction], load: Loader, next_id: int) -> Edits:
    editor = Editor(load, next_id)
    last_by_subject = {_subject(correction): correction for correction in corrections}
    for correction in sorted(corrections, key=_can_wait):
        last = last_by_subject[_subject(correction)]
        if last is correction:
            editor.apply(correction)
        else:
            editor.edits.left_out[correction.line] = f"line {last.line} overrules it."
    return editor.edits


@dataclass
class _View:
    """An excerpt after the moves so far. Joins are looked up as they are needed, as a later row may undo one."""

    excerpt: Excerpt
    seeds: Labels
    tree_ids: Labels

    def tree_at(self, hit: Hit) -> int:
        return int(self.tree_ids[hit.row])


class Editor:
    def __init__(self, load: Loader, next_id: int) -> None:
        self.edits = Edits(next_id)
        self._load = load
        self._view: _View | None = None
        self._pins: list[Sequence[float]] = []  # Clicked places, which later limbs leave alone.
        self._line_of_join: dict[int, int] = {}  # The line that joined or removed each whole tree.
        # A target may name a new tree by its foot or by the place under its click, so each is listed twice.
        self._new_tree_places: list[tuple[int, Sequence[float]]] = []

    def apply(self, correction: Correction) -> None:
        """Adds a correction to the edits, or notes there why it is left out."""
        try:
            self._apply(correction)
        except _LeftOut as reason:
            self.edits.left_out[correction.line] = str(reason)

    def _apply(self, correction: Correction) -> None:
        taker = self._tree_to_join(correction.target) if correction.action == "join" else 0
        view = self._view_at(correction.place)
        hit = view.excerpt.hit(correction.place)
        tree_by_stem = 0 if correction.scope else self._tree_with_stem_at(correction, view, hit)
        if tree_by_stem:
            self._move_tree(tree_by_stem, taker, correction)
        elif hit is None:
            raise _no_point_near("it")
        elif correction.scope == "tree":
            self._move_tree(view.tree_at(hit), taker, correction)
        else:
            self._move_part(view, hit, taker, correction)

    def _view_at(self, place: Sequence[float]) -> _View:
        excerpt = self._load(place)
        if self._view is None or self._view.excerpt is not excerpt:
            seeds, tree_ids = self.edits.moved(excerpt.seeds, excerpt.tree_ids, excerpt.numbers)
            self._view = _View(excerpt, seeds, tree_ids)
        return self._view

    def _tree_to_join(self, target: Sequence[float]) -> int:
        has_z = len(target) != 2
        tree = self._tree_with_point_at(target) if has_z else self._tree_standing_near(target)
        if self.edits.root(tree) == 0:
            removed_tree = self._chain_of_joins(tree)[-2]
            raise _LeftOut(f"it joins the tree that line {self._line_of_join[removed_tree]} removes.")
        return tree

    def _tree_standing_near(self, target: Sequence[float]) -> int:
        view = self._view_at(target)
        tree = StemMap.of(view.excerpt, self._new_tree_places).nearest_tree(target)
        if tree == 0:
            raise _LeftOut(
                f"no tree stands within {FARTHEST_TARGET:g} m of to_x, to_y. Check them, or use the action new."
            )
        return tree

    def _tree_with_point_at(self, target: Sequence[float]) -> int:
        view = self._view_at(target)
        hit = view.excerpt.hit(target)
        if hit is None:
            raise _no_point_near("to_x, to_y, to_z")
        tree = view.tree_at(hit)
        if tree == 0:
            raise _LeftOut("the point at to_x, to_y, to_z has no tree. Name a point of the tree to join.")
        return tree

    def _tree_with_stem_at(self, correction: Correction, view: _View, hit: Hit | None) -> int:
        """Returns the tree on whose stem the correction's place lies, or 0."""
        low_point = None
        if hit and view.excerpt.heights[hit.row] < STEM_TOP:
            tree = view.tree_at(hit)
            if tree:
                low_point = LowPoint(tree, is_seed=view.seeds[hit.row] == tree)
        stem_map = StemMap.of(view.excerpt, list(self.edits.new_trees.items()))
        return stem_map.tree_with_stem_at(correction.place, hit, low_point, makes_new_tree=correction.action == "new")

    def _chain_of_joins(self, tree: int) -> list[int]:
        """Lists a tree, the tree that it joins, and so on. If one of them is removed, the list ends in 0."""
        chain = [tree]
        while chain[-1] in self.edits.joins:
            chain.append(self.edits.joins[chain[-1]])
        return chain

    def _move_tree(self, tree: int, taker: int, correction: Correction) -> None:
        """Joins a whole tree to the taker. The action `new` undoes an earlier join instead."""
        edits = self.edits
        if tree == 0:
            raise _LeftOut("its point has no tree. Use the scope limb or ball.")
        if correction.action == "new":
            if tree not in edits.joins:
                raise _LeftOut("that is a tree of its own already.")
            del edits.joins[tree]
            return
        is_joined_already = tree in edits.joins and edits.root(tree) == edits.root(taker)
        if tree == taker or is_joined_already:
            raise _LeftOut("it would change nothing.")
        if tree in self._chain_of_joins(taker):  # An earlier row joined them the other way round.
            del edits.joins[taker]
        edits.joins[tree] = taker
        self._line_of_join[tree] = correction.line

    def _move_part(self, view: _View, hit: Hit, taker: int, correction: Correction) -> None:
        """Gives a ball or a limb to the taker, or makes a new tree of it."""
        excerpt = view.excerpt
        edits = self.edits
        makes_new_tree = correction.action == "new"
        giver = edits.root(view.tree_at(hit))
        taker = edits.next_id if makes_new_tree else edits.root(taker)
        if giver == taker and not makes_new_tree:
            raise _LeftOut("it would change nothing.")

        if correction.scope == "ball":
            rows = self._ball_rows(view, hit, giver, correction)
        else:
            rows = self._limb_rows(view, hit, giver=giver, taker=taker)
        seeds = self._start_new_tree(excerpt, hit, rows, correction) if makes_new_tree else rows[:0]

        edits.givers.update(np.unique(view.tree_ids[rows]).tolist())
        move = Move(excerpt.numbers_of(rows), taker, excerpt.numbers_of(seeds))
        edits.moves.append(move)
        move.apply(view.seeds, view.tree_ids, excerpt.numbers)
        self._pins.append(correction.place)

    def _ball_rows(self, view: _View, hit: Hit, giver: int, correction: Correction) -> Rows:
        """Returns the cloud's rows, in order, of the giver's points in the ball and of the clicked point."""
        heights = view.excerpt.heights
        rows = view.excerpt.points_within(hit.patch, correction.place, correction.radius)[0]
        rows = rows[self.edits.joined(view.tree_ids[rows]) == giver]
        if giver == 0 and heights[hit.row] >= GROUND:
            rows = rows[heights[rows] >= GROUND]
        return np.sort(np.append(rows[rows != hit.row], hit.row))

    def _limb_rows(self, view: _View, hit: Hit, *, giver: int, taker: int) -> Rows:
        """Returns the cloud's rows, in order, of the clicked limb, or of all that a new tree would grow from it."""
        patch = hit.patch
        voxels = patch.voxels(VOXEL)
        makes_new_tree = taker == self.edits.next_id

        # A voxel takes its label and height from one of its points. `rows` are those points' rows in the cloud.
        centre = patch.to_file(voxels.points[hit.voxel] / TICKS).tolist()
        near_voxels = view.excerpt.voxels_within(patch, centre, REACH)
        rows = patch.rows_in_file(patch.pick(voxels.picked, near_voxels))
        rows[np.searchsorted(near_voxels, hit.voxel)] = hit.row  # Another tool's trees may share a voxel.
        labels = self.edits.joined(patch.pick(view.tree_ids, rows))
        if not makes_new_tree:
            # A new tree competes with all its neighbours. A limb is between two trees.
            is_involved = labels == giver
            if taker:
                is_involved |= labels == taker
            near_voxels = near_voxels[is_involved]
            rows = rows[is_involved]
            labels = labels[is_involved]

        points = _native.take_points(voxels.points, near_voxels, patch.threads)
        clicked_voxel = int(np.searchsorted(near_voxels, hit.voxel))
        around = Surroundings.of(
            points,
            np.nan_to_num(view.excerpt.heights[rows]),
            labels,
            is_seed=(view.seeds[rows] == labels) & (labels != 0),
            is_pinned=self._are_pinned(patch, points, clicked_voxel),
            threads=patch.threads,
        )
        taken = tree_from(around, clicked_voxel) if makes_new_tree else limb_at(around, clicked_voxel, taker)

        # Only those points of a voxel go that have its label.
        members, starts = voxels.members_of(near_voxels[taken])
        members = patch.rows_in_file(members)
        voxel_labels = np.repeat(labels[taken], np.diff(starts))
        return np.sort(members[self.edits.joined(view.tree_ids[members]) == voxel_labels])

    def _are_pinned(self, patch: Patch, points: Ticks, clicked_voxel: int) -> Mask:
        """Marks the voxels that earlier clicks were on, unless those were right beside this one."""
        pins = ticks(patch.from_file(np.reshape(self._pins, (-1, 3))))
        from_click = np.linalg.norm(pins - points[clicked_voxel].astype(float), axis=1)
        pins = pins[from_click > _UNPINNING_RADIUS * TICKS]
        return _native.nearest_rows(pins, points, VOXEL, patch.threads) != _native.NO_ROW

    def _start_new_tree(self, excerpt: Excerpt, hit: Hit, rows: Rows, correction: Correction) -> Rows:
        """Uses up the next id, notes where the new tree stands, and returns the rows of its seeds."""
        patch = hit.patch
        rows_in_patch = rows if patch.rows is None else np.searchsorted(patch.rows, rows)
        points = patch.at(rows_in_patch) / TICKS
        heights = np.nan_to_num(excerpt.heights[rows])

        # After a click on its stem, a tree stands amid its low points. Otherwise it stands amid them all.
        is_on_stem = excerpt.heights[hit.row] < STEM_TOP
        xy = points[heights < STEM_TOP, :2] if is_on_stem else points[:, :2]
        ground = np.median(points[:, 2] - heights)
        foot = patch.to_file(np.append(np.median(xy, axis=0), ground)).tolist()
        under_click = (*correction.place[:2], foot[2])

        tree = self.edits.next_id
        self.edits.next_id += 1
        self.edits.new_trees[tree] = tuple(foot)
        self._new_tree_places += [(tree, foot), (tree, under_click)]

        clicked_point = points[np.searchsorted(rows, hit.row)]
        return rows[np.linalg.norm(points - clicked_point, axis=1) <= _NEW_SEEDS_RADIUS]
