"""`pdal_treex.change`: the trees of one survey, found again in a later one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import table_of
from ...errors import SettingError
from ...inventory.field_sheet import FieldSheet
from ...inventory.plot_designs import namesakes
from ...inventory.table import column_names
from ...io.gis.areas import AreaLike, NamedArea, read_area, read_plot_file
from ...io.gis.geopackage import points_of, usable_system, write_geopackage
from ...io.given import dimension_name, path_only, takes
from ...io.given.areas import ShapesLike, area_or_file, plots_file
from ...io.given.clouds import CloudLike, cloud_or_sheet_file
from ...io.outputs import Outputs, output_folder
from ...io.remote import source_of
from ...io.stand_options import Counting
from ...io.text.field_sheets import read_sheet
from ...io.text.headings import ColumnsLike
from ...io.text.reading import UserTables
from ...io.text.tables import write_rows
from ...labelled.dimensions import TREE_IDS
from ...labelled.mapping import Resources
from ...labelled.survey import LabelledSurvey
from ...options import Option
from ...report.change import change_html
from ...settings import Settings, resolve
from ...stand.change import StandChange
from ...system.addresses import PathLike, local_path
from ...system.notes import tell
from .comparison import compared
from .occasions import Occasion, of_sheet, of_survey, table_at
from .pairing import paired, with_same_plot_names
from .plots import PlotsGiven, with_weights

_FILES = ("change.csv", "change_summary.csv", "change_plots.csv", "change.gpkg", "change.html")


@takes(
    before=cloud_or_sheet_file,
    after=cloud_or_sheet_file,
    output=path_only,
    id=dimension_name,
    within=area_or_file,
    plots=plots_file,
)
def change(
    before: CloudLike,
    after: CloudLike,
    output: PathLike,
    years: float | None = None,
    *,
    id: str = TREE_IDS,
    within: AreaLike | None = None,
    min_dbh: float | None = None,
    area: float | None = None,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
    plots: ShapesLike | None = None,
    columns: ColumnsLike | None = None,
) -> dict[str, Any]:
    """Pairs the trees of two surveys, and writes each one's fate and growth.

    Args:
        before: The earlier survey: a labelled cloud, a tile run's folder, an `Inventory` or a table of trees.
        after: The later survey: a labelled cloud, a tile run's folder, an `Inventory` or a table of trees.
        output: The folder for the tables, the layer and the report.
        years: The time between the surveys, for figures per year.
        id: The dimension that holds the trees' ids.
        within: Only the trees in this boundary count, in the later survey's coordinates: (x, y, radius), (xmin, ymin,
            xmax, ymax) or polygons.
        min_dbh: The DBH, in metres, of the thinnest tree that counts in the figures.
        area: The plot's area in square metres. None takes the area of the boundary, or else what both clouds cover.
        settings: Changes to the settings that the clouds were labelled with, as in {"stems.shift_sheet": False}.
        threads: How many cores to use. None takes all.
        plots: The plots, each with its boundary or its design. The stand's figures are then the mean of the plots.
        columns: What a table's columns hold if their headings don't say, as in ["dbh=d:cm"].

    Returns:
        A dictionary with the tables `trees`, `stand` and `plots`, and the `notes`.
    """
    folder = local_path(output)
    asked = resolve("auto", settings)
    tables = UserTables.of(columns)
    if plots is not None and (within is not None or area is not None):
        raise SettingError("--plots gives each plot its own area. Leave out --within and --area, or --plots.")
    counting = replace(Counting.read(None, area, min_dbh), within=read_area(within, tables))
    boundaries, designs = ({}, {}) if plots is None else read_plot_file(plots, tables)
    if counting.within:
        boundaries = {"": counting.within}
    years = Option("The time between.", 0.01, 200).read("years", "float | None", years)

    inputs: list[object] = [counting.within and counting.within.path, plots and local_path(plots)]
    surveys: list[FieldSheet | LabelledSurvey] = []
    for source in map(source_of, (before, after)):
        path = table_at(source, id)
        survey = read_sheet(path, by_our_ids=True, columns=tables) or LabelledSurvey.open(source, id, settings)
        inputs += survey.inputs if isinstance(survey, LabelledSurvey) else [path]
        surveys.append(survey)
    tables.finish()

    with output_folder(folder, "change", inputs) as outputs:
        for name in _FILES:
            outputs.claim(folder / name)
        earlier, later = _occasions(surveys, boundaries, asked, Resources(folder, threads))
        earlier = with_same_plot_names(earlier, later)
        pairing = paired(earlier, later, asked.stems)
        is_in_place = pairing.is_in_place and earlier.units == later.units
        wkt, system_notes = usable_system(later.wkt or (earlier.wkt if is_in_place else ""))
        given = PlotsGiven(_in_metres(boundaries, later, wkt), designs, counting.area)
        earlier, later = with_weights(earlier, given), with_weights(later, given)
        result = compared(earlier, later, pairing, given, counting.min_dbh, years)
        notes = result.notes + counting.notes + system_notes

        unit = later.units[0]
        page = change_html(earlier.name, later.name, result, pairing.fits, years, notes, tables.understood, unit)
        outputs.new(folder / "change.html").write_text(page, "utf-8", "replace")
        trees = _write_tables(result, unit, wkt, folder, outputs)
    tell(notes + outputs.notes)
    return {"trees": trees, "stand": result.stand, "plots": result.by_plot, "notes": notes}


def _occasions(
    surveys: list[FieldSheet | LabelledSurvey],
    boundaries: Mapping[str, NamedArea],
    asked: Settings,
    resources: Resources,
) -> list[Occasion]:
    """A table is taken to be in the unit and the coordinate system of the other survey's cloud."""
    scans = {n: of_survey(survey, resources) for n, survey in enumerate(surveys) if isinstance(survey, LabelledSurvey)}
    unit = asked.cloud.horizontal_unit or next((scan.units[0] for scan in scans.values()), 1)
    wkt = next((scan.wkt for scan in scans.values()), "")
    occasions = []
    for number, survey in enumerate(surveys):
        if isinstance(survey, LabelledSurvey):
            occasions.append(scans[number])
            continue
        # Bearings and distances start at the centre of their plot's circle.
        sheet = survey.in_system(wkt).centred(asked.stems.sheet_centre)
        if sheet.lacks_centre:
            for plot, name in namesakes(set(sheet.plots.tolist()), boundaries).items():
                sheet = sheet.centred(boundaries[name].in_system(wkt, None, unit).centre, plot)
            if len(boundaries) == 1 and len(set(sheet.plots.tolist())) == 1:
                sheet = sheet.centred(next(iter(boundaries.values())).in_system(wkt, None, unit).centre)
        occasions.append(of_sheet(sheet, unit))
    return occasions


