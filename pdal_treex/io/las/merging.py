"""Points from LAS files of different formats, scales and extra dimensions, in one file with all their values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import laspy
import numpy as np

from ...cloud.array_types import Records
from ...cloud.arrays import Array
from ...errors import InputError
from ..provenance import PROVENANCE
from .extra_bytes import Descriptor, free_name
from .header import (
    DEGREES_PER_STEP,
    FIRST_NEW_FORMAT,
    POINT_FORMATS,
    STANDARD_TIME,
    TIME_OFFSET,
    Header,
    reserved_names,
)
from .reference import reference_of_las

# A file's coordinates lie on a lattice: whole steps of its scale, from its offset.
_SCALE_DIVISORS = (1, 2, 4, 5, 8, 10, 20, 40, 50, 100, 1000, 10_000)  # Tried in turn, to meet the other files' steps.
_LATTICE_TOLERANCE = 1e-3  # Steps. A length this near to a whole number of them is on the lattice.
_MOST_STEPS = 2**32 - 4  # The span of a 32-bit coordinate, less a little for rounding.
_CLOCK_BITS = STANDARD_TIME | TIME_OFFSET  # The bits of the global encoding that say from when time is counted.


@dataclass(frozen=True)
class Merger:
    """The point format and the extra dimensions that can hold the points of all sources."""

    format_id: int
    descriptors: tuple[Descriptor, ...]
    merged_names: dict[str, str]  # The name that a source's extra dimension gets, by its descriptor's `meaning`.
    source_with_system: Header | None  # A source that states the coordinate system.
    notes: tuple[str, ...]

    @classmethod
    def of(cls, sources: Sequence[Header]) -> Merger:
        time_notes = _time_notes(sources)
        descriptors, merged_names, renaming_notes = _merged_dimensions(sources)
        return cls(
            format_id=_common_format({source.format_id for source in sources}),
            descriptors=tuple(descriptors),
            merged_names=merged_names,
            source_with_system=next((source for source in sources if reference_of_las(source).wkt), None),
            notes=(*time_notes, *renaming_notes),
        )

    def header_for(self, sources: Sequence[Header], low: Array, high: Array) -> Header:
        """A header for points of these sources that lie between the corners `low` and `high`."""
        base = sources[0]
        if not reference_of_las(base).wkt and self.source_with_system:
            base = self.source_with_system
        timed = next(filter(_has_time, sources), base)
        records = [record for record in base.records if record.key != PROVENANCE]
        records += [record for record in sources[0].records if record.key == PROVENANCE]
        lattices = [_common_lattice(sources, axis, low[axis], high[axis]) for axis in range(3)]
        scales, offsets = np.transpose(lattices)
        return replace(
            base,
            format_id=self.format_id,
            descriptors=self.descriptors,
            records=tuple(records),
            scales=scales,
            offsets=offsets,
            encoding=(base.encoding & ~_CLOCK_BITS) | (timed.encoding & _CLOCK_BITS),
            time_offset=timed.time_offset,
        )

    def merged(self, read_parts: Callable[[], Iterable[tuple[Header, Array]]]) -> tuple[Header, Iterable[Array]]:
        """Returns one header for the parts, and their points under it. No part may be empty.

        The parts are read twice, so that they are never all in memory.
        """
        sources = []
        corners = []
        for source, records in read_parts():
            sources.append(source)
            for extreme in (np.min, np.max):
                steps = np.array([extreme(records[name]) for name in "XYZ"])
                corners.append(steps * source.scales + source.offsets)
        header = self.header_for(sources, low=np.min(corners, axis=0), high=np.max(corners, axis=0))
        return header, (self.recast(records, source, header) for source, records in read_parts())

    def recast(self, records: Records, source: Header, header: Header) -> Records:
        """Returns a source's points in the merged header's format and scale. The records may be changed in place.

        A dimension that the source lacks is 0, or holds its value for no data.
        """
        has_same_layout = _meanings(source) == _meanings(header) and source.dtype == header.dtype
        points = records if has_same_layout else self._widened(records, source, header)
        for axis, name in enumerate("XYZ"):
            scale = source.scales[axis]
            shift = source.offsets[axis] - header.offsets[axis]
            if scale == header.scales[axis] and shift == 0:
                continue
            steps = np.rint((records[name] * scale + shift) / header.scales[axis])
            if abs(steps).max(initial=0) >= 2**31:
                raise InputError("Some points lie far outside their file's bounds. Mend it with `pdal translate`.")
            points[name] = steps
        return points

    def _widened(self, records: Records, source: Header, header: Header) -> Array:
        """Copies the points into the merged format. X, Y and Z stay in the source's steps."""
        old_points = source.points(records)
        new_points = header.points(np.zeros(len(records), header.dtype))
        for name in source.point_format.standard_dimension_names:
            if name == "scan_angle_rank" and header.format_id >= FIRST_NEW_FORMAT:
                new_points["scan_angle"] = np.rint(records[name] / DEGREES_PER_STEP)
            else:
                new_points[name] = np.asarray(old_points[name])

        by_merged_name = {self.merged_names[descriptor.meaning]: descriptor for descriptor in source.descriptors}
        for target in header.descriptors:
            descriptor = by_merged_name.get(target.name)
            if descriptor is None:
                if target.no_data is not None:
                    new_points.array[target.name] = target.no_data
            elif descriptor.named(target.name).meaning == target.meaning:
                new_points.array[target.name] = records[descriptor.name]
            else:  # The target is a double, and takes the scaled values.
                new_points.array[target.name] = np.asarray(old_points[descriptor.name])
        return new_points.array


