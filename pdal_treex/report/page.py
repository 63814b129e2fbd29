"""report.html: one file, with its data, style and script inside."""

from __future__ import annotations

import base64
import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from string import Template
from typing import Any

import numpy as np

from .. import __version__
from ..cloud.array_types import Metres, Positions, Rows, Table
from ..cloud.arrays import Array, split, starts_of
from ..cloud.layout import Units
from ..corrections.editor import GROUND
from ..inventory.measures import MeasuredTrees, TreeShape
from ..inventory.table import TREE
from ..io.las.provenance import Provenance
from ..io.las.tree_clouds import tree_colours
from ..stand.estimates import COLUMNS
from ..stand.results import StandResults
from .doubts import doubts_of
from .markup import asset, safe
from .stand import results_html
from .tree_lists import maps_html, trees_html

POINTS_PER_TREE = 9000
TREELESS_POINTS = 100_000
CORRECTIONS_FILE = "corrections.csv"  # In the commands. The page puts in the name that it saves.
_SCRIPTS = (
    "drawing",
    "gestures",
    "map",
    "table",
    "scene",
    "labels",
    "colours",
    "stage",
    "marks",
    "mark_list",
    "editor",
)
# A sheet's own columns stay out, as their names could be any of the script's.
_SHOWN = (
    *(TREE.names or ()),
    *COLUMNS,
    "stem_volume_m3",
    "contested",
    "counted",
    "known_id",
    "field_id",
    "species",
    "plot",
)
_BLOCK = 60  # Metres. 16 bits span them in millimetres.
_POINTS_IN_ALL = 1_000_000  # About 10 MB.
_CORNERS_IN_ALL, _FEWEST_CORNERS = 500_000, 9  # Of the crowns on the map.
_FEWEST_POINTS = 300  # Fewer don't show a tree.


@dataclass(frozen=True)
class Commands:
    name: str = ""  # Of the corrected cloud.
    text: str = ""


@dataclass(frozen=True)
class Overview:
    source: str
    dimension: str
    points: int
    units: Units
    notes: Sequence[str] = ()
    treeless: Positions | None = None  # Points in the file's coordinates, and their heights in metres.
    provenance: Provenance = field(default_factory=Provenance)
    commands: Commands = field(default_factory=Commands)


