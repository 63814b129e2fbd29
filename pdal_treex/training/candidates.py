"""What the networks of the score and of the selection learn from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..canopy.model import Model
from ..canopy.network import Network
from ..canopy.votes import Canopy, canopy_of
from ..cloud.array_types import Labels, Mask, Tubes, Votes
from ..cloud.arrays import Array, group_means
from ..cloud.patch import VOXEL, Patch
from ..settings import PRESETS
from ..stems.auto.candidates import Candidates, by_candidate, field_of
from ..stems.auto.tracing import traces_of
from ..tubes.traces import FOOTING, joined_tubes
from .fitting import Examples
from .plots import TrainingPlot, axis_at
from .true_cells import TrueCells

_LEAST_IOU = 0.15  # From here on, a candidate begins to count as its tree.
_FULL_IOU = 0.45  # From here on, it counts in full.
_HEIGHT_TOLERANCE = 0.4  # The logarithm of a candidate's height over its tree's.
_FAINT_TUBE_EVIDENCE = 8  # Only what a tube has beyond this adds to its trace's strength.
_CLEAR_TRACE_EVIDENCE = 70  # The sum of that, at which a trace is clear.
_LONG_TRACE = 12  # Tubes. A trace of so many shows much of its stem.
# A stem's score is higher than a crown's, as it also gives a DBH.
_BEST_CROWN_SCORE = 0.6
_WORST_STEM_SCORE = 0.45


@dataclass(frozen=True)
class TracedPlot:
    """A plot and its traces: all of the detection that doesn't depend on the model."""

    plot: TrainingPlot
    traces: list[Tubes]

    @classmethod
    def of(cls, plot: TrainingPlot) -> TracedPlot:
        return cls(plot, traces_of(plot.patch(), plot.heights, PRESETS["auto"].stems).alive_rows())

    def trees_of_traces(self) -> tuple[Labels, Array]:
        """Returns the id of the stem that each trace's foot is on, or 0, and how badly it fits, from 0 to 1."""
        tree_ids = np.zeros(len(self.traces), np.uint32)
        least_misfits = np.ones(len(self.traces))
        if not self.traces:
            return tree_ids, least_misfits
        tubes, starts = joined_tubes([trace[: FOOTING.tubes] for trace in self.traces])
        for tree_id, axis in enumerate(self.plot.axes, 1):
            centres, radii = axis_at(axis, tubes["z"])
            errors = abs(centres - tubes["x"] - 1j * tubes["y"]) + abs(radii - tubes["radius"])
            tolerances = 0.07 + 0.6 * radii + 1.5 * tubes["noise"]
            misfits = group_means(errors / tolerances, starts)
            tree_ids[misfits < least_misfits] = tree_id
            least_misfits = np.fmin(least_misfits, misfits)  # A tree of unknown radius gives NaN.
        return tree_ids, least_misfits