def _meanings(header: Header) -> list[str]:
    return [descriptor.meaning for descriptor in header.descriptors]


def _merged_dimensions(sources: Sequence[Header]) -> tuple[list[Descriptor], dict[str, str], list[str]]:
    """Returns the merged extra dimensions, their names by `meaning`, and a note on each that is renamed.

    Where sources store one name in different ways, those become one double if that loses nothing, and else stay apart.
    """
    variants_by_name: dict[str, dict[str, Descriptor]] = {}
    for source in sources:
        for descriptor in source.descriptors:
            variants = variants_by_name.setdefault(descriptor.name, {})
            variants.setdefault(descriptor.meaning, descriptor)

    descriptors = []
    merged_names: dict[str, str] = {}
    notes = []
    for name, variants in variants_by_name.items():
        if len(variants) > 1 and all(variant.fits_a_double for variant in variants.values()):
            descriptors.append(Descriptor.new(name, float))
            merged_names |= dict.fromkeys(variants, name)
            continue
        for meaning, variant in variants.items():
            taken = reserved_names() | set(merged_names.values())
            merged_name = free_name(name, taken, claimed=variants_by_name)
            merged_names[meaning] = merged_name
            descriptors.append(variant.named(merged_name))
            if merged_name != name:
                notes.append(f"The files' '{name}' differ in type, so some have theirs in '{merged_name}'.")
    return descriptors, merged_names, notes


def _common_format(format_ids: set[int]) -> int:
    """The smallest point format that has all the fields of these formats."""
    needed: set[str] = set()
    for format_id in format_ids:
        needed |= _field_names(format_id)
    candidates = [format_id for format_id in POINT_FORMATS if _field_names(format_id) >= needed]
    return min(candidates, key=lambda format_id: laspy.PointFormat(format_id).size)


def _field_names(format_id: int) -> set[str]:
    """The names of a format's fields. The old formats' scan_angle_rank counts as scan_angle."""
    return {name.removesuffix("_rank") for name in laspy.PointFormat(format_id).dimension_names}


def _common_lattice(sources: Sequence[Header], axis: int, low: float, high: float) -> tuple[float, float]:
    """Returns a scale and an offset for one axis.

    The lattice is the coarsest on which all sources' steps lie, or else the finest that spans the points.
    """
    finest = min(sources, key=lambda source: abs(source.scales[axis]))
    base_scale = finest.scales[axis]
    offset = finest.offsets[axis]
    span = high - low
    while span / abs(base_scale) >= _MOST_STEPS:
        base_scale *= 10

    # A source's points lie on a lattice if its scale and the shift of its offset are both whole steps of it.
    lengths = np.array([(source.scales[axis], source.offsets[axis] - offset) for source in sources])
    divisors = [divisor for divisor in _SCALE_DIVISORS if span * divisor / abs(base_scale) < _MOST_STEPS]
    for divisor in divisors:
        scale = base_scale / divisor
        steps = lengths / scale
        if (abs(steps - np.rint(steps)) < _LATTICE_TOLERANCE).all():
            break

    farthest = max(abs(low - offset), abs(high - offset))
    if farthest >= (2**31 - 1) * abs(scale):
        middle = (low + high) / 2
        offset += np.rint((middle - offset) / scale) * scale
    return scale, offset


def _has_time(source: Header) -> bool:
    return "gps_time" in (source.dtype.names or ())


def _time_notes(sources: Sequence[Header]) -> list[str]:
    clocks = {(source.encoding & STANDARD_TIME, source.time_offset) for source in sources if _has_time(source)}
    if len(clocks) <= 1:
        return []
    return [
        "The files count GpsTime from different starts. Each point keeps its number, but a LAS file names one start."
    ]
