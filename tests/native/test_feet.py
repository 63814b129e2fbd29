"""Where a tree without a trace stands, against a plain version."""

import numpy as np
import pytest
from helpers import ticks
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import _native


def plain_foot(xyz, heights):
    places, off = xyz - np.outer(heights, [0, 0, 1]), abs(heights - 1.3)
    last = np.sort(off)[:5][-1]
    low = places[off <= last + 0.3]
    foot = np.median(low, axis=0)
    is_foliage = last > 1.3 or np.median(np.hypot(*(low - foot)[:, :2].T)) > 0.25
    return np.median(places, axis=0) if heights.max() > 3 and is_foliage else foot


@given(st.integers(0, 2**32 - 1), st.sampled_from([0.1, 2]), st.sampled_from([(0, 2.5), (0, 9), (4, 9)]))
def test_a_foot_is_the_median_at_breast_height_or_else_of_all(seed, spread, levels):
    random, starts = np.random.default_rng(seed), np.array([0, 1, 5, 60])
    points, heights = ticks(random.normal(0, spread, (60, 3))), random.uniform(*levels, 60).astype(np.float32)
    expected = map(plain_foot, np.split(points / 1e4, starts[1:-1]), np.split(heights, starts[1:-1]))
    assert _native.feet_of(points, starts, heights, 2) == pytest.approx(np.array(list(expected)))
