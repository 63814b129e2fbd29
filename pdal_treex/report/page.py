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
from ..cloud.array_types import Positions, Rows, Table
from ..cloud.arrays import Array
from ..cloud.layout import Units
from ..inventory.measures import TreeShape
from ..inventory.table import TREE
from ..io.las.tree_clouds import tree_colours
from ..io.provenance import Provenance
from ..stand.estimates import COLUMNS
from ..stand.results import StandResults
from .columns import TREE_MEASURES
from .doubts import are_doubtful, remarks_on
from .map_frames import rings_of
from .markup import Chapter, Quantity, chapters_html, contents, escaped, read_asset
from .packing import packed_blocks, packed_outline, packed_tree
from .stand import inventory_chapters
from .tree_lists import trees_html

POINTS_PER_TREE = 9000  # The most that the page holds of one tree.
TREELESS_POINTS = 100_000  # The most that it holds of the points that have no tree.
_FEWEST_POINTS = 300  # Fewer don't show a tree.
_POINTS_IN_ALL = 1_000_000  # Of all trees: about 10 MB.
_CORNERS_IN_ALL = 500_000  # Of all crowns on the map.
_FEWEST_CORNERS = 9  # Each crown may keep so many, however many trees there are.
_LARGEST_EXACT_INTEGER = 2**53  # JavaScript rounds larger ones.

CORRECTIONS_FILE = "corrections.csv"  # A placeholder in the commands. The page puts in the name that it saves.
# These are joined into one script. The last starts the page.
_SCRIPTS = (
    "drawing.js",
    "gestures.js",
    "keyboard.js",
    "measures.js",
    "map.js",
    "finder.js",
    "table.js",
    "scene.js",
    "point_set.js",
    "labels.js",
    "colours.js",
    "stage.js",
    "chosen_marker.js",
    "marks.js",
    "text_table.js",
    "mark_files.js",
    "foreign_marks.js",
    "mark_record.js",
    "mark_wording.js",
    "mark_list.js",
    "stroke.js",
    "editor.js",
    "report.js",
)
# A field sheet's further columns stay out, as their names could clash with the script's.
_SHOWN_COLUMNS = (
    *(TREE.names or ()),
    *COLUMNS,
    "stem_volume_m3",
    "contested",
    "counted",
    "known_id",
    "field_id",
    "field_dbh_m",
    "field_height_m",
    "species",
    "plot",
    "stand",
    "leaf_type",
    "species_estimated",
)
# In the order of the chosen tree's card. The table shows some of them.
_SHOWN_MEASURES = (
    "dbh_m",
    "dbh_estimated_m",
    "field_dbh_m",
    "dbh_height_m",
    "dbh_quality",
    "height_m",
    "height_estimated_m",
    "field_height_m",
    "lean_deg",
    "crown_base_m",
    "crown_diameter_m",
    "crown_area_m2",
    "crown_volume_m3",
    "stem_volume_m3",
    "stem_volume_estimated_m3",
    "biomass_kg",
    "points",
    "contested",
    "confidence",
)


@dataclass(frozen=True)
class Commands:
    """The command lines that apply the user's marks and make the next report."""

    name: str = ""  # The corrected cloud's name.
    text: str = ""


@dataclass(frozen=True)
class CloudOverview:
    """What the page says of the labelled cloud as a whole."""

    source: str
    dimension: str  # The one that holds the trees' ids.
    points: int
    units: Units
    notes: Sequence[str] = ()
    treeless: Positions | None = None  # Points in the file's coordinates, and their heights in metres.
    provenance: Provenance = field(default_factory=Provenance)
    commands: Commands = field(default_factory=Commands)


def points_per_tree(trees: int) -> int:
    """Returns how many points the page holds of each tree, if there are so many `trees`."""
    even_share = _POINTS_IN_ALL // max(trees, 1)
    return min(max(even_share, _FEWEST_POINTS), POINTS_PER_TREE)


