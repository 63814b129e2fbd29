"""A cloud in the layout of the FOR-instance data set, which most learned methods read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...cloud.array_types import Classes, Labels, Mask
from ...cloud.arrays import Array
from ..carried_record import RECORD
from .extra_bytes import Descriptor
from .header import Header
from .writing import LABELS, WOOD, in_layout_of, with_provenance, with_rows, write_points

_ADDED_TYPES = {"treeID": np.uint32, "cut_by_edge": np.uint8}


def write_for_instance(
    path: Path, source: Header, parts: Iterable[Array], tree_ids: Labels, classes: Classes, are_cut: Mask
) -> None:
    """Writes the points with the data set's dimensions and classes, in place of our labels and their record."""
    dropped = {*LABELS, RECORD, WOOD, *_ADDED_TYPES}
    kept = [descriptor for descriptor in source.descriptors if descriptor.name not in dropped]
    added = [Descriptor.new(name, dtype) for name, dtype in _ADDED_TYPES.items()]
    header = replace(with_provenance(source, None), descriptors=(*kept, *added))

    def relabelled() -> Iterator[Array]:
        for part, rows in with_rows(parts):
            points = header.points(in_layout_of(part, header, replaced=_ADDED_TYPES))
            points.array["treeID"] = tree_ids[rows]
            points.array["cut_by_edge"] = are_cut[rows]
            points.classification = classes[rows]
            yield points.array

    write_points(path, header, relabelled(), compress=True, waveforms=True)
