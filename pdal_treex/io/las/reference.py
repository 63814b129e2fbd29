"""A LAS file's coordinate system, from its WKT or its GeoTIFF keys."""

from __future__ import annotations

import math
import struct
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from ..crs import geo_keys as keys
from ..crs.wkt import Reference, reference_of_wkt
from ..gis.gdal import gdal_options
from .header import FIRST_NEW_FORMAT, WKT, Header, Record

WKT_RECORD = ("LASF_Projection", 2112)
_WKT_RECORDS = (("LASF_Projection", 4224), WKT_RECORD, ("liblas", 2112))  # In PDAL's order.
_KEY_RECORDS = (keys.DIRECTORY, keys.DOUBLES, keys.TEXTS)
_SHORT, _LONG, _DOUBLE, _TEXT = (3, 2), (4, 4), (12, 8), (2, 1)  # TIFF's types, with their sizes.


def reference_of_las(header: Header) -> Reference:
    """The header says which kind of record counts. If that kind names no system, the other stands in."""
    texts = (header.data_of(key).partition(b"\0")[0].decode(errors="replace") for key in _WKT_RECORDS)
    written = next((reference for reference in map(reference_of_wkt, texts) if reference.wkt), None)
    if written and (header.encoding & WKT or header.format_id >= FIRST_NEW_FORMAT):
        return written
    keyed = _by_keys(*map(header.data_of, _KEY_RECORDS))
    return keyed if keyed.wkt or not written else replace(written, units=keyed.units or written.units)


def wkt_record(wkt: str) -> Record:
    return Record.of(WKT_RECORD, wkt.encode() + b"\0")


def without_system(header: Header) -> Header:
    return replace(header, records=tuple(own for own in header.records if own.key not in _WKT_RECORDS + _KEY_RECORDS))


def with_lawful_system(header: Header) -> Header:
    """The new point formats must have WKT and say so. So must an old one that has nothing else."""
    has_keys, has_wkt = bool(header.data_of(keys.DIRECTORY)), bool(header.data_of(WKT_RECORD))
    if header.format_id < FIRST_NEW_FORMAT:
        by_wkt = has_wkt and (not has_keys or header.encoding & WKT)
        return replace(header, encoding=header.encoding & ~WKT | (WKT if by_wkt else 0))
    records = [record for record in header.records if record.key not in _KEY_RECORDS]
    if not has_wkt:
        reference = reference_of_las(header)
        if wkt := reference.wkt or (reference.units and _local_wkt(*reference.units)):
            records.append(wkt_record(wkt))
    return replace(header, encoding=header.encoding | WKT, records=tuple(records))


@lru_cache(8)
def _by_keys(directory: bytes, doubles: bytes, texts: bytes) -> Reference:
    codes = keys.codes_of(directory)
    if codes.get(keys.MODEL) == keys.GEOCENTRIC:
        return replace(_by_code(codes.get(keys.GEOGRAPHIC_SYSTEM)), geographic=False, geocentric=True)
    projected = codes.get(keys.MODEL) == keys.PROJECTED or keys.PROJECTED_SYSTEM in codes
    plan = _by_code(codes.get(keys.PROJECTED_SYSTEM if projected else keys.GEOGRAPHIC_SYSTEM))
    unit = keys.unit_of(codes, keys.PLAN_UNIT)
    if projected and not (plan.units and math.isclose(plan.units[0], unit or plan.units[0], rel_tol=1e-9)):
        plan = _by_gdal(directory, doubles, texts)
    heights = _by_code(codes.get(keys.VERTICAL_SYSTEM))
    by_code = heights.units[1] if heights.units and heights.wkt.startswith("VERT") else None
    horizontal = unit or (plan.units and plan.units[0])
    vertical = keys.unit_of(codes, keys.HEIGHT_UNIT) or by_code or horizontal
    if plan.wkt and plan.units and vertical:
        is_named = by_code and math.isclose(by_code, vertical, rel_tol=1e-9)
        if is_named or not math.isclose(vertical, plan.units[0], rel_tol=1e-9):
            own = heights.wkt if is_named else _height_wkt(vertical)
            plan = replace(plan, wkt=f'COMPD_CS["unknown",{plan.wkt},{own}]')
    return replace(plan, units=(horizontal or 1.0, vertical) if vertical else None)


def _height_wkt(unit: float) -> str:
    return f'VERT_CS["unknown",VERT_DATUM["unknown",2005],UNIT["unknown",{unit!r}],AXIS["Up",UP]]'


def _local_wkt(plan: float, height: float) -> str:
    return f'COMPD_CS["unknown",LOCAL_CS["unknown",UNIT["unknown",{plan!r}]],{_height_wkt(height)}]'


def wkt_of_code(code: str) -> str:
    """In the first WKT, as LAS 1.4 asks, if the system fits that. Empty for an unknown code."""
    import pyproj

    for dialect in ("WKT1_GDAL", "WKT2_2019"):
        with suppress(pyproj.exceptions.CRSError, UnicodeError):
            if wkt := pyproj.CRS(code).to_wkt(dialect):
                return wkt
    return ""


def _by_code(code: int | None) -> Reference:
    return Reference() if code in (None, keys.USER_DEFINED) else reference_of_wkt(wkt_of_code(f"EPSG:{code}"))


def _by_gdal(directory: bytes, doubles: bytes, texts: bytes) -> Reference:
    """A projection that the keys spell out, or give another unit. PDAL has GDAL's code read them, and so do we."""
    import rasterio

    try:
        with warnings.catch_warnings(), gdal_options(GTIFF_SRS_SOURCE="GEOKEYS"):
            warnings.simplefilter("ignore")
            with rasterio.MemoryFile(_tiff(directory, doubles, texts)) as memory, memory.open() as image:
                found = reference_of_wkt(image.crs.to_wkt() if image.crs else "")
    except (rasterio.errors.RasterioError, ValueError):
        return Reference()
    return found if found.projection else Reference()


def _tiff(directory: bytes, doubles: bytes, texts: bytes) -> bytes:
    """An image of one pixel that carries the keys, but for those on heights."""
    entries = keys.entries_of(directory)
    entries = entries[entries[:, 0] < keys.VERTICAL_SYSTEM]
    entries = entries[entries[:, 0].argsort(kind="stable")]
    shape = {256: 1, 257: 1, 258: 8, 262: 1, 273: 0, 279: 1}  # Size, bits, grey, and where the pixel is.
    tags = {tag: (_LONG, struct.pack("<I", value)) for tag, value in shape.items()}
    tags[keys.DIRECTORY[1]] = _SHORT, struct.pack("<4H", 1, 1, 0, len(entries)) + entries.tobytes()
    tags[keys.DOUBLES[1]] = _DOUBLE, doubles[: len(doubles) // 8 * 8].ljust(8, b"\0")
    tags[keys.TEXTS[1]] = _TEXT, texts.replace(b"\0", b"|") + b"\0"
    head, values = b"II*\0" + struct.pack("<IH", 8, len(tags)), b""
    start = len(head) + 12 * len(tags) + 4
    for tag, ((kind, size), data) in tags.items():
        held = data if len(data) <= 4 else struct.pack("<I", start + len(values))
        head += struct.pack("<HHI4s", tag, kind, len(data) // size, held)
        values += data
    return head + bytes(4) + values
