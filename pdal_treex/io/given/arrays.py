"""Points that are given as arrays: rows of X, Y and Z, PDAL's structured array, or a DataFrame."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...cloud.arrays import Array
from ...errors import InputError
from . import refusal
from .libraries import is_a_data_frame, is_a_geo_frame, is_from

HOW_TO_GIVE = "Give a file, what laspy.read returns, or an array of numbers with a row of X, Y and Z for each point."
_PDAL_NAMES = (
    "X",
    "Y",
    "Z",
    "Intensity",
    "Classification",
    "ClassFlags",
    "Withheld",
    "ReturnNumber",
    "NumberOfReturns",
)


def is_a_list_of_views(value: object) -> bool:
    """Whether it is a PDAL pipeline's `arrays`."""
    is_a_list = isinstance(value, list) and len(value) > 0
    return is_a_list and all(isinstance(view, np.ndarray) and view.dtype.names for view in value)  # type: ignore[attr-defined]


def dimensions_of(name: str, given: Any) -> dict[str, Array]:
    """The points' columns of numbers, under PDAL's names. `name` is the parameter's, for messages."""
    if is_a_geo_frame(given):
        raise refusal(name, given, "Give its coordinates in metres: frame.get_coordinates(include_z=True).")
    if is_from(given, "laspy"):
        raise refusal(name, given, "Give the whole cloud, with its header: reader.read(), or LasData(header, points).")
    if is_a_list_of_views(given):
        given = np.concatenate(given)
    if is_a_data_frame(given):
        columns = _by_pdal_names({str(heading): column.to_numpy() for heading, column in given.items()})
        if given.shape[1] != 3 or _has_coordinates(columns):
            return _checked(columns)
    elif isinstance(given, np.ndarray) and given.dtype.names:
        return _checked(_by_pdal_names({field: given[field].ravel() for field in given.dtype.names}, given.size))
    points = numbers_in(name, given, HOW_TO_GIVE)
    if points.size == 0:
        points = points.reshape(0, 3)
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(
            f"{name} must have the shape (points, 3), not {points.shape}. Use numpy.column_stack([x, y, z])."
        )
    return dict(zip("XYZ", points.T, strict=True))


def _by_pdal_names(columns: dict[str, Array], count: int | None = None) -> dict[str, Array]:
    """Leaves out all but the columns that have one number for each of `count` points."""
    standard_names = {name.lower(): name for name in _PDAL_NAMES}
    renamed = {}
    for name, values in columns.items():
        standard_name = standard_names.get(re.sub(r"[\W_]", "", name.lower()), name)
        if values.dtype.kind in "biuf" and count in (None, len(values)):
            numbers = values.view(np.uint8) if values.dtype.kind == "b" else values
            renamed[name if standard_name in columns else standard_name] = numbers
    return renamed


def _has_coordinates(columns: dict[str, Array]) -> bool:
    return all(axis in columns and columns[axis].dtype.kind == "f" for axis in "XYZ")


def _checked(columns: dict[str, Array]) -> dict[str, Array]:
    if not _has_coordinates(columns):
        raise InputError(
            "A table of points needs X, Y and Z as floats, in metres. Of a laspy cloud, give what laspy.read returns."
        )
    return columns


def numbers_in(name: str, values: Any, cure: str, kinds: str = "iuf") -> Array:
    """`kinds` are NumPy's letters for the types that will do."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise refusal(name, values, cure) from None
    if array.dtype.kind not in kinds:
        raise refusal(name, values, cure)
    return array
