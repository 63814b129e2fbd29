"""An inventory's rasters and report, and the way from a measured cloud to its results."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from pathlib import Path

from ... import steps
from ...cloud.array_types import Table
from ...inventory.checks import terrain_notes, unit_notes, untaken_notes
from ...inventory.ids import renamed
from ...inventory.known import with_known_ids
from ...inventory.surfaces import PIXEL
from ...inventory.table import credit_user
from ...io.gis.areas import NamedArea
from ...io.gis.crown_map import crowns_from_above
from ...io.gis.geopackage import usable_system
from ...io.gis.rasters import write_raster
from ...report.page import Commands, Overview, report_html
from ...settings import ignored_settings
from ...stand.boundaries import polygons_of, union_of
from ...stand.results import Boundaries, MeasuredScan, StandOptions, results_of
from ..labelled import TREE_IDS
from .request import Measured, Request
from .tables import write_results

log = logging.getLogger("pdal_treex")


def write_inventory(
    measured: Measured,
    request: Request,
    rules: StandOptions,
    plots: Mapping[str, NamedArea | None],
    name: str,
    commands: Commands,
) -> Table:
    """Returns the tree table. A plot without a name is that of --within, or the whole scan."""
    scan, new = scan_of(measured, request, Path(name).stem), request.new
    results = results_of([scan], [boundaries_on(scan, plots)], rules, "" not in plots)
    notes = results.notes + pooling_notes(plots.get(""))
    for note in ignored_settings(request.settings) + notes:
        log.warning(note)
    write_results(results, notes, new)
    for number, mosaic in enumerate(measured.mosaics, 1):
        for layer, stem in (("terrain", "terrain"), ("canopy", "canopy_height")):
            write_raster(new(f"{stem}{f'_{number}' * (number > 1)}.tif"), mosaic, layer, PIXEL / scan.unit, scan.wkt)
    overview = Overview(
        name, request.id, measured.points, measured.units, notes, measured.treeless, measured.provenance, commands
    )
    new("report.html").write_text(report_html(results, measured.stand.shapes, overview), "utf-8", "replace")
    return results.table


def scan_of(measured: Measured, request: Request, name: str) -> MeasuredScan:
    stand, unit, is_ours = measured.stand, measured.units[0], request.id == TREE_IDS and measured.given is None
    table = credit_user(stand.table, measured.provenance.new_trees if is_ours else ())
    table, notes = with_known_ids(table, request.known, unit, request.settings.stems)
    from_above, table = (
        crowns_from_above(measured.mosaics, table["tree_id"], PIXEL / unit),
        renamed(table, measured.given),
    )
    wkt, system_notes = usable_system(measured.wkt)
    notes += _cloud_notes(measured, request, table) + system_notes
    notes += [f"{request.id} labels no tree in {name}."] * (len(table) == 0)
    curves, crowns = [shape.curve for shape in stand.shapes], polygons_of([shape.outline for shape in stand.shapes])
    return MeasuredScan(
        name, table, curves, crowns, from_above, union_of(measured.hulls), measured.area, unit, wkt, notes
    )


def boundaries_on(scan: MeasuredScan, plots: Mapping[str, NamedArea | None]) -> Boundaries:
    box = None if scan.scanned.is_empty else scan.scanned.bounds
    return {name: plot.in_system(scan.wkt, box) if plot else None for name, plot in plots.items()}


def pooling_notes(within: NamedArea | None) -> list[str]:
    if not within or within.plots == 1:
        return []
    return [
        f"The {within.plots} areas of --within are taken as one plot. For each one's figures, give the file as --plots."
    ]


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
