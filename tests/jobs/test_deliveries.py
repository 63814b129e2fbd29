"""Files of different kinds in one run, an output for each, and virtual point clouds."""

import json
import zipfile
from datetime import datetime

import laspy
import numpy as np
import pyproj
import pytest
from helpers import gathered, read_table, treex
from hypothesis import given
from hypothesis import strategies as st
from octrees import write_copc
from servers import serving

from pdal_treex import InputError, TreexError, segment, tile
from pdal_treex.io.las.header import Header
from pdal_treex.io.las.merging import Merger
from pdal_treex.survey import sources

Extra = laspy.ExtraBytesParams
# The point format, the scale and the extra dimensions.
KINDS = {
    "a.laz": (1, 0.001, [Extra("Gain", "f4"), Extra("Pulse", "u8"), Extra("TreeID", "i2")]),
    "B.LAS": (7, 0.00025, [Extra("Gain", "i2", scales=[0.01], offsets=[1]), Extra("Width", "u1", no_data=[255])]),
    "c.copc.laz": (6, 0.0002, [Extra("Pulse", "i4")]),
}


@pytest.fixture(scope="module")
def labels(thin):
    return segment(laspy.read(thin).xyz).tree_ids


@pytest.fixture(scope="module")
def delivery(thin, tmp_path_factory):
    """Flight lines that overlap everywhere, each shuffled. The first states no coordinate system."""
    folder, source, random = tmp_path_factory.mktemp("delivery"), laspy.read(thin), np.random.default_rng(0)
    lines = np.array_split(random.permutation(len(source)), len(KINDS))
    for (name, (point_format, scale, extras)), rows in zip(KINDS.items(), lines, strict=True):
        header = laspy.LasHeader(version="1.4" if point_format > 5 else "1.2", point_format=point_format)
        header.scales, header.offsets = np.full(3, scale), source.header.offsets + len(name)
        header.add_extra_dims(extras)
        if point_format > 5:
            header.add_crs(pyproj.CRS(25832))
        las = laspy.LasData(header)
        las.xyz = source.xyz[rows]
        for one in header.point_format.dimensions[3:]:
            values = random.integers(0, 90 if one.num_bits >= 8 else one.max + 1, len(rows))
            las[one.name] = values.astype(np.asarray(las[one.name]).dtype)
        las.gps_time, las.classification, las.withheld = rows.astype(float), np.full(len(rows), 5), 0 * rows
        write_copc(las, folder / name) if "copc" in name else las.write(folder / name)
    laspy.read(thin)[:0].write(folder / "empty.laz")
    return folder


