"""A coordinate system is the same however it is written, and its heights go only where they mean something."""

import laspy
import pyproj
import pytest
import rasterio
from helpers import ORIGIN, ROOT, las_of

from pdal_treex import take_inventory, tile
from pdal_treex.io.gis import rasters
from pdal_treex.io.gis.systems import same_system


def wkt(code, dialect="WKT1_GDAL"):
    return pyproj.CRS(code).to_wkt(dialect)


WITH_SHIFT = wkt("EPSG:25832").replace('AUTHORITY["EPSG","6258"]', 'TOWGS84[0,0,0,0,0,0,0],AUTHORITY["EPSG","6258"]')


@pytest.mark.parametrize(
    ("a", "b", "are_same"),
    [
        (WITH_SHIFT, wkt("EPSG:25832"), True),
        (WITH_SHIFT, wkt("EPSG:25832+7837", "WKT2_2019"), True),
        (wkt("EPSG:26910", "WKT1_ESRI"), wkt("EPSG:26910+5703"), True),
        (WITH_SHIFT, wkt("EPSG:25833"), False),
        (wkt("EPSG:26910"), wkt("EPSG:32610"), False),
        (wkt("EPSG:26910+5703"), wkt("EPSG:26910+5714"), False),
        (wkt("EPSG:26910"), wkt("EPSG:26910+6360"), False),
        (wkt("EPSG:26910+5703"), pyproj.CRS("EPSG:26910").to_3d().to_wkt(), False),
    ],
    ids=range(8),
)
def test_which_systems_are_the_same(a, b, are_same):
    assert "TOWGS84" in WITH_SHIFT
    assert same_system(a, b) == same_system(b, a) == are_same


def test_keys_beside_wkt_keep_their_heights_which_the_canopy_has_no_use_for(small, client, tmp_path, monkeypatch):
    xyz, west = small.xyz + ORIGIN, small.xyz[:, 0] < 5
    las_of(xyz[west], "1.2", 1, keys={1024: 1, 3072: 26910, 4096: 5703}).write(tmp_path / "a.laz")
    las_of(xyz[~west], crs=wkt("EPSG:26910+5703")).write(tmp_path / "b.laz")
    assert tile([tmp_path / "a.laz", tmp_path / "b.laz"], tmp_path / "run", scheduler=client)["trees"] == 4
    (path,) = (tmp_path / "run/tiles").iterdir()
    assert laspy.read(path).header.parse_crs().sub_crs_list[1].to_epsg() == 5703

    caches, blocks = [], rasters._blocks
    monkeypatch.setattr(
        rasters, "_blocks", lambda *own: caches.append(rasterio.env.get_gdal_config("GDAL_CACHEMAX")) or blocks(*own)
    )
    take_inventory(path, tmp_path)
    assert min(caches) > 1e8
    for name, axes in (("terrain", 3), ("canopy_height", 2)):
        with rasterio.open(tmp_path / f"{name}.tif") as raster:
            system = pyproj.CRS(raster.crs.to_wkt())
            assert (len(system.axis_info), system.to_2d().to_epsg()) == (axes, 26910)


def test_we_ask_for_a_pyproj_that_has_to_2d():
    assert '"pyproj>=3.6"' in (ROOT / "pyproject.toml").read_text()
