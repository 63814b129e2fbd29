"""What corrections change: some points move to another tree, and some trees join another or go."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..cloud.array_types import Labels, Rows
from ..cloud.arrays import Array


@dataclass(frozen=True)
class Move:
    points: Array  # Their numbers.
    tree: int
    seeds: Array  # Those among them that seed a new tree.

    def apply(self, seeds: Labels, tree_ids: Labels, numbers: Array | None) -> None:
        rows = rows_among(numbers, self.points)
        tree_ids[rows], seeds[rows] = self.tree, 0
        seeds[rows_among(numbers, self.seeds)] = self.tree


@dataclass
class Edits:
    next_id: int
    moves: list[Move] = field(default_factory=list)
    joins: dict[int, int] = field(default_factory=dict)  # The tree that each whole tree is now part of, or 0.
    new_trees: dict[int, tuple[float, ...]] = field(default_factory=dict)  # Each new tree's foot.
    givers: set[int] = field(default_factory=set)  # The trees that moves took points from.
    left_out: dict[int, str] = field(default_factory=dict)  # Why, by the row's line.

    @property
    def notes(self) -> list[str]:
        return [f"The correction on line {line} is left out: {why}" for line, why in sorted(self.left_out.items())]

    @property
    def touched(self) -> list[int]:
        """The trees that gain or lose points."""
        involved = {*self.givers, *(move.tree for move in self.moves), *self.joins}
        return sorted({*involved, *map(self.root, involved)} - {0})

    def root(self, tree: int) -> int:
        while tree in self.joins:
            tree = self.joins[tree]
        return tree

    def joined(self, tree_ids: Labels) -> Labels:
        """The trees that these are now part of."""
        if not self.joins:
            return tree_ids
        parts = np.array(sorted(self.joins), np.uint32)
        roots, rows = np.array([self.root(part) for part in parts.tolist()]), np.flatnonzero(np.isin(tree_ids, parts))
        tree_ids = tree_ids.copy()
        tree_ids[rows] = roots[np.searchsorted(parts, tree_ids[rows])]
        return tree_ids

    def moved(self, seeds: Labels, tree_ids: Labels, numbers: Array | None = None) -> tuple[Labels, Labels]:
        """Copies of StemID and TreeID after the moves. `numbers` are these points', unless those are their rows."""
        seeds, tree_ids = seeds.copy(), tree_ids.copy()
        for move in self.moves:
            move.apply(seeds, tree_ids, numbers)
        return seeds, tree_ids

    def applied(self, seeds: Labels, tree_ids: Labels, numbers: Array | None = None) -> tuple[Labels, Labels]:
        """The same after the joins too. A tree that joins another gives up its seeds."""
        seeds, moved = self.moved(seeds, tree_ids, numbers)
        tree_ids = self.joined(moved)
        seeds[tree_ids != moved] = 0
        return seeds, tree_ids


def rows_among(numbers: Array | None, wanted: Array) -> Rows:
    """The rows of those of the wanted points that are at hand. `numbers` ascend."""
    if numbers is None or len(numbers) == 0:
        return wanted if numbers is None else wanted[:0]
    rows = np.minimum(np.searchsorted(numbers, wanted), len(numbers) - 1)
    return rows[numbers[rows] == wanted]
