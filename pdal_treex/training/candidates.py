"""What the networks of the score and of the selection learn from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _native
from ..canopy.network import Network
from ..canopy.votes import as_words, canopy_of
from ..cloud.array_types import Labels, Mask, Tubes, Votes
from ..cloud.arrays import Array, group_means, group_numbers
from ..cloud.patch import TICKS, VOXEL
from ..settings import PRESETS
from ..stems.auto.candidates import Candidates, by_candidate, field_of
from ..stems.auto.trace_features import trace_features
from ..stems.auto.tracing import traces_of
from ..tubes.traces import FOOTING, heights_of, joined_tubes
from .fitting import Examples
from .plots import Plot

# Each pair is where a candidate begins to count as its tree, and where it counts in full.
_BY_IOU, _BY_FINE_CELLS = (0.15, 0.45), (1, 5)
# By its tree's size against a typical one's. Among plain stems, a scrap of crown from beyond the edge is worth no row.
_BY_SIZE, _BY_SIZE_IF_AFLOAT, _AFLOAT = (0.005, 0.04), (0.15, 0.45), 3.0
_MOST_UNLABELLED = 0.3  # Of a candidate's cells. With more, nothing is learned from it.
_HEIGHT_TOLERANCE = 0.4  # As a logarithm.
_BARE_RADIUS, _BARE_SHARE = 0.6, 0.75  # Metres from the bark, and the share of a tree within them.
_ROUGH_SHARE = 0.6
_BEST_CROWN = 0.6  # Of the scores. A stem's is higher, as it also gives a DBH.


@dataclass(frozen=True)
class TracedPlot:
    """All that doesn't depend on the model."""

    plot: Plot
    traces: list[Tubes]
    are_thick: Mask

    @classmethod
    def of(cls, plot: Plot) -> TracedPlot:
        traces = traces_of(plot.patch(), plot.heights, PRESETS["auto"].stems)
        return cls(plot, traces.still_in(), traces.log.alive >= traces.first_thick)

    def trees_of_traces(self) -> tuple[Labels, Array]:
        """The tree whose stem each trace's foot is on, or 0. And how badly it fits, from 0 to 1."""
        tubes, starts = joined_tubes([trace[: FOOTING.tubes] for trace in self.traces])
        trees, least = np.zeros(len(self.traces), np.uint32), np.ones(len(self.traces))
        for number, (x, y, z, radius) in enumerate((axis.T for axis in self.plot.axes if self.traces), 1):
            radii, centres = np.interp(tubes["z"], z, radius), np.interp(tubes["z"], z, x + 1j * y)
            errors = abs(centres - tubes["x"] - 1j * tubes["y"]) + abs(radii - tubes["radius"])
            misfits = group_means(errors / (0.07 + 0.6 * radii + tubes["noise"]), starts)
            trees[misfits < least], least = number, np.fmin(least, misfits)
        return trees, least


