"""Clouds that come as named columns, from text or through PDAL, and their LAS records."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import laspy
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

# laspy's names for the columns that have a field in LAS.
_LAS_FIELDS = {
    "Red": "red",
    "Green": "green",
    "Blue": "blue",
    "GpsTime": "gps_time",
    "Classification": "classification",
    "ReturnNumber": "return_number",
    "NumberOfReturns": "number_of_returns",
    "UserData": "user_data",
    "PointSourceId": "point_source_id",
    "Intensity": "intensity",
}
_COLOURS = ("Red", "Green", "Blue")
_MOST_IN_8_BITS = 255
_MOST_IN_16_BITS = 65535

_NORMALS = ("normalx", "normaly", "normalz", "nx", "ny", "nz", "rayx", "rayy", "rayz")
_LONGEST_NORMAL = 1.1  # True normals have a length of 1. Longer ones are rays.
_MEMORY_PER_FILE_BYTE = 4  # Bytes that reading a file takes.

_FINEST_SCALE_EXPONENT = -4  # A tenth of a millimetre.
_MOST_STEPS = 4e9  # A little less than the span of a 32-bit coordinate.
# Units of the cloud. Coordinates that spread wider, or lie further off, are marks for no data.
_WIDEST_SPAN = 4e7
_FARTHEST = 1e15


def columns_of(path: Path, dump: Path, checks: bool) -> tuple[dict[str, Array], str, list[str]]:
    """Returns a cloud's columns, their coordinate system as WKT, and notes on the rows that are left out.

    `dump` names a scratch file, for the formats that PDAL reads.
    """
    if checks:
        cure = "Convert it with `pdal translate`, then use `pdal-treex tile`."
        require_memory(_MEMORY_PER_FILE_BYTE * path.stat().st_size, f"Reading {path}", cure)
    if path.suffix.lower() in TEXT_SUFFIXES:
        columns = read_text_cloud(path)
        wkt = ""
    else:
        columns, wkt = read_through_pdal(path, dump)
    columns = _with_standard_names(columns)
    columns, ray_notes = _without_missed_rays(columns, path)
    columns, coordinate_notes = _without_missing_coordinates(columns, path)
    xyz = [columns[axis] for axis in "XYZ"]
    reference_of_wkt(wkt).checked(xyz, checks)
    if checks:  # It must be now, before LAS rounds away what tells degrees from metres.
        check_degrees(xyz)
    return columns, wkt, ray_notes + coordinate_notes


def _with_standard_names(columns: dict[str, Array]) -> dict[str, Array]:
    """Gives columns PDAL's names where those are free. CloudCompare writes ReturnNumber as scalar_Return_Number."""
    standard_names = {name.lower(): name for name in _LAS_FIELDS}
    renamed: dict[str, Array] = {}
    for name, values in columns.items():
        bare_name = re.sub(r"^scalar|[\W_]", "", name.lower())
        standard_name = standard_names.get(bare_name, name)
        is_taken = standard_name in columns or standard_name in renamed
        renamed[name if is_taken else standard_name] = values
    return renamed


def _without_missed_rays(columns: dict[str, Array], path: Path) -> tuple[dict[str, Array], list[str]]:
    """Drops the rays that hit nothing, which RayCloudTools keeps with an alpha of 0. Returns any note too."""
    alpha = next((values for name, values in columns.items() if name.lower() == "alpha"), None)
    if alpha is None or alpha.all() or not alpha.any() or not _is_ray_cloud(columns):
        return columns, []
    has_hit = alpha != 0
    note = f"{path.name} is a ray cloud. Its {(~has_hit).sum():,} rays that hit nothing are left out."
    return {name: values[has_hit] for name, values in columns.items()}, [note]


def _is_ray_cloud(columns: dict[str, Array]) -> bool:
    """A ray cloud's normals lead all the way back to the scanner."""
    normals = [values for name, values in columns.items() if name.lower() in _NORMALS]
    if len(normals) != 3:
        return False
    are_true_normals = np.median(np.linalg.norm(normals, axis=0)) < _LONGEST_NORMAL
    return not are_true_normals


def _without_missing_coordinates(columns: dict[str, Array], path: Path) -> tuple[dict[str, Array], list[str]]:
    is_finite = np.isfinite(columns["X"]) & np.isfinite(columns["Y"]) & np.isfinite(columns["Z"])
    if is_finite.all():
        return columns, []
    note = f"In {path.name}, {(~is_finite).sum():,} rows without coordinates are left out, as LAS can't hold them."
    return {name: values[is_finite] for name, values in columns.items()}, [note]


