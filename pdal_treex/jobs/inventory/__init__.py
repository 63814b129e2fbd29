"""`pdal_treex.take_inventory`: tables, GIS layers and a report from any labelled cloud or survey."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError, SettingError
from ...io.gis.areas import AreaLike, NamedArea, read_area
from ...io.gis.stand_polygons import StandMap
from ...io.given import dimension_name, path_only, takes
from ...io.given.areas import ShapesLike, area_or_file, plots_file, stands_file
from ...io.given.clouds import CloudLike, cloud_file
from ...io.given.tables import TableLike, sheet_file, table_file
from ...io.outputs import Outputs, output_folder
from ...io.remote import source_of
from ...io.stand_options import (
    Counting,
    boundary_on,
    left_out_notes,
    plots_on,
    read_stand_options,
    with_plots,
)
from ...io.text.field_sheets import read_stems
from ...io.text.headings import Choice, ColumnsLike
from ...io.text.reading import UserTables
from ...io.tree_files import TreeFiles
from ...labelled.mapping import Resources
from ...labelled.measuring import MeasuredSurvey, measured
from ...labelled.survey import LabelledSurvey
from ...report.page import CloudOverview, Commands, report_html
from ...report.rasters import raster_files, write_maps, write_surfaces
from ...report.tables import result_files, write_results
from ...settings import ignored_settings
from ...stand.options import StandOptions
from ...stand.results import StandResults, results_of
from ...stand.scans import MeasuredScan
from ...stand.stands import StandPolygons
from ...survey.clusters import Cluster
from ...survey.sizing import parse_tile_size
from ...system.addresses import PathLike, local_path
from ...system.notes import tell
from ...system.progress import progress
from .clouds import CloudFiles
from .commands import next_commands
from .given import with_saved_objects
from .result import Inventory, inventory_of

if TYPE_CHECKING:
    from distributed import Client

_REPORT = "report.html"


@takes(
    cloud=cloud_file,
    output=path_only,
    id=dimension_name,
    stems=sheet_file,
    stands=stands_file,
    within=area_or_file,
    field=sheet_file,
    plots=plots_file,
    densities=table_file,
    equations=table_file,
    assortments=table_file,
)
def take_inventory(
    cloud: CloudLike,
    output: PathLike | None = None,
    id: str = "TreeID",
    *,
    settings: Mapping[str, Any] | None = None,
    stems: TableLike | None = None,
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
    field: TableLike | None = None,
    plots: ShapesLike | None = None,
    top_diameter: float | None = None,
    densities: TableLike | None = None,
    tree_format: str | None = None,
    to_origin: bool = False,
    columns: ColumnsLike | None = None,
    species: str | None = None,
    equations: TableLike | None = None,
    assortments: TableLike | None = None,
    stands: ShapesLike | None = None,
) -> Inventory:
    """Measures the trees of a labelled cloud or survey, and gives the stand's figures.

    A survey is measured tile by tile, and so is one file if `tile_size`, `memory`, `workers` or `scheduler` is given.
    Then a script must call this under `if __name__ == "__main__":`.

    Args:
        cloud: The labelled cloud or survey: a `Segmentation`, a laspy object, a file, a tile run's folder, a folder of
            tiles or a .vpc.
        output: The folder for the tables, the GIS layers and the report. None writes no files.
        id: The dimension that holds the trees' ids.
        settings: Changes to the settings that the cloud was labelled with, as in {"stems.breast_height": 1.37}.
        stems: A table of known trees. The table gets their ids.
        area: The plot's area in square metres. None takes the area of the boundary, or else of the ground on which
            the stems stand.
        per_tree: Whether to write a file for each tree as well, into the folder `trees`.
        coloured: Whether to write a copy of the cloud as well, coloured by tree.
        threads: How many cores to use. None takes all.
        tile_size: A tile's side in metres. None picks the fastest size that fits the memory.
        memory: The memory to use, as "8GB" or in bytes. Local workers share it, and each remote worker has so much.
            None takes 80 % of what is free.
        workers: How many local processes to start. None takes as many as cores and memory allow.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`. Its workers must see the same folders.
        within: Only the trees in this boundary count: (x, y, radius), (xmin, ymin, xmax, ymax) or polygons.
        min_dbh: The DBH, in metres, of the thinnest tree that counts in the figures.
        wood_only: Whether to write a file for each tree, with only its wood.
        for_instance: Whether to write the cloud as training data as well, in the FOR-instance data set's layout.
        field: A table of the trees or plot totals that a crew measured. It checks the scan and calibrates the figures.
        plots: The boundaries of several plots: named polygons, or a table of plot, x, y and radius.
        top_diameter: The diameter, in metres, at which the merchantable stem ends. None takes 0.07.
        densities: A table of your wood densities or species codes, with the columns species, density_kg_m3 and code.
        tree_format: Writes a file for each tree in this format: "laz", "ply" or "xyz".
        to_origin: Whether to write a file for each tree, in metres and with the stem's foot at 0, 0, 0.
        columns: What a table's columns hold if their headings don't say, as in ["dbh=d:cm"].
        species: The species or leaf type of all trees that the sheet doesn't name, as "Picea abies" or "conifer".
        equations: A table of your own equations for biomass and stem volume, as coefficients.
        assortments: A table of the logs to cut the stems into: assortment, length_m, min_top_diameter_m and more.
        stands: The stands' polygons, which the scan must cover whole. Each gets its figures. `plots` are then the field
            plots.

    Returns:
        An `Inventory`. It is the tree table as a structured array, and also holds the other tables and the layers.
    """
    if plots and within is not None:
        raise SettingError("Give either --within, for one boundary, or --plots, for several.")
    if stands and within is not None:
        raise SettingError("Give either --within, for one plot, or --stands. Field plots among stands go in --plots.")
    wants_tree_files = per_tree or wood_only or tree_format or to_origin
    if output is None and (wants_tree_files or coloured or for_instance):
        raise SettingError("The clouds that you ask for are written as files. Give a folder for them as `output`.")
    folder = None if output is None else local_path(output)
    survey = LabelledSurvey.open(source_of(cloud), id, settings)
    run_area = _area_of_run(survey) if within is None else None
    user_tables = UserTables.of(columns)
    counting = Counting.read(within, area, min_dbh, user_tables)
    if run_area and not (plots or stands):
        counting = replace(counting, within=run_area)
    files = {"field": field, "densities": densities, "equations": equations, "assortments": assortments}
    options = read_stand_options(
        counting, survey.settings.stems, user_tables, top_diameter=top_diameter, species=species, **files
    )
    stand_map = StandMap.read(stands) if stands else None
    options, named_plots = with_plots(options, counting, plots, field, user_tables)
    boundaries: Mapping[str, NamedArea | None] = named_plots or {"": counting.within}
    known = read_stems(stems, user_tables)
    user_tables.finish()
    tree_files = TreeFiles(tree_format or "laz", bool(to_origin)) if wants_tree_files else None
    resources = Resources(
        folder,
        threads,
        always_in_tiles=any(option is not None for option in (tile_size, memory, workers, scheduler)),
        cluster=Cluster.of(scheduler, memory, workers, threads),
        tile_size=parse_tile_size(tile_size),
    )
    in_tiles = resources.takes_tiles(survey)
    if for_instance and in_tiles:
        raise InputError("--for-instance writes one plot. Name one cloud, and leave out the options of tiles.")
    tables = {"stems": stems, "plots": plots, "stands": stands, **files}
    inputs = [*survey.inputs, *map(local_path, filter(None, tables.values())), counting.within and counting.within.path]

    with output_folder(folder, "inventory", inputs) if folder else nullcontext() as outputs:
        clouds = None
        if folder and outputs:
            for name in (*result_files(options, bool(named_plots), bool(stands)), *raster_files(options), _REPORT):
                outputs.claim(folder / name)
            clouds = CloudFiles.claimed(outputs, folder, tree_files, wood_only, coloured, for_instance, in_tiles)
            saved = with_saved_objects({"cloud": cloud, "within": within, **tables}, folder, outputs)
            saved_survey = replace(survey, source=source_of(saved.pop("cloud")))
            saved_within = saved.pop("within")
            commands = next_commands(
                saved_survey, settings, counting, saved_within, top_diameter, species, saved, user_tables.choices
            )
        with measured(survey, resources, known, clouds) as measures, progress("writing the inventory", 0, ""):
            scan = measures.as_scan(survey.source.stem)
            if run_area and (stands or options.sheet):  # Beyond that area the run has labelled no tree.
                scan = scan.with_canopy_only_in(run_area.in_system(scan.wkt, scan.box, scan.unit))
            results, notes = _stand_results(scan, boundaries, options, stand_map.on(scan) if stand_map else None)
            notes += counting.notes
            if folder and outputs:
                _write_files(survey, measures, results, notes, commands, folder, outputs)
    tell(ignored_settings(survey.settings) + notes + (outputs.notes if outputs else []))
    return inventory_of(results, measures, ignored_settings(survey.settings) + notes)


def _write_files(
    survey: LabelledSurvey,
    measures: MeasuredSurvey,
    results: StandResults,
    notes: list[str],
    commands: Commands,
    folder: Path,
    outputs: Outputs,
) -> None:
    (scan,) = results.scans
    write_results(results, notes, folder, outputs)
    write_surfaces(measures.mosaics, scan, folder, outputs)
    write_maps(results.maps, scan, folder, outputs)
    overview = CloudOverview(
        survey.source.name,
        survey.id,
        measures.points,
        measures.units,
        notes,
        measures.treeless,
        measures.record,
        commands,
    )
    outputs.new(folder / _REPORT).write_text(report_html(results, measures.shapes, overview), "utf-8", "replace")


def _stand_results(
    scan: MeasuredScan, plots: Mapping[str, NamedArea | None], options: StandOptions, stands: StandPolygons | None
) -> tuple[StandResults, list[str]]:
    """Returns the results and all notes. A plot without a name is that of --within, or the whole scan."""
    if "" in plots:  # The trees are worth having, though the boundary is off the scan and its figures are empty.
        results = results_of(
            [scan], [{"": boundary_on(scan, plots[""])}], options, are_named=False, stand_polygons=stands
        )
        return results, list(results.notes)
    boundaries, missed = plots_on(scan, plots)
    if not boundaries:
        listed = "".join(f"\n  {name}: {reason}" for name, reason in missed.items())
        raise InputError(f"No plot could be measured:{listed}")
    results = results_of([scan], [boundaries], options, are_named=True, stand_polygons=stands)
    return results, left_out_notes(missed) + results.notes


def _area_of_run(survey: LabelledSurvey) -> NamedArea | None:
    """The area to which a tile run was limited."""
    if not survey.run:
        return None
    options = survey.run["options"]
    return read_area(options["within"], UserTables([Choice(*choice) for choice in options.get("columns", ())]))
