"""`pdal_treex.plots`: from the scans of many plots to one stand's figures."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ... import __version__
from ...canopy.model import model_file
from ...cloud import thread_count
from ...cloud.memory import available_bytes
from ...errors import InputError, SettingError, TreexError
from ...io.gis.areas import AreaLike, read_plots
from ...io.remote import source_of
from ...report.markup import plain_page
from ...report.stand import results_html
from ...report.tree_lists import maps_html, trees_html
from ...settings import DEFAULT_PRESET, ignored_settings, resolve
from ...stand.boundaries import scanned_share
from ...stand.results import Boundaries, MeasuredScan, StandResults, results_of
from ...system.addresses import PathLike, local_path
from ...system.atomic import make_folder
from ...system.parallel import silenced, within_memory
from ...system.progress import progress
from ..inventory.folder import inventory_folder
from ..inventory.outputs import boundaries_on, pooling_notes
from ..inventory.request import Plot, rules_of
from ..inventory.tables import result_files, write_results
from .sources import Scan, scans_of
from .work import KEPT, LABELLED, Work, bytes_for

_MEMORY_SHARE = 0.7  # Of what is free.
log = logging.getLogger("pdal_treex")


def plots(
    scans: PathLike | Sequence[PathLike],
    output: PathLike,
    preset: str = DEFAULT_PRESET,
    *,
    plots: PathLike | None = None,
    within: AreaLike | None = None,
    min_dbh: float | None = None,
    area: float | None = None,
    field: PathLike | None = None,
    top_diameter: float | None = None,
    densities: PathLike | None = None,
    id: str | None = None,
    settings: Mapping[str, Any] | None = None,
    model: PathLike | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Splits and measures each scan as a plot, and gives the stand's mean with its error.

    If scans fail, the others are finished and a TreexError names them. Plots that are cut from a survey go through
    `tile`, and then a script must call this under `if __name__ == "__main__":`.

    Args:
        scans: The plots' scans, or folders of them. It may also be one scan or survey, from which `plots` are cut.
        output: The folder for the stand's tables, layers and report.
        preset: The method: "auto" suits any scan, and "tls", "uls" and "original" are the paper's.
        plots: A file of several boundaries: named polygons, or a table of plot, x, y and radius.
        within: Only the trees in this boundary count: (x, y, radius), (xmin, ymin, xmax, ymax) or a file of polygons.
        min_dbh: The DBH, in metres, of the thinnest tree that counts in the figures.
        area: The plot's area in square metres. None takes the boundary's, or what the scan covers.
        field: A field sheet to check the trees against, and to estimate DBH from.
        top_diameter: The diameter, in metres, at which the merchantable stem ends. None takes 0.07.
        densities: A table of wood densities for the biomass, with the columns species and density_kg_m3.
        id: The dimension that holds the trees' ids. None finds the trees anew.
        settings: Changes to the preset, as in {"stems.max_diameter": 1.5}.
        model: A file that `train` has written. None takes the shipped model.
        threads: How many cores to use. None takes all.

    Returns:
        The tables `stand`, `plots` and `trees`, the `notes`, and how many scans were `done` anew.
    """
    if plots and within is not None:
        raise SettingError("Give either --within, for one boundary in every scan, or --plots, for named ones.")
    chosen, folder, plot = (
        resolve(preset, settings, model_file(model)),
        local_path(output).absolute(),
        Plot.of(within, area, min_dbh),
    )
    rules, sources = (
        rules_of(plot, top_diameter, densities, field, chosen),
        [scans] if isinstance(scans, str | os.PathLike) else scans,
    )
    wanted, notes = scans_of(list(map(source_of, sources)), read_plots(plots) if plots else None, plot.named)
    aids = [*map(local_path, filter(None, (plots, field, densities))), plot.named and plot.named.path]
    with inventory_folder(folder, [*(own for scan in wanted for own in scan.sources), *aids]) as outputs:
        outputs.check((*result_files(rules, True), "report.html"))
        _prepare(folder, outputs.inputs, bool(id))
        work = Work(folder, chosen, id, _MEMORY_SHARE * available_bytes())
        measured, failures, done = _measure_all(wanted, work, thread_count(threads))
        boundaries = [_scanned_plots(scan, measured[scan.name], failures) for scan in wanted if scan.name in measured]
        listed = "".join(f"\n  {name}: {why}" for name, why in failures.items())
        if not (usable := [(scan, own) for scan, own in zip(measured.values(), boundaries, strict=True) if own]):
            raise InputError(f"No plot could be measured:{listed}")
        results = results_of([scan for scan, _ in usable], [own for _, own in usable], rules, are_named=True)
        notes += [f"{name} is left out of the figures. {why}" for name, why in failures.items()]
        notes += (
            results.notes
            + pooling_notes(plot.named)
            + _sample_notes(results, bounded=bool(plots or plot.named or area))
        )
        for note in ignored_settings(chosen) + notes:
            log.warning(note)
        write_results(results, notes, outputs.new)
        outputs.new("report.html").write_text(_report(results, notes, folder.name), "utf-8", "replace")
    if failures:
        raise TreexError(f"The other plots are done, but this failed:{listed}\nMend it and run the same command again.")
    return {"stand": results.stand, "plots": results.by_plot, "trees": results.table, "notes": notes, "done": done}


