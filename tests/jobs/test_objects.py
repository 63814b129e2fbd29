"""The API takes laspy clouds, DataFrames and shapes, and gives the same result as for their files."""

import inspect
import json
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import geopandas as gpd
import laspy
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import ORIGIN, TREES, files_of, las_of, no_tree_at, treex

import pdal_treex
from pdal_treex import InputError, TreexError, segment, take_inventory
from pdal_treex.io.gis.areas import read_plots
from pdal_treex.io.given import Copies
from pdal_treex.io.given.areas import area_or_file
from pdal_treex.io.las.reading import read_header
from pdal_treex.io.provenance import Provenance

WEST, SOUTH, _ = ORIGIN
HALVES = {
    "west": shapely.box(WEST, SOUTH, WEST + 5, SOUTH + 10),
    "east": shapely.box(WEST + 5, SOUTH, WEST + 10, SOUTH + 10),
}
SHEET = pd.DataFrame(
    {
        "id": ["a", "b", "c", "d"],
        "x": [WEST + tree.x for tree in TREES],
        "y": [SOUTH + tree.y for tree in TREES],
        "dbh_cm": [100 * tree.dbh for tree in TREES],
        "height_m": [11, None, 10, 12],
        "species": ["Picea abies", "Épicéa, rouge", None, "Fagus sylvatica"],
    }
)
US_FOOT = 1200 / 3937


@pytest.fixture(scope="module")
def segmentation(thin):
    return segment(laspy.read(thin), threads=1)


@pytest.fixture(scope="module")
def labelled(thin, tmp_path_factory):
    path = tmp_path_factory.mktemp("labelled") / "trees.laz"
    assert treex("segment", thin, path, "--threads", 1) == 0
    return path


def assert_same_tables(tables, others):
    assert list(tables) == list(others)
    for name in tables:
        pd.testing.assert_frame_equal(
            pd.DataFrame(tables[name]), pd.DataFrame(others[name]), check_exact=True, obj=name
        )


def as_file(frame, path):
    if isinstance(frame, gpd.GeoDataFrame):
        frame.to_file(path := path.with_suffix(".gpkg"))
    else:
        frame.to_csv(path := path.with_suffix(".csv"), index=False)
    return path


def halves(column):
    return gpd.GeoDataFrame({column: list(HALVES), "age": [40, 80]}, geometry=list(HALVES.values()), crs=25832)


def test_a_segmentation_writes_the_file_that_the_command_does(segmentation, labelled, thin, tmp_path):
    segmentation.write(tmp_path / "trees.laz")
    assert laspy.read(tmp_path / "trees.laz").points.array.tobytes() == laspy.read(labelled).points.array.tobytes()
    assert read_header(tmp_path / "trees.laz").records == read_header(labelled).records
    with pytest.raises(TreexError, match="won't be replaced"):
        segmentation.write(thin)


def test_a_laspy_cloud_brings_its_units_classes_and_intensity(small, tmp_path):
    las = las_of(small.xyz / US_FOOT + [6e6, 2e6, 0], "1.2", point_format=1, crs="EPSG:2227")
    las.intensity = small.intensity
    las.classification, las.withheld = 7 * (small.tree_ids == 1), small.tree_ids == 2
    las.write(tmp_path / "feet.laz")
    options = {"preset": "uls", "threads": 1, "settings": {"stems.breast_height": 1.37}}
    of_object, of_file = segment(las, **options), segment(tmp_path / "feet.laz", **options)
    assert np.array_equal(of_object.tree_ids, of_file.tree_ids)
    assert of_object.summary | {"seconds": 0} == of_file.summary | {"seconds": 0}
    assert of_object.trees["height_m"] == pytest.approx([10, 12], abs=0.3)

    crowns = of_object.to_geopandas("crowns")
    assert crowns.crs.to_epsg() == 2227
    assert crowns.area.to_numpy() * US_FOOT**2 == pytest.approx(crowns["crown_area_m2"], rel=0.01)
    inventory = take_inventory(of_object, threads=1)
    assert inventory["dbh_height_m"] == pytest.approx(1.37)
    assert_same_tables(inventory.tables, take_inventory(of_file, threads=1).tables)
    with pytest.raises(InputError, match="A laspy cloud brings its own"):
        segment(las, las.intensity)
    las.write(tmp_path / "feet.laz")
    with pytest.raises(InputError, match=r"feet\.laz has been changed or moved since it was segmented"):
        take_inventory(of_file)
    las.z += 1
    with pytest.raises(InputError, match="moved or reordered since they were segmented"):
        take_inventory(of_object)


