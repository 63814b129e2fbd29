"""One of the two occasions that `change` compares: a labelled cloud, a tile run or a tree table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.array_types import Metres, Rows, Table
from ...cloud.arrays import Array, table_of
from ...cloud.layout import Units
from ...errors import InputError
from ...inventory.field_sheet import FieldSheet
from ...inventory.matching import TreeList
from ...inventory.matching.lists import as_columns
from ...inventory.plot_designs import rows_by_name
from ...inventory.table import column_names
from ...io.conversion import TEXT_SUFFIXES, as_las
from ...io.las.reading import chunks
from ...io.remote import Source
from ...io.text.cells import plain_name
from ...io.text.delimited import TextTable
from ...io.text.workbooks import WORKBOOK_SUFFIXES
from ...labelled.mapping import Resources
from ...labelled.measuring import measured
from ...labelled.survey import LabelledSurvey
from ...settings import NOISE_CLASSES
from ...stand.allometry import FEWEST_TREES, DbhModel
from ...stand.boundaries import union_of
from ...system.progress import progress

# Lengths are metres, and places are x + iy. What a survey doesn't say is NaN.
_TREE = np.dtype(
    [
        ("place", complex),
        ("top", complex),
        ("z", float),
        ("dbh_m", float),
        ("dbh_estimated_m", float),
        ("dbh_quality", float),
        ("dbh_height_m", float),
        ("height_m", float),
        ("height_correction_m", float),  # What the tree's growth gains if both scans are as sparse.
        ("top_error_m", float),  # How unsure the sparser scan's top is.
        ("density", float),  # Points for each square metre of the crown.
        ("axis", complex),  # The stem's place at the middle of _LEAN_SPAN.
        ("lean", complex),  # Metres sideways for each metre up.
        ("taper", float),  # The share of its diameter that the stem loses in a metre, above breast height.
        ("per_hectare", float),  # How many trees per hectare it stands for in its plot or subplot.
    ]
)
_LEAN_SPAN = np.linspace(1, 3, 5)  # Metres up the stem.
_TAPER_SPAN = np.array([1.3, 2.3])  # Metres up the stem.
_USUAL_WIDTH_SHARE = 0.25  # A crown's width as a share of the tree's height, where it isn't known.


@dataclass(frozen=True)
class Occasion:
    name: str
    table: Table  # The columns of _TREE, with id, plot, is_dead, and is_alive for a tree that a crew saw living.
    trees: TreeList
    covered: Any  # A shapely area, in metres.
    filled_share: float = 1  # The share of that area that has points.
    clouds: Sequence[Source] = ()
    units: Units = (1, 1)
    wkt: str = ""
    notes: list[str] = field(default_factory=list)
    is_scanned: bool = True  # Its measures are a scan's, and not a crew's.
    sheet: FieldSheet | None = None  # The table as it was read, if it is one.

    @property
    def plots(self) -> list[str]:
        """The names of a table's plots, with those that have no trees."""
        names = [*self.table["plot"].tolist(), *(self.sheet.records if self.sheet else ())]
        return list(filter(None, dict.fromkeys(names)))

    def points(self, first_returns: bool = False) -> Iterator[Metres]:
        """All points but noise, a part at a time."""
        metres_per_unit = [self.units[0], *self.units]
        with progress(f"looking at {self.name}", len(self.clouds), "files") as advance:
            for cloud in self.clouds:
                with as_las(cloud, checks=False) as las:
                    for chunk in chunks(las):
                        are_sound = ~np.isin(chunk.classification, NOISE_CLASSES) & (np.array(chunk.withheld) == 0)
                        if first_returns:
                            are_sound &= np.array(chunk.return_number) <= 1
                        yield np.column_stack([chunk.x, chunk.y, chunk.z])[are_sound] * metres_per_unit
                advance(1)


def table_at(source: Source, id: str) -> Path | None:
    """The table that is named, by itself or by an inventory's folder. A text with the dimension `id` is a cloud."""
    if not (isinstance(source, Path) and source.exists()):
        return None
    if (source / "stand.csv").is_file():
        return source / "trees.csv"
    if source.suffix.lower() in TEXT_SUFFIXES:
        header = TextTable.of(source, 2).header or []
        is_cloud = id in header and "dbh" not in plain_name(" ".join(header))
        return None if is_cloud else source
    return source if source.suffix.lower() in WORKBOOK_SUFFIXES else None


