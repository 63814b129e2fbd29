"""The kinds of foot above which a stem is measured. Detection and measuring search for each in the same three steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .. import _native
from ..cloud.array_types import Mask, Metres, Ticks, Tubes
from . import buttresses, prop_roots
from .buttresses import Buttresses


@dataclass(frozen=True)
class FootKind:
    bole_of: Callable[[Tubes], Tubes | None]  # The upper part of a trace, if it could stand on such a foot.
    quick_look: Callable[[list[Tubes], Ticks, int], Mask]  # Which boles are worth a close look.
    find: Callable[[Tubes, Tubes, Ticks, Metres, int], Buttresses | None]  # The close look.
    widest: float  # Metres from the axis that the close look needs.
    tallest: float  # Metres above the ground.
    probed_heights: tuple[float, float]  # Metres above the ground that the quick look needs.

    def probed(self, voxels: Ticks, heights: Metres, threads: int) -> Ticks:
        rows = _native.rows_between(heights, *self.probed_heights, None, threads)
        return _native.take_points(voxels, rows, threads)


RIDGES = FootKind(
    buttresses.bole_of,
    buttresses.may_be_buttressed,
    buttresses.buttresses_of,
    buttresses.WIDEST,
    buttresses.TALLEST,
    probed_heights=(0, 2.3),
)
PROP_ROOTS = FootKind(
    prop_roots.upper_stem_of,
    prop_roots.may_have_prop_roots,
    prop_roots.prop_roots_of,
    prop_roots.WIDEST,
    prop_roots.TALLEST,
    probed_heights=(0.3, 3.7),
)
FOOT_KINDS = RIDGES, PROP_ROOTS
