"""The report's section that compares the scan's trees with a field sheet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..cloud.array_types import Table
from ..stand.field import FieldComparison
from ..stand.field_scores import FieldScores
from ..stand.results import StandResults
from .charts import Dots, Style, legend_of, scatter
from .field_lists import disagreements_html
from .headlines import Headline, distance_headline, headline_boxes, shift_headline
from .map_frames import in_metres
from .markup import (
    CENTIMETRES,
    Quantity,
    by_figure,
    card,
    counted,
    escaped,
    format_number,
    html_table,
    names_by_ids,
    section,
    side_by_side,
    small_print,
)
from .svg import BLUE, FAINT, GREEN, WARN
from .tree_maps import TreeMap

# The map's layers, each with the values of the column `result` that it shows.
_MAP_LAYERS = {
    Style("matched", GREEN): ("matched",),
    Style("missed: only on the sheet", WARN, is_hollow=True): ("missed",),
    Style("extra: only in the scan", BLUE): ("extra",),
    Style("doesn't count", FAINT, is_hollow=True): ("too thin", "outside", "no fit", "dead"),
}
# The sheet's trees that are neither matched nor missed, by their `result`.
_NOT_COMPARED = {
    "dead": ("Dead", "on the sheet"),
    "no place": ("Without a place", "on the sheet, so not compared"),
    "no fit": ("Without a fit", "their plot couldn't be laid on the scan"),
}
_MAP_MARGIN = 30  # Metres round the area that counts, beyond which the map ends.
_MOST_LABELLED = 60  # With more missed and extra trees, the map doesn't print their ids.


def field_html(results: StandResults, *, links_trees: bool) -> str:
    """Returns the section, which has a map only if there is one scan. `links_trees` makes links of our trees' ids."""
    sheet = results.options.sheet
    if not sheet:
        return ""
    scores = FieldScores.of(results.field)
    title = f"<h2>Against the field sheet <small>{escaped(sheet.name)}</small></h2>"
    totals = _sheet_totals(scores)
    if np.isin(scores.rows["result"], ["no place", "dead"]).all():
        return section(title, headline_boxes(totals), small_print("It maps no living tree, so none is paired."))
    match_card = ""
    if len(results.field) == 1:
        match_card = card("The sheet on the scan", _match_map(results.field[0]), remark="Only the dashed area counts.")
    dbh_layers = {Style("measured", GREEN): "dbh_m", Style("estimated from height and crown", BLUE): "dbh_estimated_m"}
    dbh_chart = _agreement_chart(scores.rows, "field_dbh_m", dbh_layers, factor=CENTIMETRES)
    height_chart = _agreement_chart(scores.rows, "field_height_m", {Style("measured", GREEN): "height_m"}, factor=1)
    return (
        section(title, headline_boxes(_headlines(scores) + totals), _on_estimates(scores, results))
        + side_by_side(match_card, card("Trees found, by size", _detection_table(scores.classes)))
        + side_by_side(card("DBH", dbh_chart, remark="cm"), card("Height", height_chart, remark="m"))
        + disagreements_html(scores.rows, links_trees=links_trees)
    )


def _headlines(scores: FieldScores) -> list[Headline]:
    values = by_figure(scores.figures)
    tree_counts = by_figure(scores.figures, "trees")

    def share_of(rate: str, whose: str) -> str:
        return f"{format_number(values[rate])} % of {whose} {tree_counts[rate]:,}" if tree_counts[rate] else ""

    def errors_of(measure: str, quantity: Quantity, words: tuple[str, str], why_empty: str = "") -> Headline:
        trees = counted(int(tree_counts[f"{measure}_rmse"]), "tree")
        lines = [f"root mean square of {trees}", _bias_in_words(values[f"{measure}_bias"], quantity, *words)]
        return Headline(quantity, values[f"{measure}_rmse"], lines, why_empty)

    def why_no_error(measure: str) -> str:
        if not values["matched"]:
            return "No tree is matched."
        return f"No matched tree has a {measure} both on the sheet and in the scan."

    dbh_error = Quantity("DBH error", digits=1, factor=CENTIMETRES, unit="cm")
    thick_and_thin = ("thick", "thin")
    has_estimates = tree_counts["dbh_estimated_rmse"] > 0
    return [
        Headline.count("Matched", values["matched"], share_of("detection_rate", "the sheet's")),
        Headline.count("Missed", values["missed"], "only on the sheet"),
        Headline.count("Extra", values["extra"], "only in the scan", share_of("extra_rate", "the scan's")),
        errors_of("dbh", dbh_error, thick_and_thin, "" if has_estimates else why_no_error("DBH")),
        errors_of("dbh_estimated", replace(dbh_error, title="Estimated DBH error"), thick_and_thin),
        errors_of("height", Quantity("Height error", digits=1, unit="m"), ("tall", "short"), why_no_error("height")),
        shift_headline("Sheet shifted by", np.hypot(values["shift_x"], values["shift_y"]), values["turn"]),
        distance_headline(values["residual"], counted(int(values["matched"]), "tree")),
    ]


