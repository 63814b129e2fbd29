"""Runs a task on a labelled survey of any size, tile by tile."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..cloud.arrays import Array
from ..errors import InputError, TreexError
from ..io.conversion import is_las
from ..io.las.merging import Merger
from ..io.las.reading import read_header, stored_name
from ..io.las.reference import reference_of_las
from ..io.remote import Source
from ..survey.engine import Engine, Task
from ..survey.grid import TREE_CELL, RunIndex, Tile, cell_size, tile_name, widened
from ..survey.sizing import bytes_to_measure
from ..survey.sources import Piece, pieces_of
from ..survey.spool import SpoolPlan, spool_all
from ..survey.spooled import SpooledSurvey, TiledSurvey
from ..survey.state import RunFolder
from .dimensions import LabelUse
from .ids import StoredIds
from .repeated_ids import check_ids_are_unique
from .survey import LabelledSurvey
from .tile_window import PieceStock, SharedByTiles, fetch, model_terrain, run_on_tile, store, take_stock
from .tree_cells import cells_by_owner, distinct_cells, runs_to_load
from .window import Mapped, Value, Window

_BUFFER = 15  # Metres round a tile: what its terrain needs, and how far its trees usually reach.
_FAILURES_NAMED = 3


def pieces_to_read(survey: LabelledSurvey) -> list[Piece]:
    pieces, unreadable = pieces_of(survey.files)
    _require_none(unreadable)
    if pieces and is_las(pieces[0].path):  # A wrong name is caught before the whole survey is read in vain.
        stored_name(survey.id, read_header(pieces[0].path), pieces[0].path)
    return pieces


def map_tiles(
    survey: LabelledSurvey,
    pieces: Sequence[Piece],
    task: Callable[[Window], Value],
    engine: Engine,
    folder: RunFolder,
    tile_size: float | None,
) -> Mapped[Value]:
    """The task and its results must be fit for pickle. `folder` takes the work files."""
    plan = SpoolPlan(folder, cell_size(tile_size), survey.settings.cloud)
    _require_none(spool_all(engine, plan, pieces)[1])
    for_workers = replace(survey, files=(), run=None)
    failures = engine.run("ids", "pieces", list(pieces), lambda piece: partial(take_stock, for_workers, piece, folder))
    _require_none({piece.path: reason for piece, reason in failures.items()})
    spooled = SpooledSurvey.of(plan, pieces)
    use, cells = _decide(survey, pieces, folder)
    if survey.settings.cloud.checks:
        check_ids_are_unique(cells, plan.cell, survey.id)
    layout = spooled.lay_out()
    tiled, index = spooled.in_tiles(layout, survey.settings, tile_size, _BUFFER, engine.budget, bytes_to_measure)
    if not use.heights:
        _model_terrain(tiled, index, engine)

    merger = Merger.of(spooled.headers)
    points = int(spooled.runs["count"].sum())
    treeless_classes = tuple(survey.treeless_classes(spooled.headers[0])) if spooled.headers else ()
    shared = SharedByTiles(for_workers, tiled, merger, treeless_classes, points, folder.root / "label_use")
    store(shared.use_file, use)
    cells_by_tile = cells_by_owner(cells, index)

    def task_for(tile: Tile) -> Task:
        owned_cells = cells_by_tile.get(tile, cells[:0])
        labels, sizes = np.unique(owned_cells["id"], return_counts=True)
        runs = runs_to_load(tile, owned_cells, index)
        if len(labels) and bytes_to_measure(runs) > engine.budget.most:
            widest = use.ids.ids_of(labels)[sizes.argmax()]
            raise TreexError(
                f"Tree {widest} covers {sizes.max() * index.grid.cell**2:,.0f} m², and its tile would need about "
                f"{bytes_to_measure(runs) / 1e9:.1f} GB. Check --id, or else raise --memory or lower --tile-size."
            )
        return partial(run_on_tile, shared, task, tile, runs, labels.astype(np.uint32))

    _run(engine, "trees", index, task_for)
    return Mapped(
        [fetch(folder.of_tile("trees", tile, ".result")) for tile in index.by_tile],
        use.ids,
        survey.record_in(spooled.headers),
        points,
        wkt=reference_of_las(merger.source_with_system).wkt if merger.source_with_system else "",
        units=tiled.layout.units,
        units_stated=tiled.layout.system.units is not None,
        notes=list(tiled.layout.notes),
        merging_notes=list(merger.notes),
    )


def _decide(survey: LabelledSurvey, pieces: Sequence[Piece], folder: RunFolder) -> tuple[LabelUse, Array]:
    """Returns how the dimensions are used, and the cells that each label has points in."""
    parts: list[PieceStock] = [fetch(folder.of_piece("spool", piece.number, ".stock")) for piece in pieces]
    use = survey.decide([part.stock for part in parts])
    for part in parts:
        ids = part.stock.listing.ids[part.cells["id"] - 1]
        part.cells["id"] = use.ids.labels_of(StoredIds(ids, np.zeros(len(ids), bool)))
    cells = np.concatenate([np.zeros(0, TREE_CELL), *(part.cells for part in parts)])
    return use, distinct_cells(cells[cells["id"] != 0])


def _model_terrain(tiled: TiledSurvey, index: RunIndex, engine: Engine) -> None:
    def task_for(tile: Tile) -> Task:
        runs = index.runs_in(widened(index.grid.core(tile), index.grid.cells_for(_BUFFER)))
        return partial(model_terrain, tiled, tile, runs)

    _run(engine, "terrain", index, task_for)


def _run(engine: Engine, phase: str, index: RunIndex, task_for: Callable[[Tile], Task]) -> None:
    if failures := engine.run(phase, "tiles", index.largest_first(), task_for):
        listed = "".join(f"\n  tile {tile_name(tile)}: {reason}" for tile, reason in failures.items())
        raise TreexError(f"This failed:{listed}\nMend it and run the same command again.")


def _require_none(failures: Mapping[Source, str]) -> None:
    if not failures:
        return
    reasons = list(failures.values())[:_FAILURES_NAMED]
    if len(failures) > _FAILURES_NAMED:
        reasons.append(f"{len(failures) - _FAILURES_NAMED} more files fail too.")
    raise InputError(" ".join(reasons))
