"""The fields of raw LAS points as plain arrays, which NumPy works through many times as fast."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping

import numpy as np

from ... import _native
from ...cloud import thread_count
from ...cloud.array_types import Classes, Mask, Records
from ...cloud.arrays import Array
from ...cloud.classes import with_ground_class
from ...cloud.scaled import Scaled
from .header import Header

# The fields that the algorithm reads. The old point formats have raw_classification in place of the two before it.
USED = ("X", "Y", "Z", "intensity", "bit_fields", "classification", "classification_flags", "raw_classification")
_OLD_CLASS_BITS = 0x1F  # Bits of raw_classification.
_OLD_WITHHELD = 0x80  # A bit of raw_classification.
_WITHHELD = 0x04  # A bit of classification_flags.


def codec_threads() -> int:
    """The number of threads that lazrs takes, so that our own coding takes as many."""
    setting = os.environ.get("RAYON_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return thread_count(None)


def fields_of(records: Records, names: Iterable[str] = USED, **targets: Array) -> dict[str, Array]:
    """Copies the named fields into an array each. Names that the records lack are skipped.

    A field that is given as a keyword is copied into that array, which must be of the field's type.
    """
    fields = {}
    layout = dict(records.dtype.fields or {})
    for name in names:
        if name in layout:
            fields[name] = np.empty(len(records), records.dtype[name])
    fields.update(targets)
    byte_rows = byte_rows_of(np.ascontiguousarray(records))
    offsets_and_columns = [(layout[name][1], column) for name, column in fields.items()]
    _native.split_fields(byte_rows, offsets_and_columns, codec_threads())
    return fields


def put_fields(records: Records, fields: Mapping[str, Array]) -> None:
    """Copies an array into each of the named fields of contiguous records."""
    layout = dict(records.dtype.fields or {})
    offsets_and_columns = []
    for name, values in fields.items():
        field_type, offset = layout[name][:2]
        offsets_and_columns.append((offset, np.ascontiguousarray(values, field_type)))
    _native.join_fields(byte_rows_of(records), offsets_and_columns, codec_threads())


def byte_rows_of(records: Records) -> Array:
    """A view of contiguous records with a row of bytes for each."""
    return records.view(np.uint8).reshape(len(records), records.itemsize)


def coordinates(header: Header, fields: Array | Mapping[str, Array]) -> list[Scaled]:
    return [Scaled(fields[name], header.scales[axis], header.offsets[axis]) for axis, name in enumerate("XYZ")]


def returns_of(fields: Mapping[str, Array]) -> tuple[Array, Array]:
    """Returns each point's return number, and the number of returns of its pulse."""
    width = 3 if "raw_classification" in fields else 4  # The bits that each of the two numbers takes.
    mask = (1 << width) - 1
    return fields["bit_fields"] & mask, (fields["bit_fields"] >> width) & mask


def are_last_returns(fields: Mapping[str, Array]) -> Mask:
    return_number, number_of_returns = returns_of(fields)
    return return_number >= number_of_returns


def classes_of(fields: Mapping[str, Array]) -> tuple[Classes, Mask]:
    """Returns each point's class, and whether it is withheld."""
    if "raw_classification" in fields:
        class_and_flags = fields["raw_classification"]
        return class_and_flags & np.uint8(_OLD_CLASS_BITS), (class_and_flags & _OLD_WITHHELD) != 0
    return fields["classification"], (fields["classification_flags"] & _WITHHELD) != 0


def class_field_with_ground(records: Records, ground: Mask) -> dict[str, Array]:
    """The field that holds the records' classes, as `with_ground_class` changes them. Any flags in it stay."""
    fields = fields_of(records, ("classification", "raw_classification"))
    if "raw_classification" not in fields:
        return {"classification": with_ground_class(fields["classification"], ground)}
    classes = fields["raw_classification"] & np.uint8(_OLD_CLASS_BITS)
    flags = fields["raw_classification"] - classes
    return {"raw_classification": flags | with_ground_class(classes, ground)}
