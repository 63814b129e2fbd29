"""Clouds with faults give the same trees, and clouds that can't work get a message."""

import numpy as np
import pytest
from helpers import ORIGIN, TREES, scores, share_in_same_tree, slow

from pdal_treex import InputError, segment
from pdal_treex.cloud.plausibility import check_plausible
from pdal_treex.synthetic import make_forest

presets = pytest.mark.parametrize("preset", ["auto", "tls"])
INTENSITIES = {
    "absent": lambda values: None,
    "constant": lambda values: np.full(len(values), 17),
    "8-bit": lambda values: values >> 8,
    "12-bit": lambda values: values >> 4,
    "16-bit": lambda values: values,
    "0 to 1": lambda values: np.where(np.arange(len(values)) % 9, values / 65535, np.nan),
    " to -": lambda values: 10 * np.log10(values / 65535),
    "16-bit; filter skipped": lambda values: values // 7,
}


@pytest.mark.parametrize("scale", INTENSITIES)
def test_any_scale_of_intensity(scale, forest, results):
    result = segment(forest.xyz, INTENSITIES[scale](forest.intensity), "tls")
    assert np.array_equal(result.tree_ids, results["tls"].tree_ids)
    assert scale in result.summary["intensity"]


@presets
@pytest.mark.parametrize("fault", ["doubled", "nan", "far below", "far away", "a second plot"])
def test_extra_points_change_nothing(fault, preset, forest, results):
    xyz, random = forest.xyz + ORIGIN, np.random.default_rng(0)
    extra = {
        "doubled": xyz,
        "nan": np.array([[np.nan] * 3, [500_001, np.inf, 300], [500_001, 5_400_001, np.nan]]),
        "far below": ORIGIN + random.uniform([1, 1, -3000], [9, 9, -5], (40, 3)),
        "far away": np.vstack([np.zeros((30, 3)), ORIGIN + random.uniform(-9000, 9000, (200, 3))]),
        "a second plot": xyz + np.array([700_000, 100_000, 0]),
    }[fault]
    result, clean = segment(np.vstack([xyz, extra]), preset=preset), results[preset].tree_ids
    assert len(result.trees) == (8 if fault == "a second plot" else 4)
    assert np.array_equal(result.tree_ids[: len(xyz)], clean)
    expected = {"doubled": clean, "a second plot": np.where(clean != 0, clean + 4, 0)}.get(fault, np.zeros(len(extra)))
    assert np.array_equal(result.tree_ids[len(xyz) :], expected)


@pytest.mark.parametrize("preset", ["auto", slow("tls")])
def test_a_long_diagonal_strip_needs_no_grid_over_its_box(preset, forest, results):
    """A raster over its box would hold six billion nodes."""
    strip = np.outer(np.arange(15, 20_000, 10), [1, 1, 0]) + np.array([0, 0, 1.5])
    result = segment(np.vstack([forest.xyz, strip]), preset=preset, settings={"terrain.cloth_resolution": 1})
    assert share_in_same_tree(result.tree_ids[: len(forest.xyz)], results[preset].tree_ids) > 0.99


@presets
@pytest.mark.parametrize(("normalised", "ground"), [(True, True), (False, False), (True, False)])
def test_normalised_or_without_ground(normalised, ground, preset, forest):
    xyz = np.column_stack([forest.xyz[:, :2], forest.heights]) if normalised else forest.xyz
    kept = ground | (forest.heights > 0.1)
    result = segment(xyz[kept], preset=preset)
    assert scores(result.tree_ids, forest.tree_ids[kept])["miou"] > 0.9
    assert result.trees["dbh_m"] == pytest.approx([tree.dbh for tree in TREES], abs=0.012)


def test_flat_terrain_takes_z_as_the_height(forest):
    xyz = np.column_stack([forest.xyz[:, :2], forest.heights])[forest.heights > 0.8]
    assert segment(xyz, settings={"terrain.method": "flat"}).heights == pytest.approx(xyz[:, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xyz: xyz / [74_000, 111_000, 1] + [8.4, 49.0, 200], r"degrees.*filters\.reprojection"),
        (lambda xyz: xyz * 1000, r"millimetres.*cloud\.horizontal_unit=0\.001"),
        (lambda xyz: (xyz + ORIGIN).astype("f4"), r"steps of 0\.5 m, too coarse.*32-bit floats"),
        (lambda xyz: xyz + np.array([3.2e6, 5e5, 5.47e6]), r"geocentric.*filters\.reprojection"),
    ],
)
def test_a_cloud_that_cannot_work_is_refused(change, message, forest):
    with pytest.raises(InputError, match=message):
        segment(change(forest.xyz))


@pytest.mark.parametrize(
    ("axes", "signs", "said"),
    [
        ([0, 2, 1], [1, 1, -1], "Y up"),
        ([2, 1, 0], [1, 1, -1], "X up"),
        ([0, 1, 2], [1, -1, -1], "Z down"),
        ([0, 2, 1], [1, -1, 1], "Y down"),
        ([2, 1, 0], [-1, 1, 1], "X down"),
    ],
)
def test_a_tipped_cloud_is_refused_with_the_matrix_that_rights_it(axes, signs, said, forest):
    tipped = forest.xyz[:, axes] * signs
    with pytest.raises(InputError, match=rf"have {said},.*filters\.transformation") as refusal:
        segment(tipped)
    matrix = np.array(str(refusal.value).split('"')[1].split(), float).reshape(4, 4)[:3, :3]
    assert np.array_equal(tipped @ matrix.T, forest.xyz)


@pytest.mark.parametrize("width", [50, 150, 250, 350, 500, 700])
def test_a_closed_canopy_is_not_taken_for_ground_at_any_width(width):
    random = np.random.default_rng(0)
    xyz = random.uniform(0, width, (40_000, 3))
    xyz[:, 2] = np.where(random.random(len(xyz)) < 0.1, 0, 24 - random.exponential(3, len(xyz)).clip(0, 24))
    assert check_plausible(list((xyz + ORIGIN).T), (1, 1), 10 * width**2) == []


def test_coordinates_that_are_a_little_coarse_get_a_note_unless_they_are_voxels(forest):
    (note,) = segment((forest.xyz + np.array([6e5, 7e5, 0])).astype("f4")).summary["notes"]
    assert "steps of 0.062 m, too coarse" in note
    assert segment(np.round(forest.xyz * 20) / 20).summary["notes"] == []


def test_feet_without_a_system_get_a_note_until_a_unit_is_given():
    feet = make_forest(size=10, density=250).xyz / 0.3048
    assert any("cloud.horizontal_unit=0.3048" in note for note in segment(feet).summary["notes"])
    assert segment(feet, settings={"cloud.horizontal_unit": 0.3048}).summary["notes"] == []


def test_the_cure_for_millimetres_works(forest, results):
    result = segment(forest.xyz * 1000, settings={"cloud.horizontal_unit": 0.001})
    assert np.array_equal(result.tree_ids, results["auto"].tree_ids)


@pytest.mark.parametrize("preset", ["auto", "tls", "uls"])
def test_airborne_data_gets_its_trees_or_stops(preset):
    forest = make_forest(size=30, density=100)
    hit = np.random.default_rng(0).random(len(forest.xyz)) < np.where(forest.intensity > 20_000, 0.005, 0.15)
    if preset == "auto":
        assert len(segment(forest.xyz[hit]).trees) == len(forest.trees)
    else:
        with pytest.raises(InputError, match=r"treex_auto\.json"):
            segment(forest.xyz[hit], preset=preset)
