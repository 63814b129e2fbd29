"""Segments one file into another. The input's other attributes are streamed, and never held."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from ...cloud.array_types import Classes
from ...cloud.arrays import Array
from ...cloud.classes import with_ground_class
from ...io.conversion import as_las
from ...io.las.header import EXTERNAL_WAVEFORMS, Header
from ...io.las.reading import chunks, read_cloud, read_header
from ...io.las.replay import Replay
from ...io.las.splice import Splice
from ...io.las.writing import (
    labelled,
    labelled_header,
    stale_wood_notes,
    with_provenance,
    write_points,
)
from ...io.output_clouds import (
    check_cloud_name,
    check_fits_copc,
    in_format_of,
    is_compressed,
    is_copc,
    is_earlier_copy,
)
from ...io.outputs import CORRECT, Outputs
from ...io.provenance import Provenance
from ...io.remote import Source
from ...io.terrain_raster import raster_path
from ...io.text.corrections import read_corrections
from ...io.text.field_sheets import read_stems
from ...io.text.headings import ColumnsLike
from ...io.text.reading import UserTables
from ...io.text.tables import write_rows
from ...settings import Settings
from ...system.progress import Stopwatch, progress
from .arrays import SegmentedCloud, segment_cloud
from .result import dimensions_of


def segment_file(
    source: Source,
    output: Path,
    settings: Settings,
    threads: int | None = None,
    table: Path | None = None,
    candidates: Path | None = None,
    stems: Path | None = None,
    corrections: Path | None = None,
    wood: bool = False,
    columns: ColumnsLike | None = None,
) -> dict[str, Any]:
    """Returns the summary of a `Segmentation`. Its notes aren't told yet."""
    check_cloud_name(output)
    tables = UserTables.of(columns)
    known = read_stems(stems, tables)
    tables.finish()
    correction_rows = read_corrections(corrections)
    inputs = [source, stems, corrections, settings.model and settings.model.path, raster_path(settings)]
    cloud_output = Outputs(CORRECT if correction_rows else "segment", [*inputs, table, candidates])
    table_outputs = Outputs("segment", inputs)
    table_outputs.claim_table(table)
    table_outputs.claim_table(candidates)
    with table_outputs, cloud_output, as_las(source, settings.cloud.checks) as las, ExitStack() as scratch:
        original = read_header(las)
        looks_ours = partial(is_earlier_copy, points=original.point_count, with_corrections=bool(correction_rows))
        cloud_output.claim(output, looks_ours)
        if is_copc(output.name):
            check_fits_copc([original])
        record = Provenance.of(settings, stems, wood)
        header = labelled_header(original, record)
        splice = Splice.of(las, original, header) if is_compressed(output.name) else None
        attributes = splice or scratch.enter_context(closing(Replay(las, output.parent)))

        cloud = read_cloud(las, settings.cloud, threads, keep=attributes.keep).cloud
        segmented = segment_cloud(cloud, settings, known, correction_rows, Stopwatch(), wood, table is not None)
        classes = cloud.classification
        del cloud

        if table:
            write_rows(segmented.segmentation.trees, table_outputs.new(table))
        if candidates:
            write_rows(segmented.segmentation.candidates, table_outputs.new(candidates))
        header = with_provenance(header, segmented.completed(record, correction_rows))
        with in_format_of(output.name, cloud_output.new(output)) as path:
            _write_cloud(path, output.name, header, las, attributes, classes, segmented)

    summary = segmented.segmentation.summary
    notes = summary["notes"] + stale_wood_notes([original], record) + cloud_output.notes + table_outputs.notes
    if header.encoding & EXTERNAL_WAVEFORMS:
        notes.append(f"The waveforms are in a file of their own. Copy it to {output.with_suffix('.wdp')}.")
    return summary | {"notes": notes}


def _write_cloud(
    path: Path,
    name: str,
    header: Header,
    las: Source,
    attributes: Splice | Replay,
    classes: Classes | None,
    segmented: SegmentedCloud,
) -> None:
    result = segmented.segmentation
    labels = dimensions_of(result, segmented.trees.labels.confidences)
    with progress(f"writing {name}", len(result.tree_ids), "points") as advance:
        if isinstance(attributes, Splice) and attributes.is_possible and classes is not None:
            attributes.describe(header)
            attributes.write(path, labels, with_ground_class(classes, result.ground), advance)
            return
        parts = attributes if isinstance(attributes, Replay) else (chunk.array for chunk in chunks(las))
        labelled_parts = labelled(_counted(parts, advance), header, labels, result.ground)
        write_points(path, header, labelled_parts, is_compressed(name), waveforms=True)


def _counted(parts: Iterable[Array], advance: Callable[[int], object]) -> Iterator[Array]:
    for part in parts:
        yield part
        advance(len(part))
