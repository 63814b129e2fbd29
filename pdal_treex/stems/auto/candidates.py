"""The candidates, from traces and from peaks of the votes: one score ranks them, and one pass selects among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _native
from ...canopy.network import Network
from ...canopy.votes import as_words
from ...cloud.array_types import Labels, Mask, Rows, Tubes, Votes
from ...cloud.arrays import Array
from ...cloud.patch import ticks
from ...tubes.traces import FOOTING, joined, joined_tubes
from .trace_features import trace_features

_LEAST_SCORE = 0.02  # Less is never chosen, and isn't worth the time.
_LEAST_ON_A_STEM = 0.25  # The selection decides the doubtful ones.
_SHARP, _SAME_PLACE = 0.02, 0.5  # Metres.


@dataclass(frozen=True)
class Ranking:
    numbers: Rows  # Of the candidates that are worth judging, the best first.
    scores: Array  # From 0 to 1, for all candidates,
    are_stems: Mask  # as is this: whether the trace is on a stem.
    features: Array  # Those of the `numbers`, with what the score made of them.


@dataclass(frozen=True)
class Selection:
    logits: Array  # In the ranking's order, as are the next two.
    rivalries: Array
    chosen: Mask
    owners: Labels  # For each cell: its tree's place in the ranking from 1, or 0.


@dataclass(frozen=True)
class Candidates:
    """The traces come first."""

    field: _native.VoteField
    records: Array
    features: Array
    traces: list[Tubes]
    threads: int

    @classmethod
    def of(cls, votes: Votes, traces: list[Tubes], are_thick: Mask, threads: int) -> Candidates:
        field = field_of(votes, traces, threads)
        words = field.candidates(threads)
        records = words.view(_native.CANDIDATE)[:, 0]
        of_tubes = by_candidate(trace_features(traces, are_thick), records)
        return cls(field, records, np.hstack([field.describe(words, threads), of_tubes]), traces, threads)

    def ranked(self, score: Network) -> Ranking:
        scores, on_stems = probabilities(score(self.features, self.threads)).T
        are_traces = self.records["trace"] != _native.NO_ROW
        on_stems *= are_traces
        # A trace through foliage comes and goes with the least noise, and the crown's own peak is steadier.
        scores *= np.where(are_traces, on_stems > _LEAST_ON_A_STEM, ~self._end_on_sharp_traces())
        numbers = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > _LEAST_SCORE)]
        features = np.column_stack([self.features, scores, on_stems])[numbers].astype(np.float32)
        return Ranking(numbers, scores, on_stems > _LEAST_ON_A_STEM, features)

    def _end_on_sharp_traces(self) -> Mask:
        """Such a peak is a bare pole, and its trace says better whether that is a stem or a lamp."""
        tubes, _ = joined_tubes(
            [own for own in self.traces if len(own) > FOOTING.tubes and own["noise"].mean() < _SHARP]
        )
        tops = self.records["anchor"] + ticks(np.outer(self.records["top"] - _SAME_PLACE, [0, 0, 1]))
        centres = ticks(np.column_stack([tubes["x"], tubes["y"], tubes["z"]]))
        return _native.nearest_rows(centres, tops, _SAME_PLACE, self.threads) != _native.NO_ROW

    def selected(self, ranking: Ranking, selection: Network, favours: Array | float) -> Selection:
        """A candidate's favour is added to its logit."""
        favours = np.broadcast_to(favours, len(ranking.numbers)).astype(np.float32)
        words, are_stems = as_words(self.records[ranking.numbers]), ranking.are_stems[ranking.numbers]
        return Selection(
            *self.field.select(words, are_stems, ranking.features, selection.layers, favours, self.threads)
        )


def by_candidate(of_traces: Array, records: Array) -> Array:
    """Each candidate gets its trace's row, and a peak gets zeros."""
    return np.insert(of_traces, len(of_traces), 0, axis=0)[np.minimum(records["trace"], len(of_traces))]


def field_of(votes: Votes, traces: list[Tubes], threads: int) -> _native.VoteField:
    return _native.VoteField(as_words(votes), *joined(traces), threads)


def probabilities(logits: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(logits.astype(float) / 2)
