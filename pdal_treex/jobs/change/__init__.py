"""`pdal_treex.change`: the trees of one survey, found again in a later one."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.matching import BY_SCAN, BY_TAPE, match_lists
from ...inventory.sheet_fits import PlotFit
from ...io.gis.areas import AreaLike
from ...io.gis.geopackage import points_of, usable_system, write_geopackage
from ...io.outputs import Outputs, output_folder
from ...io.remote import source_of
from ...io.stand_options import Counting
from ...io.text.tables import write_rows
from ...labelled.dimensions import TREE_IDS
from ...labelled.mapping import Resources
from ...labelled.survey import LabelledSurvey
from ...options import Option
from ...report.change import change_html
from ...settings import resolve
from ...stand.change import stand_change
from ...system.addresses import PathLike, local_path
from ...system.notes import distinct, tell
from .fates import fates, holds, shared_area
from .occasions import Occasion, of_survey, of_table, table_at

_FILES = ("change.csv", "change_summary.csv", "change.gpkg", "change.html")
_MOST_UNSEEN = 0.1  # As a share of the survivors.
_SURE = 3  # Standard errors.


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
    folder = local_path(output)
    asked = resolve("auto", settings)
    counting = Counting.read(within, area, min_dbh)
    years = Option("The time between.", 0.01, 200).read("years", "float | None", years)
    given = [
        table_at(source, id) or LabelledSurvey.open(source, id, settings) for source in map(source_of, (before, after))
    ]
    inputs: list[object] = [counting.within and counting.within.path]
    for survey in given:
        inputs += survey.inputs if isinstance(survey, LabelledSurvey) else [survey]

    with output_folder(folder, "change", inputs) as outputs:
        for name in _FILES:
            outputs.claim(folder / name)
        earlier, later = _occasions(given, asked.cloud.horizontal_unit, Resources(folder, threads))
        fit = _fitted(earlier, later, asked.stems.shift_sheet)
        trees, stand, notes = _write_change(earlier, later, fit, counting, years, folder, outputs)
    tell(notes + outputs.notes)
    return {"trees": trees, "stand": stand, "notes": notes}


def _occasions(given: list[Path | LabelledSurvey], stated_unit: float | None, resources: Resources) -> list[Occasion]:
    """A table is taken to be in the unit of the other survey's cloud."""
    scans = {n: of_survey(survey, resources) for n, survey in enumerate(given) if isinstance(survey, LabelledSurvey)}
    unit = stated_unit or next((scan.units[0] for scan in scans.values()), 1)
    return [of_table(survey, unit) if isinstance(survey, Path) else scans[n] for n, survey in enumerate(given)]


def _fitted(earlier: Occasion, later: Occasion, may_move: bool) -> PlotFit:
    are_scans = all(np.isfinite(occasion.table["dbh_quality"]).any() for occasion in (earlier, later))
    match = match_lists(earlier.trees, later.trees, 0, may_move, BY_SCAN if are_scans else BY_TAPE)
    if match.verdict == "none":
        raise InputError(
            f"There is no fit between the {len(earlier.trees):,} trees of {earlier.name} and the "
            f"{len(later.trees):,} of {later.name}. Check that they are of the same place. If their coordinates agree "
            "and few trees are left, give --no-shift."
        )
    return PlotFit.of(earlier.name, np.arange(len(earlier.trees)), earlier.trees, match, later.trees, False)


def _write_change(
    earlier: Occasion,
    later: Occasion,
    fit: PlotFit,
    counting: Counting,
    years: float | None,
    folder: Path,
    outputs: Outputs,
) -> tuple[Table, Table, list[str]]:
    """Returns the trees' table, the stand's, and the notes."""
    unit = later.units[0]
    is_in_place = not fit.match.is_moved and earlier.units == later.units
    wkt, system_notes = usable_system(later.wkt or (earlier.wkt if is_in_place else ""))
    boundary = None
    if counting.within:
        boundary = counting.within.in_system(wkt, tuple(np.divide(later.covered.bounds, unit)))
    outline, shared_square_metres = shared_area(earlier, later, fit.match, boundary)
    trees = fates(earlier, later, fit.match, outline if boundary else None)
    are_counted = holds(outline, trees["x"] + 1j * trees["y"])
    if boundary is None:
        are_counted |= trees["fate"] != "unseen"
    stand, stand_notes = stand_change(
        trees[are_counted], counting.area or shared_square_metres, counting.min_dbh, years
    )
    notes = [*distinct(earlier.notes + later.notes), *fit.moves, *fit.doubts, *system_notes, *stand_notes]
    notes += _doubts(earlier, later, trees["fate"], stand, has_boundary=boundary is not None)

    page = change_html(earlier.name, later.name, trees, stand, fit, outline, years, notes)
    trees["x"] /= unit
    trees["y"] /= unit
    write_rows(trees, outputs.new(folder / "change.csv"))
    write_rows(stand, outputs.new(folder / "change_summary.csv"), digits=4)
    write_geopackage(outputs.new(folder / "change.gpkg"), {"change": ("Point", points_of(trees), trees)}, wkt)
    outputs.new(folder / "change.html").write_text(page, "utf-8", "replace")
    return trees, stand, notes


def _doubts(earlier: Occasion, later: Occasion, fates: Array, stand: Table, has_boundary: bool) -> list[str]:
    notes = []
    figures = {row["figure"]: row for row in stand}
    cure = "Give its labelled cloud." if has_boundary else "Give its labelled cloud, or at least --within."
    for occasion, fate in ((later, "gone"), (earlier, "new")):
        if fate in fates and not occasion.clouds:
            notes.append(
                f"{occasion.name} is a table, which doesn't say what its survey couldn't see. A tree that it has "
                f"missed counts as {fate}. {cure}"
            )
    unseen = figures["unseen"]["trees"]
    if unseen > _MOST_UNSEEN * figures["survivors"]["trees"]:
        notes.append(
            f"{unseen} trees where both surveys reach are unseen: the other scan doesn't show their "
            "places, or shows something there that it didn't split off as a tree. They don't count, so the figures per "
            "hectare may be too low."
        )
    for measure, growth in (("DBH", figures["mean_dbh_growth"]), ("height", figures["mean_height_growth"])):
        if growth["value"] < -_SURE * growth["standard_error"]:
            notes.append(f"The trees' mean {measure} has fallen. Check that the earlier survey is named first.")
    return notes
