"""The inventory of a survey, tile by tile. Each tree is measured whole, by the tile that holds its middle."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from ...cloud.arrays import Array, least_in_cells, split, starts_of
from ...cloud.layout import COUNT, patch_numbers
from ...cloud.patch import TICKS
from ...errors import InputError, TreexError
from ...inventory.broken import blank_if_cut_off
from ...inventory.checks import Tally
from ...inventory.measures import MeasuredTrees, TreeShape
from ...inventory.surfaces import Mosaic, covered_area, hull_of
from ...inventory.table import merged
from ...io.conversion import is_las
from ...io.las.merging import Merger
from ...io.las.provenance import Provenance
from ...io.las.reading import has_dimension, read_header, stored_name
from ...io.las.reference import reference_of_las
from ...io.las.writing import CONFIDENCE, WOOD
from ...io.remote import Source
from ...report.page import TREELESS_POINTS, pictured, points_per_tree
from ...survey.clusters import Cluster
from ...survey.engine import Engine, Task
from ...survey.grid import RunIndex, Tile, Window, cell_size, inside, tile_name, widened
from ...survey.sizing import bytes_for
from ...survey.sources import pieces_of
from ...survey.spool import SpoolPlan, spool_all
from ...survey.spooled import SpooledSurvey
from ...survey.state import RunFolder
from ...system.atomic import remove
from .request import Measured, Request, plots_among
from .survey_ids import SurveyIds, list_ids
from .tasks import Measuring, Summary, measure_tile, model_terrain, stored

# Metres: round a tile, for its terrain and as its trees usually reach; round those trees; and the most they do reach.
_BUFFER, _MARGIN, _FARTHEST = 15, 5, 30


@contextmanager
def measure_survey(
    files: Sequence[Source], request: Request, cluster: Cluster, size: float | None
) -> Iterator[Measured]:
    """Its rasters can be loaded until the block ends."""
    pieces, unreadable = pieces_of(files)
    _require_none(unreadable)
    if pieces and is_las(first := pieces[0].path):  # Before the whole survey is read in vain.
        stored_name(request.id, read_header(first), first)
    folder = RunFolder(request.folder.absolute() / ".inventory-work")
    try:
        folder.discard("spool")  # What a killed job has left.
        with cluster.engine(folder.root) as engine:
            spooling = SpoolPlan(folder, cell_size(size), request.settings.cloud)
            _require_none(spool_all(engine, spooling, pieces)[1])
            failures = engine.run("ids", "pieces", pieces, lambda piece: partial(list_ids, piece, folder, request.id))
            _require_none({piece.path: reason for piece, reason in failures.items()})
            measured = _measure(SpooledSurvey.of(spooling, pieces), request, engine, size)
        yield measured
    finally:
        remove(folder.root)


def _require_none(failures: Mapping[Source, str]) -> None:
    if failures:
        more = f" {len(failures) - 3} more files fail too." * (len(failures) > 3)
        raise InputError(" ".join(list(failures.values())[:3]) + more)


def _measure(read: SpooledSurvey, request: Request, engine: Engine, tile_size: float | None) -> Measured:
    occupancy, merger = read.occupancy(), Merger.of(read.headers)
    ids = SurveyIds.of(read.job.folder, read.pieces, request.id, request.settings.cloud.checks)
    survey, index = read.in_tiles(read.lay_out(), request.settings, tile_size, _BUFFER, engine.budget)
    if not (has_heights := ids.has_heights and not request.reading.wants_new_terrain):
        windows = {tile: widened(index.grid.core(tile), index.grid.cells_for(_BUFFER)) for tile in index.by_tile}
        _run(engine, "terrain", index, lambda tile: partial(model_terrain, survey, tile, index.runs_in(windows[tile])))
    trees = _made(request.new("trees")) if request.per_tree else None
    coloured = _made(request.new("coloured")) if request.coloured else None
    count, points = len(np.unique(ids.cells["id"])), int(read.runs["count"].sum())
    seeks_untaken = request.known is None and count > 0
    job = Measuring(
        survey,
        has_heights,
        all(map(request.reading.has_seeds, read.headers)),
        request.reading.treeless_classes(read.headers[0]) if read.headers else (),
        all(has_dimension(header, CONFIDENCE) for header in read.headers),
        all(has_dimension(header, WOOD) for header in read.headers),
        request.wood_only,
        points_per_tree(count),
        TREELESS_POINTS / max(points, 1),
        seeks_untaken,
        merger,
        trees,
        coloured,
        request.per_tree,
    )
    summaries = _measure_tiles(job, ids, index, engine)

    numbers = patch_numbers(occupancy)
    sizes = dict(enumerate(np.bincount(numbers[numbers >= 0], occupancy[numbers >= 0, COUNT]).tolist()))
    plots = plots_among(sizes, (number for summary in summaries.values() for number in summary.tables))
    covers = {n: own for n in plots if (own := [one.covers[n] for one in summaries.values() if n in one.covers])}
    origins, metres = survey.layout.origins[:, :2], survey.layout.metres[:2]
    stand = _gathered(read.job.folder, summaries)
    notes = [*survey.layout.notes, *blank_if_cut_off(stand.table, request.settings.cloud.checks)]
    return Measured(
        stand=stand,
        given=ids.given,
        mosaics=[mosaic for number in plots if (mosaic := _mosaic(read.job.folder, summaries, number))],
        area=sum(map(covered_area, covers.values())),
        hulls=[hull_of(own)[:, :2] / TICKS / metres + origins[number] for number, own in covers.items()],
        treeless=np.vstack([np.zeros((0, 4)), *(own for summary in summaries.values() for own in summary.treeless)]),
        provenance=Provenance.in_files(read.headers),
        points=points,
        tally=sum((summary.tally for summary in summaries.values()), Tally()),
        untaken=np.array([diameter for summary in summaries.values() for diameter in summary.untaken]),
        wkt=reference_of_las(merger.referenced).wkt if merger.referenced else "",
        units=survey.layout.units,
        units_stated=survey.layout.system.units is not None,
        notes=[*notes, *(merger.notes if trees or coloured else ())],
    )


def _run(engine: Engine, phase: str, index: RunIndex, task_for: Callable[[Tile], Task]) -> None:
    if failures := engine.run(phase, "tiles", index.largest_first(), task_for):
        listed = "".join(f"\n  tile {tile_name(tile)}: {reason}" for tile, reason in failures.items())
        raise TreexError(f"This failed:{listed}\nMend it and run the same command again.")


def _measure_tiles(job: Measuring, ids: SurveyIds, index: RunIndex, engine: Engine) -> dict[Tile, Summary]:
    cells = _cells_by_owner(ids.cells, index)

    def task_for(tile: Tile) -> Task:
        own = cells.get(tile, ids.cells[:0])
        labels, sizes = np.unique(own["id"], return_counts=True)
        names = labels if ids.given is None else ids.given[labels]
        if (needed := bytes_for(runs := _runs_for(tile, own, index))) > engine.budget.most and len(own):
            raise TreexError(
                f"Tree {names[sizes.argmax()]} covers {sizes.max() * index.grid.cell**2:,.0f} m², and its tile would "
                f"need about {needed / 1e9:.1f} GB. Check --id, or else raise --memory or lower --tile-size."
            )
        return partial(measure_tile, job, tile, runs, dict(zip(labels.tolist(), names.tolist(), strict=True)))

    _run(engine, "trees", index, task_for)
    return {tile: stored(job.survey.spool.folder.of_tile("trees", tile, ".summary")) for tile in index.by_tile}


def _made(folder: Path) -> Path:
    folder.mkdir()
    return folder.absolute()


def _mosaic(folder: RunFolder, summaries: Mapping[Tile, Summary], patch: int) -> Mosaic:
    return [
        (summary.pixels[patch], partial(stored, folder.of_tile("trees", tile, f".{patch}.surfaces")))
        for tile, summary in summaries.items()
        if patch in summary.pixels
    ]


def _cells_by_owner(cells: Array, index: RunIndex) -> dict[Tile, Array]:
    """A tree goes to the tile of that cell of its own which is nearest to their middle."""
    _, trees, counts = np.unique(cells["id"], return_inverse=True, return_counts=True)
    misses = np.hypot(*(cells[axis] - (np.bincount(trees, cells[axis]) / counts)[trees] for axis in "xy"))
    owners = index.grid.tiles_of(cells[least_in_cells(np.outer(trees, [0, 1]), misses)])
    parts = defaultdict(list)
    for tile, own in zip(owners, split(cells, starts_of(counts)), strict=True):
        parts[tile].append(own)
    return {tile: np.concatenate(own) for tile, own in parts.items()}


def _runs_for(tile: Tile, cells: Array, index: RunIndex) -> Array:
    """The core, the trees' cells and what is round them. A far-off point with a tree's id brings only its own place."""
    grid = index.grid
    is_near = inside(cells, widened(grid.core(tile), grid.cells_for(_FARTHEST)))
    far, tiles = cells[~is_near], np.reshape(grid.tiles_of(cells[~is_near]), (-1, 2))
    windows = [_round(cells[is_near], grid.core(tile))]
    windows += [_round(far[(tiles == other).all(axis=1)]) for other in np.unique(tiles, axis=0)]
    runs = np.concatenate([index.runs_in(widened(window, grid.cells_for(_MARGIN))) for window in windows])
    return runs[np.unique(runs["piece"] << 32 | runs["start"], return_index=True)[1]]


def _round(cells: Array, *more: Window) -> Window:
    xy = np.column_stack([cells["x"], cells["y"]])
    boxes = np.vstack([np.hstack([xy, xy + 1]), *more])
    (west, south), (east, north) = boxes[:, :2].min(axis=0).tolist(), boxes[:, 2:].max(axis=0).tolist()
    return west, south, east, north


def _gathered(folder: RunFolder, summaries: Mapping[Tile, Summary]) -> MeasuredTrees:
    """Only the trees that the report will picture keep their points."""
    tables = {(tile, number): table for tile, own in summaries.items() for number, table in own.tables.items()}
    whole = merged([MeasuredTrees.joined([]).table, *tables.values()])
    wanted, parts = set(whole["tree_id"][pictured(whole)].tolist()), []
    for (tile, number), table in tables.items():
        shapes: list[TreeShape] = stored(folder.of_tile("trees", tile, f".{number}.shapes"))
        pairs = zip(table["tree_id"].tolist(), shapes, strict=True)
        parts.append(
            MeasuredTrees(table, [shape if label in wanted else shape.without_points() for label, shape in pairs])
        )
    return MeasuredTrees.joined(parts)
