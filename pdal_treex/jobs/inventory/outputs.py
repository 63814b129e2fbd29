"""An inventory's tables, layers, rasters and report."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import steps
from ...cloud.array_types import Table
from ...cloud.arrays import Array
from ...inventory.checks import terrain_notes, unit_notes, untaken_notes
from ...inventory.field import compared_with
from ...inventory.figures import are_counted, boundary_notes, canopy_cover, stand_figures
from ...inventory.ids import renamed
from ...inventory.known import with_known_ids
from ...inventory.stand import CURVE
from ...inventory.surfaces import PIXEL
from ...inventory.table import credit_user, with_column
from ...io.gis.geopackage import usable_system, write_geopackage
from ...io.gis.rasters import write_raster
from ...io.text.tables import write_rows
from ...report.page import Commands, Overview, report_html
from ...settings import ignored_settings
from ..labelled import TREE_IDS
from .request import Measured, Plot, Request

FIELD_FILES = ("field.csv", "field_summary.csv", "field_classes.csv")
log = logging.getLogger("pdal_treex")


def write_inventory(measured: Measured, request: Request, plot: Plot, name: str, commands: Commands) -> Array:
    """Returns the tree table."""
    stand, settings, new, unit = measured.stand, request.settings, request.new, measured.units[0]
    table, is_ours = stand.table, request.id == TREE_IDS and measured.given is None
    credit_user(table, measured.provenance.planted if is_ours else ())
    table, notes = with_known_ids(table, request.known, unit, settings.stems)
    wkt, system_notes = usable_system(measured.wkt)
    corners = np.vstack(measured.hulls or [np.zeros((1, 2))])
    boundary = plot.named.in_system(wkt, (*corners.min(axis=0), *corners.max(axis=0))) if plot.named else None
    counted, count_notes = are_counted(table, boundary, plot.min_dbh)
    table = renamed(with_column(table, "counted", counted, before="confidence"), measured.given)
    field = None
    if sheet := request.field and request.field.of_plot(Path(name).stem):
        table, field = compared_with(sheet, table, unit, settings.stems, measured.hulls, boundary, plot.min_dbh)
        notes = list(dict.fromkeys(notes + field.notes))
        for file, rows in zip(FIELD_FILES, (field.rows, field.figures, field.classes), strict=True):
            write_rows(rows, new(file))
    notes += _cloud_notes(measured, request, table) + count_notes + boundary_notes(boundary, measured.hulls)
    notes += system_notes + [f"{request.id} labels no tree in {name}."] * (len(table) == 0)
    for note in ignored_settings(settings) + notes:
        log.warning(note)

    outlines = [shape.outline for shape in stand.shapes]
    area = plot.area or (boundary.polygon.area * unit**2 if boundary else measured.area)
    figures = stand_figures(table, area, canopy_cover(outlines, boundary, measured.area / unit**2))
    write_rows(table, new("trees.csv"))
    write_rows(figures, new("stand.csv"))
    curves = np.concatenate([np.zeros(0, CURVE), *(shape.curve for shape in stand.shapes)])
    write_rows(renamed(curves, measured.given), new("stem_curves.csv"))
    write_geopackage(new("trees.gpkg"), table, outlines, wkt)
    for number, mosaic in enumerate(measured.mosaics, 1):
        for layer, stem in (("terrain", "terrain"), ("canopy", "canopy_height")):
            write_raster(new(f"{stem}{f'_{number}' * (number > 1)}.tif"), mosaic, layer, PIXEL / unit, wkt)
    overview = Overview(
        name, request.id, measured.points, measured.units, figures, notes, boundary, measured.treeless,
        measured.provenance, commands, field,
    )  # fmt: skip
    new("report.html").write_text(report_html(replace(stand, table=table), overview), encoding="utf-8")
    return table


def _cloud_notes(measured: Measured, request: Request, table: Table) -> list[str]:
    return (
        measured.notes
        + ([] if measured.units_stated else unit_notes(table))
        + terrain_notes(measured.tally)
        + steps.tree_notes(
            measured.tally, table, request.settings, request.known, bool(measured.provenance.corrections)
        )
        + untaken_notes(measured.untaken)
    )
