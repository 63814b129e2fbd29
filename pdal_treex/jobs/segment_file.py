"""Segments one file into another. The input's other attributes are streamed, and never held."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from ..cloud.arrays import Array
from ..io.atomic import atomic, check_outputs
from ..io.conversion import as_las
from ..io.corrections import read_corrections
from ..io.known_stems import read_known_stems
from ..io.las import read_scan
from ..io.las_header import EXTERNAL_WAVEFORMS
from ..io.las_writing import WOOD, is_compressed, labelled, labelled_header, write_points
from ..io.progress import Steps, progress
from ..io.recipe import Recipe
from ..io.remote import Source
from ..io.replay import Replay
from ..io.tables import write_rows
from ..settings import Settings
from .segment import Segmentation, log, segment_cloud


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
    check_outputs([output, table, candidates], [source, stems, corrections])
    compress, known, marks = is_compressed(output), read_known_stems(stems), read_corrections(corrections)
    with as_las(source, settings.cloud.checks) as las, ExitStack() as outputs:
        replay = outputs.enter_context(closing(Replay(las, output.parent)))
        scan = read_scan(las, settings.cloud, threads, keep=replay.keep)
        result = segment_cloud(scan.cloud, settings, known, marks, Steps(), wood)
        header = labelled_header(scan.header, Recipe.of(settings, stems, marks, wood))
        del scan
        # All outputs are complete before any takes its final name.
        for rows, path in ((result.trees, table), (result.candidates, candidates)):
            if path:
                write_rows(rows, outputs.enter_context(atomic(path)))
        labels = {"HeightAboveGround": result.heights, "StemID": result.stem_ids, "TreeID": result.tree_ids}
        labels |= {} if result.wood is None else {WOOD: result.wood}
        points = labelled(_with_progress(replay, len(result.tree_ids), output), header, labels, result.ground)
        write_points(outputs.enter_context(atomic(output)), header, points, compress, waveforms=True)
    if header.encoding & EXTERNAL_WAVEFORMS:
        log.warning(f"The waveforms are in a file of their own. Copy it to {output.with_suffix('.wdp')}.")
    return result


def _with_progress(parts: Iterable[Array], count: int, output: Path) -> Iterator[Array]:
    with progress(f"writing {output.name}", count, "points") as advance:
        for part in parts:
            yield part
            advance(len(part))
