"""The candidates for trees, from traces and from peaks of the votes. A score ranks them, and one pass judges them."""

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

_LEAST_SCORE = 0.02  # A candidate with no more than this is never chosen, and isn't worth the time to judge.


@dataclass(frozen=True)
class Verdicts:
    """Which candidates are trees, and how sure that is. A candidate's rank is its row in `numbers`."""

    scores: Array  # For every candidate, from 0 to 1.
    numbers: Rows  # The candidates that were worth judging, the best first.
    logits: Array  # By rank: the log odds that the candidate adds a tree to those chosen before it.
    competition_features: Array  # By rank: what the trees chosen before it have left for the candidate.
    chosen: Mask  # By rank: whether the candidate is a tree.
    owners: Labels  # For each voting cell: the rank plus 1 of the tree that it fits best, or 0.


@dataclass(frozen=True)
class Candidates:
    """What may be a tree: an axis and a top. The candidates on traces come before the peaks."""

    field: _native.VoteField
    records: Array  # Their fields are described in native/stems/auto/candidate.hpp.
    features: Array  # A row for each candidate, which both networks read.
    threads: int

    @classmethod
    def of(cls, votes: Votes, traces: list[Tubes], threads: int) -> Candidates:
        field = field_of(votes, traces, threads)
        words = field.candidates(threads)
        records = words.view(_native.CANDIDATE)[:, 0]
        from_traces = by_candidate(trace_features(traces), records)
        from_votes = field.describe(words, threads)
        from_bark = bark_at_the_top(records, traces, threads)
        return cls(field, records, np.column_stack([from_votes, from_traces, from_bark]), threads)

    @property
    def on_traces(self) -> Mask:
        return self.records["trace"] != _native.NO_ROW

    def scores(self, score: Network) -> Array:
        """Rates each candidate by itself, from 0 to 1."""
        return probabilities(score(self.features, self.threads)[:, 0])

    def selected(self, scores: Array, selection: Network, margins: Array, least_logits: Array | float) -> Verdicts:
        """Judges the candidates from the best score down, each in competition with the trees chosen before it.

        A candidate is chosen if its logit is over `least_logits`, which is one value for all or one for each. The
        model's `margins` move that limit, by the trees round the candidate.
        """
        worth_judging = np.count_nonzero(scores > _LEAST_SCORE)
        numbers = np.argsort(-scores, kind="stable")[:worth_judging]
        least_by_rank = np.broadcast_to(least_logits, len(scores))[numbers].astype(np.float32)
        logits, competition_features, chosen, owners = self.field.select(
            as_words(self.records[numbers]),
            self.features[numbers],
            selection.layers,
            margins.tolist(),
            least_by_rank,
            self.threads,
        )
        return Verdicts(scores, numbers, logits, competition_features, chosen, owners)


def by_candidate(of_traces: Array, records: Array) -> Array:
    """Turns a row for each trace into a row for each candidate. A peak has no trace, and gets zeros."""
    zero_row = len(of_traces)
    padded = np.insert(of_traces, zero_row, 0, axis=0)
    return padded[np.minimum(records["trace"], zero_row)]  # A peak's NO_ROW is larger than any row.


def field_of(votes: Votes, traces: list[Tubes], threads: int) -> _native.VoteField:
    """Indexes the votes and the traces, so that candidates can be proposed, described and judged."""
    tubes, starts = joined(traces)
    return _native.VoteField(as_words(votes), tubes, starts, threads)


def probabilities(logits: Array) -> Array:
    """The logistic function, in a form that can't overflow."""
    return 0.5 + 0.5 * np.tanh(logits.astype(float) / 2)
