"""What pyproj says about a projection. As a script it reads its arguments as JSON, and prints the result."""

from __future__ import annotations

import json
import math
import sys

NO_STRETCH = (1, 1, 0)
# Metres. A nominal metre that measures outside these limits shows a place that the projection doesn't cover.
_LEAST_LENGTH = 0.01
_GREATEST_LENGTH = 100


def stretch(wkt: str, x: float, y: float, units_per_metre: float) -> tuple[float, float, float]:
    """Returns what `Projection.stretch_at` does, or no stretch if it can't be told.

    A step along each axis is measured on the ellipsoid, as PROJ's own factors for Web Mercator are a sphere's.
    """
    import pyproj

    # The place itself, a nominal metre along X, and one along Y.
    xs = [x, x + units_per_metre, x]
    ys = [y, y, y + units_per_metre]
    try:
        plane = pyproj.CRS(wkt)
        while plane.is_bound or plane.is_compound:
            inner = plane.source_crs if plane.is_bound else plane.sub_crs_list[0]
            if inner is None:
                return NO_STRETCH
            plane = inner
        globe = plane.geodetic_crs
        ellipsoid = plane.get_geod()
        if globe is None or ellipsoid is None:
            return NO_STRETCH
        longitudes, latitudes = pyproj.Transformer.from_crs(plane, globe, always_xy=True).transform(xs, ys)
    except pyproj.exceptions.ProjError:
        return NO_STRETCH

    degrees_per_unit = math.degrees(globe.axis_info[0].unit_conversion_factor)
    longitude, *end_longitudes = [degrees_per_unit * angle for angle in longitudes]
    latitude, *end_latitudes = [degrees_per_unit * angle for angle in latitudes]
    bearings, _, lengths = ellipsoid.inv([longitude, longitude], [latitude, latitude], end_longitudes, end_latitudes)
    if not all(_LEAST_LENGTH < length < _GREATEST_LENGTH for length in lengths):
        return NO_STRETCH
    along_x, along_y = lengths
    angle_between = math.radians(bearings[0] - bearings[1])
    return along_x, along_y, math.cos(angle_between)


def project(wkt: str, longitudes: list[float], latitudes: list[float]) -> list[list[float]]:
    """Returns the X and the Y of places in WGS 84, or NaN if the system isn't a map's."""
    import pyproj

    try:
        plane = pyproj.CRS(wkt).to_2d()
        if plane.is_projected:
            return list(pyproj.Transformer.from_crs(4326, plane, always_xy=True).transform(longitudes, latitudes))
    except pyproj.exceptions.ProjError:
        pass
    return [[math.nan] * len(longitudes)] * 2


if __name__ == "__main__":
    arguments = json.load(sys.stdin)
    print(json.dumps(project(*arguments) if sys.argv[1:] == ["project"] else stretch(*arguments)))
