"""Reads any cloud that the `pdal` program can."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.arrays import Array
from ...errors import InputError
from .program import PdalError, run_pipeline

_PLY_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}

_Schema = list[dict[str, Any]]  # The name, type and size of each dimension, as filters.info lists them.


def read_through_pdal(path: Path, dump: Path) -> tuple[dict[str, Array], str]:
    """Returns the cloud's dimensions and its WKT. They pass through the scratch file `dump`.

    The dump is PLY, the one format that every PDAL writes without rounding or converting values.
    """
    try:
        schema, wkt, long_integers = _dump_as_ply(path, dump)
    except PdalError as error:
        raise InputError(
            f"{error} The file is damaged, or isn't a point cloud that this PDAL reads. Export it as LAS."
        ) from None
    ply_columns = _read_ply(dump)
    dump.unlink()
    # The writer puts names in lower case; filters.info has them as they were.
    names = [dimension["name"] for dimension in schema]
    columns = dict(zip(names, ply_columns, strict=True)) | long_integers
    if not columns.keys() >= {"X", "Y", "Z"}:
        raise InputError(f"{path} has no X, Y and Z, so it isn't a point cloud.")
    return columns, wkt


def _dump_as_ply(path: Path, dump: Path) -> tuple[_Schema, str, dict[str, Array]]:
    """Returns the dump's schema, the WKT, and the values of any integers of 64 bits, for which PLY has no type."""
    writer = {"type": "writers.ply", "filename": str(dump), "storage_mode": "little endian"}
    try:
        schema, wkt = _run(path, writer)
        return schema, wkt, {}
    except PdalError as error:
        if "int64" not in str(error):
            raise
    whole_schema, _ = _run(path)
    long_integers = _read_long_integers(path, list(filter(_is_long_integer, whole_schema)), dump)
    schema = [dimension for dimension in whole_schema if dimension["name"] not in long_integers]
    writer["dims"] = ",".join(dimension["name"] for dimension in schema)
    _, wkt = _run(path, writer)
    return schema, wkt, long_integers


def _run(path: Path, writer: dict[str, str] | None = None) -> tuple[_Schema, str]:
    """Has PDAL read the cloud, and pass it to any writer. Returns the cloud's schema and WKT."""
    stages = [{"filename": str(path.absolute())}, {"type": "filters.info"}]
    if writer:
        stages.append(writer)
    metadata = run_pipeline(stages, f"Reading {path}")
    readers = [stage for name, stage in metadata.items() if name.startswith("readers.")]
    wkt = readers[0].get("comp_spatialreference", "") if readers else ""
    return metadata["filters.info"]["schema"]["dimensions"], wkt


def _read_ply(dump: Path) -> list[Array]:
    """The columns of a binary PLY file that PDAL wrote, in their order."""
    fields: list[tuple[str, np.dtype]] = []
    with dump.open("rb") as file:
        while (words := file.readline().decode(errors="replace").split()) != ["end_header"]:
            if words[0] == "property":
                ply_type = words[1]
                dtype = np.dtype(_PLY_TYPES.get(ply_type, ply_type)).newbyteorder("<")
                fields.append((str(len(fields)), dtype))  # Named by number, as two names may differ only in case.
        points = np.fromfile(file, fields)
    return [points[name] for name, _ in fields]


def _is_long_integer(dimension: dict[str, Any]) -> bool:
    return dimension["size"] == 8 and dimension["type"] != "floating"


def _read_long_integers(path: Path, schema: _Schema, dump: Path) -> dict[str, Array]:
    """Reads these dimensions by way of PCD, which has integers of 64 bits."""
    order = ",".join(f"{dimension['name']}={dimension['type'].title()}64" for dimension in schema)
    options = {"compression": "binary", "keep_unspecified": "false", "order": order}
    _run(path, {"type": "writers.pcd", "filename": str(dump), **options})
    fields = [(dimension["name"], "<u8" if dimension["type"] == "unsigned" else "<i8") for dimension in schema]
    with dump.open("rb") as file:
        # The points follow the header's last line.
        next(line for line in iter(file.readline, b"") if line.startswith(b"DATA"))
        rows = np.fromfile(file, fields)
    return {name: rows[name] for name, _ in fields}
