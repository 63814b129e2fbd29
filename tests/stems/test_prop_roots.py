"""A stem on prop roots is measured above them. Nothing else that touches a stem raises its measure."""

import laspy
import numpy as np
import pytest
from helpers import column, read_table, slow, treex
from shapes import lawn, rod, scanned, shaft, turned

from pdal_treex import segment, take_inventory
from pdal_treex.synthetic import Forest

ALONG = np.linspace(0, 1, 12)


def stem_and_crown(random, diameter, lowest=0.0, height=9):
    bark = shaft(random, diameter, height, density=1200)
    ways = random.normal(size=(2500, 3))
    leaves = ways / np.linalg.norm(ways, axis=1, keepdims=True) * random.random((2500, 1)) ** 0.3
    return np.vstack([bark[bark[:, 2] > lowest], leaves * [1.1, 1.1, 1.5] + [0, 0, height]])


def rods_round(random, outs_and_ups, diameter):
    """Each rod lies in an upright plane through the axis."""
    lines = [np.column_stack([out, 0 * out, up]) for out, up in outs_and_ups]
    turns = 2.4 * np.arange(len(lines)) + random.uniform(0, 0.6, len(lines))
    return np.vstack([turned(rod(random, line, diameter), turn) for line, turn in zip(lines, turns, strict=True)])


def stilted(random, diameter, top, reach, count, thickness, arched):
    """The first root leaves the bark at `top`. The stem itself doesn't come down to the ground."""
    out, up = (np.sin(ALONG * np.pi / 2), np.cos(ALONG * np.pi / 2)) if arched else (ALONG, 1 - ALONG)
    sizes = np.append(1, random.uniform(0.4, 1, count - 1))
    roots = rods_round(random, [(diameter / 2 + size * reach * out, size * top * up) for size in sizes], thickness)
    return np.vstack([stem_and_crown(random, diameter, lowest=0.4 * top), roots])


# The stem's diameter, the roots' height and reach, their number and thickness, and whether they arch.
STILTED = {
    "mangrove": (0.18, 2.0, 1.7, 16, 0.045, True),
    "stilt palm": (0.14, 2.4, 0.9, 12, 0.04, False),
    "screw pine": (0.09, 1.4, 0.8, 8, 0.03, False),
    "swamp tree": (0.5, 3.3, 1.9, 9, 0.12, True),
}


@pytest.mark.parametrize(("noise", "slope"), [(0.004, 0), slow(0.012, 0.2)])
@pytest.mark.parametrize("kind", STILTED)
def test_a_stem_is_measured_above_its_highest_root(kind, noise, slope, request):
    if (kind, noise) == ("stilt palm", 0.012):
        reason = "The stem is traced only from 4 m up, so the tree is chosen by its crown and loses its roots"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    random, (diameter, top, *_) = np.random.default_rng(len(kind)), STILTED[kind]
    xyz, parts = scanned(random, lawn(random, 6), stilted(random, *STILTED[kind]), noise=noise)
    xyz[:, 2] += slope * xyz[:, 0]
    result = segment(xyz)
    levels = result.trees["dbh_height_m"]
    assert levels == pytest.approx([top + 0.3], abs=0.2)
    assert result.trees["dbh_m"] == pytest.approx(diameter * (1 - 0.018 * (levels - 1.3)), abs=0.003 + noise / 2)
    assert result.tree_ids[(parts == 1) & (result.heights > 0.2) & (result.heights < top)].mean() > 0.95


def test_interlaced_roots_give_the_same_measures_whoever_labelled_them(tmp_path):
    random, tops = np.random.default_rng(0), np.array([1.6, 2.5, 2.0])
    places = np.array([[-1.5, -0.6, 0], [0, 0.9, 0], [1.4, -0.7, 0]])
    trees = [stilted(random, 0.2, top, 1.7, 14, 0.05, True) + place for top, place in zip(tops, places, strict=True)]
    xyz, parts = scanned(random, lawn(random, 8), *trees)
    # Another tool has cut the roots off half a metre from the stems.
    is_cut = (xyz[:, 2] < 3) & (np.hypot(*(xyz - places[parts - 1])[:, :2].T) > 0.6)
    Forest(xyz, np.zeros(len(xyz), np.uint16), parts * ~is_cut, xyz[:, 2], ()).write(tmp_path / "in.las")
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.las", "--table", tmp_path / "t.csv") == 0

    rows = read_table(tmp_path / "t.csv")
    segmented = {name: column(rows, name) for name in ("dbh_height_m", "dbh_m")}
    ours = take_inventory(tmp_path / "out.las", tmp_path / "ours")
    theirs = take_inventory(tmp_path / "in.las", tmp_path / "theirs", id="ReferenceID")
    for table in segmented, ours, theirs:
        assert table["dbh_height_m"] == pytest.approx(tops + 0.3, abs=0.15)
        assert table["dbh_m"] == pytest.approx(0.2 * (1 - 0.018 * (tops - 1)), rel=0.03)
    assert np.mean((laspy.read(tmp_path / "out.las").TreeID == parts)[xyz[:, 2] < 5]) > 0.75


def drooping_limbs(random):
    """The lowest of them lie on the ground."""
    heights = np.arange(0.9, 5, 0.09)
    return rods_round(random, [(1.7 * ALONG, np.maximum(height - 1.4 * ALONG**1.5, 0)) for height in heights], 0.025)


def bare_thicket(random):
    feet = random.uniform(-1.2, 1.2, (90, 3)) * [1, 1, 0]
    tips = feet + random.uniform([-1, -1, 1], [1, 1, 2.4], (90, 3))
    return np.vstack([rod(random, line, 0.02) for line in zip(feet, tips, strict=True)])


def leafy_thicket(random):
    return random.uniform([-1.3, -1.3, 0], [1.3, 1.3, 2], (4000, 3))


def lianas(random):
    """They come up from the ground on all sides, meet the stem, and climb on."""
    out, up = np.array([1.2, 0.6, 0.2, 0.2, 0.2]), np.array([0, 1, 2, 5, 8])
    return rods_round(random, [(out, up * random.uniform(0.9, 1.1)) for _ in range(5)], 0.04)


def coppice(random):
    return rods_round(random, [(0.1 + random.uniform(0.7, 1.4) * ALONG, 0.2 + 2.6 * ALONG) for _ in range(7)], 0.05)


def fallen_poles(random):
    return rods_round(random, [(0.17 + 1.5 * ALONG, height * (1 - ALONG)) for height in (1.7, 2, 2.4)], 0.06)


@pytest.mark.parametrize("beside", [drooping_limbs, bare_thicket, leafy_thicket, lianas, coppice, fallen_poles])
def test_other_wood_round_a_foot_leaves_the_measure_at_breast_height(beside):
    random = np.random.default_rng(1)
    trees = segment(scanned(random, lawn(random, 6), stem_and_crown(random, 0.28), beside(random))[0]).trees
    tree = trees[trees["height_m"].argmax()]
    assert tree["dbh_height_m"] == 1.3
    assert tree["dbh_m"] == pytest.approx(0.28, abs=0.01)
