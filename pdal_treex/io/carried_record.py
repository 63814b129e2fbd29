"""The cloud's record as a dimension, which is the only thing that a stage can hand to every PDAL writer.

A writer's option `vlrs` fails on PDAL 2.2 and on an empty tile, and `pdal_metadata` would publish the user's paths. A
dimension also outlasts cropping, sorting, merging and Entwine. So the record's bytes are dealt out over the points,
many times over, each with its position. docs/formats.md has the layout.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..cloud.arrays import Array
from .provenance import Provenance

RECORD = "TreexRecord"
# A value has a byte in its lowest 8 bits, then the byte's position, and then a mark that tells two records apart.
_POSITION_SHIFT = 8
_MARK_SHIFT = 22
_MOST_BYTES = 1 << (_MARK_SHIFT - _POSITION_SHIFT)
_MARKS = (1 << (32 - _MARK_SHIFT)) - 1  # They run from 1, so that a value of 0 carries nothing.
_COPIES = 32  # With so many, each byte outlasts the cropping of a tile's buffer.
_WIDEST_STEP = 251  # Points from one byte to the next. Being prime, it falls in with no decimation.


def dealt_out(record: Provenance, point_count: int) -> Array:
    """The dimension's values for so many points."""
    data = zlib.compress(record.encoded())
    if len(data) > _MOST_BYTES:  # That takes over a thousand corrections.
        data = zlib.compress(replace(record, corrections=record.corrections[:1], left_out={}).encoded())
    mark = zlib.crc32(data) % _MARKS + 1
    positions = np.arange(len(data), dtype=np.uint32)
    one_copy = mark << _MARK_SHIFT | positions << _POSITION_SHIFT | np.frombuffer(data, np.uint8)
    step = min(max(point_count // (_COPIES * len(data)), 1), _WIDEST_STEP)
    values = np.zeros(point_count, np.uint32)
    values[::step] = np.resize(one_copy, len(values[::step]))
    return values


def gathered_from(parts: Iterable[Array]) -> Provenance | None:
    """The first record whose bytes are all there. It takes no more parts of the dimension than it needs."""
    values = np.zeros(0, np.uint32)
    for part in parts:
        values = np.union1d(values, part[part != 0].astype(np.uint32))
        marks = values >> _MARK_SHIFT
        for mark in np.unique(marks):
            with suppress(zlib.error):  # Its checksum fails while a byte is missing.
                return Provenance.decoded(zlib.decompress(values[marks == mark].astype(np.uint8).tobytes()))
    return None
