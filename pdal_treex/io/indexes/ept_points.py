"""An Entwine index's points as LAS records, with every value kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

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


class LasField(NamedTuple):
    field: str  # laspy's name.
    dtype: str  # The widest type whose values the field can take.


# By PDAL's names. A dimension of a wider type, or a scaled one, becomes an extra dimension.
STANDARD_DIMENSIONS = {
    "Intensity": LasField("intensity", "u2"),
    "ReturnNumber": LasField("return_number", "u1"),
    "NumberOfReturns": LasField("number_of_returns", "u1"),
    "ScanDirectionFlag": LasField("scan_direction_flag", "u1"),
    "EdgeOfFlightLine": LasField("edge_of_flight_line", "u1"),
    "Classification": LasField("classification", "u1"),
    "ClassFlags": LasField("classification_flags", "u1"),
    "ScanChannel": LasField("scanner_channel", "u1"),
    "ScanAngleRank": LasField("scan_angle", "f8"),
    "UserData": LasField("user_data", "u1"),
    "PointSourceId": LasField("point_source_id", "u2"),
    "GpsTime": LasField("gps_time", "f8"),
    "Synthetic": LasField("synthetic", "u1"),
    "KeyPoint": LasField("key_point", "u1"),
    "Withheld": LasField("withheld", "u1"),
    "Overlap": LasField("overlap", "u1"),
    "Red": LasField("red", "u2"),
    "Green": LasField("green", "u2"),
    "Blue": LasField("blue", "u2"),
    "Infrared": LasField("nir", "u2"),
}
_FLAGS = {"ClassFlags", "Synthetic", "KeyPoint", "Withheld", "Overlap"}
_COLOURS = {"Red", "Green", "Blue", "Infrared"}
_BEYOND_OLD_FORMATS = ("Infrared", "ScanChannel", "Overlap")  # Entwine's default is LAS 1.2, with these as extra bytes.
_OLD_CLASS_WIDTH = 5  # Bits. In the old point formats, the flags are the bits above the class.
_FLAG_BITS = 0b1111  # The bits of ClassFlags that LAS knows.
_SCALE_FOR_FLOATS = 1e-4  # Units of the cloud: a tenth of a millimetre.

_Fields = Iterator[tuple[str, Array]]  # Each field's name in the LAS header, and its values. X comes first.


@dataclass(frozen=True)
class EptPoints:
    index: EptIndex
    header: Header
    extra_names: dict[str, str]  # The extra dimensions' names in the header, by their names in the index.

    @classmethod
    def of(cls, index: EptIndex) -> EptPoints:
        dimensions = {dimension.name: dimension for dimension in index.schema}
        descriptors, extra_names = _extra_dimensions(index)
        low = index.bounds[:3]
        high = index.bounds[3:]
        lattices = [_lattice(dimensions[name], low[axis], high[axis]) for axis, name in enumerate("XYZ")]
        scales, offsets = np.transpose(lattices)
        wkt = _wkt_of(index.system)
        header = Header(
            format_id=_point_format(set(dimensions)),
            scales=scales,
            offsets=offsets,
            descriptors=tuple(descriptors),
            records=(wkt_record(wkt),) if wkt else (),
            encoding=WKT if "ReturnNumber" in dimensions else WKT | INVENTED_RETURNS,
        )
        return cls(index, header, extra_names)

    def read(self, node: Node) -> Array:
        """The raw points of a node, under `header`."""
        key, count = node
        fields = self._fields_of_laz(node) if self.index.data_type == "laszip" else self._fields_of_rows(node)
        with explained(self.index.path_of(key)):
            # Taking X reads the node. That comes first, so that a wrong count in the hierarchy claims no memory.
            _, x = next(fields)
            points = self.header.points(np.zeros(count, self.header.dtype))
            points.array["X"] = x
            if self._invents_returns:
                points.return_number = points.number_of_returns = np.ones(count, np.uint8)
            for name, values in fields:
                if name in (self.header.dtype.names or ()):
                    points.array[name] = values
                else:  # laspy packs it into its bits.
                    points[name] = values
        return points.array

    @property
    def _invents_returns(self) -> bool:
        return bool(self.header.encoding & INVENTED_RETURNS)

    def _in_header_steps(self, axis: int, stored: Array, scale: float, offset: float) -> Array:
        """Takes coordinates from the scale and offset that they are stored with to the header's."""
        header_scale = self.header.scales[axis]
        header_offset = self.header.offsets[axis]
        with np.errstate(all="ignore"):
            factor = np.float64(scale / header_scale)
            shift = np.float64((offset - header_offset) / header_scale)
            steps = np.rint(stored * factor + shift)
        if not (abs(steps) < 2**31).all():
            raise ValueError("it has points far outside the index's bounds")
        return steps

    def _fields_of_rows(self, node: Node) -> _Fields:
        """Reads a binary or zstandard node."""
        rows = self.index.rows_of(node)
        dimensions = {dimension.name: dimension for dimension in self.index.schema}
        for axis, name in enumerate("XYZ"):
            dimension = dimensions[name]
            yield name, self._in_header_steps(axis, rows[name].astype(float), dimension.scale, dimension.offset)
        for name, extra_name in self.extra_names.items():
            yield extra_name, rows[name]

        has_flags_in_class = not dimensions.keys() & _FLAGS
        for name, (field, _) in STANDARD_DIMENSIONS.items():
            if name not in dimensions or name in self.extra_names:
                continue
            if name == "Classification" and has_flags_in_class:
                yield field, rows[name] & ((1 << _OLD_CLASS_WIDTH) - 1)
                yield "classification_flags", rows[name] >> _OLD_CLASS_WIDTH
            else:
                yield field, _as_las_stores(name, rows[name])

    def _fields_of_laz(self, node: Node) -> _Fields:
        key, count = node
        path = fetched(self.index.path_of(key))
        source = read_header(path)
        if source.point_count != count:
            raise InputError(f"{path} doesn't hold the {count:,} points that its index lists. Copy or build it again.")
        points = source.points(np.concatenate([chunk.array for chunk in chunks(path)]))
        for axis, name in enumerate("XYZ"):
            yield name, self._in_header_steps(axis, points.array[name], source.scales[axis], source.offsets[axis])

        standard_names = set(laspy.PointFormat(self.header.format_id).dimension_names) - {"X", "Y", "Z"}
        if self._invents_returns:
            standard_names = {name for name in standard_names if "return" not in name}
        for name in sorted(standard_names & set(source.point_format.dimension_names)):
            yield name, np.asarray(points[name])
        if source.format_id < FIRST_NEW_FORMAT:
            yield "scan_angle", np.rint(points.array["scan_angle_rank"] / DEGREES_PER_STEP)
        yield from self._fields_of_extra_bytes(source, points)

    def _fields_of_extra_bytes(self, source: Header, points: laspy.ScaleAwarePointRecord) -> _Fields:
        """Reads the dimensions that a LAZ node holds as extra bytes."""
        extra_in_node = {descriptor.name for descriptor in source.descriptors}
        # ClassFlags comes first, as it would overwrite the bit of Overlap.
        for dimension in sorted(self.index.schema, key=lambda dimension: dimension.name != "ClassFlags"):
            name = dimension.name
            if name not in extra_in_node:
                continue
            if name in self.extra_names:
                # If the schema has a scale, the header's descriptor has it too, and takes the values as stored.
                values = points.array[name] if dimension.is_scaled else points[name]
                yield self.extra_names[name], np.asarray(values)
            elif name == "ClassFlags":
                old_flags = np.column_stack([points["synthetic"], points["key_point"], points["withheld"]]) @ [1, 2, 4]
                yield "classification_flags", (points[name] & _FLAG_BITS) | old_flags
            elif name in _BEYOND_OLD_FORMATS:
                yield STANDARD_DIMENSIONS[name].field, np.asarray(points[name])


