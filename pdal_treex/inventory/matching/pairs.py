"""Pairs two lists one to one, once they lie on each other."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from ...cloud.array_types import Rows
from ...cloud.arrays import Array, split, starts_of
from .fits import Candidates, Fits
from .lists import ListPair
from .sizes import Likeness

_CROWN_OFFSET = 1.75  # Metres that a crown adds to the tolerance.
_FARTHEST = 6.0  # Metres. Trees further apart pair only within the tolerance.
_CANDIDATES = 8  # The top of a wide crown may lie beyond several small ones.
# A stem that stands clear of its neighbours nearly always has a crown in a scan from above, even where the crowns are
# placed too vaguely to prove it. These are the least shares of the trees in sight, and of the hidden ones.
_LEAST_SHARES_FROM_ABOVE = np.array([0.85, 0.1])
_NEIGHBOURS = 12  # The share of the trees that are left over goes by so many round each.
_STEPS_PER_MERIT = 1000  # Whole numbers keep the solver's sums exact.
_GROUPS_PER_BATCH = 500


def partners_by(lists: ListPair, fit: Fits, tolerance: float) -> Rows:
    """For each moving tree, its row in the fixed list or -1. Trees within the tolerance pair, if nothing is better.

    The lists are paired twice. The first time shows how their sizes compare, and which trees are left over.
    """
    if lists.moving.are_crowns.mean() < 0.5 < lists.fixed.are_crowns.mean():
        fit = replace(fit, shares=np.maximum(fit.shares, _LEAST_SHARES_FROM_ABOVE))
    first_partners = _likeliest_partners(lists, fit, tolerance)
    paired_rows = np.flatnonzero(first_partners >= 0)
    informed = copy(lists)
    informed.likeness = Likeness(lists.moving, lists.fixed, pairs=(paired_rows, first_partners[paired_rows]))

    # The fewer trees are left over around it, the less likely is one to stand near by chance.
    is_left_over = ~np.isin(np.arange(len(lists.fixed)), first_partners)
    _, neighbours = lists.nearest_fixed(lists.fixed.places, _NEIGHBOURS)
    left_over_counts = is_left_over[neighbours].sum(axis=1)
    informed.densities = lists.densities * (left_over_counts + 3) / (neighbours.shape[1] + 3)
    return _likeliest_partners(informed, fit, tolerance)


def _likeliest_partners(lists: ListPair, fit: Fits, tolerance: float) -> Rows:
    candidates = Candidates.of(lists, fit, np.arange(len(lists.moving)), _CANDIDATES)
    merits = _merits(candidates, tolerance)
    moving_rows, ranks = np.nonzero(merits > 0)
    fixed_rows = candidates.fixed_rows[0, moving_rows, ranks]
    merits = merits[moving_rows, ranks]

    partners = np.full(len(lists.moving), -1)
    for batch in _independent_batches(moving_rows, fixed_rows):
        paired_moving, paired_fixed = _best_assignment(moving_rows[batch], fixed_rows[batch], merits[batch])
        partners[paired_moving] = paired_fixed
    return partners


def _merits(candidates: Candidates, tolerance: float) -> Array:
    """What it is worth to pair each moving tree with each of its candidates, under the first fit.

    That is the logarithm of the odds. Within the tolerance it is always positive, and the nearer tree gets more.
    """
    distances = candidates.distances[0]
    reach: Array | float = tolerance
    if tolerance > 0:
        reach = tolerance + _CROWN_OFFSET * candidates.involve_crowns[0]
    log_odds = np.where(distances < _FARTHEST * candidates.spreads[0], np.log(candidates.odds[0] + 1e-30), 0)
    return np.where(distances <= reach, np.logaddexp(log_odds, 0) + 0.1 / (1 + distances), log_odds)


def _independent_batches(moving_rows: Rows, fixed_rows: Rows) -> list[Rows]:
    """Splits possible pairs into batches that share no tree. The solver's time grows with the square of their size."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components

    if len(moving_rows) == 0:
        return []
    first_fixed_node = moving_rows.max() + 1
    node_count = first_fixed_node + fixed_rows.max() + 1
    edges = (moving_rows, first_fixed_node + fixed_rows)
    graph = csr_matrix((np.ones(len(moving_rows)), edges), (node_count, node_count))
    _, group_of_node = connected_components(graph, directed=False)
    batch_of_pair = group_of_node[moving_rows] // _GROUPS_PER_BATCH
    _, batch_sizes = np.unique(batch_of_pair, return_counts=True)
    return split(np.argsort(batch_of_pair, kind="stable"), starts_of(batch_sizes))


def _best_assignment(moving_rows: Rows, fixed_rows: Rows, merits: Array) -> tuple[Rows, Rows]:
    """Chooses among possible pairs, one to one, for the most merit in all. Returns their moving and fixed rows."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    moving_trees, matrix_rows = np.unique(moving_rows, return_inverse=True)
    fixed_trees, matrix_columns = np.unique(fixed_rows, return_inverse=True)
    # Each moving tree may also take a dummy of its own, which stands for no partner.
    dummies = np.arange(len(moving_trees))
    edges = (np.append(matrix_rows, dummies), np.append(matrix_columns, len(fixed_trees) + dummies))
    costs = np.append(-np.ceil(_STEPS_PER_MERIT * merits), np.zeros(len(dummies)))
    costs = costs - costs.min() + 1  # A cost of 0 would be no edge.
    _, chosen_columns = min_weight_full_bipartite_matching(csr_matrix((costs, edges)))
    has_partner = chosen_columns < len(fixed_trees)
    return moving_trees[has_partner], fixed_trees[chosen_columns[has_partner]]
