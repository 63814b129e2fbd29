"""What our own coder of LAZ layers saves: labels written with it, and with lazrs alone."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

import laspy
from measuring import COMMAND, Rows, print_parts, scan_path, timed

from pdal_treex.io.las.reading import chunks, read_header
from pdal_treex.io.las.splice import Splice
from pdal_treex.io.las.writing import LABELS, labelled_header, write_points


def _best_of_three(write: Callable[[], object]) -> float:
    def seconds() -> float:
        started = time.perf_counter()
        write()
        return time.perf_counter() - started

    return min(seconds() for _ in range(3))


def writing(folder: Path) -> Rows:
    source, labelled, output = scan_path("pines_tls"), folder / "labelled.laz", folder / "output.laz"
    whole = timed([*COMMAND, "segment", source, labelled]).seconds
    las, header = laspy.read(labelled), labelled_header(read_header(source))
    splice = Splice.of(source, read_header(source), header)
    assert splice
    for chunk in chunks(source):
        splice.keep(chunk.array)
    labels, classes = {name: las[name].copy() for name in LABELS}, las.classification.copy()
    times = {
        "lazrs alone": _best_of_three(lambda: las.write(output)),
        "we code all layers": _best_of_three(lambda: write_points(output, header, [las.points.array], compress=True)),
        "we code the labels, and copy the rest": _best_of_three(lambda: splice.write(output, labels, classes, int)),
    }
    yield ["pines_tls, written with its labels", "seconds", "to lazrs alone", "to all of `segment`"]
    for name, seconds in times.items():
        yield [name, f"{seconds:.1f}", f"{seconds / times['lazrs alone']:.2f}", f"{seconds / whole:.2f}"]


if __name__ == "__main__":
    print_parts(__doc__, writing)
