"""Every native entry point returns, or raises ValueError, on input that makes no sense."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pdal_treex import InputError, _native, segment
from pdal_treex.canopy.votes import VOTE, as_words
from pdal_treex.settings import PRESETS, CrownSettings, StemSettings
from pdal_treex.tubes.traces import TUBE
from pdal_treex.wood import network

LIMIT = _native.MAX_TICKS
AUTO = PRESETS["auto"]
any_float = st.floats(width=32) | st.floats(-3, 3, width=32)
lengths = st.sampled_from([0.05, 0.3, 2.0]) | st.floats()


@st.composite
def clouds(draw):
    count, random = draw(st.sampled_from([0, 1, 2, 3, 17, 300])), np.random.default_rng(draw(st.integers(0, 99)))
    shapes = {
        "identical": np.full((count, 3), 7),
        "upright": np.outer(np.arange(count), [0, 0, 100]),
        "collinear": np.outer(np.arange(count), [130, 70, 0]),
        "small": random.integers(0, 6000, (count, 3)),
        "at the limit": random.choice([-LIMIT, 0, LIMIT], (count, 3)),
        "beyond it": random.integers(-(2**31), 2**31, (count, 3)),
    }
    return np.ascontiguousarray(shapes[draw(st.sampled_from(sorted(shapes)))], np.int32)


def calls(points, values, length):
    """Each entry point, and how many rows it must return; None where that is its own business."""
    count = len(points)
    whole, one, labels = np.array([0, count]), np.arange(2), (np.arange(count) % 3).astype(np.uint32)
    heights = np.resize(values, count).astype(np.float32)
    xyz, rows = list(np.resize(values, (3, count))), np.arange(count, dtype=np.uint32)
    tubes, cells = np.resize(values, (1, len(TUBE))), np.zeros((1, 2), np.int32)
    rows_of_102, votes = np.resize(heights, (count, 102)), np.zeros(count, VOTE)
    votes["place"], votes["height"], votes["fine_cells"], votes["weight"], votes["crown_radius"] = points, 1, 1, 0.1, 2
    votes["guesses"] = 0.3, np.clip(values[0], -9, 9), 0, 0.5, np.clip(values[1], -9, 9), 1
    votes = as_words(votes)
    networks = [network(name).layers for name in ("shapes", "loads")]
    return {
        "apply_layer": ((rows_of_102, np.resize(heights, (102, 3)), heights[:3], True), count),
        "VoteField": ((votes, tubes, one), 4),
        "fit_to_axes": ((votes, rows, whole), count),
        "Surroundings": ((points, labels, [0, length], [-length, 1], 0.8 * (count % 2)), 2),
        "count_occupancy": ((xyz, None, length), None),
        "look_up_cells": ((xyz, None, length, cells, np.ones(1, np.int32)), count),
        "quantise": ((xyz, None, values[:3], values[3:6]), count),
        "take_points": ((points, rows), count),
        "take_words": ((labels, rows + 1), count),
        "between": ((heights, *values[:2]), count),
        "group_labels": ((labels,), 3),
        "group_squares": ((points, length), 3),
        "feet_of": ((points, whole, heights), 1),
        "labelled_rows": ((labels,), np.count_nonzero(labels)),
        "member_means": ((heights, rows + labels, whole), 1),
        "order_rows": ((xyz[0].view(np.int64), xyz[1]), 3),
        "split_fields": ((points.view(np.uint8), [(count % 11, np.empty(count, np.float32))]), None),
        "pack_points": ((points,), count),
        "unpack_points": ((heights.view(np.uint32), rows + labels, whole, points[:1]), count),
        "code_bytes": ((points.view(np.uint8), np.array([0, 0, 1, count])), 2),
        "code_classes": ((labels.astype(np.uint8), heights < 0, np.array([0, 0, 1, count])), 2),
        "voxelise": ((points, None, length, False, True), 3),
        "voxel_centres": ((points, rows + labels, whole), 1),
        "least_labels": ((rows + 1, whole, labels), 1),
        "spread_labels": ((rows, whole, labels[:1], count), count),
        "has_neighbours": ((points, length, 2), count),
        "peel_lonely": ((points, rows[::2] + labels[::2], np.full(len(rows[::2]), length), 2, 3), (count + 1) // 2),
        "kth_distances": ((points, points // 2, 4), count),
        "fit_smooth_surfaces": ((points,), count),
        "nearest_rows": ((points, points[::-1].copy(), length), count),
        "occupied_blocks": ((points, length), None),
        "heights_above": ((points, cells, np.resize(values, 289), length), count),
        "drape_cloth": ((np.resize(values, 25), 5, 2, 50, True), 25),
        "inverse_distance_heights": ((points, points // 2, 5, length), count),
        "plane_heights": ((points, points // 2, 5), count),
        "kriged_heights": ((points, points // 2, True), count),
        "find_ground": ((points, heights < 0, heights > 1), None),
        "pit_depths": ((points, length), count),
        "rise_over_cones": ((points, points, length, 1.5), count),
        "dbscan": ((points, labels, count % 2 == 0, length, 3), count),
        "fit_circles": (
            (
                points,
                whole,
                StemSettings(circle_fit=("ransac", "gradient")[count % 2], bandwidth=length, min_circle_points=3),
                count % 3 == 0,
            ),
            1,
        ),
        "outline_diameters": ((points, whole, values[None, :3], length, 0.3), 1),
        "trace_stems": ((points, heights, heights < 5, AUTO.stems), 2),
        "trace_trees": ((points, whole, heights, AUTO.stems), 2),
        "join_traces": ((tubes, one), 2),
        "part_stems": ((tubes, one), 2),
        "label_stems": ((points, tubes, one), count),
        "refit_tubes": ((points, whole, heights, tubes, one), 1),
        "grow_regions": ((points, labels, heights < 0, CrownSettings(z_scale=length)), count),
        "grow_along_paths": (
            (points, heights, labels, values[:2], votes, rows, CrownSettings(voxel_size=length)),
            count,
        ),
        "supervoxel_edges": ((points, labels, length), None),
        "label_wood": ((points, heights, rows[::2], np.array([0, 0, count // 3]), *networks), count),
        "wood_examples": ((points, heights, networks[0]), 2),
        "hull_corners": ((points,), None),
        "crown_shapes": ((points, whole, values[:1]), 2),
    }


def surroundings(points, *scale):
    around = _native.Surroundings(points, np.arange(1, len(points), 2, dtype=np.uint32), 2)
    around.add_scale(points, *scale)
    return around.describe(points, np.ones(len(points)), 2)


def vote_field(*arguments):
    field = _native.VoteField(*arguments)
    candidates = field.candidates(2)
    features, ones = field.describe(candidates, 2), np.ones(len(candidates), np.float32)
    field.agreeing_cells(candidates)
    layer = np.ones((features.shape[1] + _native.COMPETITION_WIDTH, 1), np.float32), np.ones(1, np.float32)
    return field.select(candidates, features, [layer], ones, 2)


CLASSES = {"Surroundings": surroundings, "VoteField": vote_field}
NAMES = [name for name in dir(_native) if callable(getattr(_native, name)) and not name.startswith("_")]
NAMES = [name for name in NAMES if name not in ("shareable_seconds", "trim_heap")]  # Those take nothing.


@pytest.mark.parametrize("name", NAMES)
@given(clouds(), arrays(float, 16, elements=any_float), lengths)
def test_no_crash_and_no_hang(name, points, values, length):
    arguments, rows = calls(points, values, length)[name]
    with contextlib.suppress(ValueError):
        result = CLASSES.get(name, getattr(_native, name))(*arguments, 2)
        assert rows is None or len(result) == rows


@pytest.mark.parametrize("preset", PRESETS)
@given(clouds(), st.sampled_from([1e-4, 1e-2, 1e30]), st.lists(any_float, max_size=5))
def test_segment_labels_anything_or_says_why_not(preset, points, scale, strays):
    xyz = np.vstack([points * scale, np.repeat(strays, 3).reshape(-1, 3)])
    with contextlib.suppress(InputError):
        result = segment(xyz, preset=preset, wood=True)
        assert len(result.tree_ids) == len(xyz)
        assert set(result.tree_ids) - {0} == set(result.trees["tree_id"])


def test_malformed_arrays_are_refused():
    points = np.zeros((5, 3), np.int32)
    with pytest.raises(ValueError, match="columns"):
        _native.voxelise(points[:, :2].copy(), None, 0.1, False, False, 1)
    with pytest.raises(ValueError, match="ascend"):
        _native.crown_shapes(points, np.array([0, 9]), np.ones(1), 1)
    with pytest.raises(ValueError, match="100 km"):
        _native.hull_corners(points + LIMIT + 1, 1)


def test_ctrl_c_stops_native_work():
    """Left alone, this call would run for many minutes."""
    script = """
import signal, threading, numpy as np
from pdal_treex import _native
from pdal_treex.settings import StemSettings
points = np.tile(np.random.default_rng(0).integers(0, 5000, (200, 3), np.int32), (40_000, 1))
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
_native.fit_circles(points, np.arange(0, len(points) + 1, 200), StemSettings(ransac_iterations=100_000), False, 2)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert done.stderr.rstrip().endswith("KeyboardInterrupt")
