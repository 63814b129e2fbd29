"""One of the two surveys that `change` compares: a labelled cloud, a tile run or a tree table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.array_types import Metres, Table
from ...cloud.arrays import Array, table_of
from ...cloud.layout import Units
from ...errors import InputError
from ...inventory.ids import renamed
from ...inventory.matching import TreeList
from ...inventory.matching.lists import as_columns
from ...io.conversion import TEXT_SUFFIXES, as_las
from ...io.las.reading import chunks
from ...io.remote import Source
from ...io.text.delimited import Dialect, plain_name
from ...io.text.field_sheets import read_sheet
from ...io.text.workbooks import WORKBOOK_SUFFIXES
from ...settings import NOISE_CLASSES
from ...stand.boundaries import union_of
from ...system.progress import Stopwatch, progress
from ..inventory.measuring import measuring
from ..inventory.request import Measured, Request
from ..labelled import Reading, clouds_of

_MEASURES = ("z", "dbh_quality", "dbh_height_m")  # Besides those that any list has.


@dataclass(frozen=True)
class Dated:
    name: str
    table: Table  # id, place (x + iy), dbh_m, height_m and the _MEASURES, all in metres.
    trees: TreeList
    covered: Any  # A shapely area in metres,
    filled: float = 1  # and the share of it that has points.
    clouds: Sequence[Source] = ()
    units: Units = (1, 1)
    wkt: str = ""
    notes: list[str] = field(default_factory=list)

    def points(self) -> Iterator[Metres]:
        with progress(f"looking at {self.name}", len(self.clouds), "files") as advance:
            for cloud in self.clouds:
                with as_las(cloud, checks=False) as las:
                    for chunk in chunks(las):
                        is_sound = ~np.isin(chunk.classification, NOISE_CLASSES) & (np.array(chunk.withheld) == 0)
                        yield np.column_stack([chunk.x, chunk.y, chunk.z])[is_sound] * [self.units[0], *self.units]
                advance(1)


def table_at(source: Source, id: str) -> Path | None:
    """The table that is named, by itself or by an inventory's folder. A text with the dimension `id` is a cloud."""
    if not isinstance(source, Path):
        return None
    if (source / "stand.csv").is_file():
        return source / "trees.csv"
    if source.suffix.lower() in TEXT_SUFFIXES:
        header = Dialect.of(source, 2).header or []
        return None if id in header and "dbh" not in plain_name(" ".join(header)) else source
    return source if source.suffix.lower() in WORKBOOK_SUFFIXES else None


def of_table(path: Path, unit: float) -> Dated:
    import shapely

    sheet = read_sheet(path, by_our_ids=True)
    assert sheet
    if len(set(sheet.ids.tolist())) < len(sheet.ids):
        raise InputError(f"{path} holds several plots that use the same ids. Give one plot at a time.")
    trees, others = sheet.trees(unit), dict(sheet.columns)
    # A table doesn't say where its survey ended, so that is taken to be a tree's spacing beyond the outermost.
    hull = shapely.multipoints(as_columns(trees.places)).convex_hull
    measures = {name: _numbers(others.get(name), len(trees)) for name in _MEASURES}
    table = table_of(id=sheet.ids, place=trees.places, dbh_m=trees.dbh, height_m=trees.heights, **measures)
    covered = hull.buffer(max((hull.area / len(trees)) ** 0.5, 1))
    return Dated(path.name, table, trees, covered, units=(unit, unit), notes=sheet.notes)


def _numbers(values: Array | None, count: int) -> Array:
    return values if values is not None and values.dtype.kind == "f" else np.full(count, np.nan)


def of_cloud(source: Source, id: str, asked: Mapping[str, Any] | None, folder: Path, threads: int | None) -> Dated:
    """Measured as the inventory does it. A survey's work files go into the `folder`."""
    files = clouds_of(source)
    request = Request(Reading.of(files, id, asked), folder, folder.joinpath, Stopwatch())
    with measuring(source, files, request, threads) as measured:
        return _of_measured(source, files, measured)


def _of_measured(source: Source, files: list[Source], measured: Measured) -> Dated:
    own, (unit, vertical) = renamed(measured.stand.table, measured.given), measured.units
    trees, covered = TreeList.of_table(own, unit), union_of([hull * unit for hull in measured.hulls])
    measures = {name: own[name] for name in ("dbh_m", "height_m", *_MEASURES)} | {"z": own["z"] * vertical}
    table = table_of(id=own["tree_id"].astype(str), place=trees.places, **measures)
    filled = min(measured.area / covered.area, 1) if covered.area else 1
    return Dated(source.name, table, trees, covered, filled, files, measured.units, measured.wkt, measured.notes)
