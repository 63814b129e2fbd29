"""What all tiles of a survey share, once its pieces are spooled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...cloud import Cloud
from ...cloud.arrays import Array
from ...cloud.classes import ruled_out
from ...cloud.intensity import IntensityScale
from ...cloud.layout import CENSUS_COLUMNS, COUNT, Layout, System
from ...cloud.plausibility import check_plausible
from ...errors import InputError
from ...io.crs import reference_of_las
from ...io.las import read_header, scale_into
from ...settings import CloudSettings, Settings
from ...stems.known import KnownStems
from .sources import Piece
from .spool import Spool, classes_of
from .state import Folder, load


@dataclass(frozen=True)
class Survey:
    spool: Spool
    settings: Settings
    layout: Layout
    scale: IntensityScale
    known: KnownStems | None

    def cloud(self, runs: Array, threads: int) -> Cloud:
        """The points of the runs, on the grids of the whole survey."""
        count = int(runs["count"].sum())
        xyz, intensity, classes = np.empty((3, count)), np.empty(count, np.uint16), np.empty(count, np.uint8)
        withheld, done = np.empty(count, bool), 0
        for header, records in self.spool.records(runs):
            rows = slice(done, done := done + len(records))
            scale_into(xyz[:, rows], records, header.scales, header.offsets)
            intensity[rows], (classes[rows], withheld[rows]) = records["intensity"], classes_of(records, header)
        skipped = ruled_out(classes, self.settings.cloud.ignored_classes, withheld)
        patches = self.layout.patches(list(xyz), skipped, threads)
        return Cloud(count, patches, self.layout.units, intensity, classes)


def lay_out(folder: Folder, pieces: Sequence[Piece], settings: CloudSettings) -> Layout:
    """The survey's layout, with notes on its files."""
    saved = [load(folder.of_piece("spool", piece.number), "census", "notes") for piece in pieces]
    census = np.concatenate([np.zeros((0, CENSUS_COLUMNS)), *(census for census, _ in saved)])
    system = _common_system(folder, pieces, settings.checks).under(settings)
    notes = [f"In {piece.path.name}, {note}." for piece, (_, own) in zip(pieces, saved, strict=True) for note in own]
    if settings.checks and pieces:
        step = len(pieces) // 10 + 1
        samples = [load(folder.of_piece("spool", piece.number), "sample")[0] for piece in pieces[::step]]
        notes += check_plausible(list(np.concatenate(samples, axis=1)), system.nominal, census[:, COUNT].sum() // step)
    layout = Layout.of(census, system, settings.grid_origin)
    return replace(layout, notes=(*dict.fromkeys(notes), *layout.notes))


def _common_system(folder: Folder, pieces: Sequence[Piece], checks: bool) -> System:
    """Files that one tile couldn't hold together are refused."""
    first, system = None, System()
    for piece in {piece.path: piece for piece in pieces}.values():
        header = read_header(folder.of_piece("spool", piece.number, ".las"))
        reference = reference_of_las(header)
        own = reference.checked(list(load(folder.of_piece("spool", piece.number), "sample")[0]), checks)
        system = system if system.units else own
        first = first or (piece.path, header.dtype, reference, own.nominal)
        if header.dtype != first[1]:
            raise InputError(
                f"{piece.path} and {first[0]} have different point formats or extra dimensions, and a tile can hold "
                "only one. Bring them to the same with `pdal translate`."
            )
        if own.nominal != first[3] or not _same_system(reference.wkt, first[2].wkt):
            raise InputError(
                f"{piece.path} and {first[0]} have different coordinate systems. Use filters.reprojection."
            )
    return system


def _same_system(a: str, b: str) -> bool:
    if a == b or not (a and b):
        return True
    import pyproj

    try:
        return pyproj.CRS(a).equals(b, ignore_axis_order=True)
    except pyproj.exceptions.CRSError:
        return False


def survey_of(
    spool: Spool, pieces: Sequence[Piece], layout: Layout, settings: Settings, known: KnownStems | None
) -> Survey:
    ranges = (load(spool.folder.of_piece("spool", piece.number), "intensity")[0] for piece in pieces)
    # Tiles are sized to the workers' memory already.
    unchecked = replace(settings, cloud=replace(settings.cloud, checks=False))
    return Survey(spool, unchecked, layout, IntensityScale.of(np.concatenate([[], *ranges])), known)
