"""The kernels that work along a traced stem, against plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from pdal_treex import _native
from pdal_treex.cloud.patch import TICKS, ticks
from pdal_treex.tubes.foot import CELL, SECTORS, Foot, reached_downwards, widened
from pdal_treex.tubes.traces import STEP, TUBE, as_rows, axis_at, radius_at

TUBE_COUNTS = 1, 2, 3, 12


def crooked_stem(tube_count):
    """A trace that starts 1 m above a ground at z = 0, and points all round it."""
    random = np.random.default_rng(tube_count)
    trace = np.zeros(tube_count, TUBE)
    trace["z"] = 1 + STEP * np.arange(tube_count)
    for name in ("x", "y", "lean_x", "lean_y"):
        trace[name] = random.normal(0, 0.05, tube_count)
    trace["radius"] = random.uniform(0.2, 0.3, tube_count)
    points = ticks(random.uniform([-1.5, -1.5, -0.5], [1.5, 1.5, 8], (20_000, 3)))
    return trace, points


def offsets_from_axis(trace, points):
    x, y, z = points.T / TICKS
    return x + 1j * y - axis_at(trace, z), z


@pytest.mark.parametrize("tube_count", TUBE_COUNTS)
def test_a_foot_holds_the_points_round_the_axis(tube_count):
    trace, points = crooked_stem(tube_count)
    offsets, z = offsets_from_axis(trace, points)
    foot = Foot.of(trace, points, z.astype(np.float32), 2, top=7.00005, reach=1.2)
    rows = np.flatnonzero((abs(offsets) < 1.2 - CELL) & (z > 0.1) & (z < foot.top))
    assert np.array_equal(foot.rows, rows)
    offsets, z = offsets[rows], z[rows]
    assert foot.beyond_bark == pytest.approx(abs(offsets) - radius_at(trace, z))
    assert np.array_equal(foot.sectors, np.floor(np.angle(offsets) / (2 * np.pi) % 1 * SECTORS))
    assert np.array_equal(foot.cells, np.floor(np.array([foot.top - z, offsets.real + 1.2, offsets.imag + 1.2]) / CELL))


@pytest.mark.parametrize("on_the_level", [False, True])
def test_wood_is_followed_down_level_by_level(on_the_level):
    random = np.random.default_rng(0)
    filled = random.random((30, 20, 20)) < 0.07
    sources = filled & (random.random(filled.shape) < 0.03)
    expected = sources.copy()
    one_up, two_up = widened(sources[0]), np.zeros_like(sources[0])
    for level, cells in zip(expected, filled, strict=True):
        level |= cells & (one_up | two_up)
        if on_the_level:
            level |= ndimage.binary_propagation(level, np.ones((3, 3)), cells)
        one_up, two_up = widened(level), widened(one_up)
    assert sources.sum() < expected.sum() < filled.sum()
    assert np.array_equal(reached_downwards(sources, filled, on_the_level), expected)


@pytest.mark.parametrize("tube_count", TUBE_COUNTS)
def test_the_signs_of_a_top(tube_count):
    trace, points = crooked_stem(tube_count)
    offsets, z = offsets_from_axis(trace, points)
    on_bark = abs(offsets) < 1.3 * radius_at(trace, z) + 0.03
    on_low_bark = on_bark & (z >= 0.8) & (z <= 3)
    is_upper = z >= 6
    expected = [
        on_low_bark.sum(),
        abs(np.exp(1j * np.angle(offsets[on_low_bark])).mean()),
        is_upper.sum(),
        len(np.unique(points[is_upper] // 5000, axis=0)),
        (on_bark & is_upper).sum(),
        (on_bark & (z >= 7) & (z <= 7.6)).sum(),
    ]
    levels = np.array([[0.8, 3, 6, 7, 7.6]])
    signs = _native.top_signs(points, np.array([0, len(points)]), as_rows(trace), np.array([0, tube_count]), levels, 2)
    assert signs[0] == pytest.approx(expected)


@pytest.mark.parametrize(("slope", "counted_slope"), [(0, 0), (0.6, 0.6), (3, 1.5)])
def test_breast_height_runs_along_the_stem_from_its_uphill_side(slope, counted_slope):
    trace = np.zeros(6, TUBE)
    trace["z"] = 1 + STEP * np.arange(6)
    trace["x"] = 0.3 * trace["z"]
    trace["radius"] = 0.25
    x, y = np.mgrid[-1:1:41j, -1:1:41j].reshape(2, -1) * 0.999
    points = ticks(np.column_stack([x, y, np.ones(len(x))]))
    heights = (1 - slope * (0.6 * x + 0.8 * y)).astype(np.float32)
    levels = _native.breast_levels(points, np.array([0, len(x)]), heights, as_rows(trace), np.array([0, 6]), 1.3, 2)
    assert levels == pytest.approx([0.25 * counted_slope + 1.3 / np.hypot(1, 0.3)], abs=0.001)
