"""The ground under airborne scans: with and without classes, and where there is none."""

import json

import laspy
import numpy as np
import pytest
import rasterio
from helpers import ORIGIN, between, column, gathered, las_of, read_table, run_pdal, template, treex

from pdal_treex import InputError, segment, steps, take_inventory, tile
from pdal_treex.cloud import Cloud
from pdal_treex.cloud.classes import with_ground_class
from pdal_treex.settings import PRESETS
from pdal_treex.terrain.lows import Lows

RELIEFS = {
    "level": lambda x, y: 0 * x,
    "steep": lambda x, y: 0.6 * x - 0.3 * y,
    "a ridge and a valley": lambda x, y: 7 * np.sin((x + 0.4 * y) / 14),
    "a knoll": lambda x, y: np.clip(3.5 - 0.25 * np.hypot(x - 48, y - 48), 0, 2.5),
    "a ditch": lambda x, y: -np.clip(3 - 0.6 * abs(x - 40), 0, 2),
}


def closed_canopy(relief, seed=0, side=80, density=1.5, reaching=0.06):
    """Points, and their true heights. A few pulses reach the ground, and some end in undergrowth."""
    random = np.random.default_rng(seed)
    xy, tops = random.uniform(0, side, (int(side**2 * density), 2)), random.uniform(0, side, (side**2 // 30, 2))
    surface = (random.uniform(19, 26, len(tops)) - 0.4 * ((xy[:, None] - tops) ** 2).sum(axis=2)).max(axis=1)
    heights, fate = np.maximum(surface - random.exponential(2, len(xy)), 6), random.random(len(xy))
    heights = np.select([fate < reaching, fate < 2 * reaching], [0, random.uniform(1.5, 8, len(xy))], heights)
    return np.column_stack([xy, heights + relief(*xy.T) + random.normal(0, 0.03, len(xy))]), heights


def terrain_of(xyz, classes=None, **more):
    settings = PRESETS["auto"]
    return steps.terrain_height(Cloud.of(list(xyz.T), settings.cloud, classification=classes, **more), settings)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("relief", RELIEFS)
def test_without_classes_and_with_low_noise(relief, seed):
    xyz, heights = closed_canopy(RELIEFS[relief], seed)
    noise = xyz[:6] - np.outer(heights[:6] + np.geomspace(3, 60, 6), [0, 0, 1])
    found = terrain_of(np.vstack([xyz, noise]))
    assert np.mean(abs(found.heights[: len(xyz)] - heights) > 1) < 0.04
    assert steps.ground_used(found.sources) == "found"


def test_only_last_returns_can_be_ground():
    xyz, heights = closed_canopy(RELIEFS["level"], reaching=0.03)
    herbs = np.random.default_rng(1).uniform([20, 20, 0.3], [60, 60, 0.35], (4000, 3))
    xyz, is_last = np.vstack([xyz, herbs]), np.arange(len(xyz) + len(herbs)) < len(xyz)
    blind, told = (terrain_of(xyz, is_last=flags).heights[: len(heights)] - heights for flags in (None, is_last))
    assert np.mean(abs(told) > 0.15) < 0.01 < np.mean(abs(blind) > 0.15)


def test_class_2_keeps_a_crag_that_its_shape_alone_would_lose():
    xyz, heights = closed_canopy(lambda x, y: np.clip(8 - np.hypot(x - 40, y - 40), 0, 4), reaching=0.15)
    top, told = np.hypot(*(xyz[:, :2] - 40).T) < 4, terrain_of(xyz, np.where(heights == 0, 2, 1))
    assert np.median(abs(told.heights - heights)[top]) < 0.5 < np.median(abs(terrain_of(xyz).heights - heights)[top])
    assert steps.ground_used(told.sources) == "class 2"


@pytest.mark.parametrize("fault", ["on treetops too", "on treetops alone", "in one half", "on noise"])
def test_class_2_that_is_wrong_or_missing(fault):
    xyz, heights = closed_canopy(RELIEFS["steep"])
    is_ground, is_wrong = heights == 0, (heights > 15) & (np.arange(len(xyz)) % 20 == 0)
    marked = {"on treetops alone": is_wrong, "in one half": is_ground & (xyz[:, 0] < 40)}.get(
        fault, is_ground | is_wrong
    )
    if fault == "on noise":
        xyz[:5, 2], heights[:5], marked[:5] = xyz[:5, 2] - heights[:5] - 12, -12, True
    found = terrain_of(xyz, np.where(marked, 2, 1))
    assert np.mean(abs(found.heights - heights) > 0.5) < 0.02
    assert not found.ground[abs(heights) > 1].any()
    assert ("found" in steps.ground_used(found.sources)) == (fault in ("on treetops alone", "in one half"))


@pytest.mark.parametrize("name", ["neon/MLBS_22", "odd/slope_als", "airborne/smaple_als", "plots/slope_uls"])
def test_our_own_output_gives_the_same_again(name, scans, tmp_path):
    assert treex("segment", scans / f"{name}.laz", tmp_path / "a.las") == 0
    assert treex("segment", tmp_path / "a.las", tmp_path / "b.las") == 0
    assert (
        laspy.read(tmp_path / "a.las").points.array.tobytes() == laspy.read(tmp_path / "b.las").points.array.tobytes()
    )


def test_smrfs_ground_under_a_tripod_shrinks_no_stem(scans, pdal_program, tmp_path):
    source = scans / "plots/pine_plot_tls.laz"
    run_pdal(between(source, tmp_path / "smrf.las", [{"type": "filters.smrf"}]))
    las = laspy.read(tmp_path / "smrf.las")
    plain, classified = segment(las.xyz), segment(las.xyz, classification=las.classification)
    assert plain.heights[las.classification == 2].max() > 0.4
    assert classified.trees["dbh_m"] == pytest.approx(plain.trees["dbh_m"], abs=0.002, nan_ok=True)


def test_the_best_known_airborne_sample(scans):
    las = laspy.read(scans / "odd/sparse_closed_als.laz")
    for classes in (np.array(las.classification), None):
        found = terrain_of(las.xyz, classes)
        assert np.mean(abs(found.heights - las.z) > 0.5) < 0.005
        assert las.z[found.ground].max() < 1


def by_all_commands(source, folder, client, raster=None):
    """The table, once the command, the pipeline and `tile` agree on it and on the heights. Also PDAL's summary."""
    words, settings = (["--terrain-raster", raster], {"terrain.raster": str(raster)}) if raster else ([], {})
    assert treex("segment", source, folder / "out.laz", "--table", folder / "out.csv", *words) == 0
    options = {"terrain_height": settings, "crown_grow": {"table": str(folder / "stages.csv")}}
    flags = [f"--stage.{tag}.pdalargs={json.dumps(arguments)}" for tag, arguments in options.items()]
    run_pdal(between(source, folder / "stages.laz", template("auto")[1:-1]), *flags, f"--metadata={folder / 'm.json'}")
    summary = tile(source, folder / "run", settings=settings, scheduler=client)
    table, heights = read_table(folder / "out.csv"), laspy.read(folder / "out.laz").HeightAboveGround
    assert read_table(folder / "stages.csv") == table
    assert read_table(folder / "run/trees.csv") == [row | {"cut_by_buffer": "0"} for row in table]
    assert np.array_equal(gathered(folder / "run")["HeightAboveGround"], heights, equal_nan=True)
    assert f'"ground": "{summary["ground"]}"' in (folder / "m.json").read_text().replace("\\", "")
    return table, summary


@pytest.fixture(scope="module")
def canopy(tmp_path_factory):
    """Only its top, over a ground of 300 + x / 10."""
    xyz, heights = closed_canopy(lambda x, y: x / 10, side=40, density=6, reaching=0)
    las = las_of(xyz[heights > 13 + 3 * np.sin(xyz[:, 0]) * np.cos(xyz[:, 1])] + ORIGIN, crs="EPSG:25832")
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(path := tmp_path_factory.mktemp("canopy") / "canopy.laz")
    return path


def write_raster(path, side=60, crs="EPSG:25832", north=ORIGIN[1] + 50):
    levels = np.tile(300 + (np.arange(side) - 9.5) / 10, (60, 1))
    place = rasterio.Affine(1, 0, ORIGIN[0] - 10, 0, -1, north)
    with rasterio.open(path, "w", "GTiff", side, 60, 1, crs, place, "int16", nodata=-1) as raster:
        raster.scales = [0.05]
        raster.write(np.rint(levels * 20).astype("i2"), 1)
    return path


def test_without_ground_trees_are_found_but_have_no_heights(canopy, pdal_program, client, tmp_path):
    table, summary = by_all_commands(canopy, tmp_path, client)
    assert len(table) > 15
    assert {row[name] for row in table for name in ("z", "height_m", "crown_base_m", "dbh_m")} == {""}
    assert (summary["ground"], "no ground under any" in summary["notes"][0]) == ("none", True)
    assert not (laspy.read(tmp_path / "out.laz").classification == 2).any()
    assert np.isnan(take_inventory(tmp_path / "out.laz", tmp_path)["height_m"]).all()
    assert {row["value"] for row in read_table(tmp_path / "stand.csv") if "height" in row["figure"]} == {""}
    later = take_inventory(
        tmp_path / "out.laz", tmp_path, settings={"terrain.raster": write_raster(tmp_path / "t.tif")}
    )
    assert np.median(later["height_m"]) == pytest.approx(22, abs=3)


def test_most_of_a_scan_that_is_cut_off_above_the_ground_has_none(scans):
    xyz = laspy.read(scans / "odd/has_tree_id.laz").xyz
    assert np.isnan(terrain_of(xyz[xyz[:, 2] > 5]).heights).mean() > 0.75


def test_a_smooth_surface_of_crowns_is_no_ground_but_bare_hills_are():
    xy, random = np.mgrid[:40:0.2, :40:0.2].reshape(2, -1).T, np.random.default_rng(0)
    domes = np.max(
        [random.uniform(20, 25) - 0.15 * ((xy - top) ** 2).sum(axis=1) for top in 40 * random.random((50, 2))], 0
    )
    assert np.isnan(terrain_of(np.column_stack([xy, domes])).heights).all()
    assert abs(terrain_of(np.column_stack([xy, RELIEFS["a ridge and a valley"](*xy.T)])).heights).max() < 0.1


@pytest.mark.parametrize(("in_shrubs", "in_crowns"), [(0.9, 0), (0.15, 0.82)], ids=["thicket", "thick undergrowth"])
def test_few_ground_returns_among_many_low_ones_are_still_ground(in_shrubs, in_crowns):
    random = np.random.default_rng(0)
    xy, fate = random.uniform(0, 50, (25_000, 2)), random.random(25_000)
    layers = [random.uniform(0.4, 2.5, len(xy)), random.uniform(8, 25, len(xy))]
    heights = np.select([fate < in_shrubs, fate < in_shrubs + in_crowns], layers, 0)
    found = terrain_of(np.column_stack([xy, heights + 0.2 * xy[:, 0] + random.normal(0, 0.03, len(xy))]))
    assert np.mean(abs(found.heights - heights) < 0.5) > 0.98


def test_a_terrain_raster_gives_the_heights(canopy, pdal_program, client, tmp_path):
    table, summary = by_all_commands(canopy, tmp_path, client, write_raster(tmp_path / "t.tif"))
    las = laspy.read(tmp_path / "out.laz")
    assert np.array(las.HeightAboveGround) == pytest.approx(las.z - 300 - (las.x - ORIGIN[0]) / 10, abs=0.01)
    assert np.isfinite(column(table, "height_m")).all()
    assert (summary["ground"], summary["notes"]) == ("raster", [])
    assert str(tmp_path).encode() not in (tmp_path / "out.laz").read_bytes()


def test_a_raster_in_another_system_that_covers_a_part(canopy, tmp_path, capsys):
    shifted = "+proj=tmerc +lon_0=9 +k=0.9996 +x_0=500000 +y_0=-5400000 +ellps=GRS80"
    raster = write_raster(tmp_path / "t.tif", side=30, crs=shifted, north=50)
    assert treex("segment", canopy, tmp_path / "out.laz", "--terrain-raster", raster) == 0
    las, said = laspy.read(tmp_path / "out.laz"), capsys.readouterr()
    assert np.isfinite(las.HeightAboveGround[las.x < ORIGIN[0] + 20]).all()
    assert np.isnan(las.HeightAboveGround[las.x > ORIGIN[0] + 24]).all()
    assert ("in parts" in said.out, "There is no ground under 4" in said.err) == (True, True)


def test_a_raster_that_cannot_serve_is_named(canopy, tmp_path):
    (tmp_path / "text.tif").write_text("no raster")
    for name, cause in (
        ("missing.tif", "no such file"),
        ("text.tif", "as a terrain raster"),
        (write_raster(tmp_path / "far.tif", north=7e6), "has no value under the points"),
    ):
        with pytest.raises(InputError, match=cause):
            segment(laspy.read(canopy).xyz, settings={"terrain.raster": tmp_path / name})


@pytest.mark.parametrize("name", ["lpine1", "lpine3", "lpine5", "lpine7"])
def test_the_surface_of_a_real_canopy_has_no_ground(name, scans):
    xyz = laspy.read(scans / f"airborne/{name}_als.laz").xyz
    high = xyz[terrain_of(xyz).heights > 9]
    high = high[np.argsort(-high[:, 2])]
    surface = high[np.unique(np.floor(high[:, :2] * 4), axis=0, return_index=True)[1]]
    assert np.isnan(terrain_of(surface).heights).all()


@pytest.mark.parametrize("radius", [5, 8, 12])
def test_the_edge_of_a_small_shrubby_plot_is_no_sign_of_a_cut(radius):
    random = np.random.default_rng(0)
    xyz = random.uniform([-12, -12, 0.3], [12, 12, 6], (6000, 3))
    xyz[::5, 2] = random.normal(0, 0.03, 1200)
    assert np.isfinite(terrain_of(xyz[np.hypot(xyz[:, 0], xyz[:, 1]) < radius]).heights).all()


def searched_sizes(monkeypatch):
    """A list that gains the number of points of each full search for the ground."""
    sizes, find_lows = [], Lows.of
    monkeypatch.setattr(Lows, "of", lambda patch, blocks: sizes.append(len(patch)) or find_lows(patch, blocks))
    return sizes


@pytest.mark.parametrize("others", [1, 4])
def test_a_sound_class_2_is_the_ground_and_spares_the_search(others, monkeypatch):
    """Among vegetation of class 4, it is just what we would write ourselves."""
    xyz, heights = closed_canopy(RELIEFS["a ridge and a valley"], reaching=0.2)
    sizes = searched_sizes(monkeypatch)
    found = terrain_of(xyz, np.where(heights == 0, 2, others))
    assert np.mean(abs(found.heights - heights) > 0.5) < 0.005
    assert (steps.ground_used(found.sources), sizes) == ("class 2", [])


def test_only_the_surroundings_of_a_gap_in_class_2_are_searched(monkeypatch):
    xyz, heights = closed_canopy(RELIEFS["a knoll"], side=160, density=1, reaching=0.3)
    in_gap = (abs(xyz[:, :2] - 48) < 16).all(axis=1)
    sizes = searched_sizes(monkeypatch)
    found = terrain_of(xyz, np.where((heights == 0) & ~in_gap, 2, 1))
    assert np.mean(abs(found.heights - heights)[in_gap] > 0.5) < 0.02
    assert found.ground[in_gap & (heights == 0)].mean() > 0.8
    assert 0 < sum(sizes) < len(xyz) / 3


@pytest.mark.parametrize("classified", [0, 40])
def test_a_partly_classified_scan_gives_the_same_again_in_any_order(classified):
    xyz, heights = closed_canopy(RELIEFS["a ridge and a valley"], side=120, density=1, reaching=0.15)
    is_seen = (heights > 0) | (abs(xyz[:, :2] - 92) > 13).any(axis=1)
    xyz, heights = xyz[is_seen], heights[is_seen]
    classes = np.where((heights == 0) & (xyz[:, 0] < classified), 2, 1)
    first = terrain_of(xyz, classes)
    written = with_ground_class(classes, first.ground)
    order = np.random.default_rng(0).permutation(len(xyz))
    for given in (classes, written):
        again = terrain_of(xyz[order], given[order])
        assert np.array_equal(again.heights, first.heights[order], equal_nan=True)
        assert np.array_equal(with_ground_class(given[order], again.ground), written[order])


def test_class_2_on_the_undergrowth_does_not_lift_the_terrain():
    xyz, heights = closed_canopy(RELIEFS["steep"], side=50, density=6, reaching=0.3)
    found = terrain_of(xyz, np.where((heights > 0) & (heights < 3), 2, 1))
    assert np.mean(abs(found.heights - heights) > 0.5) < 0.005
    assert steps.ground_used(found.sources) == "found"