def points_per_tree(trees: int) -> int:
    return min(max(_POINTS_IN_ALL // max(trees, 1), _FEWEST_POINTS), POINTS_PER_TREE)


def pictured(table: Table) -> Rows:
    """The rows of the trees whose points the page holds: all, or as many of the most contested as fit."""
    return np.lexsort((-table["points"], -table["contested"]))[: _POINTS_IN_ALL // _FEWEST_POINTS]


def _packed(values: Array, per_metre: float) -> str:
    """Little-endian 16-bit integers, in base 64."""
    return base64.b64encode(np.clip(np.rint(values * per_metre), -32767, 32767).astype("<i2").tobytes()).decode()


def _plain(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, int) and value > 2**53:  # JavaScript would round it.
        return str(value)
    return (round(value, 3) if math.isfinite(value) else None) if isinstance(value, float) else value


def _colour_numbers(ids: Array) -> Array:
    """Ids that don't fit ours were numbered anew for the coloured cloud."""
    return ids if ids.dtype == np.uint32 else np.arange(1, len(ids) + 1)


def _thinned(points: Array, most: int) -> Array:
    return points[:: max(math.ceil(len(points) / most), 1)]


def _point_set(foot: Positions, points: Metres) -> dict[str, Any]:
    """As finely as 16 bits allow, so that a click names the very point and not a neighbour's beside it."""
    per_metre = math.floor(32767 / max(float(abs(points).max(initial=0)), 4)) or 1
    reach = math.ceil(np.hypot(*points[:, :2].T).max(initial=0))
    return {"foot": foot.round(4).tolist(), "perMetre": per_metre, "reach": reach, "cloud": _packed(points, per_metre)}


def _silhouette(points: Metres) -> float:
    """Square metres, roughly, as seen from the side."""
    return 8 * float(points[:, :2].std(axis=0).mean() * points[:, 2].std()) if len(points) else 0


def _pictures(shape: TreeShape, unit: float, most: int) -> dict[str, Any]:
    curve = shape.curve
    centres = (np.column_stack([curve["x"], curve["y"]]) - shape.foot[:2]) * unit
    points, wood = _thinned(shape.points, most), {}
    if shape.wood is not None:  # The wood comes first, so a count tells it apart.
        are_wood = _thinned(shape.wood, most)
        points, wood = points[np.argsort(~are_wood, kind="stable")], {"wood": int(are_wood.sum())}
    return {
        **wood,
        **_point_set(shape.foot, points),
        "top": round(float(points[:, 2].max(initial=0)), 1),
        "spacing": round(math.sqrt(_silhouette(points) / max(len(points), 1)), 3),
        "section": _packed(_thinned(shape.section, most // 3), 1000),
        "curve": _packed(np.column_stack([centres, curve["height_m"], 5 * curve["diameter_m"]]), 200),
    }


def _blocks(treeless: Array, units: Units) -> list[dict[str, Any]]:
    """In each the ground comes first, so a count tells it apart."""
    treeless, metres, blocks = treeless[np.argsort(treeless[:, 3], kind="stable")], np.array([units[0], *units]), []
    corners, numbers = np.unique(treeless[:, :3] * metres // _BLOCK, axis=0, return_inverse=True)
    groups = split(np.argsort(numbers.ravel(), kind="stable"), starts_of(np.bincount(numbers.ravel())))
    for middle, rows in zip(((corners + 0.5) * _BLOCK / metres).round(3), groups, strict=True):
        ground = int(np.count_nonzero(treeless[rows, 3] < GROUND))
        blocks.append(_point_set(middle, (treeless[rows, :3] - middle) * metres) | {"ground": ground})
    return blocks


def _rings(results: StandResults) -> list[Any]:
    import shapely

    outlines = [plot.outline for plot in results.plots if plot.outline is not results.scans[0].scanned]
    return [shapely.get_coordinates(ring).round(3).tolist() for ring in shapely.get_rings(shapely.get_parts(outlines))]


def _columns(stand: MeasuredTrees, unit: float) -> dict[str, list[Any]]:
    """Column by column, so that no name is repeated for each tree."""
    table = stand.table
    is_doubtful, remarks = doubts_of(table)
    corners = max(_CORNERS_IN_ALL // max(len(table), 1), _FEWEST_CORNERS)
    pairs = zip(stand.shapes, np.column_stack([table["x"], table["y"]]), strict=True)
    return {name: list(map(_plain, table[name].tolist())) for name in table.dtype.names or () if name in _SHOWN} | {
        "colour": ["#" + colour.tobytes().hex() for colour in tree_colours(_colour_numbers(table["tree_id"]))],
        "doubtful": is_doubtful.astype(int).tolist(),
        "remarks": remarks,
        "outline": [_packed((_thinned(shape.outline, corners) - foot) * unit, 100) for shape, foot in pairs],
    }


def _fingerprint(table: Table, overview: Overview) -> str:
    """The browser keeps marks under it. It is the same for every report on the same labels."""
    facts = overview.source, overview.dimension, overview.points, table[["tree_id", "points"]].tolist()
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]


def report_html(results: StandResults, shapes: list[TreeShape], overview: Overview) -> str:
    stand = MeasuredTrees(results.table, shapes)
    unit, most, record = overview.units[0], points_per_tree(len(stand.table)), overview.provenance
    data = {
        "units": [unit, *overview.units],
        "boundary": _rings(results),
        "columns": _columns(stand, unit),
        "pictures": {row: _pictures(stand.shapes[row], unit, most) for row in pictured(stand.table).tolist()},
        "treeless": [] if overview.treeless is None else _blocks(overview.treeless, overview.units),
        "cloud": _fingerprint(stand.table, overview),
        "corrections": [[row, record.left_out.get(str(number))] for number, row in enumerate(record.corrections)],
        "commands": asdict(overview.commands),
    }
    script = "\n".join(asset(f"{part}.js") for part in (*_SCRIPTS, "report"))
    return Template(asset("report.html")).substitute(
        name=safe(overview.source),
        dimension=safe(overview.dimension),
        results=results_html(results, overview.notes),
        printed=maps_html(results) + trees_html(results),
        points=f"{overview.points:,}",
        version=__version__,
        style=asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # With every < escaped, no text of the user's can end the element.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    )
