"""The cloth, the interpolations and the raster against oracles."""

import numpy as np
import pytest
from helpers import ticks
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from pdal_treex import _native
from pdal_treex.cloud import Cloud
from pdal_treex.settings import CloudSettings, TerrainSettings
from pdal_treex.synthetic import make_forest
from pdal_treex.terrain import library, model_terrain
from pdal_treex.terrain.raster import blocks_under, node_places

seeds = st.integers(0, 2**32 - 1)


def scatter(seed, count):
    return ticks(np.random.default_rng(seed).uniform(-5, 5, (count, 3)))


@given(seeds, st.sampled_from([1, 7, 400, 5000]), st.sampled_from([1.0, 2.0]))
def test_inverse_distance_is_equation_one(seed, k, power):
    ground, places = scatter(seed, 1000), scatter(seed + 1, 50)
    expected = library.inverse_distance_heights(ground, places, k, power, 2)
    assert _native.inverse_distance_heights(ground, places, k, power, 2) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("engine", [_native, library])
def test_a_node_on_a_ground_point_takes_its_height(engine):
    ground = scatter(0, 100)
    assert engine.inverse_distance_heights(ground, ground[:9], 40, 1, 1) == pytest.approx(ground[:9, 2] / 1e4)


def test_planes_hold_on_a_slope_up_to_its_edge():
    ground, places = scatter(0, 2000), scatter(1, 200)
    ground[:, 2] = 0.8 * ground[:, 0] - 0.3 * ground[:, 1]
    assert _native.plane_heights(ground, places, 16, 2) == pytest.approx(places[:, :2] @ [0.8e-4, -0.3e-4], abs=0.02)


def kriged_plainly(ground, place):
    """Generalised least squares on the twelve nearest, with a prior on the slope."""
    offsets = (ground - np.append(place[:2], 0)) / 1e4
    x, y, z = offsets[np.argsort(np.hypot(*offsets[:, :2].T))[:12]].T
    apart, between = np.hypot(x, y) ** 1.5, np.hypot(x - x[:, None], y - y[:, None]) ** 1.5
    weights = np.linalg.inv(0.049**2 * (apart + apart[:, None] - between) / 2 + 0.05**2 * np.eye(len(x)))
    terms = np.column_stack([np.ones(len(x)), x, y])
    covariance = np.linalg.inv(terms.T @ weights @ terms + np.diag([0, 1, 1]) / 0.6**2)
    plane = covariance @ terms.T @ weights @ z
    scatter = (z - terms @ plane) @ weights @ (z - terms @ plane)
    return plane[0], np.sqrt(covariance[0, 0] * np.clip((scatter + 3) / max(len(x), 3), 0.32, 46))


@given(seeds, st.sampled_from([1, 2, 5, 300]), st.sampled_from([1, 100]))
def test_kriging_matches_its_equations(seed, count, flatness):
    ground, places = scatter(seed, count) // [1, 1, flatness], scatter(seed + 1, 20)
    expected = np.array([kriged_plainly(ground, place) for place in places])
    assert _native.kriged_heights(ground.astype(np.int32), places, False, 2) == pytest.approx(expected, abs=1e-3)


@given(seeds, st.floats(-0.7, 0.7))
def test_the_ground_filter_finds_a_plane_in_any_order_and_on_any_threads(seed, slope):
    random = np.random.default_rng(seed)
    xy, heights = random.uniform(0, 50, (4000, 2)), random.uniform(2, 20, 4000) * (random.random(4000) < 0.85)
    points, order = ticks(np.column_stack([xy, heights + slope * xy[:, 0]])), random.permutation(4000)
    rows = _native.find_ground(points, None, None, 1)
    assert not heights[rows].any()
    assert len(rows) > 0.9 * (heights == 0).sum()
    assert np.array_equal(order[_native.find_ground(points[order], None, None, 3)], rows)


def test_pits_are_found_under_smooth_ground_only():
    lows = scatter(0, 1500)
    rough = lows.copy()
    lows[:, 2] = 0.5 * lows[:, 0]
    lows[:10, 2] -= 8000
    depths = _native.pit_depths(lows, 0.12, 2)
    assert depths[:10] == pytest.approx(0.8, abs=0.05)
    assert depths[10:].max() < 0.05
    assert np.isnan(_native.pit_depths(rough, 0.12, 2)).all()


