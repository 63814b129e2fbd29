"""The units of a coordinate system, read from its WKT 1 or 2.

pyproj can't do this in a stage: its wheel carries a PROJ of its own, and beside PDAL's that crashes `pdal` at exit.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..cloud.arrays import Array
from ..cloud.plausibility import IN_DEGREES
from ..errors import InputError

_TOKEN = re.compile(r'"(?:[^"]|"")*"|[\[\]()]|[^\s,"\[\]()]+')
_PLANE = ("PROJCS", "PROJCRS", "PROJECTEDCRS", "LOCAL_CS", "ENGCRS", "ENGINEERINGCRS")
_GEOGRAPHIC = ("GEOGCS", "GEOGCRS", "GEOGRAPHICCRS")
_VERTICAL = ("VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS")


@dataclass(frozen=True)
class Reference:
    wkt: str = ""
    units: tuple[float, float] = (1.0, 1.0)  # Metres per unit in plan and in height.
    geographic: bool = False

    def refuse_degrees(self, x: Array) -> None:
        """Some projected files carry a geographic system by mistake, so the numbers have to agree."""
        sample = x[:: len(x) // 1000 + 1]
        if self.geographic and len(x) and abs(sample).max() <= 360 and sample.std() < 0.5:
            raise InputError(IN_DEGREES)


@dataclass
class _Node:
    keyword: str
    words: list[str] = field(default_factory=list)
    children: list[_Node] = field(default_factory=list)

    def find(self, keywords: tuple[str, ...]) -> Iterator[_Node]:
        for child in self.children:
            if child.keyword in keywords:
                yield child
            elif child.keyword != "TARGETCRS":
                yield from child.find(keywords)

    def unit(self, up: bool = False) -> float | None:
        axes = [
            child for child in self.children if child.keyword == "AXIS" and ("up" in map(str.lower, child.words)) == up
        ]
        holders = axes if up and self.keyword not in _VERTICAL else [*axes, self]
        for unit in (
            child for holder in holders for child in holder.children if child.keyword in ("UNIT", "LENGTHUNIT")
        ):
            if len(unit.words) > 1 and re.fullmatch(r"\d*\.?\d+(e[-+]?\d+)?", unit.words[1], re.I):
                return float(unit.words[1]) or None
        return None


def reference_of_wkt(wkt: str) -> Reference:
    path = [_Node("")]
    for token in _TOKEN.findall(wkt):
        if token in "[(" and path[-1].words:
            node = _Node(path[-1].words.pop().upper())
            path[-1].children.append(node)
            path.append(node)
        elif token in "])" and len(path) > 1:
            path.pop()
        else:
            path[-1].words.append(token)
    root = path[0]
    plane, heights = next(root.find(_PLANE), None), next(root.find(_VERTICAL), None)
    horizontal = (plane and plane.unit()) or 1.0
    vertical = heights.unit(up=True) if heights else plane and plane.unit(up=True)
    geographic = plane is None and any(root.find(_GEOGRAPHIC))
    return Reference(wkt.strip("\0 \n") if root.children else "", (horizontal, vertical or horizontal), geographic)