@dataclass(frozen=True)
class Case:
    """A plot's candidates, and the truth about them."""

    votes: Votes
    traces: list[Tubes]
    records: Array
    features: Array
    trees: Labels  # The one that each candidate fits best,
    merits: Array  # and how far it counts as that tree, from 0 to 1. NaN among unlabelled cells.
    targets: Array  # Of the score's network.

    @classmethod
    def of(cls, traced: TracedPlot, voting: Network) -> Case:
        plot, patch = traced.plot, traced.plot.patch()
        canopy = canopy_of(patch, plot.heights, voting)
        votes, central = canopy.votes, patch.voxels(VOXEL).picked[canopy.central_voxels]
        of_cells, (on_stem_of, misfits) = plot.tree_ids[central], traced.trees_of_traces()
        candidates = Candidates.of(votes, traced.traces, traced.are_thick, 1)
        sizes = np.bincount(of_cells, votes["fine_cells"], len(plot.axes) + 2)
        ious = _ious(candidates, votes, of_cells, plot.unlabelled[central], sizes)
        stems, is_trace = by_candidate(on_stem_of, candidates.records), candidates.records["trace"] != _native.NO_ROW
        trees = np.where(stems != 0, stems, ious[:, 1:].argmax(axis=1) + 1)
        ious, worth = ious[np.arange(len(trees)), trees], _worth_a_row(votes, of_cells, sizes, stems)[trees]
        # A bare stem is its trace's to judge: only that tells it from a lamp.
        worth *= ~(is_trace | _are_bare(plot, votes, of_cells, sizes)[trees] & np.isin(trees, stems))
        merits = np.where(stems != 0, 1, np.interp(ious, _BY_IOU, (0, 1)) * worth)

        # A stem's best candidate fits its bark, its crown and its height, and shows much of it.
        fits = by_candidate((1 - misfits) * np.tanh([len(trace) / 12 for trace in traced.traces]), candidates.records)
        heights, records = np.ones(len(sizes)), candidates.records
        np.maximum.at(heights, of_cells, votes["height"].astype(float))
        misses = np.log(np.maximum(records["top"] - records["ground"], 1) / heights[trees]) / _HEIGHT_TOLERANCE
        as_stems = _BEST_CROWN + (1 - _BEST_CROWN) * (0.3 * fits + 0.3 * ious + 0.4 * np.exp(-(misses**2)))
        as_crowns = _BEST_CROWN * ious * (0.3 + 0.7 * worth) * ~is_trace
        scores, on_stems = np.where(stems != 0, as_stems, as_crowns), np.where(is_trace, stems != 0, np.nan)
        targets = np.column_stack([scores, on_stems]).astype(np.float32)
        return cls(votes, traced.traces, candidates.records, candidates.features, trees, merits, targets)

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(field_of(self.votes, self.traces, 1), self.records, self.features, self.traces, 1)

    def roughened(self, random: np.random.Generator) -> Case:
        """Generated stems taper evenly. Many real ones hardly taper, but swell at the foot and are uneven."""
        traces = [own.copy() for own in self.traces]
        for trace, on_a_stem in zip(traces, self.targets[:, 1] == 1, strict=False):
            if on_a_stem and random.random() < _ROUGH_SHARE:
                heights = np.maximum(heights_of(trace), 0)
                rises = heights - heights.mean()
                taper = rises @ np.log(trace["radius"]) / (rises @ rises + 1) * random.uniform(0.3, 1.3)
                waves = np.sin(np.outer(heights, random.uniform(0.7, 4, 2)) + random.uniform(0, 7, 2)).sum(axis=1)
                swell = random.uniform(0, 0.5) * np.exp(-heights / random.uniform(0.3, 0.7))
                trace["radius"] *= np.exp(waves * random.uniform(0.01, 0.06) + swell - taper * rises)
        of_tubes = by_candidate(trace_features(traces, self.features[: len(traces), -1] > 0), self.records)
        return replace(self, features=np.hstack([self.features[:, : -of_tubes.shape[1]], of_tubes]))

    def score_examples(self) -> Examples:
        return Examples(self.features.astype(np.float16), self.targets)

    def selection_examples(
        self, score: Network, selection: Network, by_truth: bool, random: np.random.Generator
    ) -> Examples:
        """A candidate should be chosen as far as it adds its tree to those chosen before.

        Those are the truth's choices, or else the network's own, so that it also learns to follow its mistakes.
        """
        ranking = self.candidates.ranked(score)
        trees, merits = self.trees[ranking.numbers], self.merits[ranking.numbers]
        favours = random.normal(0, 0.5, len(trees))
        if by_truth:
            favours[~np.isnan(merits)], good = -np.inf, np.flatnonzero(merits > random.uniform(0.2, 0.7, len(trees)))
            favours[good[np.unique(trees[good], return_index=True)[1]]] = np.inf
        selected = self.candidates.selected(ranking, selection, favours)
        targets, found = np.zeros((len(trees), 1), np.float32), np.zeros(trees.max(initial=0) + 1)
        for place, (tree, merit) in enumerate(zip(trees.tolist(), merits.tolist(), strict=True)):
            targets[place] = merit * (1 - found[tree])
            if selected.chosen[place] and merit > 0:
                found[tree] = max(found[tree], merit**0.5)
        judged = np.isfinite(selected.logits) & ~np.isnan(merits)
        return Examples(np.hstack([ranking.features, selected.rivalries], dtype=np.float16)[judged], targets[judged])


def _ious(candidates: Candidates, votes: Votes, of_cells: Labels, unlabelled: Mask, sizes: Array) -> Array:
    """By candidate and tree. NaN for a candidate among unlabelled cells."""
    rows, agreements, starts = candidates.field.agreeing_cells(as_words(candidates.records))
    owners, weights, count = group_numbers(starts), agreements**2 * votes["fine_cells"][rows], len(starts) - 1
    shared = np.bincount(owners * len(sizes) + of_cells[rows], weights, count * len(sizes)).reshape(count, len(sizes))
    unknown = np.bincount(owners, weights * unlabelled[rows], count) > _MOST_UNLABELLED * shared.sum(axis=1)
    # What isn't a tree goes to the ground, or nowhere, and so hardly spoils a tree.
    shared = shared / np.where(np.arange(len(sizes)), 1, 3)
    return np.where(unknown[:, None], np.nan, shared / (shared.sum(axis=1, keepdims=True) + sizes - shared + 1e-9))


def _are_bare(plot: Plot, votes: Votes, of_cells: Labels, sizes: Array) -> Mask:
    x, y, z = votes["place"].T / TICKS
    axes, radii = plot.axes_at(of_cells, z)
    near = abs(axes - x - 1j * y) < radii + _BARE_RADIUS
    return np.bincount(of_cells, near * votes["fine_cells"], len(sizes)) > _BARE_SHARE * sizes


def _worth_a_row(votes: Votes, of_cells: Labels, sizes: Array, stems: Labels) -> Array:
    """By tree, from 0 to 1."""
    weights, lowest = sizes[1:] / (sizes[1:].sum() + 1), np.full(len(sizes), np.inf)
    np.minimum.at(lowest, of_cells, votes["height"].astype(float))
    shares, stems_show = sizes / (weights @ sizes[1:] + 1), weights @ np.isin(np.arange(1, len(sizes)), stems) > 0.6
    usual, strict = (np.interp(shares, limits, (0, 1)) for limits in (_BY_SIZE, _BY_SIZE_IF_AFLOAT))
    return np.where(stems_show & (lowest > _AFLOAT), strict, usual) * np.interp(sizes, _BY_FINE_CELLS, (0, 1))
