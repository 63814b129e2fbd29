"""Which degenerate input each native entry point must accept, what it then returns, and what it must refuse."""

import contextlib
import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pdal_treex import InputError, _native, segment
from pdal_treex.canopy.model import shipped_model
from pdal_treex.canopy.votes import VOTE, as_words
from pdal_treex.cloud.layout import COUNT
from pdal_treex.settings import PRESETS, CrownSettings, StemSettings
from pdal_treex.tubes.traces import TUBE, as_rows, as_tubes
from pdal_treex.wood import network

LIMIT = _native.MAX_TICKS
CANDIDATE_LIMIT = round(9_900 * _native.TICKS_PER_METRE)  # A candidate must lie within 10 km of the origin.
AUTO = PRESETS["auto"]
any_float = st.floats(width=32) | st.floats(-3, 3, width=32)
lengths = st.sampled_from([0.05, 0.3, 2.0]) | st.floats()

COUNTS = 0, 1, 2, 3, 17, 300
SHAPES = "identical", "upright", "collinear", "small", "at the limit"
BEYOND = "beyond the limit"
SOUND_VALUES = np.linspace(0.2, 3.2, 16)
SOUND_LENGTH = 0.3

# Without a point, these have a tree or a voxel that is empty. All others accept an empty cloud.
NEED_A_POINT = {"fit_to_axes", "feet_of", "voxel_centres", "wood_examples"}
# These only copy or count what they are given, or take no ticks. All others refuse a point beyond the limit.
TAKE_ANY_POINT = {
    *("apply_layer", "between", "code_bytes", "code_classes", "count_occupancy", "drape_cloth", "group_labels"),
    *("join_traces", "labelled_rows", "least_labels", "look_up_cells", "member_means", "order_rows", "pack_points"),
    *("part_stems", "quantise", "split_fields", "spread_labels", "take_points", "take_words"),
    *("code_points", "count_labels", "count_points", "join_fields", "keep_labels", "reached_cells", "rows_between"),
    *("count_nans", "renumber", "take_bytes"),
}


def cloud(shape, count, seed=0):
    random = np.random.default_rng(seed)
    shapes = {
        "identical": np.full((count, 3), 7),
        "upright": np.outer(np.arange(count), [0, 0, 100]),
        "collinear": np.outer(np.arange(count), [130, 70, 0]),
        "small": random.integers(0, 6000, (count, 3)),
        "at the limit": random.choice([-LIMIT, 0, LIMIT], (count, 3)),
        BEYOND: random.integers(-(2**31), 2**31, (count, 3)),
    }
    return np.ascontiguousarray(shapes[shape], np.int32)


clouds = st.builds(cloud, st.sampled_from([*SHAPES, BEYOND]), st.sampled_from(COUNTS), st.integers(0, 99))


def sound_tube():
    tube = np.zeros(1, TUBE)
    tube["z"], tube["radius"], tube["noise"], tube["highest"], tube["evidence"] = 0.2, 0.1, 0.01, 0.4, 20
    return as_rows(tube)