def test_a_cloud_that_laspy_read_from_copc_is_taken(scans):
    las = laspy.read(scans / "odd/lone_star.copc.laz")[::200]
    las.user_data[:] = 1
    assert pdal_treex.evaluate(las, "UserData", "UserData")["f1"] == 1


def test_arrays_and_frames_of_points_can_be_measured(small, tmp_path):
    points = pd.DataFrame(small.xyz[:, ::-1], columns=["z", "y", "x"]).assign(withheld=small.tree_ids == 1, truth=3)
    points.loc[5, "x"] = np.nan
    segmentation = segment(points, threads=1)
    inventory = take_inventory(segmentation, threads=1)
    assert inventory["dbh_m"] == pytest.approx([tree.dbh for tree in TREES[1:]], abs=0.01)
    assert inventory["points"].tolist() == segmentation.trees["points"].tolist()
    assert inventory.to_geopandas().crs is None
    segmentation.write(tmp_path / "trees.las")
    written = laspy.read(tmp_path / "trees.las")
    assert np.array_equal(written.TreeID, np.delete(segmentation.tree_ids, 5))
    assert np.array_equal(written.withheld, np.delete(small.tree_ids == 1, 5))
    assert (written.truth == 3).all()


def test_an_inventory_of_objects_is_that_of_their_files(segmentation, labelled, tmp_path, monkeypatch):
    frames = {
        "field": SHEET,
        "stems": SHEET[["id", "x", "y"]],
        "stands": halves("stand").to_crs(4326),
        "plots": pd.DataFrame({"plot": ["p"], "x": WEST + 5, "y": SOUTH + 5, "radius": 4.5}),
        "densities": pd.DataFrame({"species": ["Picea abies"], "density_kg_m3": 300}),
        "equations": pd.DataFrame(
            {"species": ["Fagus sylvatica"], "form": "power", "a": 0.05, "b": 2.5, "dbh_unit": "cm", "unit": "kg"}
        ),
        "assortments": pd.DataFrame({"assortment": ["pulp"], "length_m": 3, "min_top_diameter_m": 0.07}),
    }
    files = {name: as_file(frame, tmp_path / f"given_{name}") for name, frame in frames.items()}
    of_files = take_inventory(labelled, tmp_path / "out", threads=1, **files)
    assert {f"{name}.csv" for name in of_files.tables} == {path.name for path in (tmp_path / "out").glob("*.csv")}
    assert of_files.to_pandas("stands")[["stand", "age"]].to_numpy().tolist() == [["east", 80], ["west", 40]]
    assert of_files["stand"].tolist() == ["west", "west", "east", "east"]
    assert of_files["field_id"].tolist() == of_files["known_id"].tolist() == list("abcd")
    assert len(of_files.to_pandas("logs")) > 4

    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setattr(tempfile, "tempdir", str(empty))
    for cloud in (segmentation, laspy.read(labelled)):
        of_objects = take_inventory(cloud, threads=1, **frames)
        assert_same_tables(of_objects.tables, of_files.tables)
        assert of_objects.notes == of_files.notes
    assert list(empty.iterdir()) == []

    for layer, stored in {"trees": "stems", "crowns": "crowns", "stands": "stands"}.items():
        ours, theirs = of_objects.to_geopandas(layer), gpd.read_file(tmp_path / "out/trees.gpkg", layer=stored)
        assert ours.crs == theirs.crs
        assert list(ours.columns) == list(theirs.columns)
        assert ours.geom_equals(theirs).all()
    assert segmentation.to_geopandas("crowns").geom_equals(of_objects.to_geopandas("crowns")).all()


