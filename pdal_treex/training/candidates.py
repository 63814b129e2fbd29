"""What the networks of the score and of the selection learn from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..canopy.network import Network
from ..canopy.votes import as_words, canopy_of
from ..cloud.array_types import Labels, Mask, Tubes, Votes
from ..cloud.arrays import Array, group_means, group_numbers
from ..cloud.patch import TICKS, VOXEL
from ..settings import PRESETS
from ..stems.auto.candidates import Candidates, by_candidate, field_of
from ..stems.auto.tracing import traces_of
from ..tubes.traces import FOOTING, joined_tubes
from .fitting import Examples
from .plots import TrainingPlot

# Each pair is where a candidate begins to count as its tree, and where it counts in full.
_BY_IOU, _BY_FINE_CELLS = (0.15, 0.45), (1, 5)
# By its tree's size against a typical one's. Among plain stems, a scrap of crown from beyond the edge is worth no row.
_BY_SIZE, _BY_SIZE_IF_AFLOAT, _AFLOAT = (0.005, 0.04), (0.15, 0.45), 3.0
_MOST_UNLABELLED = 0.3  # Of a candidate's cells. With more, nothing is learned from it.
_HEIGHT_TOLERANCE = 0.4  # As a logarithm.
_BARE_RADIUS, _BARE_SHARE = 0.6, 0.75  # Metres from the bark, and the share of a tree within them.
_FAINT_TUBE, _CLEAR_TRACE = 8, 70  # Evidence: of one tube, and of all beyond that.
_BEST_CROWN, _WORST_STEM = 0.6, 0.45  # Of the scores. A stem's is higher, as it also gives a DBH.


@dataclass(frozen=True)
class TracedPlot:
    """All that doesn't depend on the model."""

    plot: TrainingPlot
    traces: list[Tubes]

    @classmethod
    def of(cls, plot: TrainingPlot) -> TracedPlot:
        return cls(plot, traces_of(plot.patch(), plot.heights, PRESETS["auto"].stems).still_in())

    def trees_of_traces(self) -> tuple[Labels, Array]:
        """The tree whose stem each trace's foot is on, or 0. And how badly it fits, from 0 to 1."""
        tubes, starts = joined_tubes([trace[: FOOTING.tubes] for trace in self.traces])
        trees, least = np.zeros(len(self.traces), np.uint32), np.ones(len(self.traces))
        for number, (x, y, z, radius) in enumerate((axis.T for axis in self.plot.axes if self.traces), 1):
            radii, centres = np.interp(tubes["z"], z, radius), np.interp(tubes["z"], z, x + 1j * y)
            errors = abs(centres - tubes["x"] - 1j * tubes["y"]) + abs(radii - tubes["radius"])
            misfits = group_means(errors / (0.07 + 0.6 * radii + 1.5 * tubes["noise"]), starts)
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
        candidates = Candidates.of(votes, traced.traces, 1)
        sizes = np.bincount(of_cells, votes["fine_cells"], len(plot.axes) + 2)
        ious = _ious(candidates, votes, of_cells, plot.unlabelled[central], sizes)
        stems, is_trace = by_candidate(on_stem_of, candidates.records), candidates.on_traces
        trees = np.where(stems != 0, stems, ious[:, 1:].argmax(axis=1) + 1)
        ious, worth = ious[np.arange(len(trees)), trees], _worth_a_row(votes, of_cells, sizes, stems)[trees]
        # Labels don't say whether a blurred trace in a tree is its stem.
        is_unknown = np.array([False, *(np.isnan(axis[0, 3]) for axis in plot.axes), False])[trees]
        ious[is_trace & is_unknown & (ious > _BY_IOU[0])] = np.nan
        # A bare stem is its trace's to judge: only that tells it from a lamp.
        worth *= ~(is_trace | _are_bare(plot, votes, of_cells, sizes)[trees] & np.isin(trees, stems))
        strengths = by_candidate(_strengths(traced.traces), candidates.records)
        merits = np.where(stems != 0, strengths, np.interp(ious, _BY_IOU, (0, 1)) * worth)

        # A stem's best candidate fits its bark, its crown and its height, and shows much of it.
        fits = by_candidate((1 - misfits) * np.tanh([len(trace) / 12 for trace in traced.traces]), candidates.records)
        heights, records = np.ones(len(sizes)), candidates.records
        np.maximum.at(heights, of_cells, votes["height"].astype(float))
        misses = np.log(np.maximum(records["top"] - records["ground"], 1) / heights[trees]) / _HEIGHT_TOLERANCE
        as_stems = _WORST_STEM + (1 - _WORST_STEM) * (0.2 * fits + 0.3 * ious + 0.5 * np.exp(-(misses**2)))
        as_crowns = _BEST_CROWN * ious * (0.3 + 0.7 * worth) * ~is_trace
        targets = np.where(stems != 0, as_stems * (0.2 + 0.8 * strengths), as_crowns)[:, None].astype(np.float32)
        return cls(votes, traced.traces, candidates.records, candidates.features, trees, merits, targets)

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(field_of(self.votes, self.traces, 1), self.records, self.features, 1)

    def score_examples(self) -> Examples:
        known = ~np.isnan(self.targets[:, 0])
        return Examples(self.features[known].astype(np.float16), self.targets[known])

    def selection_examples(
        self, score: Network, selection: Network, by_truth: bool, random: np.random.Generator
    ) -> Examples:
        """A candidate should be chosen as far as it adds its tree to those chosen before.

        Those are the truth's choices, or else the network's own, so that it also learns to follow its mistakes.
        """
        scores, least_logits = self.candidates.scores(score), random.normal(0, 0.5, len(self.trees))
        if by_truth:
            good = np.flatnonzero(self.merits > random.uniform(0.2, 0.7, len(scores)))
            good = good[np.argsort(-scores[good])]
            least_logits[~np.isnan(self.merits)] = np.inf
            least_logits[good[np.unique(self.trees[good], return_index=True)[1]]] = -np.inf
        selected = self.candidates.selected(scores, selection, least_logits)
        trees, merits = self.trees[selected.numbers], self.merits[selected.numbers]
        targets, found = np.zeros((len(trees), 1), np.float32), np.zeros(trees.max(initial=0) + 1)
        for place, (tree, merit) in enumerate(zip(trees.tolist(), merits.tolist(), strict=True)):
            targets[place] = merit * (1 - found[tree])
            if selected.chosen[place] and merit > 0:
                found[tree] = max(found[tree], merit**0.5)
        judged = np.isfinite(selected.logits) & ~np.isnan(merits)
        rows = np.hstack([self.features[selected.numbers], selected.competition_features], dtype=np.float16)
        return Examples(rows[judged], targets[judged])


