"""The work of Dask's workers on a labelled survey: taking stock of a piece, and loading a tile as a window."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Positions, Records, Runs
from ..cloud.patch import TICKS, Patch
from ..inventory.surfaces import PIXEL, Cover, Surfaces
from ..io.las.header import Header
from ..io.las.merging import Merger
from ..io.las.reading import read_header
from ..survey.grid import Tile, ids_by_cell, inside, tile_name
from ..survey.sources import Piece
from ..survey.spool import Spool, spooled
from ..survey.spooled import TiledSurvey
from ..survey.state import RunFolder, save_raw
from ..system.atomic import atomic, cannot_write
from .dimensions import LabelUse, PointLabels, Stock
from .ids import TreeIds
from .signals import SignalReader
from .survey import LabelledSurvey
from .window import Value, Window

_COVER_MARGIN = 2  # Metres round a core, in which cells with points are reported. Neighbours' reports then meet.


def store(path: Path, value: object) -> None:
    with atomic(path, durable=False) as partial_file:
        partial_file.write_bytes(pickle.dumps(value))


def fetch(path: Path) -> Any:
    """Reads what `store` has written. Such files never outlast the job that made them."""
    return pickle.loads(path.read_bytes())


@dataclass(frozen=True)
class PieceStock:
    stock: Stock
    cells: Runs  # Which ids have points in which cells. An id stands as its place in the stock's listing, from 1.


def take_stock(survey: LabelledSurvey, piece: Piece, folder: RunFolder, threads: int) -> None:
    header = read_header(folder.of_piece("spool", piece.number, ".las"))
    records = np.fromfile(folder.of_piece("spool", piece.number, ".bin"), header.dtype)
    stored = survey.labels_in(piece.path, header, records)
    stock = Stock.of(stored)
    (runs,) = spooled(folder, [piece], "runs")
    places = TreeIds(stock.listing.ids, no_tree=0).labels_of(stored.ids)
    store(folder.of_piece("spool", piece.number, ".stock"), PieceStock(stock, ids_by_cell(runs, places)))


def model_terrain(tiled: TiledSurvey, tile: Tile, runs: Runs, threads: int) -> None:
    heights = tiled.terrain(tiled.cloud(runs, threads)).heights
    save_raw(tiled.spool.folder.of_tile("stems", tile, ".heights"), heights[tiled.spool.grid.in_core(tile, runs)])


@dataclass(frozen=True)
class SharedByTiles:
    survey: LabelledSurvey
    tiled: TiledSurvey
    merger: Merger
    treeless_classes: tuple[int, ...]
    points: int
    use_file: Path  # It holds the `LabelUse`, whose ids are too many to send with each task.


@dataclass
class TileWindow(Window):
    spool: Spool
    merger: Merger
    tile: Tile
    runs: Runs

    def core_holds(self, places: Positions) -> Mask:
        return (self.spool.grid.tiles_at(places[:, :2]) == self.tile).all(axis=1)

    def cover_of(self, patch: Patch) -> Cover:
        cover = Cover.of(patch)
        grid = self.spool.grid
        distances = grid.outside_by(patch.to_file(cover.cells[:, :2] / TICKS), grid.core(self.tile))
        return Cover(cover.corners, cover.cells[distances < _COVER_MARGIN])

    def core_part_of(self, surfaces: Surfaces) -> Surfaces | None:
        grid = self.spool.grid
        west, south, east, north = (edge * grid.cell / PIXEL for edge in grid.core(self.tile))
        touching_the_core = math.floor(west) - 1, math.floor(south) - 1, math.ceil(east) + 1, math.ceil(north) + 1
        return surfaces.cropped(touching_the_core)

    def core_records(self) -> tuple[Header, Iterable[Records]]:
        core_runs = self.runs[inside(self.runs, self.spool.grid.core(self.tile))]
        return self.merger.merged(partial(self.spool.records, core_runs))

    def records_where(self, wanted: Mask) -> tuple[Header, Iterable[Records]]:
        def read_parts() -> Iterator[tuple[Header, Records]]:
            first = 0
            for header, records in self.spool.records(self.runs):
                are_wanted = wanted[first : first + len(records)]
                first += len(records)
                if are_wanted.any():
                    yield header, records[are_wanted]

        return self.merger.merged(read_parts)

    def put_by(self, name: str, value: Value) -> Callable[[], Value]:
        path = self.spool.folder.of_tile("trees", self.tile, f".{name}")
        store(path, value)
        return partial(fetch, path)


def _read_points(shared: SharedByTiles, use: LabelUse, runs: Runs) -> tuple[PointLabels, SignalReader]:
    count = int(runs["count"].sum())
    reader = SignalReader(count)

    def parts() -> Iterator[PointLabels]:
        for header, records in shared.tiled.spool.records(runs):
            reader.append(records)
            yield use.labels_of(shared.survey.labels_in(shared.survey.source, header, records))

    return PointLabels.joined(parts(), count), reader


def run_on_tile(
    shared: SharedByTiles, task: Callable[[Window], object], tile: Tile, runs: Runs, owned: Labels, threads: int
) -> None:
    """Stores the task's result. `runs` cover the core, and the trees that the tile owns whole."""
    spool = shared.tiled.spool
    use: LabelUse = fetch(shared.use_file)
    labels, reader = _read_points(shared, use, runs)
    cloud = shared.tiled.cloud(runs, threads, labels.trees, shared.treeless_classes)
    window = TileWindow(
        cloud,
        labels,
        reader.signals(cloud.intensity),
        spool.results(runs, "stems", ".heights", np.float32) if labels.heights is None else labels.heights,
        owned=_native.keep_labels(labels.trees, owned, threads),
        core=spool.grid.in_core(tile, runs),
        ids=use.ids,
        survey_points=shared.points,
        settings=shared.tiled.settings,
        tile_name=tile_name(tile),
        spool=spool,
        merger=shared.merger,
        tile=tile,
        runs=runs,
    )
    try:
        store(spool.folder.of_tile("trees", tile, ".result"), task(window))
    except OSError as error:
        raise cannot_write(spool.folder.root.parent, error) from None