@pytest.mark.parametrize(
    ("boundaries", "names"),
    [
        (HALVES["west"], ["1"]),
        (list(HALVES.values()), ["1", "2"]),
        (HALVES, ["west", "east"]),
        (gpd.GeoSeries(HALVES), ["west", "east"]),
        (halves("plot").set_index("plot").to_crs(3857).geometry, ["west", "east"]),
        (halves("name").to_crs(4326).assign(fid=0.5, seen=pd.Timestamp(0), n=pd.array([1, None])), ["west", "east"]),
        (halves("name").to_crs(4326).geometry.values, ["1", "2"]),
        (gpd.GeoSeries([None, HALVES["west"], shapely.Polygon()]), ["1"]),
    ],
)
def test_polygons_come_in_many_forms(boundaries, names):
    with ExitStack() as stack:
        plots = read_plots(area_or_file("within", boundaries, Copies(stack)))
    assert list(plots) == names
    for plot, half in zip(plots.values(), HALVES.values(), strict=False):
        assert plot.in_system(halves("name").crs.to_wkt(), None).box == pytest.approx(half.bounds, abs=1e-4)


@pytest.mark.parametrize("system", [4326, 3857])
def test_a_sheets_points_are_taken_to_the_scans_system(system, segmentation):
    points = gpd.GeoDataFrame(SHEET, geometry=gpd.points_from_xy(SHEET.x, SHEET.y), crs=25832).to_crs(system)
    sheet = points.assign(x=0, y=0).set_index("id")
    inventory = take_inventory(segmentation, stems=sheet, settings={"stems.shift_sheet": False}, threads=1)
    assert inventory["known_id"].tolist() == list("abcd")


def test_a_sheets_points_stay_where_they_are_on_a_scan_without_a_system(small):
    sheet = gpd.GeoDataFrame(SHEET[["id"]], geometry=gpd.points_from_xy(SHEET.x, SHEET.y), crs=25832)
    found = segment(small.xyz + ORIGIN, stems=sheet[1:], settings={"stems.shift_sheet": False}, threads=1)
    assert found.trees["known_id"].tolist() == list("bcd")


