"""A copy of a cloud, coloured by tree."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...cloud.array_types import Labels
from ...cloud.arrays import Array
from .header import Header
from .writing import write_points

_WITH_COLOUR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}


def tree_colours(ids: Array) -> Array:
    """8-bit RGB. Successive ids, which are neighbours, get hues far apart; no tree is grey."""
    hue, shade = ids * 0.61803398875 % 1, (ids % 3)[:, None]
    pure = np.clip(np.abs((hue[:, None] * 6 + [0, 4, 2]) % 6 - 3) - 1, 0, 1)
    return np.where(ids[:, None] == 0, 170, 35 + 12 * shade + pure * (150 + 12 * shade)).astype(np.uint8)


def with_ids(parts: Iterable[Array], tree_ids: Labels) -> Iterator[tuple[Array, Array]]:
    done = 0
    for part in parts:
        yield part, tree_ids[done : (done := done + len(part))]


def write_coloured(path: Path, source: Header, parts: Iterable[Array], tree_ids: Labels) -> None:
    header = replace(source, format_id=_WITH_COLOUR.get(source.format_id, source.format_id))

    def coloured() -> Iterator[Array]:
        for part, ids in with_ids(parts, tree_ids):
            records = np.zeros(len(part), header.dtype)
            for name in part.dtype.names or ():
                records[name] = part[name]
            present, inverse = np.unique(ids, return_inverse=True)
            colours = tree_colours(present).astype(np.uint16) * 257
            records["red"], records["green"], records["blue"] = colours[inverse].T
            yield records

    write_points(path, header, coloured(), compress=True, waveforms=True)
