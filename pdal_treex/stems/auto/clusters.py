"""Gathers the canopy's cells into clusters, each of which is one tree at most."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ... import _native
from ...canopy.ballots import as_words
from ...canopy.network import network
from ...cloud.arrays import Array, group_means
from ...cloud.patch import TICKS
from .ramp import Ramp

# In each round, a cluster joins the larger one that it most likely belongs to, if that is this likely.
ROUNDS = (0.95, 0.85, 0.7, 0.6, 0.5, 0.4, 0.35, 0.35)
# The further its votes lie from the other's, as a share of the height, the surer that has to be. No tree is so wide.
_LEAST_BY_DISTANCE = Ramp({0.15: 0, 0.3: 0.8})
_STEM_RANK = 1e9
_PAIRS_AT_ONCE = 65536


@dataclass(frozen=True)
class Survey:
    """The clusters at one moment. Those of the traced stems come first."""

    rows: Array  # Of the cells, cluster by cluster.
    starts: Array
    traits: Array
    rivalry: Array
    pairs: Array  # A cluster and a larger one.
    pair_traits: Array

    def describe_pairs(self, which: Array | slice) -> Array:
        small, large = self.pairs[which].T
        return np.hstack([self.traits[small], self.rivalry[small], self.traits[large], self.pair_traits[which]])

    def best_pairs(self, chances: Array) -> Array:
        """The likeliest pair of each cluster that has any."""
        order = np.lexsort((-chances, self.pairs[:, 0]))
        return order[np.diff(self.pairs[order, 0].astype(np.int64), prepend=-1) != 0]

    def describe_clusters(self, chances: Array) -> Array:
        """Each with its likeliest partner."""
        best = self.best_pairs(chances)
        small, large = self.pairs[best].T
        partners = np.zeros((len(self.traits), self.traits.shape[1] + self.pair_traits.shape[1] + 1), np.float32)
        partners[small] = np.column_stack([self.traits[large], self.pair_traits[best], chances[best]])
        return np.hstack([self.traits, self.rivalry, partners])


def chances_of(name: str, rows: Array, threads: int) -> Array:
    return 0.5 + 0.5 * np.tanh(network(name)(rows, threads)[:, 0].astype(float) / 2)


def judge_pairs(survey: Survey, threads: int) -> Array:
    """The chance that each pair is one tree."""
    batches = (slice(start, start + _PAIRS_AT_ONCE) for start in range(0, len(survey.pairs), _PAIRS_AT_ONCE))
    return np.concatenate([[], *(chances_of("pairs", survey.describe_pairs(rows), threads) for rows in batches)])


def _relative_distances(votes: Array, heights: Array, survey: Survey, pairs: Array) -> Array:
    """Between the mean votes of each pair's clusters, over the taller one's height."""
    rows, starts, (small, large) = survey.rows, survey.starts, survey.pairs[pairs].T
    middles = group_means(votes.take(rows, axis=0), starts)
    tops = np.maximum.reduceat(heights.take(rows), starts[:-1])
    return np.hypot(*(middles[small] - middles[large]).T) / np.maximum(tops[small], tops[large])


def gather(
    ballots: Array,
    stem_of_cell: Array,
    stem_traits: Array,
    threads: int,
    judge: Callable[[Survey, int], Array] = judge_pairs,
    least_by_distance: Ramp = _LEAST_BY_DISTANCE,
) -> tuple[Survey, Array]:
    """The final clusters, and the chances of their pairs. Stems count from 1, each has a cell, and no two join."""
    words, stems = as_words(ballots), len(stem_traits)
    neighbours = _native.neighbouring_cells(words, threads)
    labels = np.where(stem_of_cell != 0, stem_of_cell, _native.climb_votes(words, threads) + np.uint32(stems + 1))
    votes = ballots["place"][:, :2] / TICKS + np.column_stack([ballots["vote_x"], ballots["vote_y"]])
    heights = ballots["height"].copy()
    for least in (*ROUNDS, np.inf):
        _, rows, starts = _native.group_labels(labels, threads)
        sizes = np.diff(starts)
        ranks = sizes + _STEM_RANK * (np.arange(len(sizes)) < stems)
        traits, *rest = _native.survey_clusters(words, neighbours, rows, starts, ranks, threads)
        of_stems = np.pad(stem_traits, ((0, len(sizes) - stems), (0, 0)))
        survey = Survey(rows, starts, np.hstack([traits, of_stems], dtype=np.float32), *rest)
        chances = judge(survey, threads)
        best = survey.best_pairs(chances)
        needed = np.maximum(least, least_by_distance(_relative_distances(votes, heights, survey, best)))
        small, large = survey.pairs[best[(chances[best] > needed) & (survey.pairs[best, 0] >= stems)]].T
        targets = np.arange(len(sizes), dtype=np.uint32)
        targets[small] = large
        while (targets != (onward := targets[targets])).any():
            targets = onward
        labels[rows] = np.repeat(targets + 1, sizes)
    return survey, chances