def _prepare(folder: Path, inputs: Sequence[object], are_labelled: bool) -> None:
    labelled = (folder / LABELLED).resolve()
    if not are_labelled and labelled.exists():
        if any(isinstance(path, Path) and labelled in path.resolve().parents for path in inputs):
            raise TreexError(
                f"The scans lie in {labelled}, where their copies would go. Give --id TreeID, or another OUTDIR."
            )
        if any(labelled.iterdir()) and not (folder / KEPT).exists():
            raise TreexError(f"{labelled} exists and belongs to no run of plots. Choose another OUTDIR.")
    for name in (KEPT, *[LABELLED] * (not are_labelled)):
        make_folder(folder / name)


def _measure_all(scans: Sequence[Scan], work: Work, cores: int) -> tuple[dict[str, MeasuredScan], dict[str, str], int]:
    """By name and in order: the measures, and why the others failed. Last, how many needed work."""

    def task(scan: Scan, threads: int) -> tuple[MeasuredScan, bool]:
        with silenced(log):  # The notes are given later, each with its plot's name.
            return work.measured(scan, threads)

    outcomes, measured, failures, done = {}, {}, {}, 0
    with progress("plots", len(scans), "scans") as advance:
        for number, outcome in within_memory(
            [partial(task, scan) for scan in scans], list(map(bytes_for, scans)), work.memory, cores
        ):
            outcomes[number] = outcome
            advance(1)
    for number, scan in enumerate(scans):
        try:
            measured[scan.name], is_new = outcomes[number].result()
            done += is_new
        except TreexError as error:
            failures[scan.name] = str(error)
        except MemoryError:
            failures[scan.name] = "The memory ran out. Lower --threads, or label it with `pdal-treex tile`."
    return measured, failures, done


def _scanned_plots(scan: Scan, measured: MeasuredScan, failures: dict[str, str]) -> Boundaries:
    """A plot that the scan misses altogether would pass for one without trees. It joins the failures."""
    boundaries = dict(boundaries_on(measured, scan.plots))
    for name, boundary in list(boundaries.items()):
        if not (scanned_share(boundary, measured.scanned) if boundary else measured.area):
            failures[name] = f"{measured.name} has no points in it. Give it in the scan's coordinates."
            del boundaries[name]
    return boundaries


def _sample_notes(results: StandResults, bounded: bool) -> list[str]:
    areas = results.by_plot["area"]
    uneven = (
        f"The plots' areas run from {areas.min():,.0f} to {areas.max():,.0f} m², and each counts alike. Without a "
        "boundary, a plot's area is all that its scan covers. Give the boundaries with --plots or --within."
    )
    return [uneven] * bool(not bounded and areas.max() > 1.5 * areas.min())


def _report(results: StandResults, notes: Sequence[str], name: str) -> str:
    footer = (
        f"Measured from the point clouds by pdal_treex {__version__}, not in the field. To see a plot's trees in 3D "
        f"and correct them, run `pdal-treex inventory` on its file in {LABELLED}/."
    )
    parts = results_html(results, notes), maps_html(results), trees_html(results)
    return plain_page("Forest inventory", name, footer, *parts)
