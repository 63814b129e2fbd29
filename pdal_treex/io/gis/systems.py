"""A coordinate system's parts in plan and in height, whichever way it is written."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any


@lru_cache(16)
def same_system(a: str, b: str) -> bool:
    """Whether two WKTs may mean the same. An empty one matches any, and so do heights without a named datum."""
    if a == b or not (a and b):
        return True
    import pyproj

    try:
        plan_a, heights_a = _plan_and_heights(a)
        plan_b, heights_b = _plan_and_heights(b)
    except pyproj.exceptions.CRSError:
        return False
    if not _are_alike(plan_a, plan_b):
        return False
    if not math.isclose(_unit_of_z(plan_a, heights_a), _unit_of_z(plan_b, heights_b)):
        return False
    if _has_named_datum(heights_a) and _has_named_datum(heights_b):
        return _are_alike(heights_a, heights_b)
    return True


def without_heights(wkt: str) -> str:
    import pyproj

    if not wkt:
        return wkt
    system = pyproj.CRS(wkt)
    return system.to_2d().to_wkt() if len(system.axis_info) > 2 else wkt


def _plan_and_heights(wkt: str) -> tuple[Any, Any]:
    """Splits a system. The second part is None if it has no heights, and all of it if they are over the ellipsoid."""
    import pyproj

    system = _unbound(pyproj.CRS(wkt))
    if system.is_compound:
        return _unbound(system.sub_crs_list[0]), _unbound(system.sub_crs_list[-1])
    if len(system.axis_info) > 2:
        return system.to_2d(), system
    return system, None


def _unbound(system: Any) -> Any:
    """Drops a TOWGS84 or a geoid's file, which only say how to get to another system."""
    return system.source_crs if system.is_bound else system


def _unit_of_z(plan: Any, heights: Any) -> float:
    """The metres in a unit of Z. A system without heights has them in the unit of its plan."""
    return (heights or plan).axis_info[-1].unit_conversion_factor


def _has_named_datum(heights: Any) -> bool:
    return heights is not None and not heights.datum.name.lower().startswith("unknown")


def _are_alike(a: Any, b: Any) -> bool:
    if a.equals(b, ignore_axis_order=True):
        return True
    code = a.to_epsg()
    return code is not None and code == b.to_epsg()
