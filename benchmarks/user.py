"""Plays a user who knows the reference labels, and mends a plot with limb clicks and balls of the brush."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pdal_treex import Segmentation, _native
from pdal_treex.cloud import Cloud
from pdal_treex.cloud.arrays import Array
from pdal_treex.corrections.editor import edits_for
from pdal_treex.corrections.edits import TreeLabels
from pdal_treex.corrections.excerpt import Excerpt
from pdal_treex.corrections.rows import Correction
from pdal_treex.inventory.scores import VOXEL_SIZE, match, pooled
from pdal_treex.settings import PRESETS, CloudSettings

RADII = (0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 5)  # The report's.
_TOUCHING = 0.5  # Metres between the points of one wrong piece.
_PIECES_LOOKED_AT, _CENTRES_LOOKED_AT, _SAMPLE = 12, 24, 4000
_BALL_IS_ENOUGH = 0.6  # If the best ball mends less of a piece, its limb is clicked first.


@dataclass(frozen=True)
class _Option:
    """What the user sees before acting: a wrong piece, and the ball that would mend the most of it."""

    giver: int
    right: int  # The reference tree.
    worth: float  # Of the piece, in IoU.
    middle: int
    ball_worth: float
    centre: int
    radius: float


@dataclass
class User:
    xyz: Array
    reference: Array
    excerpt: Excerpt
    scored: Array  # The points that the score counts.
    next_id: int
    kept: list[Correction] = field(default_factory=list)
    seconds: dict[str, list[float]] = field(default_factory=dict)  # Of each try, by its scope.
    _failed: set[tuple[str, int]] = field(default_factory=set)

    @classmethod
    def of(cls, xyz: Array, grown: Segmentation, reference: Array) -> User:
        cloud = Cloud.of(list(xyz.T), CloudSettings(checks=False))
        excerpt = Excerpt(cloud, grown.heights, grown.stem_ids, grown.tree_ids, PRESETS["auto"].stems)
        return cls(xyz, reference, excerpt, cloud.patches[0].thin(VOXEL_SIZE).picked, len(grown.trees) + 1)

    def miou(self, tree_ids: Array) -> float:
        return pooled([match(tree_ids[self.scored], self.reference[self.scored])])["miou"]

    def attempt(self) -> None:
        """One click or one ball, which is undone unless it helps."""
        ids, trees = self.excerpt.tree_ids, self._tree_for_each_reference()
        best = max(self._options(trees), key=lambda option: option.ball_worth, default=None)
        if best is None:
            return
        by_limb = best.ball_worth < _BALL_IS_ENOUGH * best.worth and ("limb", best.middle) not in self._failed
        scope, row = ("limb", best.middle) if by_limb else ("ball", best.centre)
        action = "none" if best.right == 0 else "join" if best.right in trees else "new"
        target = self._place(self._anchor(trees[best.right])) if action == "join" else ()
        correction = Correction(
            len(self.kept) + 2, self._place(row), action, target, scope, best.radius * (not by_limb)
        )
        started = time.perf_counter()
        edits = edits_for([correction], lambda _: self.excerpt, self.next_id)
        self.seconds.setdefault(scope, []).append(time.perf_counter() - started)
        labels = edits.applied(TreeLabels(ids, self.excerpt.seeds))
        if self.miou(labels.tree_ids) > self.miou(ids):
            self.kept.append(correction)
            self.next_id = edits.next_id
            self.excerpt = replace(self.excerpt, seeds=labels.seeds, tree_ids=labels.tree_ids)
        else:
            self._failed.add((scope, row))

    def _place(self, row: int) -> tuple[float, ...]:
        return tuple(self.xyz[row].round(4).tolist())

    def _anchor(self, tree: int) -> int:
        own = np.flatnonzero(self.excerpt.tree_ids == tree)
        return int(own[np.lexsort((self.xyz[own, 2], self.excerpt.seeds[own] != tree))[0]])

    def _tree_for_each_reference(self) -> dict[int, int]:
        """Each of our trees stands for the reference tree that it fits best."""
        pairs = match(self.excerpt.tree_ids[self.scored], self.reference[self.scored])
        order = np.argsort(pairs.iou)
        is_for = dict(zip(pairs.predicted_ids[order].tolist(), pairs.reference_ids[order].tolist(), strict=True))
        return {right: tree for tree, right in is_for.items() if tree}

    def _options(self, trees: dict[int, int]) -> Iterator[_Option]:
        ids, reference = self.excerpt.tree_ids[self.scored], self.reference[self.scored]
        is_for = np.full(ids.max() + 1, -1)
        is_for[[0, *trees.values()]] = [0, *trees]
        share = np.append(1 / np.maximum(np.bincount(reference), 1), 0)  # Of its tree, that one point is.
        share[0] = 0
        wrong = np.flatnonzero(is_for[ids] != reference)
        kinds, pieces = ids[wrong].astype(np.int64) << 32 | reference[wrong], []
        for kind in np.unique(kinds).tolist():
            own = wrong[kinds == kind]
            groups = _native.dbscan(self.excerpt.cloud.patches[0].at(self.scored[own]), None, False, _TOUCHING, 1, 2)
            each = share[kind & 0xFFFFFFFF] + share[is_for[kind >> 32]]
            pieces += [(each * (groups == g).sum(), own[groups == g]) for g in np.argsort(-np.bincount(groups))[:3]]
        for worth, piece in sorted(pieces, key=lambda one: -one[0])[:_PIECES_LOOKED_AT]:
            giver, right = int(ids[piece[0]]), int(reference[piece[0]])
            own = np.flatnonzero(ids == giver)
            gains = (reference[own] == right) * 1.0 - (reference[own] == is_for[giver])
            gains *= share[right] + share[is_for[giver]]
            if len(piece):
                yield self._option(giver, right, worth, self.scored[piece], self.scored[own], gains)

    def _option(self, giver: int, right: int, worth: float, piece: Array, own: Array, gains: Array) -> _Option:
        """`gains` are what moving each of the giver's `own` points would bring."""
        middle = int(piece[np.linalg.norm(self.xyz[piece] - self.xyz[piece].mean(axis=0), axis=1).argmin()])
        low, high = self.xyz[piece].min(axis=0) - RADII[-1], self.xyz[piece].max(axis=0) + RADII[-1]
        near = np.flatnonzero(((self.xyz[own] > low) & (self.xyz[own] < high)).all(axis=1))
        step, best = len(near) // _SAMPLE + 1, (-np.inf, middle, RADII[0])
        places, gains = self.xyz[own[near[::step]]], step * gains[near[::step]]
        for centre in piece[:: len(piece) // _CENTRES_LOOKED_AT + 1].tolist():
            rings = np.searchsorted(RADII, np.linalg.norm(places - self.xyz[centre], axis=1))
            within = np.cumsum(np.bincount(rings, gains, len(RADII) + 1))[:-1]
            if ("ball", centre) not in self._failed:
                best = max(best, (float(within.max()), centre, RADII[int(within.argmax())]))
        return _Option(giver, right, worth, middle, *best)
