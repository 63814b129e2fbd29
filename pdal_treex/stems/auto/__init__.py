"""The `auto` preset's stem detection: decides which of the traces are trees, and which trees show only a crown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _native
from ...canopy.model import Model
from ...canopy.votes import Canopy, canopy_of
from ...cloud.array_types import Labels, Mask, Metres, Percents, Rows, Tubes
from ...cloud.arrays import Array
from ...cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch
from ...settings import StemSettings
from ...tubes.clear import clear_stems
from ...tubes.traces import axis_at, joined, radius_at, split_traces
from ..candidate_log import CandidateLog
from ..detection import GROUND, Detection
from .candidates import Candidates, Verdicts, probabilities
from .crown_seeds import seed_crowns
from .tracing import Traces, traces_of

_LOWEST_SEED = 0.05  # Metres above the ground.
_LOGIT_PER_SPLITTING = 2.5  # stems.splitting = 1 lowers the log odds that a tree needs by this much.


def detect_by_traces(patch: Patch, heights: Metres, settings: StemSettings, model: Model) -> Detection:
    # The candidates are the traced stems, and the peaks of the canopy's votes.
    canopy = canopy_of(patch, heights, model.votes)
    traces = traces_of(patch, heights, settings, canopy)
    candidates = Candidates.of(canopy.votes, traces.alive_rows(), patch.threads)

    # One network ranks them. Another judges each in turn, by what the better ones have left for it.
    scores = candidates.scores(model.score)
    least_logit = -_LOGIT_PER_SPLITTING * settings.splitting
    verdicts = candidates.selected(scores, model.selection, model.margins, least_logit)
    trees = _ChosenTrees.of(candidates, verdicts, traces)
    _log_verdicts(traces.log, patch, candidates, verdicts, trees)

    # A tree is seeded on its traced stem, and from there up through its crown.
    stem_traces, seeds = _seed_stems(patch, heights, traces, trees.trace_numbers)
    _seed_above_stems(patch, canopy, verdicts, trees, stem_traces, seeds)
    stems, tops = _stems_and_tops(patch, heights, stem_traces, seeds, len(trees.ranks))

    traces.log.at_least("tree_height", tops, "min_tree_height", settings.min_tree_height)
    is_tall = tops >= settings.min_tree_height
    _keep_seeds_of(is_tall, seeds, patch)
    short_traces = [trace for tree, trace in enumerate(stem_traces) if not is_tall[tree]]
    return Detection(
        stems[is_tall],
        seeds,
        traces.log,
        limited={"min_tree_height": clear_stems(short_traces)[:, :2]},
        canopy=canopy,
        confidences=_confidences(patch, seeds, verdicts.logits[trees.ranks[is_tall]]),
        tops=tops[is_tall],
    )


@dataclass(frozen=True)
class _ChosenTrees:
    """The chosen candidates in the order of their labels: first those on a trace, then the peaks, each best first."""

    ranks: Rows  # Each tree's row in the verdicts' ranking.
    trace_numbers: Rows  # For each tree on a trace, that trace's number in `Traces`.

    @classmethod
    def of(cls, candidates: Candidates, verdicts: Verdicts, traces: Traces) -> _ChosenTrees:
        is_on_trace = candidates.on_traces[verdicts.numbers]
        stem_ranks = np.flatnonzero(verdicts.chosen & is_on_trace)
        peak_ranks = np.flatnonzero(verdicts.chosen & ~is_on_trace)
        # A candidate knows its trace by its row among the living ones, so this has to precede `_log_verdicts`.
        alive_rows = candidates.records["trace"][verdicts.numbers[stem_ranks]]
        return cls(ranks=np.concatenate([stem_ranks, peak_ranks]), trace_numbers=traces.log.alive[alive_rows])


def _log_verdicts(
    log: CandidateLog, patch: Patch, candidates: Candidates, verdicts: Verdicts, trees: _ChosenTrees
) -> None:
    """Takes the log from the traces on to the chosen trees, which it leaves alive in the order of their labels."""
    log.repeat(candidates.records["trace"][candidates.on_traces])  # One trace may give several candidates.
    peaks = candidates.records["anchor"][~candidates.on_traces] / TICKS
    log.admit(patch.to_file(peaks), sizes=np.zeros(len(peaks)))

    is_judged = np.isin(np.arange(len(log.alive)), verdicts.numbers)
    log.apply("score", verdicts.scores, is_judged, "unlike any tree")
    log.reorder(_rows_once_sorted(verdicts.numbers))
    confidences = probabilities(verdicts.logits)
    log.apply("confidence", confidences, verdicts.chosen, "more likely part of another tree, or no tree")
    log.reorder(_rows_once_sorted(trees.ranks))


def _rows_once_sorted(numbers: Rows) -> Rows:
    """Where each number stands in ascending order, which is the order in which a filter leaves them."""
    return np.searchsorted(np.sort(numbers), numbers)


def _seed_stems(patch: Patch, heights: Metres, traces: Traces, numbers: Rows) -> tuple[list[Tubes], Labels]:
    """Labels the points on the traces of these numbers and on their buttresses, from 1.

    Returns the traces too, each without the tubes that lie in an earlier one.
    """
    tubes, starts = joined([traces.tubes[number] for number in numbers])
    tubes, starts = _native.part_stems(tubes, starts, patch.threads)
    seeds = _native.label_stems(patch.points, tubes, starts, patch.threads)
    for label, number in enumerate(numbers.tolist(), 1):
        if number in traces.buttresses:
            buttress_points, _ = patch.voxels(VOXEL).members_of(traces.buttresses[number].rows)
            seeds[buttress_points] = label
    seeds[patch.between(heights, -np.inf, _LOWEST_SEED)] = 0
    return split_traces(tubes, starts), seeds


def _seed_above_stems(
    patch: Patch, canopy: Canopy, verdicts: Verdicts, trees: _ChosenTrees, stem_traces: list[Tubes], seeds: Labels
) -> None:
    """Adds each tree's crown seeds to `seeds`."""
    label_of_owner = np.zeros(len(verdicts.numbers) + 1, np.uint32)
    label_of_owner[trees.ranks + 1] = np.arange(1, len(trees.ranks) + 1)
    stem_tops = [trace["highest"][-1] for trace in stem_traces]
    seed_crowns(patch, canopy, label_of_owner[verdicts.owners], stem_tops, seeds)