def _in_metres(boundaries: Mapping[str, NamedArea], later: Occasion, wkt: str) -> dict[str, Any]:
    """Each boundary as a shapely area in the later survey, in metres."""
    import shapely

    unit = later.units[0]
    box = None if later.covered.is_empty else tuple(np.divide(later.covered.bounds, unit))
    polygons = {name: boundary.in_system(wkt, box, unit).polygon for name, boundary in boundaries.items()}
    return {name: shapely.transform(polygon, lambda xy: xy * unit) for name, polygon in polygons.items()}


def _write_tables(result: StandChange, unit: float, wkt: str, folder: Path, outputs: Outputs) -> Table:
    """Returns the table of trees as it is written."""
    trees = table_of(**{name: result.trees[name] for name in column_names(result.trees) if not name.startswith("_")})
    trees["x"] /= unit
    trees["y"] /= unit
    write_rows(trees, outputs.new(folder / "change.csv"))
    write_rows(result.stand, outputs.new(folder / "change_summary.csv"), digits=4)
    if result.plots[0].name:
        write_rows(result.by_plot, outputs.new(folder / "change_plots.csv"), digits=4)
    placed = trees[np.isfinite(trees["x"])]
    write_geopackage(outputs.new(folder / "change.gpkg"), {"change": ("Point", points_of(placed), placed)}, wkt)
    return trees
