"""A sheet in the scan's own coordinates is paired where it stands, and a stem takes the right crown."""

from dataclasses import replace

import numpy as np
import pytest
from tree_lists import from_above, stand

from pdal_treex.inventory.matching import TreeList, match_lists

ORIGIN = 500_000 + 5_400_000j


def on_the_map(trees):
    return replace(trees, places=trees.places + ORIGIN)


@pytest.mark.parametrize("count", [2, 5, 12, 60])
def test_a_well_placed_plot_stays_where_it_is(count):
    right = paired = 0
    for seed in range(4):
        stems, tops, true = from_above(count, np.random.default_rng([count, seed]))
        match = match_lists(stems, tops)
        assert match.verdict != "none"
        assert not match.is_moved
        right += ((match.partners == true) & (true >= 0)).sum()
        paired += (match.partners >= 0).sum()
    assert right >= 0.85 * paired >= 2 * 0.85


def test_a_shift_that_is_clearly_better_is_taken():
    stems, tops, _ = from_above(80, np.random.default_rng(0))
    off = replace(stems, places=stems.places + 6 - 3j)
    match = match_lists(off, tops)
    assert match.is_moved
    assert abs(match.moved(off.places) - stems.places).mean() < 0.7


@pytest.mark.parametrize("seed", range(3))
def test_another_place_is_not_paired(seed):
    random = np.random.default_rng(seed)
    stems, _, _ = from_above(30, random)
    _, tops, _ = from_above(40, random)
    for shift in (3000, -ORIGIN):
        assert match_lists(replace(stems, places=stems.places + shift), tops).verdict == "none"
    assert match_lists(on_the_map(stand(30, random)), on_the_map(stand(30, random))).verdict == "none"


@pytest.mark.parametrize(
    ("dbh", "heights", "owner"),
    [
        ([0.12, 0.45], [np.nan, np.nan], 1),  # The thicker, though it stands further off.
        ([0.35, 0.38], [27, 16], 0),  # The thicker has lost its top.
    ],
)
def test_which_stem_owns_a_top(dbh, heights, owner):
    stems = TreeList(ORIGIN + np.array([0.9, -1.2 + 0j]), np.array(dbh), np.array(heights), np.zeros(2, bool))
    places = ORIGIN + np.array([0, 7, 7j, -7, -7j])
    tops = TreeList(places, np.full(5, np.nan), np.array([27.0, 15, 20, 24, 30]), np.ones(5, bool))
    assert np.flatnonzero(match_lists(stems, tops).partners == 0).tolist() == [owner]
