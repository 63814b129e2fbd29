"""`pdal_treex.take_inventory`: tables, GIS layers and a report from any labelled cloud or survey."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...cloud.array_types import Table
from ...errors import InputError, SettingError, TreexError
from ...io.gis.areas import AreaLike, read_plots
from ...io.remote import source_of
from ...io.terrain_raster import raster_path
from ...io.text.sheets import read_sheet
from ...settings import resolve
from ...survey.clusters import Cluster
from ...survey.sizing import parse_tile_size
from ...system.addresses import PathLike, local_path
from ...system.atomic import atomic, check_outputs, make_folder
from ...system.progress import Stopwatch
from ..labelled import Reading, finished_run, is_survey, labelled_files
from .cloud import measure_cloud
from .commands import next_commands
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
        source / "trees.csv" if run else None,
        *map(local_path, filter(None, files_named.values())),
        plot.named and plot.named.path,
        raster_path(asked),
    ]
    with ExitStack() as outputs:

        def new(name: str) -> Path:
            """All outputs are complete before any takes its final name."""
            return outputs.enter_context(atomic(folder / name))

        clouds = per_tree or wood_only, wood_only, coloured, for_instance
        request = Request(Reading.of(files, id, settings), folder, new, Stopwatch(), read_sheet(stems), *clouds)
        rules = rules_of(plot, top_diameter, densities, field, request.settings)
        _prepare(request, in_tiles, result_files(rules, bool(named)), [*files, *others])
        if in_tiles:
            measured = outputs.enter_context(measure_survey(files, request, cluster, tile_size))
        else:
            measured = measure_cloud(source, request, threads)
        with request.timed("files"):
            commands = next_commands(source, id, asked, plot, top_diameter=top_diameter, **files_named)
            return write_inventory(measured, request, rules, named or {"": plot.named}, source.name, commands)


def _prepare(request: Request, in_tiles: bool, results: tuple[str, ...], inputs: list[object]) -> None:
    if inputs and isinstance(inputs[0], Path) and not inputs[0].exists():
        raise InputError(f"Can't read {inputs[0]}: No such file or directory. Check the name.")
    if request.for_instance and in_tiles:
        raise InputError("--for-instance writes one plot. Name one cloud, and leave out the options of tiles.")
    make_folder(request.folder)
    names = results + _FILES + ("coloured.laz",) * (request.coloured and not in_tiles)
    names += ("for_instance.laz",) * request.for_instance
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
