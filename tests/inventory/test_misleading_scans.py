"""Scans that would give a wrong result without a word."""

import laspy
import numpy as np
import pytest
import rasterio
from helpers import ORIGIN, TREES, between, column, gathered, las_of, read_table, run_pdal, template, treex

from pdal_treex import InputError, correct, segment, take_inventory, tile
from pdal_treex.cloud.foliage_classes import foliage_classes
from pdal_treex.cloud.plausibility import check_plausible
from pdal_treex.settings import CloudSettings
from pdal_treex.synthetic import make_forest, random_trees
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand


def notes_of_every_command(las, folder, client, capsys):
    las.write(folder / "in.laz")
    assert treex("segment", folder / "in.laz", folder / "out.laz", "--table", folder / "table.csv") == 0
    said = capsys.readouterr().err
    take_inventory(folder / "out.laz", folder / "inventory")
    tiled = tile(folder / "in.laz", folder / "run", scheduler=client)["notes"]
    return said, " ".join(tiled), (folder / "inventory/report.html").read_text()


@pytest.mark.parametrize(("number", "step"), [(15, 1), (6, 8)])
def test_foliage_in_a_reserved_class_takes_part(number, step, small, client, tmp_path, capsys):
    las = las_of(small.xyz)
    las.gps_time = np.arange(len(las), dtype=float)
    las.classification = number * ((small.heights > 5) & (np.arange(len(las)) % step == 0))
    for said in notes_of_every_command(las, tmp_path, client, capsys):
        assert f"Class {number} holds" in said
        assert "so it takes part" in said
    unclassified = segment(las.xyz).tree_ids
    assert np.array_equal(laspy.read(tmp_path / "out.laz").TreeID, unclassified)
    assert np.array_equal(gathered(tmp_path / "run")["TreeID"], unclassified)
    chosen = segment(las.xyz, classification=np.array(las.classification), settings={"cloud.ignored_classes": [number]})
    assert not chosen.tree_ids[las.classification == number].any()


def test_a_class_of_noise_stays_out_with_a_note(small):
    classes = 7 * (small.heights > 5)
    result = segment(small.xyz, classification=classes)
    assert not result.tree_ids[classes == 7].any()
    assert "Class 7 holds" in result.summary["notes"][0]


@pytest.mark.parametrize(("scatter", "foliage"), [(0.02, []), (6, [6])], ids=["roofs", "crowns"])
def test_a_class_is_judged_in_a_wide_survey_too(scatter, foliage):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 500, (2, 1_500_000))
    is_high = (x % 30 < 18) & (y % 30 < 18)
    z = is_high * (8 + 0.3 * (x % 30) + random.uniform(0, scatter, len(x)))
    assert list(foliage_classes([x, y, z], np.where(is_high, 6, 2), CloudSettings().ignored_classes, 1)) == foliage


def test_a_real_building_is_left_out_without_a_note(small):
    roof = np.random.default_rng(0).uniform([12, 0, 4], [18, 8, 4], (len(small.xyz), 3))
    classes = np.repeat([0, 6], [len(small.xyz), len(roof)])
    assert segment(np.vstack([small.xyz, roof]), classification=classes).summary["notes"] == []


def test_a_scan_that_ends_low_has_diameters_and_no_heights(forest, client, tmp_path, capsys):
    notes = notes_of_every_command(las_of(forest.xyz[forest.heights < 4]), tmp_path, client, capsys)
    assert all("The scan ends about 4 m above the ground" in said for said in notes)
    x, y, z = forest.xyz[(forest.heights > 3) & (forest.heights < 4) & (forest.tree_ids == 1)][0]
    (tmp_path / "marks.csv").write_text(f"x,y,z,action,scope,radius\n{x},{y},{z},none,ball,0.2\n")
    assert correct(tmp_path / "run", tmp_path / "corrected", tmp_path / "marks.csv")["points"]
    for name in ("table.csv", "run/trees.csv", "corrected/trees.csv", "inventory/trees.csv"):
        rows = read_table(tmp_path / name)
        assert column(rows, "dbh_m") == pytest.approx([tree.dbh for tree in TREES], abs=0.01)
        assert {(row["height_m"], row["broken"]) for row in rows} == {("", "0")}
    stand = {row["figure"]: row["value"] for row in read_table(tmp_path / "inventory/stand.csv")}
    assert (stand["mean_height"], stand["stem_volume"], float(stand["basal_area"]) > 20) == ("", "", True)


@pytest.fixture(scope="module")
def pines():
    return make_stand(5, ["pine"], 40, 1.0, False, grain=5)


@pytest.mark.parametrize("density", [1, 5])
def test_a_scan_too_sparse_to_count_on(density, pines):
    xyz = scan(pines, Scanner("aircraft", 1, 8, 0.05, 1), 0).xyz
    xyz = xyz[np.random.default_rng(0).permutation(len(xyz))[: density * 1600]]
    assert any("too sparse to count on" in note for note in segment(xyz).summary["notes"]) == (density == 1)


