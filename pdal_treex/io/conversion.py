"""Turns any other point cloud into a LAS file, so that every command has one format to read."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..cloud.arrays import Array
from ..cloud.memory import require_memory_for_points
from ..errors import InputError
from ..registration.offsets import check_in_line
from ..system.atomic import cannot_write
from .columns import columns_of, las_of
from .gis.systems import same_system
from .indexes.ept import EptIndex
from .indexes.ept_points import EptPoints
from .indexes.vpc import VPC_SUFFIXES, members_of
from .las.header import CONVERSION_NOTE, Header, Record
from .las.header_layout import SIGNATURE
from .las.merging import Merger
from .las.overlaps import shared_ground
from .las.reading import chunks, read_header
from .las.reference import reference_of_las
from .las.writing import write_points
from .remote import Remote, Source, download, overlapped
from .stamps import unchanged
from .text.clouds import TEXT_SUFFIXES

LAS_SUFFIXES = (".las", ".laz")
CLOUD_SUFFIXES = (*LAS_SUFFIXES, ".ply", ".pcd", ".e57", ".bpf")


def is_las(path: Source) -> bool:
    """Whether a file is LAS or LAZ, by its extension or else by its first bytes."""
    if path.suffix.lower() in LAS_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE
    except OSError as error:
        is_folder = isinstance(path, Path) and path.is_dir()
        cure = "Name one file, or use `pdal-treex tile` for a folder." if is_folder else "Check the name."
        raise InputError(f"Can't read {path}: {error.strerror}. {cure}") from None


def index_at(path: Source) -> Source | None:
    """The ept.json of the Entwine index that a path names, by that file or by its folder. None for any other path."""
    if path.name == "ept.json":
        return path
    if isinstance(path, Remote) and _is_a_cloud_file(path):
        return None
    index = path / "ept.json"
    return index if index.is_file() else None


def _is_a_cloud_file(path: Remote) -> bool:
    if path.suffix.lower() in (*CLOUD_SUFFIXES, *TEXT_SUFFIXES, *VPC_SUFFIXES):
        return True
    if path.address.path.endswith("/"):
        return False
    # A download link has no extension, and its server may answer to any name, ept.json included.
    with suppress(InputError):
        return is_las(path)
    return False


@contextmanager
def as_las(path: Source, checks: bool = True) -> Iterator[Source]:
    """Yields the file itself if it is LAS or LAZ, and else a temporary LAS copy."""
    index = index_at(path)
    if not index and is_las(path):
        with unchanged([path]):
            yield path
        return
    source = index or path
    with tempfile.TemporaryDirectory(prefix="pdal-treex-") as folder:
        copy = Path(folder) / f"{path.stem}.las"
        with unchanged([source]):
            convert(source, copy, checks)
        yield copy


class _Converted(NamedTuple):
    header: Header
    parts: Iterable[Array]  # Raw points under the header.
    notes: Sequence[str] = ()  # Sentences on what the copy lacks.


def convert(path: Source, target: Path, checks: bool) -> None:
    """Writes a LAS copy of a cloud, with any notes among its records. Scratch files may be left beside the target."""
    try:
        if path.name == "ept.json":
            converted = _from_ept(path, checks)
        elif path.suffix.lower() in VPC_SUFFIXES:
            converted = _from_vpc(path, checks)
        else:
            converted = _from_columns(path, target, checks)
        note_records = [Record.of(CONVERSION_NOTE, note.encode(errors="replace")) for note in converted.notes]
        header = replace(converted.header, records=(*converted.header.records, *note_records))
        write_points(target, header, converted.parts, compress=False)
    except OSError as error:
        raise cannot_write(target, error) from None


def _from_ept(path: Source, checks: bool) -> _Converted:
    index = EptIndex.open(path)
    if checks:
        require_memory_for_points(index.points)
    points = EptPoints.of(index)
    return _Converted(points.header, overlapped(points.read, index.nodes()))


def _from_columns(path: Source, target: Path, checks: bool) -> _Converted:
    """Reads text, or any format that PDAL knows. Scratch files are named after the target."""
    if isinstance(path, Remote):
        local_copy = target.with_suffix(path.suffix)
        download(path, local_copy)
        path = local_copy
    columns, wkt, notes = columns_of(path, target.with_suffix(".dump.ply"), checks)
    header, records = las_of(columns, wkt, path)
    return _Converted(header, [records], notes)


def _from_vpc(listing: Source, checks: bool) -> _Converted:
    """Joins the files that a virtual point cloud lists."""
    files = list(members_of(listing))
    for file in files:
        if not is_las(file):
            raise InputError(f"{listing} lists {file}, which isn't LAS or LAZ. Give the list to `pdal-treex tile`.")
    sources = list(overlapped(read_header, files))
    if checks:
        require_memory_for_points(sum(source.point_count for source in sources))

    merger = Merger.of(sources)
    bounds = np.array([source.bounds for source in sources if source.point_count] or [(0.0,) * 6])
    header = merger.header_for(sources, low=bounds[:, :3].min(axis=0), high=bounds[:, 3:].max(axis=0))
    for file, source in zip(files, sources, strict=True):
        if not same_system(reference_of_las(source).wkt, reference_of_las(header).wkt):
            raise InputError(
                f"{file} has another coordinate system than the rest of {listing}. Use filters.reprojection."
            )

    overlap_notes = check_in_line(shared_ground(files, sources, header)) if checks else []

    def recast_parts() -> Iterator[Array]:
        for file, source in zip(files, sources, strict=True):
            for chunk in chunks(file):
                yield merger.recast(chunk.array, source, header)

    return _Converted(header, recast_parts(), [*merger.notes, *overlap_notes])
