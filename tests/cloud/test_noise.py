"""Noise under the ground and in the air changes no tree. Real hollows stay."""

import numpy as np
import pytest
from helpers import share_in_same_tree, ticks
from shapes import face, lawn, scanned, shaft

from pdal_treex import segment, steps
from pdal_treex.cloud import Cloud
from pdal_treex.cloud.air import Air
from pdal_treex.cloud.patch import VOXEL
from pdal_treex.settings import PRESETS
from pdal_treex.synthetic import make_forest
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand

DOWN = np.array([0, 0, -1])


def heights_of(xyz, preset="auto"):
    return steps.terrain_height(Cloud.of(list(xyz.T), PRESETS[preset].cloud), PRESETS[preset]).heights


def buried(kind, forest, size, depth, random):
    xyz, heights = forest.xyz, forest.heights
    soil, some = xyz[heights < 0.02], random.random(len(xyz)) < 0.4
    middle = soil[np.hypot(*(soil[:, :2] - size / 2).T).argmin()]
    if kind == "cluster":
        spread = random.uniform(0.1, 1.2)
        return middle + DOWN * (depth + 3 * spread) + random.normal(0, spread, (random.integers(30, 4000), 3))
    if kind == "sheet":
        return np.column_stack([soil[:, :2], random.normal(soil[:, 2].min() - depth, 0.01, len(soil))])
    if kind == "echo":
        return soil[soil[:, 1] > size / 3] + DOWN * depth
    return (xyz + np.outer(2 * heights + depth, DOWN))[some & (heights > 0.3)]


@pytest.mark.parametrize("kind", ["cluster", "sheet", "echo", "mirror"])
@pytest.mark.parametrize(("seed", "size", "depth"), [(0, 8, 0.8), (1, 14, 3), (2, 22, 15), (3, 11, 120)])
def test_noise_under_the_ground_leaves_the_terrain(kind, seed, size, depth):
    forest = make_forest(seed, size, density=300, slope=0.1 * seed)
    noisy = np.vstack([forest.xyz, buried(kind, forest, size, depth, np.random.default_rng(seed))])
    for preset, most in (("auto", 0.1), ("tls", 0.25)):
        errors = heights_of(noisy, preset)[: len(forest.xyz)] - heights_of(forest.xyz, preset)
        assert np.percentile(abs(errors), 99) < most


@pytest.mark.parametrize(("seed", "radius"), [(0, 2), (1, 4)])
def test_a_mirror_image_in_a_pond_that_gives_no_returns(seed, radius):
    forest = make_forest(seed, 16, density=300, slope=0)
    over, heights = np.hypot(*(forest.xyz[:, :2] - 8).T) < radius, forest.heights
    seen = ~over | (heights > 0.1)
    image = (forest.xyz + np.outer(2 * heights, DOWN))[over & seen]
    result = segment(np.vstack([forest.xyz[seen], image]))
    assert np.percentile(abs(result.heights[: seen.sum()] - heights[seen]), 99) < 0.35
    assert len(result.trees) == len(forest.trees)
    assert (result.tree_ids[seen.sum() :] != 0).mean() < 0.02


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "depth_at",
    [
        lambda x, y: 1.5 * np.clip(1.7 - abs(x - 7), 0, 1),
        lambda x, y: 3 * np.exp(-((x - 7) ** 2 + (y - 7) ** 2) / 9),
        lambda x, y: 1.2 * np.clip(x - 4, 0, 6),
    ],
    ids=["ditch", "hollow", "steep bank"],
)
def test_real_ground_stays(depth_at, seed):
    forest = make_forest(seed, 14, density=1000, slope=0)
    sunk = forest.xyz + np.outer(depth_at(*forest.xyz[:, :2].T), DOWN)
    errors = heights_of(sunk)[forest.heights < 0.02]
    assert errors.min() > -0.35
    assert np.percentile(errors, 90) < 0.2


@pytest.mark.parametrize(("height", "back"), [(3, 1.5), (6, 1.5), (12, 2.5)])
def test_a_tree_on_top_of_a_cliff_stands_on_it(height, back):
    random = np.random.default_rng(height)
    ground = lawn(random, 16)
    ground[:, 2] = height * (ground[:, 0] > 0)
    stems = [shaft(random, 0.3, 12) + at for at in ([-4, 0, 0], [back, 0, height])]
    trees = segment(scanned(random, ground, face(random, -8j, 8j, height, 0.04), *stems)[0]).trees
    assert trees["height_m"] == pytest.approx([12, 12], abs=0.3)
    assert trees["dbh_m"] == pytest.approx([0.3, 0.3], abs=0.01)


def test_the_ground_under_a_roof_is_no_noise():
    forest = make_forest(0, 12, trees=[], density=1000, slope=0, shrubs=0.2)
    roof = lawn(np.random.default_rng(0), 12) + np.array([6, 6, 4])
    assert abs(heights_of(np.vstack([forest.xyz, roof]))[: len(forest.xyz)] - forest.heights).max() < 0.15


