"""The cloud that `pdal_treex.segment` is given: plain arrays, PDAL's structured array, or a file."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import ArrayLike

from ...cloud import Cloud
from ...cloud.arrays import Array
from ...cloud.memory import require_memory_for_points
from ...errors import InputError
from ...io.pdal.classes import Classes, last_returns
from ...settings import CloudSettings
from ...system.addresses import PathLike

_USED = ("X", "Y", "Z", "Intensity", "Classification", "ClassFlags", "Withheld", "ReturnNumber", "NumberOfReturns")


def cloud_of(
    given: ArrayLike | PathLike,
    settings: CloudSettings,
    threads: int | None,
    intensity: ArrayLike | None,
    classification: ArrayLike | None,
    last_return: ArrayLike | None,
) -> Cloud:
    if isinstance(given, str | os.PathLike):
        if any(values is not None for values in (intensity, classification, last_return)):
            raise InputError("A file brings its own intensity, classification and returns. Leave them out.")
        return _of_file(given, settings, threads)
    dimensions = _dimensions_of(given)
    count = len(dimensions["X"])
    classes = Classes.of(dimensions, [])
    if settings.checks:
        require_memory_for_points(count)
    is_last = _per_point(last_return, "last_return", count, default=last_returns(dimensions))
    return Cloud.of(
        [dimensions[axis] for axis in "XYZ"],
        settings,
        threads,
        intensity=_per_point(intensity, "intensity", count, default=dimensions.get("Intensity")),
        classification=_per_point(classification, "classification", count, default=classes.numbers),
        withheld=classes.withheld,
        is_last=None if is_last is None else is_last != 0,
    )


def _of_file(path: PathLike, settings: CloudSettings, threads: int | None) -> Cloud:
    # Imported here, as arrays need none of these modules.
    from ...io.conversion import as_las
    from ...io.las.reading import read_cloud
    from ...io.remote import source_of

    with as_las(source_of(path), settings.checks) as las:
        return read_cloud(las, settings, threads).cloud


def _dimensions_of(given: ArrayLike) -> dict[str, Array]:
    """The given points' columns, under PDAL's names."""
    if isinstance(given, list) and given and all(isinstance(view, np.ndarray) and view.dtype.names for view in given):
        given = np.concatenate(given)  # A pipeline's `arrays`.
    if isinstance(given, np.ndarray) and given.dtype.names:
        fields = {name.upper() if name in "xyz" else name: given[name].ravel() for name in given.dtype.names}
        if not all(axis in fields and fields[axis].dtype.kind == "f" for axis in "XYZ"):
            raise InputError(
                "A structured array needs X, Y and Z as floats, in metres. Of a laspy cloud, give las.xyz or its file."
            )
        return {name: np.ascontiguousarray(values) for name, values in fields.items() if name in _USED}
    points = _numbers(given, "xyz")
    if points.size == 0:
        points = points.reshape(0, 3)
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"xyz must have the shape (points, 3), not {points.shape}. Use numpy.column_stack([x, y, z]).")
    return dict(zip("XYZ", points.T, strict=True))


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    allowed_kinds = "iufb" if name == "last_return" else "iuf"
    if array.dtype.kind not in allowed_kinds:
        raise InputError(f"{name} must be a plain array of numbers, not one of {array.dtype}.")
    return array


def _per_point(values: ArrayLike | None, name: str, count: int, default: Array | None) -> Array | None:
    if values is None:
        return default
    array = _numbers(values, name)
    if array.shape != (count,):
        raise InputError(f"{name} must have one value for each of the {count} points, not the shape {array.shape}.")
    return array
