"""Turns any other point cloud into a LAS file, so that every command has one format to read."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import laspy
import numpy as np

from ..cloud.arrays import Array
from ..cloud.intensity import IntensityScale
from ..cloud.memory import require_memory
from ..cloud.plausibility import check_plausible
from ..errors import InputError
from .atomic import cannot_write
from .pdal_program import PdalError, run_pipeline
from .text_cloud import read_text_cloud
from .wkt import reference_of_wkt

LAS_SUFFIXES = (".las", ".laz")
TEXT_SUFFIXES = (".xyz", ".csv", ".txt", ".tsv", ".asc", ".pts")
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
_TO_LAS = {"Red": "red", "Green": "green", "Blue": "blue", "GpsTime": "gps_time", "Classification": "classification",
           "ReturnNumber": "return_number", "NumberOfReturns": "number_of_returns", "UserData": "user_data",
           "PointSourceId": "point_source_id"}  # fmt: skip

log = logging.getLogger("pdal_treex")


def is_las(path: Path) -> bool:
    if path.suffix.lower() in LAS_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return file.read(4) == b"LASF"
    except OSError as error:
        cure = "Name one file, or use `pdal-treex tile` for a folder." if path.is_dir() else "Check the name."
        raise InputError(f"Can't read {path}: {error.strerror}. {cure}") from None


@contextmanager
def as_las(path: Path, checks: bool = True) -> Iterator[Path]:
    """The file itself, or a temporary LAS copy."""
    if not (path / "ept.json").is_file() and is_las(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="pdal-treex-") as folder:
        copy = Path(folder) / f"{path.stem}.las"
        convert(path, copy, checks)
        yield copy


def convert(path: Path, target: Path, checks: bool) -> None:
    if checks and path.is_file():
        require_memory(
            4 * path.stat().st_size, f"Reading {path}", "Convert it with `pdal translate`, then use `pdal-treex tile`."
        )
    columns, wkt = (read_text_cloud(path), "") if path.suffix.lower() in TEXT_SUFFIXES else _through_pdal(path, target)
    finite = np.isfinite(columns["X"]) & np.isfinite(columns["Y"]) & np.isfinite(columns["Z"])
    if not finite.all():
        log.warning(f"{path}: {(~finite).sum():,} rows without coordinates are left out, as LAS can't hold them.")
        columns = {name: values[finite] for name, values in columns.items()}
    reference = reference_of_wkt(wkt)
    reference.refuse_degrees(columns["X"])
    if checks:  # Before LAS rounds away what tells degrees from metres.
        check_plausible([columns[axis] for axis in "XYZ"], reference.units)
    try:
        _las_of(columns, wkt, path).write(target, do_compress=False)
    except OSError as error:
        raise cannot_write(target, error) from None


def _through_pdal(path: Path, target: Path) -> tuple[dict[str, Array], str]:
    """PLY is the one format that every PDAL writes without rounding or converting a dimension."""
    dump = target.with_suffix(".ply")
    source = path / "ept.json" if path.is_dir() else path
    reader = {"filename": str(source.absolute())} | ({"type": "readers.ept"} if source.name == "ept.json" else {})
    writer = {"type": "writers.ply", "filename": str(dump), "storage_mode": "little endian"}
    try:
        metadata = run_pipeline([reader, {"type": "filters.info"}, writer], f"Reading {path}")
    except PdalError as error:
        raise InputError(
            f"{error} The file is damaged, or isn't a point cloud that this PDAL reads. Export it as LAS."
        ) from None
    with dump.open("rb") as file:
        fields: list[tuple[str, np.dtype]] = []
        while (words := file.readline().decode(errors="replace").split()) != ["end_header"]:
            if words[0] == "property":
                fields.append((str(len(fields)), np.dtype(_PLY_TYPES.get(words[1], words[1])).newbyteorder("<")))
        points = np.fromfile(file, fields)
    dump.unlink()
    # The writer puts names in lower case; filters.info has them as they were.
    schema = metadata["filters.info"]["schema"]["dimensions"]
    columns = {dimension["name"]: points[name] for dimension, (name, _) in zip(schema, fields, strict=True)}
    if not columns.keys() >= {"X", "Y", "Z"}:
        raise InputError(f"{path} has no X, Y and Z, so it isn't a point cloud.")
    systems = [
        stage.get("comp_spatialreference", "") for name, stage in metadata.items() if name.startswith("readers.")
    ]
    return columns, systems[0] if systems else ""


def _las_of(columns: Mapping[str, Array], wkt: str, path: Path) -> laspy.LasData:
    header = laspy.LasHeader(version="1.4", point_format=7 if "Red" in columns else 6)
    xyz = [np.asarray(columns[axis], float) for axis in "XYZ"]
    if len(xyz[0]):
        header.offsets = np.round([(values.min() + values.max()) / 2 for values in xyz])
        # A tenth of a millimetre, unless far-off points need a wider range.
        header.scales = np.array([10 ** max(-4, np.ceil(np.log10(np.ptp(values) / 4e9 + 1e-9))) for values in xyz])
        if header.scales.max() > 0.01:
            raise InputError(f"{path} spans {max(map(np.ptp, xyz)):g} units. Delete the rows with no-data coordinates.")
    if wkt:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
        header.global_encoding.wkt = True
    standard, extra = {}, {}
    for name, values in columns.items():
        if name == "Intensity" and not _fits(values, 65535):
            scale = IntensityScale.of(values)
            standard["intensity"] = (
                np.rint(np.nan_to_num(scale.rescale(values), posinf=0, neginf=0)) if scale.usable else 0 * xyz[0]
            )
            extra["RawIntensity"] = values
        elif name == "Intensity" or (
            name in _TO_LAS and _fits(values, header.point_format.dimension_by_name(_TO_LAS[name]).max)
        ):
            standard[_TO_LAS.get(name, "intensity")] = values
        elif name == "GpsTime":
            standard["gps_time"] = values
        elif name not in ("X", "Y", "Z"):
            taken = name in _TO_LAS or name in header.point_format.dimension_names
            extra[(f"Raw{name}" if taken else name).encode("ascii", "replace").decode()[:32]] = values
    header.add_extra_dims([laspy.ExtraBytesParams(name, values.dtype.type) for name, values in extra.items()])
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(xyz[0]), header=header))
    las.x, las.y, las.z = xyz
    for name, values in standard.items():
        las[name] = values.astype(np.asarray(las[name]).dtype)
    for name, values in extra.items():
        las[name] = values
    return las


def _fits(values: Array, most: float) -> bool:
    return bool(((values >= 0) & (values <= most) & (values == np.rint(values))).all())
