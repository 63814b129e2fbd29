"""A user's terrain raster. It is read in a process of its own, as rasterio's GDAL would clash with PDAL's."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ..cloud.array_types import Positions
from ..errors import InputError
from ..settings import Settings
from ..system.addresses import local_path
from ..system.subprocesses import run_script
from ..terrain.user_raster import Levels, Surface

_SCRIPT = Path(__file__).parent / "gis/sampling_process.py"


def raster_path(settings: Settings) -> Path | None:
    """The file that terrain.raster names, which must exist, or None if that isn't set."""
    if settings.terrain.raster is None:
        return None
    path = local_path(settings.terrain.raster)
    if not path.is_file():
        raise InputError(f"Can't read {path}: there is no such file. Check terrain.raster.")
    return path.resolve()


def terrain_raster(settings: Settings) -> Callable[[str], Surface] | None:
    """Returns a function from a cloud's WKT to the surface of terrain.raster, or None if that isn't set."""
    path = raster_path(settings)
    if path is None:
        return None
    return lambda wkt: partial(_levels_at, path, wkt)


def _levels_at(path: Path, wkt: str, places: Positions) -> Levels:
    """The raster's Z at each place. The request and the answer are each a line of JSON and then doubles."""
    request = json.dumps([str(path), wkt]).encode() + b"\n" + places.astype(float).tobytes()
    try:
        datums, _, levels = run_script(_SCRIPT, request).partition(b"\n")
    except ChildProcessError as error:
        raise InputError(f"Can't read {path} as a terrain raster: {error} Give a GeoTIFF of the ground's Z.") from None
    return Levels(np.frombuffer(levels), json.loads(datums))
