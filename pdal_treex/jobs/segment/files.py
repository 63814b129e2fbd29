"""Segments one file into another. The input's other attributes are streamed, and never held."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from ...cloud.arrays import Array
from ...cloud.classes import with_ground_class
from ...io.conversion import as_las
from ...io.las.header import EXTERNAL_WAVEFORMS
from ...io.las.provenance import Provenance
from ...io.las.reading import chunks, read_cloud, read_header
from ...io.las.replay import Replay
from ...io.las.splice import Splice
from ...io.las.writing import (
    CONFIDENCE,
    WOOD,
    labelled,
    labelled_header,
    stale_wood_notes,
    with_provenance,
    write_points,
)
from ...io.output_clouds import (
    check_cloud_name,
    check_fits_copc,
    check_no_scan_is_replaced,
    cloud_at,
    is_compressed,
    is_copc,
)
from ...io.remote import Source
from ...io.text.corrections import read_corrections
from ...io.text.field_sheets import read_sheet
from ...io.text.tables import write_rows
from ...settings import Settings
from ...system.atomic import atomic, check_outputs
from ...system.progress import Stopwatch, progress
from .arrays import Segmentation, log, segment_cloud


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
) -> Segmentation:
    check_outputs([output, table, candidates], [source, stems, corrections, settings.model and settings.model.path])
    check_cloud_name(output)
    check_no_scan_is_replaced(output, table, candidates)
    compress, known, edits = is_compressed(output.name), read_sheet(stems), read_corrections(corrections)
    with ExitStack() as outputs, as_las(source, settings.cloud.checks) as las:
        original = read_header(las)
        check_fits_copc([original] * is_copc(output.name))
        header = labelled_header(original, provenance := Provenance.of(settings, stems, wood))
        splice = Splice.of(las, original, header) if compress else None
        kept: Splice | Replay = splice or outputs.enter_context(closing(Replay(las, output.parent)))
        cloud = read_cloud(las, settings.cloud, threads, keep=kept.keep).cloud
        result, trees = segment_cloud(cloud, settings, known, edits, Stopwatch(), wood)
        header = with_provenance(header, provenance.after(edits, trees.edits.left_out, trees.new_trees))
        classes = cloud.classification
        del cloud
        # All outputs are complete before any takes its final name.
        for rows, path in ((result.trees, table), (result.candidates, candidates)):
            if path:
                write_rows(rows, outputs.enter_context(atomic(path)))
        labels: dict[str, Array] = {
            "HeightAboveGround": result.heights,
            "StemID": result.stem_ids,
            "TreeID": result.tree_ids,
        }
        labels |= {name: own for name, own in ((CONFIDENCE, trees.confidences), (WOOD, result.wood)) if own is not None}
        partial = outputs.enter_context(cloud_at(output))
        with progress(f"writing {output.name}", original.point_count, "points") as advance:
            if isinstance(kept, Splice) and kept.is_possible and classes is not None:
                kept.describe(header)
                kept.write(partial, labels, with_ground_class(classes, result.ground), advance)
            else:
                parts = _counted(kept if isinstance(kept, Replay) else (chunk.array for chunk in chunks(las)), advance)
                write_points(partial, header, labelled(parts, header, labels, result.ground), compress, waveforms=True)
    for note in stale_wood_notes([original], provenance):
        log.warning(note)
    if header.encoding & EXTERNAL_WAVEFORMS:
        log.warning(f"The waveforms are in a file of their own. Copy it to {output.with_suffix('.wdp')}.")
    return result


def _counted(parts: Iterable[Array], advance: Callable[[int], object]) -> Iterator[Array]:
    for part in parts:
        yield part
        advance(len(part))
