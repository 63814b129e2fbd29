"""A coordinate system's parts in plan and in height, whichever way it is written."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any


@lru_cache(16)
def same_system(a: str, b: str) -> bool:
    """A file that states none may be in any, and so may heights without a named datum."""
    if a == b or not (a and b):
        return True
    import pyproj

    try:
        (plan, heights), (other_plan, other_heights) = _parts(a), _parts(b)
    except pyproj.exceptions.CRSError:
        return False
    units = [own.axis_info[-1].unit_conversion_factor for own in (heights or plan, other_heights or other_plan)]
    are_named = all(own and not own.datum.name.lower().startswith("unknown") for own in (heights, other_heights))
    return (
        _are_alike(plan, other_plan) and math.isclose(*units) and (not are_named or _are_alike(heights, other_heights))
    )


def in_plan(wkt: str) -> str:
    """For values that aren't elevations, which GDAL would otherwise shift from one vertical datum to another."""
    import pyproj

    return wkt and (system.to_2d().to_wkt() if len((system := pyproj.CRS(wkt)).axis_info) > 2 else wkt)


def _parts(wkt: str) -> tuple[Any, Any]:
    """The second is None without heights, and the whole if they are over the ellipsoid."""
    import pyproj

    if (system := _unbound(pyproj.CRS(wkt))).is_compound:
        return _unbound(system.sub_crs_list[0]), _unbound(system.sub_crs_list[-1])
    return (system.to_2d(), system) if len(system.axis_info) > 2 else (system, None)


def _unbound(system: Any) -> Any:
    """Without TOWGS84 or a geoid's file, which only say how to get to another system."""
    return system.source_crs if system.is_bound else system


def _are_alike(a: Any, b: Any) -> bool:
    return a.equals(b, ignore_axis_order=True) or (a.to_epsg() or 0) == b.to_epsg()
