"""What an inventory is asked for, and what it has measured, whether of one cloud or tile by tile."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...cloud.array_types import Positions
from ...cloud.arrays import Array
from ...cloud.layout import Units
from ...inventory.checks import Tally
from ...inventory.field_sheet import FieldSheet
from ...inventory.measures import MeasuredTrees
from ...inventory.surfaces import Mosaic
from ...io.gis.areas import AreaLike, NamedArea, read_area
from ...io.las.provenance import Provenance
from ...io.text.densities import read_densities
from ...io.text.field_sheets import read_sheet
from ...io.tree_files import TreeFiles
from ...options import Option
from ...settings import Settings
from ...stand.results import StandOptions
from ...system.addresses import PathLike
from ...system.progress import Stopwatch
from ..labelled import Reading

_USUAL_TOP = 0.07  # Metres.


@dataclass(frozen=True)
class Request:
    reading: Reading
    folder: Path
    new: Callable[[str], Path]  # Where to write an output of that name.
    timed: Stopwatch
    known: FieldSheet | None = None
    per_tree: TreeFiles | None = None
    wood_only: bool = False
    coloured: bool = False
    for_instance: bool = False

    @property
    def id(self) -> str:
        return self.reading.id

    @property
    def settings(self) -> Settings:
        return self.reading.settings


@dataclass(frozen=True)
class Plot:
    """What counts in the stand's figures."""

    named: NamedArea | None
    area: float | None  # Square metres.
    min_dbh: float | None

    @classmethod
    def of(cls, within: AreaLike | None, area: float | None, min_dbh: float | None) -> Plot:
        return cls(
            read_area(within),
            Option("The plot's square metres.", 1, 1e10).read("area", "float | None", area),
            Option("In metres: 0.07 for 7 cm.", 0, 3).read("min_dbh", "float | None", min_dbh),
        )


@dataclass(frozen=True)
class Measured:
    stand: MeasuredTrees
    given: Array | None  # As in `Ids`.
    mosaics: list[Mosaic]
    area: float
    hulls: list[Positions]  # In the file's coordinates, as are the next.
    treeless: Positions  # And in a fourth column, each one's height in metres.
    provenance: Provenance
    points: int
    tally: Tally
    untaken: Array  # Diameters.
    wkt: str
    units: Units
    units_stated: bool
    notes: list[str]


def rules_of(
    plot: Plot, top_diameter: float | None, densities: PathLike | None, field: PathLike | None, settings: Settings
) -> StandOptions:
    top = _USUAL_TOP if top_diameter is None else top_diameter
    top = Option("In metres: 0.07 for 7 cm.", 0, 1).read("top_diameter", "float", top)
    return StandOptions(plot.area, plot.min_dbh, top, read_densities(densities), read_sheet(field), settings.stems)


def plots_among(sizes: Mapping[int, float], with_trees: Iterable[int]) -> list[int]:
    """The patches that get rasters and count as area, by size: the largest, and those with trees."""
    by_size, wooded = sorted(sizes, key=lambda number: -sizes[number]), set(with_trees)
    return by_size[:1] + [number for number in by_size[1:] if number in wooded]
