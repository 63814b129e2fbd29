"""Reads a map of stands."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...cloud.area import Area
from ...cloud.arrays import Array
from ...errors import InputError
from ...stand.scans import MeasuredScan
from ...stand.stands import StandPolygons
from ...system.addresses import PathLike, local_path
from ..text.cells import plain_name
from .areas import NamedArea
from .polygons import read_polygons

MOST_STANDS = 100_000
# Patterns for the attribute that names the stands, in order of preference.
_NAME_COLUMN = (
    r"(stand|bestand|peuplement|rodal|kuvio)_?(id|no|nr|num|name|number|code)?",
    r"(sub_?)?(compartment|cpt|parcelle|abteilung)_?(id|no|nr|num|name|number|code)?",
    "name",
    "id|label|code|no|nr",
)


@dataclass(frozen=True)
class StandMap:
    """Each feature is a stand of its own, in the file's coordinate system."""

    path: Path
    areas: Mapping[str, NamedArea]
    attributes: Mapping[str, Array]

    @classmethod
    def read(cls, source: PathLike) -> StandMap:
        path = local_path(source)
        if not path.exists():
            raise InputError(f"Can't read the stands {path}: there is no such file. Check the name.")
        polygons, columns, system = read_polygons(path, preferred_layer="stands")
        if len(polygons) > MOST_STANDS:
            raise InputError(f"{path} has {len(polygons):,} stands, and the limit is {MOST_STANDS:,}. Split the file.")
        attributes = {name: _as_column(values) for name, values in columns.items()}
        names = _names(attributes, len(polygons))
        areas = {
            name: NamedArea(Area(shape), path=path, system=system) for name, shape in zip(names, polygons, strict=True)
        }
        return cls(path, areas, attributes)

    def on(self, scan: MeasuredScan) -> StandPolygons:
        """The stands in the scan's coordinates."""
        import shapely

        boundaries = {name: area.in_system(scan.wkt, scan.box, scan.unit) for name, area in self.areas.items()}
        if not shapely.intersects(scan.scanned, [boundary.shape for boundary in boundaries.values()]).any():
            raise InputError(f"No stand of {self.path} lies on {scan.name}. Save the stands in the scan's coordinates.")
        return StandPolygons(boundaries, self.attributes)


def _as_column(values: Array) -> Array:
    """Keeps numbers as they are, and turns all else into text. Whole numbers with gaps, which come as floats, too."""
    if values.dtype.kind in "biu":
        return values
    if values.dtype.kind == "f" and not (np.isnan(values).any() and (np.nan_to_num(values) % 1 == 0).all()):
        return values
    return np.array([_as_text(value) for value in values.tolist()], str)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else str(value)


def _names(attributes: dict[str, Array], count: int) -> list[str]:
    """A stand without a name gets its number in the file, and so does one whose name comes twice, in brackets.

    An attribute that is itself called `stand` is taken out of `attributes`, if its values serve as they are.
    """
    column = next(
        (name for pattern in _NAME_COLUMN for name in attributes if re.fullmatch(pattern, plain_name(name))), None
    )
    given = [""] * count if column is None else [_as_text(value).strip() for value in attributes[column].tolist()]
    uses = Counter(given)
    names = []
    for number, name in enumerate(given, 1):
        if column is None:
            names.append(str(number))
        else:
            names.append(name if name and uses[name] == 1 else f"{name} [{number}]".lstrip())
    if column and column.casefold() == "stand" and names == given:
        del attributes[column]
    return names
