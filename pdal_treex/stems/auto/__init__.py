"""The `auto` preset's stem detection: which of the traces are trees, and which trees show only a crown."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...canopy.model import Model
from ...canopy.votes import canopy_of
from ...cloud.array_types import Labels, Metres, Rows, Tubes
from ...cloud.arrays import Array
from ...cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch
from ...settings import StemSettings
from ...tubes.clear import clear_stems
from ...tubes.traces import axis_at, joined, radius_at, split_traces
from ..candidate_log import CandidateLog
from ..detection import Detection
from .candidates import Candidates, Selection, probabilities
from .crown_seeds import seed_crowns
from .tracing import Traces, traces_of

_LOWEST_SEED = 0.05
_ODDS_PER_SPLITTING = 2.5  # As a logarithm.


def detect_by_traces(patch: Patch, heights: Metres, settings: StemSettings, model: Model) -> Detection:
    canopy = canopy_of(patch, heights, model.votes)
    traces = traces_of(patch, heights, settings, canopy)
    candidates = Candidates.of(canopy.votes, traces.still_in(), patch.threads)
    least_logit = -_ODDS_PER_SPLITTING * settings.splitting
    selection = candidates.selected(candidates.scores(model.score), model.selection, least_logit)

    # Trees count from 1 in the order of the ranking, but those with a stem go first.
    log, chosen, on_stems = traces.log, selection.chosen, candidates.on_traces[selection.numbers]
    traced, of_traces = log.alive, candidates.records["trace"][candidates.on_traces]
    log.repeat(of_traces)
    places = np.concatenate([np.flatnonzero(chosen & on_stems), np.flatnonzero(chosen & ~on_stems)])
    stems, seeds = _seed_stems(patch, heights, traces, traced[of_traces[selection.numbers[chosen & on_stems]]])
    labels = np.zeros(len(chosen) + 1, np.uint32)
    labels[places + 1] = np.arange(1, len(places) + 1)
    seed_crowns(patch, canopy, labels[selection.owners], [stem["highest"][-1] for stem in stems], seeds)
    found, tops = _places_and_tops(patch, heights, stems, seeds, len(places))

    peaks = candidates.records["anchor"][~candidates.on_traces] / TICKS
    log.admit(patch.to_file(peaks), np.zeros(len(peaks)))
    _log_choice(log, selection, places)
    log.at_least("tree_height", tops, "min_tree_height", settings.min_tree_height)
    tall = tops >= settings.min_tree_height
    seeded = patch.labelled(seeds)
    seeds[seeded] = np.append(0, np.cumsum(tall) * tall)[seeds[seeded]]
    short = clear_stems([stem for stem, is_tall in zip(stems, tall, strict=False) if not is_tall])
    confidences = np.zeros(len(patch), np.uint8)
    confidences[seeded] = np.append(0, np.ceil(100 * probabilities(selection.logits[places[tall]])))[seeds[seeded]]
    return Detection(
        found[tall],
        seeds,
        log,
        canopy=canopy,
        limited={"min_tree_height": short[:, :2]},
        confidences=confidences,
        tops=tops[tall],
    )


def _seed_stems(patch: Patch, heights: Metres, traces: Traces, chosen: Rows) -> tuple[list[Tubes], Labels]:
    stems = _native.part_stems(*joined([traces.tubes[number] for number in chosen]), patch.threads)
    seeds = _native.label_stems(patch.points, *stems, patch.threads)
    for label, number in enumerate(chosen.tolist(), 1):
        if number in traces.buttresses:
            seeds[patch.voxels(VOXEL).members_of(traces.buttresses[number].rows)[0]] = label
    seeds[patch.between(heights, -np.inf, _LOWEST_SEED)] = 0
    return split_traces(*stems), seeds


def _places_and_tops(
    patch: Patch, heights: Metres, stems: list[Tubes], seeds: Labels, count: int
) -> tuple[Array, Metres]:
    """Rows for Detection.stems, and how high each tree's seeds reach: NaN if it has none."""
    voxels = patch.voxels(VOXEL)
    present, rows, starts = _native.group_labels(patch.voxel_labels(voxels, seeds), patch.threads)
    points, found, tops = voxels.points[rows], np.full((count, 4), np.nan), np.full(count, np.nan)
    found[present - 1, :3] = _native.feet_of(points, starts, heights[voxels.picked[rows]], patch.threads)
    found[: len(stems)] = np.reshape([at_breast_height(stem) for stem in stems], (-1, 4))
    tops[present - 1] = np.maximum.reduceat(points[:, 2], starts[:-1]) / TICKS
    return found, tops - found[:, 2]


def _log_choice(log: CandidateLog, selection: Selection, places: Rows) -> None:
    """Leaves the chosen candidates in the log, in the order of their `places` in the ranking."""
    numbers = np.arange(len(log.alive))
    log.apply("score", selection.scores, np.isin(numbers, selection.numbers), "unlike any tree")
    log.reorder(np.searchsorted(np.sort(selection.numbers), selection.numbers))
    log.apply(
        "confidence", probabilities(selection.logits), selection.chosen, "more likely part of another tree, or no tree"
    )
    log.reorder(np.searchsorted(np.sort(places), places))


def at_breast_height(trace: Tubes) -> tuple[float, float, float, float]:
    ground = trace["ground"][0]
    level = np.array([ground + BREAST_HEIGHT])
    centre = axis_at(trace, level)[0]
    return centre.real, centre.imag, ground, 2 * radius_at(trace, level)[0]
