"""The files that hold a stand's results: the tables, the workbook and the layers."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from ..inventory.measures import CURVE
from ..io.gis.geopackage import points_of, write_geopackage
from ..io.gis.styles import STYLES, stands_style
from ..io.outputs import Outputs
from ..io.text.tables import write_rows
from ..io.text.workbook_writing import write_workbook
from ..stand.field_scores import FieldScores
from ..stand.options import StandOptions
from ..stand.plots import Plot
from ..stand.results import StandResults
from .quantities import FIGURES
from .workbook import workbook_tabs
from .workbook.table_tabs import notes_on_long_tables


def result_files(options: StandOptions, are_named: bool, has_stands: bool = False) -> list[str]:
    """The names that `write_results` may write."""
    names = ["trees.csv", "stand.csv", "diameter_classes.csv", "estimates.csv", "stem_curves.csv"]
    for stem in ["species", "log_totals"] if options.assortments else ["species"]:
        names.append(f"{stem}.csv")
        if has_stands or are_named:
            names.append(f"{stem}_by_{'stand' if has_stands else 'plot'}.csv")
    if options.assortments:
        names.append("logs.csv")
    if are_named:
        names.append("plots.csv")
    if has_stands:
        names.append("stands.csv")
    if options.sheet:
        names += ["field.csv", "field_totals.csv", "field_summary.csv", "field_classes.csv"]
    return [*names, "inventory.xlsx", "trees.gpkg"]


def write_results(results: StandResults, notes: Sequence[str], folder: Path, outputs: Outputs) -> None:
    tables = tables_of(results)
    for name, rows in tables.items():
        write_rows(rows, outputs.new(folder / name))
    write_workbook(outputs.new(folder / "inventory.xlsx"), workbook_tabs(results, tables, notes))
    outputs.notes += notes_on_long_tables(tables)
    _write_layers(results, outputs.new(folder / "trees.gpkg"))


def _are_named(results: StandResults) -> bool:
    return any(plot.name for plot in results.plots)


def tables_of(results: StandResults) -> dict[str, Table]:
    """All tables by the names of their files."""
    tables = {"stand.csv": results.stand}
    if results.stands:
        tables["stands.csv"] = results.by_stand
    if _are_named(results):
        tables["plots.csv"] = results.by_plot
    for stem, totals in (("species", results.by_species), ("log_totals", results.by_assortment)):
        if totals:
            tables[f"{stem}.csv"] = totals.together
            if results.stands or _are_named(results):
                tables[f"{stem}_by_{'stand' if results.stands else 'plot'}.csv"] = totals.by_part
    tables["diameter_classes.csv"] = results.classes
    tables["trees.csv"] = results.sorted_table
    tables["estimates.csv"] = _estimates(results)
    if results.field_work.plots:
        tables["field_totals.csv"] = results.field_work.totals_table
    if results.field:
        scores = FieldScores.of(results.field)
        tables["field_summary.csv"] = scores.figures
        tables["field_classes.csv"] = scores.classes
        tables["field.csv"] = scores.rows
    tables["stem_curves.csv"] = _curves(results)
    if cutting := results.values.cutting:
        logs = cutting.table(results.table["tree_id"], results.table["plot"] if _are_named(results) else None)
        tables["logs.csv"] = logs[results.table["counted"][cutting.logs["tree"]]]
    return tables


def layers_of(results: StandResults) -> dict[str, tuple[str, Array, Table]]:
    """The GeoPackage's layers by name. Each has its type of geometry, its shapely shapes and their rows."""
    import shapely

    table = results.table
    crowns = np.concatenate([scan.crowns for scan in results.scans])
    from_above = np.concatenate([scan.crowns_from_above for scan in results.scans])
    are_seen = shapely.area(from_above) > 0
    layers = {
        "stems": ("Point", points_of(table), table),
        "crowns": ("Polygon", crowns, table),
        "crowns_from_above": ("MultiPolygon", from_above[are_seen], table[are_seen]),
    }
    if results.plots:
        layers["plots"] = ("MultiPolygon", _outlines(results.plots), results.by_plot)
    if results.stands:
        layers["stands"] = ("MultiPolygon", _outlines(results.stands.stands), results.by_stand)
    return layers


def _write_layers(results: StandResults, path: Path) -> None:
    styles = dict(STYLES)
    if results.stands:
        styles["stands"] = _stands_style(results)
    systems = {scan.wkt for scan in results.scans}
    write_geopackage(path, layers_of(results), systems.pop() if len(systems) == 1 else "", styles)


def _stands_style(results: StandResults) -> str:
    """The stands get the same colours as the map, if there is one."""
    stands = results.by_stand
    name = "stem_volume" if np.isfinite(stands["stem_volume"]).any() else "top_height"
    mapped = results.maps.totals if results.maps else {}
    return stands_style(name, FIGURES[name].unit, mapped.get(name, stands[name]))


def _outlines(plots: Sequence[Plot]) -> Array:
    return np.array([plot.outline for plot in plots], object)


def _curves(results: StandResults) -> Table:
    curves = [curve for scan in results.scans for curve in scan.curves]
    sections = np.concatenate([np.zeros(0, CURVE), *curves])
    tree_rows = np.repeat(np.arange(len(curves)), np.array(list(map(len, curves)), int))
    columns = {name: sections[name] for name in CURVE.names or ()}
    columns["tree_id"] = results.table["tree_id"][tree_rows]
    if _are_named(results):
        columns["plot"] = results.table["plot"][tree_rows]
    return table_of(**columns)


def _estimates(results: StandResults) -> Table:
    model = results.values.estimation.model
    values = {
        "fitted_on": model.source,
        "trees": model.trees,
        "cross_validated_rmse_m": model.rmse,
        "cross_validated_bias_m": model.bias,
        "factor_cm": 100 * np.exp(model.coefficients[0]),
        "height_power": model.coefficients[1],
        "crown_power": model.coefficients[2],
        "form_factor": results.values.estimation.form,
        "form_trees": results.values.estimation.form_trees,
    }
    return table_of(**{name: np.array([value]) for name, value in values.items()})
