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
from pdal_treex.stems.auto.candidates import Candidates

seeds = st.integers(0, 2**32 - 1)
# x, y and the top. The last stands under the first.
TREES = np.array([[0, 0, 20], [3, 0.5, 21], [-30, 12, 15], [0.2, 0, 8]])


def planted(seed):
    """300 cells for each tree, whose votes scatter round it."""
    random, trees = np.random.default_rng(seed), np.repeat(TREES, 300, axis=0)
    xyz, guessed = trees + random.uniform([-2, -2, -4], [2, 2, 0], trees.shape), random.normal(trees, 0.25)
    return votes_for(xyz, guessed[:, :2], guessed[:, 2], top_spread=1).view(VOTE)[:, 0]


def candidates_of(votes, traces=(), threads=2):
    return Candidates.of(votes, list(traces), threads)


def tops_of(records):
    return records["anchor"] / TICKS + np.outer(records["top"], [0, 0, 1])


def constant(candidates, logit, order, least_logits=0.0):
    """The selection of some candidates in that order, by a network that gives the same logit for all."""
    count, width = candidates.features.shape
    scores, least = np.zeros(count), np.zeros(count)
    scores[order], least[order] = np.linspace(1, 0.5, len(order)), least_logits
    network = Network.of([np.zeros((width + _native.COMPETITION_WIDTH, 1)), np.array([logit])])
    return candidates.selected(scores, network, np.zeros(4), least)


def upright(*places):
    """Traces of 8 m, and 0.3 m thick."""
    traces = np.zeros((len(places), 20), _native.TUBE)
    traces["z"], traces["radius"], traces["noise"], traces["x"] = 0.4 * np.arange(1, 21), 0.15, 0.01, np.c_[[*places]]
    return traces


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
    selection = constant(candidates, 3, order, np.array([0, 0, 9, 0]))
    assert selection.chosen.tolist() == [True, True, False, True]
    assert (selection.owners == np.repeat([1, 2, 0, 4], 300)).mean() > 0.99


def test_a_candidate_is_judged_by_the_trees_before_it_whichever_batch_it_is_in():
    """Far candidates that are never chosen push each of the near ones into a batch of its own."""
    found, random = candidates_of(planted(0)), np.random.default_rng(0)
    is_far, width = found.records["anchor"][:, 0] < -10 * TICKS, found.features.shape[1] + _native.COMPETITION_WIDTH
    network = Network.of([random.normal(size=(width, 1)), np.zeros(1)])

    def logits(gap):
        rows = np.concatenate([[near, *[is_far.argmax()] * gap] for near in np.tile(np.flatnonzero(~is_far), 2)])
        padded = Candidates(found.field, found.records[rows], found.features[rows], 2)
        return padded.selected(np.ones(len(rows)), network, np.zeros(4), np.where(is_far[rows], 1e9, -1e9)).logits[
            :: gap + 1
        ]

    assert np.array_equal(logits(0), logits(70))
    assert (logits(0)[:3] != logits(0)[3:]).all()


@given(seeds)
def test_the_zones_share_out_each_cell_once(seed):
    votes = planted(seed)
    candidates = candidates_of(votes)
    for own, features in zip(candidates.records, candidates.features, strict=True):
        x, y, z = ((votes["place"] - own["anchor"]) / TICKS).T
        far = abs(x + 1j * y - z * complex(own["lean_x"], own["lean_y"])) / (1.7 * own["radius"] + 1.5)
        amounts = np.expm1(features[34:174:5]).reshape(7, 4)
        rings = np.maximum(1 - abs(3 * np.sqrt(far)[:, None] - np.arange(4)), 0)
        assert amounts.sum(axis=0) == pytest.approx(np.maximum(1 - far**6, 0) @ rings, rel=0.02, abs=0.1)


def test_a_stem_under_two_crowns_is_tried_with_each():
    candidates = candidates_of(planted(0), upright(0.1)[:, :12])
    tops = tops_of(candidates.records[candidates.on_traces])[:, 2]
    assert abs(tops[:, None] - [8, 20]).min(axis=0) == pytest.approx([0, 0], abs=0.15)


@pytest.mark.parametrize(("apart", "is_chosen"), [(0.05, False), (0.35, True)])
def test_a_second_trace_on_a_stem_is_no_second_tree_but_a_twin_is(apart, is_chosen):
    candidates = candidates_of(planted(0), upright(0, apart))
    selection = constant(candidates, 5, np.searchsorted(candidates.records["trace"], [0, 1]))
    assert selection.chosen.tolist() == [True, is_chosen]
