"""The report's part on a field sheet."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Table
from ..stand.field import FieldComparison
from ..stand.field_scores import FieldScores
from .charts import BLUE, FAINT, GREEN, WARN, Marks, key_of, scatter, tree_map
from .markup import boxes, by_figure, card, grid, number, safe, side_by_side, turn_in_words

_KINDS = (
    ("matched", ("matched",), GREEN, False),
    ("missed: only on the sheet", ("missed",), WARN, True),
    ("extra: only in the scan", ("extra",), BLUE, False),
    ("doesn't count", ("too thin", "outside", "no fit"), FAINT, True),
)
_MARGIN = 30  # Metres round the area that counts, beyond which the map ends.


def field_html(name: str, field: FieldScores, parts: Sequence[FieldComparison]) -> str:
    """With a map if it is of one scan."""
    value, trees = by_figure(field.figures), by_figure(field.figures, "trees")

    def errors(name: str, title: str, factor: float) -> list[str]:
        bias, count = number(factor * value[f"{name}_bias"], 1, signed=True), trees[f"{name}_bias"]
        return [number(factor * value[f"{name}_rmse"], 1), f"{title} RMSE", f"bias {bias}, from {count:,} trees"]

    figures = [
        [number(value["matched"]), "matched", f"{number(value['detection_rate'])} % of the sheet's trees"],
        [number(value["missed"]), "missed"],
        [number(value["extra"]), "extra", f"{number(value['extra_rate'])} % of ours there"],
        errors("dbh", "cm DBH", 100),
        errors("height", "m height", 1),
        [
            number(np.hypot(value["shift_x"], value["shift_y"]), 2),
            "m shift",
            f"and {turn_in_words(value['turn'])}",
        ],
        [number(value["residual"], 2), "m between paired trees"],
    ]
    return (
        f'<section id="field"><h2>Against the field sheet <small>{safe(name)}</small></h2>{boxes(figures)}'
        + side_by_side(
            *(
                card("The sheet on the scan", "Only the dashed area counts.", _map(own))
                for own in parts
                if len(parts) == 1
            ),
            card("Detection by size", "", _classes(field.classes)),
        )
        + side_by_side(
            card("DBH", "cm", _scatter(field.rows, "dbh_m", 100)),
            card("Height", "m", _scatter(field.rows, "height_m", 1)),
        )
        + "</section>"
    )


def _names(rows: Table) -> list[str]:
    pairs = rows[["field_id", "tree_id"]].tolist()
    return [", ".join([f"sheet {theirs}"] * bool(theirs) + [f"tree {ours}"] * bool(ours)) for theirs, ours in pairs]


def _map(field: FieldComparison) -> str:
    import shapely

    unit = field.unit
    rows, covered, layers = field.rows, shapely.transform(field.covered, lambda xy: xy * unit), []
    xy, dbh = np.column_stack([rows["x"], rows["y"]]) * unit, np.fmax(rows["field_dbh_m"], rows["dbh_m"])
    is_near = covered.is_empty | shapely.intersects_xy(covered.envelope.buffer(_MARGIN), *xy.T)
    for title, results, colour, is_hollow in _KINDS:
        own = np.isin(rows["result"], results) & is_near
        layers.append(Marks(title, colour, xy[own], _names(rows[own]), dbh[own], is_hollow))
    links = np.stack([xy, field.scanned_xy * unit], axis=1)[rows["result"] == "matched"]
    return tree_map(layers, covered, links) + key_of(layers)


def _scatter(rows: Table, name: str, factor: float) -> str:
    own = rows[(rows["result"] == "matched") & np.isfinite(rows[name] + rows[f"field_{name}"])]
    marks = Marks("", GREEN, factor * np.column_stack([own[f"field_{name}"], own[name]]), _names(own))
    return scatter([marks], "in the field", "in the scan", are_alike=True)


def _classes(classes: Table) -> str:
    title, factor = ("Height (m)", 1) if "height" in classes["by"] else ("DBH (cm)", 100)

    def named(low: float, high: float) -> str:
        return (
            "unknown"
            if np.isnan(low)
            else f"{factor * low:g} " + (f"to {factor * high:g}" if high < np.inf else "and up")
        )

    rows = ([named(low, high), *counts, number(rate)] for _, low, high, *counts, rate in classes.tolist())
    return grid([title, "Matched", "Missed", "Extra", "Found (%)"], rows)