@pytest.fixture(scope="module")
def mixed(delivery, client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    notes = tile(delivery, folder, tile_size=5, scheduler=client)["notes"]
    assert notes == ["The files' 'Pulse' differ in type, so some have theirs in 'Pulse_2'."]
    return folder


def test_a_mixed_delivery_loses_nothing(delivery, mixed, labels):
    assert np.array_equal(gathered(mixed)["TreeID"], labels)
    tiles = [laspy.read(path) for path in (mixed / "tiles").iterdir()]
    assert {(las.point_format.id, las.header.parse_crs().to_epsg()) for las in tiles} == {(7, 25832)}
    order = np.argsort(np.concatenate([las.gps_time for las in tiles]))
    for name in KINDS:
        source = laspy.read(delivery / name)

        def written(dimension, rows=order[source.gps_time.astype(int)]):  # noqa: B008
            return np.concatenate([np.asarray(las[dimension]) for las in tiles])[rows]

        for axis in "xyz":
            assert abs(written(axis) - source[axis]).max() < 1e-8
        for own in set(source.point_format.dimension_names) - {"X", "Y", "Z", "TreeID", "scan_angle_rank"}:
            assert np.array_equal(written("Pulse_2" if (name[0], own) == ("c", "Pulse") else own), source[own]), own
        if name == "a.laz":
            assert np.array_equal(np.rint(written("scan_angle") * 0.006), source.scan_angle_rank)
            assert set(written("Width")) == {255}


@given(
    st.lists(
        st.tuples(st.integers(0, 10), st.sampled_from([0.01, 0.001, 0.0025, 0.0003, 1e-6]), st.floats(-900, 900)),
        min_size=1,
        max_size=4,
    )
)
def test_any_formats_and_lattices_meet(kinds):
    parts, random = [], np.random.default_rng(0)
    for point_format, scale, offset in kinds:
        header = Header(point_format, np.full(3, scale), np.full(3, offset))
        points = header.points(np.frombuffer(random.bytes(20 * header.dtype.itemsize), header.dtype).copy())
        points.x, points.y, points.z = random.uniform(0, 100, (3, 20))
        parts.append((header, points.array))
    header, merged = Merger.of([header for header, _ in parts]).merged(
        lambda: [(h, records.copy()) for h, records in parts]
    )
    for (source, records), result in zip(parts, merged, strict=True):
        old, new = source.points(records), header.points(result)
        assert abs(np.asarray(new.x) - old.x).max() <= 1e-3 * min(scale for _, scale, _ in kinds) + 1e-7
        for name in set(source.point_format.dimension_names) - {"X", "Y", "Z", "scan_angle_rank"}:
            assert np.array_equal(new[name], old[name], equal_nan=True), name


def test_each_input_gets_an_output_in_its_order(delivery, mixed, labels, client, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PIECE_POINTS", 4000)
    tile(delivery, tmp_path, tile_size=10, per_file=True, scheduler=client)
    names = {"a.laz": "a.laz", "B.LAS": "B.LAS", "c.copc.laz": "c.laz", "empty.laz": "empty.laz"}
    assert {path.name for path in (tmp_path / "tiles").iterdir()} == set(names.values())
    whole = gathered(mixed)
    for name, output in names.items():
        source, out = laspy.read(delivery / name), laspy.read(tmp_path / "tiles" / output)
        assert (out.point_format.id, *out.header.scales) == (source.point_format.id, *source.header.scales)
        assert out.header.are_points_compressed == (name != "B.LAS")
        for own in set(source.points.array.dtype.names) - {"TreeID"}:
            assert np.array_equal(out.points.array[own], source.points.array[own]), own
        rows = source.gps_time.astype(int)
        assert np.array_equal(out.TreeID, labels[rows])
        assert np.array_equal(out.StemID, whole["StemID"][rows])
        assert out.HeightAboveGround == pytest.approx(whole["HeightAboveGround"][rows], abs=1e-4)
    assert read_table(tmp_path / "trees.csv") == read_table(mixed / "trees.csv")
    assert len(json.loads((tmp_path / "survey.vpc").read_text())["features"]) == 3


def test_outputs_that_would_share_a_name_are_refused(delivery, thin, tmp_path):
    (tmp_path / "A.laz").write_bytes(thin.read_bytes())
    with pytest.raises(InputError, match="would both be written as"):
        tile([delivery, tmp_path / "A.laz"], tmp_path / "out", per_file=True)


def test_files_in_different_systems_are_refused(delivery, thin, client, tmp_path):
    las = laspy.read(thin)[:99]
    las.header.add_crs(pyproj.CRS(25833))
    las.write(tmp_path / "z.laz")
    with pytest.raises(InputError, match="different coordinate systems"):
        tile([delivery, tmp_path / "z.laz"], tmp_path / "out", scheduler=client)


def test_the_vpc_is_as_its_specification_says(mixed):
    """That of PDAL wrench, with STAC 1.0's items and its extensions pointcloud 1.0 and projection 1.1."""
    collection = json.loads((mixed / "survey.vpc").read_text())
    items = collection["features"]
    assert collection["type"] == "FeatureCollection"
    assert len({item["id"] for item in items}) == len(items) == len(list((mixed / "tiles").iterdir())) > 1
    for item in items:
        assert (item["type"], item["stac_version"], item["links"]) == ("Feature", "1.0.0", [])
        assert [address.split("/")[3] for address in item["stac_extensions"]] == ["pointcloud", "projection"]
        (asset,), facts = item["assets"].values(), item["properties"]
        assert (asset["href"][:2], asset["roles"]) == ("./", ["data"])
        las = laspy.read(mixed / asset["href"])
        assert datetime.strptime(facts["datetime"], "%Y-%m-%dT%H:%M:%SZ").date() == las.header.creation_date
        assert (facts["pc:count"], facts["pc:type"], facts["pc:encoding"]) == (len(las), "lidar", "LASzip")
        assert {"name": "TreeID", "type": "unsigned", "size": 4} in facts["pc:schemas"]
        assert {"name": "X", "type": "floating", "size": 8} in facts["pc:schemas"]
        assert facts["proj:wkt2"].startswith("PROJCRS[")
        assert facts["proj:bbox"] == pytest.approx([*las.xyz.min(axis=0), *las.xyz.max(axis=0)], abs=1e-6)
        ring, globe = (np.array(shape["coordinates"][0]) for shape in (facts["proj:geometry"], item["geometry"]))
        assert np.array_equal(ring[0], ring[-1])
        assert np.linalg.det(np.diff(ring[:3], axis=0)) >= 0  # Anticlockwise.
        move = pyproj.Transformer.from_crs(facts["proj:wkt2"], 4326, always_xy=True)
        assert globe == pytest.approx(np.column_stack(move.transform(*ring.T)), abs=1e-9)
        assert item["bbox"] == [*globe.min(axis=0), facts["proj:bbox"][2], *globe.max(axis=0), facts["proj:bbox"][5]]


def test_a_vpc_as_input(mixed, labels, client, tmp_path):
    with serving(mixed, query="token=1") as site:
        tile(f"{site.address}/survey.vpc?token=1", tmp_path / "again", scheduler=client)
    assert np.array_equal(gathered(tmp_path / "again")["TreeID"], labels)
    with zipfile.ZipFile(tmp_path / "all.vpz", "w") as archive:
        archive.writestr("all.vpc", (mixed / "survey.vpc").read_text().replace('"./', f'"{mixed.as_posix()}/'))
    assert treex("segment", tmp_path / "all.vpz", tmp_path / "all.laz") == 0
    out = laspy.read(tmp_path / "all.laz")
    assert np.array_equal(out.TreeID, labels[out.gps_time.astype(int)])


def test_a_vpc_spares_opening_the_files_outside_an_area(mixed, client, tmp_path):
    collection = json.loads((mixed / "survey.vpc").read_text())
    far = {"assets": {"data": {"href": "./absent.laz"}}, "properties": {"proj:bbox": [6e5, 6e6, 7e5, 7e6]}}
    text = json.dumps({"features": [*collection["features"], far]}).replace('"./tiles', f'"{mixed.as_posix()}/tiles')
    (tmp_path / "more.vpc").write_text(text)
    assert tile(tmp_path / "more.vpc", tmp_path / "a", within="500005,5400005,9", scheduler=client)["trees"] == 4
    with pytest.raises(TreexError, match=r"absent\.laz: No such file"):
        tile(tmp_path / "more.vpc", tmp_path / "b", scheduler=client)


@pytest.mark.parametrize("text", ["", "[]", '{"features": []}', '{"features": [{"assets": {}, "properties": {}}]}'])
def test_a_vpc_that_is_not_whole(text, tmp_path):
    (tmp_path / "a.vpc").write_text(text)
    with pytest.raises(InputError, match="Build it again"):
        tile(tmp_path / "a.vpc", tmp_path / "out")