def _bias_in_words(bias: float, quantity: Quantity, too_large: str, too_small: str) -> str:
    """Says how large a bias is and which way it goes, as in "0.7 cm too thick on average"."""
    if not abs(round(quantity.factor * bias, quantity.digits)) > 0:
        return "right on average"
    return f"{quantity.format(abs(bias))} {quantity.unit} too {too_large if bias > 0 else too_small} on average"


def _on_estimates(scores: FieldScores, results: StandResults) -> str:
    if not by_figure(scores.figures, "trees")["dbh_estimated_rmse"]:
        return ""
    model = results.values.estimation.model
    caution = ""
    if model.source == "field sheet":
        caution = (
            "The estimates were fitted on these same trees, which flatters them. On trees that the fit hadn't seen, "
            f"the error is {CENTIMETRES * model.rmse:.1f} cm."
        )
    return small_print("Where the scan shows no stem, the DBH is estimated from the height and the crown.", caution)


def _sheet_totals(scores: FieldScores) -> list[Headline]:
    values = by_figure(scores.figures)
    lines = ["the mean of the crew's plots" if len(scores.plots) > 1 else "the crew's own total"]
    headlines = [
        Headline(Quantity("Crew's stems", digits=0, unit="per ha"), values["field_stems"], lines),
        Headline(Quantity("Crew's basal area", digits=1, unit="m²/ha"), values["field_basal_area"], lines),
    ]
    for result, (title, meaning) in _NOT_COMPARED.items():
        if count := int((scores.rows["result"] == result).sum()):
            headlines.append(Headline.count(title, count, meaning))
    return headlines


def _tree_names(rows: Table) -> list[str]:
    """Names each tree by the ids that it has, as in "sheet A7, tree 12"."""
    return names_by_ids(rows, {"field_id": "sheet {}", "tree_id": "tree {}"})


def _match_map(comparison: FieldComparison) -> str:
    """Maps the sheet's trees and the scan's, with a line between each matched pair."""
    import shapely

    rows = comparison.rows
    metres_per_unit = comparison.unit
    covered = in_metres(comparison.covered, metres_per_unit)
    xy = np.column_stack([rows["x"], rows["y"]]) * metres_per_unit
    dbh = np.fmax(rows["field_dbh_m"], rows["dbh_m"])
    labels = np.select([rows["result"] == "missed", rows["result"] == "extra"], [rows["field_id"], rows["tree_id"]], "")
    if np.count_nonzero(labels != "") > _MOST_LABELLED:
        labels[:] = ""
    is_on_map = covered.is_empty | shapely.intersects_xy(covered.envelope.buffer(_MAP_MARGIN), *xy.T)
    is_on_map &= np.isfinite(xy[:, 0])

    layers = []
    for style, results in _MAP_LAYERS.items():
        in_layer = np.isin(rows["result"], results) & is_on_map
        names = _tree_names(rows[in_layer])
        layers.append(Dots(style, xy[in_layer], names, dbh=dbh[in_layer], labels=labels[in_layer].tolist()))
    pairs = np.stack([xy, comparison.scanned_xy * metres_per_unit], axis=1)
    return TreeMap(layers, covered, pairs=pairs[rows["result"] == "matched"]).overview()


def _agreement_chart(rows: Table, field_column: str, columns: Mapping[Style, str], *, factor: float) -> str:
    """Plots the scan's value of each matched tree against the field's. Each of the `columns` is a layer."""
    layers = []
    for style, column in columns.items():
        has_both = np.isfinite(rows[column] + rows[field_column])
        trees = rows[(rows["result"] == "matched") & has_both]
        xy = factor * np.column_stack([trees[field_column], trees[column]])
        layers.append(Dots(style, xy, _tree_names(trees)))
    return scatter(layers, x_title="in the field", y_title="by the scan", are_alike=True) + legend_of(layers)


def _class_name(low: float, high: float) -> str:
    if np.isnan(low):
        return "not measured"
    if high < np.inf:
        return f"{low:g} to {high:g}"
    return f"{low:g} and up"


def _detection_table(classes: Table) -> str:
    is_by_height = "height" in classes["by"]
    title = "Height (m)" if is_by_height else "DBH (cm)"
    factor = 1 if is_by_height else CENTIMETRES
    lines = []
    for _by, low, high, *counts, detection_rate in classes.tolist():
        lines.append(
            [_class_name(factor * low, factor * high), *map(format_number, counts), format_number(detection_rate)]
        )
    return html_table([title, "Matched", "Missed", "Extra", "Found (%)"], lines)