def test_the_commands_in_the_report_of_objects_work(segmentation, thin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert take_inventory(segmentation, "out", within=HALVES["west"], field=SHEET, threads=1)["counted"].sum() == 2
    page = Path("out/report.html").read_text("utf-8")
    commands = json.loads(re.search(r'"commands":({.*?})', page)[1])["text"]
    no_tree_at(thin, 1, tmp_path / "corrections.csv")
    for line in commands.splitlines():
        assert treex(*shlex.split(line)[1:], "--threads", 1) == 0
    trees = pd.read_csv("cloud_v2_inventory/trees.csv")
    assert trees.loc[trees["counted"] == 1, "field_id"].tolist() == ["b"]


def test_corrections_may_be_a_frame(segmentation, labelled, thin, tmp_path):
    file = no_tree_at(thin, 2, tmp_path / "corrections.csv")
    frame = pd.read_csv(file)
    of_files = pdal_treex.correct(labelled, tmp_path / "a.laz", file, threads=1)
    assert pdal_treex.correct(segmentation, tmp_path / "b.laz", frame, threads=1) == of_files
    segment(thin, corrections=frame, threads=1).write(tmp_path / "c.laz")
    for name in ("a.laz", "b.laz", "c.laz"):
        assert np.array_equal(laspy.read(tmp_path / name).TreeID != 0, ~np.isin(segmentation.tree_ids, [0, 2]))
        assert len(Provenance.in_file(read_header(tmp_path / name)).corrections) == 1


def test_plots_takes_clouds_by_name(labelled, tmp_path):
    las = laspy.read(labelled)
    clouds = {"west": las[las.x < WEST + 5], "east": las[las.x >= WEST + 5]}
    for name, cloud in clouds.items():
        cloud.write(tmp_path / f"{name}.laz")
    options = {"id": "TreeID", "threads": 1}
    files = [tmp_path / f"{name}.laz" for name in clouds]
    of_files = pdal_treex.plots(files, tmp_path / "a", plots=as_file(halves("plot"), tmp_path / "plots"), **options)
    of_objects = pdal_treex.plots(clouds, tmp_path / "b", plots=HALVES, **options)
    assert set(of_objects["plots"]["plot"]) == {"west", "east"}
    assert_same_tables(
        *({name: result[name] for name in ("stand", "plots", "trees")} for result in (of_files, of_objects))
    )
    assert pdal_treex.plots(clouds, tmp_path / "b", plots=HALVES, **options)["done"] == 0
    with pytest.raises(InputError, match="a name that a file could have"):
        pdal_treex.plots({"../north": las}, tmp_path / "c")


def test_change_takes_a_sheet_a_segmentation_and_an_inventory(segmentation, labelled, tmp_path):
    earlier = SHEET.assign(dbh_cm=SHEET.dbh_cm - 2)
    files = as_file(earlier, tmp_path / "earlier"), labelled
    of_files = pdal_treex.change(*files, tmp_path / "a", within=HALVES["west"].bounds, threads=1)
    of_objects = pdal_treex.change(earlier, segmentation, tmp_path / "b", within=HALVES["west"], threads=1)
    assert_same_tables(*({name: result[name] for name in ("trees", "stand")} for result in (of_files, of_objects)))
    of_tables = pdal_treex.change(earlier, take_inventory(segmentation, threads=1), tmp_path / "c")
    assert of_tables["trees"]["dbh_growth_m"] == pytest.approx([0.02] * 4, abs=0.01)


def test_evaluate_takes_objects(segmentation, labelled, thin, tmp_path):
    of_file, of_object = (pdal_treex.evaluate(cloud, "ReferenceID") for cloud in (labelled, segmentation))
    assert of_object["miou"] == of_file["miou"] > 0.9
    assert of_object["files"]["file"].tolist() == ["cloud.laz"]
    assert pdal_treex.evaluate([segmentation], "ReferenceID", reference_file=laspy.read(thin))["f1"] == 1
    boxes = segmentation.to_geopandas("crowns").bounds.set_axis(["xmin", "ymin", "xmax", "ymax"], axis="columns")
    assert pdal_treex.evaluate(segmentation, boxes=boxes)["tp"] == 4


def test_train_reads_objects(thin, tmp_path):
    with pytest.raises(InputError, match="ReferenceID labels 2 trees within the area"):
        pdal_treex.train(laspy.read(thin), tmp_path / "model.npz", "ReferenceID", within=HALVES["west"], threads=1)
    with pytest.raises(InputError, match="The table given as `field` gives no tree a place"):
        pdal_treex.train(laspy.read(thin), tmp_path / "model.npz", field=SHEET[["id", "dbh_cm"]], plots=HALVES)


def test_tree_biomass_takes_columns_and_frames(tmp_path):
    trees = SHEET.dropna(subset="height_m").convert_dtypes()
    densities = pd.DataFrame({"species": ["Picea abies"], "density_kg_m3": 300})
    of_frames = pdal_treex.tree_biomass(trees.dbh_cm / 100, trees.height_m, trees.species, densities=densities)
    lists = [0.3, 0.24, 0.36], [11, 10, 12], ["Picea abies", None, "Fagus sylvatica"]
    assert of_frames == pytest.approx(pdal_treex.tree_biomass(*lists, densities=as_file(densities, tmp_path / "wood")))


def test_a_tile_run_of_objects_resumes_and_keeps_its_area(thin, client, tmp_path, monkeypatch):
    run = tmp_path / "run"
    assert pdal_treex.tile(thin, run, within=halves("name")[:1], stems=SHEET, scheduler=client)["trees"] == 2
    finished = files_of(run)
    assert pdal_treex.tile(thin, run, within=halves("name")[:1], stems=SHEET.copy(), scheduler=client)["trees"] == 2
    assert files_of(run) == finished
    with pytest.raises(TreexError, match="holds another run"):
        pdal_treex.tile(thin, run, within=HALVES["east"], stems=SHEET, scheduler=client)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert take_inventory(run, scheduler=client).to_pandas("stand").set_index("figure").value["area"] == pytest.approx(
        50, abs=1
    )
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"field": SHEET.assign(x=[1, 2, 3, None])},
            r"^The table given as `field`, line 5: x or y is empty.*is line 2",
        ),
        ({"field": SHEET[:0]}, "^The table given as `field` lists no stem"),
        ({"field": SHEET.x}, r"`field` can't be a pandas Series\. Give a CSV or XLSX file, or .*DataFrame"),
        ({"within": shapely.LineString([(0, 0), (1, 1)])}, "^The geometry given as `within` holds no polygon"),
        ({"within": halves("name")[:0]}, "`within` holds no polygon"),
        ({"stands": SHEET}, r"`stands` can't be a pandas DataFrame\. Give a GeoDataFrame"),
        ({"area": HALVES["west"]}, r"`area` can't be a shapely Polygon\. Give a boundary as `within`"),
        ({"id": np.zeros(3)}, "Give the name of one of the cloud's dimensions"),
        ({"per_tree": True}, "Give a folder for them as `output`"),
        ({"cloud": None}, r"`cloud` can't be None\. Give a file, what laspy\.read returns"),
        ({"cloud": np.zeros((9, 3))}, "^The cloud given as `cloud` has no dimension 'TreeID'.*Label it first"),
    ],
)
def test_a_mistake_is_told_in_terms_of_the_object(arguments, message, labelled):
    with pytest.raises(TreexError, match=message):
        take_inventory(**{"cloud": labelled} | arguments)


