"""Turns any other point cloud into a LAS file, so that every command has one format to read."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..cloud.arrays import Array
from ..cloud.memory import require_memory_for_points
from ..errors import InputError
from ..system.atomic import cannot_write
from .columns import columns_of, las_of
from .gis.systems import same_system
from .indexes.ept import EptIndex
from .indexes.ept_points import EptPoints
from .indexes.vpc import VPC_SUFFIXES, members_of
from .las.header import CONVERSION_NOTE, Header, Record
from .las.merging import Merger
from .las.reading import chunks, read_header
from .las.reference import reference_of_las
from .las.writing import write_points
from .remote import Remote, Source, download, overlapped
from .stamps import unchanged
from .text.clouds import TEXT_SUFFIXES

LAS_SUFFIXES = (".las", ".laz")
CLOUD_SUFFIXES = (*LAS_SUFFIXES, ".ply", ".pcd", ".e57", ".bpf")


def is_las(path: Source) -> bool:
    if path.suffix.lower() in LAS_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return file.read(4) == b"LASF"
    except OSError as error:
        is_folder = isinstance(path, Path) and path.is_dir()
        cure = "Name one file, or use `pdal-treex tile` for a folder." if is_folder else "Check the name."
        raise InputError(f"Can't read {path}: {error.strerror}. {cure}") from None


def index_at(path: Source) -> Source | None:
    """The ept.json of the Entwine index that is named, by that file or by its folder."""
    if path.name == "ept.json":
        return path
    if isinstance(path, Remote):
        if path.suffix.lower() in (*CLOUD_SUFFIXES, *TEXT_SUFFIXES, *VPC_SUFFIXES):
            return None
        with suppress(InputError):  # A download link has no extension, and its server may answer to any name.
            if not path.address.path.endswith("/") and is_las(path):
                return None
    return index if (index := path / "ept.json").is_file() else None


@contextmanager
def as_las(path: Source, checks: bool = True) -> Iterator[Source]:
    """The file itself, or a temporary LAS copy."""
    if not (index := index_at(path)) and is_las(path):
        with unchanged([path]):
            yield path
        return
    with tempfile.TemporaryDirectory(prefix="pdal-treex-") as folder:
        copy = Path(folder) / f"{path.stem}.las"
        with unchanged([index or path]):
            convert(index or path, copy, checks)
        yield copy


def convert(path: Source, target: Path, checks: bool) -> None:
    """Other files may be left beside the target."""
    parts: Iterable[Array]
    notes: list[str] = []
    try:
        if path.name == "ept.json":
            index = EptIndex.open(path)
            if checks:
                require_memory_for_points(index.points)
            points = EptPoints.of(index)
            header, parts = points.header, overlapped(points.read, index.nodes())
        elif path.suffix.lower() in VPC_SUFFIXES:
            header, parts, notes = _joined(path, checks)
        else:
            if isinstance(path, Remote):
                download(path, path := target.with_suffix(path.suffix))
            columns, wkt, notes = columns_of(path, target.with_suffix(".dump.ply"), checks)
            header, records = las_of(columns, wkt, path)
            parts = [records]
        noted = (Record.of(CONVERSION_NOTE, note.encode(errors="replace")) for note in notes)
        header = replace(header, records=(*header.records, *noted))
        write_points(target, header, parts, compress=False)
    except OSError as error:
        raise cannot_write(target, error) from None


def _joined(listing: Source, checks: bool) -> tuple[Header, Iterator[Array], list[str]]:
    files = list(members_of(listing))
    if other := next((file for file in files if not is_las(file)), None):
        raise InputError(f"{listing} lists {other}, which isn't LAS or LAZ. Give the list to `pdal-treex tile`.")
    sources = list(overlapped(read_header, files))
    if checks:
        require_memory_for_points(sum(source.point_count for source in sources))
    merger = Merger.of(sources)
    bounds = np.array([source.bounds for source in sources if source.point_count] or [(0.0,) * 6])
    header = merger.header_for(sources, bounds[:, :3].min(axis=0), bounds[:, 3:].max(axis=0))
    for file, source in zip(files, sources, strict=True):
        if not same_system(reference_of_las(source).wkt, reference_of_las(header).wkt):
            raise InputError(
                f"{file} has another coordinate system than the rest of {listing}. Use filters.reprojection."
            )
    pairs = zip(files, sources, strict=True)
    return (
        header,
        (merger.recast(chunk.array, source, header) for file, source in pairs for chunk in chunks(file)),
        list(merger.notes),
    )
