"""The spool: each piece's raw points, sorted by cell. The input is read for this and never again.

A piece's files in the spool are:

- `.bin`, its LAS records;
- `.las`, its header, as a file without points;
- `.order`, each record's row in the input, if an output needs that;
- `.npz`, its runs and other summaries. This is written last, so a piece that has it is done.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .. import _native
from ..cloud.array_types import Mask, Offsets, Records, Rows, Runs
from ..cloud.arrays import Array, starts_of
from ..cloud.classes import ruled_out
from ..cloud.foliage_classes import foliage_classes, still_ignored
from ..cloud.layout import CoordinateSystem, Units, count_occupancy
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
from .grid import RUN, AreaCells, Grid, cells_of
from .sources import PIECE_POINTS, Piece
from .state import RunFolder, Summary, load, save_raw

_SAMPLE_POINTS = 40_000  # The most that a piece sets aside for the checks of units and classes.
_CLASSES = 256  # LAS has so many.
_VOXELS_PER_SAMPLE = 16  # One voxel in so many is counted. For a million, that is off by 0.4 %.
_HASH_FACTOR = np.uint32(0x9E3779B1)  # 2**32 over the golden ratio, which spreads neighbouring numbers widely.
AT_ONCE = 200_000  # Points in a batch. So few stay in the cache, and need no fresh memory.


@dataclass(frozen=True)
class SpoolPlan:
    """What the tasks that spool a survey share."""

    folder: RunFolder
    cell: float  # In nominal metres. The projection's true scale is only known once all pieces are read.
    settings: CloudSettings
    cut: AreaCells | None = None  # If given, only its cells are spooled.
    keeps_order: bool = False  # Whether to write the `.order` files.


def spool_all(engine: Engine, job: SpoolPlan, pieces: Sequence[Piece]) -> tuple[list[Piece], dict[Source, str]]:
    """Spools the pieces that aren't done. Returns all that could be read, and what is wrong with the others' files."""
    undone = [piece for piece in pieces if not job.folder.of_piece("spool", piece.number).exists()]
    with unchanged({piece.path for piece in undone}):
        failures = engine.run("reading", "pieces", undone, lambda piece: partial(spool_piece, piece, job))
    readable = [piece for piece in pieces if piece not in failures]
    return readable, {piece.path: reason for piece, reason in failures.items()}


def spool_piece(piece: Piece, plan: SpoolPlan, threads: int) -> Summary:
    header, records = _read_piece(piece, plan)
    fields = fields_of(records)
    xyz = coordinates(header, fields)
    classes, withheld = classes_of(fields)
    system = CoordinateSystem(reference_of_las(header).units).under(plan.settings)
    ignored = plan.settings.ignored_classes
    foliage = foliage_classes(xyz, classes, ignored, system.nominal[0]) if plan.settings.checks else {}
    skipped = ruled_out(classes, still_ignored(ignored, foliage), withheld)

    order, runs = _sort_by_cell(xyz, plan.cell / system.nominal[0], threads)
    if plan.cut:
        order, runs = _near_the_area(order, runs, plan.cut)
        is_far = np.ones(len(records), bool)
        is_far[order] = False
        skipped = is_far if skipped is None else is_far | skipped
        sampled = np.flatnonzero(~is_far)[:: len(order) // _SAMPLE_POINTS + 1]
    else:
        sampled = np.arange(0, len(records), len(records) // _SAMPLE_POINTS + 1)
    runs["piece"] = piece.number

    occupancy = count_occupancy(xyz, skipped, system.nominal, threads)
    is_picked = _sampled_voxels(header, fields, skipped, system.nominal)
    if len(runs):  # The voxels decide the memory that a tile will need.
        runs["voxels"] = _VOXELS_PER_SAMPLE * np.add.reduceat(is_picked.take(order), runs["start"], dtype=np.int64)

    _write_sorted(plan, piece.number, header, records, order)
    arrays = {
        "runs": runs,
        "occupancy": occupancy,
        "intensity": [fields["intensity"].min(), fields["intensity"].max()] if len(records) else [],
        "sample": [column[sampled] for column in xyz],
        "classes": classes[sampled],
        "class_counts": np.bincount(classes, minlength=_CLASSES),
        "is_foliage": np.isin(np.arange(_CLASSES), list(foliage)),
        "notes": header.notes,
    }
    points_file = plan.folder.of_piece("spool", piece.number, ".bin")
    return Summary(plan.folder.of_piece("spool", piece.number), arrays, after=[points_file])


def _read_piece(piece: Piece, plan: SpoolPlan) -> tuple[Header, Records]:
    if piece.nodes:
        points = EptPoints.of(EptIndex.open(piece.path))
        return _joined(points.header, overlapped(points.read, piece.nodes), piece.count or 0)
    if piece.count is not None:
        header = read_header(piece.path)
        copc = Copc.of(piece.path, header) if piece.entries else None
        if copc:
            return _joined(header, copc.read(piece.entries), piece.count)
        return _joined(header, (chunk.array for chunk in chunks(piece.path, piece.start, piece.count)), piece.count)
    with tempfile.TemporaryDirectory(dir=plan.folder.root / "work") as scratch:
        as_las = Path(scratch) / f"{piece.path.stem}.las"
        convert(piece.path, as_las, plan.settings.checks)
        header = read_header(as_las)
        return _joined(header, (chunk.array for chunk in chunks(as_las)), header.point_count)


def _joined(header: Header, parts: Iterable[Records], count: int) -> tuple[Header, Records]:
    """Joins parts that should have `count` points. Unlike np.concatenate, it never holds them all beside the whole."""
    data = np.empty(min(count, PIECE_POINTS) * header.dtype.itemsize, np.uint8)  # A wrong count claims no memory.
    filled = 0
    for part in parts:
        if filled + part.nbytes > len(data):
            data.resize(filled + part.nbytes, refcheck=False)
        data[filled : filled + part.nbytes] = part.view(np.uint8)
        filled += part.nbytes
    return header, data[:filled].view(header.dtype)


def _sort_by_cell(xyz: list[Scaled], cell: float, threads: int) -> tuple[Rows, Runs]:
    """Returns the order that sorts the points by cell, and the runs that it makes."""
    x, y, _ = xyz
    _, order, starts = _native.group_labels(_cell_labels(x, y, cell), threads)
    first_points = order[starts[:-1]]
    runs = np.zeros(len(first_points), RUN)
    runs["x"] = cells_of(x[first_points], cell)
    runs["y"] = cells_of(y[first_points], cell)
    runs["start"] = starts[:-1]
    runs["count"] = np.diff(starts)
    return order, runs


def _cell_labels(x: Scaled, y: Scaled, cell: float) -> Array:
    """Labels each point with its cell, by column and then by row. Labels start at 1, as `group_labels` skips 0."""
    count = len(x)
    labels = np.empty(count, np.uint32)
    if count == 0:
        return labels
    west, east = sorted(cells_of(x.ends(), cell).tolist())
    south, north = sorted(cells_of(y.ends(), cell).tolist())
    width = east - west + 1
    height = north - south + 1
    if width * height < 2**32:
        for first in range(0, count, AT_ONCE):
            batch = slice(first, first + AT_ONCE)
            labels[batch] = (cells_of(x[batch], cell) - west) * height + (cells_of(y[batch], cell) - south + 1)
    else:  # Far-off points make the box too large for 32 bits, so only the occupied cells are numbered.
        columns = _ranks(cells_of(x[:], cell))
        rows = _ranks(cells_of(y[:], cell))
        labels[:] = _ranks(columns * count + rows) + 1
    return labels


def _ranks(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def _near_the_area(order: Rows, runs: Runs, cut: AreaCells) -> tuple[Rows, Runs]:
    is_near = cut.distances(runs) <= cut.reach
    near_runs = runs[is_near]
    near_runs["start"] = starts_of(near_runs["count"])[:-1]
    return order[np.repeat(is_near, runs["count"])], near_runs


def _sampled_voxels(header: Header, fields: Mapping[str, Array], skipped: Mask | None, units: Units) -> Mask:
    """Marks one point in each of a sample of the voxels. A hash of its place says if a voxel is in the sample."""
    metres_per_step = abs(header.scales) * [units[0], units[0], units[1]]
    steps_per_voxel = np.clip(VOXEL / metres_per_step + 1e-6, 1, 2**30).astype(np.int32)
    is_picked = np.zeros(len(fields["X"]), bool)
    sampled_rows = [np.zeros(0, np.int64)]
    sampled_hashes = [np.zeros(0, np.uint32)]
    for first in range(0, len(is_picked), AT_ONCE):
        batch = slice(first, first + AT_ONCE)
        hashes = np.zeros(len(is_picked[batch]), np.uint32)
        for name, steps in zip("XYZ", steps_per_voxel, strict=True):
            hashes ^= hashes >> 15
            hashes += (fields[name][batch] // steps).view(np.uint32)
            hashes *= _HASH_FACTOR
        rows = np.flatnonzero(hashes < 2**32 // _VOXELS_PER_SAMPLE)
        if skipped is not None:
            rows = rows[~skipped[batch][rows]]
        sampled_rows.append(first + rows)
        sampled_hashes.append(hashes[rows])
    _, firsts = np.unique(np.concatenate(sampled_hashes), return_index=True)
    is_picked[np.concatenate(sampled_rows)[firsts]] = True
    return is_picked


def _write_sorted(plan: SpoolPlan, piece: int, header: Header, records: Records, order: Rows) -> None:
    raw_records = records.view(f"V{records.itemsize}")
    with atomic(plan.folder.of_piece("spool", piece, ".bin"), durable=False) as path, path.open("wb") as file:
        for rows in np.array_split(order, len(order) // AT_ONCE + 1):
            file.write(raw_records.take(rows).view(np.uint8).data)
    with atomic(plan.folder.of_piece("spool", piece, ".las")) as path:
        write_points(path, header, [], compress=False)
    if plan.keeps_order:
        save_raw(plan.folder.of_piece("spool", piece, ".order"), order)


@dataclass(frozen=True)
class Spool:
    """Reads the spool. Runs must be given in its order."""

    folder: RunFolder
    grid: Grid

    def header(self, piece: int) -> Header:
        return read_header(self.folder.of_piece("spool", piece, ".las"))

    def order(self, piece: int) -> Array:
        """Returns the row that each spooled point had in its piece."""
        return np.fromfile(self.folder.of_piece("spool", piece, ".order"), np.uint32)

    def records(self, runs: Runs, about: float = AT_ONCE) -> Iterator[tuple[Header, Array]]:
        """Yields the points of the runs in batches of `about` so many. Each is from one piece, and has its header."""
        for piece in np.unique(runs["piece"]).tolist():
            header = self.header(piece)
            piece_runs = runs[runs["piece"] == piece]
            batch_of_run = starts_of(piece_runs["count"])[:-1] // about
            for batch in np.split(piece_runs, np.flatnonzero(np.diff(batch_of_run)) + 1):
                yield header, self.values(batch, piece, ".bin", header.dtype)

    def values(self, runs: Runs, piece: int, suffix: str, dtype: DTypeLike) -> Array:
        """Reads a file that has a value for each point of a piece. Returns the values of that piece's `runs`."""
        piece_runs = runs[runs["piece"] == piece]
        counts = piece_runs["count"]
        values = np.empty(counts.sum(), dtype)
        path = self.folder.of_piece("spool", piece, suffix)
        _read_rows(path, piece_runs["start"], counts, into=values, targets=starts_of(counts)[:-1])
        return values

    def results(self, runs: Runs, phase: str, suffix: str, dtype: type) -> Array:
        """Returns a value for each point of the runs, from what an earlier phase saved for the cores of their tiles."""
        counts = runs["count"]
        values: Array = np.empty(counts.sum(), dtype)
        targets = np.cumsum(counts) - counts
        for tile, rows in self.grid.rows_by_tile(runs).items():
            path = self.folder.of_tile(phase, tile, suffix)
            _read_rows(path, runs["place"][rows], counts[rows], into=values, targets=targets[rows])
        return values


