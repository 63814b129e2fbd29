"""A tile run's labelled points: a file for each tile or for each input, and an Entwine addon."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ...cloud.array_types import Labels, Mask, Records, Runs
from ...cloud.arrays import Array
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
from ...survey.state import save
from ...system.atomic import atomic, make_folder
from .labelling import TileJob

# Where each label is saved for a tile's core: the phase, the file's suffix, and the type.
_SAVED = {
    "HeightAboveGround": ("stems", ".heights", np.float32),
    "StemID": ("labels", ".seeds", np.uint32),
    "TreeID": ("labels", ".ids", np.uint32),
    CONFIDENCE: ("labels", ".confidences", np.uint8),
    WOOD: ("wood", ".wood", np.uint8),
}


def saved_labels(job: TileJob, runs: Runs) -> dict[str, Array]:
    names = [name for name in _SAVED if name != WOOD or job.provenance.wood]
    return {name: job.survey.spool.results(runs, *_SAVED[name]) for name in names}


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
    with atomic(path) as partial, in_format_of(path.name, partial) as plain:
        write_points(plain, header, parts, is_compressed(path.name), waveforms=waveforms)


def write_tile(job: TileJob, merger: Merger, tile: Tile, runs: Runs, labels: Mapping[str, Array], kept: Mask) -> None:
    headers = []
    bounds = []  # For each part and axis, the least and the greatest coordinate.
    for source, records, rows in _parts(job.survey.spool, runs):
        if kept[rows].any():
            headers.append(labelled_header(source, job.provenance))
            xyz = coordinates(source, fields_of(_only(records, kept[rows]), "XYZ"))
            bounds.append([column.ends() for column in xyz])
    if not headers:
        return
    extremes = np.array(bounds, dtype=np.float64)
    header = merger.header_for(headers, extremes.min(axis=(0, 2)), extremes.max(axis=(0, 2)))
    parts = (
        merger.recast(_only(points, kept[rows]), source, header)
        for source, points, rows in _labelled_parts(job, runs, labels)
    )
    _write(job.survey.spool.folder.output(tile, job.copc), header, parts, waveforms=False)


def write_file(job: TileJob, source: Source, name: str, pieces: Mapping[int, Runs], threads: int) -> None:
    """Writes one input's points in its order. `pieces` has the runs of each of its pieces."""
    spool = job.survey.spool

    def parts() -> Iterator[Records]:
        for piece, runs in pieces.items():
            labels = saved_labels(job, runs)
            kept = are_kept(spool, job.cut, runs, labels["TreeID"])
            for _, points, _ in _labelled_parts(job, runs, labels, about=np.inf):
                rows = np.argsort(spool.order(piece), kind="stable")
                yield points.view(f"V{points.itemsize}").take(rows[kept[rows]]).view(points.dtype)

    # The spool's header doesn't know where the waveforms are.
    original = read_header(source) if is_las(source) else spool.header(next(iter(pieces)))
    path = spool.folder.root / "tiles" / name
    _write(path, labelled_header(original, job.provenance), parts(), waveforms=True)
    if job.cut and read_header(path).point_count == 0:
        path.unlink()
    save(spool.folder.of_file(name))


def write_ids_as_addon(spool: Spool, pieces: Mapping[Piece, Runs]) -> None:
    def ids_of(piece: Piece) -> Labels:
        ids = np.zeros(piece.count or 0, np.uint32)
        ids[spool.order(piece.number)] = spool.results(pieces[piece], *_SAVED["TreeID"])
        return ids

    make_folder(spool.folder.root / "addons")
    write_addon(((piece.nodes, ids_of(piece)) for piece in pieces), spool.folder.root / "addons/TreeID")
