"""The rasters of an inventory: the terrain, the canopy, and the calibrated maps with their styles for QGIS."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..inventory.surfaces import PIXEL, Mosaic
from ..io.gis.rasters import layer_of, parts_of, write_raster
from ..io.gis.styles import extrapolated_style, map_style
from ..io.gis.systems import without_heights
from ..io.outputs import Outputs
from ..stand.calibration.maps import MAPPED, Maps
from ..stand.options import StandOptions
from ..stand.scans import MeasuredScan
from .quantities import FIGURES

_EXTRAPOLATED = "extrapolated"


def raster_files(options: StandOptions) -> list[str]:
    """The names that may be written."""
    names = ["terrain.tif", "canopy_height.tif"]
    if options.sheet:
        names += [f"{name}.{extension}" for name in (*MAPPED, _EXTRAPOLATED) for extension in ("tif", "qml")]
    return names


def write_surfaces(mosaics: Sequence[Mosaic], scan: MeasuredScan, folder: Path, outputs: Outputs) -> None:
    pixel = PIXEL / scan.unit
    for number, mosaic in enumerate(mosaics, 1):
        suffix = "" if number == 1 else f"_{number}"
        terrain = outputs.new(folder / f"terrain{suffix}.tif")
        write_raster(terrain, layer_of(mosaic, "terrain"), "terrain, in the cloud's unit of Z", pixel, scan.wkt)
        # With a vertical system, GDAL would shift heights above the terrain from one datum to another.
        canopy = outputs.new(folder / f"canopy_height{suffix}.tif")
        write_raster(canopy, layer_of(mosaic, "canopy"), "canopy height, in metres", pixel, without_heights(scan.wkt))


def write_maps(maps: Maps | None, scan: MeasuredScan, folder: Path, outputs: Outputs) -> None:
    if maps is None or len(maps.pixels) == 0:
        return
    layers = {}
    for name, totals in maps.totals.items():
        figure = FIGURES[name]
        layers[name] = totals, f"{figure.title}, in {figure.unit}", map_style(figure.unit, totals)
    layers[_EXTRAPOLATED] = maps.is_extrapolated, "1 where the canopy is unlike any field plot's", extrapolated_style()
    for name, (values, description, style) in layers.items():
        path = outputs.new(folder / f"{name}.tif")
        write_raster(path, parts_of(maps.pixels, values), description, maps.side / scan.unit, without_heights(scan.wkt))
        outputs.new(folder / f"{name}.qml").write_text(style, "utf-8")
