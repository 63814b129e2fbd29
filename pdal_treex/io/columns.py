"""Clouds that come as named columns, from text or through PDAL, and their LAS records."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..cloud.arrays import Array
from ..cloud.intensity import IntensityScale
from ..cloud.memory import require_memory
from ..cloud.plausibility import check_degrees
from ..errors import InputError
from .crs.wkt import reference_of_wkt
from .las.extra_bytes import Descriptor, free_name
from .las.header import INVENTED_RETURNS, WKT, Header, reserved_names
from .las.reference import wkt_record
from .pdal.clouds import read_through_pdal
from .text.clouds import TEXT_SUFFIXES, read_text_cloud

_TO_LAS = {"Red": "red", "Green": "green", "Blue": "blue", "GpsTime": "gps_time", "Classification": "classification",
           "ReturnNumber": "return_number", "NumberOfReturns": "number_of_returns", "UserData": "user_data",
           "PointSourceId": "point_source_id", "Intensity": "intensity"}  # fmt: skip
_COLOURS = ("Red", "Green", "Blue")
_NORMALS = ("normalx", "normaly", "normalz", "nx", "ny", "nz", "rayx", "rayy", "rayz")


def columns_of(path: Path, dump: Path, checks: bool) -> tuple[dict[str, Array], str, list[str]]:
    """Returns the columns, their coordinate system as WKT, and notes on the rows that are left out."""
    if checks:
        cure = "Convert it with `pdal translate`, then use `pdal-treex tile`."
        require_memory(4 * path.stat().st_size, f"Reading {path}", cure)
    columns, wkt = (
        (read_text_cloud(path), "") if path.suffix.lower() in TEXT_SUFFIXES else read_through_pdal(path, dump)
    )
    columns, notes = _without_misses(_with_standard_names(columns), path)
    finite = np.isfinite(columns["X"]) & np.isfinite(columns["Y"]) & np.isfinite(columns["Z"])
    if not finite.all():
        notes.append(
            f"In {path.name}, {(~finite).sum():,} rows without coordinates are left out, as LAS can't hold them."
        )
        columns = {name: values[finite] for name, values in columns.items()}
    xyz = [columns[axis] for axis in "XYZ"]
    reference_of_wkt(wkt).checked(xyz, checks)
    if checks:  # Before LAS rounds away what tells degrees from metres.
        check_degrees(xyz)
    return columns, wkt, notes


def _with_standard_names(columns: dict[str, Array]) -> dict[str, Array]:
    """CloudCompare writes Return Number as scalar_Return_Number, and so on."""
    known, renamed = {name.lower(): name for name in _TO_LAS}, dict[str, Array]()
    for name, values in columns.items():
        standard = known.get(re.sub(r"^scalar|[\W_]", "", name.lower()), name)
        renamed[name if standard in columns or standard in renamed else standard] = values
    return renamed


def _without_misses(columns: dict[str, Array], path: Path) -> tuple[dict[str, Array], list[str]]:
    """RayCloudTools keeps the rays that hit nothing, with an alpha of 0. Their normals lead back to the scanner."""
    alpha = next((values for name, values in columns.items() if name.lower() == "alpha"), np.ones(1))
    normals = [values for name, values in columns.items() if name.lower() in _NORMALS]
    if alpha.all() or not alpha.any() or len(normals) != 3 or np.median(np.linalg.norm(normals, axis=0)) < 1.1:
        return columns, []
    note = f"{path.name} is a ray cloud. Its {(alpha == 0).sum():,} rays that hit nothing are left out."
    return {name: values[alpha != 0] for name, values in columns.items()}, [note]


def las_of(columns: Mapping[str, Array], wkt: str, path: Path) -> tuple[Header, Array]:
    xyz = [np.asarray(columns[axis], float) for axis in "XYZ"]
    header = Header(7 if columns.keys() & set(_COLOURS) else 6, *_lattice(xyz, path), encoding=WKT)
    standard, extra, taken = _colours(columns), {}, reserved_names()
    for name, values in columns.items():
        field = _TO_LAS.get(name)
        if name in ("X", "Y", "Z") or field in standard:
            continue
        if name == "GpsTime" or (field and name not in _COLOURS and _fits(values, header.point_format[field].max)):
            standard[_TO_LAS[name]] = values
            continue
        if name == "Intensity" and (scale := IntensityScale.of(values)).usable:
            standard["intensity"] = np.rint(np.nan_to_num(scale.rescale(values), posinf=0, neginf=0))
        plain = (f"Raw{name}" if field or name in taken else name).encode("ascii", "replace").decode()
        taken.add(plain := free_name(plain.replace("\0", "?"), taken))
        extra[plain] = values
    if not np.any(standard.get("return_number", 0)):  # LAS counts returns from 1.
        header = replace(header, encoding=WKT | INVENTED_RETURNS)
        standard["return_number"] = np.ones(len(xyz[0]))
    standard["number_of_returns"] = np.maximum(standard.get("number_of_returns", 0), standard["return_number"])
    descriptors = tuple(Descriptor.new(name, values.dtype) for name, values in extra.items())
    header = replace(header, descriptors=descriptors, records=(wkt_record(wkt),) if wkt else ())
    points = header.points(np.zeros(len(xyz[0]), header.dtype))
    for axis, name in enumerate("XYZ"):
        points.array[name] = np.rint((xyz[axis] - header.offsets[axis]) / header.scales[axis])
    for name, values in (standard | extra).items():
        points[name] = values.astype(np.asarray(points[name]).dtype)
    return header, points.array


def _lattice(xyz: list[Array], path: Path) -> tuple[Array, Array]:
    """A tenth of a millimetre, unless far-off points need a wider range."""
    low, high = (np.array([end(values) if len(values) else 0 for values in xyz]) for end in (np.min, np.max))
    if (span := 2 * float((high / 2 - low / 2).max())) > 4e7 or abs(low).max() > 1e15:
        raise InputError(
            f"{path} spans {span:g} units, up to {high.max():g}. Delete the rows with no-data coordinates."
        )
    return 10 ** np.maximum(-4, np.ceil(np.log10((high - low) / 4e9 + 1e-9))), np.round((low + high) / 2)


def _colours(columns: Mapping[str, Array]) -> dict[str, Array]:
    """LAS has 16 bits for each. Colours from 0 to 1, or of 8 bits, would show as black."""
    given = {_TO_LAS[name]: np.asarray(columns[name], float) for name in _COLOURS if name in columns}
    for most, factor in ((255, 256), (65535, 1)):
        if all(_fits(values, most) for values in given.values()):
            return {field: values * factor for field, values in given.items()}
    if all(((values >= 0) & (values <= 1)).all() for values in given.values()):
        return {field: np.rint(values * 65535) for field, values in given.items()}
    return {field: values for field, values in given.items() if _fits(values, 65535)}


def _fits(values: Array, most: float) -> bool:
    return bool(((values >= 0) & (values <= most) & (values == np.rint(values))).all())
