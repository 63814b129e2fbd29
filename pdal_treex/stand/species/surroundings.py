"""The trees whose species is sought, and what the trees round each one are like."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...cloud.array_types import Metres
from ...cloud.arrays import Array, cell_keys
from ..scans import MeasuredScan

# Metres between the nodes of the grid that smooths the traits. That takes in some dozens of crowns, and is narrow
# enough to follow the changes of intensity across a flight line.
_NODE_SPACING = 25.0


@dataclass(frozen=True)
class SeenTrees:
    """A row for each tree that the scans show."""

    traits: Array  # In the columns of `crown_traits.TRAITS`.
    places: Metres  # x and y.
    scans: Array  # The number of the tree's scan. Trees of two scans are never neighbours.

    @classmethod
    def of(cls, scans: Sequence[MeasuredScan]) -> SeenTrees:
        """The trees of all scans, in the order of their tables."""
        return cls(
            traits=np.concatenate([scan.traits for scan in scans]),
            places=np.concatenate([scan.unit * np.column_stack([scan.table["x"], scan.table["y"]]) for scan in scans]),
            scans=np.repeat(np.arange(len(scans)), [len(scan.table) for scan in scans]),
        )

    def __len__(self) -> int:
        return len(self.traits)

    @cached_property
    def surroundings(self) -> Array:
        return self.means_around(self.traits)

    def means_around(self, values: Array) -> Array:
        """For each tree, the mean row of the trees round it, its own included. Nearer trees count more."""
        on_nodes = self._on_nodes
        is_shown = np.isfinite(values)
        sums = on_nodes @ (on_nodes.T @ np.where(is_shown, values, 0))
        counts = on_nodes @ (on_nodes.T @ is_shown.astype(np.float32))
        return np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)

    def squares(self, side: float) -> Array:
        """Numbers the squares of so many metres that the trees stand in."""
        return _numbered(np.floor(np.nan_to_num(self.places) / side), self.scans)

    @cached_property
    def _on_nodes(self) -> Any:
        """A sparse matrix that shares each tree among the four nodes round it."""
        from scipy.sparse import csr_matrix

        places = np.nan_to_num(self.places) / _NODE_SPACING
        corners = np.floor(places)[:, None] + [(0, 0), (0, 1), (1, 0), (1, 1)]
        weights = (1 - abs(places[:, None] - corners)).prod(axis=2, dtype=np.float32)
        nodes = _numbered(corners.reshape(-1, 2), np.repeat(self.scans, 4))
        trees = np.repeat(np.arange(len(self)), 4)
        return csr_matrix((weights.ravel(), (trees, nodes)), shape=(len(self), nodes.max(initial=0) + 1))


def _numbered(cells: Array, scans: Array) -> Array:
    """Gives each cell of each scan a number, from 0 without gaps."""
    _, numbers = np.unique(cell_keys(cells.astype(np.int64)), return_inverse=True)
    return np.unique(scans.astype(np.int64) * len(numbers) + numbers, return_inverse=True)[1]
