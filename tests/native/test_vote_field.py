"""Candidates and their selection, against plain versions and on planted votes."""

import numpy as np
import pytest
from helpers import votes_for
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import _native
from pdal_treex.canopy.network import Network
from pdal_treex.canopy.votes import VOTE, as_words
from pdal_treex.cloud.patch import TICKS
from pdal_treex.stems.auto.candidates import Candidates, Ranking

seeds = st.integers(0, 2**32 - 1)
# x, y and the top. The last stands under the first.
TREES = np.array([[0, 0, 20], [3, 0.5, 21], [-30, 12, 15], [0.2, 0, 8]])


def planted(seed):
    """300 cells for each tree, whose votes scatter round it."""
    random, trees = np.random.default_rng(seed), np.repeat(TREES, 300, axis=0)
    xyz, guessed = trees + random.uniform([-2, -2, -4], [2, 2, 0], trees.shape), random.normal(trees, 0.25)
    return votes_for(xyz, guessed[:, :2], guessed[:, 2], top_spread=1).view(VOTE)[:, 0]


def candidates_of(votes, traces=(), threads=2):
    return Candidates.of(votes, list(traces), np.zeros(len(traces), bool), threads)


def tops_of(records):
    return records["anchor"] / TICKS + np.outer(records["top"], [0, 0, 1])


def constant(candidates, logit, order=None, are_stems=None, favours=0.0):
    """The selection by a network that gives the same logit for all."""
    count, width = candidates.features.shape
    order, are_stems = np.arange(count) if order is None else order, are_stems or [False] * count
    network = Network.of([np.zeros((width + _native.RIVALRY_WIDTH, 1)), np.array([logit])])
    return candidates.selected(
        Ranking(order, np.ones(count), np.array(are_stems), candidates.features[order]), network, favours
    )


@given(seeds)
def test_each_tree_gives_one_peak_also_under_another(seed):
    tops = tops_of(candidates_of(planted(seed)).records)
    assert tops[np.argsort(tops[:, 2])] == pytest.approx(TREES[np.argsort(TREES[:, 2])], abs=0.12)


@given(seeds)
def test_candidates_depend_on_neither_threads_nor_far_cells(seed):
    votes = planted(seed)
    whole, part = candidates_of(votes), candidates_of(np.delete(votes, np.s_[600:900]), threads=1)
    near = whole.records["anchor"][:, 0] > -10 * TICKS
    assert whole.records[near].tobytes() == part.records.tobytes()
    assert np.array_equal(whole.features[near], part.features)


@given(seeds)
def test_a_cell_agrees_by_how_far_its_vote_misses(seed):
    votes = planted(seed)
    candidates = candidates_of(votes)
    rows, agreements, starts = candidates.field.agreeing_cells(as_words(candidates.records))
    for number, own in enumerate(candidates.records):
        x, y, z = ((votes["place"] - own["anchor"]) / TICKS).T
        out, (_, dx, dy, spread, top, top_spread) = (
            x + 1j * y - z * complex(own["lean_x"], own["lean_y"]),
            votes["guesses"][:, 0].T,
        )
        misses = abs(out + dx + 1j * dy) ** 2 / spread**2 + (z + top - own["top"]) ** 2 / top_spread**2
        expected = np.maximum(1 - (abs(out) / (1.7 * own["radius"] + 1.5)) ** 6, 0) / (1 + (misses / 12) ** 2)
        found = np.zeros(len(votes))
        found[rows[starts[number] : starts[number + 1]]] = agreements[starts[number] : starts[number + 1]]
        assert found == pytest.approx(expected, abs=0.031)


@given(seeds)
def test_each_cell_goes_to_the_chosen_tree_that_it_votes_for(seed):
    candidates = candidates_of(planted(seed))
    order = abs(tops_of(candidates.records) - TREES[:, None]).sum(axis=2).argmin(axis=1)
    selection = constant(candidates, 3, order, favours=np.array([0, 0, -9, 0]))
    assert selection.chosen.tolist() == [True, True, False, True]
    assert (selection.owners == np.repeat([1, 2, 0, 4], 300)).mean() > 0.99


def test_among_doubtful_trees_less_is_enough():
    candidates = candidates_of(planted(0))
    order = abs(tops_of(candidates.records) - TREES[:, None]).sum(axis=2).argmin(axis=1)
    assert constant(candidates, -0.8, order, favours=np.array([9, 0, 0, 0])).chosen.tolist() == [
        True,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(("apart", "is_chosen"), [(0.05, False), (0.35, True)])
def test_a_second_trace_on_a_stem_is_no_second_tree_but_a_twin_is(apart, is_chosen):
    traces = np.zeros((2, 20), _native.TUBE)
    traces["z"], traces["radius"], traces["noise"], traces["x"][1] = 0.4 * np.arange(1, 21), 0.15, 0.01, apart
    selection = constant(candidates_of(planted(0), traces), 5, np.arange(2), [True, True])
    assert selection.chosen.tolist() == [True, is_chosen]
