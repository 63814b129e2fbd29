"""LAS files as people have them give the same trees as the clean file, and keep all they had."""

import shutil
import struct
from types import SimpleNamespace

import laspy
import lazrs
import numpy as np
import pyproj
import pytest
from helpers import ORIGIN, TREES, between, column, las_of, read_table, run_pdal, share_in_same_tree, template, treex
from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct

from pdal_treex import segment, take_inventory
from pdal_treex.io.crs.wkt import reference_of_wkt
from pdal_treex.io.las.reading import chunks

FOOT = 0.3048
DBH = pytest.approx([tree.dbh for tree in TREES], abs=0.012)


@pytest.fixture(scope="module")
def clean(small):
    return segment(small.xyz).tree_ids


def segmented(las, folder, *options, name="in.laz"):
    with (folder / name).open("wb") as file:
        las.write(file, do_compress=name.lower().endswith("z"))
    assert treex("segment", folder / name, folder / "out.laz", "--table", folder / "t.csv", *options) == 0
    return laspy.read(folder / "out.laz"), read_table(folder / "t.csv")


@pytest.mark.parametrize(
    ("version", "point_format"),
    [*[("1.2", f) for f in range(4)], ("1.3", 4), ("1.3", 5), *[("1.4", f) for f in (1, 6, 7, 8, 9, 10)]],
)
def test_every_version_and_point_format(version, point_format, small, tmp_path):
    las, random = las_of(small.xyz + ORIGIN, version, point_format, "EPSG:25832"), np.random.default_rng(0)
    kept = [
        d for d in las.point_format.dimensions if d.name not in ("X", "Y", "Z", "classification", "scanner_channel")
    ]
    for dimension in kept:  # Return numbers of zero are among these.
        las[dimension.name] = random.integers(0, 2, len(las)).astype(np.asarray(las[dimension.name]).dtype)
    las.classification, las.withheld = random.choice([0, 1, 5], len(las)), random.random(len(las)) < 0.1
    out, _ = segmented(las, tmp_path)
    used = np.array(las.withheld) == 0
    assert np.array_equal(out.TreeID[used], segment(small.xyz[used]).tree_ids)
    assert not out.TreeID[~used].any()
    assert np.array_equal(out.xyz, las.xyz)
    assert all(np.array_equal(out[dimension.name], las[dimension.name]) for dimension in kept)
    changed = np.array(out.classification) != np.array(las.classification)
    assert set(np.array(out.classification)[changed]) == {2}
    assert set(np.array(las.classification)[changed]) == {0, 1}
    assert out.header.parse_crs().to_epsg() == 25832


@pytest.mark.parametrize("name", ["PLOT.LAZ", "PLOT.LAS", "forêt d'été (1).las", "no_extension"])
def test_any_name(name, small, clean, tmp_path):
    assert np.array_equal(segmented(las_of(small.xyz), tmp_path, name=name)[0].TreeID, clean)


def test_wrong_header_bounds(small, clean, tmp_path):
    las_of(small.xyz + ORIGIN).write(tmp_path / "in.las")
    with (tmp_path / "in.las").open("r+b") as file:
        file.seek(179)
        file.write(bytes(48))
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.las") == 0
    out = laspy.read(tmp_path / "out.las")
    assert np.array_equal(out.TreeID, clean)
    assert out.header.maxs == pytest.approx(out.xyz.max(axis=0))


def test_an_empty_file(tmp_path):
    out, table = segmented(laspy.LasData(laspy.LasHeader()), tmp_path)
    assert (len(out.TreeID), table) == (0, [])


UNITS = {"EPSG:2992": (FOOT, FOOT), "EPSG:2992+5703": (FOOT, 1), "EPSG:26910+8228": (1, FOOT)}