def spooled(folder: RunFolder, pieces: Sequence[Piece], name: str) -> list[Array]:
    """Loads one of the summaries that `spool_piece` saves, for each piece."""
    return [load(folder.of_piece("spool", piece.number), name)[0] for piece in pieces]


def _read_rows(path: Path, starts: Offsets, counts: Array, into: Array, targets: Array) -> None:
    """Copies ranges of a file's rows into an array. They begin at `starts` in the file, and at `targets` in `into`."""
    # Ranges that follow each other in both are read at once: in an airborne scan each has only a few points.
    follows = np.zeros(len(starts), bool)
    follows[1:] = (starts[1:] == starts[:-1] + counts[:-1]) & (targets[1:] == targets[:-1] + counts[:-1])
    firsts = np.flatnonzero(~follows)
    joined_counts = np.add.reduceat(counts, firsts)
    reads = zip(starts[firsts].tolist(), joined_counts.tolist(), targets[firsts].tolist(), strict=True)
    row_bytes = into.itemsize
    buffer = into.view(np.uint8).data
    with path.open("rb") as file:
        for start, count, target in reads:
            file.seek(start * row_bytes)
            if file.readinto(buffer[target * row_bytes : (target + count) * row_bytes]) != count * row_bytes:
                raise InputError(f"{path} is cut short. Delete the run's folder and start again.")
