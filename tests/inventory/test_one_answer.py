"""Every command gives a tree the same row, from the labelled cloud alone."""

import json

import laspy
import numpy as np
import pytest
from helpers import between, column, las_of, read_table, run_pdal, shared_columns, template, treex

from pdal_treex import take_inventory
from pdal_treex.io.las.reading import read_header
from pdal_treex.io.provenance import Provenance


def by_segment(source, folder, *words):
    assert treex("segment", source, folder / "segment.laz", "--table", folder / "segment.csv", *words) == 0
    return read_table(folder / "segment.csv")


def by_pipeline(source, folder, name, **pdalargs):
    pdalargs["crown_grow"] = {"table": str(folder / "pipeline.csv")}
    options = (f"--stage.{tag}.pdalargs={json.dumps(own)}" for tag, own in pdalargs.items())
    run_pdal(between(source, folder / "pipeline.laz", template(name)[1:-1]), *options)
    return read_table(folder / "pipeline.csv")


def by_inventory(labelled, **more):
    take_inventory(labelled, labelled.parent / "inventory", **more)
    return read_table(labelled.parent / "inventory/trees.csv")


@pytest.mark.parametrize("name", ["plots/br01_uls", "airborne/lpine3_als"])
def test_on_real_scans(name, scans, tmp_path):
    table = by_segment(scans / f"{name}.laz", tmp_path)
    assert shared_columns(by_inventory(tmp_path / "segment.laz"), table) == table


def test_the_papers_diameters_outlive_a_pipeline(scans, pdal_program, tmp_path):
    table = by_pipeline(scans / "plots/br01_uls.laz", tmp_path, "uls")
    ours, measured = column(table, "dbh_m"), column(by_inventory(tmp_path / "pipeline.laz"), "dbh_m")
    assert np.isfinite(ours).sum() > 25
    assert np.isfinite(measured[np.isfinite(ours)]).all()


def test_with_a_preset_units_and_classes_that_took_no_part(small, pdal_program, client, tmp_path):
    las = las_of(small.xyz / 0.3048)
    las.classification = np.where(small.xyz[:, 0] > 8.6, 6, 1)
    las.write(source := tmp_path / "feet.laz")
    table = by_segment(source, tmp_path, "--preset", "uls", "--set", "cloud.horizontal_unit=0.3048")
    assert column(table, "height_m").max() == pytest.approx(12, abs=0.3)
    for more in ({}, {"tile_size": 5, "scheduler": client}):
        assert shared_columns(by_inventory(tmp_path / "segment.laz", **more), table) == table
    told = {"terrain_height": {"preset": "uls", "horizontal_unit": 0.3048}, "stem_detect": {"preset": "uls"}}
    assert by_pipeline(tmp_path / "segment.laz", tmp_path, "auto", **told) == table
    assert Provenance.in_file(read_header(tmp_path / "pipeline.laz")) == Provenance()
    for more in ({}, {"tile_size": 5, "scheduler": client}):
        assert shared_columns(by_inventory(tmp_path / "pipeline.laz", **more), table) == table


def test_labels_that_another_program_has_edited(thin, tmp_path):
    table, las = by_segment(thin, tmp_path), laspy.read(tmp_path / "segment.laz")
    las.TreeID = np.array([0, 1, 9, 3, 3])[las.TreeID]
    las.write(tmp_path / "edited.laz")
    edited = by_inventory(tmp_path / "edited.laz")
    assert shared_columns(edited, table)[0] == table[0]
    assert column(edited, "dbh_m") == pytest.approx(column(table, "dbh_m")[[0, 2, 1]], abs=0.005)


def test_wood_does_not_outlive_its_trees(thin, pdal_program, client, tmp_path, capsys):
    source = tmp_path / "wood.laz"
    assert treex("segment", thin, source, "--wood") == 0
    assert treex("tile", source, tmp_path / "run", "--scheduler", client.scheduler.address) == 0
    assert treex("segment", source, tmp_path / "again.las") == treex("segment", source, tmp_path / "again.laz") == 0
    assert capsys.readouterr().err.count("Wood belongs to its earlier trees") == 3
    for path in (tmp_path / "again.las", tmp_path / "again.laz", next((tmp_path / "run/tiles").iterdir())):
        assert list(laspy.read(path).point_format.extra_dimension_names)[-4:] == [
            "HeightAboveGround",
            "StemID",
            "TreeID",
            "StemConfidence",
        ]
        assert "Wood" not in laspy.read(path).point_format.extra_dimension_names
    by_pipeline(source, tmp_path, "auto")
    assert not laspy.read(tmp_path / "pipeline.laz").Wood.any()

    own = laspy.read(source)
    own.remove_extra_dim("TreeID")
    own.write(tmp_path / "own.laz")
    by_segment(tmp_path / "own.laz", tmp_path)
    assert np.array_equal(laspy.read(tmp_path / "segment.laz").Wood, own.Wood)