def _stems_and_tops(
    patch: Patch, heights: Metres, stem_traces: list[Tubes], seeds: Labels, tree_count: int
) -> tuple[Array, Metres]:
    """Returns the rows for `Detection.stems`, and how high each tree's seeds reach. That is NaN if it has none."""
    voxels = patch.voxels(VOXEL)
    labels, rows, starts = _native.group_labels(patch.voxel_labels(voxels, seeds), patch.threads)
    points = voxels.points[rows]

    # The seeds place a tree, unless it has a trace. The trees that have one come first.
    stems = np.full((tree_count, 4), np.nan)
    stems[labels - 1, :3] = _native.feet_of(points, starts, heights[voxels.picked[rows]], patch.threads)
    for tree, trace in enumerate(stem_traces):
        stems[tree] = at_breast_height(trace)

    top_levels = np.full(tree_count, np.nan)
    top_levels[labels - 1] = np.maximum.reduceat(points[:, 2], starts[:-1]) / TICKS
    return stems, top_levels - stems[:, GROUND]


def _keep_seeds_of(is_kept: Mask, seeds: Labels, patch: Patch) -> None:
    """Clears the seeds of the other trees, and numbers the kept ones from 1 without gaps."""
    new_labels = np.append(0, np.where(is_kept, np.cumsum(is_kept), 0))
    _native.renumber(seeds, new_labels.astype(np.uint32), patch.threads)


def _confidences(patch: Patch, seeds: Labels, logits: Array) -> Percents:
    """Gives each seed the probability that its tree is real, in per cent. It is rounded up, as 0 means no say."""
    percent_of_label = np.append(0, np.ceil(100 * probabilities(logits)))
    return _native.take_bytes(percent_of_label.astype(np.uint8), seeds, patch.threads)


def at_breast_height(trace: Tubes) -> tuple[float, float, float, float]:
    """Returns a trace's row for `Detection.stems`: x, y, ground and diameter."""
    ground = trace["ground"][0]
    level = np.array([ground + BREAST_HEIGHT])
    place = axis_at(trace, level)[0]
    return place.real, place.imag, ground, 2 * radius_at(trace, level)[0]
