"""COPC output, which PDAL writes and QGIS draws."""

import json

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, gathered, las_of, read_table, require, treex

from pdal_treex import TreexError, correct, segment, tile
from pdal_treex.io.las.reading import read_cloud, read_header
from pdal_treex.io.provenance import Provenance
from pdal_treex.settings import CloudSettings


@pytest.fixture
def writer(pdal_version):
    require(pdal_version >= (2, 6), "a PDAL with writers.copc")


@pytest.mark.parametrize("format_id", [3, 8])
def test_segment_writes_the_same_points_as_copc(format_id, small, writer, tmp_path):
    las = las_of(small.xyz + ORIGIN, point_format=format_id, crs="EPSG:25832")
    las.add_extra_dim(laspy.ExtraBytesParams("Echo", "i2"))
    las.gps_time, las.red, las.Echo = (rows := np.arange(len(las))), rows % 65536, rows % 999 - 500
    las.write(tmp_path / "in.laz")
    for name in ("out.laz", "out.copc.laz"):
        assert treex("segment", tmp_path / "in.laz", tmp_path / name, "--set", "stems.max_diameter=2") == 0
    plain = laspy.read(tmp_path / "out.laz")
    with laspy.CopcReader.open(tmp_path / "out.copc.laz") as reader:
        points = reader.query()
        assert reader.header.parse_crs().to_epsg() == 25832
    for name in ("x", "y", "z", "red", "classification", "Echo", "TreeID", "StemID", "HeightAboveGround"):
        assert np.array_equal(np.array(points[name])[np.argsort(points.gps_time)], plain[name])
    assert Provenance.in_file(read_header(tmp_path / "out.copc.laz")).options == ["--set", "stems.max_diameter=2.0"]
    assert {path.name for path in tmp_path.iterdir()} == {"in.laz", "out.laz", "out.copc.laz", ".pdal-treex"}


def test_a_run_lists_copc_tiles_and_keeps_them_when_corrected(thin, client, writer, tmp_path):
    tile(thin, tmp_path / "run", scheduler=client, tile_size=10, copc=True)
    assert np.array_equal(gathered(tmp_path / "run")["TreeID"], segment(thin).tree_ids)
    first = read_table(tmp_path / "run/trees.csv")[0]
    (tmp_path / "c.csv").write_text(f"x,y,z,action\n{first['x']},{first['y']},{float(first['z']) + 1.3},none\n")
    correct(tmp_path / "run", tmp_path / "mended", tmp_path / "c.csv")
    for run in (tmp_path / "run", tmp_path / "mended"):
        listed = [item["assets"]["data"]["href"] for item in json.loads((run / "survey.vpc").read_text())["features"]]
        assert {name.endswith(".copc.laz") and bool(read_header(run / name).copc) for name in listed} == {True}
    assert len(np.unique(gathered(tmp_path / "mended")["TreeID"])) == 4


def test_without_pdal_or_with_waveforms_it_is_refused_before_the_work(
    small, thin, writer, tmp_path, monkeypatch, capsys
):
    las_of(small.xyz, point_format=9).write(tmp_path / "waves.las")
    assert treex("segment", tmp_path / "waves.las", tmp_path / "out.copc.laz") == 1
    assert "waveforms, which COPC can't hold" in capsys.readouterr().err
    monkeypatch.setenv("PATH", "")
    with pytest.raises(TreexError, match="Writing COPC needs the `pdal` program"):
        tile(thin, tmp_path / "run", copc=True)
    assert [path.name for path in tmp_path.iterdir()] == ["waves.las"]


def test_copc_keeps_the_unit_of_z_and_the_values_for_no_data(small, writer, tmp_path):
    keys = {1024: 1, 3072: 2927, 3076: 9003, 4096: 5703, 4099: 9003}  # A metric height system, but in feet.
    las = las_of(small.xyz / 0.3048 + [1e6, 6e5, 0], point_format=1, keys=keys)
    las.add_extra_dim(laspy.ExtraBytesParams("Scaled", "i2", scales=[0.01], offsets=[0.3], no_data=[-32768]))
    las.add_extra_dim(laspy.ExtraBytesParams("Plain", "u2", no_data=[65535]))
    las.points.array["Scaled"][:10] = -32768
    las.points.array["Plain"][:10] = 65535
    las.write(tmp_path / "in.las")
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.copc.laz") == 0
    loaded = read_cloud(tmp_path / "out.copc.laz", CloudSettings(), 1, ["Scaled", "Plain"])
    assert loaded.cloud.units == pytest.approx((0.3048, 0.3048), abs=1e-5)
    assert [marks.sum() for marks in loaded.no_data.values()] == [10, 10]
