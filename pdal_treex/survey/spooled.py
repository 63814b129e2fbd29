"""What all tiles of a survey share, once its pieces are spooled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _native, steps
from ..cloud import Cloud
from ..cloud.area import Box
from ..cloud.array_types import Labels, Occupancy, Runs
from ..cloud.arrays import Array, cell_keys
from ..cloud.classes import left_out_notes, ruled_out, treeless_among
from ..cloud.layout import OCCUPANCY_COLUMNS, Layout, System
from ..cloud.patch import Patch
from ..cloud.plausibility import check_plausible
from ..crowns import crown_buffer
from ..errors import InputError
from ..io.gis.systems import same_system
from ..io.las.fields import are_last_returns, classes_of, coordinates, fields_of
from ..io.las.header import Header
from ..io.las.reading import read_header
from ..io.las.reference import reference_of_las
from ..io.terrain_raster import raster_path, terrain_raster
from ..settings import CloudSettings, Settings
from ..stems import stem_buffer
from ..terrain import for_a_tile
from .grid import RUN, RunIndex
from .sizing import Budget, fitted_index
from .sources import Piece
from .spool import Spool, SpoolPlan, spooled
from .state import RunFolder

_SAMPLED_PIECES = 10


@dataclass(frozen=True)
class TiledSurvey:
    spool: Spool
    settings: Settings
    layout: Layout

    def cloud(
        self, runs: Runs, threads: int, tree_ids: Labels | None = None, treeless_classes: Sequence[int] = ()
    ) -> Cloud:
        """The points of the runs. Those of the `treeless_classes` take part only if they have one of the `tree_ids`."""
        count = int(runs["count"].sum())
        intensity, classes = np.empty(count, np.uint16), np.empty(count, np.uint8)
        points, is_last, done = np.empty((count, 3), np.int32), np.empty(count, bool), 0
        members: dict[int, list[range | Array]] = defaultdict(list)
        for header, records in self.spool.records(runs):
            rows, fields = slice(done, done := done + len(records)), fields_of(records)
            intensity[rows], (classes[rows], withheld) = fields["intensity"], classes_of(fields)
            is_last[rows] = are_last_returns(fields)
            if tree_ids is not None:
                withheld = withheld | treeless_among(classes[rows], treeless_classes, tree_ids[rows])
            skipped = ruled_out(classes[rows], self.settings.cloud.ignored_classes, withheld)
            is_whole = skipped is None and self.layout.is_one_patch
            for part in self.layout.patches(coordinates(header, fields), skipped, threads, is_whole):
                own = rows if part.rows is None else part.rows + np.uint32(rows.start)
                points[own] = part.points
                members[part.number].append(range(rows.start, done) if isinstance(own, slice) else own)
        patches = []
        for number, parts in sorted(members.items()):
            chosen = None if sum(map(len, parts)) == count else np.concatenate(list(map(_as_rows, parts)))
            own_points = points if chosen is None else _native.take_points(points, chosen, threads)
            patches.append(Patch(own_points, self.layout.origins[number], self.layout.metres, chosen, threads, number))
        return Cloud(count, patches, self.layout.units, intensity, classes, is_last=is_last, wkt=self.layout.system.wkt)

    def terrain(self, cloud: Cloud) -> steps.Heights:
        settings = replace(self.settings, terrain=for_a_tile(self.settings.terrain, cloud.classification))
        return steps.terrain_height(cloud, settings, terrain_raster(settings))


def _as_rows(part: range | Array) -> Array:
    return np.arange(part.start, part.stop, dtype=np.uint32) if isinstance(part, range) else part


@dataclass(frozen=True)
class SpooledSurvey:
    """A survey's pieces, before they are laid out in tiles."""

    job: SpoolPlan
    pieces: Sequence[Piece]
    headers: list[Header]  # One for each file.
    runs: Runs
    system: System
    notes: list[str]

    @classmethod
    def of(cls, job: SpoolPlan, pieces: Sequence[Piece]) -> SpooledSurvey:
        folder, firsts = job.folder, list({piece.path: piece for piece in pieces[::-1]}.values())[::-1]
        headers = [read_header(folder.of_piece("spool", piece.number, ".las")) for piece in firsts]
        system = _common_system(folder, firsts, headers, job.settings)
        notes = [note for of_file in spooled(folder, firsts, "notes") for note in of_file.tolist()]
        runs = np.concatenate([np.zeros(0, RUN), *spooled(folder, pieces, "runs")])
        if job.settings.checks and len(runs):
            filled = set(np.unique(runs["piece"]).tolist())
            chosen = [piece for piece in pieces if piece.number in filled][:: len(filled) // _SAMPLED_PIECES + 1]
            xyz, classes = (np.hstack(spooled(folder, chosen, name)) for name in ("sample", "classes"))
            # Other pieces may hold more points of the same ground.
            cells = cell_keys(np.column_stack([runs["x"], runs["y"]]))
            count = runs["count"][np.isin(cells, cells[np.isin(runs["piece"], [own.number for own in chosen])])].sum()
            notes += check_plausible(list(xyz), system.nominal, count)
            notes += left_out_notes(list(xyz), classes, job.settings.ignored_classes, system.nominal[0])
        return cls(job, pieces, headers, runs, system, notes)

    def occupancy(self) -> Occupancy:
        return np.concatenate([np.zeros((0, OCCUPANCY_COLUMNS)), *spooled(self.job.folder, self.pieces, "occupancy")])

    def lay_out(self, box: Box | None = None) -> Layout:
        layout = Layout.of(self.occupancy(), self.system, self.job.settings.grid_origin, box)
        return replace(layout, notes=(*dict.fromkeys(self.notes), *layout.notes))

    def in_tiles(
        self, layout: Layout, settings: Settings, tile_size: float | None, buffer: float, budget: Budget
    ) -> tuple[TiledSurvey, RunIndex]:
        unit = layout.units[0]
        reach = buffer * max(stem_buffer(settings.stems).wanted, crown_buffer(settings.crowns).wanted)
        cell = self.job.cell * (unit / self.system.nominal[0])
        index = fitted_index(self.runs, cell, unit, tile_size, buffer, reach, budget)
        raster = raster_path(settings)  # Workers may start in another folder.
        terrain = replace(settings.terrain, raster=str(raster) if raster else None)
        unchecked = replace(
            settings, cloud=replace(settings.cloud, checks=False), terrain=terrain
        )  # Tiles fit the memory.
        return TiledSurvey(Spool(self.job.folder, index.grid), unchecked, layout), index


def _common_system(
    folder: RunFolder, pieces: Sequence[Piece], headers: Sequence[Header], settings: CloudSettings
) -> System:
    """A file that states no system is taken to be in the others', but for its unit."""
    stating, wkt, systems = None, "", []
    for piece, header, sample in zip(pieces, headers, spooled(folder, pieces, "sample"), strict=True):
        reference = reference_of_las(header)
        systems.append(reference.checked(list(sample), settings.checks).under(settings))
        if systems[-1].nominal != systems[0].nominal or not same_system(reference.wkt, wkt):
            raise InputError(
                f"{piece.path} and {stating or pieces[0].path} have different coordinate systems. Use "
                "filters.reprojection."
            )
        if reference.wkt and not wkt:
            stating, wkt = piece.path, reference.wkt
    return next((system for system in systems if system.units), System().under(settings))
