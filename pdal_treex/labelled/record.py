"""Finds the record of a labelled survey: in a file's header, or else where a PDAL stage has left it in the points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from ..cloud.arrays import Array
from ..errors import InputError
from ..io.carried_record import RECORD, gathered_from
from ..io.conversion import LAS_SUFFIXES
from ..io.indexes.ept import EptIndex
from ..io.indexes.ept_points import EptPoints
from ..io.las.reading import chunks, has_dimension, read_header
from ..io.provenance import PROVENANCE, Provenance
from ..io.remote import Source

_MOST_PARTS = 40  # A record that isn't whole after so many parts of the points is lost.


def record_of(files: Sequence[Source]) -> Provenance:
    """The record that the first files hold, or an empty one."""
    with suppress(InputError):  # Whoever reads the points will say what is wrong.
        if files and _is_las(files[0]):
            header = read_header(files[0])
            if header.data_of(PROVENANCE):
                return Provenance.in_file(header)
        return gathered_from(islice(_carried_values(files), _MOST_PARTS)) or Provenance()
    return Provenance()


def _is_las(file: Source) -> bool:
    return file.suffix.lower() in LAS_SUFFIXES


def _carried_values(files: Sequence[Source]) -> Iterator[Array]:
    """Yields the dimension a part at a time, up to the first file that lacks it."""
    for file in files:
        if file.name == "ept.json":
            index = EptIndex.open(file)
            points = EptPoints.of(index)
            if has_dimension(points.header, RECORD):
                yield from (points.read(node)[RECORD] for node in index.nodes())
        elif _is_las(file) and has_dimension(read_header(file), RECORD):
            yield from (chunk.array[RECORD] for chunk in chunks(file))
        else:
            return