def pictured_rows(table: Table) -> Rows:
    """Returns the rows of the trees whose points the page holds: all, or as many of the most contested as fit."""
    most_contested_first = np.lexsort((-table["points"], -table["contested"]))
    return most_contested_first[: _POINTS_IN_ALL // _FEWEST_POINTS]


def report_html(results: StandResults, shapes: list[TreeShape], overview: CloudOverview) -> str:
    """Returns the page. There is a shape for each row of the results' table."""
    data = json.dumps(_script_data(results, shapes, overview), separators=(",", ":"))
    data = data.replace("<", "\\u003c")  # No text of the user's can then end the element that holds the data.
    script = "\n".join(read_asset(name) for name in _SCRIPTS)
    chapters = inventory_chapters(results, overview.notes, links_trees=True)
    trees = trees_html(results, links_trees=True)
    # Without named plots or stands, the script's map and table take the place of the printed ones on a screen.
    has_sections = any(part.name for part in results.parts.plots)
    chapters.append(Chapter("Tree lists", "trees", trees if has_sections else ""))
    return Template(read_asset("report.html")).substitute(
        name=escaped(overview.source),
        dimension=escaped(overview.dimension),
        contents=contents(chapters),
        results=chapters_html(chapters),
        printed="" if has_sections else trees,
        points=f"{overview.points:,}",
        version=__version__,
        style=read_asset("report.css") + read_asset("screen.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=data,
    )


def _script_data(results: StandResults, shapes: list[TreeShape], overview: CloudOverview) -> dict[str, Any]:
    """Returns what report.js reads as `data`."""
    table = results.table
    plan_unit, height_unit = overview.units
    most_points = points_per_tree(len(table))
    return {
        "units": [plan_unit, plan_unit, height_unit],
        "boundary": _plot_boundaries(results),
        "columns": _columns(table, shapes, plan_unit),
        "measures": {name: _measure(TREE_MEASURES[name]) for name in _SHOWN_MEASURES},
        "pictures": {row: packed_tree(shapes[row], plan_unit, most_points) for row in pictured_rows(table).tolist()},
        "treeless": [] if overview.treeless is None else packed_blocks(overview.treeless, overview.units),
        "unmatchedFieldIds": _unmatched_field_ids(results),
        "cloud": _fingerprint(table, overview),
        "corrections": _earlier_corrections(overview.provenance),
        "commands": asdict(overview.commands),
    }


def _measure(quantity: Quantity) -> dict[str, Any]:
    """The unit comes apart from the title, as the chosen tree's card writes it after the value."""
    title, _, unit = quantity.title.removesuffix(")").partition(" (")
    return {"title": title, "unit": unit, "digits": quantity.digits, "factor": quantity.factor}


def _plot_boundaries(results: StandResults) -> list[Any]:
    """Returns the corners of the plots' rings. A plot that is simply the scanned area has no boundary to draw."""
    outlines = [part.outline for part in results.parts.plots if part.outline is not results.scans[0].scanned]
    return [ring.round(3).tolist() for ring in rings_of(outlines)]


def _unmatched_field_ids(results: StandResults) -> list[str]:
    """Returns the ids of the field sheet's trees that no scanned tree matches."""
    return [name for sheet in results.field for name in sheet.rows["field_id"][sheet.rows["tree_id"] == ""].tolist()]


def _json_value(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, int) and value > _LARGEST_EXACT_INTEGER:
        return str(value)
    if isinstance(value, float):
        return round(value, 3) if math.isfinite(value) else None
    return value


def _hex_colours(tree_ids: Array) -> list[str]:
    """Returns the colours that the trees have in the coloured cloud."""
    if tree_ids.dtype != np.uint32:  # Ids that don't fit ours were numbered anew for that cloud.
        tree_ids = np.arange(1, len(tree_ids) + 1)
    return ["#" + colour.tobytes().hex() for colour in tree_colours(tree_ids)]


def _columns(table: Table, shapes: list[TreeShape], metres_per_unit: float) -> dict[str, list[Any]]:
    """Returns the tree table column by column, so that no name is repeated for each tree."""
    columns = {}
    for name in table.dtype.names or ():
        if name in _SHOWN_COLUMNS:
            columns[name] = [_json_value(value) for value in table[name].tolist()]
    columns["colour"] = _hex_colours(table["tree_id"])
    columns["doubtful"] = are_doubtful(table).astype(int).tolist()
    columns["remarks"] = remarks_on(table)

    most_corners = max(_CORNERS_IN_ALL // max(len(table), 1), _FEWEST_CORNERS)
    feet = np.column_stack([table["x"], table["y"]])
    columns["outline"] = [
        packed_outline(shape, foot, metres_per_unit, most_corners) for shape, foot in zip(shapes, feet, strict=True)
    ]
    return columns


def _fingerprint(table: Table, overview: CloudOverview) -> str:
    """Returns the key under which the browser keeps the marks. It is the same for every report on the same labels."""
    identity = (overview.source, overview.dimension, overview.points, table[["tree_id", "points"]].tolist())
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]


def _earlier_corrections(provenance: Provenance) -> list[dict[str, Any]]:
    """Returns each row that the cloud has had, why it was left out, and the ids of its giver and its taker."""
    return [
        {
            "row": row,
            "reason": provenance.left_out.get(str(number)),
            "ids": [str(tree_id) for tree_id in provenance.parties.get(str(number), ())],
        }
        for number, row in enumerate(provenance.corrections)
    ]
