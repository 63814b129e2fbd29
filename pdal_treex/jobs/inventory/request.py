"""What an inventory is asked for, and what it has measured, whether of one cloud or tile by tile."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...cloud.arrays import Array
from ...inventory.checks import Tally
from ...inventory.stand import Stand
from ...inventory.surfaces import Mosaic
from ...io.progress import Steps
from ...settings import Settings
from ...stems.known import KnownStems

HEIGHTS = "HeightAboveGround"


@dataclass(frozen=True)
class Request:
    id: str
    settings: Settings
    known: KnownStems | None
    per_tree: bool
    coloured: bool
    folder: Path
    new: Callable[[str], Path]  # Where to write an output of that name.
    timed: Steps

    @property
    def wants_new_terrain(self) -> bool:
        return any(name.startswith("terrain") for name in self.settings.given)


@dataclass(frozen=True)
class Measured:
    stand: Stand
    given: Array | None  # As in `Ids`.
    mosaics: list[Mosaic]
    area: float
    points: int
    tally: Tally
    untaken: Array  # Diameters.
    wkt: str
    unit: float
    units_stated: bool
    notes: list[str]


def plots_among(sizes: Mapping[int, float], with_trees: Iterable[int]) -> list[int]:
    """The patches that get rasters and count as area, by size: the largest, and those with trees."""
    by_size, wooded = sorted(sizes, key=lambda number: -sizes[number]), set(with_trees)
    return by_size[:1] + [number for number in by_size[1:] if number in wooded]