@pytest.mark.parametrize("crs", UNITS)
@pytest.mark.parametrize("way", ["command", "stages"])
def test_feet(crs, way, small, clean, tmp_path, request):
    plan, height = UNITS[crs]
    las = las_of(small.xyz / [plan, plan, height] + [600_000, 850_000, 400], crs=crs, scale=0.0001)
    out, table = segmented(las, tmp_path)
    if way == "stages":
        request.getfixturevalue("pdal_program")
        run_pdal(between(tmp_path / "in.laz", tmp_path / "staged.las", template("auto")[1:-1]))
        assert np.array_equal(laspy.read(tmp_path / "staged.las").TreeID, out.TreeID)
    assert share_in_same_tree(out.TreeID, clean) > 0.995
    assert column(table, "dbh_m") == DBH
    assert column(table, "height_m") == pytest.approx([tree.height for tree in TREES], abs=0.25)
    assert column(table, "x") == pytest.approx([tree.x / plan + 600_000 for tree in TREES], abs=0.1)
    assert np.median(abs(out.HeightAboveGround * height - small.heights)) < 0.02


def test_feet_from_geotiff_keys_alone_and_from_a_setting(small, tmp_path):
    las = las_of(small.xyz / [FOOT, FOOT, 1], "1.2", 1)
    assert (
        column(
            segmented(las, tmp_path, "--set", "cloud.horizontal_unit=0.3048", "--set", "cloud.vertical_unit=1")[1],
            "dbh_m",
        )
        == DBH
    )
    keys = GeoKeyDirectoryVlr()
    keys.geo_keys = [
        GeoKeyEntryStruct(key, 0, 1, value)
        for key, value in {1024: 1, 2048: 4269, 3072: 32767, 3076: 9002, 4099: 9001}.items()
    ]
    keys.geo_keys_header.number_of_keys = 5
    las.vlrs.append(keys)
    assert column(segmented(las, tmp_path)[1], "dbh_m") == DBH


