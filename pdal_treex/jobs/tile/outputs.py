"""A tile run's labelled points: a file for each tile or for each input, and an Entwine addon."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...cloud.array_types import Labels, Mask, Runs
from ...cloud.arrays import Array
from ...errors import InputError
from ...io.conversion import is_las
from ...io.indexes.ept_addon import write_addon
from ...io.las.fields import coordinates, fields_of
from ...io.las.header import Header
from ...io.las.merging import Merger
from ...io.las.reading import read_header
from ...io.las.writing import CONFIDENCE, WOOD, labelled, labelled_header, write_points
from ...io.output_clouds import COPC, cloud_at, is_compressed
from ...io.remote import Source
from ...survey.grid import Cut, Tile
from ...survey.sources import Piece
from ...survey.spool import AT_ONCE, Spool
from ...survey.state import save
from ...system.atomic import make_folder
from .labelling import TileJob

# Where each label is saved for a tile's core.
_SAVED = {
    "HeightAboveGround": ("stems", ".heights", np.float32),
    "StemID": ("labels", ".seeds", np.uint32),
    "TreeID": ("labels", ".ids", np.uint32),
    CONFIDENCE: ("labels", ".confidences", np.uint8),
    WOOD: ("wood", ".wood", np.uint8),
}


def output_names(files: Iterable[Source], copc: bool) -> dict[Source, str]:
    """Each input's own name, as far as the output's format allows."""
    names = {}
    for file in files:
        if file.name == "ept.json":
            raise InputError("An Entwine index has no files to keep; it gets an addon. Leave out --per-file.")
        stem = file.stem[: -len(".copc")] if file.stem.lower().endswith(".copc") else file.stem
        names[file] = stem + (COPC if copc else file.suffix if file.suffix.lower() in (".las", ".laz") else ".laz")
    uses = Counter(name.lower() for name in names.values())
    if twins := [file for file, name in names.items() if uses[name.lower()] > 1]:
        twins = [file for file in twins if names[file].lower() == names[twins[0]].lower()]
        raise InputError(f"{twins[0]} and {twins[1]} would both be written as {names[twins[0]]}. Rename one.")
    return names


def saved_labels(job: TileJob, runs: Runs) -> dict[str, Array]:
    results = job.survey.spool.results
    return {name: results(runs, *where) for name, where in _SAVED.items() if name != WOOD or job.provenance.wood}


def are_kept(spool: Spool, cut: Cut | None, runs: Runs, tree_ids: Labels) -> Array:
    """Which points are written: those in the area, and those of its trees."""
    if cut is None:
        return np.ones(len(tree_ids), bool)
    inside = [cut.area.holds(*(column[:] for column in coordinates(*part)[:2])) for part in spool.records(runs)]
    return np.concatenate([np.zeros(0, bool), *inside]) | (tree_ids != 0)


def _labelled(
    job: TileJob, runs: Runs, labels: Mapping[str, Array], about: float = AT_ONCE
) -> Iterator[tuple[Header, Array, slice]]:
    """Part by part: the points with their labels, and their rows among those of the runs."""
    spool = job.survey.spool
    ground, done = spool.results(runs, "stems", ".ground", np.bool_), 0
    for source, records in spool.records(runs, about):
        rows, header = slice(done, done := done + len(records)), labelled_header(source, job.provenance)
        yield header, next(labelled([records], header, {n: own[rows] for n, own in labels.items()}, ground[rows])), rows


def write_tile(job: TileJob, merger: Merger, tile: Tile, runs: Runs, labels: Mapping[str, Array], kept: Mask) -> None:
    sources, ends, done = [], [], 0
    for source, records in job.survey.spool.records(runs):
        if (own := kept[done : (done := done + len(records))]).any():
            sources.append(source)
            xyz = coordinates(source, fields_of(records if own.all() else records[own], "XYZ"))
            ends += [[column.ends() for column in xyz]]
    if sources:
        extremes = np.array(ends, dtype=np.float64)
        low, high = extremes.min(axis=(0, 2)), extremes.max(axis=(0, 2))
        header = merger.header_for([labelled_header(source, job.provenance) for source in sources], low, high)
        parts = (
            merger.recast(points if kept[rows].all() else points[kept[rows]], source, header)
            for source, points, rows in _labelled(job, runs, labels)
        )
        with cloud_at(job.survey.spool.folder.output(tile, job.copc)) as partial:
            write_points(partial, header, parts, compress=True)


def write_file(job: TileJob, source: Source, name: str, pieces: Mapping[int, Array], threads: int) -> None:
    """`pieces` has the runs of each of the input's pieces, in its order."""
    spool = job.survey.spool

    def parts() -> Iterator[Array]:
        for piece, runs in pieces.items():
            labels = saved_labels(job, runs)
            kept = are_kept(spool, job.cut, runs, labels["TreeID"])
            for _, points, _ in _labelled(job, runs, labels, np.inf):
                rows = np.argsort(spool.order(piece), kind="stable")
                yield points.view(f"V{points.itemsize}").take(rows[kept[rows]]).view(points.dtype)

    # The spool's header doesn't know where the waveforms are.
    header = labelled_header(
        read_header(source) if is_las(source) else spool.header(next(iter(pieces))), job.provenance
    )
    with cloud_at(path := spool.folder.root / "tiles" / name) as partial:
        write_points(partial, header, parts(), is_compressed(name), waveforms=True)
    if job.cut and read_header(path).point_count == 0:
        path.unlink()
    save(spool.folder.of_file(name))


def write_ids_as_addon(spool: Spool, pieces: Mapping[Piece, Array]) -> None:
    def ids_of(piece: Piece) -> Array:
        ids = np.zeros(piece.count or 0, np.uint32)
        ids[spool.order(piece.number)] = spool.results(pieces[piece], *_SAVED["TreeID"])
        return ids

    make_folder(spool.folder.root / "addons")
    write_addon(((piece.nodes, ids_of(piece)) for piece in pieces), spool.folder.root / "addons/TreeID")
