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

from ...cloud.array_types import Mask, Records
from ...cloud.arrays import Array
from ...cloud.classes import with_ground_class
from ...stems.detection import CONFIDENCE
from .codecs import lawful_record
from .contents import Contents
from .extra_bytes import Descriptor
from .header import Header
from .laz_chunks import STANDARD_LAYERS, compressed, write_chunks
from .provenance import PROVENANCE, Provenance

LABELS = {"HeightAboveGround": np.float32, "StemID": np.uint32, "TreeID": np.uint32, CONFIDENCE: np.uint8}
WOOD = "Wood"


def stale_dimensions(source: Header) -> set[str]:
    """What new labels void. Wood beside TreeID was found for those trees; without TreeID it is the user's own."""
    names = {one.name for one in source.descriptors}
    return {*LABELS, WOOD} if names >= {"TreeID", WOOD} else set(LABELS)


def stale_wood_notes(sources: Iterable[Header], provenance: Provenance) -> list[str]:
    is_dropped = not provenance.wood and any(WOOD in stale_dimensions(source) for source in sources)
    return ["The input's Wood belongs to its earlier trees, and is left out. --wood finds it anew."] * is_dropped


def with_provenance(source: Header, provenance: Provenance) -> Header:
    return replace(source, records=(*(one for one in source.records if one.key != PROVENANCE), *provenance.records()))


def labelled_header(source: Header, provenance: Provenance | None = None) -> Header:
    kinds = LABELS | ({WOOD: np.uint8} if provenance and provenance.wood else {})
    dropped = stale_dimensions(source) | kinds.keys()
    own = (one for one in source.descriptors if one.name not in dropped)
    labels = (Descriptor.new(name, kind) for name, kind in kinds.items())
    return replace(with_provenance(source, provenance or Provenance()), descriptors=(*own, *labels))


def relaid(records: Records, header: Header, replaced: Iterable[str] = LABELS) -> Array:
    """Raw records in the header's point format, which differs from theirs in extra dimensions at most."""
    kind = header.dtype
    wider = np.zeros(len(records), kind)
    old, new = dict(records.dtype.fields or {}), dict(kind.fields or {})
    if all(new.get(name) == place for name, place in old.items()):
        whole = f"V{records.itemsize}"
        wider.getfield(whole)[:] = records.view(whole)
    else:
        for name in (old.keys() & new.keys()) - set(replaced):
            wider[name] = records[name]
    return wider


def labelled(parts: Iterable[Array], header: Header, labels: Mapping[str, Array], ground: Mask) -> Iterator[Array]:
    done = 0
    for part in parts:
        rows = slice(done, done := done + len(part))
        points = header.points(relaid(part, header, labels))
        for name, values in labels.items():
            points.array[name] = values[rows]
        points.classification = with_ground_class(np.asarray(points.classification), ground[rows])
        yield points.array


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
    """Open where its points go. As LAS 1.4, from which PDAL reads extra dimensions unasked."""
    raw = _Output(path, "w+")
    try:
        with io.BufferedRandom(raw) as file:
            file.write(contents.front(0))
            yield file
            end = file.seek(0, io.SEEK_END)
            file.writelines(contents.back())
            file.seek(0)
            file.write(contents.front(end))
    except Exception:
        if raw.failure:
            raise raw.failure from None
        raise


def write_points(path: Path, header: Header, parts: Iterable[Array], compress: bool, waveforms: bool = False) -> None:
    """`waveforms` copies those that the source holds."""
    extra = header.point_format.num_extra_bytes
    codec = lazrs.LazVlr.new_for_compression(header.format_id, extra) if compress else None
    contents = Contents(header, codec and lawful_record(codec), waveforms)

    def counted() -> Iterator[Array]:
        for part in filter(len, parts):
            contents.add(part)
            yield np.ascontiguousarray(part)

    with las_file(path, contents) as file:
        if not codec:
            file.writelines(part.view(np.uint8).data for part in counted())
        elif header.format_id in STANDARD_LAYERS:
            write_chunks(file, compressed(counted(), header.format_id, codec), codec)
        else:
            encoder = lazrs.ParLasZipCompressor(file, codec)
            for part in counted():
                encoder.compress_many(part.view(np.uint8).data)
            encoder.done()