def calls(points, values, length, tubes, overrun):
    """Each entry point's arguments. With an `overrun` of 1, some of the rows that they name don't exist."""
    count = len(points)
    whole, one, labels = np.array([0, count]), np.arange(2), (np.arange(count) % 3).astype(np.uint32)
    heights = np.resize(values, count).astype(np.float32)
    xyz, rows = list(np.resize(values, (3, count))), np.arange(count, dtype=np.uint32)
    named, cells = rows + overrun * labels, np.zeros((1, 2), np.int32)
    votes = np.zeros(count, VOTE)
    votes["place"], votes["height"], votes["fine_cells"], votes["weight"], votes["crown_radius"] = points, 1, 1, 0.1, 2
    votes["guesses"] = 0.3, np.clip(values[0], -9, 9), 0, 0.5, np.clip(values[1], -9, 9), 1
    votes["zoom"], votes["cells"] = 1, 1
    votes = as_words(votes)
    links, places = shipped_model().links.layers, shipped_model().places.layers
    on_paths = points, heights, labels, values[:2], votes, rows, CrownSettings(voxel_size=length), links, places
    networks = [network(name).layers for name in ("shapes", "loads")]
    circles = StemSettings(circle_fit=("ransac", "gradient")[count % 2], bandwidth=length, min_circle_points=3)
    return {
        "apply_layer": (np.resize(heights, (count, 102)), np.resize(heights, (102, 3)), np.resize(heights, 3), True),
        "VoteField": (votes, tubes, one),
        "fit_to_axes": (votes, rows, whole),
        "Surroundings": (points, labels, [0, length], [-length, 1], 0.8 * (count % 2)),
        "count_occupancy": (xyz, None, length),
        "look_up_cells": (xyz, None, length, cells, np.ones(1, np.int32)),
        "quantise": (xyz, None, values[:3], values[3:6]),
        "take_points": (points, rows),
        "take_words": (labels, named),
        "between": (heights, *values[:2]),
        "rows_between": (heights, *values[:2], labels),
        "keep_labels": (labels, np.array([2], np.uint32)),
        "count_labels": (labels,),
        "count_nans": (heights,),
        "renumber": (labels + overrun, np.arange(3, dtype=np.uint32)),
        "take_bytes": (labels.astype(np.uint8), named),
        "count_points": (heights, labels, *values[:2]),
        "group_labels": (labels,),
        "group_squares": (points, length),
        "feet_of": (points, whole, heights),
        "labelled_rows": (labels,),
        "member_means": (heights, named, whole),
        "order_rows": (xyz[0].view(np.int64), xyz[1]),
        "split_fields": (points.view(np.uint8), [(overrun * count % 11, np.empty(count, np.float32))]),
        "join_fields": (points.copy().view(np.uint8), [(overrun * count % 11, heights)]),
        "pack_points": (points,),
        "unpack_points": (heights.view(np.uint32), named, whole[: count + 1], points[:1]),
        "unpack_rows": (heights.view(np.uint32), rows, whole[: count + 1], points[:1], named[::2].copy()),
        "code_bytes": (points.view(np.uint8), np.array([0, 0, min(count, 1), count])),
        "code_points": (np.tile(points.view(np.uint8), 4)[:, :38], np.array([0, 0, min(count, 1), count])),
        "code_classes": (labels.astype(np.uint8), heights < 0, np.array([0, 0, min(count, 1), count])),
        "voxelise": (points, None, length, False, True),
        "voxel_centres": (points, named, whole),
        "least_labels": (named, whole, labels),
        "spread_labels": (rows, whole, np.full(1, 5, np.uint32), count),
        "has_neighbours": (points, length, 2),
        "peel_lonely": (points, named[::2].copy(), np.full(len(rows[::2]), length), 2, 3),
        "kth_distances": (points, points, 1),
        "fit_smooth_surfaces": (points,),
        "nearest_rows": (points, points[::-1].copy(), length),
        "count_in_squares": (points, labels != 0, length),
        "pick_in_squares": (points, None, length, count % 2 == 0),
        "lie_in_squares": (points, np.zeros(1, np.int64), length),
        "look_at_air": (points,),
        "swarms_on_top": (points, labels != 0, length),
        "heights_above": (points, [(cells, np.resize(values, 289))] * 2, length),
        "drape_cloth": (np.resize(values, 25), 5, 2, 50, True),
        "inverse_distance_heights": (points, points // 2, 5, length),
        "plane_heights": (points, points // 2, 5),
        "kriged_heights": (points, points // 2, True),
        "find_ground": (points, heights < 0, heights > 1),
        "pit_depths": (points, length),
        "rise_over_cones": (points, points, length, 1.5),
        "dbscan": (points, labels, count % 2 == 0, length, 3),
        "fit_circles": (points, whole, circles, count % 3 == 0),
        "outline_diameters": (points, whole, values[None, :3], length, 0.3),
        "trace_stems": (points, heights, heights < 5, AUTO.stems),
        "trace_trees": (points, whole, heights, AUTO.stems),
        "join_traces": (tubes, one),
        "part_stems": (tubes, one),
        "label_stems": (points, tubes, one),
        "refit_tubes": (points, whole, heights, tubes, one),
        "breast_levels": (points, whole, heights, tubes, one, length),
        "foot_of": (points, heights, tubes, *values[[15, 14, 0]], length, 32),
        "reached_cells": (np.resize(heights > 3, 9 * count), np.resize(heights > 1, 9 * count), 3, count % 2 == 0),
        "top_signs": (points, whole, tubes, one, values[None, :5]),
        "grow_regions": (points, labels, heights < 0, CrownSettings(z_scale=length)),
        "grow_along_paths": on_paths,
        "rival_paths": on_paths,
        "supervoxel_edges": (points, labels, length),
        "label_wood": (points, heights, rows[::2].copy(), np.array([0, 0, count // 3]), *networks),
        "wood_examples": (points, heights, networks[0]),
        "hull_corners": (points,),
        "crown_shapes": (points, whole, values[:1]),
    }


def promises(points):
    """What each entry point's result must be like, for the sound arguments of `calls`."""
    count = len(points)
    rows, labels = np.arange(count), np.arange(count) % 3
    heights = np.resize(SOUND_VALUES, count).astype(np.float32)
    z = points[:, 2] / _native.TICKS_PER_METRE
    same = np.array_equal

    def finite(length):
        return lambda found: len(found) == length and np.isfinite(found).all()

    def within(length, low, high):
        return lambda found: len(found) == length and ((found >= low) & (found <= high)).all()

    def groups_of(members):
        return lambda found: same(np.sort(found[1]), members) and same(found[2][[0, -1]], [0, len(members)])

    def traces(found):
        return np.isfinite(found[0]).all() and found[1][-1] == len(found[0])

    def keeps_seeds(found):
        return within(count, 0, 2)(found) and same(found[labels != 0], labels[labels != 0])

    def coded(found):
        return len(found[0]) == found[1].sum()

    return {
        "apply_layer": within(count, 0, 2000),
        "VoteField": lambda found: len(found) == 4 and len(found[0]) == len(found[1]),
        "fit_to_axes": within(count, 0, 1e6),
        "Surroundings": lambda found: all(map(finite(count), found)),
        "count_occupancy": lambda found: found[:, COUNT].sum() == count,
        "look_up_cells": within(count, -1, 1),
        "quantise": within(count, -LIMIT, LIMIT),
        "take_points": lambda found: same(found, points),
        "take_words": lambda found: same(found, labels),
        "between": lambda found: len(found) == count and not found[heights > 0.5].any(),
        "rows_between": lambda found: (labels[found] != 0).all() and (heights[found] < 0.5).all(),
        "keep_labels": lambda found: same(found, labels & 2),
        "count_labels": lambda found: found[:, 1].sum() == np.count_nonzero(labels),
        "count_nans": lambda found: found == 0,
        "renumber": lambda found: found is None,
        "take_bytes": lambda found: same(found, labels),
        "count_points": lambda found: found[0] == count,
        "group_labels": groups_of(rows[labels != 0]),
        "group_squares": groups_of(rows),
        "feet_of": finite(1),
        "labelled_rows": lambda found: same(found, rows[labels != 0]),
        "member_means": lambda found: count == 0 or found == pytest.approx([heights.mean()]),
        "order_rows": groups_of(rows),
        "split_fields": lambda found: found is None,
        "join_fields": lambda found: found is None,
        "pack_points": finite(count),
        "unpack_points": finite(count),
        "unpack_rows": finite((count + 1) // 2),
        "code_bytes": coded,
        "code_points": coded,
        "code_classes": coded,
        "voxelise": groups_of(rows),
        "voxel_centres": lambda found: abs(found - points.mean(axis=0)).max() <= 1,
        "least_labels": lambda found: same(found, [count > 1]),
        "spread_labels": lambda found: same(found, np.full(count, 5)),
        "has_neighbours": within(count, 0, count > 2),
        "peel_lonely": within((count + 1) // 2, count <= 2, 1),
        "kth_distances": within(count, 0, 0),
        "fit_smooth_surfaces": lambda found: len(found) == count,
        "nearest_rows": lambda found: same(points[found], points[::-1]),
        "count_in_squares": lambda found: found[1].sum() == np.count_nonzero(labels),
        "pick_in_squares": lambda found: min(count, 1) <= len(set(found)) == len(found) <= count,
        "lie_in_squares": lambda found: same(found, (points[:, :2] // 3000 == 0).all(axis=1)),
        "look_at_air": lambda found: min(count, 1) <= len(found[0]) == len(found[1]) and np.isfinite(found[1]).all(),
        "swarms_on_top": lambda found: len(found) == count,
        "heights_above": lambda found: len(found) == count and not (found > z).any(),
        "drape_cloth": finite(25),
        "inverse_distance_heights": within(count, z.min(initial=0) - 1e-6, z.max(initial=0) + 1e-6),
        "plane_heights": finite(count),
        "kriged_heights": lambda found: finite(count)(found[:, 0]) and (found[:, 1] >= 0).all(),
        "find_ground": lambda found: np.isin(found, rows).all() and len(set(found)) == len(found),
        "pit_depths": lambda found: len(found) == count,
        "rise_over_cones": lambda found: len(found) == count,
        "dbscan": within(count, 0, count // 3),
        "fit_circles": lambda found: len(found) == 1 and (count >= 3 or np.isnan(found).all()),
        "outline_diameters": lambda found: len(found) == 1 and not found[0] <= 0,
        "trace_stems": traces,
        "trace_trees": lambda found: traces(found) and len(found[1]) == 2,
        "join_traces": lambda found: same(found[0], sound_tube()),
        "part_stems": lambda found: same(found[0], sound_tube()),
        "label_stems": within(count, 0, 1),
        "refit_tubes": lambda found: len(found) == 1 and 0 <= as_tubes(found)["wall_points"][0] <= count,
        "breast_levels": finite(1),
        "foot_of": lambda found: all(map(within(len(found[0]), 0, 1e3), found[-1])),
        "reached_cells": within(9 * count, 0, 1),
        "top_signs": within(1, 0, count),
        "grow_regions": keeps_seeds,
        "rival_paths": lambda found: (np.diff(found.view(_native.PATH_STEP)["cost"][:, 0]) >= 0).all(),
        "grow_along_paths": keeps_seeds,
        "supervoxel_edges": lambda found: same(labels[found[1]][found[0]], labels),
        "label_wood": within(count, 0, 1),
        "wood_examples": lambda found: np.isfinite(found[0]).all() and within(count, 0, len(found[0]) - 1)(found[1]),
        "hull_corners": lambda found: {*map(tuple, found[:, :2])} <= {*map(tuple, points[:, :2])},
        "crown_shapes": lambda found: len(found[0]) == 1 and same(found[2], [0, len(found[1])]),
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
    return field.select(candidates, features, [layer], [0, 0, 0, 0], ones, 2)


def reached_cells(sources, filled, width, on_the_level, _threads):
    return _native.reached_cells(sources, filled, width, on_the_level)


CLASSES = {"Surroundings": surroundings, "VoteField": vote_field, "reached_cells": reached_cells}
NAMES = [name for name in dir(_native) if callable(getattr(_native, name)) and not name.startswith("_")]
NAMES = [name for name in NAMES if name not in ("shareable_seconds", "trim_heap")]  # Those take nothing.


def call(name, points, values=SOUND_VALUES, length=SOUND_LENGTH, tubes=None, overrun=0):
    arguments = calls(points, values, length, sound_tube() if tubes is None else tubes, overrun)[name]
    return CLASSES.get(name, getattr(_native, name))(*arguments, 2)


@pytest.mark.parametrize("name", NAMES)
def test_any_cloud_within_the_limit_is_accepted(name):
    for shape, count in itertools.product(SHAPES, COUNTS):
        points = cloud(shape, count)
        if name == "VoteField":
            points = points.clip(-CANDIDATE_LIMIT, CANDIDATE_LIMIT)
        if count == 0 and name in NEED_A_POINT:
            with pytest.raises(ValueError, match=r"has no|is empty|needs points"):
                call(name, points)
        else:
            assert promises(points)[name](call(name, points)), f"{count} points, {shape}"


@pytest.mark.parametrize("name", NAMES)
def test_points_beyond_the_limit_are_refused_where_they_could_overflow(name):
    points = cloud(BEYOND, 17)
    if name in TAKE_ANY_POINT:
        assert promises(points)[name](call(name, points))
    else:
        with pytest.raises(ValueError, match=r"100 km|a vote is out of range"):
            call(name, points)


@pytest.mark.parametrize("name", NAMES)
@given(clouds, arrays(float, 16, elements=any_float), lengths, st.integers(0, 1))
def test_nonsense_gives_a_whole_result_or_a_refusal(name, points, values, length, overrun):
    """The values may be NaN or huge, and the rows may not exist. Nothing may crash or hang."""
    with contextlib.suppress(ValueError):
        result = call(name, points, values, length, np.resize(values, (1, len(TUBE))), overrun)
        of_any_length = "count_occupancy", "find_ground", "pick_in_squares", "rival_paths", "rows_between"
        if name not in (*of_any_length, "count_nans", "join_fields", "renumber", "split_fields"):
            assert len(result) == len(call(name, points))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("shape", ["upright", "collinear", "small"])
def test_segment_finds_no_tree_in_a_few_points_of_any_shape(preset, shape):
    xyz = cloud(shape, 300) / _native.TICKS_PER_METRE * [1, 1, 0.3]
    result = segment(xyz, preset=preset, wood=True, settings={"cloud.checks": False})
    assert np.array_equal(result.tree_ids, np.zeros(len(xyz)))
    assert len(result.trees) == 0


@pytest.mark.parametrize("preset", PRESETS)
@given(clouds, st.sampled_from([1e-4, 1e-2, 1e30]), st.lists(any_float, max_size=5))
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
