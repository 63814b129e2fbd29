"""The ground's level between its samples, by kriging. Levels are in metres of Z."""

from __future__ import annotations

from .. import _native
from ..cloud.array_types import Metres, Ticks
from ..cloud.patch import TICKS


def kriged_levels(samples: Ticks, places: Ticks, threads: int, *, others_only: bool = False) -> tuple[Metres, Metres]:
    """Returns the ground's level at each place, and the error of that level.

    With `others_only`, a sample at the very place is left out.
    """
    levels, errors = _native.kriged_heights(samples, places, others_only, threads).T
    return levels, errors


def rises_over(samples: Ticks, points: Ticks, threads: int, *, others_only: bool = False) -> Metres:
    """How far each point lies over the ground that is kriged from the samples."""
    levels, _ = kriged_levels(samples, points, threads, others_only=others_only)
    return points[:, 2] / TICKS - levels
