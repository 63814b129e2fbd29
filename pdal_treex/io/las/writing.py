"""Writes LAS and LAZ: an input's points with all their attributes, and our dimensions beside them."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import lazrs
import numpy as np

from ... import _native
from ...cloud.array_types import Mask, Records
from ...cloud.arrays import Array
from ...stems.detection import CONFIDENCE
from ..carried_record import RECORD
from ..provenance import PROVENANCE, Provenance
from .codecs import valid_laszip_record
from .contents import Contents
from .extra_bytes import Descriptor
from .fields import byte_rows_of, class_field_with_ground, codec_threads, put_fields
from .header import Header, Record
from .laz_chunks import STANDARD_LAYERS, compressed, write_chunks

LABELS = {"HeightAboveGround": np.float32, "StemID": np.uint32, "TreeID": np.uint32, CONFIDENCE: np.uint8}
WOOD = "Wood"


def stale_dimensions(source: Header) -> set[str]:
    """The dimensions that new labels make void.

    Wood beside TreeID was found for those trees. Without TreeID it is the user's own, and stays.
    """
    names = {descriptor.name for descriptor in source.descriptors}
    if "TreeID" in names and WOOD in names:
        return {*LABELS, RECORD, WOOD}
    return {*LABELS, RECORD}


def stale_wood_notes(sources: Iterable[Header], provenance: Provenance) -> list[str]:
    if not provenance.wood and any(WOOD in stale_dimensions(source) for source in sources):
        return ["The input's Wood belongs to its earlier trees, and is left out. --wood finds it anew."]
    return []


def with_provenance(source: Header, provenance: Provenance | None) -> Header:
    """The header with this record in place of its own, or with none."""
    records = [record for record in source.records if record.key != PROVENANCE]
    if provenance:
        records.append(Record.of(PROVENANCE, provenance.encoded()))
    return replace(source, records=tuple(records))


def labelled_header(source: Header, provenance: Provenance | None = None) -> Header:
    """The header of a labelled copy. Our dimensions come last, and replace those of an earlier run."""
    provenance = provenance or Provenance()
    label_types = dict(LABELS)
    if provenance.wood:
        label_types[WOOD] = np.uint8
    dropped = stale_dimensions(source) | label_types.keys()
    kept = [descriptor for descriptor in source.descriptors if descriptor.name not in dropped]
    added = [Descriptor.new(name, dtype) for name, dtype in label_types.items()]
    return replace(with_provenance(source, provenance), descriptors=(*kept, *added))


def in_layout_of(records: Records, header: Header, replaced: Iterable[str] = LABELS) -> Array:
    """Copies raw points into the header's layout, which may differ from theirs only in extra dimensions.

    The caller fills the `replaced` dimensions, so those needn't be copied.
    """
    copy = np.zeros(len(records), header.dtype)
    old_fields = dict(records.dtype.fields or {})
    new_fields = dict(header.dtype.fields or {})
    are_all_in_place = all(new_fields.get(name) == type_and_offset for name, type_and_offset in old_fields.items())
    if are_all_in_place:
        whole_records = byte_rows_of(np.ascontiguousarray(records))
        _native.join_fields(byte_rows_of(copy), [(0, whole_records)], codec_threads())
    else:
        for name in (old_fields.keys() & new_fields.keys()) - set(replaced):
            copy[name] = records[name]
    return copy


def with_rows(parts: Iterable[Array]) -> Iterator[tuple[Array, slice]]:
    """Yields each part of a cloud with the rows that it has in the whole."""
    start = 0
    for part in parts:
        end = start + len(part)
        yield part, slice(start, end)
        start = end


def labelled(parts: Iterable[Array], header: Header, labels: Mapping[str, Array], ground: Mask) -> Iterator[Array]:
    """Yields the parts in the layout of a `labelled_header`, with their labels and the ground's class."""
    for part, rows in with_rows(parts):
        records = in_layout_of(part, header, replaced=labels)
        new_fields = {name: values[rows] for name, values in labels.items()}
        put_fields(records, new_fields | class_field_with_ground(records, ground[rows]))
        yield records


class _Output(io.FileIO):
    """Remembers a failed write, which the LAZ encoder reports without its cause."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise


@contextmanager
def las_file(path: Path, contents: Contents) -> Iterator[BinaryIO]:
    """Opens a new file at the place where its points go, and completes it once the block has written them.

    The file is at least LAS 1.4, from which PDAL reads extra dimensions unasked.
    """
    raw = _Output(path, "w+")
    try:
        with io.BufferedRandom(raw) as file:
            file.write(contents.front(points_end=0))
            yield file
            points_end = file.seek(0, io.SEEK_END)
            file.writelines(contents.back())
            file.seek(0)
            file.write(contents.front(points_end))
    except Exception:
        if raw.failure:
            raise raw.failure from None
        raise


def write_points(path: Path, header: Header, parts: Iterable[Array], compress: bool, waveforms: bool = False) -> None:
    """Writes raw points as LAS or LAZ. With `waveforms`, those of the file that the header came from are copied."""
    codec = None
    laszip_record = None
    if compress:
        codec = lazrs.LazVlr.new_for_compression(header.format_id, header.point_format.num_extra_bytes)
        laszip_record = valid_laszip_record(codec)
    contents = Contents(header, laszip_record, waveforms)
    counted_parts = _counted(parts, contents)

    with las_file(path, contents) as file:
        if codec is None:
            file.writelines(part.view(np.uint8).data for part in counted_parts)
        elif header.format_id in STANDARD_LAYERS:
            write_chunks(file, compressed(counted_parts, header.format_id, codec), codec)
        else:
            encoder = lazrs.ParLasZipCompressor(file, codec)
            for part in counted_parts:
                encoder.compress_many(part.view(np.uint8).data)
            encoder.done()


def _counted(parts: Iterable[Array], contents: Contents) -> Iterator[Array]:
    """Yields the parts that hold points, and adds each to the contents on the way."""
    for part in parts:
        if len(part):
            contents.add(part)
            yield np.ascontiguousarray(part)