FUNCTIONS = [name for name in pdal_treex.__all__ if name.islower() and name != "sample_plot"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_object_in_any_place_gives_a_raw_error(name, tmp_path, monkeypatch):
    """All other arguments name files that are missing, so each call ends soon."""
    monkeypatch.chdir(tmp_path)
    function = getattr(pdal_treex, name)
    parameters = inspect.signature(function).parameters
    required = {key: f"{key}.laz" for key, parameter in parameters.items() if parameter.default is parameter.empty}
    if name == "pdal_stages":
        required = {"preset": "none"}
    las = las_of(np.eye(3))
    objects = [las, las.points, SHEET, SHEET.x, HALVES["west"], halves("name"), halves("name").geometry, np.eye(2)]
    for key in parameters:
        for value in objects:
            try:
                result = function(**required | {key: value})
            except TreexError:
                continue
            assert (name, key, type(result)) == ("segment", "xyz", pdal_treex.Segmentation)


def test_what_needs_files_says_so(thin, tmp_path):
    with pytest.raises(InputError, match=r"needs no tiles: use pdal_treex\.segment"):
        pdal_treex.tile(laspy.read(thin), tmp_path)
    with pytest.raises(InputError, match="Save a DataFrame with its to_csv"):
        pdal_treex.pdal_stages(stems=SHEET)
    with laspy.open(thin) as reader, pytest.raises(InputError, match=r"reader\.read\(\)"):
        segment(reader)


def test_pandas_is_loaded_only_for_a_frame_and_missed_in_plain_words(thin):
    script = f"""
import sys
sys.modules["pandas"] = sys.modules["geopandas"] = None
import numpy, pdal_treex, shapely
pdal_treex.segment(numpy.zeros((0, 3)))
assert "laspy" not in sys.modules
inventory = pdal_treex.take_inventory({str(thin)!r}, id="ReferenceID", within=shapely.from_wkt("{HALVES["west"]}"))
print(inventory["counted"].sum())
for convert in (inventory.to_pandas, inventory.to_geopandas):
    try:
        convert()
    except pdal_treex.TreexError as error:
        print(str(error).split(". ")[-1])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["2", "Run `pip install pandas`.", "Run `pip install geopandas`."], done.stderr
