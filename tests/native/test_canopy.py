"""The canopy's kernels against plain versions."""

import numpy as np
import pytest
from helpers import ticks, votes_for
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates
from scipy.special import expit, softmax

from pdal_treex import _native
from pdal_treex.canopy.network import Network
from pdal_treex.canopy.votes import VOTE

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 40), st.integers(1, 70), st.integers(1, 70), st.booleans())
def test_a_layer_is_a_matrix_product_and_the_same_in_any_batch(seed, count, width, outputs, rectify):
    random = np.random.default_rng(seed)
    rows, weights, biases = (
        random.normal(size=s).astype(np.float32) for s in ((count, width), (width, outputs), outputs)
    )
    result = _native.apply_layer(rows, weights, biases, rectify, 2)
    assert result == pytest.approx(np.maximum(rows @ weights + biases, 0 if rectify else -np.inf), abs=0.02)
    assert np.array_equal(_native.apply_layer(rows[-1:], weights, biases, rectify, 1), result[-1:])


RINGS, LEVELS = (0, 0.5, 1.2), (-1, 0, 0.4, 2)


def surroundings(points, weights, column=0):
    around = _native.Surroundings(points, np.zeros(0, np.uint32), 2)
    around.add_scale(points, weights, RINGS, LEVELS, column, 2)
    return around


def described(points, weights, places, column=0):
    around = surroundings(points, weights, column)
    terms, frames = around.describe(places, np.full(len(places), 9.0), 2)
    assert terms[:, -2:] == pytest.approx(np.tile([0.75, 0.1], (len(places), 1)))
    return terms[:, : 6 * 5], frames


def scatter(seed):
    random = np.random.default_rng(seed)
    return ticks(random.normal(0, 1, (900, 3))), random.integers(1, 9, 900).astype(np.uint32)


