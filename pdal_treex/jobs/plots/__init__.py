"""`pdal_treex.plots`: from the scans of many plots to one stand's figures."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ...canopy.model import model_file
from ...cloud import thread_count
from ...cloud.memory import available_bytes
from ...errors import InputError, SettingError, TreexError
from ...io.gis.areas import AreaLike
from ...io.given import dimension_name, path_only, takes
from ...io.given.areas import ShapesLike, area_or_file, plots_file
from ...io.given.clouds import CloudLike, cloud_files
from ...io.given.tables import TableLike, sheet_file, table_file
from ...io.outputs import output_folder
from ...io.remote import Source, source_of
from ...io.stand_options import Counting, left_out_notes, plots_on, read_stand_options, with_plots
from ...io.text.headings import ColumnsLike
from ...io.text.reading import UserTables
from ...report.tables import result_files, write_results
from ...settings import DEFAULT_PRESET, ignored_settings, resolve
from ...stand.options import Boundaries
from ...stand.results import StandResults, results_of
from ...stand.scans import MeasuredScan
from ...system.addresses import PathLike, local_path
from ...system.notes import tell
from ...system.parallel import within_memory
from ...system.progress import progress
from .labelling import PlotsFolder
from .page import PlotCommands, page_html
from .sources import PlotScan, bytes_for, scans_of

_MEMORY_SHARE = 0.7  # Of what is free.
_UNEVEN_AREAS = 1.5  # The largest plot's area over the smallest's.


@takes(
    kept=("scans", "plots", "within"),
    scans=cloud_files,
    output=path_only,
    id=dimension_name,
    model=path_only,
    within=area_or_file,
    field=sheet_file,
    plots=plots_file,
    densities=table_file,
    equations=table_file,
    assortments=table_file,
)
def plots(
    scans: CloudLike | Sequence[CloudLike],
    output: PathLike,
    preset: str = DEFAULT_PRESET,
    *,
    plots: ShapesLike | None = None,
    within: AreaLike | None = None,
    min_dbh: float | None = None,
    area: float | None = None,
    field: TableLike | None = None,
    top_diameter: float | None = None,
    densities: TableLike | None = None,
    id: str | None = None,
    settings: Mapping[str, Any] | None = None,
    model: PathLike | None = None,
    threads: int | None = None,
    columns: ColumnsLike | None = None,
    species: str | None = None,
    equations: TableLike | None = None,
    assortments: TableLike | None = None,
) -> dict[str, Any]:
    """Splits and measures each scan as a plot, and gives the stand's mean with its error.

    If scans fail, the others are finished and a TreexError names them. Plots that are cut from a survey go through
    `tile`, and then a script must call this under `if __name__ == "__main__":`.

    Args:
        scans: The plots' scans: files, folders, or a dictionary of laspy objects by the plots' names. It may also be
            one scan or survey, from which `plots` are cut.
        output: The folder for the stand's tables, layers and report.
        preset: The method: "auto" suits any scan, and "tls", "uls" and "original" are the paper's.
        plots: The boundaries of several plots: named polygons, or a table of plot, x, y and radius.
        within: Only the trees in this boundary count: (x, y, radius), (xmin, ymin, xmax, ymax) or polygons.
        min_dbh: The DBH, in metres, of the thinnest tree that counts in the figures.
        area: The plot's area in square metres. None takes the area of the boundary, or else of the ground on which
            the stems stand.
        field: A table of the trees or plot totals that a crew measured. It checks the scan and calibrates the figures.
        top_diameter: The diameter, in metres, at which the merchantable stem ends. None takes 0.07.
        densities: A table of your wood densities or species codes, with the columns species, density_kg_m3 and code.
        id: The dimension that holds the trees' ids. None finds the trees anew.
        settings: Changes to the preset, as in {"stems.max_diameter": 1.5}.
        model: A file that `train` has written. None takes the shipped model.
        threads: How many cores to use. None takes all.
        columns: What a table's columns hold if their headings don't say, as in ["dbh=d:cm"].
        species: The species or leaf type of all trees that the sheet doesn't name, as "Picea abies" or "conifer".
        equations: A table of your own equations for biomass and stem volume, as coefficients.
        assortments: A table of the logs to cut the stems into: assortment, length_m, min_top_diameter_m and more.

    Returns:
        A dictionary with the tables `stand`, `plots` and `trees`, and the `notes`. `done` counts the scans that were
        measured in this call, and not kept from an earlier one.
    """
    if plots and within is not None:
        raise SettingError("Give either --within, for one boundary in every scan, or --plots, for named ones.")
    chosen = resolve(preset, settings, model_file(model))
    folder = local_path(output).absolute()
    tables = UserTables.of(columns)
    counting = Counting.read(within, area, min_dbh, tables)
    files = {"field": field, "densities": densities, "equations": equations, "assortments": assortments}
    options = read_stand_options(counting, chosen.stems, tables, top_diameter=top_diameter, species=species, **files)
    options, named_plots = with_plots(options, counting, plots, field, tables)
    tables.finish()
    sources = list(map(source_of, [scans] if isinstance(scans, str | os.PathLike) else scans))
    plot_scans, notes = scans_of(sources, named_plots or None, counting.within)
    inputs: list[object] = [source for scan in plot_scans for source in scan.sources]
    inputs += [*map(local_path, filter(None, (plots, *files.values()))), counting.within and counting.within.path]

    with output_folder(folder, "inventory", inputs) as outputs:
        for name in (*result_files(options, are_named=True), "report.html"):
            outputs.claim(folder / name)
        work = PlotsFolder(folder, chosen, id, _MEMORY_SHARE * available_bytes())
        work.prepare(inputs)
        outcome = _measure_all(plot_scans, work, thread_count(threads))
        failures = "".join(f"\n  {name}: {reason}" for name, reason in outcome.failures.items())
        if not outcome.scans:
            raise InputError(f"No plot could be measured:{failures}")
        results = results_of(outcome.scans, outcome.boundaries, options, are_named=True)
        notes += left_out_notes(outcome.failures) + results.notes + counting.notes
        if not (named_plots or counting.within or area):
            notes += _uneven_area_notes(results)
        write_results(results, notes, folder, outputs)
        commands = PlotCommands(work, sources, counting, plot_scans, outcome.labelled)
        page = page_html(results, notes, folder.name, commands.files_by_plot(results))
        outputs.new(folder / "report.html").write_text(page, "utf-8", "replace")
    tell(ignored_settings(chosen) + notes + work.notes + outputs.notes)
    if failures:
        raise TreexError(
            f"The other plots are done, but this failed:{failures}\nMend it and run the same command again."
        )
    return {
        "stand": results.stand,
        "plots": results.by_plot,
        "trees": results.sorted_table,
        "notes": notes,
        "done": outcome.measured_anew,
    }


@dataclass
class _Outcome:
    scans: list[MeasuredScan] = field(default_factory=list)
    boundaries: list[Boundaries] = field(default_factory=list)  # One for each of the scans.
    failures: dict[str, str] = field(default_factory=dict)  # Why a scan or a plot is left out, by its name.
    labelled: dict[str, Sequence[Source]] = field(default_factory=dict)  # Where each scan's ids are, by its name.
    measured_anew: int = 0


def _measure_all(scans: Sequence[PlotScan], work: PlotsFolder, cores: int) -> _Outcome:
    tasks = [partial(work.measure, scan) for scan in scans]
    futures = {}
    with progress("plots", len(scans), "scans") as advance:
        for number, future in within_memory(tasks, list(map(bytes_for, scans)), work.memory, cores):
            futures[number] = future
            advance(1)

    outcome = _Outcome()
    for number, scan in enumerate(scans):
        try:
            measures, outcome.labelled[scan.name], is_new = futures[number].result()
        except TreexError as error:
            outcome.failures[scan.name] = str(error)
            continue
        except MemoryError:
            outcome.failures[scan.name] = "The memory ran out. Lower --threads, or label it with `pdal-treex tile`."
            continue
        outcome.measured_anew += is_new
        boundaries, missed = plots_on(measures, scan.plots)
        outcome.failures |= missed
        if boundaries:
            outcome.scans.append(measures)
            outcome.boundaries.append(boundaries)
    return outcome


def _uneven_area_notes(results: StandResults) -> list[str]:
    areas = results.by_plot["area"]
    if areas.max() <= _UNEVEN_AREAS * areas.min():
        return []
    return [
        f"The plots' areas run from {areas.min():,.0f} to {areas.max():,.0f} m², and each counts alike. Without a "
        "boundary, a plot is all the ground that has stems. Give the boundaries with --plots or --within."
    ]
