"""Our tables as pandas' and GeoPandas' frames. Both libraries are optional."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from ..errors import TreexError
from .gis.geopackage import usable_system
from .gis.systems import without_heights


def data_frame(table: Table) -> Any:
    return _optional("pandas").DataFrame(table, copy=True)


def geo_frame(table: Table, shapes: Array, wkt: str) -> Any:
    """A row without a shape gets None. The shapes are flat, so the frame has the cloud's system in plan."""
    import shapely

    geopandas = _optional("geopandas")
    geometry = np.array(shapes, object)
    geometry[shapely.is_empty(shapes)] = None
    # A column of the user's may have that name too.
    columns = data_frame(table).rename(columns={"geometry": "geometry_"})
    return geopandas.GeoDataFrame(columns, geometry=geopandas.GeoSeries(geometry, crs=_system_in_plan(wkt)))


def _system_in_plan(wkt: str) -> Any:
    """A pyproj system, or None. It goes by its EPSG code if it has one, which prints better than its WKT."""
    import pyproj

    usable, _ = usable_system(wkt)
    if not usable:
        return None
    system = pyproj.CRS(without_heights(usable))
    code = system.to_epsg()
    return pyproj.CRS(code) if code and system.equals(pyproj.CRS(code), ignore_axis_order=True) else system


def _optional(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as error:
        raise TreexError(
            f"This needs the package {package}, which doesn't load: {error}. Run `pip install {package}`."
        ) from None
