"""What a coordinate system means for lengths, read from its WKT 1 or 2.

pyproj can't do this in a stage: its wheel carries a PROJ of its own, and beside PDAL's that crashes `pdal` at exit.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...cloud.layout import CoordinateSystem, Units
from ...cloud.plausibility import GEOCENTRIC, IN_DEGREES, lies_on_the_globe
from ...cloud.scaled import Column
from ...errors import InputError
from .projection import Projection

# A token is a quoted text, a bracket or a bare word.
_TOKEN = re.compile(r'"[^"]*(?:""[^"]*)*"?|[\[\]()]|[^\s,"\[\]()]+')
_NUMBER = re.compile(r"[-+]?(\d{1,12}\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.IGNORECASE)
_DEEPEST = 30  # Levels of brackets. The limit keeps a spoiled text from overflowing the stack.

# The keywords for each kind of system, in all dialects.
_PLANE = ("PROJCS", "PROJCRS", "PROJECTEDCRS", "LOCAL_CS", "ENGCRS", "ENGINEERINGCRS")
_GEOGRAPHIC = ("GEOGCS", "GEOGCRS", "GEOGRAPHICCRS")
_VERTICAL = ("VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS")
_GEODETIC = ("GEODCRS", "GEODETICCRS")  # Geographic or geocentric, as its CS says.

# Metres. A unit outside these limits is taken for a mistake.
_LEAST_UNIT = 1e-4
_GREATEST_UNIT = 1e3

_SAMPLE_SIZE = 1000  # Points that are enough to tell what kind the coordinates are.
_MOST_SPREAD_IN_DEGREES = 0.5  # The standard deviation of X. A cloud in metres spreads more.


@dataclass(frozen=True)
class Reference:
    """A coordinate system as a file states it."""

    wkt: str = ""
    units: Units | None = None  # None if the file states none.
    geographic: bool = False
    geocentric: bool = False
    projection: Projection | None = None

    def checked(self, xyz: Sequence[Column], checks: bool) -> CoordinateSystem:
        """Returns the system to work in. Geographic and geocentric coordinates are refused.

        Some files carry such a system by mistake, so the numbers have to look the part too.
        """
        sample = np.array([column[:: len(column) // _SAMPLE_SIZE + 1] for column in xyz], float)
        if self.geographic and sample.size and _look_like_longitudes(sample[0]):
            raise InputError(IN_DEGREES)
        if self.geocentric and checks and lies_on_the_globe(sample):
            raise InputError(GEOCENTRIC)
        stretch_at = self.projection.stretch_at if self.projection else None
        return CoordinateSystem(self.units, stretch_at, wkt=self.wkt)


def _look_like_longitudes(x: np.ndarray) -> bool:
    return bool(abs(x).max() <= 360 and x.std() < _MOST_SPREAD_IN_DEGREES)


@dataclass
class _Node:
    """A keyword and what its brackets hold, as in UNIT["metre",1]."""

    keyword: str
    words: list[str] = field(default_factory=list)
    children: list[_Node] = field(default_factory=list)

    def children_named(self, *keywords: str) -> list[_Node]:
        return [child for child in self.children if child.keyword in keywords]

    def find(self, *keywords: str) -> Iterator[_Node]:
        """Yields the outermost nodes below this one that have one of the keywords."""
        for child in self.children:
            if child.keyword in keywords:
                yield child
            elif child.keyword not in ("TARGETCRS", *_PLANE):  # A height system within a plane one is malformed.
                yield from child.find(*keywords)

    def parameter(self, name_pattern: str) -> float | None:
        """The value of a projection's first parameter whose name matches."""
        for holder in (self, *self.find("CONVERSION")):
            for parameter in holder.children_named("PARAMETER"):
                if parameter.words and re.search(name_pattern, parameter.words[0], re.IGNORECASE):
                    return parameter.number()
        return None

    def number(self) -> float | None:
        """The number that follows the node's name."""
        if len(self.words) > 1 and _NUMBER.fullmatch(self.words[1]):
            return float(self.words[1])
        return None

    def unit(self, up: bool = False) -> float | None:
        """The metres in this system's unit, in plan or upwards. An axis's own unit goes before the system's."""
        holders = [axis for axis in self.children_named("AXIS") if axis.points_up() == up]
        if not up or self.keyword in _VERTICAL:
            holders.append(self)
        for holder in holders:
            for unit in holder.children_named("UNIT", "LENGTHUNIT"):
                metres = unit.number()
                if metres and _LEAST_UNIT <= metres <= _GREATEST_UNIT:
                    return metres
        return None

    def points_up(self) -> bool:
        return any(word.lower() == "up" for word in self.words)


def reference_of_wkt(wkt: str) -> Reference:
    """Reads what it can of any text. One that isn't WKT gives an empty reference."""
    root = _parse(wkt)
    text = wkt.strip("\0 \n") if root.children else ""
    plane = next(root.find(*_PLANE), None)
    heights = next(root.find(*_VERTICAL), None)
    units = _units(plane, heights)
    if plane is None:
        axis_kinds = _geodetic_axis_kinds(root)
        is_geographic = any(root.find(*_GEOGRAPHIC)) or "ellipsoidal" in axis_kinds
        is_geocentric = any(root.find("GEOCCS")) or "cartesian" in axis_kinds
        return Reference(text, units, geographic=is_geographic, geocentric=is_geocentric)
    if plane.keyword.startswith("PROJ"):
        return Reference(text, units, projection=_projection(text, plane))
    return Reference(text, units)


def _parse(wkt: str) -> _Node:
    """Returns a nameless node that holds the text's nodes."""
    root = _Node("")
    open_nodes = [root]
    for token in _TOKEN.findall(wkt):
        current = open_nodes[-1]
        if token in "[(" and current.words and len(open_nodes) < _DEEPEST:
            child = _Node(keyword=current.words.pop().upper())
            current.children.append(child)
            open_nodes.append(child)
        elif token in "])" and current is not root:
            open_nodes.pop()
        else:
            current.words.append(token)
    return root


def _units(plane: _Node | None, heights: _Node | None) -> Units | None:
    """Heights without a unit take the plan's. A plan without one is in metres."""
    plan_unit = plane.unit() if plane else None
    height_system = heights or plane
    height_unit = height_system.unit(up=True) if height_system else None
    height_unit = height_unit or plan_unit
    return (plan_unit or 1.0, height_unit) if height_unit else None


def _geodetic_axis_kinds(root: _Node) -> list[str]:
    """The words of a geodetic system's CS, such as "ellipsoidal" or "cartesian"."""
    geodetic = next(root.find(*_GEODETIC), None)
    if geodetic is None:
        return []
    return [word.lower() for axes in geodetic.find("CS") for word in axes.words]


def _projection(wkt: str, plane: _Node) -> Projection:
    unit = plane.unit() or 1.0
    method = next((node.words[0] for node in plane.find("PROJECTION", "METHOD") if node.words), "")
    scale = plane.parameter("scale.factor")
    easting = plane.parameter("false.easting")
    if re.fullmatch(r'"transverse.mercator"', method, re.IGNORECASE) and scale and easting is not None:
        return Projection(wkt, unit, meridian=(easting, scale))
    return Projection(wkt, unit)
