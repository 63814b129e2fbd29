"""A copy of a cloud, coloured by tree."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...cloud.array_types import Labels, Records
from ...cloud.arrays import Array
from .header import Header
from .writing import with_rows, write_points

_FORMAT_WITH_COLOUR = {0: 2, 1: 3, 4: 5, 6: 7, 9: 10}  # For each point format that has no colours.
_HUE_STEP = 0.61803398875  # Turns of the colour wheel. The golden ratio keeps successive hues far apart.
_GREY = 170
_TO_16_BITS = 257  # Takes 255 to 65,535.


def tree_colours(ids: Array) -> Array:
    """A row of 8-bit RGB for each id. Successive ids are neighbours, so they get hues far apart. Id 0 is grey."""
    hue = (ids * _HUE_STEP % 1)[:, None]
    sextants = (hue * 6 + [0, 4, 2]) % 6
    pure_colour = np.clip(np.abs(sextants - 3) - 1, 0, 1)  # HSV to RGB, at full saturation and value.
    lightening = 12 * (ids % 3)[:, None]
    colours = 35 + lightening + pure_colour * (150 + lightening)
    return np.where(ids[:, None] == 0, _GREY, colours).astype(np.uint8)


def write_coloured(path: Path, source: Header, parts: Iterable[Array], tree_ids: Labels) -> None:
    header = replace(source, format_id=_FORMAT_WITH_COLOUR.get(source.format_id, source.format_id))
    coloured_parts = (_coloured(part, header, tree_ids[rows]) for part, rows in with_rows(parts))
    write_points(path, header, coloured_parts, compress=True, waveforms=True)


def _coloured(part: Records, header: Header, tree_ids: Labels) -> Records:
    records = np.zeros(len(part), header.dtype)
    for name in part.dtype.names or ():
        records[name] = part[name]
    distinct_ids, tree_of_point = np.unique(tree_ids, return_inverse=True)
    colours = tree_colours(distinct_ids).astype(np.uint16) * _TO_16_BITS
    records["red"], records["green"], records["blue"] = colours[tree_of_point].T
    return records
