"""`pdal_treex.take_inventory`: tables, GIS layers and a report from any labelled cloud or survey."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...cloud.array_types import Table
from ...errors import InputError, SettingError
from ...io.gis.areas import AreaLike, read_plots
from ...io.remote import source_of
from ...io.terrain_raster import raster_path
from ...io.text.sheets import read_sheet
from ...settings import resolve
from ...survey.clusters import Cluster
from ...survey.sizing import parse_tile_size
from ...system.addresses import PathLike, local_path
from ...system.progress import Stopwatch
from ..labelled import Reading, finished_run, is_survey, labelled_files
from .cloud import measure_cloud
from .commands import next_commands
from .folder import inventory_folder
from .outputs import write_inventory
from .request import Plot, Request, rules_of
from .results import result_files
from .survey import measure_survey

if TYPE_CHECKING:
    from distributed import Client

_FILES = ("terrain.tif", "canopy_height.tif", "report.html")  # Besides those of the results.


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
    within: AreaLike | None = None,
    min_dbh: float | None = None,
    wood_only: bool = False,
    for_instance: bool = False,
    field: PathLike | None = None,
    plots: PathLike | None = None,
    top_diameter: float | None = None,
    densities: PathLike | None = None,
) -> Table:
    """Writes the inventory of a cloud labelled by the dimension `id` into `output`, and returns its table.

    A folder, a virtual point cloud, or any of `tile_size`, `memory`, `workers` and `scheduler` makes it work tile by
    tile, as `tile` does. `wood_only` is `per_tree` without the leaves. `for_instance` also writes the cloud in the
    layout of that data set. `field` is a field sheet to compare the trees with. `plots` is a file of named boundaries,
    `top_diameter` ends the merchantable stem, and `densities` is a table of wood densities by species.
    """
    source, folder, asked = source_of(cloud), local_path(output), resolve("auto", settings)
    run = finished_run(source)
    if plots and within is not None:
        raise SettingError("Give either --within, for one boundary, or --plots, for several.")
    plot = Plot.of(run["options"]["within"] if run and within is None and not plots else within, area, min_dbh)
    named, files_named = (
        read_plots(plots) if plots else None,
        {"stems": stems, "field": field, "plots": plots, "densities": densities},
    )
    cluster, tile_size = Cluster.of(scheduler, memory, workers, threads), parse_tile_size(tile_size)
    in_tiles = any(given is not None for given in (tile_size, memory, workers, scheduler)) or is_survey(source)
    files = labelled_files(source, run) if in_tiles else [source]
    others = [
        *map(local_path, filter(None, files_named.values())),
        plot.named and plot.named.path,
        raster_path(asked),
    ]
    if isinstance(source, Path) and not source.exists():
        raise InputError(f"Can't read {source}: No such file or directory. Check the name.")
    if for_instance and in_tiles:
        raise InputError("--for-instance writes one plot. Name one cloud, and leave out the options of tiles.")
    reading, known = Reading.of(files, id, settings), read_sheet(stems)
    rules = rules_of(plot, top_diameter, densities, field, reading.settings)
    with inventory_folder(folder, [*files, *others]) as outputs:
        clouds = per_tree or wood_only, wood_only, coloured, for_instance
        request = Request(reading, folder, outputs.new, Stopwatch(), known, *clouds)
        outputs.check([*result_files(rules, bool(named)), *_FILES, *_clouds_of(request, in_tiles)])
        if in_tiles:
            measured = outputs.pending.enter_context(measure_survey(files, request, cluster, tile_size))
        else:
            measured = measure_cloud(source, request, threads)
        with request.timed("files"):
            commands = next_commands(source, id, asked, plot, top_diameter=top_diameter, **files_named)
            return write_inventory(measured, request, rules, named or {"": plot.named}, source.name, commands)


def _clouds_of(request: Request, in_tiles: bool) -> list[str]:
    coloured = "coloured" if in_tiles else "coloured.laz"
    wanted = {"trees": request.per_tree, coloured: request.coloured, "for_instance.laz": request.for_instance}
    return [name for name, is_wanted in wanted.items() if is_wanted]
