"""report.html: one file, with its data, style and script inside."""

from __future__ import annotations

import base64
import hashlib
import html
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from .. import __version__
from ..cloud.arrays import Array
from ..inventory.stand import Stand, TreeShape
from ..io.tree_clouds import tree_colours
from .doubts import doubts_of

POINTS_PER_TREE = 9000
_POINTS_IN_ALL = 1_000_000  # About 10 MB.
_FEWEST_POINTS = 300  # Fewer don't show a tree.


@dataclass(frozen=True)
class Overview:
    source: str
    dimension: str
    points: int
    unit: float  # Metres per unit of X and Y.
    area: float
    notes: Sequence[str] = ()


def points_per_tree(trees: int) -> int:
    return min(max(_POINTS_IN_ALL // max(trees, 1), _FEWEST_POINTS), POINTS_PER_TREE)


def pictured(table: Array) -> Array:
    """The rows of the trees whose points the page holds: all, or as many of the most doubtful as fit."""
    return np.lexsort((-table["points"], -doubts_of(table)[0]))[: _POINTS_IN_ALL // _FEWEST_POINTS]


def _asset(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


def _packed(values: Array, per_metre: float) -> str:
    """Little-endian 16-bit integers, in base 64."""
    return base64.b64encode(np.clip(np.rint(values * per_metre), -32767, 32767).astype("<i2").tobytes()).decode()


def _plain(value: Any) -> Any:
    if isinstance(value, int) and value > 2**53:  # JavaScript would round it.
        return str(value)
    return (round(value, 3) if math.isfinite(value) else None) if isinstance(value, float) else value


def _colour_numbers(ids: Array) -> Array:
    """Ids that don't fit ours were numbered anew for the coloured cloud."""
    return ids if ids.dtype == np.uint32 else np.arange(1, len(ids) + 1)


def _thinned(points: Array, most: int) -> Array:
    return points[:: max(math.ceil(len(points) / most), 1)]


def _pictures(row: Array, shape: TreeShape, unit: float, most: int) -> dict[str, str]:
    curve = shape.curve
    centres = (np.column_stack([curve["x"], curve["y"]]) - [row["x"], row["y"]]) * unit
    return {
        "cloud": _packed(_thinned(shape.points, most), 100),
        "section": _packed(_thinned(shape.section, most // 3), 1000),
        "curve": _packed(np.column_stack([centres, curve["height_m"], 5 * curve["diameter_m"]]), 200),
    }


def _columns(stand: Stand, unit: float) -> dict[str, list[Any]]:
    """Column by column, so that no name is repeated for each tree."""
    table = stand.table
    scores, reasons = doubts_of(table)
    feet = np.column_stack([table["x"], table["y"]])
    return {name: list(map(_plain, table[name].tolist())) for name in table.dtype.names or ()} | {
        "colour": ["#" + colour.tobytes().hex() for colour in tree_colours(_colour_numbers(table["tree_id"]))],
        "doubt": scores.tolist(),
        "doubts": list(map(", ".join, reasons)),
        "outline": [
            _packed((shape.outline - foot) * unit, 100) for shape, foot in zip(stand.shapes, feet, strict=True)
        ],
    }


def report_html(stand: Stand, overview: Overview) -> str:
    unit, most = overview.unit, points_per_tree(len(stand.table))
    pictures = {
        row: _pictures(stand.table[row], stand.shapes[row], unit, most) for row in pictured(stand.table).tolist()
    }
    data = {
        "area": overview.area,
        "notes": overview.notes,
        "unit": unit,
        "columns": _columns(stand, unit),
        "pictures": pictures,
    }
    script = "\n".join(_asset(f"{part}.js") for part in ("drawing", "map", "report"))
    return Template(_asset("report.html")).substitute(
        name=html.escape(overview.source.encode(errors="replace").decode()),
        dimension=html.escape(overview.dimension),
        points=f"{overview.points:,}",
        version=__version__,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # With every < escaped, no text of the user's can end the element.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    )
