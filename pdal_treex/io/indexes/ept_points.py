"""An Entwine index's points as LAS records, with every value kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import laspy
import numpy as np

from ...cloud.arrays import Array
from ...errors import InputError
from ..las.extra_bytes import Descriptor, free_name
from ..las.header import DEGREES_PER_STEP, FIRST_NEW_FORMAT, INVENTED_RETURNS, WKT, Header, reserved_names
from ..las.reading import chunks, read_header
from ..las.reference import wkt_of_code, wkt_record
from ..remote import fetched
from .ept import Dimension, EptIndex, Node, explained

_FLAGS = {"Synthetic": "synthetic", "KeyPoint": "key_point", "Withheld": "withheld", "Overlap": "overlap"}
_COLOURS = {"Red": "red", "Green": "green", "Blue": "blue", "Infrared": "nir"}
# With the type that LAS gives each. A wider or scaled one becomes an extra dimension.
_STANDARD = {
    "Intensity": ("intensity", "u2"),
    "ReturnNumber": ("return_number", "u1"),
    "NumberOfReturns": ("number_of_returns", "u1"),
    "ScanDirectionFlag": ("scan_direction_flag", "u1"),
    "EdgeOfFlightLine": ("edge_of_flight_line", "u1"),
    "Classification": ("classification", "u1"),
    "ClassFlags": ("classification_flags", "u1"),
    "ScanChannel": ("scanner_channel", "u1"),
    "ScanAngleRank": ("scan_angle", "f8"),
    "UserData": ("user_data", "u1"),
    "PointSourceId": ("point_source_id", "u2"),
    "GpsTime": ("gps_time", "f8"),
    **{name: (field, "u1") for name, field in _FLAGS.items()},
    **{name: (field, "u2") for name, field in _COLOURS.items()},
}
PDAL_NAMES = {field: (name, kind) for name, (field, kind) in _STANDARD.items()}
_CLASS_BITS = 5
_BEYOND_OLD_FORMATS = ("Infrared", "ScanChannel", "Overlap")  # Entwine's default is LAS 1.2, with these as extra bytes.


@dataclass(frozen=True)
class EptPoints:
    index: EptIndex
    header: Header
    extras: dict[str, str]  # The names in the header, by the index's.

    @classmethod
    def of(cls, index: EptIndex) -> EptPoints:
        by_name, extras, taken = {one.name: one for one in index.schema}, {}, reserved_names()
        descriptors = []
        for one in index.schema:
            if one.name not in ("X", "Y", "Z") and not _is_standard(one, index):
                taken.add(name := free_name(f"Raw{one.name}" if one.name in _STANDARD else one.name, taken))
                extras[one.name] = name
                descriptors.append(Descriptor.new(name, one.dtype, one.scale, one.offset))
        scales, offsets = np.transpose([_lattice(by_name[name], *index.bounds[i::3]) for i, name in enumerate("XYZ")])
        format_id = 8 if "Infrared" in by_name else 7 if by_name.keys() & _COLOURS else 6
        records = tuple(map(wkt_record, filter(None, [_wkt_of(index.system)])))
        encoding = WKT | INVENTED_RETURNS * ("ReturnNumber" not in by_name)
        return cls(index, Header(format_id, scales, offsets, tuple(descriptors), records, encoding), extras)

    def read(self, node: Node) -> Array:
        values = self._of_laz(node) if self.index.data_type == "laszip" else self._of_rows(node)
        with explained(self.index.path_of(node[0])):
            # The node is read first, so that a wrong count in the hierarchy claims no memory.
            (_, first), points = next(values), self.header.points(np.zeros(node[1], self.header.dtype))
            points.array["X"] = first
            if self.header.encoding & INVENTED_RETURNS:
                points.return_number = points.number_of_returns = np.ones(node[1], np.uint8)
            for name, own in values:
                (points.array if name in (self.header.dtype.names or ()) else points)[name] = own
        return points.array

    def _on_lattice(self, axis: int, stored: Array, scale: float, offset: float) -> Array:
        own_scale, own_offset = self.header.scales[axis], self.header.offsets[axis]
        with np.errstate(all="ignore"):
            steps = np.rint(stored * np.float64(scale / own_scale) + np.float64((offset - own_offset) / own_scale))
        if not (abs(steps) < 2**31).all():
            raise ValueError("it has points far outside the index's bounds")
        return steps

    def _of_rows(self, node: Node) -> Iterator[tuple[str, Array]]:
        rows, by_name = self.index.rows_of(node), {one.name: one for one in self.index.schema}
        for axis, name in enumerate("XYZ"):
            yield name, self._on_lattice(axis, rows[name].astype(float), by_name[name].scale, by_name[name].offset)
        yield from ((own, rows[name]) for name, own in self.extras.items())
        for name, (field, _) in _STANDARD.items():
            if name not in by_name or name in self.extras:
                continue
            if name == "Classification" and not by_name.keys() & {"ClassFlags", *_FLAGS}:  # As in the old formats.
                yield field, rows[name] & (1 << _CLASS_BITS) - 1
                yield "classification_flags", rows[name] >> _CLASS_BITS
            elif name == "ScanAngleRank":
                yield field, np.rint(np.clip(np.nan_to_num(rows[name]), -180, 180) / DEGREES_PER_STEP)
            elif name in _COLOURS:
                yield field, rows[name].astype(np.uint16) << (8 if rows[name].itemsize == 1 else 0)
            else:
                yield field, rows[name] & 15 if name == "ClassFlags" else rows[name]

    def _of_laz(self, node: Node) -> Iterator[tuple[str, Array]]:
        path = fetched(self.index.path_of(node[0]))
        source = read_header(path)
        if source.point_count != node[1]:
            raise InputError(
                f"{path} doesn't hold the {node[1]:,} points that its index lists. Copy or build it again."
            )
        points = source.points(np.concatenate([chunk.array for chunk in chunks(path)]))
        for axis, name in enumerate("XYZ"):
            yield name, self._on_lattice(axis, points.array[name], source.scales[axis], source.offsets[axis])
        shared = set(source.point_format.dimension_names) & set(
            laspy.PointFormat(self.header.format_id).dimension_names
        )
        for name in sorted(shared - {"X", "Y", "Z"}):
            if not (self.header.encoding & INVENTED_RETURNS and "return" in name):
                yield name, np.asarray(points[name])
        if source.format_id < FIRST_NEW_FORMAT:
            yield "scan_angle", np.rint(points.array["scan_angle_rank"] / DEGREES_PER_STEP)
        stored = {one.name for one in source.descriptors}
        for one in sorted(self.index.schema, key=lambda one: one.name != "ClassFlags"):
            if one.name in self.extras and one.name in stored:
                yield self.extras[one.name], np.asarray((points.array if one.is_scaled else points)[one.name])
            elif one.name == "ClassFlags" and one.name in stored:
                flags = np.column_stack([points[name] for name in ("synthetic", "key_point", "withheld")]) @ [1, 2, 4]
                yield "classification_flags", (points[one.name] & 15) | flags
            elif one.name in _BEYOND_OLD_FORMATS and one.name in stored:
                yield _STANDARD[one.name][0], np.asarray(points[one.name])


def _is_standard(one: Dimension, index: EptIndex) -> bool:
    if one.name not in _STANDARD or index.data_type == "laszip":
        return one.name in _STANDARD
    return not one.is_scaled and np.can_cast(one.dtype, _STANDARD[one.name][1])


def _lattice(axis: Dimension, low: float, high: float) -> tuple[float, float]:
    """The index's own if LAS can hold it, and else the finest from 0.1 mm up."""
    scale, offset = (abs(axis.scale), axis.offset) if axis.dtype.kind != "f" else (1e-4, 0)
    if axis.dtype.kind == "f" or max(abs(low - offset), abs(high - offset)) >= 2**31 * scale:
        offset += np.rint(((low / 2 + high / 2) - offset) / max(scale, 1)) * max(scale, 1)
    while abs(high / 2 - low / 2) >= 2**31 * scale:
        scale *= 10
    return scale, offset


def _wkt_of(system: str) -> str:
    if not system or "[" in system:
        return system
    if not (wkt := wkt_of_code(system)):
        raise InputError(f"The index names the coordinate system '{system}', which isn't known. Mend its `srs`.")
    return wkt
