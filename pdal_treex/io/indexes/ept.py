"""Entwine indexes. PDAL's reader rounds the coordinates of binary and zstandard ones, so all are read here."""

from __future__ import annotations

import gzip
import io
import json
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cloud.area import Box
from ...cloud.arrays import Array
from ...errors import InputError, TreexError
from ..remote import Source, overlapped
from .octree import Key, box_of, by_column

ROOT = "0-0-0-0"
ON_ITS_OWN_PAGE = -1  # The hierarchy has this in place of the count of a node that begins another page.
Node = tuple[str, int]  # A node's key, and its count of points.

_KEY = re.compile(r"\d{1,3}(-\d{1,30}){3}", re.ASCII)
_SUFFIXES = {"laszip": "laz", "binary": "bin", "zstandard": "zst"}  # The nodes' files have these, by dataType.
_NUMPY_KINDS = {"signed": "i", "unsigned": "u", "float": "f", "floating": "f"}
_UNPACKED_AT_ONCE = 1 << 20  # Bytes.
# A spoiled or missing file of an index leads to one of these.
_SIGNS_OF_DAMAGE = (OSError, EOFError, zlib.error, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


@dataclass(frozen=True)
class Dimension:
    name: str
    dtype: np.dtype
    scale: float
    offset: float

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Dimension:
        """Reads an entry of the index's schema."""
        dtype = np.dtype(f"<{_NUMPY_KINDS[entry['type']]}{int(entry['size'])}")
        scale = float(entry.get("scale", 1))
        offset = float(entry.get("offset", 0))
        fits_las = dtype.itemsize <= 8 and dtype != np.float16
        has_usable_scaling = 1e-30 < abs(scale) < 1e30 and abs(offset) < 1e30
        if not (fits_las and has_usable_scaling):
            raise ValueError(f"the dimension {entry['name']} has no usable size or scale")
        return cls(entry["name"].strip(), dtype, scale, offset)

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)


@contextmanager
def explained(path: Source) -> Iterator[None]:
    """Turns a failure to read or understand a file of the index into an InputError that says what to do."""
    try:
        yield
    except TreexError:
        raise
    except _SIGNS_OF_DAMAGE as error:
        detail = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"{path} isn't part of a whole Entwine index ({detail}). Copy or build it again.") from None


@dataclass(frozen=True)
class EptIndex:
    path: Source  # The index's ept.json.
    schema: tuple[Dimension, ...]
    bounds: tuple[float, ...]  # The root node's least X, Y and Z, then its greatest.
    box: Box  # The points' bounds in plan if the index gives them, and else the root node's.
    points: int
    data_type: str
    has_zipped_hierarchy: bool
    system: str  # WKT, or a code such as EPSG:26912+5703.

    @classmethod
    def open(cls, path: Source) -> EptIndex:
        with explained(path):
            info = json.loads(path.read_bytes())
            schema = tuple(map(Dimension.of, info["schema"]))
            bounds = tuple(map(float, info["bounds"]))
            names = [dimension.name for dimension in schema]
            if not {"X", "Y", "Z"} <= set(names) or len(set(names)) < len(names) or not all(names):
                raise ValueError("its schema needs X, Y and Z, and a different name for each dimension")
            if len(bounds) != 6 or not all(map(math.isfinite, bounds)) or info["dataType"] not in _SUFFIXES:
                raise ValueError("its bounds or its dataType aren't usable")
            system = _system_of(info.get("srs") or {})
            west, south, _, east, north, _ = map(float, info.get("boundsConforming", bounds))
            return cls(
                path=path,
                schema=schema,
                bounds=bounds,
                box=(west, south, east, north),
                points=int(info["points"]),
                data_type=info["dataType"],
                has_zipped_hierarchy=info.get("hierarchyType") == "gzip",
                system=system,
            )

    def page(self, root: str) -> dict[str, int]:
        """Reads a file of the hierarchy: the count of each node that has points, or is `ON_ITS_OWN_PAGE`."""
        suffix = ".json.gz" if self.has_zipped_hierarchy else ".json"
        path = self.path.parent / f"ept-hierarchy/{root}{suffix}"
        with explained(path):
            data = path.read_bytes()
            if self.has_zipped_hierarchy:
                data = gzip.decompress(data)
            counts = json.loads(data)
            _check_page(counts, root)
        return {key: count for key, count in counts.items() if count}

    def nodes(self) -> list[Node]:
        """All nodes that have points, column by column."""
        counts: dict[str, int] = {}
        unread_pages = [ROOT]
        while unread_pages:
            further_pages = set()
            for page in overlapped(self.page, unread_pages):
                for key, count in page.items():
                    if count == ON_ITS_OWN_PAGE:
                        further_pages.add(key)
                    else:
                        counts[key] = count
            unread_pages = sorted(further_pages)
        listed = sum(counts.values())
        if listed != self.points:
            raise InputError(
                f"{self.path} counts {self.points:,} points, but its hierarchy lists {listed:,}. Build it again."
            )
        keys = sorted(counts, key=lambda key: by_column(key_of(key)))
        return [(key, counts[key]) for key in keys]

    def box_of(self, key: str) -> Box:
        return box_of(key_of(key), self.bounds)

    def path_of(self, key: str) -> Source:
        return self.path.parent / f"ept-data/{key}.{_SUFFIXES[self.data_type]}"

    def rows_of(self, node: Node) -> Array:
        """The stored values of a binary or zstandard node."""
        key, count = node
        dtype = np.dtype([(dimension.name, dimension.dtype) for dimension in self.schema])
        expected_size = count * dtype.itemsize
        path = self.path_of(key)
        with explained(path):
            data = path.read_bytes()
            if self.data_type == "zstandard":
                data = _unpack_zstandard(data, expected_size)
            if len(data) != expected_size:
                raise ValueError(f"it doesn't hold the {count:,} points that the hierarchy lists")
            return np.frombuffer(data, dtype)


def key_of(name: str) -> Key:
    return tuple(map(int, name.split("-")))


def _system_of(srs: dict[str, Any]) -> str:
    """The index's WKT, or else its code, or "" if it has neither."""
    if srs.get("wkt"):
        return str(srs["wkt"])
    codes = [str(srs[part]) for part in ("horizontal", "vertical") if srs.get(part)]
    if not codes:
        return ""
    authority = srs.get("authority", "EPSG")
    return f"{authority}:{'+'.join(codes)}"


def _check_page(counts: dict[str, Any], root: str) -> None:
    for key, count in counts.items():
        is_a_count = type(count) is int and ON_ITS_OWN_PAGE <= count < 2**32
        if not (_KEY.fullmatch(key) and is_a_count):
            raise ValueError("it must list nodes with their counts")
    further_pages = [key for key, count in counts.items() if count == ON_ITS_OWN_PAGE]
    if any(_depth_of(key) <= _depth_of(root) for key in further_pages):
        raise ValueError("it leads back to itself")


def _depth_of(name: str) -> int:
    return key_of(name)[0]


def _unpack_zstandard(packed: bytes, expected_size: int) -> bytes:
    """Stops soon after the expected size, so that a spoiled node can't fill the memory."""
    import zstandard

    data = bytearray()
    try:
        with zstandard.ZstdDecompressor().stream_reader(io.BytesIO(packed), read_across_frames=True) as stream:
            while len(data) <= expected_size:
                part = stream.read(_UNPACKED_AT_ONCE)
                if not part:
                    break
                data += part
    except zstandard.ZstdError as error:
        raise ValueError(error) from None
    return bytes(data)
