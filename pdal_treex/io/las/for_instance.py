"""A cloud in the layout of the FOR-instance data set, which most learned methods read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...cloud.array_types import Classes, Labels, Mask
from ...cloud.arrays import Array
from .extra_bytes import Descriptor
from .header import Header
from .provenance import Provenance
from .writing import LABELS, WOOD, relaid, with_provenance, write_points

_ADDED = {"treeID": np.uint32, "cut_by_edge": np.uint8}


def write_for_instance(
    path: Path, source: Header, parts: Iterable[Array], tree_ids: Labels, classes: Classes, are_cut: Mask
) -> None:
    kept = (one for one in source.descriptors if one.name not in (*LABELS, WOOD, *_ADDED))
    added = (Descriptor.new(name, kind) for name, kind in _ADDED.items())
    header = replace(with_provenance(source, Provenance()), descriptors=(*kept, *added))

    def relabelled() -> Iterator[Array]:
        done = 0
        for part in parts:
            rows, points = slice(done, done := done + len(part)), header.points(relaid(part, header, _ADDED))
            points.array["treeID"], points.array["cut_by_edge"] = tree_ids[rows], are_cut[rows]
            points.classification = classes[rows]
            yield points.array

    write_points(path, header, relabelled(), compress=True, waveforms=True)
