"""`pdal_treex.take_inventory`: tables, GIS layers and a report from any labelled cloud or survey."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import steps
from ...addresses import PathLike, local_path
from ...cloud.arrays import Array
from ...errors import InputError, TreexError
from ...inventory.checks import terrain_notes, unit_notes, untaken_notes
from ...inventory.ids import renamed
from ...inventory.stand import CURVE
from ...inventory.surfaces import PIXEL
from ...io.atomic import atomic, check_outputs, make_folder
from ...io.gis import usable_system, write_geopackage
from ...io.known_stems import read_known_stems
from ...io.progress import Steps
from ...io.rasters import write_raster
from ...io.remote import Source, source_of
from ...io.tables import write_rows
from ...options import Option
from ...report.page import Overview, report_html
from ...settings import NOISE_CLASSES, ignored_settings, resolve
from ..tiles.clusters import Cluster
from ..tiles.sizing import parse_tile_size
from .cloud import measure_cloud
from .request import Measured, Request
from .survey import is_survey, labelled_files, measure_survey

if TYPE_CHECKING:
    from distributed import Client

_FILES = ("trees.csv", "stem_curves.csv", "trees.gpkg", "terrain.tif", "canopy_height.tif", "report.html")
log = logging.getLogger("pdal_treex")


def take_inventory(
    cloud: PathLike,
    output: PathLike,
    id: str = "TreeID",
    *,
    settings: Mapping[str, Any] | None = None,
    stems: PathLike | None = None,
    area: float | None = None,
    per_tree: bool = False,
    coloured: bool = False,
    threads: int | None = None,
    tile_size: float | None = None,
    memory: str | float | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
) -> Array:
    """Writes the inventory of a cloud labelled by the dimension `id` into `output`, and returns its table.

    A folder, a virtual point cloud, or any of the last four arguments makes it work tile by tile, as `tile` does.
    """
    source, folder, chosen = source_of(cloud), local_path(output), resolve("auto", settings)
    area = Option("The plot's square metres.", 1, 1e10).read("area", "float | None", area)
    if "cloud.ignored_classes" not in chosen.given:  # Here the ids say what is a tree, whatever its class.
        chosen = replace(chosen, cloud=replace(chosen.cloud, ignored_classes=NOISE_CLASSES))
    cluster, tile_size = Cluster.of(scheduler, memory, workers, threads), parse_tile_size(tile_size)
    in_tiles = any(given is not None for given in (tile_size, memory, workers, scheduler)) or is_survey(source)
    files, others = labelled_files(source) if in_tiles else ([source], [])
    with ExitStack() as outputs:

        def new(name: str) -> Path:
            """All outputs are complete before any takes its final name."""
            return outputs.enter_context(atomic(folder / name))

        request = Request(id, chosen, read_known_stems(stems), per_tree, coloured, folder, new, Steps())
        _prepare(request, in_tiles, [*files, *others, *([Path(stems)] if stems else [])])
        if in_tiles:
            measured = outputs.enter_context(measure_survey(files, request, cluster, tile_size))
        else:
            measured = measure_cloud(source, request, threads)
        with request.timed("files"):
            return _write(measured, request, source, area or measured.area)


def _prepare(request: Request, in_tiles: bool, inputs: list[Source]) -> None:
    if isinstance(inputs[0], Path) and not inputs[0].exists():
        raise InputError(f"Can't read {inputs[0]}: No such file or directory. Check the name.")
    make_folder(request.folder)
    names = _FILES + ("coloured.laz",) * (request.coloured and not in_tiles)
    check_outputs([request.folder / name for name in names], inputs)
    for name, pattern, wanted in (
        ("trees", "tree_*.laz", request.per_tree),
        ("coloured", "*[0-9]_*[0-9].laz", request.coloured and in_tiles),
    ):
        if not (wanted and (own := request.folder / name).exists()):
            continue
        holds_input = any(isinstance(path, Path) and own.resolve() in path.resolve().parents for path in inputs)
        if holds_input or not all(path.match(pattern) for path in own.iterdir()):
            raise TreexError(
                f"{own} would be replaced, and holds the input or other files of yours. Choose another OUTDIR."
            )


def _write(measured: Measured, request: Request, source: Source, area: float) -> Array:
    stand, settings, known, new = measured.stand, request.settings, request.known, request.new
    table, notes = steps.with_known_ids(stand.table, known, measured.unit, settings)
    table = renamed(table, measured.given)
    wkt, system_notes = usable_system(measured.wkt)
    notes += measured.notes + ([] if measured.units_stated else unit_notes(table)) + terrain_notes(measured.tally)
    notes += steps.tree_notes(measured.tally, table, settings, known) + untaken_notes(measured.untaken)
    notes += system_notes + [f"{request.id} labels no tree in {source.name}."] * (len(table) == 0)
    for note in ignored_settings(settings) + notes:
        log.warning(note)

    write_rows(table, new("trees.csv"))
    curves = np.concatenate([np.zeros(0, CURVE), *(shape.curve for shape in stand.shapes)])
    write_rows(renamed(curves, measured.given), new("stem_curves.csv"))
    write_geopackage(new("trees.gpkg"), table, [shape.outline for shape in stand.shapes], wkt)
    for number, mosaic in enumerate(measured.mosaics, 1):
        for layer, name in (("terrain", "terrain"), ("canopy", "canopy_height")):
            write_raster(new(f"{name}{f'_{number}' * (number > 1)}.tif"), mosaic, layer, PIXEL / measured.unit, wkt)
    overview = Overview(source.name, request.id, measured.points, measured.unit, area, notes)
    new("report.html").write_text(report_html(replace(stand, table=table), overview), encoding="utf-8")
    return table