@given(seeds, st.floats(-0.6, 0.6), st.floats(-0.6, 0.6))
def test_sheets_are_told_from_foliage_and_their_rims_from_their_middles(seed, slope_x, slope_y):
    random = np.random.default_rng(seed)
    plan = np.mgrid[:20, :20].reshape(2, -1).T / 2 + random.uniform(-0.1, 0.1, (400, 2))
    sheet = np.column_stack([plan, plan @ [slope_x, slope_y] + random.normal(0, 0.003, 400)])
    fits = _native.fit_smooth_surfaces(
        ticks(np.vstack([sheet, random.uniform([0, 0, 15], [10, 10, 25], (1500, 3))])), 2
    )
    assert fits[:400, :2] == pytest.approx(np.tile([slope_x, slope_y], (400, 1)), abs=0.02)
    assert np.isnan(fits[400:]).mean() > 0.97
    from_the_rim = 4.75 - abs(plan - 4.75).max(axis=1)
    assert fits[:400, 2][from_the_rim > 0.8].max() < 0.8 * np.pi < np.median(fits[:400, 2][from_the_rim < 0.2])


@given(seeds)
def test_cones_match_brute_force(seed):
    lows, places = scatter(seed, 300) / 1e4, scatter(seed + 1, 50) / 1e4
    apart = np.linalg.norm(places[:, None, :2] - lows[:, :2], axis=2)
    expected = np.where(apart <= 2, places[:, None, 2] - lows[:, 2] - 1.5 * apart, 0).max(axis=1).clip(0)
    assert _native.rise_over_cones(ticks(lows), ticks(places), 2, 1.5, 2) == pytest.approx(expected)


def test_heights_are_bilinear():
    points = scatter(0, 3000)
    lines = np.arange(-32, 33) * 0.25
    surface = RegularGridInterpolator((lines, lines), np.random.default_rng(0).random((65, 65)))
    blocks = blocks_under(points, 0.25, 2)
    assert np.array_equal(blocks, np.unique(points[:, :2] // 40000, axis=0))
    nodes = surface(node_places(blocks * 16, 17, 0.25)[:, :2] / 1e4)
    expected = points[:, 2] / 1e4 - surface(points[:, :2] / 1e4)
    assert _native.heights_above(points, [(blocks, nodes)], 0.25, 2) == pytest.approx(expected, abs=1 / 2048)


def test_heights_come_from_the_finest_raster_that_has_the_block():
    points = scatter(0, 3000)
    fine, coarse = np.array([[-1, 0]], np.int32), np.array([[-1, -1], [-1, 0]], np.int32)
    rasters = [(fine, np.full(289, 1.0)), (coarse, node_places(coarse * 16, 17, 0.5)[:, 1] / 1e4)]
    x, y, z = points.T / 1e4
    levels = np.select([(points[:, :2] // 40000 == fine).all(axis=1), x < 0], [1, y], np.nan)
    assert _native.heights_above(points, rasters, 0.25, 2) == pytest.approx(z - levels, abs=6e-4, nan_ok=True)


@pytest.mark.parametrize(("slope", "agreement"), [(0, 0.98), (0.15, 0.95), (1, 0.85)])
def test_the_cloth_classifies_as_the_csf_library_does(slope, agreement):
    forest = make_forest(size=30 if slope else 10, slope=slope, density=400 if slope else 1500)
    xyz = forest.xyz[forest.heights < 2]
    patch = Cloud.of(list(xyz.T), CloudSettings()).patches[0]
    ours = model_terrain(patch, TerrainSettings()).ground
    assert 0.2 < ours.mean() < 0.8
    assert (ours == library.cloth_ground(patch, TerrainSettings())).mean() > agreement


def test_a_stiffer_cloth_rises_less_into_a_gap_and_the_slope_step_follows_a_mound():
    x, y = np.meshgrid(np.arange(41) - 20, np.arange(41) - 20)
    canopy = np.where(np.hypot(x, y) < 9, 20.0, 0)
    soft, stiff = (_native.drape_cloth(canopy, 41, rigidness, 500, False, 1).max() for rigidness in (1, 3))
    assert stiff < soft < 2
    mound = np.clip(3 - 0.25 * np.hypot(x, y), 0, None)
    assert _native.drape_cloth(mound, 41, 2, 500, False, 1).max() < 2
    assert _native.drape_cloth(mound, 41, 2, 500, True, 1) == pytest.approx(mound.ravel())
