"""Writes LAS and LAZ: an input's points with all their attributes, and our dimensions beside them."""

from __future__ import annotations

import copy
import io
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from ..cloud.arrays import Array
from ..cloud.classes import with_ground_class
from ..errors import TreexError

LABELS = {"HeightAboveGround": np.float32, "StemID": np.uint32, "TreeID": np.uint32}


def is_compressed(path: Path) -> bool:
    name = path.name.lower()
    if not name.endswith((".las", ".laz")) or name.endswith(".copc.laz"):
        raise TreexError(
            f"The output must be a plain .las or .laz file, not {path.name}. `pdal translate` converts it afterwards."
        )
    return name.endswith(".laz")


def plain_header(source: laspy.LasHeader) -> laspy.LasHeader:
    """A header for new files of the source's points. PDAL reads extra dimensions unasked only from LAS 1.4."""
    header = copy.copy(source)
    # COPC records describe the layout of the source's chunks, and can't be copied.
    header._vlrs = type(source.vlrs)(record for record in source.vlrs if record.user_id != "copc")
    header.evlrs = type(source.vlrs)(record for record in source.evlrs or () if record.user_id != "copc")
    header = copy.deepcopy(header)
    header.version = laspy.header.Version(1, 4)
    return header


def labelled_header(source: laspy.LasHeader) -> laspy.LasHeader:
    header = plain_header(source)
    described = {s.format_name(): s for vlr in header.vlrs.get("ExtraBytesVlr") for s in vlr.extra_bytes_structs}
    header.remove_extra_dims([name for name in header.point_format.extra_dimension_names if name in LABELS])
    header.add_extra_dims([laspy.ExtraBytesParams(name, kind) for name, kind in LABELS.items()])
    # laspy describes the old dimensions anew, and forgets their no-data values.
    structs = header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    structs[: -len(LABELS)] = [described.get(s.format_name(), s) for s in structs[: -len(LABELS)]]
    return header


def relaid(records: Array, header: laspy.LasHeader) -> laspy.PackedPointRecord:
    """Raw records in the header's point format, which differs from theirs in extra dimensions at most."""
    kind = header.point_format.dtype()
    wider = np.zeros(len(records), kind)
    old, new = dict(records.dtype.fields or {}), kind.fields
    if all(new.get(name) == place for name, place in old.items()):
        bytes_of = np.ascontiguousarray(records).view(np.uint8).reshape(-1, records.itemsize)
        wider.view(np.uint8).reshape(-1, kind.itemsize)[:, : records.itemsize] = bytes_of
    else:
        for name in old.keys() - LABELS.keys():
            wider[name] = records[name]
    return laspy.PackedPointRecord(wider, header.point_format)


def labelled(
    parts: Iterable[Array], header: laspy.LasHeader, labels: Mapping[str, Array], ground: Array
) -> Iterator[laspy.PackedPointRecord]:
    done = 0
    for part in parts:
        rows = slice(done, done := done + len(part))
        points = relaid(part, header)
        for name, values in labels.items():
            points.array[name] = values[rows]
        points.classification = with_ground_class(np.asarray(points.classification), ground[rows])
        yield points


class _Output(io.FileIO):
    """Remembers a failed write, which the LAZ encoder reports without its cause."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise


def write_points(path: Path, header: laspy.LasHeader, parts: Iterable[laspy.PackedPointRecord], compress: bool) -> None:
    raw = _Output(path, "w+")
    try:
        with (
            io.BufferedRandom(raw) as file,
            laspy.LasWriter(file, header, compress, closefd=False, encoding_errors="replace") as writer,
        ):
            for part in parts:
                writer.write_points(part)
            if header.evlrs:
                writer.write_evlrs(header.evlrs)
    except Exception:
        if raw.failure:
            raise raw.failure from None
        raise
