"""Writes a scan's points, with all their attributes, at their places in another scan's coordinates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ...cloud.array_types import Positions, Records
from ...cloud.arrays import Array
from ...io.las.header import Header
from ...io.las.reading import chunks, has_dimension
from ...io.las.reference import with_system_of
from ...io.las.writing import with_provenance
from ...io.provenance import Provenance
from ...io.remote import Source
from ...system.progress import progress
from .reading import ScanFile

_COARSEST_STEP = 0.001  # Metres. Turned points are rounded anew, which must add no error to speak of.
_MOST_STEPS = 2**31 - 2  # From the offset to a coordinate.
_HEIGHTS = "HeightAboveGround"


def moved_header(moving: ScanFile, fixed: ScanFile, matrix: Array) -> Header:
    """The moving scan's header, with the fixed one's coordinate system, and scales and offsets that suit it."""
    corners = _transformed(np.array(list(product(*moving.extremes.T))), matrix)
    offsets = np.round((corners.min(axis=0) + corners.max(axis=0)) / 2)
    reach = abs(corners - offsets).max(axis=0)

    step = min((abs(moving.header.scales) * moving.unit_lengths).min(), _COARSEST_STEP)
    wanted_exponents = np.round(np.log10(step / fixed.unit_lengths))
    least_exponents = np.ceil(np.log10((reach + 1) / _MOST_STEPS))
    scales = 10.0 ** np.maximum(wanted_exponents, least_exponents)

    header = replace(with_system_of(moving.header, fixed.header), scales=scales, offsets=offsets)
    record = Provenance.in_file(header)
    if record.options and not np.allclose(moving.unit_lengths, fixed.unit_lengths):
        return with_provenance(header, record.without_units())
    return header


def moved_points(las: Source, moving: ScanFile, fixed: ScanFile, matrix: Array, header: Header) -> Iterator[Records]:
    """Yields the file's points in their order, under the `moved_header`."""
    vertical_factor = moving.unit_lengths[2] / fixed.unit_lengths[2]
    converts_heights = vertical_factor != 1 and has_dimension(header, _HEIGHTS)
    with progress("writing the aligned scan", header.point_count, "points") as advance:
        for chunk in chunks(las):
            positions = _transformed(np.column_stack([chunk.x, chunk.y, chunk.z]), matrix)
            steps = np.rint((positions - header.offsets) / header.scales)
            points = header.points(chunk.array.copy())
            points.X, points.Y, points.Z = steps.T
            if converts_heights:
                points[_HEIGHTS] = np.asarray(points[_HEIGHTS]) * vertical_factor
            yield points.array
            advance(len(points))


def _transformed(positions: Positions, matrix: Array) -> Positions:
    return positions @ matrix[:3, :3].T + matrix[:3, 3]
