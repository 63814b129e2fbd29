"""The generated stands and their scanner, on which the networks learn."""

import numpy as np
import pytest

from pdal_treex.synthetic.kinds import KINDS
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand
from pdal_treex.synthetic.strays import with_strays


@pytest.fixture(scope="module")
def stand():
    return make_stand(20_002, ["spruce"], size=16, cover=1.2, layered=False)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_grows_round_its_axis_and_repeats(kind):
    scene, again = (make_stand(20_003, [kind], size=8, cover=0.3, layered=False) for _ in range(2))
    assert np.array_equal(scene.surfaces.xyz, again.surfaces.xyz)
    tree, axis = scene.surfaces.xyz[scene.tree_ids == 1], scene.axes[0]
    on_axis = np.column_stack([np.interp(tree[:, 2], axis[:, 2], axis[:, column]) for column in (0, 1)])
    offsets = tree[:, :2] - on_axis
    assert np.hypot(*offsets.mean(axis=0)) < 0.7 * np.hypot(*offsets.T).mean()
    assert np.ptp(tree[:, 2]) > 3


def low_share(forest):
    heights = forest.heights[forest.tree_ids != 0]
    return (heights < heights.max() / 3).mean()


def test_what_is_nearer_to_the_scanner_hides_the_rest(stand):
    clear, dense, tripod = (
        scan(stand, Scanner(platform, 1, 300, 0.01, opacity))
        for platform, opacity in (("drone", 0.01), ("drone", 2), ("tripod", 2))
    )
    assert 1.2 * low_share(dense) < low_share(clear) < low_share(tripod)


def test_a_pulse_gives_a_few_returns_at_most(stand):
    forest = scan(stand, Scanner("aircraft", 1, 20, 0.05, 1))
    inside = (abs(forest.xyz[:, :2] - 8) < 6).all(axis=1)
    assert 1 <= inside.sum() / 12**2 / 20 <= 2
    noisy = with_strays(forest, np.random.default_rng(4))
    assert len(noisy.xyz) > len(forest.xyz)
    assert not noisy.tree_ids[len(forest.xyz) :].any()


def test_a_plantation_has_its_trees_evenly_spaced():
    scene = make_stand(20_005, ["young"], size=10, cover=0.5, is_plantation=True, grain=5)
    feet = np.array([complex(*axis[0, :2]) for axis in scene.axes])
    gaps = np.sort(abs(feet - feet[:, None]), axis=1)[:, 1]
    assert len(feet) > 5
    assert gaps.min() > 0.6 * np.median(gaps)
