"""`pdal_treex.change`: the trees of one survey, found again in a later one."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.field_sheet import PlotFit
from ...inventory.matching import BY_SCAN, BY_TAPE, match_lists
from ...io.gis.areas import AreaLike
from ...io.gis.geopackage import points_of, usable_system, write_geopackage
from ...io.remote import source_of
from ...io.text.tables import write_rows
from ...options import Option
from ...report.change import change_html
from ...settings import resolve
from ...stand.change import stand_change
from ...system.addresses import PathLike, local_path
from ...system.atomic import atomic, check_outputs, make_folder
from ...system.locks import locked
from ..inventory.request import Plot
from ..labelled import TREE_IDS, clouds_of
from .fates import fates, holds, shared_area
from .surveys import Dated, of_cloud, of_table, table_at

_FILES = ("change.csv", "change_summary.csv", "change.gpkg", "change.html")
_MOST_UNSEEN, _SURE = 0.1, 3  # Of the survivors, and in standard errors.
log = logging.getLogger("pdal_treex")


def change(
    before: PathLike,
    after: PathLike,
    output: PathLike,
    years: float | None = None,
    *,
    id: str = TREE_IDS,
    within: AreaLike | None = None,
    min_dbh: float | None = None,
    area: float | None = None,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Pairs the trees of two surveys, and writes each one's fate and growth.

    Args:
        before: The earlier survey: a labelled cloud, a tile run's folder or a tree table.
        after: The later survey: a labelled cloud, a tile run's folder or a tree table.
        output: The folder for the tables, the layer and the report.
        years: The time between the surveys, for figures per year.
        id: The dimension that holds the trees' ids.
        within: Only the trees in this boundary count, in the later survey's coordinates: (x, y, radius), (xmin, ymin,
            xmax, ymax) or a file of polygons.
        min_dbh: The DBH, in metres, of the thinnest tree that counts in the figures.
        area: The plot's area in square metres. None takes the boundary's, or what both scans cover.
        settings: Changes to the settings that the clouds were labelled with, as in {"stems.shift_sheet": False}.
        threads: How many cores to use. None takes all.

    Returns:
        The tables `trees` and `stand`, and the `notes`.
    """
    sources, folder, asked = (source_of(before), source_of(after)), local_path(output), resolve("auto", settings)
    plot, years = (
        Plot.of(within, area, min_dbh),
        Option("The time between.", 0.01, 200).read("years", "float | None", years),
    )
    named = [(source, table_at(source, id)) for source in sources]
    inputs = [own for source, table in named for own in ([table] if table else clouds_of(source))]
    for path in inputs:
        if isinstance(path, Path) and not path.exists():
            raise InputError(f"Can't read {path}: No such file or directory. Check the name.")
    make_folder(folder)
    check_outputs([folder / name for name in _FILES], [*inputs, plot.named and plot.named.path])
    with locked(folder):  # A survey's work files go there.
        clouds = [of_cloud(own, id, settings, folder, threads) for own, table in named if not table]
    unit, measured = asked.cloud.horizontal_unit or (clouds[0].units[0] if clouds else 1), iter(clouds)
    earlier, later = (of_table(table, unit) if table else next(measured) for _, table in named)

    fit, unit = _fitted(earlier, later, asked.stems.shift_sheet), later.units[0]
    is_in_place = not fit.match.is_moved and earlier.units == later.units
    wkt, notes = usable_system(later.wkt or earlier.wkt * is_in_place)
    boundary = plot.named.in_system(wkt, tuple(np.divide(later.covered.bounds, unit))) if plot.named else None
    outline, shared = shared_area(earlier, later, fit.match, boundary)
    rows = fates(earlier, later, fit.match, outline if boundary else None)
    inside = holds(outline, rows["x"] + 1j * rows["y"]) | (boundary is None) & (rows["fate"] != "unseen")
    stand, stand_notes = stand_change(rows[inside], plot.area or shared, plot.min_dbh, years)
    notes = [*dict.fromkeys(earlier.notes + later.notes), *fit.moves, *fit.doubts, *notes, *stand_notes]
    notes += _doubts(earlier, later, rows["fate"], stand, boundary is not None)
    for note in notes:
        log.warning(note)

    page = change_html(earlier.name, later.name, rows, stand, fit, outline, years, notes)
    rows["x"], rows["y"] = rows["x"] / unit, rows["y"] / unit
    with ExitStack() as outputs:
        table, summary, layers, report = (outputs.enter_context(atomic(folder / name)) for name in _FILES)
        write_rows(rows, table)
        write_rows(stand, summary, digits=4)
        write_geopackage(layers, {"change": ("Point", points_of(rows), rows)}, wkt)
        report.write_text(page, "utf-8", "replace")
    return {"trees": rows, "stand": stand, "notes": notes}


def _fitted(earlier: Dated, later: Dated, may_move: bool) -> PlotFit:
    are_scans = all(np.isfinite(own.table["dbh_quality"]).any() for own in (earlier, later))
    match = match_lists(earlier.trees, later.trees, 0, may_move, BY_SCAN if are_scans else BY_TAPE)
    if match.verdict == "none":
        raise InputError(
            f"There is no fit between the {len(earlier.trees):,} trees of {earlier.name} and the "
            f"{len(later.trees):,} of {later.name}. Check that they are of the same place. If their coordinates agree "
            "and few trees are left, give --no-shift."
        )
    return PlotFit.of(earlier.name, np.arange(len(earlier.trees)), earlier.trees, match, later.trees, False)


def _doubts(earlier: Dated, later: Dated, fates: Array, stand: Table, has_boundary: bool) -> list[str]:
    notes, rows = [], {row["figure"]: row for row in stand}
    for survey, fate in ((later, "gone"), (earlier, "new")):
        if fate in fates and not survey.clouds:
            notes.append(
                f"{survey.name} is a table, which doesn't say what its survey couldn't see. A tree that it has missed "
                f"counts as {fate}. Give its labelled cloud{', or at least --within' * (not has_boundary)}."
            )
    if rows["unseen"]["trees"] > _MOST_UNSEEN * rows["survivors"]["trees"]:
        notes.append(
            f"{rows['unseen']['trees']} trees where both surveys reach are unseen: the other scan doesn't show their "
            "places, or shows something there that it didn't split off as a tree. They don't count, so the figures per "
            "hectare may be too low."
        )
    for title, own in (("DBH", rows["mean_dbh_growth"]), ("height", rows["mean_height_growth"])):
        if own["value"] < -_SURE * own["standard_error"]:
            notes.append(f"The trees' mean {title} has fallen. Check that the earlier survey is named first.")
    return notes
