"""Reads LAS, LAZ and COPC in chunks, and keeps only the dimensions that a job needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import laspy
import lazrs
import numpy as np

from ..cloud import Cloud
from ..cloud.arrays import Array, starts_of
from ..cloud.memory import require_memory_for_points
from ..errors import InputError, TreexError
from ..settings import CloudSettings
from .crs import reference_of_las
from .progress import progress

CHUNK = 500_000


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (TreexError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the name.") from None
    except BaseException as error:  # A panic in the LAZ decoder isn't an Exception.
        raise _damaged(path, str(error)) from None


def _damaged(path: Path, detail: str) -> InputError:
    return InputError(f"{path} is truncated or damaged ({detail}). Copy or export it again.")


def read_header(path: Path) -> laspy.LasHeader:
    with _explained(path), path.open("rb") as file:
        if file.read(4) != b"LASF":
            raise InputError(
                f"{path} isn't a LAS or LAZ point cloud. If it has another format, give it that extension."
            )
        size = path.stat().st_size
        file.seek(0)
        header = laspy.LasHeader.read_from(file)
        start = header.offset_to_point_data
        if header.are_points_compressed:
            file.seek(start)
            end = int.from_bytes(file.read(8), "little", signed=True) if header.point_count else start
        else:
            end = start + header.point_count * header.point_format.size
        if size < max(start, end):
            raise _damaged(path, f"it has {size:,} bytes of at least {max(start, end):,}")
        header.read_evlrs(file)
        if not (np.isfinite([header.scales, header.offsets]).all() and header.scales.all()):
            raise _damaged(path, "its scales or offsets aren't usable numbers")
    return header


def chunks(path: Path, start: int = 0, count: int | None = None) -> Iterator[laspy.ScaleAwarePointRecord]:
    with _explained(path), laspy.open(path) as reader:
        left = reader.header.point_count - start if count is None else count
        laszip = next((record.record_data for record in reader.header.vlrs.get("LasZipVlr")), None)
        if start and laszip and lazrs.LazVlr(laszip).uses_variable_size_chunks():
            yield _among_uneven_chunks(path, reader.header, laszip, start, left)
            return
        if start:
            reader.seek(start)
        while left:
            chunk = reader.read_points(min(CHUNK, left))
            if len(chunk) == 0:
                raise _damaged(path, f"{left:,} points are missing")
            left -= len(chunk)
            yield chunk


def _among_uneven_chunks(
    path: Path, header: laspy.LasHeader, laszip: bytes, start: int, count: int
) -> laspy.ScaleAwarePointRecord:
    """lazrs seeks to the wrong point where chunks differ in size, as in COPC, so those are found by their table."""
    with path.open("rb") as file:
        file.seek(header.offset_to_point_data)
        table = lazrs.read_chunk_table(file, lazrs.LazVlr(laszip))
        points, places = (starts_of(sizes) for sizes in zip(*table, strict=True))
        first, last = np.searchsorted(points, start, "right") - 1, np.searchsorted(points, start + count)
        file.seek(header.offset_to_point_data + 8 + places[first])
        compressed = file.read(places[last] - places[first])
    records = np.empty(points[last] - points[first], header.point_format.dtype())
    lazrs.decompress_points_with_chunk_table(compressed, laszip, records.view(np.uint8), table[first:last])
    wanted = records[start - points[first] :][:count]
    return laspy.ScaleAwarePointRecord(wanted, header.point_format, header.scales, header.offsets)


@dataclass
class Scan:
    header: laspy.LasHeader
    cloud: Cloud
    dimensions: dict[str, Array]


def read_scan(
    path: Path,
    settings: CloudSettings,
    threads: int | None,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    keep: Callable[[Array], None] | None = None,
) -> Scan:
    """`keep` is given each chunk's raw points."""
    header = read_header(path)
    count = header.point_count
    names = {name: _laspy_name(name, header, path) for name in required}
    names |= {name: name for name in optional if name in header.point_format.dimension_names}
    if settings.checks:
        require_memory_for_points(count)
    xyz, intensity, classification = np.empty((3, count)), np.empty(count, np.uint16), np.empty(count, np.uint8)
    withheld = np.empty(count, bool)
    empty = laspy.ScaleAwarePointRecord.zeros(0, header=header)
    dimensions = {name: np.empty(count, np.asarray(empty[stored]).dtype) for name, stored in names.items()}
    done = 0
    with progress(f"reading {path.name}", count, "points") as advance:
        for chunk in chunks(path):
            if keep:
                keep(chunk.array)
            rows = slice(done, done := done + len(chunk))
            scale_into(xyz[:, rows], chunk.array, header.scales, header.offsets)
            intensity[rows], classification[rows], withheld[rows] = (
                chunk.intensity,
                chunk.classification,
                chunk.withheld,
            )
            for name, stored in names.items():
                dimensions[name][rows] = chunk[stored]
            advance(len(chunk))
    reference = reference_of_las(header)
    reference.refuse_degrees(xyz[0])
    cloud = Cloud.of(list(xyz), settings, threads, intensity, classification, reference.units, withheld)
    return Scan(header, cloud, dimensions)


def scale_into(xyz: Array, records: Array, scales: Array, offsets: Array) -> None:
    for axis, name in enumerate("XYZ"):
        np.multiply(records[name], scales[axis], out=xyz[axis])
        xyz[axis] += offsets[axis]


def _laspy_name(name: str, header: laspy.LasHeader, path: Path) -> str:
    """Standard dimensions may be named as PDAL does: PointSourceId for point_source_id."""
    present = list(header.point_format.dimension_names)
    standard = {known.replace("_", ""): known for known in header.point_format.standard_dimension_names}
    if name in present or name.lower() in standard:
        return name if name in present else standard[name.lower()]
    extra = list(header.point_format.extra_dimension_names)
    cure = f"Its extra dimensions are: {', '.join(extra)}." if extra else "It has no extra dimensions at all."
    first = " Label it first with `pdal-treex segment`, or name its own ids with --id." if name == "TreeID" else ""
    raise InputError(f"{path} has no dimension '{name}'. {cure}{first}")
