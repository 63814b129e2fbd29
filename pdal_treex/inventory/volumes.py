"""Stem volumes over bark: from a stem curve, or from a DBH, a height and a form factor."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from ..tubes.dbh import LEAST_QUALITY

# A form factor is a stem's volume over that of a cylinder with the tree's DBH and height.
USUAL_FORM = 0.48
BROKEN_FORM = 0.75  # A broken stem lacks its thin end.
_MOST_FORM = 0.78  # If a stem is fuller, its curve or its height must be wrong.

STUMP = 0.15  # Metres of the stem that aren't merchantable.
_GOOD_QUALITY = 2 * LEAST_QUALITY
_FEWEST_GOOD_SECTIONS = 3

# The tip is the stem above its last measured section.
_TIP_TAPER = 0.75  # Its diameter falls as this power of the length that is left: between a paraboloid and a cone.
_TIP_SHARES_LEFT = np.linspace(1, 0, 21)[1:]  # It is modelled in 20 steps.


def cylinders(dbh: Metres | float, heights: Metres | float) -> Array:
    """The volumes of cylinders with these diameters and heights."""
    return np.pi / 4 * np.square(dbh) * heights


def profile_of(curve: Array, height: float, unit: float, is_broken: bool) -> tuple[Metres, Metres]:
    """Returns lengths along the stem from the ground to the top, and the diameters there. `curve` has rows of CURVE."""
    steps_in_plan = np.hypot(np.diff(curve["x"]), np.diff(curve["y"])) * unit
    steps = np.hypot(steps_in_plan, np.diff(curve["height_m"]))
    lengths = max(curve["height_m"][0], 0) + np.append(0, np.cumsum(steps))
    diameters = curve["diameter_m"]

    tip_length = max(height - curve["height_m"][-1], 0)
    tip_lengths = lengths[-1] + tip_length * (1 - _TIP_SHARES_LEFT)
    if is_broken:  # It thins evenly, to half of its last measured diameter.
        tip_diameters = diameters[-1] * (0.5 + _TIP_SHARES_LEFT / 2)
    else:
        tip_diameters = diameters[-1] * _TIP_SHARES_LEFT**_TIP_TAPER

    # Below its first section the stem is a cylinder.
    return np.concatenate([[0], lengths, tip_lengths]), np.concatenate([diameters[:1], diameters, tip_diameters])


def volume_of(lengths: Metres, diameters: Metres, top_diameter: float | None = None) -> float:
    """The volume of a profile as a stack of frustums: all of it, or from the stump up to a top diameter."""
    if top_diameter is not None:
        # np.interp needs rising values, and the diameters fall.
        top = max(float(np.interp(-top_diameter, -diameters, lengths)), STUMP)
        cuts = np.concatenate([[STUMP], lengths[(lengths > STUMP) & (lengths < top)], [top]])
        diameters = np.interp(cuts, lengths, diameters)
        lengths = cuts
    lower = diameters[:-1]
    upper = diameters[1:]
    return float(np.pi / 12 * np.diff(lengths) @ (lower**2 + lower * upper + upper**2))


def measured_volume(curve: Array, dbh: float, height: float, unit: float, is_broken: bool) -> float:
    """A stem's volume from its curve. It is NaN without a few good sections, and if the stem is too full to be true."""
    good_sections = (curve["quality"] >= _GOOD_QUALITY).sum()
    if good_sections < _FEWEST_GOOD_SECTIONS or not height > 0:
        return np.nan
    lengths, diameters = profile_of(curve, height, unit, is_broken)
    volume = volume_of(lengths, diameters)
    return volume if volume <= _MOST_FORM * cylinders(dbh, height) else np.nan


def merchantable_shares(dbh: Metres, heights: Metres, form: Array | float, top_diameter: float, level: float) -> Array:
    """The share of each stem's volume that lies between the stump and the top diameter.

    The diameter falls as the power of the length left that gives this form factor. The DBH is `level` metres up.
    """
    taper_power = (1 / form - 1) / 2
    length_above_stump = 1 - np.minimum(STUMP / np.maximum(heights, STUMP), 1)  # As a share of the height.
    length_above_dbh = np.maximum(1 - level / np.maximum(heights, level), 0.5)
    butt_diameters = dbh / length_above_dbh**taper_power
    volume_above_stump = length_above_stump ** (1 / form)  # As a share of the whole volume.
    volume_above_top = (top_diameter / butt_diameters) ** (2 + 1 / taper_power)
    return np.maximum(volume_above_stump - volume_above_top, 0)