def _as_las_stores(name: str, values: Array) -> Array:
    """A standard dimension's values in the unit and range of its LAS field."""
    if name == "ScanAngleRank":
        degrees = np.clip(np.nan_to_num(values), -180, 180)
        return np.rint(degrees / DEGREES_PER_STEP)
    if name in _COLOURS:
        colour = values.astype(np.uint16)
        return colour << 8 if values.itemsize == 1 else colour
    if name == "ClassFlags":
        return values & _FLAG_BITS
    return values


def _point_format(names: set[str]) -> int:
    if "Infrared" in names:
        return 8
    return 7 if names & _COLOURS else 6


def _extra_dimensions(index: EptIndex) -> tuple[list[Descriptor], dict[str, str]]:
    """Returns a descriptor for each dimension that has no field in LAS, and their names by the index's."""
    descriptors = []
    extra_names = {}
    taken = reserved_names()
    for dimension in index.schema:
        if dimension.name in ("X", "Y", "Z") or _fits_a_standard_field(dimension, index):
            continue
        prefix = "Raw" if dimension.name in STANDARD_DIMENSIONS else ""
        name = free_name(prefix + dimension.name, taken)
        taken.add(name)
        extra_names[dimension.name] = name
        descriptors.append(Descriptor.new(name, dimension.dtype, dimension.scale, dimension.offset))
    return descriptors, extra_names


def _fits_a_standard_field(dimension: Dimension, index: EptIndex) -> bool:
    if dimension.name not in STANDARD_DIMENSIONS:
        return False
    if index.data_type == "laszip":  # The nodes are LAS files, so it fits already.
        return True
    return not dimension.is_scaled and np.can_cast(dimension.dtype, STANDARD_DIMENSIONS[dimension.name].dtype)


def _lattice(axis: Dimension, low: float, high: float) -> tuple[float, float]:
    """Returns a scale and an offset: the index's own if LAS can hold them, and else the finest from 0.1 mm up."""
    is_float = axis.dtype.kind == "f"
    scale = _SCALE_FOR_FLOATS if is_float else abs(axis.scale)
    offset = 0 if is_float else axis.offset
    farthest = max(abs(low - offset), abs(high - offset))
    # The bounds are halved before they are added, so that huge ones don't overflow.
    middle = low / 2 + high / 2
    half_span = abs(high / 2 - low / 2)
    if is_float or farthest >= 2**31 * scale:
        rounding = max(scale, 1)
        offset += np.rint((middle - offset) / rounding) * rounding
    while half_span >= 2**31 * scale:
        scale *= 10
    return scale, offset


def _wkt_of(system: str) -> str:
    is_a_code = bool(system) and "[" not in system
    if not is_a_code:
        return system
    wkt = wkt_of_code(system)
    if not wkt:
        raise InputError(f"The index names the coordinate system '{system}', which isn't known. Mend its `srs`.")
    return wkt
