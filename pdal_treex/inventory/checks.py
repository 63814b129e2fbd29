"""The result's check of itself: a note, with the likely cause and the setting, for what no sound plot shows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Metres, Table
from ..settings import Settings
from ..system.notes import percent

_SUNKEN_DEPTH = 0.5  # Metres under the terrain.
_MOST_SUNKEN_SHARE = 0.02  # As a share of all points.

_CANOPY_HEIGHT = 5.0  # Metres. A point above this should belong to a tree.
_MOST_TREELESS_SHARE = 0.2  # As a share of the canopy's points.
_FEW_POINTS = 50  # The lone returns from the tips of a sparsely scanned plot.
_LEAST_CANOPY_SHARE = 0.02  # As a share of all points. With less there is no canopy to judge.

_TALL_FOREST = 40  # Metres. Few forests are as tall in metres as most are in feet.
_TALLEST_TREE = 120  # Metres.
_WIDEST_CROWN = 50  # Metres.

# A crown may be as wide as this allowance, plus the lesser of these multiples of its tree's height and DBH.
_CROWN_ALLOWANCE = 6  # Metres.
_CROWN_PER_HEIGHT = 1.2
_CROWN_PER_DBH = 40


@dataclass(frozen=True)
class PointCounts:
    """Counts of points, which add up over patches, views and tiles."""

    points: int = 0  # All that take part.
    sunken: int = 0  # Well under the terrain.
    canopy: int = 0  # High enough to belong to a tree.
    treeless: int = 0  # In the canopy, but in no tree.
    groundless: int = 0  # Without a height.

    @classmethod
    def of(cls, metres: Metres, tree_ids: Labels | None = None, threads: int = 1) -> PointCounts:
        """Counts points by their heights above the terrain. Those that take no part have a height of 0."""
        heights = np.ascontiguousarray(metres, np.float32)
        return cls(*_native.count_points(heights, tree_ids, -_SUNKEN_DEPTH, _CANOPY_HEIGHT, threads))

    def __add__(self, other: PointCounts) -> PointCounts:
        return PointCounts(
            points=self.points + other.points,
            sunken=self.sunken + other.sunken,
            canopy=self.canopy + other.canopy,
            treeless=self.treeless + other.treeless,
            groundless=self.groundless + other.groundless,
        )


def terrain_notes(tally: PointCounts) -> list[str]:
    """Notes on points that have no ground, or that lie under it."""
    notes = []
    if tally.groundless:
        share = max(tally.groundless / tally.points, 0.01)  # So that it never reads as 0 %.
        amount = "any" if tally.groundless == tally.points else f"{percent(share)}"
        notes.append(
            f"There is no ground under {amount} of the points, so their heights and their trees' are left empty. "
            "Give a terrain raster that covers them, with --terrain-raster or terrain.raster. If Z is a height above "
            "the ground already, set terrain.method=flat."
        )
    if tally.sunken > _MOST_SUNKEN_SHARE * tally.points:
        notes.append(
            f"{percent(tally.sunken / tally.points)} of the points lie over {_SUNKEN_DEPTH:g} m under the terrain. "
            "Don't rely on the heights before you have seen a section through the cloud. "
            "If those points are the real ground, "
            "the terrain is wrong: classify them and set terrain.method=class2, or give a better terrain.raster. If "
            "they are noise, give them class 7. If they make no sense, the file may be damaged: copy it again."
        )
    return notes


def canopy_notes(tally: PointCounts, settings: Settings) -> list[str]:
    """A note if much of the canopy belongs to no tree."""
    if tally.treeless <= max(_MOST_TREELESS_SHARE * tally.canopy, _FEW_POINTS):
        return []
    if tally.canopy < _LEAST_CANOPY_SHARE * tally.points:
        return []
    if settings.stems.method == "traces" and settings.crowns.method == "paths":
        cure = (
            "It may be buildings or rock, which cloud.ignored_classes leaves out once they are classified, or trees "
            "under stems.min_tree_height, or too sparse for crowns.max_radius."
        )
    else:
        cure = "Their stems are probably hidden, or the scan is too sparse for crowns.max_radius. Try the auto preset."
    return [
        f"{percent(tally.treeless / tally.canopy)} of the points above {_CANOPY_HEIGHT:g} m belong to no tree. {cure}"
    ]


def size_notes(table: Table, settings: Settings) -> list[str]:
    """Notes on trees that are too tall, or whose crowns are too wide."""
    return _height_notes(table) + _crown_notes(table, settings)


def _height_notes(table: Table) -> list[str]:
    is_too_tall = table["height_m"] > _TALLEST_TREE
    if not is_too_tall.any():
        return []
    too_tall = table[is_too_tall]
    worst = too_tall[too_tall["height_m"].argmax()]
    others = _others_like_it(len(too_tall) - 1)
    return [
        f"Tree {worst['tree_id']} is {worst['height_m']:.0f} m tall{others}, more than any tree grows. "
        "Check cloud.vertical_unit, and give noise in the air or under the ground a class in cloud.ignored_classes."
    ]


def _crown_notes(table: Table, settings: Settings) -> list[str]:
    widths = table["crown_diameter_m"]
    allowed = _CROWN_ALLOWANCE + np.fmin(_CROWN_PER_HEIGHT * table["height_m"], _CROWN_PER_DBH * table["dbh_m"])
    is_too_wide = widths > np.minimum(allowed, _WIDEST_CROWN)
    if not is_too_wide.any():
        return []
    too_wide = table[is_too_wide]
    worst = too_wide[(widths / allowed)[is_too_wide].argmax()]
    others = _others_like_it(len(too_wide) - 1)
    cure = "List them in a file of known stems" if settings.stems.method == "traces" else "Try the auto preset"
    return [
        f"Tree {worst['tree_id']} has a crown {worst['crown_diameter_m']:.0f} m wide{others}, too wide "
        f"for its stem or height. It has probably taken in neighbours whose stems were missed. {cure}, or lower "
        "crowns.max_radius."
    ]


def _others_like_it(count: int) -> str:
    if count == 0:
        return ""
    if count == 1:
        return " (one more is like it)"
    return f" ({count} more are like it)"


def unit_notes(table: Table) -> list[str]:
    """A note if the trees are so tall that the cloud may be in feet. It is meant for a cloud that states no unit."""
    if len(table) == 0:
        return []
    height = np.percentile(np.nan_to_num(table["height_m"]), 90)
    if height < _TALL_FOREST:
        return []
    return [
        f"The cloud states no unit and was read as metres, which makes its taller trees {height:.0f} m high. If it is "
        "in feet, set cloud.horizontal_unit=0.3048. If it is in metres, cloud.horizontal_unit=1 says so."
    ]


def untaken_notes(diameters: Metres) -> list[str]:
    """A note on the clear stems that belong to no tree, given their diameters."""
    if len(diameters) == 0:
        return []
    thinnest = f"{diameters.min():.2f}"
    thickest = f"{diameters.max():.2f}"
    thickness = thinnest if thinnest == thickest else f"{thinnest} to {thickest}"
    return [
        f"The trees leave out {len(diameters)} of the clear stems that the scan shows ({thickness} m thick). That is "
        "right for a post. If a tree is missing, check the corrections, any list of known stems, and the settings "
        "stems.min_diameter, stems.max_diameter and stems.min_tree_height."
    ]
