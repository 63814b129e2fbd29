"""The truth about the cells that vote: which tree each is in, and what follows from that for each tree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..canopy.votes import as_words
from ..cloud.array_types import Labels, Mask, Rows, Votes
from ..cloud.arrays import Array, group_numbers
from ..cloud.patch import TICKS
from ..stems.auto.candidates import Candidates
from .plots import TrainingPlot

# Each pair is where a tree begins to be worth a row in the table, and where it is so in full.
_WORTH_BY_FINE_CELLS = (1, 5)
_WORTH_BY_SIZE = (0.005, 0.04)  # Its size against a typical tree's.
_WORTH_BY_SIZE_IF_AFLOAT = (0.15, 0.45)  # Among plain stems, a scrap of crown from beyond the edge is worth no row.
_AFLOAT_HEIGHT = 3.0  # Metres. A tree with no cell under this is afloat.
_PLAIN_STEMS_SHARE = 0.6  # Of the trees, by size. If more are traced, the plot's stems are plain to see.
_MOST_UNLABELLED_SHARE = 0.3  # Of a candidate's cells. With more, nothing is learned from it.
_NO_TREE_DISCOUNT = 3  # What isn't a tree goes to the ground, or nowhere, and so hardly spoils a tree.
_NEAR_BARK = 0.6  # Metres.
_BARE_SHARE = 0.75  # A tree with more than this share of its cells near its bark is a bare stem.


@dataclass(frozen=True)
class TrueCells:
    """What is by tree is indexed by id, from 0, and has a spare entry so that id 1 exists in a plot without trees."""

    plot: TrainingPlot
    votes: Votes
    tree_ids: Labels  # By cell.
    unlabelled: Mask  # By cell.
    tree_sizes: Array  # By tree, in fine cells.

    @classmethod
    def of(cls, plot: TrainingPlot, votes: Votes, central_points: Rows) -> TrueCells:
        """Takes each cell's truth from the plot's point at its centre."""
        tree_ids = plot.tree_ids[central_points]
        tree_sizes = np.bincount(tree_ids, votes["fine_cells"], minlength=len(plot.axes) + 2)
        return cls(plot, votes, tree_ids, plot.unlabelled[central_points], tree_sizes)

    def ious(self, candidates: Candidates) -> Array:
        """Returns the IoU of each candidate with each tree. A candidate among unlabelled cells gets NaN."""
        cells, agreements, starts = candidates.field.agreeing_cells(as_words(candidates.records))
        candidate_count = len(starts) - 1
        tree_count = len(self.tree_sizes)
        candidate_numbers = group_numbers(starts)
        weights = agreements**2 * self.votes["fine_cells"][cells]
        pairs = candidate_numbers * tree_count + self.tree_ids[cells]
        overlaps = np.bincount(pairs, weights, candidate_count * tree_count).reshape(candidate_count, tree_count)
        unlabelled_sizes = np.bincount(candidate_numbers, weights * self.unlabelled[cells], candidate_count)
        is_unlabelled = unlabelled_sizes > _MOST_UNLABELLED_SHARE * overlaps.sum(axis=1)

        overlaps = overlaps / np.where(np.arange(tree_count) == 0, _NO_TREE_DISCOUNT, 1)
        unions = overlaps.sum(axis=1, keepdims=True) + self.tree_sizes - overlaps
        ious = overlaps / (unions + 1e-9)
        ious[is_unlabelled] = np.nan
        return ious

    def tree_heights(self) -> Array:
        """Returns each tree's height in metres, and at least 1."""
        heights = np.ones(len(self.tree_sizes))
        np.maximum.at(heights, self.tree_ids, self.votes["height"].astype(float))
        return heights

    def have_unknown_stems(self) -> Mask:
        """Marks the trees whose axis was fitted to their labels, as no stem could be traced."""
        return np.array([False, *(np.isnan(axis[0, 3]) for axis in self.plot.axes), False])

    def are_bare(self) -> Mask:
        """Marks the trees that are little more than a stem."""
        x, y, z = self.votes["place"].T / TICKS
        axes, radii = self.plot.axes_at(self.tree_ids, z)
        is_near_bark = abs(axes - x - 1j * y) < radii + _NEAR_BARK
        sizes_near_bark = np.bincount(self.tree_ids, is_near_bark * self.votes["fine_cells"], len(self.tree_sizes))
        return sizes_near_bark > _BARE_SHARE * self.tree_sizes

    def worths(self, traced_ids: Labels) -> Array:
        """Returns how far each tree is worth a row in the table, from 0 to 1."""
        sizes = self.tree_sizes
        weights = sizes[1:] / (sizes[1:].sum() + 1)
        typical_size = weights @ sizes[1:] + 1
        is_traced = np.isin(np.arange(1, len(sizes)), traced_ids)
        stems_are_plain = weights @ is_traced > _PLAIN_STEMS_SHARE
        lowest_heights = np.full(len(sizes), np.inf)
        np.minimum.at(lowest_heights, self.tree_ids, self.votes["height"].astype(float))

        by_size = np.where(
            stems_are_plain & (lowest_heights > _AFLOAT_HEIGHT),
            np.interp(sizes / typical_size, _WORTH_BY_SIZE_IF_AFLOAT, (0, 1)),
            np.interp(sizes / typical_size, _WORTH_BY_SIZE, (0, 1)),
        )
        return by_size * np.interp(sizes, _WORTH_BY_FINE_CELLS, (0, 1))
