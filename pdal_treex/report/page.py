"""report.html: one file, with its data, style and script inside."""

from __future__ import annotations

import base64
import hashlib
import html
import json
import math
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from .. import __version__
from ..cloud import Cloud
from ..cloud.arrays import Array
from ..inventory.stand import Stand
from ..io.tree_clouds import tree_colours
from .doubts import doubts_of

POINTS_PER_TREE = 9000
_POINTS_IN_ALL = 1_000_000  # Keeps the page near 10 MB, however many trees there are.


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


def _trees(stand: Stand, unit: float) -> list[dict[str, Any]]:
    table, most = stand.table, _POINTS_IN_ALL // max(len(stand.table), 1)
    scores, reasons = doubts_of(table)
    trees = []
    for row, colour, score, doubts in zip(
        table, tree_colours(_colour_numbers(table["tree_id"])), scores, reasons, strict=True
    ):
        shape, foot = stand.shapes[int(row["tree_id"])], np.array([row["x"], row["y"]])
        curve = shape.curve
        centres = (np.column_stack([curve["x"], curve["y"]]) - foot) * unit
        trees.append(
            dict(zip(table.dtype.names or (), map(_plain, row.item()), strict=True))
            | {
                "colour": "#" + colour.tobytes().hex(),
                "doubt": float(score),
                "doubts": doubts,
                "outline": _packed((shape.outline - foot) * unit, 100),
                "cloud": _packed(shape.points[:: len(shape.points) // max(most, 1) + 1], 100),
                "section": _packed(shape.section[:: len(shape.section) // max(most // 3, 1) + 1], 1000),
                "curve": _packed(np.column_stack([centres, curve["height_m"], 5 * curve["diameter_m"]]), 200),
            }
        )
    return trees


def report_html(stand: Stand, file_name: str, dimension: str, cloud: Cloud) -> str:
    data = {"area": stand.area, "notes": stand.notes, "unit": cloud.units[0], "trees": _trees(stand, cloud.units[0])}
    script = "\n".join(_asset(f"{part}.js") for part in ("drawing", "map", "report"))
    return Template(_asset("report.html")).substitute(
        name=html.escape(file_name.encode(errors="replace").decode()),
        dimension=html.escape(dimension),
        points=f"{cloud.size:,}",
        version=__version__,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # With every < escaped, no text of the user's can end the element.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    )
