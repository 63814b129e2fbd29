"""The matcher of two lists of trees."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from helpers import slow
from hypothesis import given
from hypothesis import strategies as st
from tree_lists import scored, stand, two_lists, without_sizes

from pdal_treex.inventory.matching import TreeList, match_lists


def listed(*places, are_crowns=False):
    unknown = np.full(len(places), np.nan)
    return TreeList(np.array(places, complex), unknown, unknown, np.full(len(places), are_crowns))


@pytest.mark.parametrize("with_sizes", [True, False])
@pytest.mark.parametrize(("count", "trials"), [(20, 12), (200, 2), (2000, 1), slow(100_000, 1)])
def test_any_turn_and_shift_with_a_fifth_missing(count, trials, with_sizes):
    right, found, _ = scored(count, trials, with_sizes)
    assert min(right, found) >= 0.98


def test_treetops_far_from_their_feet():
    right, found, _ = scored(150, 2, True, crowns=True)
    assert min(right, found) >= 0.85


@given(st.integers(0, 10_000), st.sampled_from([8, 20, 100]))
def test_unrelated_stands_have_no_fit(seed, count):
    random = np.random.default_rng(seed)
    assert match_lists(stand(count, random), stand(count, random)).verdict == "none"


@given(st.floats(-180, 180), st.complex_numbers(max_magnitude=1e6), st.integers(0, 100))
def test_the_pairs_depend_on_neither_the_frame_nor_the_order(degrees, shift, seed):
    random = np.random.default_rng(seed)
    ours, theirs, _ = two_lists(stand(30, random), random)
    order, turn, first = random.permutation(len(ours)), np.exp(1j * np.radians(degrees)), match_lists(ours, theirs)
    other = replace(ours, places=ours.places * turn + shift).among(order)
    second = match_lists(other, theirs)
    assert np.array_equal(second.partners, first.partners[order])
    assert abs(second.moved(other.places) - first.moved(ours.places)[order]).max() < 0.02


def test_a_plot_is_found_in_a_survey():
    random = np.random.default_rng(1)
    survey = stand(3000, random)
    rows = np.argsort(abs(survey.places - (60 + 40j)))[:25]
    plot = replace(survey.among(rows), places=(survey.places[rows] - (60 + 40j)) * 1j + random.normal(0, 0.2, 25))
    assert np.array_equal(match_lists(plot, survey).partners, rows)


def test_planted_rows_are_doubted_unless_diameters_tell():
    planted = stand(144, np.random.default_rng(2), rows=0.01)
    rows = np.argsort(abs(planted.places - planted.places.mean()))[:30]
    errors = np.random.default_rng(3).normal(0, 0.2, (30, 2)) @ [1, 1j]
    plot = replace(planted.among(rows), places=planted.places[rows] + errors)
    unsure = match_lists(without_sizes(plot), planted)
    assert (unsure.verdict, unsure.is_moved) == ("ambiguous", False)
    assert np.array_equal(unsure.partners, rows)
    sure = match_lists(replace(plot, places=plot.places + abs(planted.places[1] - planted.places[0])), planted)
    assert sure.verdict == "clear"
    assert np.array_equal(sure.partners, rows)


@given(st.integers(0, 1000))
def test_the_pairs_are_the_best_of_all_ways(seed):
    random = np.random.default_rng(seed)
    theirs = random.uniform(0, 0.5, (4, 2)) @ [1, 1j]
    ours = random.permutation(theirs) + random.normal(0, 0.03, (4, 2)) @ [1, 1j]

    def cost(order):
        return (abs(ours - theirs[list(order)]) ** 2).sum()

    found = match_lists(listed(*ours), listed(*theirs), 0.75, may_move=False).partners
    assert cost(found) <= 1.1 * min(map(cost, permutations(range(4))))


def test_a_stem_leaves_the_nearest_crown_to_a_neighbour_that_has_no_other():
    stems = listed(0, 2.4)
    assert match_lists(stems, listed(-1.3, 1.1, are_crowns=True), 0.75, may_move=False).partners.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("ours", "theirs"), [((), (1,)), ((1,), ()), ((5,), (5,)), ((1, 1, 1), (1, 1, 1)), ((0, 3, 6), (9e6,))]
)
def test_degenerate_lists(ours, theirs):
    partners = match_lists(listed(*ours), listed(*theirs), 0.75).partners
    assert len(set(partners[partners >= 0])) == (partners >= 0).sum() == len(ours) * (ours == theirs)
