"""The report's section that compares the scan's trees with a field sheet."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Table
from ..stand.field import FieldComparison
from ..stand.field_scores import FieldScores
from .charts import Dots, Style, legend_of, scatter, tree_map
from .markup import (
    CENTIMETRES,
    by_figure,
    card,
    escaped,
    figure_boxes,
    format_number,
    html_table,
    side_by_side,
    turn_in_words,
)
from .svg import BLUE, FAINT, GREEN, WARN

# The map's layers, each with the values of the column `result` that it shows.
_MAP_LAYERS = {
    Style("matched", GREEN): ("matched",),
    Style("missed: only on the sheet", WARN, is_hollow=True): ("missed",),
    Style("extra: only in the scan", BLUE): ("extra",),
    Style("doesn't count", FAINT, is_hollow=True): ("too thin", "outside", "no fit", "dead"),
}
_MAP_MARGIN = 30  # Metres round the area that counts, beyond which the map ends.


def field_html(sheet_name: str, scores: FieldScores, comparisons: Sequence[FieldComparison]) -> str:
    """Returns the section. There is a comparison for each scan, and a map only if there is one scan."""
    title = f'<section id="field"><h2>Against the field sheet <small>{escaped(sheet_name)}</small></h2>'
    totals = _sheet_totals(scores)
    if np.isin(scores.rows["result"], ["no place", "dead"]).all():
        return title + figure_boxes(totals) + "<p>It maps no living tree, so none is paired with ours.</p></section>"
    detection_cards = []
    if len(comparisons) == 1:
        match_map = _match_map(comparisons[0])
        detection_cards.append(card("The sheet on the scan", match_map, remark="Only the dashed area counts."))
    detection_cards.append(card("Detection by size", _detection_table(scores.classes)))
    dbh_card = card("DBH", _agreement_chart(scores.rows, "dbh_m", factor=CENTIMETRES), remark="cm")
    height_card = card("Height", _agreement_chart(scores.rows, "height_m", factor=1), remark="m")
    return (
        title
        + figure_boxes(_headlines(scores) + totals)
        + side_by_side(*detection_cards)
        + side_by_side(dbh_card, height_card)
        + "</section>"
    )


def _headlines(scores: FieldScores) -> list[list[str]]:
    values = by_figure(scores.figures)
    tree_counts = by_figure(scores.figures, "trees")

    def errors_of(measure: str, title: str, factor: float) -> list[str]:
        rmse = format_number(factor * values[f"{measure}_rmse"], 1)
        bias = format_number(factor * values[f"{measure}_bias"], 1, signed=True)
        tree_count = tree_counts[f"{measure}_bias"]
        return [rmse, f"{title} RMSE", f"bias {bias}, from {tree_count:,} trees"]

    detection_rate = format_number(values["detection_rate"])
    extra_rate = format_number(values["extra_rate"])
    shift = np.hypot(values["shift_x"], values["shift_y"])
    return [
        [format_number(values["matched"]), "matched", f"{detection_rate} % of the sheet's trees"],
        [format_number(values["missed"]), "missed"],
        [format_number(values["extra"]), "extra", f"{extra_rate} % of ours there"],
        errors_of("dbh", title="cm DBH", factor=CENTIMETRES),
        errors_of("height", title="m height", factor=1),
        [format_number(shift, 2), "m shift", f"and {turn_in_words(values['turn'])}"],
        [format_number(values["residual"], 2), "m between paired trees"],
    ]


def _sheet_totals(scores: FieldScores) -> list[list[str]]:
    values = by_figure(scores.figures)
    boxes = []
    if np.isfinite(values["field_stems"]):
        boxes.append([format_number(values["field_stems"]), "stems/ha", "on the sheet"])
    if np.isfinite(values["field_basal_area"]):
        boxes.append([format_number(values["field_basal_area"], 1), "m²/ha basal area", "on the sheet"])
    for result, meaning in (("dead", "dead on the sheet"), ("no place", "without a place")):
        if count := int((scores.rows["result"] == result).sum()):
            boxes.append([format_number(count), meaning])
    return boxes


def _tree_names(rows: Table) -> list[str]:
    """Names each tree by the ids that it has, as in "sheet A7, tree 12"."""
    names = []
    for field_id, tree_id in rows[["field_id", "tree_id"]].tolist():
        parts = []
        if field_id:
            parts.append(f"sheet {field_id}")
        if tree_id:
            parts.append(f"tree {tree_id}")
        names.append(", ".join(parts))
    return names


def _match_map(comparison: FieldComparison) -> str:
    """Maps the sheet's trees and the scan's, with a line between each matched pair."""
    import shapely

    rows = comparison.rows
    metres_per_unit = comparison.unit
    covered = shapely.transform(comparison.covered, lambda corners: corners * metres_per_unit)
    xy = np.column_stack([rows["x"], rows["y"]]) * metres_per_unit
    dbh = np.fmax(rows["field_dbh_m"], rows["dbh_m"])
    is_on_map = covered.is_empty | shapely.intersects_xy(covered.envelope.buffer(_MAP_MARGIN), *xy.T)
    is_on_map &= np.isfinite(xy[:, 0])

    layers = []
    for style, results in _MAP_LAYERS.items():
        in_layer = np.isin(rows["result"], results) & is_on_map
        layers.append(Dots(style, xy[in_layer], _tree_names(rows[in_layer]), dbh=dbh[in_layer]))
    pairs = np.stack([xy, comparison.scanned_xy * metres_per_unit], axis=1)
    return tree_map(layers, covered, links=pairs[rows["result"] == "matched"]) + legend_of(layers)


def _agreement_chart(rows: Table, column: str, *, factor: float) -> str:
    """Plots the scan's value of each matched tree against the field's."""
    field_column = f"field_{column}"
    has_both = np.isfinite(rows[column] + rows[field_column])
    trees = rows[(rows["result"] == "matched") & has_both]
    xy = factor * np.column_stack([trees[field_column], trees[column]])
    dots = Dots(Style("", GREEN), xy, _tree_names(trees))
    return scatter([dots], x_title="in the field", y_title="in the scan", are_alike=True)


def _class_name(low: float, high: float) -> str:
    if np.isnan(low):
        return "unknown"
    if high < np.inf:
        return f"{low:g} to {high:g}"
    return f"{low:g} and up"


def _detection_table(classes: Table) -> str:
    is_by_height = "height" in classes["by"]
    title = "Height (m)" if is_by_height else "DBH (cm)"
    factor = 1 if is_by_height else CENTIMETRES
    lines = []
    for _by, low, high, *counts, detection_rate in classes.tolist():
        lines.append([_class_name(factor * low, factor * high), *counts, format_number(detection_rate)])
    return html_table([title, "Matched", "Missed", "Extra", "Found (%)"], lines)
