"""Entwine indexes of each kind are read exactly."""

import gzip
import json

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, between, las_of, run_pdal, template, treex, write_ept

from pdal_treex import InputError, segment, tile
from pdal_treex.io.indexes.ept import EptIndex
from pdal_treex.io.indexes.ept_points import EptPoints
from pdal_treex.survey import sources

SYSTEM = {"authority": "EPSG", "horizontal": "25832"}


@pytest.fixture(scope="module")
def source(small):
    las = las_of(small.xyz + ORIGIN)
    las.intensity = small.intensity
    return las


def check(las, source, small):
    order = np.argsort(las.gps_time)
    assert np.array_equal(las.xyz[order], source.xyz)
    assert np.array_equal(las.intensity[order], source.intensity)
    assert np.array_equal(las.TreeID[order], segment(small.xyz).tree_ids)
    assert las.header.parse_crs().to_epsg() == 25832
    if "Reflectance" in las.point_format.dimension_names:
        assert np.array(las.Reflectance)[order] == pytest.approx((np.arange(len(order)) % 2000 - 1000) / 100 + 0.5)


@pytest.mark.parametrize("data_type", ["laszip", "binary", "zstandard"])
def test_segment_keeps_every_value(data_type, source, small, tmp_path):
    write_ept(source, tmp_path / "index", data_type, SYSTEM)
    assert treex("segment", tmp_path / "index", tmp_path / "out.laz") == 0
    out = laspy.read(tmp_path / "out.laz")
    assert ("Reflectance" in out.point_format.dimension_names) == (data_type != "laszip")
    check(out, source, small)


def test_tiles_and_the_addon_of_an_index_with_a_signed_tree_id(client, source, small, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PIECE_POINTS", 9000)
    write_ept(source, tmp_path / "index", "binary", SYSTEM)
    tile(tmp_path / "index", tmp_path / "run", scheduler=client)
    parts = [laspy.read(path) for path in (tmp_path / "run/tiles").iterdir()]
    whole = parts[0]
    whole.points.array = np.concatenate([part.points.array for part in parts])
    check(whole, source, small)
    index, ids = EptIndex.open(tmp_path / "index/ept.json"), whole.TreeID[np.argsort(whole.gps_time)]
    for node in index.nodes():
        stored = np.fromfile(tmp_path / f"run/addons/TreeID/ept-data/{node[0]}.bin", "<u4")
        assert np.array_equal(stored, ids[index.rows_of(node)["GpsTime"].astype(int)])


def test_the_stage_notices_that_pdal_has_rounded_an_index(source, pdal_program, tmp_path):
    write_ept(source, tmp_path / "index", "binary")
    stages = between(tmp_path / "index/ept.json", tmp_path / "out.laz", template("ept")[1:2], "ept")
    del stages[0]["bounds"]
    done = run_pdal(stages, check=False)
    assert done.returncode == 1
    assert "readers.ept rounds" in done.stderr.splitlines()[0]


def test_doubles_flags_and_colours_under_a_zipped_hierarchy(tmp_path):
    kinds = {"X": "f8", "Y": "f8", "Z": "f8", "Classification": "u1", "Red": "u1", "Intensity": "f4", "z": "u8"}
    rows = np.array([(5e5 + 0.1234, 5e6, -3.5, 128 + 5, 255, 0.25, 2**60 + 1)], list(kinds.items()))
    schema = [
        {"name": name, "type": {"f": "float", "u": "unsigned"}[kind[0]], "size": int(kind[1])}
        for name, kind in kinds.items()
    ]
    info = {"bounds": [5e5, 5e6, -8, 5e5 + 8, 5e6 + 8, 0], "points": 1, "schema": schema, "dataType": "binary"}
    for name, data in {
        "ept.json": json.dumps(info | {"hierarchyType": "gzip"}).encode(),
        "ept-hierarchy/0-0-0-0.json.gz": gzip.compress(b'{"0-0-0-0": 1}'),
        "ept-data/0-0-0-0.bin": rows.tobytes(),
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(data)
    reader = EptPoints.of(EptIndex.open(tmp_path / "ept.json"))
    point = reader.header.points(reader.read(*reader.index.nodes()))
    assert (point.x[0], point.z[0]) == pytest.approx((5e5 + 0.1234, -3.5), abs=1e-6)
    names = ("classification", "withheld", "red", "RawIntensity", "z_2", "return_number")
    assert [np.array(point[name])[0] for name in names] == [5, 1, 255 * 256, 0.25, 2**60 + 1, 1]


@pytest.mark.parametrize("data_type", ["laszip", "binary", "zstandard"])
def test_a_node_that_is_cut_or_missing_is_named(data_type, source, tmp_path):
    write_ept(source, tmp_path, data_type)
    reader = EptPoints.of(EptIndex.open(tmp_path / "ept.json"))
    node = reader.index.nodes()[1]
    path = reader.index.path_of(node[0])
    for spoil in (lambda: path.write_bytes(path.read_bytes()[:900]), path.unlink):
        spoil()
        with pytest.raises(InputError, match=path.name):
            reader.read(node)


@pytest.mark.parametrize("flags", ["Overlap", "ClassFlags"])
def test_what_entwine_keeps_as_extra_bytes(flags, source, tmp_path):
    write_ept(source, tmp_path)
    info, added = json.loads((tmp_path / "ept.json").read_text()), {"Infrared": "u2", "ScanChannel": "u1", flags: "u1"}
    info["schema"] += [{"name": name, "type": "unsigned", "size": int(kind[1])} for name, kind in added.items()]
    (tmp_path / "ept.json").write_text(json.dumps(info))
    node = laspy.read(tmp_path / "ept-data/0-0-0-0.laz")
    node.add_extra_dims([laspy.ExtraBytesParams(*own) for own in added.items()])
    rows = np.arange(len(node))
    node.Infrared, node.ScanChannel, node.key_point = rows, rows % 4, rows % 2
    node[flags] = (rows % 3 == 0) * (8 if flags == "ClassFlags" else 1)
    node.write(tmp_path / "ept-data/0-0-0-0.laz")
    reader = EptPoints.of(EptIndex.open(tmp_path / "ept.json"))
    points = reader.header.points(reader.read(("0-0-0-0", len(rows))))
    found = [np.array(points[name]) for name in ("nir", "scanner_channel", "key_point", "overlap")]
    assert np.array_equal(found, [rows, rows % 4, rows % 2, rows % 3 == 0])
