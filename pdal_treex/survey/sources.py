"""A survey's inputs, cut into pieces that one task can read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from ..cloud.area import Box
from ..errors import InputError
from ..io.conversion import CLOUD_SUFFIXES, TEXT_SUFFIXES, index_at, is_las
from ..io.indexes.copc import Entry
from ..io.indexes.ept import EptIndex, Node
from ..io.indexes.vpc import VPC_SUFFIXES, members_of
from ..io.las.reading import read_header
from ..io.remote import Remote, Source, overlapped, source_of
from ..system.addresses import PathLike

PIECE_POINTS = 4_000_000  # The most in one piece, unless it is a single node or a file that isn't LAS.
Files = dict[Source, Box | None]  # Each file has its bounds if a virtual point cloud gives them.


@dataclass(frozen=True)
class Piece:
    """A range of a LAS file's points, some nodes of an Entwine index or a COPC file, or the whole of another file."""

    path: Source
    start: int = 0  # The first point of the range.
    count: int | None = None  # None for a file that must be converted to LAS first.
    nodes: tuple[Node, ...] = ()  # Entwine's nodes.
    entries: tuple[Entry, ...] = ()  # COPC's nodes.
    number: int = 0  # Its place among the survey's pieces, which names its files in the spool.


def input_files(inputs: Iterable[PathLike | Source]) -> Files:
    """Expands folders and virtual point clouds. Returns each file once, in the order of the paths."""
    files: Files = {}
    for name in inputs:
        path = name if isinstance(name, Remote) else source_of(name)
        files |= _files_at(path)
    files = {file.resolve() if isinstance(file, Path) else file: box for file, box in files.items()}
    if not files:
        raise InputError("There is no input. Name at least one file or folder.")
    if len(files) > 1 and any(file.name == "ept.json" for file in files):
        raise InputError("An Entwine index must be the only input. Run the other files separately.")
    return {file: files[file] for file in sorted(files, key=lambda file: str(file).split("/"))}


def _files_at(path: Source) -> Files:
    if isinstance(path, Path) and not path.exists():
        raise InputError(f"Can't read {path}: there is no such file or folder. Check the name.")
    if path.suffix.lower() in VPC_SUFFIXES:
        return members_of(path)
    if index := index_at(path):
        return {index: None}
    return dict.fromkeys(clouds_at(path))


def clouds_at(path: Source) -> Sequence[Source]:
    """Returns the point clouds in a folder, or the path itself if it names a file.

    Text files count only where there is no other cloud, as they are usually notes or tables.
    """
    if _names_a_file(path):
        return [path]
    entries = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
    for suffixes in (CLOUD_SUFFIXES, TEXT_SUFFIXES):
        clouds = [entry for entry in entries if entry.suffix.lower() in suffixes]
        if clouds:
            return clouds
    if isinstance(path, Remote) and not entries:
        raise InputError(
            f"No point cloud and no ept.json can be read at {path}. Check the address and the credentials. A web "
            "server's folder isn't searched: name its files, or a .vpc that lists them."
        )
    raise InputError(f"{path} holds no point cloud and no ept.json. Name the folder that has the files.")


def _names_a_file(path: Source) -> bool:
    if isinstance(path, Path):
        return not path.is_dir()
    if path.suffix.lower() in (*CLOUD_SUFFIXES, *TEXT_SUFFIXES):
        return True
    # A web server answers for a folder too, with a page.
    return path.is_file() and not path.facts.head.lstrip().startswith(b"<")


def whole_pieces(path: Source) -> list[Piece]:
    """Cuts all of a file into pieces."""
    if path.name == "ept.json":
        nodes = EptIndex.open(path).nodes()
        return list(batched(Piece(path, count=count, nodes=((key, count),)) for key, count in nodes))
    if is_las(path):
        return las_pieces(path, read_header(path).point_count)
    return [Piece(path)]


def las_pieces(path: Source, point_count: int) -> list[Piece]:
    """The pieces are of equal size, so that the workers finish together."""
    piece_count = math.ceil(point_count / PIECE_POINTS)
    starts = [point_count * number // piece_count for number in range(piece_count)]
    return [Piece(path, start, count=end - start) for start, end in pairwise([*starts, point_count])]


def batched(single_nodes: Iterable[Piece]) -> Iterator[Piece]:
    """Joins pieces of one node each, all from one index, into pieces of up to `PIECE_POINTS`."""
    batch: list[Piece] = []
    count = 0
    for piece in single_nodes:
        piece_count = piece.count or 0
        if batch and count + piece_count > PIECE_POINTS:
            yield _joined(batch, count)
            batch = []
            count = 0
        batch.append(piece)
        count += piece_count
    if batch:
        yield _joined(batch, count)


def _joined(pieces: Sequence[Piece], count: int) -> Piece:
    nodes = tuple(node for piece in pieces for node in piece.nodes)
    entries = tuple(entry for piece in pieces for entry in piece.entries)
    return Piece(pieces[0].path, count=count, nodes=nodes, entries=entries)


def pieces_of(
    files: Sequence[Source], split: Callable[[Source], list[Piece]] = whole_pieces
) -> tuple[list[Piece], dict[Source, str]]:
    """Returns the numbered pieces of the files, and what is wrong with each file that can't be opened."""
    errors: dict[Source, str] = {}

    def split_or_record_error(path: Source) -> list[Piece]:
        try:
            return split(path)
        except InputError as error:
            errors[path] = str(error)
            return []

    pieces = [piece for file_pieces in overlapped(split_or_record_error, files) for piece in file_pieces]
    if files and len(errors) == len(files):
        raise InputError(" ".join(errors[path] for path in files[:3]))
    numbered = [replace(piece, number=number) for number, piece in enumerate(pieces)]
    unreadable = {path: errors[path] for path in files if path in errors}  # The threads recorded them in any order.
    return numbered, unreadable