def _strengths(traces: list[Tubes]) -> Array:
    """From 0 to 1. A faint trace comes and goes with the least noise, so its tree is better left to a peak."""
    return np.tanh([np.maximum(trace["evidence"] - _FAINT_TUBE, 0).sum() / _CLEAR_TRACE for trace in traces])


def _ious(candidates: Candidates, votes: Votes, of_cells: Labels, unlabelled: Mask, sizes: Array) -> Array:
    """By candidate and tree. NaN for a candidate among unlabelled cells."""
    rows, agreements, starts = candidates.field.agreeing_cells(as_words(candidates.records))
    owners, weights, count = group_numbers(starts), agreements**2 * votes["fine_cells"][rows], len(starts) - 1
    shared = np.bincount(owners * len(sizes) + of_cells[rows], weights, count * len(sizes)).reshape(count, len(sizes))
    unknown = np.bincount(owners, weights * unlabelled[rows], count) > _MOST_UNLABELLED * shared.sum(axis=1)
    # What isn't a tree goes to the ground, or nowhere, and so hardly spoils a tree.
    shared = shared / np.where(np.arange(len(sizes)), 1, 3)
    return np.where(unknown[:, None], np.nan, shared / (shared.sum(axis=1, keepdims=True) + sizes - shared + 1e-9))


def _are_bare(plot: TrainingPlot, votes: Votes, of_cells: Labels, sizes: Array) -> Mask:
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
