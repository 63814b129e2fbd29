"""The spool: each piece's raw points, sorted by cell. The input is read for this and never again."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .. import _native
from ..cloud.array_types import Offsets, Runs
from ..cloud.arrays import Array, starts_of
from ..cloud.classes import ruled_out
from ..cloud.layout import Layout, System, count_occupancy
from ..cloud.patch import VOXEL
from ..cloud.scaled import Scaled
from ..errors import InputError
from ..io.conversion import convert
from ..io.indexes.copc import Copc
from ..io.indexes.ept import EptIndex
from ..io.indexes.ept_points import EptPoints
from ..io.las.fields import classes_of, coordinates, fields_of
from ..io.las.header import Header
from ..io.las.reading import chunks, read_header
from ..io.las.reference import reference_of_las
from ..io.las.writing import write_points
from ..io.remote import Source, overlapped
from ..io.stamps import unchanged
from ..settings import CloudSettings
from ..system.atomic import atomic
from .engine import Engine
from .grid import RUN, Cut, Grid, cells_of
from .sources import Piece
from .state import RunFolder, load, save, save_raw

_SAMPLE = 40_000
AT_ONCE = 200_000  # So few points stay in the cache, and need no fresh memory.


def _read(piece: Piece, folder: RunFolder, settings: CloudSettings) -> tuple[Header, Array]:
    def joined(header: Header, parts: Iterable[Array]) -> tuple[Header, Array]:
        data = bytearray()
        for part in parts:
            data += part.view(np.uint8).data
        return header, np.frombuffer(data, header.dtype)

    if piece.nodes:
        points = EptPoints.of(EptIndex.open(piece.path))
        return joined(points.header, overlapped(points.read, piece.nodes))
    if piece.count is not None:
        header = read_header(piece.path)
        if piece.entries and (copc := Copc.of(piece.path, header)):
            return joined(header, copc.read(piece.entries))
        return joined(header, (chunk.array for chunk in chunks(piece.path, piece.start, piece.count)))
    with tempfile.TemporaryDirectory(dir=folder.root / "work") as scratch:
        convert(piece.path, copy := Path(scratch) / f"{piece.path.stem}.las", settings.checks)
        return joined(read_header(copy), (chunk.array for chunk in chunks(copy)))


@dataclass(frozen=True)
class SpoolPlan:
    folder: RunFolder
    cell: float  # In nominal metres. The projection's true scale is only known once all pieces are read.
    settings: CloudSettings
    cut: Cut | None = None
    keeps_order: bool = False


def spool_piece(piece: Piece, job: SpoolPlan, threads: int) -> None:
    folder = job.folder
    header, records = _read(piece, folder, job.settings)
    fields, system = fields_of(records), System(reference_of_las(header).units).under(job.settings)
    xyz, (classes, withheld), units = coordinates(header, fields), classes_of(fields), system.nominal
    skipped = ruled_out(classes, job.settings.ignored_classes, withheld)
    intensity = [fields["intensity"].min(), fields["intensity"].max()] if len(records) else []
    order, runs = _by_cell(xyz, job.cell / units[0], threads)
    sampled = np.arange(0, len(records), len(records) // _SAMPLE + 1)
    if job.cut:
        is_near = job.cut.distances(runs) <= job.cut.reach
        order, runs = order[np.repeat(is_near, runs["count"])], runs[is_near]
        runs["start"] = starts_of(runs["count"])[:-1]
        is_far = np.ones(len(records), bool)
        is_far[order] = False
        skipped = is_far if skipped is None else is_far | skipped
        sampled = np.flatnonzero(~is_far)[:: len(order) // _SAMPLE + 1]
    runs["piece"], occupancy = piece.number, count_occupancy(xyz, skipped, units, threads)

    # The voxels, which decide the memory that a tile will need.
    is_picked, layout = np.zeros(len(records), bool), Layout.of(occupancy, system)
    for patch in layout.patches(xyz, skipped, threads, skipped is None and layout.is_one_patch):
        is_picked[patch.rows_in_file(patch.thin(VOXEL, lowest=True).picked)] = True
    runs["voxels"] = np.add.reduceat(is_picked.take(order), runs["start"], dtype=np.int64) if len(runs) else 0

    parts = map(records.view(f"V{records.itemsize}").take, np.array_split(order, len(order) // AT_ONCE + 1))
    with atomic(folder.of_piece("spool", piece.number, ".bin")) as path, path.open("wb") as file:
        file.writelines(part.view(np.uint8).data for part in parts)
    with atomic(folder.of_piece("spool", piece.number, ".las")) as empty:
        write_points(empty, header, [], compress=False)
    if job.keeps_order:
        save_raw(folder.of_piece("spool", piece.number, ".order"), order)
    facts = {
        "runs": runs,
        "occupancy": occupancy,
        "intensity": intensity,
        "sample": [column[sampled] for column in xyz],
    }
    save(folder.of_piece("spool", piece.number), **facts, classes=classes[sampled], notes=header.notes)


def spool_all(engine: Engine, job: SpoolPlan, pieces: Sequence[Piece]) -> tuple[list[Piece], dict[Source, str]]:
    """The pieces that could be read, and what is wrong with the files of the others."""
    undone = [piece for piece in pieces if not job.folder.of_piece("spool", piece.number).exists()]
    with unchanged({piece.path for piece in undone}):
        failures = engine.run("reading", "pieces", undone, lambda piece: partial(spool_piece, piece, job))
    return [piece for piece in pieces if piece not in failures], {piece.path: why for piece, why in failures.items()}


def _by_cell(xyz: list[Scaled], cell: float, threads: int) -> tuple[Array, Array]:
    """The order that sorts points by cell, and the runs that it makes."""
    count, (x, y) = len(xyz[0]), xyz[:2]
    (west, east), (south, north) = (sorted(cells_of(own.ends(), cell).tolist()) if count else (0, 0) for own in (x, y))
    if (east - west + 1) * (north - south + 1) < 2**32:
        keys = np.empty(count, np.uint32)
        for rows in (slice(first, first + AT_ONCE) for first in range(0, count, AT_ONCE)):
            keys[rows] = (cells_of(x[rows], cell) - west) * (north - south + 1) + (cells_of(y[rows], cell) - south + 1)
    else:  # Far-off points.
        columns, lines = (np.unique(cells_of(own[:], cell), return_inverse=True)[1] for own in (x, y))
        keys = (np.unique(columns * count + lines, return_inverse=True)[1] + 1).astype(np.uint32)
    _, order, starts = _native.group_labels(keys, threads)
    runs = np.zeros(len(starts) - 1, RUN)
    runs["start"], runs["count"] = starts[:-1], np.diff(starts)
    runs["x"], runs["y"] = (cells_of(own[order[starts[:-1]]], cell) for own in (x, y))
    return order, runs


@dataclass(frozen=True)
class Spool:
    folder: RunFolder
    grid: Grid

    def header(self, piece: int) -> Header:
        return read_header(self.folder.of_piece("spool", piece, ".las"))

    def order(self, piece: int) -> Array:
        """Each spooled point's row in its piece."""
        return np.fromfile(self.folder.of_piece("spool", piece, ".order"), np.uint32)

    def records(self, runs: Runs, about: float = AT_ONCE) -> Iterator[tuple[Header, Array]]:
        """The points of the runs, `about` so many at once, from one piece. Runs are in the order of the spool."""
        for piece in np.unique(runs["piece"]).tolist():
            header, own = self.header(piece), runs[runs["piece"] == piece]
            for batch in np.split(own, np.flatnonzero(np.diff(starts_of(own["count"])[:-1] // about)) + 1):
                yield header, self.values(batch, piece, ".bin", header.dtype)

    def values(self, runs: Runs, piece: int, suffix: str, dtype: DTypeLike) -> Array:
        """For the points of one piece among the runs, the rows of a file that has one for each of its points."""
        own = runs[runs["piece"] == piece]
        values = np.empty(own["count"].sum(), dtype)
        path = self.folder.of_piece("spool", piece, suffix)
        _read_rows(path, own["start"], own["count"], values, starts_of(own["count"])[:-1])
        return values

    def results(self, runs: Runs, phase: str, suffix: str, dtype: type) -> Array:
        """For the points of the runs, what an earlier phase saved for the cores of their tiles."""
        values: Array = np.empty(runs["count"].sum(), dtype)
        firsts, tiles = np.cumsum(runs["count"]) - runs["count"], self.grid.rows_by_tile(runs)
        for tile, own in tiles.items():
            _read_rows(
                self.folder.of_tile(phase, tile, suffix), runs["place"][own], runs["count"][own], values, firsts[own]
            )
        return values


def spooled(folder: RunFolder, pieces: Sequence[Piece], name: str) -> list[Array]:
    """One of the facts that `spool_piece` saves, for each piece."""
    return [load(folder.of_piece("spool", piece.number), name)[0] for piece in pieces]


def _read_rows(path: Path, starts: Offsets, counts: Array, into: Array, places: Array) -> None:
    size, target = into.itemsize, into.view(np.uint8).data
    # Runs that follow each other are read at once: in an airborne scan each has only a few points.
    ends = np.array([starts + counts, places + counts])
    firsts = np.flatnonzero((np.array([starts, places]) != np.insert(ends, 0, -1, axis=1)[:, :-1]).any(axis=0))
    starts, counts, places = starts[firsts], np.add.reduceat(counts, firsts), places[firsts]
    with path.open("rb") as file:
        for start, count, place in zip(starts.tolist(), counts.tolist(), places.tolist(), strict=True):
            file.seek(start * size)
            if file.readinto(target[place * size : (place + count) * size]) != count * size:
                raise InputError(f"{path} is cut short. Delete the run's folder and start again.")