@pytest.mark.parametrize("kind", ["dust", "birds"])
@pytest.mark.parametrize(
    ("seed", "size", "per_m3", "preset"),
    [(0, 8, 1.5, "auto"), (1, 12, 0.4, "auto"), (2, 12, 0.05, "auto"), (3, 8, 1, "tls")],
)
def test_noise_in_the_air_adds_to_no_tree(kind, seed, size, per_m3, preset):
    forest, random = make_forest(seed, size, density=1000 if preset == "auto" else 3000), np.random.default_rng(seed)
    top = forest.xyz[:, 2].max()
    noise = random.uniform([0.1, 0.1, 3], [size, size, top + 8], (int(per_m3 * size**2 * (top + 5)), 3))
    if kind == "birds":
        tips = np.array([[tree.x, tree.y, top + random.uniform(3, 6)] for tree in forest.trees])
        noise = np.repeat(tips, 150, axis=0) + random.normal(0, 0.1, (150 * len(tips), 3))
    clean, noisy = segment(forest.xyz, preset=preset), segment(np.vstack([forest.xyz, noise]), preset=preset)
    assert noisy.trees["height_m"] == pytest.approx(clean.trees["height_m"], abs=0.45)
    assert noisy.trees["crown_diameter_m"] == pytest.approx(clean.trees["crown_diameter_m"], abs=0.5)
    assert noisy.trees["crown_base_m"] == pytest.approx(clean.trees["crown_base_m"], abs=1)
    assert share_in_same_tree(clean.tree_ids, noisy.tree_ids[: len(forest.xyz)]) > 0.99
    assert (noisy.tree_ids[len(forest.xyz) :][noise[:, 2] > top + 1] != 0).mean() < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_millimetre_moves_no_grid_of_a_cut_plot_and_no_tree(seed):
    xyz = np.round(make_forest(seed, 12, density=600).xyz, 2)
    xyz = xyz[(xyz[:, :2] >= 2).all(axis=1)]
    moved = xyz + np.random.default_rng(seed).uniform(-0.001, 0.001, xyz.shape)
    first, second = (Cloud.of(list(points.T), PRESETS["auto"].cloud).patches[0] for points in (xyz, moved))
    assert np.array_equal(first.points // 500, second.points // 500)
    assert share_in_same_tree(segment(xyz).tree_ids, segment(moved).tree_ids) > 0.99


def strays_among(xyz):
    patch = Cloud.of(list(xyz.T), PRESETS["auto"].cloud).patches[0]
    return np.isin(np.arange(len(xyz)), patch.rows_in_file(patch.voxels(VOXEL).members_of(patch.strays)[0]))


def dust_over(xyz, per_m3, random):
    low, high = xyz.min(axis=0) + np.array([0, 0, 3]), xyz.max(axis=0) + np.array([0, 0, 8])
    return random.uniform(low, high, (round(per_m3 * np.prod(high - low)), 3))


@pytest.mark.parametrize(("per_m3", "most_lost"), [(0.05, 0.05), (0.3, 0.2)])
def test_dust_goes_and_thinly_scanned_treetops_stay(per_m3, most_lost):
    forest, random = make_forest(0, 14, density=600), np.random.default_rng(0)
    tops = np.array([np.inf, *(tree.height for tree in forest.trees)])[forest.tree_ids]
    in_a_top = forest.heights > 0.75 * tops
    is_seen = ~in_a_top | (random.random(len(tops)) < 0.04)
    xyz, in_a_top = forest.xyz[is_seen], in_a_top[is_seen]
    is_stray = strays_among(np.vstack([xyz, dust_over(xyz, per_m3, random)]))
    assert is_stray[len(xyz) :].mean() > 0.7  # The rest lies in the crowns.
    assert is_stray[: len(xyz)][in_a_top].mean() < most_lost


def test_dust_is_found_in_a_scan_from_the_air_too():
    """A stand has so few trees that one doubtful crown is a tenth of its points. So six stands are pooled."""
    shares = []
    for seed in range(20_004, 20_010):
        stand = make_stand(seed, ["pine"], size=24, cover=0.5, layered=False)
        xyz = scan(stand, Scanner("aircraft", 2, 15, 0.08, 1)).xyz
        clean, dusty = segment(xyz), segment(np.vstack([xyz, dust_over(xyz, 0.03, np.random.default_rng(0))]))
        assert len(dusty.trees) == pytest.approx(len(clean.trees), abs=1)
        assert (dusty.tree_ids[len(xyz) :] != 0).mean() < 0.25
        shares.append(share_in_same_tree(clean.tree_ids, dusty.tree_ids[: len(xyz)]))
    assert np.mean(shares) > 0.95


def test_only_the_blocks_in_which_something_stands_clear_are_searched():
    xyz = make_forest(0, 30, density=150).xyz
    bird = np.array([[12, 20, xyz[:, 2].max() + 4]])
    clean, air = Air.of(ticks(xyz), 1), Air.of(ticks(np.vstack([xyz, bird])), 1)
    assert not clean.reach_the_sky.any()
    assert len(clean.hanging_squares) == 0
    assert np.array_equal(np.flatnonzero(air.reach_the_sky), air.blocks_of(ticks(bird), 1))
    assert np.flatnonzero(strays_among(np.vstack([xyz, bird]))) == [len(xyz)]
