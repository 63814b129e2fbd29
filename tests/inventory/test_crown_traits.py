"""The traits of a crown depend on its own points and on nothing else."""

import numpy as np
import pytest

from pdal_treex.cloud.patch import Patch, ticks
from pdal_treex.inventory.crown_traits import COLOUR, INTENSITY, LEVELS, SHAPE, TRAITS, Signals, crown_traits

BANDS = ("red", "green", "blue", "nir")


def crowns(sizes, seed=0):
    """Crowns 20 m high and 10 m apart: cones for the odd ids, domes for the even ones."""
    random = np.random.default_rng(seed)
    ids = np.repeat(np.arange(1, len(sizes) + 1, dtype=np.uint32), sizes)
    radii = 3 * np.sqrt(random.random(len(ids)))
    places = 10.0 * ids + radii * np.exp(2j * np.pi * random.random(len(ids)))
    heights = 20 - np.where(ids % 2, 3 * radii, 0.2 * radii**2) - random.exponential(0.2, len(ids))
    counts = random.integers(1, 4, len(ids), np.uint8)
    return {
        "xyz": np.column_stack([places.real, places.imag, heights]).round(2),
        "ids": ids,
        "intensity": random.integers(1, 200, len(ids), np.uint16),
        "return_number": random.integers(1, counts + 1, dtype=np.uint8),
        "number_of_returns": counts,
    } | {band: random.integers(1, 255, len(ids), np.uint16) for band in BANDS}


def rows_of(points, rows):
    return {name: values[rows] for name, values in points.items()}


def traits_of(points, ids=None):
    signals = Signals(**{name: values for name, values in points.items() if name not in ("xyz", "ids")})
    patch = Patch(ticks(points["xyz"]), np.zeros(3), np.ones(3), None, threads=1)
    ids = np.unique(points["ids"]) if ids is None else np.array(ids, np.uint32)
    return crown_traits(patch, points["xyz"][:, 2].astype(np.float32), points["ids"], ids, signals)


def named(traits, names):
    return traits[:, np.isin(TRAITS, names)]


def test_a_cone_is_steeper_and_narrower_than_a_dome():
    cone, dome = (dict(zip(TRAITS, row, strict=True)) for row in traits_of(crowns([600, 600])))
    assert np.isfinite([*cone.values(), *dome.values()]).all()
    assert cone["slope"] > dome["slope"] + 1
    assert cone["width_2"] < dome["width_2"] - 0.5
    assert np.exp(cone["least_drop_3"]) == pytest.approx(3 * 1.5, abs=0.8)
    assert np.exp(dome["height"]) == pytest.approx(20, abs=0.1)


def test_the_order_of_the_points_is_of_no_account_even_with_twins_and_a_sampled_tree():
    points = crowns([300, 5000, 40])
    twins = rows_of(points, slice(None, None, 3))
    twins["intensity"] = twins["intensity"] + 50
    points = {name: np.concatenate([points[name], twins[name]]) for name in points}
    shuffled = rows_of(points, np.random.default_rng(1).permutation(len(points["ids"])))
    np.testing.assert_allclose(traits_of(shuffled), traits_of(points), atol=1e-4)


def test_a_tree_has_the_same_traits_alone_and_among_batches_of_others():
    points = crowns([900] * 80 + [4000])
    together = traits_of(points)
    for tree in (1, 67, 68, 81):
        np.testing.assert_array_equal(traits_of(rows_of(points, points["ids"] == tree))[0], together[tree - 1])


def test_the_scanners_scale_only_shifts_the_levels():
    points = crowns([300, 300])
    scaled = points | {name: points[name] * 257 for name in ("intensity", *BANDS)}
    shifts = np.where(np.isin(TRAITS, LEVELS), np.log(257), 0)
    np.testing.assert_allclose(traits_of(scaled), traits_of(points) + shifts, atol=1e-4)


def test_the_means_equal_plain_ones():
    points = crowns([200])
    traits = dict(zip(TRAITS, traits_of(points)[0], strict=True))
    heights = points["xyz"][:, 2]
    is_single = points["number_of_returns"] == 1
    assert traits["first_share"] == pytest.approx(np.mean(points["return_number"] == 1), abs=0.01)
    assert traits["single_level"] == pytest.approx(np.log(points["intensity"][is_single].mean()), abs=0.01)
    assert traits["depth_spread"] == pytest.approx(heights.std() / heights.max(), abs=0.001)
    assert traits["share_4"] == pytest.approx(np.log(np.mean(heights > heights.max() - 4)), abs=0.03)


@pytest.mark.filterwarnings("error")
def test_what_the_scan_lacks_is_empty():
    points = crowns([300, 1, 2])
    bare = traits_of({"xyz": points["xyz"], "ids": points["ids"]}, ids=[1, 2, 3, 9])
    zeros = traits_of(points | {name: 0 * points[name] for name in points if name not in ("xyz", "ids")})
    assert bare.dtype == np.float32 and not np.isinf(bare).any()
    assert np.isnan(bare[3]).all()
    assert np.isnan(named(bare, INTENSITY + COLOUR + LEVELS)).all()
    assert np.isfinite(named(bare, SHAPE)[0]).all()
    np.testing.assert_array_equal(zeros, bare[:3])
    assert traits_of(points, ids=[]).shape == (0, len(TRAITS))
