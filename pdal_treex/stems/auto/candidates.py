"""The candidates, from traces and from peaks of the votes: one score ranks them, and one pass selects among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _native
from ...canopy.network import Network
from ...canopy.votes import as_words
from ...cloud.array_types import Labels, Mask, Rows, Tubes, Votes
from ...cloud.arrays import Array
from ...tubes.traces import joined
from .trace_features import bark_at_the_top, trace_features

_LEAST_SCORE = 0.02  # Less is never chosen, and isn't worth the time.


@dataclass(frozen=True)
class Selection:
    scores: Array  # From 0 to 1, for all candidates.
    numbers: Rows  # Of those that are worth judging, the best first. The next three are in this order.
    logits: Array
    competition_features: Array
    chosen: Mask
    owners: Labels  # For each cell: its tree's place in that order from 1, or 0.


@dataclass(frozen=True)
class Candidates:
    """Those on traces come first."""

    field: _native.VoteField
    records: Array
    features: Array
    threads: int

    @classmethod
    def of(cls, votes: Votes, traces: list[Tubes], threads: int) -> Candidates:
        field = field_of(votes, traces, threads)
        words = field.candidates(threads)
        records = words.view(_native.CANDIDATE)[:, 0]
        of_tubes = by_candidate(trace_features(traces), records)
        return cls(
            field,
            records,
            np.column_stack([field.describe(words, threads), of_tubes, bark_at_the_top(records, traces, threads)]),
            threads,
        )

    @property
    def on_traces(self) -> Mask:
        return self.records["trace"] != _native.NO_ROW

    def scores(self, score: Network) -> Array:
        return probabilities(score(self.features, self.threads)[:, 0])

    def selected(self, scores: Array, selection: Network, least_logits: Array | float) -> Selection:
        numbers = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > _LEAST_SCORE)]
        words, least = as_words(self.records[numbers]), np.broadcast_to(least_logits, len(scores))[numbers]
        judged = self.field.select(words, self.features[numbers], selection.layers, least.astype("f4"), self.threads)
        return Selection(scores, numbers, *judged)


def by_candidate(of_traces: Array, records: Array) -> Array:
    """Each candidate gets its trace's row, and a peak gets zeros."""
    return np.insert(of_traces, len(of_traces), 0, axis=0)[np.minimum(records["trace"], len(of_traces))]


def field_of(votes: Votes, traces: list[Tubes], threads: int) -> _native.VoteField:
    return _native.VoteField(as_words(votes), *joined(traces), threads)


def probabilities(logits: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(logits.astype(float) / 2)
