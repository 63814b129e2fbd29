"""A terrain raster that doesn't fit the scan."""

import numpy as np
import pytest
import rasterio
from helpers import ORIGIN, args, between, las_of, run_pdal, slow, template

from pdal_treex import InputError, segment, tile

PLAN = "EPSG:26910"
IN_METRES = f"{PLAN}+5703"
IN_FEET = f"{PLAN}+6360"  # The same datum.
OTHER_DATUM = f"{PLAN}+5773"
FOOT = 1200 / 3937


def write_scan(path, with_ground=True, crs=PLAN):
    """Foliage at 10 to 20 m over level ground at Z = 300."""
    random = np.random.default_rng(0)
    xyz = random.uniform([0, 0, 10], [30, 30, 20], (9000, 3))
    if with_ground:
        xyz[::10, 2] = random.normal(0, 0.03, 900)
    las_of(xyz + ORIGIN, crs=crs).write(path)
    return path


def write_raster(path, level, crs=PLAN, hole=None):
    levels = np.full((50, 50), level, "f4")
    if hole is not None:
        levels[20:30, 20:30] = hole
    place = rasterio.Affine(1, 0, ORIGIN[0] - 10, 0, -1, ORIGIN[1] + 40)
    with rasterio.open(path, "w", "GTiff", 50, 50, 1, crs, place, "float32") as raster:
        raster.write(levels, 1)
    return {"terrain.raster": str(path)}


@pytest.mark.parametrize(("level", "said"), [(297, "3.0 m under"), slow(322, "22.0 m over")])
def test_a_raster_at_another_level_stops_every_command(level, said, pdal_program, client, tmp_path):
    scan = write_scan(tmp_path / "scan.laz")
    settings = write_raster(tmp_path / "t.tif", level)
    with pytest.raises(InputError, match=said):
        segment(scan, settings=settings)
    with pytest.raises(InputError, match=said):
        tile(scan, tmp_path / "run", settings=settings, scheduler=client)
    stages = between(scan, tmp_path / "out.laz", template("auto")[1:2])
    assert said in run_pdal(stages, args("terrain_height", **settings), check=False).stderr
    assert segment(scan, settings=settings | {"cloud.checks": False}).summary["ground"] == "raster"


def test_stated_datums_decide_only_where_no_ground_shows(tmp_path):
    settings = write_raster(tmp_path / "t.tif", 300, OTHER_DATUM)
    assert segment(write_scan(tmp_path / "a.laz", crs=IN_METRES), settings=settings).summary["ground"] == "raster"
    with pytest.raises(InputError, match=r"EGM96.*North American Vertical Datum"):
        segment(write_scan(tmp_path / "b.laz", with_ground=False, crs=IN_METRES), settings=settings)


def test_a_raster_in_a_stated_unit_is_converted(tmp_path):
    scan = write_scan(tmp_path / "scan.laz", with_ground=False, crs=IN_METRES)
    heights = segment(scan, settings=write_raster(tmp_path / "t.tif", 300 / FOOT, IN_FEET)).heights
    assert [heights.min(), heights.max()] == pytest.approx([10, 20], abs=0.02)


@pytest.mark.parametrize("hole", [-9999, 0, slow(-3.4e38)])
def test_an_undeclared_hole_has_no_heights(hole, tmp_path):
    heights = segment(
        write_scan(tmp_path / "scan.laz"), settings=write_raster(tmp_path / "t.tif", 300, hole=hole)
    ).heights
    assert 0.01 < np.isnan(heights).mean() < 0.12
    assert np.nanmax(abs(heights)) < 20.01
