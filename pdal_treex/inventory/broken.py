"""Stems that have lost their crown or their top, and scans that end beneath those."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Mask, StemMeasures, Table, Tubes
from ..tubes.traces import bark_radius, median_of

# Lengths are in metres.
_STUBS, _STUBS_PER_DBH = 0.5, 2.5  # A crown no wider than this is none.
_NEAR_THE_TOP, _BLUNT_SHARE, _THINNEST_BREAK = 1.2, 0.55, 0.08
_MOST_NOISE = 0.25  # Of the radius. In a blurred scan no stem seems to thin.
_FEWEST, _MOST_BROKEN = 3, 2 / 3  # Of the taller trees.
_HIGHEST_CUT, _STOUT = 8, 35  # The second is a height over a DBH.
_OF_THE_WHOLE_TREE = (
    "height_m",
    "crown_base_m",
    "crown_area_m2",
    "crown_diameter_m",
    "crown_volume_m3",
    "top_x",
    "top_y",
    "stem_volume_m3",
)


def are_broken(table: Table, stems: StemMeasures, traces: Sequence[Tubes]) -> Mask:
    """A stem that shows, and either bears no crown or is still thick at the tree's top."""
    diameters, tops = stems["likely_diameter"], stems["z"] + table["height_m"]
    are_blunt = np.zeros(len(table), bool)
    for row, trace in enumerate(traces):
        if len(trace) and trace["z"][-1] > tops[row] - _NEAR_THE_TOP:
            radius, noise = median_of(bark_radius(trace[-3:])), median_of(trace["noise"][-3:])
            are_blunt[row] = (
                2 * radius > max(_BLUNT_SHARE * diameters[row], _THINNEST_BREAK) and noise < _MOST_NOISE * radius
            )
    return are_blunt | (table["crown_diameter_m"] < _STUBS + _STUBS_PER_DBH * diameters)


def blank_whole_trees(table: Table) -> None:
    """Empties the measures that a scan which ends low can't give."""
    for name in set(_OF_THE_WHOLE_TREE) & set(table.dtype.names or ()):
        table[name] = np.nan
    table["broken"] = False


def blank_if_cut_off(table: Table, checks: bool) -> list[str]:
    """Takes the whole table. If all tall trees end bluntly and low down, it is the scan that ends. Returns notes."""
    heights = table["height_m"]
    tall = heights >= 0.6 * np.nanpercentile(heights, 90) if np.isfinite(heights).any() else np.zeros(len(table), bool)
    blunt = table[tall & table["broken"] & np.isfinite(table["dbh_m"])]
    if not checks or len(blunt) < max(_FEWEST, _MOST_BROKEN * tall.sum()):
        return []
    height = np.median(blunt["height_m"])
    if height > _HIGHEST_CUT or np.median(blunt["height_m"] / blunt["dbh_m"]) > _STOUT:
        return [
            f"Most trees end at about {height:.0f} m without a crown, and count as broken. If it is the scan that ends "
            "there, use only their DBH and basal area: heights and volumes are too low."
        ]
    blank_whole_trees(table)
    return [
        f"The scan ends about {height:.0f} m above the ground, where the stems are still thick. DBH and basal area "
        "hold, but heights, crowns and volumes are left empty. If these are real stumps, set cloud.checks=false."
    ]
