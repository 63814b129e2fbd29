"""Stems that have lost their crown or their top, and scans that end beneath the crowns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Mask, StemMeasures, Table, Tubes
from ..tubes.traces import bark_radius, median_of

# A crown narrower than this width, plus this multiple of the DBH, is only the stubs of branches.
_STUBS_WIDTH = 0.5  # Metres.
_STUBS_PER_DBH = 2.5

# A stem ends bluntly if it is still thick at the tree's top.
_NEAR_THE_TOP = 1.2  # Metres under the top that its trace has to reach.
_BLUNT_SHARE = 0.55  # The share of its DBH that it has to keep there.
_THINNEST_BREAK = 0.08  # Metres across.
_MOST_NOISE = 0.25  # As a share of the radius. In a blurred scan no stem seems to thin.

# A scan seems cut off if most of its tall trees are broken.
_TALL_SHARE = 0.6  # A tall tree reaches this share of the 90th percentile of the heights.
_FEWEST_BROKEN = 3
_LEAST_BROKEN_SHARE = 2 / 3
# It is plainly cut off if they are low and stout too.
_HIGHEST_CUT = 8  # Metres.
_MOST_SLENDERNESS = 35  # A height over a DBH.

_WHOLE_TREE_COLUMNS = (
    "height_m",
    "crown_base_m",
    "crown_area_m2",
    "crown_diameter_m",
    "crown_volume_m3",
    "top_x",
    "top_y",
    "stem_volume_m3",
    "top_quality",
)


def are_broken(table: Table, stems: StemMeasures, traces: Sequence[Tubes]) -> Mask:
    """Which trees show a stem that either bears no crown or is still thick at the tree's top."""
    diameters = stems["likely_diameter"]
    top_levels = stems["z"] + table["height_m"]
    is_blunt = np.zeros(len(table), bool)
    for row, trace in enumerate(traces):
        is_blunt[row] = _ends_bluntly(trace, diameters[row], top_levels[row])
    lacks_crown = table["crown_diameter_m"] < _STUBS_WIDTH + _STUBS_PER_DBH * diameters
    return is_blunt | lacks_crown


def _ends_bluntly(trace: Tubes, dbh: float, top_level: float) -> bool:
    reaches_the_top = len(trace) > 0 and trace["z"][-1] > top_level - _NEAR_THE_TOP
    if not reaches_the_top:
        return False
    last_tubes = trace[-3:]
    radius = median_of(bark_radius(last_tubes))
    is_thick = 2 * radius > max(_BLUNT_SHARE * dbh, _THINNEST_BREAK)
    is_sharply_scanned = median_of(last_tubes["noise"]) < _MOST_NOISE * radius
    return is_thick and is_sharply_scanned


def blank_whole_trees(table: Table) -> None:
    """Empties the measures that a scan which ends low can't give."""
    for name in _WHOLE_TREE_COLUMNS:
        if name in (table.dtype.names or ()):
            table[name] = np.nan
    table["broken"] = False


def blank_if_cut_off(table: Table, checks: bool) -> list[str]:
    """Empties the heights, crowns and volumes if the scan ends beneath the crowns, and returns notes.

    If most tall trees end bluntly and low down, it is the scan that ends. To tell that, the table has to be whole.
    """
    is_tall = _are_tall(table)
    broken_trees = table[is_tall & table["broken"] & np.isfinite(table["dbh_m"])]
    if not checks or len(broken_trees) < max(_FEWEST_BROKEN, _LEAST_BROKEN_SHARE * is_tall.sum()):
        return []
    height = np.median(broken_trees["height_m"])
    slenderness = np.median(broken_trees["height_m"] / broken_trees["dbh_m"])
    if height > _HIGHEST_CUT or slenderness > _MOST_SLENDERNESS:
        return [
            f"Most trees end at about {height:.0f} m without a crown, and count as broken. If it is the scan that ends "
            "there, use only their DBH and basal area: heights and volumes are too low."
        ]
    blank_whole_trees(table)
    return [
        f"The scan ends about {height:.0f} m above the ground, where the stems are still thick. DBH and basal area "
        "hold, but heights, crowns and volumes are left empty. If these are real stumps, set cloud.checks=false."
    ]


def _are_tall(table: Table) -> Mask:
    heights = table["height_m"]
    if not np.isfinite(heights).any():
        return np.zeros(len(table), bool)
    return heights >= _TALL_SHARE * np.nanpercentile(heights, 90)
