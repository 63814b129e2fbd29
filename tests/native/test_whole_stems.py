"""Traces that are copies, parts or twins of one another."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import _native
from pdal_treex.tubes.traces import joined, split_traces


def trace(levels, x=0.0, lean=0.0, radius=0.15, noise=0.01):
    tubes = np.zeros(len(levels), _native.TUBE)
    tubes["z"], tubes["lean_x"], tubes["evidence"], tubes["arc"] = 0.4 * np.array(levels), lean, 20, 0.8
    tubes["x"], tubes["radius"], tubes["noise"] = x + lean * tubes["z"], radius, noise
    return tubes


def levels_of(settle, traces):
    return [np.rint(own["z"] / 0.4).tolist() for own in split_traces(*settle(*joined(traces), 2))]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 6), st.integers(8, 30)), min_size=1), st.floats(-0.4, 0.4))
def test_overlapping_parts_give_each_stem_once_and_whole(parts, lean):
    traces = [trace(range(low, high), 0.7 * stem, lean) for stem, low, high in parts]
    whole = [sorted({z for own, *span in parts if own == stem for z in range(*span)}) for stem in {p[0] for p in parts}]
    assert sorted(levels_of(_native.join_traces, traces)) == sorted(whole)


@pytest.mark.parametrize(
    ("upper", "stems"),
    [
        (trace(range(25, 35)), 1),
        (trace(range(40, 50)), 2),
        (trace(range(25, 35), x=0.5), 2),
        (trace(range(25, 35), radius=0.4), 2),
        (trace(range(25, 35), noise=0.06), 2),
    ],
    ids=["in line", "too far up", "aside", "too thick", "foliage"],
)
def test_a_stem_is_carried_on_across_a_gap_only_by_its_like(upper, stems):
    assert len(levels_of(_native.join_traces, [trace(range(1, 20)), upper])) == stems


def test_twins_stay_two_and_the_first_keeps_their_foot():
    twins = [trace(range(1, 20)), trace(range(1, 20), lean=0.15)]
    assert len(levels_of(_native.join_traces, twins)) == 2
    assert levels_of(_native.part_stems, twins) == [list(range(1, 20)), list(range(3, 20))]
