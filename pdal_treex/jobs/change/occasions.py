"""One of the two occasions that `change` compares: a labelled cloud, a tile run or a tree table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.array_types import Metres, Table
from ...cloud.arrays import Array, table_of
from ...cloud.layout import Units
from ...errors import InputError
from ...inventory.matching import TreeList
from ...inventory.matching.lists import as_columns
from ...io.conversion import TEXT_SUFFIXES, as_las
from ...io.las.reading import chunks
from ...io.remote import Source
from ...io.text.cells import plain_name
from ...io.text.delimited import TextTable
from ...io.text.field_sheets import read_sheet
from ...io.text.workbooks import WORKBOOK_SUFFIXES
from ...labelled.mapping import Resources
from ...labelled.measuring import measured
from ...labelled.survey import LabelledSurvey
from ...settings import NOISE_CLASSES
from ...stand.boundaries import union_of
from ...system.progress import progress

_SCAN_MEASURES = ("z", "dbh_quality", "dbh_height_m")  # A scan's table has these besides the DBH and the height.


@dataclass(frozen=True)
class Occasion:
    name: str
    table: Table  # id, place (x + iy), dbh_m, height_m and the _SCAN_MEASURES, all in metres.
    trees: TreeList
    covered: Any  # A shapely area, in metres.
    filled_share: float = 1  # The share of that area that has points.
    clouds: Sequence[Source] = ()
    units: Units = (1, 1)
    wkt: str = ""
    notes: list[str] = field(default_factory=list)

    def points(self) -> Iterator[Metres]:
        """All points but noise, a part at a time."""
        metres_per_unit = [self.units[0], *self.units]
        with progress(f"looking at {self.name}", len(self.clouds), "files") as advance:
            for cloud in self.clouds:
                with as_las(cloud, checks=False) as las:
                    for chunk in chunks(las):
                        are_sound = ~np.isin(chunk.classification, NOISE_CLASSES) & (np.array(chunk.withheld) == 0)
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


def of_table(path: Path, unit: float) -> Occasion:
    import shapely

    sheet = read_sheet(path, by_our_ids=True)
    assert sheet
    if len(set(sheet.ids.tolist())) < len(sheet.ids):
        raise InputError(f"{path} holds several plots that use the same ids. Give one plot at a time.")
    trees = sheet.trees(unit)
    other_columns = dict(sheet.columns)
    measures = {name: _numbers(other_columns.get(name), len(trees)) for name in _SCAN_MEASURES}
    table = table_of(id=sheet.ids, place=trees.places, dbh_m=trees.dbh, height_m=trees.heights, **measures)
    # A table doesn't say where its survey ended, so that is taken to be a tree's spacing beyond the outermost.
    hull = shapely.multipoints(as_columns(trees.places)).convex_hull
    spacing = (hull.area / len(trees)) ** 0.5
    return Occasion(path.name, table, trees, hull.buffer(max(spacing, 1)), units=(unit, unit), notes=sheet.notes)


def _numbers(values: Array | None, count: int) -> Array:
    return values if values is not None and values.dtype.kind == "f" else np.full(count, np.nan)


def of_survey(survey: LabelledSurvey, resources: Resources) -> Occasion:
    """Measures the survey as an inventory does."""
    with measured(survey, resources) as measures:
        unit, vertical_unit = measures.units
    trees = TreeList.of_table(measures.table, unit)
    columns = {name: measures.table[name] for name in ("dbh_m", "height_m", *_SCAN_MEASURES)}
    columns["z"] = columns["z"] * vertical_unit
    covered = union_of([hull * unit for hull in measures.hulls])
    name = survey.source.name
    return Occasion(
        name,
        table_of(id=measures.table["tree_id"].astype(str), place=trees.places, **columns),
        trees,
        covered,
        filled_share=min(measures.area / covered.area, 1) if covered.area else 1,
        clouds=survey.files,
        units=measures.units,
        wkt=measures.wkt,
        notes=[f"{name}: {note}" for note in measures.notes],
    )
