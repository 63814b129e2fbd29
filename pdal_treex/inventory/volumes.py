"""Stem volumes over bark: from a stem curve, or from a DBH, a height and a form factor."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from ..tubes.dbh import LEAST_QUALITY

# A form factor is the volume over that of a cylinder with the tree's DBH and height.
USUAL_FORM, BROKEN_FORM, MOST_FORM = 0.48, 0.75, 0.78
STUMP = 0.15  # Metres.
_TIP_TAPER = 0.75  # Above the last section the diameter falls as this power: between a paraboloid and a cone.
_TIP = np.linspace(1, 0, 21)[1:]


def cylinders(dbh: Metres | float, heights: Metres | float) -> Array:
    return np.pi / 4 * np.square(dbh) * heights


def profile_of(curve: Array, height: float, unit: float, is_broken: bool) -> tuple[Metres, Metres]:
    """Lengths along the stem from the ground to the top, and the diameters there. `curve` has the rows of a CURVE."""
    steps = np.hypot(np.hypot(np.diff(curve["x"]), np.diff(curve["y"])) * unit, np.diff(curve["height_m"]))
    lengths, diameters = max(curve["height_m"][0], 0) + np.append(0, np.cumsum(steps)), curve["diameter_m"]
    tip = lengths[-1] + max(height - curve["height_m"][-1], 0) * (1 - _TIP)
    tip_diameters = diameters[-1] * ((0.5 + _TIP / 2) if is_broken else _TIP**_TIP_TAPER)
    return np.concatenate([[0], lengths, tip]), np.concatenate([diameters[:1], diameters, tip_diameters])


def volume_of(lengths: Metres, diameters: Metres, top_diameter: float | None = None) -> float:
    """Of the whole stem, or from the stump up to a top diameter."""
    if top_diameter is not None:
        end = max(float(np.interp(-top_diameter, -diameters, lengths)), STUMP)
        cuts = np.concatenate([[STUMP], lengths[(lengths > STUMP) & (lengths < end)], [end]])
        lengths, diameters = cuts, np.interp(cuts, lengths, diameters)
    lower, upper = diameters[:-1], diameters[1:]
    return float(np.pi / 12 * np.diff(lengths) @ (lower**2 + lower * upper + upper**2))


def measured_volume(curve: Array, dbh: float, height: float, unit: float, is_broken: bool) -> float:
    """NaN without a few good sections, and for a stem so full that its curve or its height must be wrong."""
    if (curve["quality"] >= 2 * LEAST_QUALITY).sum() < 3 or not height > 0:
        return np.nan
    volume = volume_of(*profile_of(curve, height, unit, is_broken))
    return volume if volume <= MOST_FORM * cylinders(dbh, height) else np.nan


def merchantable_shares(dbh: Metres, heights: Metres, form: float, top_diameter: float, level: float) -> Array:
    """Of a stem of that form, whose diameter falls as a power of the length that is left. The DBH is at `level`."""
    power, stump = (1 / form - 1) / 2, 1 - np.minimum(STUMP / np.maximum(heights, STUMP), 1)
    butt = dbh / np.maximum(1 - level / np.maximum(heights, level), 0.5) ** power
    return np.maximum(stump ** (1 / form) - (top_diameter / butt) ** (2 + 1 / power), 0)
