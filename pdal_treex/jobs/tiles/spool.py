"""The spool: each piece's raw points, sorted by cell. The input is read for this and never again."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import _native
from ...cloud.arrays import Array
from ...cloud.classes import ruled_out
from ...cloud.layout import Layout, System, take_census
from ...cloud.patch import VOXEL
from ...errors import InputError
from ...io.atomic import atomic
from ...io.conversion import convert
from ...io.crs import reference_of_las
from ...io.ept import EptIndex
from ...io.ept_points import EptPoints
from ...io.las import chunks, read_header, scale_into
from ...io.las_header import Header
from ...io.las_writing import write_points
from ...settings import CloudSettings
from .grid import RUN, Grid, cells_of
from .sources import Piece
from .state import Folder, save, save_raw

_SAMPLE = 40_000


def _read(piece: Piece, folder: Folder, settings: CloudSettings) -> tuple[Header, list[Array]]:
    if piece.nodes:
        points = EptPoints.of(EptIndex.open(piece.path))
        return points.header, list(map(points.read, piece.nodes))
    if piece.count is not None:
        return read_header(piece.path), [chunk.array for chunk in chunks(piece.path, piece.start, piece.count)]
    with tempfile.TemporaryDirectory(dir=folder.root / "work") as scratch:
        convert(piece.path, copy := Path(scratch) / f"{piece.path.stem}.las", settings.checks)
        return read_header(copy), [chunk.array for chunk in chunks(copy)]


def spool_piece(piece: Piece, folder: Folder, cell: float, settings: CloudSettings, threads: int) -> None:
    """`cell` is in nominal metres. The projection's true scale is only known once all pieces are read."""
    header, parts = _read(piece, folder, settings)
    records = np.frombuffer(b"".join(part.view(np.uint8).data for part in parts), header.dtype)
    del parts
    system = System(reference_of_las(header).units).under(settings)
    units = system.nominal
    xyz = np.empty((3, len(records)))
    scale_into(xyz, records, header.scales, header.offsets)
    classes, withheld = classes_of(records, header)
    skipped = ruled_out(classes, settings.ignored_classes, withheld)
    census = take_census(list(xyz), skipped, units, threads)

    order, runs = _by_cell(xyz, cell / units[0], threads)
    runs["piece"] = piece.number
    # The voxels, which decide the memory that a tile will need.
    is_picked = np.zeros(len(records), bool)
    for patch in Layout.of(census, system).patches(list(xyz), skipped, threads):
        picked = patch.thin(VOXEL, lowest=True).picked
        is_picked[picked if patch.rows is None else patch.rows[picked]] = True
    runs["voxels"] = np.add.reduceat(is_picked.take(order), runs["start"], dtype=np.int64) if len(runs) else 0

    save_raw(folder.of_piece("spool", piece.number, ".bin"), records.view(f"V{records.itemsize}").take(order))
    with atomic(folder.of_piece("spool", piece.number, ".las")) as partial:
        write_points(partial, header, [], compress=False)
    if piece.nodes:
        save_raw(folder.of_piece("spool", piece.number, ".order"), order)
    intensity = [records["intensity"].min(), records["intensity"].max()] if len(records) else []
    sample = xyz[:, :: len(records) // _SAMPLE + 1]
    facts = {"runs": runs, "census": census, "intensity": intensity, "sample": sample, "notes": header.notes}
    save(folder.of_piece("spool", piece.number), **facts)


def _by_cell(xyz: Array, cell: float, threads: int) -> tuple[Array, Array]:
    """The order that sorts points by cell, and the runs that it makes."""
    x, y = cells_of(xyz[0], cell), cells_of(xyz[1], cell)
    keys = (x - x.min(initial=2**62)) * (np.ptp(y) + 1 if len(y) else 1) + (y - y.min(initial=2**62))
    if keys.max(initial=0) >= 2**32 - 1:  # Far-off points.
        keys = np.unique(keys, return_inverse=True)[1]
    _, order, starts = _native.group_labels((keys + 1).astype(np.uint32), threads)
    runs = np.zeros(len(starts) - 1, RUN)
    runs["start"], runs["count"] = starts[:-1], np.diff(starts)
    runs["x"], runs["y"] = x[order[starts[:-1]]], y[order[starts[:-1]]]
    return order, runs


def classes_of(records: Array, header: Header) -> tuple[Array, Array]:
    """Each point's class, and whether it is withheld."""
    points = header.points(records)
    return np.asarray(points.classification), np.asarray(points.withheld) != 0


@dataclass(frozen=True)
class Spool:
    folder: Folder
    grid: Grid

    def header(self, piece: int) -> Header:
        return read_header(self.folder.of_piece("spool", piece, ".las"))

    def records(self, runs: Array) -> Iterator[tuple[Header, Array]]:
        """The points of the runs, piece by piece. Runs are in the order of the spool."""
        for piece in np.unique(runs["piece"]).tolist():
            own, header = runs[runs["piece"] == piece], self.header(piece)
            records = np.empty(own["count"].sum(), header.dtype)
            _read_rows(
                self.folder.of_piece("spool", piece, ".bin"),
                own["start"],
                own["count"],
                records,
                np.cumsum(own["count"]) - own["count"],
            )
            yield header, records

    def results(self, runs: Array, phase: str, suffix: str, dtype: type) -> Array:
        """For the points of the runs, what an earlier phase saved for the cores of their tiles."""
        values: Array = np.empty(runs["count"].sum(), dtype)
        firsts, tiles = np.cumsum(runs["count"]) - runs["count"], np.array(self.grid.tiles_of(runs)).reshape(-1, 2)
        for tile in np.unique(tiles, axis=0).tolist():
            own = (tiles == tile).all(axis=1)
            _read_rows(
                self.folder.of_tile(phase, tile, suffix), runs["place"][own], runs["count"][own], values, firsts[own]
            )
        return values


def _read_rows(path: Path, starts: Array, counts: Array, into: Array, places: Array) -> None:
    size, target = into.itemsize, into.view(np.uint8).data
    with path.open("rb") as file:
        for start, count, place in zip(starts.tolist(), counts.tolist(), places.tolist(), strict=True):
            file.seek(start * size)
            if file.readinto(target[place * size : (place + count) * size]) != count * size:
                raise InputError(f"{path} is cut short. Delete the run's folder and start again.")
