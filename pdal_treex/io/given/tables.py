"""Tables that are given as DataFrames or as structured arrays."""

from __future__ import annotations

import csv
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array
from ...system.addresses import PathLike
from ..text.sheet_columns import GEOMETRY_DEGREES
from . import PREFIX, Copies, Copy, is_a_path, refusal
from .libraries import is_a_data_frame, is_a_geo_frame

TableLike = PathLike | Any  # A file, a DataFrame or a structured array.


def is_a_table(value: object) -> bool:
    return is_a_data_frame(value) or (isinstance(value, np.ndarray) and value.dtype.names is not None)


def table_file(name: str, value: Any, copies: Copies) -> PathLike:
    if is_a_path(value):
        return value
    if not is_a_table(value):
        raise refusal(name, value, "Give a CSV or XLSX file, or a table made with pandas.DataFrame(...).")
    return _copy_of(name, value, copies)


def sheet_file(name: str, value: Any, copies: Copies) -> PathLike:
    """A list of trees. In a GeoDataFrame of points, those are the trees' places."""
    if is_a_geo_frame(value) and set(value.geom_type.dropna()) == {"Point"}:
        value = _with_coordinates(value)
    return table_file(name, value, copies)


def _copy_of(name: str, table: Any, copies: Copies) -> Copy:
    write = _write_frame if is_a_data_frame(table) else _write_array
    return copies.add(f"{PREFIX}{name}.csv", f"the table given as `{name}`", partial(write, table))


def plain_columns(frame: Any) -> Any:
    """The DataFrame without its shapes, with a named index as a column, and with each heading as one text."""
    import pandas

    plain = pandas.DataFrame(frame.loc[:, [str(dtype) != "geometry" for dtype in frame.dtypes]])
    if levels := [level for level in plain.index.names if level is not None and level not in plain.columns]:
        plain = plain.reset_index(levels)
    headings = [heading if isinstance(heading, tuple) else (heading,) for heading in plain.columns]
    return plain.set_axis([" ".join(map(str, words)).strip() for words in headings], axis="columns")


def _write_frame(frame: Any, path: Path) -> None:
    plain_columns(frame).to_csv(path, index=False, encoding="utf-8", errors="replace")


def _write_array(table: Table, path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(table.dtype.names or ())
        writer.writerows(map(_cell_of, row) for row in table.ravel().tolist())


def _cell_of(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if isinstance(value, float) and np.isnan(value) else value


def _with_coordinates(points: Any) -> Any:
    """Turns a GeoDataFrame's points into columns, which replace any x and y that it has.

    The scan's coordinate system isn't known yet. So the places go along in degrees too, from which any can be reached.
    """
    table = plain_columns(points)
    table = table.loc[:, [heading.lower() not in ("x", "y") for heading in table.columns]]
    xy = np.column_stack([points.geometry.x, points.geometry.y])
    degrees = _in_degrees(xy, points.crs)
    if degrees is None:
        return table.assign(x=xy[:, 0], y=xy[:, 1])
    if points.crs.is_geographic:
        return table.assign(x_deg=degrees[:, 0], y_deg=degrees[:, 1])
    in_degrees = {f"{name}_deg": values for name, values in zip(GEOMETRY_DEGREES, degrees.T, strict=True)}
    return table.assign(x=xy[:, 0], y=xy[:, 1], **in_degrees)


def _in_degrees(xy: Array, system: Any) -> Array | None:
    """Longitudes and latitudes in WGS 84, or None if there is no system or it isn't on the earth."""
    import pyproj
    import shapely

    from ..gis.reprojection import reprojected_offline

    has_place = np.isfinite(xy).all(axis=1)
    with suppress(pyproj.exceptions.ProjError):
        # The way back takes no grids from the network, so this mustn't either.
        moved = reprojected_offline(shapely.multipoints(xy[has_place]), system, "EPSG:4326") if system else None
        if moved is not None:
            degrees = np.full_like(xy, np.nan)
            degrees[has_place] = shapely.get_coordinates(moved)
            return degrees
    return None
