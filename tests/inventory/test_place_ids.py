import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex.inventory.place_ids import FIRST_PLACE_ID, PLACE_PERIOD, ids_by_place

seeds = st.integers(0, 2**32 - 1)
corners = st.tuples(st.floats(-1e7, 1e7), st.floats(-1e7, 1e7))


@given(seeds, corners, st.sampled_from([1, 20, 3990]))
def test_ids_differ_and_fit_a_float_in_any_order(seed, corner, side):
    random = np.random.default_rng(seed)
    anchors = corner + random.uniform(0, side, (200, 2))
    ids = ids_by_place(anchors)
    assert len(set(ids.tolist())) == len(ids)
    assert ids.min() >= FIRST_PLACE_ID
    assert np.array_equal(ids.astype(np.float32), ids)
    order = random.permutation(len(ids))
    assert np.array_equal(ids_by_place(anchors[order]), ids[order])


@given(seeds, corners)
def test_a_tile_gives_the_ids_of_the_whole(seed, corner):
    anchors = corner + np.random.default_rng(seed).uniform(0, 60, (600, 2))
    east = anchors[:, 0] - corner[0]
    in_tile = east < 45
    in_core = east[in_tile] < 30
    assert np.array_equal(ids_by_place(anchors[in_tile])[in_core], ids_by_place(anchors)[in_tile][in_core])


def test_ids_repeat_at_the_period_and_no_sooner():
    line = np.column_stack([np.arange(PLACE_PERIOD + 1) + 0.5, np.zeros(PLACE_PERIOD + 1)])
    for places in (line, line[:, ::-1]):
        ids = [ids_by_place(place[None])[0] for place in places]
        assert len(set(ids)) == PLACE_PERIOD
        assert ids[0] == ids[-1]
