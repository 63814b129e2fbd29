"""One stand out of a survey."""

import json
import os
import socket
import subprocess
import sys

import laspy
import numpy as np
import pyproj
import pytest
from helpers import ORIGIN, column, gathered, las_of, read_table, run_pdal, treex
from octrees import write_copc, write_deep_ept
from servers import serving

from pdal_treex import InputError, SettingError, TreexError, segment, tile
from pdal_treex.cloud.layout import CoordinateSystem, Layout, count_occupancy
from pdal_treex.io.gis.areas import read_area
from pdal_treex.synthetic import Tree, make_forest

X, Y = 500_200.3003, 5_400_010.6004  # No point lies on an edge.
CIRCLE = (X, Y, 4)


@pytest.fixture(scope="module")
def county(tmp_path_factory):
    """A strip with a stand far from its corner, scattered trees, and a densely scanned track."""
    folder, random = tmp_path_factory.mktemp("county"), np.random.default_rng(0)
    places = [(200.3 + 3.6 * i, 10.6 + 3.6 * j) for i in range(-2, 3) for j in range(-1, 2)]
    places += [(x, 4 + x % 13) for x in range(4, 190, 10)]
    trees = [Tree(*(place + random.uniform(-0.5, 0.5, 2)), 0.25, random.uniform(7, 9), 1.9, 5) for place in places]
    forest = make_forest(size=212, trees=trees, density=150, slope=0.05, shrubs=0)
    bare = forest.xyz[(forest.tree_ids == 0) & (abs(forest.xyz[:, 0] - 100) < 60) & (forest.xyz[:, 1] < 3)]
    track = np.repeat(bare, 60, axis=0) + random.normal(0, 0.005, (60 * len(bare), 3))
    las = las_of(np.vstack([forest.xyz[forest.xyz[:, 1] < 20], track]) + ORIGIN, crs="EPSG:25832")
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(folder / "all.laz")
    write_deep_ept(las, folder / "index")
    write_copc(las, folder / "all.copc.laz")
    (folder / "delivery").mkdir()
    sheets = (abs(las.xyz - ORIGIN)[:, :2] // [25, 10]).astype(int) @ [10, 1]
    for sheet in np.unique(sheets):
        las[sheets == sheet].write(folder / f"delivery/{sheet}.laz")
    return folder


@pytest.fixture(scope="module")
def whole(county):
    return segment(laspy.read(county / "all.laz").xyz)


def check(run, county, whole, holds):
    """The points in the area and its trees' points, labelled as in the whole run; and those trees' rows."""
    las, trees = laspy.read(county / "all.laz"), whole.trees[holds(whole.trees["x"], whole.trees["y"])]
    numbering = np.zeros(len(whole.trees) + 1, int)
    numbering[trees["tree_id"]] = np.arange(1, len(trees) + 1)
    ids, inside, points = numbering[whole.tree_ids], holds(*las.xyz.T[:2]), gathered(run)
    assert (~inside & (ids != 0)).any()
    assert (inside & (ids == 0) & (whole.tree_ids != 0)).any()
    assert np.array_equal(points["gps_time"], np.flatnonzero(inside | (ids != 0)))
    assert np.array_equal(points["TreeID"], ids[inside | (ids != 0)])
    assert np.array_equal(points["StemID"], numbering[whole.stem_ids][inside | (ids != 0)])
    rows = read_table(run / "trees.csv")
    for name in ("x", "y", "dbh_m", "height_m", "points", "crown_area_m2", "cut_by_edge"):
        assert column(rows, name) == pytest.approx(trees[name].astype(float), abs=0.001, nan_ok=True)
    assert not column(rows, "cut_by_buffer").any()


def in_circle(x, y):
    return np.hypot(x - X, y - Y) <= 4


@pytest.mark.parametrize("name", ["index", "all.copc.laz"])
def test_a_small_part_of_a_remote_index(name, county, whole, client, tmp_path):
    with serving(county, fails_every=7) as site:
        tile(f"{site.address}/{name}", tmp_path, within=CIRCLE, scheduler=client)
    size = sum(path.stat().st_size for path in [county / name, *(county / name).rglob("*.*")])
    assert site.sent < size / 4
    check(tmp_path, county, whole, in_circle)


def test_the_addon_of_a_part(county, client, pdal_program, tmp_path):
    tile(county / "index", tmp_path, within=(X, Y, 3), buffer=3, scheduler=client)
    reader = {"type": "readers.ept", "filename": str(county / "index/ept.json")}
    reader["bounds"] = f"([{X - 25}, {X + 9}], [{Y - 9}, {Y + 9}])"  # With nodes that the run didn't read.
    reader["addons"] = {"TreeID": str(tmp_path / "addons/TreeID")}
    run_pdal(
        [reader, {"type": "writers.las", "filename": str(tmp_path / "b.las"), "minor_version": 4, "extra_dims": "all"}]
    )
    back, points = laspy.read(tmp_path / "b.las"), gathered(tmp_path)
    ids = np.zeros(int(max(back.gps_time.max(), points["gps_time"].max())) + 1, int)
    ids[points["gps_time"].astype(int)] = points["TreeID"]
    assert ids.any()
    assert np.array_equal(back.TreeID, ids[back.gps_time.astype(int)])


def test_a_box_in_one_file_over_several_tiles(county, whole, client, tmp_path):
    flags = ["--within", f"{X - 5},{Y - 2},{X + 6},{Y + 5}", "--tile-size", 100]
    assert treex("tile", county / "all.laz", tmp_path, *flags, "--scheduler", client.scheduler.address) == 0
    check(tmp_path, county, whole, lambda x, y: (x >= X - 5) & (x <= X + 6) & (y >= Y - 2) & (y <= Y + 5))
    with pytest.raises(TreexError, match="within was"):
        tile(county / "all.laz", tmp_path, within=CIRCLE, tile_size=100)


def test_a_polygon_in_degrees_in_a_delivery_that_keeps_its_files(county, whole, client, tmp_path):
    corners = np.array([[X - 6, Y - 5], [X + 7, Y - 5], [X - 6, Y + 8], [X - 6, Y - 5]])
    degrees = np.column_stack(pyproj.Transformer.from_crs(25832, 4326, always_xy=True).transform(*corners.T))
    (tmp_path / "stand.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [degrees.tolist()]}))
    options = {"within": tmp_path / "stand.geojson", "per_file": True, "scheduler": client}
    tile(county / "delivery", tmp_path / "out", **options)
    check(tmp_path / "out", county, whole, lambda x, y: (x > X - 6) & (y > Y - 5) & (x - X + y - Y < 2))
    assert {path.stem for path in (tmp_path / "out/tiles").iterdir()} == {"70", "71", "80", "81"}


def test_a_plot_that_stands_alone(thin, client, tmp_path):
    las = laspy.read(thin)
    ids = segment(las.xyz).tree_ids
    las.write(tmp_path / "a.laz")
    las.X -= 700_017
    las.write(tmp_path / "b.laz")
    tile([tmp_path / "a.laz", tmp_path / "b.laz"], tmp_path / "out", within="500005, 5400005, 9", scheduler=client)
    assert np.array_equal(gathered(tmp_path / "out")["TreeID"], ids)


def test_bounds_that_a_header_gets_wrong_lose_no_points(thin, client, tmp_path):
    data = bytearray(thin.read_bytes())
    data[179:227] = np.array([9, 1, 9, 1, 9, 1.0]).tobytes()
    (tmp_path / "in.laz").write_bytes(data)
    assert tile(tmp_path / "in.laz", tmp_path / "out", within=(500_005, 5_400_005, 9), scheduler=client)["trees"] == 4


def test_an_area_that_misses_says_where_the_survey_is(thin, client, tmp_path, capsys):
    assert treex("tile", thin, tmp_path, "--within", "-10,-10,5") == 1
    assert "from -15, -15 to -5, -5, and the survey from 500000, 5400000" in capsys.readouterr().err
    with pytest.raises(InputError, match="holds no point"):
        tile(thin, tmp_path, within=(500_025, 5_400_005, 5), scheduler=client)
    assert tile(thin, tmp_path, within=(500_002.6, 5_400_003, 1), scheduler=client)["trees"] == 1


@pytest.mark.parametrize("given", ["1,2", "1,2,0", "5,0,1,9", "1,2,3,4,5", "", (1, 2, np.nan), 7])
def test_numbers_that_are_no_area(given):
    with pytest.raises(SettingError, match="Give x,y,radius"):
        read_area(given)


def test_files_of_polygons(tmp_path):
    (tmp_path / "ring.wkt").write_text("POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0), (3 3, 6 3, 6 6, 3 6, 3 3))")
    assert list(read_area(tmp_path / "ring.wkt").area.holds([1, 4, 10], [1, 4, 4])) == [True, False, False]
    crossed = {"type": "Polygon", "coordinates": [[[0, 0], [8, 8], [8, 0], [0, 8], [0, 0]]]}
    (tmp_path / "local.json").write_text(json.dumps(crossed))
    area = read_area(tmp_path / "local.json").in_system(pyproj.CRS(25832).to_wkt(), (0, 0, 30, 30))
    assert list(area.holds([1, 4, 7], [4, 1, 4])) == [True, False, True]
    (tmp_path / "line.json").write_text(json.dumps({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}))
    (tmp_path / "notes.txt").write_text("The stand by the lake.")
    for name, cause in (("line.json", "no polygon"), ("notes.txt", "isn't a file of polygons"), ("x", "no such file")):
        with pytest.raises(InputError, match=cause):
            read_area(tmp_path / name)


def test_a_polygon_changes_its_datum_though_proj_cannot_fetch_a_grid(tmp_path):
    corners = [[-96.001, 37.999], [-95.999, 37.999], [-96, 38.001], [-96.001, 37.999]]
    (tmp_path / "stand.json").write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    x, y = pyproj.Transformer.from_crs(4326, 5070, always_xy=True).transform(-96, 38)
    script = f"""
import pyproj
from pdal_treex.io.gis.areas import read_area
assert read_area("stand.json").in_system(pyproj.CRS(5070).to_wkt(), None).holds([{x}], [{y}])[0]
assert pyproj.network.is_network_enabled()
"""
    with socket.create_server(("127.0.0.1", 0)) as closed:
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
    proj = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": address, "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | proj, cwd=tmp_path, check=True)


def test_a_part_has_the_grids_of_a_survey_kilometres_wide(small):
    road = ORIGIN + np.linspace([-7211.3, -4811.7, -900], 0, 3000)
    part, whole = (
        Layout.of(count_occupancy(list(xyz.T), None, (1, 1), 1), CoordinateSystem()).origins
        for xyz in (small.xyz + ORIGIN, np.vstack([road, small.xyz + ORIGIN]))
    )
    assert np.array_equal(part, whole)
