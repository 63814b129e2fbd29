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
from ...io.text.field_sheets import read_sheet
from ...io.tree_files import TreeFiles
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
from .survey import measure_survey
from .tables import result_files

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
    tree_format: str | None = None,
    to_origin: bool = False,
) -> Table:
    """Measures a labelled cloud or survey, and writes tables, GIS layers and a report.

    A survey is measured tile by tile, and so is one file if `tile_size`, `memory`, `workers` or `scheduler` is given.
    Then a script must call this under `if __name__ == "__main__":`.

    Args:
        cloud: The labelled cloud or survey: a file, a tile run's folder, a folder of tiles or a .vpc.
        output: The folder to write into.
        id: The dimension that holds the trees' ids.
        settings: Changes to the settings that the cloud was labelled with, as in {"stems.breast_height": 1.37}.
        stems: A CSV or XLSX file of known trees. The table gets their ids.
        area: The plot's area in square metres. None takes the boundary's, or what the scan covers.
        per_tree: Whether to write a file for each tree as well, into the folder `trees`.
        coloured: Whether to write a copy of the cloud as well, coloured by tree.
        threads: How many cores to use. None takes all.
        tile_size: A tile's side in metres. None takes the quickest that fits the memory.
        memory: For all local workers or for each remote one, as "8GB" or in bytes. None takes 80 % of what is free.
        workers: How many local processes to start. None takes as many as cores and memory allow.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`. Its workers must see the same folders.
        within: Only the trees in this boundary count: (x, y, radius), (xmin, ymin, xmax, ymax) or a file of polygons.
        min_dbh: The DBH, in metres, of the thinnest tree that counts in the figures.
        wood_only: Whether to write a file for each tree, with only its wood.
        for_instance: Whether to write the cloud as training data as well, in the FOR-instance data set's layout.
        field: A field sheet to check the trees against, and to estimate DBH from.
        plots: A file of several boundaries: named polygons, or a table of plot, x, y and radius.
        top_diameter: The diameter, in metres, at which the merchantable stem ends. None takes 0.07.
        densities: A table of wood densities for the biomass, with the columns species and density_kg_m3.
        tree_format: Writes a file for each tree in this format: "laz", "ply" or "xyz".
        to_origin: Whether to write a file for each tree, in metres from its foot at 0, 0, 0.

    Returns:
        The tree table, as a structured array.
    """
    source, folder, asked = source_of(cloud), local_path(output), resolve("auto", settings)
    run, tree_files = finished_run(source), None
    if per_tree or wood_only or tree_format or to_origin:
        tree_files = TreeFiles(tree_format or "laz", bool(to_origin))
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
        clouds = tree_files, wood_only, coloured, for_instance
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
