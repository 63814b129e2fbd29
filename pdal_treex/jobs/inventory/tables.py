"""The files that hold an inventory's results: the tables, the workbook and the layers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array, table_of
from ...inventory.measures import CURVE
from ...io.gis.geopackage import points_of, write_geopackage
from ...io.text.tables import write_rows
from ...io.text.workbook_writing import write_workbook
from ...report.methods import methods_of
from ...stand.field_scores import FieldScores
from ...stand.results import StandOptions, StandResults

# Each table's sheet in the workbook, in their order there.
_SHEETS = {
    "stand.csv": "Stand",
    "plots.csv": "Plots",
    "diameter_classes.csv": "Diameter classes",
    "trees.csv": "Trees",
    "estimates.csv": "Estimates",
    "field_summary.csv": "Field summary",
    "field_classes.csv": "Field classes",
    "field.csv": "Field trees",
}


def result_files(rules: StandOptions, are_named: bool) -> tuple[str, ...]:
    tables = (name for name in _SHEETS if (rules.sheet or "field" not in name) and (are_named or name != "plots.csv"))
    return *tables, "stem_curves.csv", "inventory.xlsx", "trees.gpkg"


def write_results(results: StandResults, notes: Sequence[str], new: Callable[[str], Path]) -> None:
    table, are_named = results.table, results.plots[0].name != ""
    tables = {"stand.csv": results.stand} | ({"plots.csv": results.by_plot} if are_named else {})
    tables |= {"diameter_classes.csv": results.classes, "trees.csv": table, "estimates.csv": _estimates(results)}
    if results.field:
        scores = FieldScores.of(results.field)
        tables |= {"field_summary.csv": scores.figures, "field_classes.csv": scores.classes, "field.csv": scores.rows}
    for name, rows in (tables | {"stem_curves.csv": _curves(results)}).items():
        write_rows(rows, new(name))
    said = [*(("Note", note) for note in notes), *methods_of(results)]
    remarks = table_of(topic=np.array([topic for topic, _ in said]), text=np.array([text for _, text in said]))
    write_workbook(new("inventory.xlsx"), {_SHEETS[name]: rows for name, rows in tables.items()} | {"Notes": remarks})

    hulls, from_above = (
        np.concatenate([getattr(scan, name) for scan in results.scans]) for name in ("crowns", "crowns_from_above")
    )
    shows, outlines = _have_area(from_above), np.array([plot.outline for plot in results.plots], object)
    layers = {
        "stems": ("Point", points_of(table), table),
        "crowns": ("Polygon", hulls, table),
        "crowns_from_above": ("MultiPolygon", from_above[shows], table[shows]),
        "plots": ("MultiPolygon", outlines, results.by_plot),
    }
    write_geopackage(
        new("trees.gpkg"),
        layers,
        results.scans[0].wkt * all(scan.wkt == results.scans[0].wkt for scan in results.scans),
    )


def _have_area(shapes: Array) -> Array:
    import shapely

    return shapely.area(shapes) > 0


def _curves(results: StandResults) -> Table:
    curves = [curve for scan in results.scans for curve in scan.curves]
    rows, owners = (
        np.concatenate([np.zeros(0, CURVE), *curves]),
        np.repeat(np.arange(len(curves)), np.array(list(map(len, curves)), int)),
    )
    columns = {name: rows[name] for name in CURVE.names or ()} | {"tree_id": results.table["tree_id"][owners]}
    return table_of(**columns, **({"plot": results.table["plot"][owners]} if results.plots[0].name else {}))


def _estimates(results: StandResults) -> Table:
    own, model = results.estimation, results.estimation.model
    values = {
        "fitted_on": model.source,
        "trees": model.trees,
        "cross_validated_rmse_m": model.rmse,
        "cross_validated_bias_m": model.bias,
        "factor_cm": 100 * np.exp(model.coefficients[0]),
        "height_power": model.coefficients[1],
        "crown_power": model.coefficients[2],
        "form_factor": own.form,
        "form_trees": own.form_trees,
    }
    return table_of(**{name: np.array([value]) for name, value in values.items()})