@dataclass(frozen=True)
class LabelledCandidates:
    """A plot's candidates, and the truth about them."""

    votes: Votes
    traces: list[Tubes]
    # The rest have a row for each candidate.
    records: Array
    features: Array
    tree_ids: Labels  # The tree that the candidate fits best.
    merits: Array  # How far the candidate counts as that tree, from 0 to 1. NaN where the labels don't say.
    targets: Array  # The score that the candidate should get. NaN where the labels don't say.

    @classmethod
    def of(cls, traced: TracedPlot, voting: Network) -> LabelledCandidates:
        patch = traced.plot.patch()
        return cls._labelled(traced, patch, canopy_of(patch, traced.plot.heights, voting))

    @classmethod
    def detected(cls, plot: TrainingPlot, voting: Network) -> LabelledCandidates:
        """Traces the plot as detection does, where the votes allow. That is quicker for a plot that is used once."""
        patch = plot.patch()
        canopy = canopy_of(patch, plot.heights, voting)
        traces = traces_of(patch, plot.heights, PRESETS["auto"].stems, canopy).alive_rows()
        return cls._labelled(TracedPlot(plot, traces), patch, canopy)

    @classmethod
    def _labelled(cls, traced: TracedPlot, patch: Patch, canopy: Canopy) -> LabelledCandidates:
        central_points = patch.voxels(VOXEL).picked[canopy.central_voxels]
        cells = TrueCells.of(traced.plot, canopy.votes, central_points)
        candidates = Candidates.of(cells.votes, traced.traces, threads=1)
        records = candidates.records
        is_trace = candidates.on_traces
        stem_ids_by_trace, misfits = traced.trees_of_traces()
        stem_ids = by_candidate(stem_ids_by_trace, records)
        on_stem = stem_ids != 0
        tree_ids, ious = _best_trees(cells, candidates, stem_ids)

        worths = cells.worths(traced_ids=stem_ids)[tree_ids]
        # A bare stem is its trace's to judge: only that tells it from a lamp.
        is_traced_bare_stem = cells.are_bare()[tree_ids] & np.isin(tree_ids, stem_ids)
        worths[is_trace | is_traced_bare_stem] = 0
        strengths = by_candidate(_strengths(traced.traces), records)
        crown_merits = np.interp(ious, (_LEAST_IOU, _FULL_IOU), (0, 1)) * worths
        merits = np.where(on_stem, strengths, crown_merits)

        # A stem's best candidate fits its bark, its crown and its height, and shows much of it.
        shares_shown = np.tanh([len(trace) / _LONG_TRACE for trace in traced.traces])
        bark_fits = by_candidate((1 - misfits) * shares_shown, records)
        height_fits = _height_fits(records, cells.tree_heights()[tree_ids])
        fits = 0.2 * bark_fits + 0.3 * ious + 0.5 * height_fits
        stem_scores = (_WORST_STEM_SCORE + (1 - _WORST_STEM_SCORE) * fits) * (0.2 + 0.8 * strengths)
        crown_scores = _BEST_CROWN_SCORE * ious * (0.3 + 0.7 * worths)
        crown_scores[is_trace] *= 0  # A product, so that NaN stays NaN.
        targets = np.where(on_stem, stem_scores, crown_scores)[:, None].astype(np.float32)
        return cls(cells.votes, traced.traces, records, candidates.features, tree_ids, merits, targets)

    @cached_property
    def candidates(self) -> Candidates:
        field = field_of(self.votes, self.traces, threads=1)
        return Candidates(field, self.records, self.features, threads=1)

    def score_examples(self) -> Examples:
        is_known = ~np.isnan(self.targets[:, 0])
        return Examples(self.features[is_known].astype(np.float16), self.targets[is_known])

    def selection_examples(self, model: Model, by_truth: bool, random: np.random.Generator) -> Examples:
        """Returns examples in which a candidate should be chosen as far as it adds its tree to those chosen before.

        Those are the truth's choices, or else the network's, so that it also learns to go on after its mistakes.
        """
        scores = self.candidates.scores(model.score)
        least_logits = random.normal(0, 0.5, len(scores))
        if by_truth:
            least_logits[~np.isnan(self.merits)] = np.inf
            least_logits[self._true_choices(scores, random)] = -np.inf
        selected = self.candidates.selected(scores, model.selection, model.margins, least_logits)
        merits = self.merits[selected.numbers]
        targets = _added_merits(self.tree_ids[selected.numbers], merits, selected.chosen)
        rows = np.hstack([self.features[selected.numbers], selected.competition_features], dtype=np.float16)
        is_judged = np.isfinite(selected.logits) & ~np.isnan(merits)
        return Examples(rows[is_judged], targets[is_judged])

    def _true_choices(self, scores: Array, random: np.random.Generator) -> Array:
        """Returns for each tree the candidate with the best score, among those with enough merit."""
        least_merits = random.uniform(0.2, 0.7, len(scores))
        good = np.flatnonzero(self.merits > least_merits)
        best_first = good[np.argsort(-scores[good])]
        _, firsts = np.unique(self.tree_ids[best_first], return_index=True)
        return best_first[firsts]


def _best_trees(cells: TrueCells, candidates: Candidates, stem_ids: Labels) -> tuple[Labels, Array]:
    """Returns each candidate's tree and their IoU. That is the tree whose stem it is on, or else the best by IoU."""
    all_ious = cells.ious(candidates)
    tree_ids = np.where(stem_ids != 0, stem_ids, all_ious[:, 1:].argmax(axis=1) + 1)
    ious = all_ious[np.arange(len(tree_ids)), tree_ids]
    # Labels don't say whether a blurred trace in a tree is its stem.
    ious[candidates.on_traces & cells.have_unknown_stems()[tree_ids] & (ious > _LEAST_IOU)] = np.nan
    return tree_ids, ious


def _strengths(traces: list[Tubes]) -> Array:
    """Returns how clear each trace is, from 0 to 1.

    A faint trace comes and goes with the least noise, so its tree is better left to a peak.
    """
    evidences = [np.maximum(trace["evidence"] - _FAINT_TUBE_EVIDENCE, 0).sum() for trace in traces]
    return np.tanh([evidence / _CLEAR_TRACE_EVIDENCE for evidence in evidences])


def _height_fits(records: Array, true_heights: Array) -> Array:
    """Returns how near each candidate's height is to its tree's, from 0 to 1."""
    heights = np.maximum(records["top"] - records["ground"], 1)
    errors = np.log(heights / true_heights) / _HEIGHT_TOLERANCE
    return np.exp(-(errors**2))


def _added_merits(tree_ids: Labels, merits: Array, is_chosen: Mask) -> Array:
    """Returns a column of the candidates' merits, each lessened as far as an earlier choice has found its tree."""
    added = np.zeros((len(tree_ids), 1), np.float32)
    shares_found = np.zeros(tree_ids.max(initial=0) + 1)
    for rank, (tree_id, merit) in enumerate(zip(tree_ids.tolist(), merits.tolist(), strict=True)):
        added[rank] = merit * (1 - shares_found[tree_id])
        if is_chosen[rank] and merit > 0:
            shares_found[tree_id] = max(shares_found[tree_id], merit**0.5)
    return added