def of_sheet(sheet: FieldSheet, unit: float) -> Occasion:
    """A crew's sheet, or one of our tree tables."""
    import shapely

    if len(sheet.ids) == 0:
        raise InputError(f"{sheet.name} lists plots, and no trees. Give a sheet with a row for each tree.")
    columns = {name: values for name, values in sheet.columns if values.dtype.kind == "f"}
    trees = replace(sheet.trees(unit), crown_widths=columns.get("crown_diameter_m", np.zeros(0)))
    table = _tree_table(sheet.ids, sheet.plots, trees, columns, (unit, unit))
    is_scanned = "found_by" in dict(sheet.columns)
    table["is_dead"] = sheet.is_dead
    table["is_alive"] = ~sheet.is_dead & (not is_scanned)

    # A table doesn't say where its survey ended, so that is taken to be a tree's spacing beyond the outermost.
    places = trees.places[sheet.has_place]
    hulls = []
    for rows in rows_of_plots(sheet.plots[sheet.has_place]).values():
        hull = shapely.multipoints(as_columns(places[rows])).convex_hull
        hulls.append(hull.buffer(max((hull.area / len(rows)) ** 0.5, 1)))
    covered = shapely.union_all(hulls)
    # The sheet's notes are on pairing it with a scan, and trees without places are no trouble here.
    notes = [note for note in sheet.notes if "aren't paired" not in note]
    return Occasion(
        sheet.name, table, trees, covered, units=(unit, unit), notes=notes, is_scanned=is_scanned, sheet=sheet
    )


def rows_of_plots(names: Array) -> dict[str, Rows]:
    return {name: np.array(rows) for name, rows in rows_by_name(names).items()}


def of_survey(survey: LabelledSurvey, resources: Resources) -> Occasion:
    """Measures the survey as an inventory does."""
    with measured(survey, resources) as measures:
        unit = measures.units[0]
    trees = TreeList.of_table(measures.table, unit)
    columns = {name: measures.table[name] for name in column_names(measures.table)}
    table = _tree_table(columns["tree_id"].astype(str), np.full(len(trees), ""), trees, columns, measures.units)
    for row, shape in enumerate(measures.shapes):
        if len(shape.curve) and shape.curve["height_m"][-1] >= _LEAN_SPAN[-1] and shape.curve["height_m"][0] < 2:
            table[["axis", "lean", "taper"]][row] = _lower_stem(shape.curve, unit)
    covered = union_of([hull * unit for hull in measures.hulls])
    name = survey.source.name
    return Occasion(
        name,
        table,
        trees,
        covered,
        filled_share=min(measures.area / covered.area, 1) if covered.area else 1,
        clouds=survey.files,
        units=measures.units,
        wkt=measures.wkt,
        notes=[f"{name}: {note}" for note in measures.notes],
    )


def _tree_table(ids: Array, plots: Array, trees: TreeList, columns: Mapping[str, Array], units: Units) -> Table:
    """`columns` are those of our tree table, as far as the survey has them."""

    def column(name: str) -> Array:
        return columns.get(name, np.full(len(ids), np.nan))

    empty = {name: np.full(len(ids), np.nan, _TREE[name]) for name in column_names(np.zeros(0, _TREE))}
    table = table_of(id=ids, plot=plots, is_dead=np.zeros(len(ids), bool), is_alive=np.zeros(len(ids), bool), **empty)
    table["place"] = trees.places
    table["top"] = (column("top_x") + 1j * column("top_y")) * units[0]
    table["top"] = np.where(np.isfinite(table["top"]), table["top"], trees.places)
    table["z"] = column("z") * units[1]
    table["dbh_m"] = trees.dbh
    table["dbh_quality"] = column("dbh_quality")
    table["dbh_height_m"] = column("dbh_height_m")
    table["dbh_estimated_m"] = _estimated_diameters(trees)
    table["height_m"] = trees.heights
    table["density"] = column("points") / np.where(column("crown_area_m2") > 0, column("crown_area_m2"), np.nan)
    return table


def _estimated_diameters(trees: TreeList) -> Metres:
    """Each tree's DBH from its height and crown, by the survey's own trees that have one, or by the general model."""
    widths = np.where(np.isnan(trees.crown_widths), _USUAL_WIDTH_SHARE * trees.heights, trees.crown_widths)
    estimates = DbhModel.general()(trees.heights, widths, conifers=np.full(len(trees), np.nan))
    ratios = (trees.dbh / estimates)[np.isfinite(trees.dbh + estimates)]
    return estimates * np.median(ratios) if len(ratios) >= FEWEST_TREES else estimates


def _lower_stem(curve: Table, unit: float) -> tuple[complex, complex, float]:
    """Returns the axis, the lean and the taper of a stem curve, as _TREE has them."""
    centres = np.interp(_LEAN_SPAN, curve["height_m"], curve["x"] + 1j * curve["y"]) * unit
    rises = _LEAN_SPAN - _LEAN_SPAN.mean()
    lean = (centres - centres.mean()) @ rises / (rises @ rises)
    lower, upper = np.interp(_TAPER_SPAN, curve["height_m"], curve["diameter_m"])
    return centres.mean(), lean, np.log(lower / upper) / np.ptp(_TAPER_SPAN)