def las_of(columns: Mapping[str, Array], wkt: str, path: Path | str) -> tuple[Header, Array]:
    """Returns a header and raw points that hold all the columns. `path` is only for messages."""
    xyz = [np.asarray(columns[axis], float) for axis in "XYZ"]
    count = len(xyz[0])
    scales, offsets = _lattice(xyz, path)
    format_id = 7 if any(colour in columns for colour in _COLOURS) else 6
    standard, extra = _standard_and_extra(columns, laspy.PointFormat(format_id))

    encoding = WKT
    if not np.any(standard.get("return_number", 0)):  # LAS counts returns from 1.
        encoding |= INVENTED_RETURNS
        standard["return_number"] = np.ones(count)
    standard["number_of_returns"] = np.maximum(standard.get("number_of_returns", 0), standard["return_number"])

    header = Header(
        format_id=format_id,
        scales=scales,
        offsets=offsets,
        descriptors=tuple(Descriptor.new(name, values.dtype) for name, values in extra.items()),
        records=(wkt_record(wkt),) if wkt else (),
        encoding=encoding,
    )
    points = header.points(np.zeros(count, header.dtype))
    for axis, name in enumerate("XYZ"):
        points.array[name] = np.rint((xyz[axis] - offsets[axis]) / scales[axis])
    for name, values in (standard | extra).items():
        points[name] = values.astype(np.asarray(points[name]).dtype)
    return header, points.array


def _standard_and_extra(
    columns: Mapping[str, Array], point_format: laspy.PointFormat
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Sorts all columns but X, Y and Z into the format's fields and extra dimensions, each by its name in LAS."""
    standard = _colour_fields(columns)
    extra = {}
    taken = reserved_names()
    for name, values in columns.items():
        field = _LAS_FIELDS.get(name)
        if name in ("X", "Y", "Z") or field in standard:
            continue
        if field and _fits_its_field(name, values, point_format):
            standard[field] = values
            continue
        if name == "Intensity":  # The field gets a rescaled copy, and the values as they came stay beside it.
            scale = IntensityScale.of(values)
            if scale.usable:
                standard["intensity"] = np.rint(np.nan_to_num(scale.rescale(values), posinf=0, neginf=0))
        extra_name = _extra_name(name, taken)
        taken.add(extra_name)
        extra[extra_name] = values
    return standard, extra


def _fits_its_field(name: str, values: Array, point_format: laspy.PointFormat) -> bool:
    if name == "GpsTime":  # Its field is a double.
        return True
    if name in _COLOURS:  # `_colour_fields` has taken those that fit.
        return False
    return _are_whole_up_to(values, point_format[_LAS_FIELDS[name]].max)


def _extra_name(name: str, taken: set[str]) -> str:
    if name in _LAS_FIELDS or name in taken:
        name = f"Raw{name}"
    ascii_name = name.encode("ascii", "replace").decode().replace("\0", "?")
    return free_name(ascii_name, taken)


def _lattice(xyz: list[Array], path: Path | str) -> tuple[Array, Array]:
    """Returns scales and offsets. A step is a tenth of a millimetre, unless far-off points need a wider range."""
    low = np.array([np.min(values) if len(values) else 0 for values in xyz])
    high = np.array([np.max(values) if len(values) else 0 for values in xyz])
    span = 2 * float((high / 2 - low / 2).max())  # Halved first, so that NumPy doesn't overflow.
    if span > _WIDEST_SPAN or abs(low).max() > _FARTHEST:
        raise InputError(
            f"{path} spans {span:g} units, up to {high.max():g}. Delete the rows with no-data coordinates."
        )
    least_steps = (high - low) / _MOST_STEPS + 1e-9  # Never 0, for the logarithm.
    exponents = np.maximum(_FINEST_SCALE_EXPONENT, np.ceil(np.log10(least_steps)))
    return 10**exponents, np.round((low + high) / 2)


def _colour_fields(columns: Mapping[str, Array]) -> dict[str, Array]:
    """The colours that fit LAS, in its 16 bits. Colours from 0 to 1, or of 8 bits, would show as black."""
    colours = {_LAS_FIELDS[name]: np.asarray(columns[name], float) for name in _COLOURS if name in columns}
    if all(_are_whole_up_to(values, _MOST_IN_8_BITS) for values in colours.values()):
        return {field: values * 256 for field, values in colours.items()}
    if all(((values >= 0) & (values <= 1)).all() for values in colours.values()):
        return {field: np.rint(values * _MOST_IN_16_BITS) for field, values in colours.items()}
    return {field: values for field, values in colours.items() if _are_whole_up_to(values, _MOST_IN_16_BITS)}


def _are_whole_up_to(values: Array, most: float) -> bool:
    """Whether all values are whole numbers from 0 to `most`."""
    return bool(((values >= 0) & (values <= most) & (values == np.rint(values))).all())
