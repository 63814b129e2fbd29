"""How much a map projection stretches lengths at a place, and where it puts a longitude and a latitude."""

from __future__ import annotations

import json
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...cloud.array_types import Positions
from ...errors import TreexError
from ...system.subprocesses import run_script
from . import projection_process
from .projection_process import NO_STRETCH

_EARTH_RADIUS = 6.37e6  # Metres.
_NEGLIGIBLE_STRETCH = 0.004  # A share of the length. All of a UTM zone lies well within it.
_LOCAL_REACH = 10_000  # Metres. This near 0, 0 the coordinates are a plot's own, whatever system the file claims.


@dataclass(frozen=True)
class Projection:
    wkt: str
    unit: float  # Metres.
    meridian: tuple[float, float] | None = None  # A transverse Mercator's central meridian: its easting and its scale.

    def stretch_at(self, x: float, y: float) -> tuple[float, float, float]:
        """Returns the true metres in a nominal one along X and along Y, and the cosine of the axes' true angle."""
        if max(abs(x), abs(y)) * self.unit < _LOCAL_REACH:
            return NO_STRETCH
        if self.meridian:  # Most files are in UTM, and needn't wait for PROJ.
            easting, central_scale = self.meridian
            radians_from_meridian = (x - easting) * self.unit / _EARTH_RADIUS
            scale = central_scale * (1 + radians_from_meridian**2 / 2)
            if abs(scale - 1) < _NEGLIGIBLE_STRETCH:
                return NO_STRETCH
        return _stretch_by_pyproj(self.wkt, x, y, units_per_metre=1 / self.unit)


@cache
def _stretch_by_pyproj(wkt: str, x: float, y: float, units_per_metre: float) -> tuple[float, float, float]:
    # Within PDAL, pyproj's own PROJ would clash with PDAL's. So unless it is loaded already, it runs apart.
    if "pyproj" in sys.modules and "pdal_treex.stages" not in sys.modules:
        return projection_process.stretch(wkt, x, y, units_per_metre)
    request = json.dumps([wkt, x, y, units_per_metre]).encode()
    try:
        answer = run_script(Path(projection_process.__file__), request)
    except ChildProcessError as error:
        raise TreexError(
            f"The projection's scale needs the package pyproj, which failed: {error}. Run `pip install pyproj`, or "
            "give the true metres per unit in cloud.horizontal_unit and cloud.vertical_unit."
        ) from None
    along_x, along_y, cosine = json.loads(answer)
    return along_x, along_y, cosine


def from_degrees(degrees: Positions, wkt: str) -> Positions:
    """The coordinates of longitudes and latitudes in WGS 84. They are NaN where the system has no place for them."""
    request = json.dumps([wkt, *degrees.T.tolist()]).encode()
    try:
        answer = run_script(Path(projection_process.__file__), request, "project", PROJ_NETWORK="OFF")
    except ChildProcessError as error:
        raise TreexError(
            f"Longitudes and latitudes need the package pyproj, which failed: {error}. Run `pip install pyproj`, or "
            "give the places in the scan's coordinates."
        ) from None
    coordinates = np.array(json.loads(answer), float).T
    return np.where(np.isfinite(coordinates), coordinates, np.nan)
