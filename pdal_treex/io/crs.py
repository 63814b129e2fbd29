"""A LAS file's coordinate system, from its WKT or its GeoTIFF keys."""

from __future__ import annotations

from dataclasses import replace

import laspy
from laspy.vlrs.known import GeoKeyDirectoryVlr, WktCoordinateSystemVlr

from .wkt import Reference, reference_of_wkt

_MODEL, _GEOGRAPHIC_SYSTEM, _PROJECTED_SYSTEM, _LINEAR_UNIT, _VERTICAL_SYSTEM, _VERTICAL_UNIT = (
    1024,
    2048,
    3072,
    3076,
    4096,
    4099,
)
_PROJECTED_MODEL = 1
_METRES_PER_UNIT = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}


def reference_of_las(header: laspy.LasHeader) -> Reference:
    records = [*header.vlrs, *(header.evlrs or ())]
    for record in records:
        if isinstance(record, WktCoordinateSystemVlr) and (reference := reference_of_wkt(record.string)).wkt:
            return reference
    directory = next((record for record in records if isinstance(record, GeoKeyDirectoryVlr)), None)
    if directory is None:
        return Reference()
    keys = {key.id: key.value_offset for key in directory.geo_keys if key.tiff_tag_location == 0}
    projected = keys.get(_MODEL) == _PROJECTED_MODEL or _PROJECTED_SYSTEM in keys
    plan = _by_code(keys.get(_PROJECTED_SYSTEM if projected else _GEOGRAPHIC_SYSTEM))
    if not plan.wkt:  # A projection without a code is often spelt out in a record of libLAS's.
        copies = (record.record_data for record in records if record.user_id == "liblas" and record.record_id == 2112)
        plan = reference_of_wkt(next(copies, b"").decode(errors="replace"))
    horizontal = _METRES_PER_UNIT.get(keys.get(_LINEAR_UNIT, 0), plan.units[0])
    heights = _by_code(keys.get(_VERTICAL_SYSTEM))
    vertical = heights.units[1] if heights.wkt.startswith("VERT") else horizontal
    return replace(plan, units=(horizontal, _METRES_PER_UNIT.get(keys.get(_VERTICAL_UNIT, 0), vertical)))


def _by_code(code: int | None) -> Reference:
    if code is None:
        return Reference()
    import pyproj

    try:
        return reference_of_wkt(pyproj.CRS.from_epsg(code).to_wkt())
    except pyproj.exceptions.CRSError:
        return Reference()
