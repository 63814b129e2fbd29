"""A tile run's labelled points: a file for each tile or for each input, and an Entwine addon."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ...cloud.array_types import Labels, Mask, Records, Runs
from ...cloud.arrays import Array, starts_of
from ...corrections.edits import TreeLabels
from ...io.conversion import is_las
from ...io.indexes.ept_addon import write_addon
from ...io.las.fields import coordinates, fields_of
from ...io.las.header import Header
from ...io.las.merging import Merger
from ...io.las.reading import read_header
from ...io.las.writing import CONFIDENCE, WOOD, labelled, labelled_header, write_points
from ...io.output_clouds import in_format_of, is_compressed
from ...io.remote import Source
from ...survey.grid import AreaCells, Tile
from ...survey.sources import Piece
from ...survey.spool import AT_ONCE, Spool
from ...survey.state import Summary
from ...system.atomic import atomic, make_folder
from .edits import final_labels
from .labelling import TileJob


def dimensions_of(spool: Spool, runs: Runs, labels: TreeLabels, with_wood: bool) -> dict[str, Array]:
    """Our dimensions for the points of the runs, given their final labels."""
    assert labels.confidences is not None
    dimensions = {
        "HeightAboveGround": spool.results(runs, "stems", ".heights", np.float32),
        "StemID": labels.seeds,
        "TreeID": labels.tree_ids,
        CONFIDENCE: labels.confidences,
    }
    if with_wood:
        dimensions[WOOD] = spool.results(runs, "wood", ".wood", np.uint8)
    return dimensions


def are_kept(spool: Spool, cut: AreaCells | None, runs: Runs, tree_ids: Labels) -> Mask:
    """Which points are written: those in the area, and those of its trees."""
    if cut is None:
        return np.ones(len(tree_ids), bool)
    are_inside = [np.zeros(0, bool)]
    for header, records in spool.records(runs):
        x, y, _ = coordinates(header, records)
        are_inside.append(cut.area.holds(x[:], y[:]))
    return np.concatenate(are_inside) | (tree_ids != 0)


def _parts(spool: Spool, runs: Runs, about: float = AT_ONCE) -> Iterator[tuple[Header, Records, slice]]:
    """Yields the points of the runs a part at a time, with the part's rows among them."""
    first = 0
    for header, records in spool.records(runs, about):
        yield header, records, slice(first, first + len(records))
        first += len(records)


def _labelled_parts(
    job: TileJob, runs: Runs, labels: Mapping[str, Array], about: float = AT_ONCE
) -> Iterator[tuple[Header, Records, slice]]:
    """The same as `_parts`, with the labels in the points."""
    spool = job.survey.spool
    ground = spool.results(runs, "stems", ".ground", np.bool_)
    for source, records, rows in _parts(spool, runs, about):
        header = labelled_header(source, job.provenance)
        part_labels = {name: values[rows] for name, values in labels.items()}
        yield header, next(labelled([records], header, part_labels, ground[rows])), rows


def _only(records: Records, wanted: Mask) -> Records:
    return records if wanted.all() else records[wanted]


def _write(path: Path, header: Header, parts: Iterable[Records], waveforms: bool) -> None:
    with atomic(path, durable=False) as partial, in_format_of(path.name, partial) as plain:
        write_points(plain, header, parts, is_compressed(path.name), waveforms=waveforms)


def _tile_header(job: TileJob, merger: Merger, runs: Runs, kept: Mask) -> Header:
    spool = job.survey.spool
    has_kept_points = np.logical_or.reduceat(kept, starts_of(runs["count"])[:-1])
    pieces = np.unique(runs["piece"][has_kept_points]).tolist()
    headers = [labelled_header(spool.header(piece), job.provenance) for piece in pieces]
    if len({(*header.scales, *header.offsets) for header in headers}) == 1:
        # The points keep their steps wherever they lie, so they needn't be read for their bounds.
        return merger.header_for(headers, low=headers[0].offsets, high=headers[0].offsets)
    bounds = []  # For each part and axis, the least and the greatest coordinate.
    for source, records, rows in _parts(spool, runs):
        if kept[rows].any():
            xyz = coordinates(source, fields_of(_only(records, kept[rows]), "XYZ"))
            bounds.append([column.ends() for column in xyz])
    extremes = np.array(bounds, dtype=np.float64)
    return merger.header_for(headers, low=extremes.min(axis=(0, 2)), high=extremes.max(axis=(0, 2)))


def write_tile(
    job: TileJob, merger: Merger, tile: Tile, runs: Runs, labels: Mapping[str, Array], kept: Mask
) -> list[Path]:
    """Returns the file, or none if no point is kept. It doesn't wait for the disk."""
    if not kept.any():
        return []
    header = _tile_header(job, merger, runs, kept)
    parts = (
        merger.recast(_only(points, kept[rows]), source, header)
        for source, points, rows in _labelled_parts(job, runs, labels)
    )
    path = job.survey.spool.folder.output(tile, job.copc)
    _write(path, header, parts, waveforms=False)
    return [path]


def _rows_in_input_order(order: Array) -> Array:
    """Sorts a piece's spooled points by their rows in the input. With an area, some of those aren't spooled."""
    spooled_rows = np.full(int(order.max(initial=0)) + 1, -1)
    spooled_rows[order] = np.arange(len(order))
    return spooled_rows[spooled_rows >= 0]


def write_file(job: TileJob, source: Source, name: str, pieces: Mapping[int, Runs], threads: int) -> Summary:
    """Writes one input's points in its order. `pieces` has the runs of each of its pieces."""
    spool = job.survey.spool

    def parts() -> Iterator[Records]:
        for piece, runs in pieces.items():
            labels = dimensions_of(spool, runs, final_labels(spool, runs), job.provenance.wood)
            kept = are_kept(spool, job.cut, runs, labels["TreeID"])
            for _, points, _ in _labelled_parts(job, runs, labels, about=np.inf):
                rows = _rows_in_input_order(spool.order(piece))
                yield points.view(f"V{points.itemsize}").take(rows[kept[rows]]).view(points.dtype)

    # The spool's header doesn't know where the waveforms are.
    original = read_header(source) if is_las(source) else spool.header(next(iter(pieces)))
    path = spool.folder.root / "tiles" / name
    _write(path, labelled_header(original, job.provenance), parts(), waveforms=True)
    is_empty = job.cut and read_header(path).point_count == 0
    if is_empty:
        path.unlink()
    return Summary(spool.folder.of_file(name), arrays={}, after=[] if is_empty else [path])


def write_ids_as_addon(spool: Spool, pieces: Mapping[Piece, Runs]) -> None:
    def ids_of(piece: Piece) -> Labels:
        ids = np.zeros(piece.count or 0, np.uint32)
        ids[spool.order(piece.number)] = final_labels(spool, pieces[piece]).tree_ids
        return ids

    make_folder(spool.folder.root / "addons")
    write_addon(((piece.nodes, ids_of(piece)) for piece in pieces), spool.folder.root / "addons/TreeID")
