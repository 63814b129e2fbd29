"""A survey's inputs, cut into pieces that one task can read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...io.conversion import LAS_SUFFIXES, TEXT_SUFFIXES, is_las
from ...io.ept import EptIndex, Node
from ...io.las import read_header

PIECE_POINTS = 4_000_000
_IN_FOLDERS = (*LAS_SUFFIXES, ".ply", ".pcd", ".e57", ".bpf")


@dataclass(frozen=True)
class Piece:
    """A run of a LAS file's points, some nodes of an Entwine index, or the whole of another file."""

    number: int
    path: Path
    start: int = 0
    count: int | None = None
    nodes: tuple[Node, ...] = ()


def input_files(inputs: Sequence[Path], output: Path) -> list[Path]:
    files: list[Path] = []
    for path in inputs:
        if not path.exists():
            raise InputError(f"Can't read {path}: there is no such file or folder. Check the name.")
        if (path / "ept.json").is_file():
            files.append(path / "ept.json")
        elif path.is_dir():
            files += _clouds_in(path)
        else:
            files.append(path)
    files = sorted({file.resolve() for file in files})
    if not files:
        raise InputError("There is no input. Name at least one file or folder.")
    if len(files) > 1 and any(file.name == "ept.json" for file in files):
        raise InputError("An Entwine index must be the only input. Run the other files separately.")
    for file in files:
        if output.resolve() / "tiles" in file.parents or file == output.resolve() / "trees.csv":
            raise InputError(f"The run would overwrite its own input, {file}. Choose another OUTDIR.")
    return files


def _clouds_in(folder: Path) -> list[Path]:
    """Text files count only where there is no other cloud, as they are usually notes or tables."""
    for suffixes in (_IN_FOLDERS, TEXT_SUFFIXES):
        if found := [p for p in folder.iterdir() if p.suffix.lower() in suffixes and not p.name.startswith(".")]:
            return found
    raise InputError(f"{folder} holds no point cloud and no ept.json. Name the folder that has the files.")


def _batches(nodes: list[Node]) -> Iterator[tuple[Node, ...]]:
    batch, count = list[Node](), 0
    for node in nodes:
        if batch and count + node[1] > PIECE_POINTS:
            yield tuple(batch)
            batch, count = [], 0
        batch.append(node)
        count += node[1]
    if batch:
        yield tuple(batch)


def pieces_of(files: Sequence[Path]) -> tuple[list[Piece], dict[Path, str]]:
    """The pieces, and what is wrong with each file that can't be opened."""
    pieces: list[Piece] = []
    unreadable = {}
    for path in files:
        try:
            if path.name == "ept.json":
                pieces += [Piece(i, path, nodes=own) for i, own in enumerate(_batches(EptIndex.open(path).nodes()))]
            elif is_las(path):
                total = read_header(path).point_count
                for start in range(0, total, PIECE_POINTS):
                    pieces.append(Piece(len(pieces), path, start, min(PIECE_POINTS, total - start)))
            else:
                pieces.append(Piece(len(pieces), path))
        except InputError as error:
            if len(files) == 1:
                raise
            unreadable[path] = str(error)
    return pieces, unreadable
