"""A LAS file's coordinate system, from its WKT or its GeoTIFF keys."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from ..crs import geo_keys as keys
from ..crs.wkt import Reference, reference_of_wkt
from .header import FIRST_NEW_FORMAT, WKT, Header, Record
from .keys_by_gdal import projection_by_gdal

WKT_RECORD = ("LASF_Projection", 2112)
_WKT_RECORDS = (("LASF_Projection", 4224), WKT_RECORD, ("liblas", 2112))  # In the order in which PDAL tries them.
_KEY_RECORDS = (keys.DIRECTORY, keys.DOUBLES, keys.TEXTS)


def reference_of_las(header: Header) -> Reference:
    """The file's coordinate system.

    The header says whether the WKT or the keys count. If those that count name no system, the others stand in.
    """
    by_wkt = _by_wkt_records(header)
    wkt_counts = header.encoding & WKT or header.format_id >= FIRST_NEW_FORMAT
    if by_wkt and wkt_counts:
        return by_wkt
    by_keys = _by_keys(header.data_of(keys.DIRECTORY), header.data_of(keys.DOUBLES), header.data_of(keys.TEXTS))
    if by_keys.wkt or not by_wkt:
        return by_keys
    return replace(by_wkt, units=by_keys.units or by_wkt.units)


def stated_wkt(header: Header) -> str:
    """All that the file states of its coordinate system, if only its units, as WKT. It is "" if it states nothing."""
    reference = reference_of_las(header)
    if reference.units and not reference.wkt:
        return _local_wkt(*reference.units)
    return reference.wkt


def wkt_record(wkt: str) -> Record:
    return Record.of(WKT_RECORD, wkt.encode() + b"\0")


def without_system(header: Header) -> Header:
    records = [record for record in header.records if record.key not in _WKT_RECORDS + _KEY_RECORDS]
    return replace(header, records=tuple(records))


def with_system_of(header: Header, other: Header) -> Header:
    """The header with the other's coordinate system in place of its own, or with none if the other states none."""
    reference = reference_of_las(other)
    if reference.wkt:
        system_records = [wkt_record(reference.wkt)]
    else:  # Keys may state units without a system.
        system_records = [record for record in other.records if record.key in _KEY_RECORDS]
    return replace(header, records=(*without_system(header).records, *system_records))


def with_valid_system(header: Header) -> Header:
    """A header that states its coordinate system as LAS 1.4 demands.

    The new point formats must have WKT, and the bit that says so. An old format needs the bit if it has only WKT.
    """
    has_keys = bool(header.data_of(keys.DIRECTORY))
    has_wkt = bool(header.data_of(WKT_RECORD))
    if header.format_id < FIRST_NEW_FORMAT:
        if not has_wkt:
            return replace(header, encoding=header.encoding & ~WKT)
        if not has_keys:
            return replace(header, encoding=header.encoding | WKT)
        return header

    records = [record for record in header.records if record.key not in _KEY_RECORDS]
    if not has_wkt and (wkt := stated_wkt(header)):
        records.append(wkt_record(wkt))
    return replace(header, encoding=header.encoding | WKT, records=tuple(records))


def wkt_of_code(code: str) -> str:
    """The WKT of a code such as EPSG:26912, or "" if it is unknown. It is WKT 1, as LAS 1.4 asks, where that fits."""
    import pyproj

    for dialect in ("WKT1_GDAL", "WKT2_2019"):
        with suppress(pyproj.exceptions.CRSError, UnicodeError):
            if wkt := pyproj.CRS(code).to_wkt(dialect):
                return wkt
    return ""


def _by_wkt_records(header: Header) -> Reference | None:
    for key in _WKT_RECORDS:
        text = header.data_of(key).partition(b"\0")[0].decode(errors="replace")
        reference = reference_of_wkt(text)
        if reference.wkt:
            return reference
    return None


@lru_cache(8)
def _by_keys(directory: bytes, doubles: bytes, texts: bytes) -> Reference:
    codes = keys.codes_of(directory)
    if codes.get(keys.MODEL) == keys.GEOCENTRIC:
        return replace(_by_code(codes.get(keys.GEOGRAPHIC_SYSTEM)), geographic=False, geocentric=True)

    is_projected = codes.get(keys.MODEL) == keys.PROJECTED or keys.PROJECTED_SYSTEM in codes
    plan = _by_code(codes.get(keys.PROJECTED_SYSTEM if is_projected else keys.GEOGRAPHIC_SYSTEM))
    plan_unit = keys.unit_of(codes, keys.PLAN_UNIT)
    if is_projected and not _code_suffices(plan, plan_unit):
        plan = projection_by_gdal(directory, doubles, texts)
    if not plan_unit and plan.units:
        plan_unit = plan.units[0]

    heights = _by_code(codes.get(keys.VERTICAL_SYSTEM))
    height_unit = keys.unit_of(codes, keys.HEIGHT_UNIT) or _unit_of_heights(heights) or plan_unit
    if not height_unit:
        return replace(plan, units=None)
    return replace(plan, wkt=_wkt_with_heights(plan, heights, height_unit), units=(plan_unit or 1.0, height_unit))


def _by_code(code: int | None) -> Reference:
    if code in (None, keys.USER_DEFINED):
        return Reference()
    return reference_of_wkt(wkt_of_code(f"EPSG:{code}"))


def _code_suffices(plan: Reference, stated_unit: float | None) -> bool:
    """Whether the projection's code is known, and no key gives it another unit."""
    if not plan.units:
        return False
    return stated_unit is None or _are_same_unit(plan.units[0], stated_unit)


def _unit_of_heights(heights: Reference) -> float | None:
    """The unit of a vertical system, or None if the system is of another kind."""
    return heights.units[1] if heights.units and heights.wkt.startswith("VERT") else None


def _wkt_with_heights(plan: Reference, heights: Reference, height_unit: float) -> str:
    """The plan's WKT, joined with a vertical system if the keys name one, or give heights a unit of their own."""
    if not (plan.wkt and plan.units):
        return plan.wkt
    unit_by_code = _unit_of_heights(heights)
    if unit_by_code and _are_same_unit(unit_by_code, height_unit):
        return _compound_wkt(plan.wkt, heights.wkt)
    if not _are_same_unit(height_unit, plan.units[0]):
        return _compound_wkt(plan.wkt, _height_wkt(height_unit))
    return plan.wkt


def _are_same_unit(metres: float, other_metres: float) -> bool:
    return math.isclose(metres, other_metres, rel_tol=1e-9)


def _compound_wkt(plan_wkt: str, height_wkt: str) -> str:
    return f'COMPD_CS["unknown",{plan_wkt},{height_wkt}]'


def _height_wkt(unit: float) -> str:
    return f'VERT_CS["unknown",VERT_DATUM["unknown",2005],UNIT["unknown",{unit!r}],AXIS["Up",UP]]'


def _local_wkt(plan_unit: float, height_unit: float) -> str:
    """A system that states nothing but its units."""
    return _compound_wkt(f'LOCAL_CS["unknown",UNIT["unknown",{plan_unit!r}]]', _height_wkt(height_unit))