@pytest.mark.parametrize("dialect", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2019"])
@pytest.mark.parametrize("crs", [*UNITS, "EPSG:25832", "EPSG:2264+6360", "EPSG:4326"])
def test_units_from_wkt_match_pyproj(crs, dialect):
    system = pyproj.CRS(crs)
    reference = reference_of_wkt(system.to_wkt(dialect))
    assert reference.geographic == system.is_geographic
    if not system.is_geographic:
        assert reference.units == pytest.approx([system.axis_info[i].unit_conversion_factor for i in (0, -1)], rel=1e-9)


def test_a_second_run_replaces_our_dimensions_and_keeps_the_files_own(small, clean, tmp_path):
    las = las_of(small.xyz, "1.2", 1)
    las.add_extra_dims(
        [laspy.ExtraBytesParams("TreeID", np.float64), laspy.ExtraBytesParams("treeID", np.int32, no_data=[-7])]
    )
    las.TreeID, las.treeID = np.full(len(las), 0.5), np.arange(len(las)) - 7
    once, table = segmented(las, tmp_path)
    twice, again = segmented(once, tmp_path)
    assert list(twice.point_format.extra_dimension_names) == [
        "treeID",
        "HeightAboveGround",
        "StemID",
        "TreeID",
        "StemConfidence",
    ]
    assert np.array_equal(twice.TreeID, clean)
    assert np.array_equal(twice.treeID, las.treeID)
    assert twice.header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs[0].no_data[0] == -7
    assert again == table


def with_two_dimensions(small, path):
    """The file's bytes, and where its Extra Bytes record starts."""
    las = las_of(small.xyz, "1.2", 1)
    las.add_extra_dims([laspy.ExtraBytesParams(name, "u8") for name in ("Amplitude", "QQQQQQQQQQQ")])
    las.Amplitude, las.QQQQQQQQQQQ = np.arange(len(las)), np.arange(len(las)) + 7
    las.write(path)
    return bytearray(path.read_bytes()), 227


@pytest.mark.parametrize(
    ("name", "becomes"),
    [(b"Amplitude", "Amplitude_2"), (b"intensity", "intensity_2"), (b"H\xf6he", "Höhe"), (b"", "Unnamed")],
)
def test_a_name_that_is_taken_or_not_utf8(name, becomes, small, clean, tmp_path, capsys):
    data, _ = with_two_dimensions(small, tmp_path / "in.las")
    (tmp_path / "in.las").write_bytes(data.replace(b"QQQQQQQQQQQ", name.ljust(11, b"\0")))
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.laz") == 0
    out = laspy.read(tmp_path / "out.laz")
    assert np.array_equal(out.TreeID, clean)
    assert np.array_equal(out[becomes], out.Amplitude + 7)
    assert (f"is renamed '{becomes}'" in capsys.readouterr().err) == (becomes != "Höhe")


def test_two_extra_bytes_records(small, tmp_path):
    data, start = with_two_dimensions(small, tmp_path / "in.las")
    struct.pack_into("<H", data, start + 20, 192)
    struct.pack_into("<II", data, 96, start + 2 * (54 + 192), 2)
    data[start + 54 + 192 : start + 54 + 192] = data[start : start + 54]
    (tmp_path / "in.las").write_bytes(data)
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.las") == 0
    out = laspy.read(tmp_path / "out.las")
    assert np.array_equal(out.QQQQQQQQQQQ, out.Amplitude + 7)


@pytest.mark.parametrize("described", [0, 1])
def test_8_or_16_undescribed_bytes_are_kept_and_our_output_opens(described, small, tmp_path):
    data, start = with_two_dimensions(small, tmp_path / "in.las")
    struct.pack_into("<H", data, start + 20, 192 * described)  # The rest becomes padding before the points.
    (tmp_path / "in.las").write_bytes(data)
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.las") == 0
    assert take_inventory(tmp_path / "out.las", tmp_path / "inventory")["dbh_m"] == DBH
    stored = laspy.read(tmp_path / "out.las").points.array
    extra = stored.view("u1").reshape(len(stored), -1)[:, 28:44].copy().view("<u8")
    assert np.array_equal(extra, np.arange(len(stored))[:, None] + [0, 7])


def test_the_way_round_a_name_with_a_space(small, clean, pdal_program, tmp_path):
    data, _ = with_two_dimensions(small, tmp_path / "in.las")
    (tmp_path / "in.las").write_bytes(data.replace(b"QQQQQQQQQQQ", b"Pulse width"))
    options = "--readers.las.use_eb_vlr=false", "--readers.las.extra_dims=Amplitude=uint64,Pulse_width=uint64"
    run_pdal(between(tmp_path / "in.las", tmp_path / "out.las", template("one_stage")[1:-1]), *options)
    out = laspy.read(tmp_path / "out.las")
    assert np.array_equal(out.TreeID, clean)
    assert np.array_equal(out.Pulse_width, out.Amplitude + 7)


@pytest.mark.parametrize(("start", "count"), [(1, 5), (700, 1), (699, 2400), (3000, 1000)])
def test_a_piece_of_a_file_with_uneven_chunks(start, count, small, tmp_path):
    """COPC has such chunks."""
    las, laszip = las_of(small.xyz[:4000]), lazrs.LazVlr.new_for_compression(6, 0, True)
    las.update_header()
    las.header.vlrs.append(laspy.vlrs.known.LasZipVlr(laszip.record_data()))
    las.header.are_points_compressed = True
    with (tmp_path / "uneven.laz").open("w+b") as file:
        las.header.write_to(file)
        compressor = lazrs.LasZipCompressor(file, laszip)
        compressor.compress_chunks([part.tobytes() for part in np.split(las.points.array, [700, 750, 3000])])
        compressor.done()
    piece = np.concatenate([chunk.array for chunk in chunks(tmp_path / "uneven.laz", start, count)])
    assert np.array_equal(piece, las.points.array[start : start + count])


def test_without_room_for_the_raw_points_the_input_is_read_again(plot, tmp_path, monkeypatch):
    assert treex("segment", plot, tmp_path / "roomy.laz") == 0
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=0))
    assert treex("segment", plot, tmp_path / "tight.laz") == 0
    assert (tmp_path / "tight.laz").read_bytes() == (tmp_path / "roomy.laz").read_bytes()