@given(seeds, st.sampled_from([0, 0.8]))
def test_surroundings_are_the_harmonics_of_each_ring_and_level(seed, column):
    points, weights = scatter(seed)
    terms, frames = described(points, weights, points[:200], column)
    for place, row, (cos, sin, mirror) in zip(points[:5], terms, frames, strict=False):
        sharing = points[:200][(points[:200, :2] // 8000 == place[:2] // 8000).all(axis=1)]
        if column and len(sharing) >= 3:  # Their mean, and the nearest of the column's layers.
            place = np.append(
                sharing[0, :2] + np.trunc((sharing - sharing[0])[:, :2].mean(axis=0)), (place[2] + 1000) // 2000 * 2000
            )
        x, y, z = ((points - place) / 1e4).T
        plan = (x + 1j * y) * (cos - 1j * sin)
        ways = (plan.real + 1j * mirror * plan.imag) / np.hypot(abs(plan), 0.04)
        expected = []
        for level, ring in np.ndindex(3, 2):
            inside = (np.digitize(z, LEVELS) == level + 1) & (np.digitize(abs(plan), RINGS) == ring + 1)
            amount = weights[inside].sum()
            first, second = (weights[inside] @ ways[inside] ** k / (amount + 1.5) for k in (1, 2))
            expected += [0.8 * ((amount + 1) ** 0.25 - 1), first.real, first.imag, second.real, second.imag]
        assert row == pytest.approx(expected, abs=0.02)


@given(seeds)
def test_surroundings_depend_on_neither_order_nor_place_nor_heading(seed):
    points, weights = scatter(seed)
    terms = described(points, weights, points[:20])[0]
    assert np.array_equal(described(points[::-1] + 12345, weights[::-1].copy(), points[:20] + 12345)[0], terms)
    turned = np.ascontiguousarray(points[:, [1, 0, 2]] * np.array([-1, 1, 1], np.int32))
    assert np.median(abs(described(turned, weights, turned[:20])[0] - terms)) < 1e-3


@given(seeds)
def test_the_surface_is_a_smoothed_raster_of_the_highest_points(seed):
    random = np.random.default_rng(seed)
    xyz = random.uniform([-12, -12, 0], [12, 12, 6], (9000, 3))
    points, raster = ticks(xyz), np.full((60, 60), np.nan)
    np.fmax.at(raster, tuple((points[:, :2] // 4000 + 30).clip(0, 59).T), points[:, 2] / 1e4)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(raster, 1, constant_values=np.nan), (3, 3))
    raster = np.nanmean(np.maximum(windows, np.nanmax(windows, (2, 3), keepdims=True) - 2), (2, 3))
    places, birds = ticks(random.uniform([-3, -3, 0], [3, 3, 5], (4, 3))), points[:300] + ticks(np.array([0, 0, 20]))
    around = _native.Surroundings(np.vstack([birds, points]), np.arange(300, dtype=np.uint32), 2)
    around.add_scale(points, np.ones(9000, np.uint32), RINGS, LEVELS, 0, 2)
    radii = np.repeat([0.8, 1.5, 2.4, 3.6, 5.2, 7.5], 12)
    for (x, y, _), row, (cos, sin, mirror) in zip(places / 1e4, *around.describe(places, np.ones(4), 2), strict=True):
        probes = x + 1j * y + np.append(0, radii * np.exp(mirror * np.arange(72) * 1j * np.pi / 6)) * (cos + 1j * sin)
        levels = map_coordinates(raster, np.array([probes.real, probes.imag]) / 0.4 + 29.5, order=1)
        steps = levels[1:] - levels[0]
        assert row[30:-4] == pytest.approx(steps / (abs(steps) + 0.7 + 0.4 * radii), abs=0.01)


@given(seeds)
def test_a_vote_is_the_networks_mixture_turned_out_of_its_frame(seed):
    points, weights = scatter(seed)
    random, around, heights = np.random.default_rng(seed), surroundings(points, weights), points[:, 2] % 30 + 0.5
    terms, frames = around.describe(points, heights, 1)
    network = Network.of(random.normal(0, 0.1, size) for size in ((terms.shape[1], 20), (20, 21), 20, 21))
    words, voters, _ = around.poll(points, heights, weights, network.layers, 3)
    votes, outputs, frames = words.view(VOTE)[:, 0], network(terms[voters], 1), frames[voters]
    assert len(votes) > 500
    raw = outputs[:, :18].reshape(-1, 3, 6)
    metres, (cos, sin, mirror) = raw * (1 + abs(raw)), frames.T[:, :, None]
    plan, shares = (metres[..., 1] + 1j * mirror * metres[..., 2]) * (cos + 1j * sin), softmax(raw[..., 0], axis=1)
    spreads = 0.1 + np.exp(raw[..., 3])
    guesses = np.stack([shares, plan.real, plan.imag, spreads, metres[..., 4], 0.3 + np.exp(raw[..., 5])], axis=2)
    assert np.allclose(np.sort(votes["guesses"], axis=1), np.sort(guesses, axis=1), atol=1e-4)
    assert np.allclose(votes["guesses"][:, 0, 0] / votes["guesses"][:, 0, 3], (shares / spreads).max(axis=1), atol=1e-4)
    assert np.allclose(votes["no_tree"], expit(outputs[:, 18]), atol=1e-5)


@given(seeds)
def test_the_middle_cell_of_a_sparse_cube_votes_for_it_if_it_lies_in_a_wide_crown(seed):
    random = np.random.default_rng(seed)
    points = ticks(random.uniform(-4, 4, (900, 3)))
    fine_cells = random.integers(1, 9, 900).astype(np.uint32)
    heights = points[:, 2] / 1e4 + random.choice([5, 41])
    around = surroundings(points, fine_cells)
    last_biases = np.append(random.normal(0, 0.5, 18), [0, 8, 0.7])  # Crowns of 2 m, and trees of 3,000 fine cells.
    width = around.describe(points[:1], heights[:1], 1)[0].shape[1]
    network = Network.of([*(random.normal(0, 0.15, size) for size in ((width, 20), (20, 21), 20)), last_biases])

    # A cell too heavy to share a cube always votes by itself.
    words, voters, _ = around.poll(points, heights, fine_cells * 0 + 41, network.layers, 1)
    alone = words.view(VOTE)[np.argsort(voters), 0]
    radii = alone["crown_radius"]
    may_be_proxy = (alone["height"] > 3) & (radii > 1.5) & (np.hypot(*alone["guesses"][:, 0, 1:3].T) < radii)
    may_be_proxy &= (alone["depth"] > 2) | (alone["guesses"][:, 0, 3] < 0.2 * radii)
    may_be_proxy &= alone["height"] + alone["shelter"] < 45
    words, voters, vote_of_cell = around.poll(points, heights, fine_cells, network.layers, 3)
    votes, proxies = words.view(VOTE)[:, 0], voters[vote_of_cell - 1]
    cubes = np.unique(points // 16000, axis=0, return_inverse=True)[1].ravel()
    for cube in np.unique(cubes):
        cells = np.flatnonzero(cubes == cube)
        over_the_mean = np.average(points[cells], 0, fine_cells[cells]) + np.array([0, 0, 1000])
        distances = np.linalg.norm(points[cells] - over_the_mean, axis=1)
        middles = cells[distances < distances.min() + 4]  # The native mean is in whole ticks.
        is_sparse = fine_cells[cells].sum() <= 40
        allowed = [cells * 0 + middle if is_sparse and may_be_proxy[middle] else cells for middle in middles]
        assert any(np.array_equal(proxies[cells], expected) for expected in allowed)

    assert np.array_equal(votes["guesses"], alone["guesses"][voters])
    assert np.array_equal(votes["cells"], np.bincount(vote_of_cell - 1))
    assert np.array_equal(votes["fine_cells"], np.bincount(vote_of_cell - 1, fine_cells))
    assert votes["weight"] == pytest.approx(alone["weight"][voters] / 41 * votes["fine_cells"], rel=1e-4)


@given(seeds)
def test_a_middle_follows_the_votes_of_a_leaning_tree(seed):
    xyz = np.random.default_rng(seed).uniform([-1.5, -1.5, 0], [1.5, 1.5, 12], (900, 3))
    out = np.hypot(*xyz[:, :2].T)
    axis = np.outer(xyz[:, 2], [0.15, -0.05])
    xyz[:, :2] += axis
    fits = _native.fit_to_axes(votes_for(xyz, axis), np.arange(900, dtype=np.uint32), np.array([0, 900]), 2)
    assert abs(fits[:, 0] - out).max() < 0.25
    assert np.median(fits[:, 1]) > 0.95
