"""What corrections change: some points move to another tree, and some trees join another or go."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..cloud.array_types import Labels, Percents, Rows
from ..cloud.arrays import Array


@dataclass(frozen=True)
class TreeLabels:
    """TreeID, StemID and StemConfidence of some points."""

    tree_ids: Labels
    seeds: Labels
    confidences: Percents | None = None

    def renumbered(self, numbering: Labels) -> TreeLabels:
        """`numbering` has the new id for each old one. A tree that gets 0 loses its confidence too."""
        seeds = numbering[self.seeds]
        confidences = None if self.confidences is None else self.confidences * (seeds != 0)
        return TreeLabels(numbering[self.tree_ids], seeds, confidences)


@dataclass(frozen=True)
class Move:
    """Points that go to another tree. They are named by their numbers, which are the same in every excerpt."""

    points: Array
    tree: int
    seeds: Array  # The points among them that seed a new tree.

    def apply(self, seeds: Labels, tree_ids: Labels, numbers: Array | None) -> None:
        rows = rows_among(numbers, self.points)
        tree_ids[rows] = self.tree
        seeds[rows] = 0
        seeds[rows_among(numbers, self.seeds)] = self.tree


@dataclass
class Edits:
    next_id: int
    moves: list[Move] = field(default_factory=list)
    joins: dict[int, int] = field(default_factory=dict)  # The tree that each whole tree is now part of, or 0.
    new_trees: dict[int, tuple[float, ...]] = field(default_factory=dict)  # Each new tree's foot.
    givers: set[int] = field(default_factory=set)  # The trees that moves took points from.
    left_out: dict[int, str] = field(default_factory=dict)  # Why a row has no effect, by its line.
    parties: dict[int, tuple[int, int]] = field(default_factory=dict)  # Each row's giver and taker, by its line.

    @property
    def notes(self) -> list[str]:
        return [f"The correction on line {line} is left out: {why}" for line, why in sorted(self.left_out.items())]

    @property
    def touched(self) -> list[int]:
        """The trees that gain or lose points."""
        involved = {*self.givers, *(move.tree for move in self.moves), *self.joins}
        return sorted({*involved, *map(self.root, involved)} - {0})

    def root(self, tree: int) -> int:
        """The tree that this one is now part of."""
        while tree in self.joins:
            tree = self.joins[tree]
        return tree

    def joined(self, tree_ids: Labels) -> Labels:
        """The trees that these are now part of."""
        if not self.joins:
            return tree_ids
        parts = np.array(sorted(self.joins), np.uint32)
        roots = np.array([self.root(part) for part in parts.tolist()])
        rows = np.flatnonzero(np.isin(tree_ids, parts))
        tree_ids = tree_ids.copy()
        tree_ids[rows] = roots[np.searchsorted(parts, tree_ids[rows])]
        return tree_ids

    def moved(self, seeds: Labels, tree_ids: Labels, numbers: Array | None = None) -> tuple[Labels, Labels]:
        """Copies of StemID and TreeID after the moves. `numbers` names the points, unless their rows do."""
        seeds = seeds.copy()
        tree_ids = tree_ids.copy()
        for move in self.moves:
            move.apply(seeds, tree_ids, numbers)
        return seeds, tree_ids

    def applied(self, labels: TreeLabels, numbers: Array | None = None) -> TreeLabels:
        """The labels after all edits. `correct`, `segment`, `tile` and crown-grow all change theirs here.

        A tree that joins another gives up its seeds. A seed that a correction has set has no confidence.
        """
        if not (self.moves or self.joins):
            return labels
        seeds_before = labels.seeds * (labels.seeds == labels.tree_ids)
        seeds, moved_ids = self.moved(seeds_before, labels.tree_ids, numbers)
        tree_ids = self.joined(moved_ids)
        seeds[tree_ids != moved_ids] = 0
        if labels.confidences is None:
            return TreeLabels(tree_ids, seeds)
        return TreeLabels(tree_ids, seeds, labels.confidences * ((seeds == seeds_before) & (seeds != 0)))


def rows_among(numbers: Array | None, wanted: Array) -> Rows:
    """The rows of those of the wanted points that are at hand. `numbers` ascend."""
    if numbers is None:
        return wanted
    if len(numbers) == 0:
        return wanted[:0]
    rows = np.minimum(np.searchsorted(numbers, wanted), len(numbers) - 1)
    return rows[numbers[rows] == wanted]
