"""What all tiles of a survey share, once its pieces are spooled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from .. import _native, steps
from ..cloud import Cloud
from ..cloud.area import Box
from ..cloud.array_types import Classes, Labels, Occupancy, Positions, Runs, Ticks
from ..cloud.arrays import Array, starts_of
from ..cloud.classes import ruled_out, treeless_among
from ..cloud.foliage_classes import Shares, class_notes, still_ignored
from ..cloud.layout import OCCUPANCY_COLUMNS, CoordinateSystem, Layout
from ..cloud.patch import Patch
from ..cloud.plausibility import check_plausible
from ..crowns import crown_buffer
from ..errors import InputError
from ..io.gis.systems import same_system
from ..io.las.fields import are_last_returns, classes_of, coordinates, fields_of
from ..io.las.header import Header
from ..io.las.reading import read_header
from ..io.las.reference import reference_of_las
from ..io.remote import Source
from ..io.terrain_raster import raster_path, terrain_raster
from ..settings import Settings
from ..stems import stem_buffer
from ..terrain import settings_for_tile
from ..terrain.user_raster import check_raster_fits
from .grid import RUN, RunIndex, keys_of
from .sizing import Budget, bytes_for, fitted_index
from .sources import Piece
from .spool import Spool, SpoolPlan, spooled

_SAMPLED_PIECES = 10  # The checks look at the samples of no more than these.
_POINTS_TO_SHARE = 2_000_000  # A thread loads about so many at a time.
_MOST_LOADING_THREADS = 8  # More would only wait for each other.


@dataclass(frozen=True)
class TiledSurvey:
    """What a task needs to load any part of a survey as a cloud."""

    spool: Spool
    settings: Settings
    layout: Layout

    def cloud(
        self, runs: Runs, threads: int, tree_ids: Labels | None = None, treeless_classes: Sequence[int] = ()
    ) -> Cloud:
        """Loads the points of the runs. Those of the `treeless_classes` take part only if `tree_ids` labels them."""
        layout = self.layout
        count = int(runs["count"].sum())
        points = np.empty((count, 3), np.int32)
        intensity = np.empty(count, np.uint16)
        classes = np.empty(count, np.uint8)
        is_last = np.empty(count, bool)

        def load(some_runs: Runs, start: int) -> list[tuple[int, range | Array]]:
            """Fills the arrays from `start` on. Returns each batch's rows in each patch; a range if it has them all."""
            patch_rows: list[tuple[int, range | Array]] = []
            for header, records in self.spool.records(some_runs):
                end = start + len(records)
                fields = fields_of(records)
                classes[start:end], withheld = classes_of(fields)
                intensity[start:end] = fields["intensity"]
                is_last[start:end] = are_last_returns(fields)
                if tree_ids is not None:
                    withheld = withheld | treeless_among(classes[start:end], treeless_classes, tree_ids[start:end])
                skipped = ruled_out(classes[start:end], self.settings.cloud.ignored_classes, withheld)
                is_whole = skipped is None and layout.is_one_patch
                for part in layout.patches(coordinates(header, fields), skipped, threads=1, whole=is_whole):
                    if part.rows is None:
                        points[start:end] = part.points
                        patch_rows.append((part.number, range(start, end)))
                    else:
                        rows = part.rows + np.uint32(start)
                        points[rows] = part.points
                        patch_rows.append((part.number, rows))
                start = end
            return patch_rows

        starts = starts_of(runs["count"])[:-1]
        first_runs = np.flatnonzero(np.diff(starts // _POINTS_TO_SHARE, prepend=-1))
        rows_by_patch: dict[int, list[range | Array]] = defaultdict(list)
        with ThreadPoolExecutor(min(threads, _MOST_LOADING_THREADS)) as pool:
            for patch_rows in pool.map(load, np.split(runs, first_runs[1:]), starts[first_runs].tolist()):
                for number, rows in patch_rows:
                    rows_by_patch[number].append(rows)
        patches = [self._patch(number, points, rows_by_patch[number], threads) for number in sorted(rows_by_patch)]
        return Cloud(count, patches, layout.units, intensity, classes, is_last=is_last, wkt=layout.system.wkt)

    def _patch(self, number: int, points: Ticks, rows_by_batch: Sequence[range | Array], threads: int) -> Patch:
        """Takes one patch's points from those of the cloud. It makes no copy if the patch has them all."""
        rows = None
        if sum(map(len, rows_by_batch)) != len(points):
            rows = np.concatenate([_as_array(batch_rows) for batch_rows in rows_by_batch])
            points = _native.take_points(points, rows, threads)
        return Patch(points, self.layout.origins[number], self.layout.metres, rows, threads, number)

    def terrain(self, cloud: Cloud) -> steps.Heights:
        settings = replace(self.settings, terrain=settings_for_tile(self.settings.terrain, cloud.classification))
        return steps.terrain_height(cloud, settings, terrain_raster(settings))


def _as_array(rows: range | Array) -> Array:
    return np.arange(rows.start, rows.stop, dtype=np.uint32) if isinstance(rows, range) else rows


@dataclass(frozen=True)
class SpooledSurvey:
    """A survey's pieces, before they are laid out in tiles."""

    job: SpoolPlan
    pieces: Sequence[Piece]
    headers: list[Header]  # One for each file.
    runs: Runs
    system: CoordinateSystem
    notes: list[str]
    ignored_classes: tuple[int, ...]  # Those of the settings, but for any that hold foliage.

    @classmethod
    def of(cls, job: SpoolPlan, pieces: Sequence[Piece]) -> SpooledSurvey:
        """Gathers the pieces' summaries, and checks that they make one plausible survey."""
        folder = job.folder
        first_pieces = _first_of_each_file(pieces)
        headers = [read_header(folder.of_piece("spool", piece.number, ".las")) for piece in first_pieces]
        system = _common_system(job, first_pieces, headers)
        notes = [note for file_notes in spooled(folder, first_pieces, "notes") for note in file_notes.tolist()]
        runs = np.concatenate([np.zeros(0, RUN), *spooled(folder, pieces, "runs")])
        if job.settings.checks and len(runs):
            sample = _Sample.of(job, pieces, runs)
            notes += check_plausible(list(sample.points.T), system.nominal, sample.stands_for)
        foliage = _foliage_in(job, pieces)
        ignored = still_ignored(job.settings.ignored_classes, foliage)
        return cls(job, pieces, headers, runs, system, notes + class_notes(foliage, ignored), ignored)

    def occupancy(self) -> Occupancy:
        """Returns the occupancy grids of all pieces, one after another. A square may come once for each piece."""
        by_piece = spooled(self.job.folder, self.pieces, "occupancy")
        return np.concatenate([np.zeros((0, OCCUPANCY_COLUMNS)), *by_piece])

    def lay_out(self, box: Box | None = None) -> Layout:
        """Splits the survey into patches. `box` has its whole bounds, if only a part of it is spooled."""
        layout = Layout.of(self.occupancy(), self.system, self.job.settings.grid_origin, box)
        distinct_notes = dict.fromkeys(self.notes)
        return replace(layout, notes=(*distinct_notes, *layout.notes))

    def in_tiles(
        self,
        layout: Layout,
        settings: Settings,
        tile_size: float | None,
        buffer: float,
        budget: Budget,
        bytes_needed: Callable[[Runs], float] = bytes_for,
    ) -> tuple[TiledSurvey, RunIndex]:
        """Cuts the survey into tiles that fit the budget. `tile_size` and `buffer` are in metres."""
        if settings.cloud.checks and len(self.runs):
            self._check_raster(settings, layout.units[1])
        unit = layout.units[0]
        true_cell = self.job.cell * (unit / self.system.nominal[0])
        reach = buffer * max(stem_buffer(settings.stems).wanted, crown_buffer(settings.crowns).wanted)
        index = fitted_index(self.runs, true_cell, unit, tile_size, buffer, reach, budget, bytes_needed)
        spool = Spool(self.job.folder, index.grid)
        return TiledSurvey(spool, _settings_for_tiles(settings, self.ignored_classes), layout), index

    def _check_raster(self, settings: Settings, vertical_unit: float) -> None:
        if raster := terrain_raster(settings):
            sample = _Sample.of(self.job, self.pieces, self.runs)
            takes_part = ~np.isin(sample.classes, self.ignored_classes)
            points = sample.points[takes_part]
            surface = raster(self.system.wkt)
            check_raster_fits(str(settings.terrain.raster), surface, points, sample.classes[takes_part], vertical_unit)


def _settings_for_tiles(settings: Settings, ignored_classes: tuple[int, ...]) -> Settings:
    raster = raster_path(settings)  # The path is absolute, as workers may start in another folder.
    terrain = replace(settings.terrain, raster=str(raster) if raster else None)
    # The survey is checked as a whole, and its tiles fit the memory.
    cloud = replace(settings.cloud, checks=False, ignored_classes=ignored_classes)
    return replace(settings, cloud=cloud, terrain=terrain)


def _first_of_each_file(pieces: Sequence[Piece]) -> list[Piece]:
    first_by_path: dict[Source, Piece] = {}
    for piece in pieces:
        first_by_path.setdefault(piece.path, piece)
    return list(first_by_path.values())


@dataclass(frozen=True)
class _Sample:
    """The samples of a few pieces, which are checked as a whole cloud would be."""

    points: Positions
    classes: Classes
    stands_for: int  # How many points the survey has on the same ground.

    @classmethod
    def of(cls, plan: SpoolPlan, pieces: Sequence[Piece], runs: Runs) -> _Sample:
        with_points = set(np.unique(runs["piece"]).tolist())
        step = len(with_points) // _SAMPLED_PIECES + 1
        sampled_pieces = [piece for piece in pieces if piece.number in with_points][::step]
        # Other pieces may hold more points of the same ground, so all the points in the sampled cells are counted.
        cells = keys_of(runs)
        sampled_cells = cells[np.isin(runs["piece"], [piece.number for piece in sampled_pieces])]
        return cls(
            points=np.hstack(spooled(plan.folder, sampled_pieces, "sample")).T,
            classes=np.hstack(spooled(plan.folder, sampled_pieces, "classes")),
            stands_for=runs["count"][np.isin(cells, sampled_cells)].sum(),
        )


def _foliage_in(plan: SpoolPlan, pieces: Sequence[Piece]) -> Shares:
    """The classes that have most of their points in pieces where they look like foliage."""
    if not pieces:
        return {}
    counts = np.array(spooled(plan.folder, pieces, "class_counts"))
    totals = counts.sum(axis=0)
    as_foliage = (counts * np.array(spooled(plan.folder, pieces, "is_foliage"))).sum(axis=0)
    return {number: totals[number] / totals.sum() for number in np.flatnonzero(as_foliage > totals / 2).tolist()}


def _common_system(plan: SpoolPlan, pieces: Sequence[Piece], headers: Sequence[Header]) -> CoordinateSystem:
    """Returns the coordinate system that all files share, given one piece of each.

    A file that states no system is taken to be in the others', but its unit must still be theirs.
    """
    settings = plan.settings
    systems = []
    stated_wkt = ""
    stated_by = None
    for piece, header, sample in zip(pieces, headers, spooled(plan.folder, pieces, "sample"), strict=True):
        reference = reference_of_las(header)
        system = reference.checked(list(sample), settings.checks).under(settings)
        systems.append(system)
        if system.nominal != systems[0].nominal or not same_system(reference.wkt, stated_wkt):
            raise InputError(
                f"{piece.path} and {stated_by or pieces[0].path} have different coordinate systems. Use "
                "filters.reprojection."
            )
        if reference.wkt and not stated_wkt:
            stated_wkt = reference.wkt
            stated_by = piece.path
    return next((system for system in systems if system.units), CoordinateSystem().under(settings))
