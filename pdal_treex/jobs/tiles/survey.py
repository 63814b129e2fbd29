"""What all tiles of a survey share, once its pieces are spooled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...cloud import Cloud
from ...cloud.arrays import Array
from ...cloud.classes import ruled_out
from ...cloud.intensity import IntensityScale
from ...cloud.layout import CENSUS_COLUMNS, Layout, Units, units_of
from ...cloud.plausibility import check_plausible
from ...errors import InputError
from ...io.crs import reference_of_las
from ...io.las import read_header, scale_into
from ...settings import Settings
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


def common_units(folder: Folder, pieces: Sequence[Piece], settings: Settings) -> Units:
    """The survey's units. Files that one tile couldn't hold together are refused."""
    first = None
    for piece in {piece.path: piece for piece in pieces}.values():
        header = read_header(folder.of_piece("spool", piece.number, ".las"))
        reference = reference_of_las(header)
        reference.refuse_degrees(load(folder.of_piece("spool", piece.number), "sample")[0][0])
        first = first or (piece.path, header.point_format, reference)
        if header.point_format.dtype() != first[1].dtype():
            raise InputError(
                f"{piece.path} and {first[0]} have different point formats or extra dimensions, and a tile can hold "
                "only one. Bring them to the same with `pdal translate`."
            )
        if reference.units != first[2].units or not _same_system(reference.wkt, first[2].wkt):
            raise InputError(
                f"{piece.path} and {first[0]} have different coordinate systems. Use filters.reprojection."
            )
    return units_of(settings.cloud, first[2].units if first else None)


def _same_system(a: str, b: str) -> bool:
    if a == b or not (a and b):
        return True
    import pyproj

    return pyproj.CRS(a).equals(b, ignore_axis_order=True)


def survey_of(
    spool: Spool, pieces: Sequence[Piece], units: Units, settings: Settings, known: KnownStems | None
) -> Survey:
    saved = [load(spool.folder.of_piece("spool", piece.number), "census", "intensity") for piece in pieces]
    # Format 1 saved six more columns, which nothing read.
    census = np.concatenate([np.zeros((0, CENSUS_COLUMNS)), *(census[:, :CENSUS_COLUMNS] for census, _ in saved)])
    if settings.cloud.checks and pieces:
        samples = [
            load(spool.folder.of_piece("spool", piece.number), "sample")[0]
            for piece in pieces[:: len(pieces) // 10 + 1]
        ]
        check_plausible(list(np.concatenate(samples, axis=1)), units)
    scale = IntensityScale.of(np.concatenate([[], *(intensity for _, intensity in saved)]))
    # Tiles are sized to the workers' memory already.
    unchecked = replace(settings, cloud=replace(settings.cloud, checks=False))
    return Survey(spool, unchecked, Layout.of(census, units, settings.cloud.grid_origin), scale, known)
