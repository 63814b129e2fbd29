"""A file's coordinate system, and the length of its units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..arrays import Array
from ..errors import InputError
from ..plausibility import IN_DEGREES

if TYPE_CHECKING:
    import laspy

_MODEL_KEY, _LINEAR_UNIT_KEY, _VERTICAL_SYSTEM_KEY, _VERTICAL_UNIT_KEY = 1024, 3076, 4096, 4099
_PROJECTED_MODEL = 1
_METRES_PER_UNIT = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}


@dataclass(frozen=True)
class Reference:
    wkt: str = ""
    units: tuple[float, float] = (1.0, 1.0)  # Metres per unit in plan and in height.
    geographic: bool = False

    def refuse_degrees(self, x: Array) -> None:
        """Some projected files carry a geographic system by mistake, so the numbers have to agree."""
        if self.geographic and len(x) and abs(x[:: len(x) // 1000 + 1]).max() <= 360:
            raise InputError(IN_DEGREES)


def reference_of_wkt(wkt: str) -> Reference:
    return _reference(_parsed(wkt)) if wkt.strip() else Reference()


def reference_of_las(header: laspy.LasHeader) -> Reference:
    records = [*header.vlrs, *(header.evlrs or ())]
    for record in records:
        if type(record).__name__ == "WktCoordinateSystemVlr" and (crs := _parsed(record.string)) is not None:
            return _reference(crs)
    directories = [record for record in records if type(record).__name__ == "GeoKeyDirectoryVlr"]
    if not directories:
        return Reference()
    import pyproj

    keys = {key.id: key.value_offset for key in directories[0].geo_keys if key.tiff_tag_location == 0}
    try:
        crs = directories[0].parse_crs()
    except pyproj.exceptions.CRSError:
        crs = None
    # For a projection of the user's own, laspy returns only its geographic base.
    if crs is not None and crs.is_geographic and keys.get(_MODEL_KEY) == _PROJECTED_MODEL:
        crs = None
    if crs is None:
        copies = (record for record in records if record.user_id == "liblas" and record.record_id == 2112)
        crs = next((_parsed(record.record_data.decode(errors="replace")) for record in copies), None)
    found = _reference(crs)
    horizontal = _METRES_PER_UNIT.get(keys.get(_LINEAR_UNIT_KEY, 0), found.units[0])
    vertical = found.units[1] if found.units[1] != found.units[0] else horizontal
    if _VERTICAL_SYSTEM_KEY in keys and (heights := _parsed(f"EPSG:{keys[_VERTICAL_SYSTEM_KEY]}")) is not None:
        vertical = heights.axis_info[-1].unit_conversion_factor if heights.is_vertical else vertical
    return Reference(found.wkt, (horizontal, _METRES_PER_UNIT.get(keys.get(_VERTICAL_UNIT_KEY, 0), vertical)), found.geographic)


def _parsed(text: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(text.strip("\0 "))
    except pyproj.exceptions.CRSError:
        return None


def _reference(crs: Any) -> Reference:
    if crs is None:
        return Reference()
    axes = [axis for part in crs.sub_crs_list or [crs] for axis in (part.source_crs if part.is_bound else part).axis_info]
    plan = [axis.unit_conversion_factor for axis in axes if axis.direction != "up"]
    horizontal = 1.0 if crs.is_geographic or not plan else plan[0] or 1.0
    vertical = next((axis.unit_conversion_factor for axis in axes if axis.direction == "up"), None)
    return Reference(crs.to_wkt(), (horizontal, vertical or horizontal), crs.is_geographic)
