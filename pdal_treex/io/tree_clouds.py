"""One cloud per tree, and a copy of a cloud coloured by tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np

from .. import _native
from ..cloud.arrays import Array
from .las import chunks
from .las_header import Header
from .las_writing import write_points

_WITH_COLOUR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}


def tree_colours(ids: Array) -> Array:
    """8-bit RGB. Successive ids, which are neighbours, get hues far apart; no tree is grey."""
    hue, shade = ids * 0.61803398875 % 1, (ids % 3)[:, None]
    pure = np.clip(np.abs((hue[:, None] * 6 + [0, 4, 2]) % 6 - 3) - 1, 0, 1)
    return np.where(ids[:, None] == 0, 170, 35 + 12 * shade + pure * (150 + 12 * shade)).astype(np.uint8)


def _with_ids(source: Path, tree_ids: Array) -> Iterator[tuple[laspy.ScaleAwarePointRecord, Array]]:
    done = 0
    for chunk in chunks(source):
        yield chunk, tree_ids[done : (done := done + len(chunk))]


def write_coloured(path: Path, source: Path, source_header: Header, tree_ids: Array) -> None:
    header = replace(source_header, format_id=_WITH_COLOUR.get(source_header.format_id, source_header.format_id))

    def parts() -> Iterator[Array]:
        for chunk, ids in _with_ids(source, tree_ids):
            records = np.zeros(len(chunk), header.dtype)
            for name in chunk.array.dtype.names:
                records[name] = chunk.array[name]
            present, inverse = np.unique(ids, return_inverse=True)
            records["red"], records["green"], records["blue"] = (tree_colours(present).astype(np.uint16) * 257)[
                inverse
            ].T
            yield records

    write_points(path, header, parts(), compress=True, waveforms=True)


def write_each_tree(folder: Path, source: Path, header: Header, tree_ids: Array, names: Array | None) -> None:
    """Points are gathered in raw files first, so that neither the cloud nor thousands of files are held open.

    `names` has the number that stands for each id in a file's name, if that isn't the id itself.
    """
    folder.mkdir()
    for chunk, ids in _with_ids(source, tree_ids):
        present, rows, starts = _native.group_labels(ids, 1)
        records = chunk.array.view(f"V{header.dtype.itemsize}").take(rows)
        for number, begin, end in zip(present.tolist(), starts[:-1], starts[1:], strict=True):
            with (folder / f"tree_{number if names is None else names[number]}.raw").open("ab") as file:
                file.write(records[begin:end].tobytes())
    for raw in list(folder.glob("*.raw")):
        write_points(raw.with_suffix(".laz"), header, [np.fromfile(raw, header.dtype)], True)
        raw.unlink()