@pytest.mark.parametrize("other", ["in line", "shifted", "another plot"])
def test_files_that_cover_the_same_ground(other, client, tmp_path):
    trees = random_trees(1, 12, 3)
    second = (
        make_forest(5, 12, random_trees(5, 12, 3), 150) if other == "another plot" else make_forest(2, 12, trees, 150)
    ).xyz
    las_of(make_forest(2, 12, trees, 250).xyz + ORIGIN).write(tmp_path / "a.laz")
    las_of(second + ORIGIN + np.array([0.5, -0.3, 0]) * (other == "shifted")).write(tmp_path / "b.laz")
    files = [tmp_path / "a.laz", tmp_path / "b.laz"]
    if other == "shifted":
        with pytest.raises(InputError, match=r"a.laz and b.laz cover the same ground.*offset of 0.6 m.*treex align"):
            tile(files, tmp_path / "run", "uls", scheduler=client)
    settings = {"cloud.checks": other != "shifted"}
    notes = tile(files, tmp_path / "run", "uls", settings=settings, scheduler=client)["notes"]
    said = "".join(note for note in notes if "a.laz and b.laz cover the same ground" in note)
    assert bool(said) == (other == "another plot")
    assert ("don't show the same trees" in said and "`pdal-treex plots`" in said) == bool(said)


@pytest.mark.parametrize(
    ("axes", "signs", "said"), [([0, 2, 1], [1, 1, -1], "Y up"), ([0, 1, 2], [1, -1, -1], "Z down")]
)
def test_stems_show_that_a_cloud_without_ground_is_tipped(axes, signs, said):
    forest = make_forest(4, 16, random_trees(4, 16, 3), 200)
    xyz = forest.xyz[forest.heights > 0.5]
    assert not any("Z must be up" in note for note in segment(xyz).summary["notes"])
    with pytest.raises(InputError, match=f"seems to have {said}"):
        segment(xyz[:, axes] * signs)


def young_conifers(seed):
    """A dense stand whose foliage reaches the ground."""
    random = np.random.default_rng(seed)
    gap = random.uniform(1.3, 2.5)
    side = random.uniform(12, 30)
    places = np.mgrid[1:side:gap, 1:side:gap].reshape(2, -1).T
    tops = random.uniform(3, 9) * random.uniform(0.8, 1.2, len(places))
    tree = random.integers(len(places), size=38_000)
    depth = np.sqrt(random.random(len(tree)))
    radius = 0.72 * gap * depth**0.8 * random.random(len(tree)) ** 0.25
    angle = random.uniform(0, 2 * np.pi, len(tree))
    xy = places[tree] + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    foliage = np.column_stack([xy, tops[tree] - depth * (tops[tree] - 0.2)])
    xyz = np.vstack([foliage, random.uniform(0, [side, side, 0.02], (2000, 3))])
    xyz[:, 2] += random.uniform(0, 0.3) * xyz[:, 0]
    return xyz


@pytest.mark.parametrize("seed", range(10))
def test_young_conifers_are_not_taken_to_be_upside_down(seed):
    assert check_plausible(list(young_conifers(seed).T), (1, 1)) == []


@pytest.mark.parametrize("side", [0.1, 0.25])
def test_the_middles_of_wide_voxels_are_refused(side, forest):
    with pytest.raises(InputError, match=r"filters\.voxeldownsize.*mode=first"):
        segment((np.unique(np.floor(forest.xyz / side), axis=0) + 0.5) * side)


def test_a_sparse_scan_has_whole_rasters_and_its_true_cover(scans, tmp_path):
    assert treex("segment", scans / "odd/sparse_closed_als.laz", tmp_path / "out.laz") == 0
    trees = take_inventory(tmp_path / "out.laz", tmp_path)
    for name in ("terrain.tif", "canopy_height.tif"):
        with rasterio.open(tmp_path / name) as raster:
            assert raster.read(1, masked=True).mask.mean() < 0.06  # Some open ground has no returns.
            tops = np.ma.concatenate(list(raster.sample(zip(trees["top_x"], trees["top_y"], strict=True), masked=True)))
        assert not np.ma.is_masked(tops)
    assert np.median(abs(tops.data - trees["height_m"])) < 0.3
    las = laspy.read(tmp_path / "out.laz")
    by_first_returns = 100 * np.mean(las.HeightAboveGround[las.return_number == 1] > 2)
    figures = {row["figure"]: row["value"] for row in read_table(tmp_path / "stand.csv")}
    assert float(figures["canopy_cover"]) == pytest.approx(by_first_returns, abs=5)


@pytest.mark.parametrize(
    ("name", "factors", "crs", "unit"),
    [
        ("airborne/lpine1_als", [1, 1, 1 / 0.3048], "EPSG:32610", 0.3048),
        ("odd/slope_als", [1 / 0.3048] * 2 + [1], "EPSG:2223", 1),
    ],
    ids=["too tall", "too flat"],
)
def test_z_in_another_unit_stops_every_command(name, factors, crs, unit, scans, pdal_program, client, tmp_path):
    xyz = laspy.read(scans / f"{name}.laz").xyz
    xyz -= xyz.min(axis=0)
    scan = tmp_path / "in.laz"
    las_of(xyz * factors + [600_000, 1_000_000, 0], crs=crs).write(scan)
    cure = f"set cloud.vertical_unit={unit}"
    with pytest.raises(InputError, match=cure):
        segment(scan)
    with pytest.raises(InputError, match=cure):
        tile(scan, tmp_path / "run", scheduler=client)
    assert cure in run_pdal(between(scan, tmp_path / "out.laz", template("auto")[1:-1]), check=False).stderr
    settings = {"cloud.vertical_unit": unit}
    trees = segment(scan, settings=settings).trees
    assert np.median(trees["height_m"]) == pytest.approx(np.median(segment(xyz).trees["height_m"]), rel=0.1)
    assert tile(scan, tmp_path / "cured", settings=settings, scheduler=client)["trees"] == len(trees)
