"""Moves limbs, balls and whole trees, once a row's trees are known.

The giver is the tree that has the clicked point, and the taker is the tree that gets it. Either may be 0, for no tree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Rows, Ticks
from ..cloud.patch import TICKS, VOXEL, Patch, ticks
from .crown_shares import crown_under, is_treetop
from .edits import Edits, Move
from .excerpt import HIT, Excerpt, Hit, Loader
from .limbs import Surroundings, limb_at, tree_from
from .rows import REACH, Correction
from .stem_map import FARTHEST_TARGET, STEM_TOP, StemMap

GROUND = 0.15  # Metres. A ball on what has no tree leaves the points below this, unless it is on one of them.
_NEW_SEEDS_RADIUS = 0.3  # Metres round a click within which a new tree's points are its seeds.
_UNPINNING_RADIUS = 3 * VOXEL  # Metres. An earlier click this near doesn't hold against a later one.


class LeftOut(Exception):
    """A correction can't be applied. The message says why."""


def no_point_near(what: str) -> LeftOut:
    return LeftOut(f"no point lies within {HIT:g} m of {what}. Check that it is in the cloud's coordinates.")


@dataclass
class View:
    """An excerpt after the moves so far. Joins are looked up as they are needed, as a later row may undo one."""

    excerpt: Excerpt
    seeds: Labels
    tree_ids: Labels

    def tree_at(self, hit: Hit) -> int:
        return int(self.tree_ids[hit.row])


class Mover:
    def __init__(self, load: Loader, next_id: int) -> None:
        self.edits = Edits(next_id)
        # A target may name a new tree by its foot or by the place under its click, so each is listed twice.
        self.new_tree_places: list[tuple[int, Sequence[float]]] = []
        self._load = load
        self._view: View | None = None
        self._pins: list[Sequence[float]] = []  # Clicked places, which later limbs leave alone.
        self._line_of_join: dict[int, int] = {}  # The line that joined or removed each whole tree.

    def view_at(self, place: Sequence[float]) -> View:
        excerpt = self._load(place)
        if self._view is None or self._view.excerpt is not excerpt:
            seeds, tree_ids = self.edits.moved(excerpt.seeds, excerpt.tree_ids, excerpt.numbers)
            self._view = View(excerpt, seeds, tree_ids)
        return self._view

    def tree_standing_near(
        self, place: Sequence[float], new_trees: Sequence[tuple[int, Sequence[float]]], columns: str
    ) -> int:
        """Returns the nearest of the cloud's trees and the `new_trees`. The place is from these `columns`."""
        tree = StemMap.of(self._load(place), new_trees).nearest_tree(place)
        if tree == 0:
            raise LeftOut(
                f"no tree stands within {FARTHEST_TARGET:g} m of {columns}. Check them, or use the action new."
            )
        return tree

    def check_taker(self, tree: int) -> None:
        """Leaves a join out unless there is a tree to join."""
        if tree == 0:
            raise LeftOut("the point at to_x, to_y, to_z has no tree. Name a point of the tree to join.")
        if self.edits.root(tree) == 0:
            removed_tree = self._chain_of_joins(tree)[-2]
            raise LeftOut(f"it joins the tree that line {self._line_of_join[removed_tree]} removes.")

    def _chain_of_joins(self, tree: int) -> list[int]:
        """Lists a tree, the tree that it joins, and so on. If one of them is removed, the list ends in 0."""
        chain = [tree]
        while chain[-1] in self.edits.joins:
            chain.append(self.edits.joins[chain[-1]])
        return chain

    def move_tree(self, tree: int, taker: int, correction: Correction) -> None:
        """Joins a whole tree to the taker. The action `new` undoes an earlier join instead."""
        edits = self.edits
        edits.parties[correction.line] = (tree, taker)
        if tree == 0:
            raise LeftOut("its point has no tree. Use the scope limb or ball.")
        if correction.action == "new":
            if tree not in edits.joins:
                raise LeftOut("that is a tree of its own already.")
            del edits.joins[tree]
            return
        is_joined_already = tree in edits.joins and edits.root(tree) == edits.root(taker)
        if tree == taker or is_joined_already:
            raise LeftOut("it would change nothing.")
        if tree in self._chain_of_joins(taker):  # An earlier row joined them the other way round.
            del edits.joins[taker]
        edits.joins[tree] = taker
        self._line_of_join[tree] = correction.line

    def taker_of_part(self, giver: int, named_taker: int, correction: Correction) -> int:
        """Returns the tree that gets a ball or a limb: the next new one, or the one that the named tree is part of."""
        taker = self.edits.next_id if correction.action == "new" else self.edits.root(named_taker)
        self.edits.parties[correction.line] = (giver, taker)
        if taker == giver:
            raise LeftOut("it would change nothing.")
        return taker

    def move_part(self, view: View, hit: Hit, rows: Rows, taker: int, correction: Correction) -> None:
        """Gives these rows of the cloud to the taker. They are in order, and a new tree's include the clicked point."""
        excerpt = view.excerpt
        seeds = self._start_new_tree(excerpt, hit, rows, correction) if correction.action == "new" else rows[:0]
        self.edits.givers.update(np.unique(view.tree_ids[rows]).tolist())
        move = Move(excerpt.numbers_of(rows), taker, excerpt.numbers_of(seeds))
        self.edits.moves.append(move)
        move.apply(view.seeds, view.tree_ids, excerpt.numbers)
        self._pins.append(correction.place)

    def limb_rows(self, view: View, hit: Hit, *, giver: int, taker: int) -> Rows:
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
        if not makes_new_tree:
            taken = limb_at(around, clicked_voxel, taker)
        elif is_treetop(around, clicked_voxel):
            taken = crown_under(around, clicked_voxel)
        else:
            taken = tree_from(around, clicked_voxel)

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
        self.new_tree_places += [(tree, foot), (tree, under_click)]

        clicked_point = points[np.searchsorted(rows, hit.row)]
        return rows[np.linalg.norm(points - clicked_point, axis=1) <= _NEW_SEEDS_RADIUS]
