"""The result's check of itself: a note, with the likely cause and the setting, for what no sound plot shows."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from ..cloud.array_types import Labels, Metres, Table
from ..cloud.arrays import Array
from ..settings import Settings

# Metres, and shares of the points.
_SUNKEN, _MOST_SUNKEN = 0.5, 0.02
_CANOPY, _MOST_TREELESS, _LEAST_CANOPY = 5.0, 0.2, 0.02
_FEW_POINTS = 50  # The lone returns from the tips of a sparsely scanned plot.
_TALL_IN_METRES, _TALLEST_TREE, _WIDEST_CROWN = 40, 120, 50
_CROWN_ALLOWANCE, _CROWN_PER_HEIGHT, _CROWN_PER_DBH = 6, 1.2, 40


@dataclass(frozen=True)
class Tally:
    """Counts of points, which add up over patches, views and tiles."""

    points: int = 0
    sunken: int = 0
    canopy: int = 0
    treeless: int = 0
    groundless: int = 0

    @classmethod
    def of(cls, metres: Metres, tree_ids: Labels | None = None) -> Tally:
        """From the heights above the terrain. Points that take no part have a height of 0."""
        high = metres > _CANOPY
        treeless = 0 if tree_ids is None else np.count_nonzero(high & (tree_ids == 0))
        groundless = np.count_nonzero(np.isnan(metres))
        return cls(*map(int, (*map(np.count_nonzero, (metres != 0, metres < -_SUNKEN, high)), treeless, groundless)))

    def __add__(self, other: Tally) -> Tally:
        return Tally(*map(sum, zip(astuple(self), astuple(other), strict=True)))


def terrain_notes(tally: Tally) -> list[str]:
    notes = []
    if tally.groundless:
        share = "any" if tally.groundless == tally.points else f"{max(tally.groundless / tally.points, 0.01):.0%}"
        notes.append(
            f"There is no ground under {share} of the points, so their heights and their trees' are left empty. "
            "Give a terrain raster that covers them, with --terrain-raster or terrain.raster. If Z is a height above "
            "the ground already, set terrain.method=flat."
        )
    if tally.sunken > _MOST_SUNKEN * tally.points:
        notes.append(
            f"{tally.sunken / tally.points:.0%} of the points lie over {_SUNKEN:g} m under the terrain. Don't rely "
            "on the heights before you have seen a section through the cloud. If those points are the real ground, "
            "the terrain is wrong: classify them and set terrain.method=class2, or give a better terrain.raster. If "
            "they are noise, give them class 7. If they make no sense, the file may be damaged: copy it again."
        )
    return notes


def canopy_notes(tally: Tally, settings: Settings) -> list[str]:
    if tally.treeless <= max(_MOST_TREELESS * tally.canopy, _FEW_POINTS) or tally.canopy < _LEAST_CANOPY * tally.points:
        return []
    cure = (
        "It may be buildings or rock, which cloud.ignored_classes leaves out once they are classified, or trees "
        "under stems.min_tree_height, or too sparse for crowns.max_radius."
        if settings.stems.method == "traces" and settings.crowns.method == "paths"
        else "Their stems are probably hidden, or the scan is too sparse for crowns.max_radius. Try the auto preset."
    )
    return [f"{tally.treeless / tally.canopy:.0%} of the points above {_CANOPY:g} m belong to no tree. {cure}"]


def size_notes(table: Table, settings: Settings) -> list[str]:
    notes, height, crown = [], table["height_m"], table["crown_diameter_m"]
    if (tall := height > _TALLEST_TREE).any():
        worst = table[tall][height[tall].argmax()]
        notes.append(
            f"Tree {worst['tree_id']} is {worst['height_m']:.0f} m tall{_and_others(tall)}, more than any tree grows. "
            "Check cloud.vertical_unit, and give noise in the air or under the ground a class in cloud.ignored_classes."
        )
    allowed = _CROWN_ALLOWANCE + np.fmin(_CROWN_PER_HEIGHT * height, _CROWN_PER_DBH * table["dbh_m"])
    if (wide := crown > np.minimum(allowed, _WIDEST_CROWN)).any():
        worst = table[wide][(crown / allowed)[wide].argmax()]
        cure = "List them in a file of known stems" if settings.stems.method == "traces" else "Try the auto preset"
        notes.append(
            f"Tree {worst['tree_id']} has a crown {worst['crown_diameter_m']:.0f} m wide{_and_others(wide)}, too wide "
            f"for its stem or height. It has probably taken in neighbours whose stems were missed. {cure}, or lower "
            "crowns.max_radius."
        )
    return notes


def unit_notes(table: Table) -> list[str]:
    """For a cloud that states no unit. Few forests are as tall in metres as most are in feet."""
    if len(table) == 0 or (tall := np.percentile(np.nan_to_num(table["height_m"]), 90)) < _TALL_IN_METRES:
        return []
    return [
        f"The cloud states no unit and was read as metres, which makes its taller trees {tall:.0f} m high. If it is in "
        "feet, set cloud.horizontal_unit=0.3048. If it is in metres, cloud.horizontal_unit=1 says so."
    ]


def untaken_notes(diameters: Metres) -> list[str]:
    if len(diameters) == 0:
        return []
    thickness = " to ".join(dict.fromkeys(f"{diameter:.2f}" for diameter in (diameters.min(), diameters.max())))
    return [
        f"No tree holds {len(diameters)} of the clear stems, {thickness} m thick. That is right for a post. Otherwise "
        "check the corrections, any list of known stems, stems.min_diameter, stems.max_diameter and "
        "stems.min_tree_height."
    ]


def _and_others(found: Array) -> str:
    return (
        f" ({found.sum() - 1} more are like it)"
        if found.sum() > 2
        else " (one more is like it)" * int(found.sum() == 2)
    )
