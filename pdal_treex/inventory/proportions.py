"""Tells from the trees' proportions that Z is in another unit than X and Y, as `filters.reprojection` may leave it."""

from __future__ import annotations

import math

import numpy as np

from ..cloud.array_types import Table
from ..errors import InputError

_FOOT = 0.3048  # Metres.
_FEWEST_TREES = 10

# A forest in feet that is read as metres is tall and slender at once. Real ones are one or the other.
_TALL = 45  # Metres.
_MOST_HEIGHT_TIMES_SLENDERNESS = 480  # Metres. Coast redwoods of 80 m with crowns of 13 m come this far.

# A forest in metres that is read as feet is a low, closed canopy of wide crowns.
_LOW = 12  # Metres.
_LEAST_SLENDERNESS = 2
_CLOSED = 0.6  # The crowns' area as a share of the box round the trees.


def check_unit_of_z(table: Table, unit: float, states_heights: bool) -> None:
    """Stops if the canopy is three times too tall or too flat. `unit` is the metres in one of X and Y.

    Low woodland does look like the flat kind. So that is doubted only in a file in feet that has no vertical system.
    """
    table = table[np.isfinite(table["height_m"]) & (table["crown_diameter_m"] > 0)]
    if len(table) < _FEWEST_TREES:
        return
    dominant = _dominant_trees(table)
    height = float(np.median(dominant["height_m"]))
    slenderness = float(np.median(dominant["height_m"] / dominant["crown_diameter_m"]))
    finding = f"The taller trees come out {height:.0f} m high, with crowns of {height / slenderness:.0f} m."

    if not math.isclose(unit, _FOOT, rel_tol=0.01):
        if height > _TALL and height * slenderness > _MOST_HEIGHT_TIMES_SLENDERNESS:
            raise InputError(
                f"{finding} Z is probably in feet, as filters.reprojection leaves it: set cloud.vertical_unit=0.3048. "
                "If X and Y are in feet too, set cloud.horizontal_unit=0.3048. If the trees are that tall, "
                "cloud.vertical_unit=1 says so."
            )
    elif not states_heights and height < _LOW and slenderness < _LEAST_SLENDERNESS and _is_closed(table, unit):
        raise InputError(
            f"{finding} The file gives feet only for X and Y, and Z is probably in metres, as filters.reprojection "
            "leaves it: set cloud.vertical_unit=1. If the trees are that low, cloud.vertical_unit=0.3048 says so."
        )


def _dominant_trees(table: Table) -> Table:
    """The tallest trees, which together have half of all crowns' area."""
    by_height = table[np.argsort(-table["height_m"], kind="stable")]
    areas = np.cumsum(by_height["crown_area_m2"], dtype=float)
    return by_height[: np.searchsorted(areas, areas[-1] / 2) + 1]


def _is_closed(table: Table, unit: float) -> bool:
    box_area = np.ptp(table["x"]) * np.ptp(table["y"]) * unit**2
    return bool(table["crown_area_m2"].sum() > _CLOSED * box_area)
