"""What `pdal_treex.take_inventory` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array
from ...errors import SettingError, suggestion
from ...io.frames import data_frame, geo_frame
from ...labelled.measuring import MeasuredSurvey
from ...report.overview import MOST_POINTS, Overview, colour_ids, sample_rows
from ...report.quantities import FIGURES
from ...report.tables import layers_of, tables_of
from ...stand.figures import WITH_LIMITS
from ...stand.results import StandResults

_IN_THE_REPR = (*WITH_LIMITS, "top_height")
# The argument that a table or a layer needs, by a word in its name.
_NEEDS = {"log": "assortments", "field": "field", "stands": "stands", "by_stand": "stands", "plot": "plots"}
_OPTIONAL = (
    *("stands", "plots", "species_by_stand", "species_by_plot"),
    *("logs", "log_totals", "log_totals_by_stand", "log_totals_by_plot"),
    *("field", "field_summary", "field_classes", "field_totals"),
)


@dataclass(frozen=True)
class Contents:
    tables: dict[str, Table]
    layers: dict[str, tuple[Array, Table]]  # Each has its shapely shapes and their rows.
    wkt: str
    notes: list[str]
    overview: Overview


class Inventory(np.ndarray):
    """The tables, layers and notes that `take_inventory` returns.

    It is itself the tree table, as a structured array, so `inventory["dbh_m"]` is a column and `len(inventory)` the
    number of trees. In Jupyter it shows itself as a picture.

    Attributes:
        trees: The tree table, as a plain structured array.
        stand: The stand's figures. Each row has a `figure`, its `value` and `unit`, the `low` and `high` end of its
            95 % interval, and its `basis`.
        tables: All tables as structured arrays, by the names of their CSV files: "trees", "stand", "species",
            "diameter_classes" and "stem_curves", and those that the options add, such as "stands", "plots", "logs"
            and "field".
        notes: What to know before you trust the figures, as a list of sentences.
    """

    _contents: Contents | None

    def __new__(cls, contents: Contents) -> Inventory:
        inventory = contents.tables["trees"].copy().view(cls)  # A copy, so that sorting it upsets no layer.
        inventory._contents = contents
        return inventory

    def __array_finalize__(self, source: Any) -> None:
        """NumPy calls this for each array that it derives. Only a copy of the whole is still an inventory."""
        is_whole = isinstance(source, Inventory) and (source.dtype, source.shape) == (self.dtype, self.shape)
        self._contents = source._contents if is_whole else None

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __reduce__(self) -> Any:
        """NumPy would pickle only the rows."""
        return _restored, (np.asarray(self), self._contents)

    @property
    def _whole(self) -> Contents:
        if self._contents is None:
            raise AttributeError("This is only a part of an inventory's tree table. Use the inventory itself.")
        return self._contents

    @property
    def trees(self) -> Table:
        return self.tables["trees"]

    @property
    def stand(self) -> Table:
        return self.tables["stand"]

    @property
    def tables(self) -> dict[str, Table]:
        return self._whole.tables

    @property
    def notes(self) -> list[str]:
        return self._whole.notes

    def to_pandas(self, table: str = "trees") -> Any:
        """Returns one of the `tables` as a DataFrame."""
        return data_frame(_chosen("table", table, self.tables))

    def to_geopandas(self, layer: str = "trees") -> Any:
        """Returns a layer as a GeoDataFrame: "trees", "crowns", "crowns_from_above", "plots" or "stands"."""
        shapes, rows = _chosen("layer", layer, self._whole.layers)
        return geo_frame(rows, shapes, self._whole.wkt)

    def picture(self) -> Any:
        """Returns the picture that Jupyter shows, as a Pillow image."""
        return self._whole.overview.image()

    def __str__(self) -> str:
        return str(np.asarray(self))

    def __repr__(self) -> str:
        if self._contents is None:
            return repr(np.asarray(self))
        parts = [f"{len(self.trees):,} trees, of which {self.trees['counted'].sum():,} count"]
        parts += [_in_words(row) for row in self.stand if row["figure"] in _IN_THE_REPR and np.isfinite(row["value"])]
        return "<Inventory: " + ";\n  ".join(parts) + ">"

    def _repr_png_(self) -> bytes | None:
        return self._contents.overview.png() if self._contents else None


def _restored(rows: Table, contents: Contents | None) -> Inventory:
    inventory = rows.view(Inventory)
    inventory._contents = contents
    return inventory


def _in_words(row: Any) -> str:
    figure = FIGURES[row["figure"]]
    words = f"{figure.format(row['value'])} {figure.unit} {figure.title}"
    if row["high"] > row["low"]:
        words += f" ({figure.format(row['low'])} to {figure.format(row['high'])}, {row['basis']})"
    return words


def _chosen(kind: str, name: object, offered: Mapping[str, Any]) -> Any:
    name = str(name)
    if name in offered:
        return offered[name]
    cure = suggestion(name, offered)
    if name in _OPTIONAL:
        needed = " and ".join(f"`{argument}`" for word, argument in _NEEDS.items() if word in name)
        cure = f"That needs {needed} in take_inventory. It has: {', '.join(offered)}."
    raise SettingError(f"This inventory has no {kind} '{name}'. {cure}")


def inventory_of(results: StandResults, measures: MeasuredSurvey, notes: Sequence[str]) -> Inventory:
    (scan,) = results.scans
    tables = {name.removesuffix(".csv"): table for name, table in tables_of(results).items()}
    layers = {name: (shapes, rows.copy()) for name, (_, shapes, rows) in layers_of(results).items()}
    layers = {"trees": layers.pop("stems"), **layers}
    boundaries = [part.outline for part in results.parts.plots]
    trees = results.table.copy()
    overview = Overview(trees, scan.crowns, scan.unit, *_points_of(measures, trees), boundaries)
    return Inventory(Contents(tables, layers, scan.wkt, list(notes), overview))


def _points_of(measures: MeasuredSurvey, trees: Table) -> tuple[Array, Array]:
    """A sample of the cloud in metres, and its trees. It is empty if the survey has too many trees to keep all."""
    if not all(len(shape.points) for shape in measures.shapes):
        return np.zeros((0, 3)), np.zeros(0, np.uint32)
    horizontal, vertical = measures.units
    unit_lengths = np.array([horizontal, horizontal, vertical])
    parts = [measures.treeless[:, :3] * unit_lengths]
    parts += [shape.foot * unit_lengths + shape.points for shape in measures.shapes]
    ids = np.repeat(np.insert(colour_ids(trees), 0, 0), [len(part) for part in parts])
    rows = sample_rows(len(ids), MOST_POINTS / max(len(ids), 1))
    return np.vstack(parts)[rows], ids[rows]
