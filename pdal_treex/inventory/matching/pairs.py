"""Pairs two lists one to one, once they lie on each other."""

from __future__ import annotations

from copy import copy

import numpy as np

from ...cloud.array_types import Rows
from ...cloud.arrays import Array, split, starts_of
from .fits import Fits, Offers
from .lists import Likeness, Lists

_CROWN_OFFSET = 1.75  # Metres that a crown adds to the tolerance.
_FARTHEST = 6.0  # Metres.
_STEPS = 1000  # Whole numbers keep the solver's sums exact.
_GROUPS_AT_ONCE = 500


def partners_by(lists: Lists, fit: Fits, tolerance: float) -> Rows:
    """For each moving tree, its row in the fixed list or -1. Trees within the tolerance pair, if nothing is better."""
    first, informed = _likeliest(lists, fit, tolerance), copy(lists)
    pairs = np.array([np.flatnonzero(first >= 0), first[first >= 0]])
    informed.likeness = Likeness(lists.moving, lists.fixed, pairs)
    # The fewer trees are left over around it, the less likely is one to stand near by chance.
    is_left = ~np.isin(np.arange(len(lists.fixed)), first)
    around = is_left[lists.near(lists.fixed.places, 12)[1]]
    informed.densities = lists.densities * (around.sum(axis=1) + 3) / (around.shape[1] + 3)
    return _likeliest(informed, fit, tolerance)


def _likeliest(lists: Lists, fit: Fits, tolerance: float) -> Rows:
    ours = np.arange(len(lists.moving))
    offers = Offers.of(lists, fit, ours)
    distances, reach = offers.distances[0], tolerance + _CROWN_OFFSET * offers.are_loose[0] * (tolerance > 0)
    merits = np.log(offers.odds[0] + 1e-30) * (distances < _FARTHEST)
    merits = np.where(distances <= reach, np.logaddexp(merits, 0) + 0.1 / (1 + distances), merits)
    rows, columns = np.nonzero(merits > 0)
    theirs, partners = offers.rows[0, rows, columns], np.full(len(ours), -1)
    for own in _independent(rows, theirs):
        moving, fixed = _assigned(rows[own], theirs[own], merits[rows[own], columns[own]])
        partners[moving] = fixed
    return partners


def _independent(ours: Rows, theirs: Rows) -> list[Rows]:
    """Batches of offers that share no tree, as the solver's time grows with the square of their size."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components

    if len(ours) == 0:
        return []
    size = (first := ours.max() + 1) + theirs.max() + 1
    graph = csr_matrix((np.ones(len(ours)), (ours, first + theirs)), (size, size))
    batches = connected_components(graph, directed=False)[1][ours] // _GROUPS_AT_ONCE
    return split(np.argsort(batches, kind="stable"), starts_of(np.unique(batches, return_counts=True)[1]))


def _assigned(ours: Rows, theirs: Rows, merits: Array) -> tuple[Rows, Rows]:
    """The pairs among these offers that have the most merit in all."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    (moving, rows), (fixed, columns) = (np.unique(own, return_inverse=True) for own in (ours, theirs))
    # Each tree may also take a partner of its own, which stands for none. A weight of 0 would be no edge.
    costs, alone = np.append(-np.ceil(_STEPS * merits), np.zeros(len(moving))), np.arange(len(moving))
    edges = np.append(rows, alone), np.append(columns, len(fixed) + alone)
    partners = min_weight_full_bipartite_matching(csr_matrix((costs - costs.min() + 1, edges)))[1]
    return moving[partners < len(fixed)], fixed[partners[partners < len(fixed)]]
