"""Traces a tree again if its foot is wide: it may have a thick stem, buttresses or prop roots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Offsets, Ticks, Tubes
from ..cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch
from ..settings import StemSettings
from .buttresses import Buttresses, bole_of, buttresses_of, may_be_buttressed
from .foot import LowVoxels
from .foot_kinds import PROP_ROOTS
from .thick import THINNEST, follows, thick_traces
from .traces import foot_place, split_traces

_FOOT_FROM = 0.3  # Metres above the ground.
_FOOT_TO = BREAST_HEIGHT + 1
_FEWEST_FOOT_VOXELS = 150
_FEWEST_IN_A_THICK_FOOT = 300
_ABOVE_RIDGES = 3.0  # Metres above the ground. A trace that starts here isn't led astray by the buttresses.


@dataclass
class Surroundings:
    """Gives the low voxels round a stem, whatever their labels. Prop roots interlace, so labels often cut them."""

    patch: Patch
    heights: Metres

    @cached_property
    def _index(self) -> LowVoxels:
        voxels = self.patch.voxels(VOXEL)
        heights = self.patch.pick(self.heights, voxels.picked)
        threads = self.patch.threads
        return LowVoxels.of(voxels.points, heights, threads, tallest=PROP_ROOTS.tallest, reach=PROP_ROOTS.widest)

    def at(self, place: complex) -> tuple[Ticks, Metres]:
        """Returns the voxels and their heights."""
        voxels = self.patch.voxels(VOXEL)
        rows = self._index.around(place)
        patch = self.patch
        return _native.take_points(voxels.points, rows, patch.threads), patch.pick(
            self.heights, patch.pick(voxels.picked, rows)
        )


def may_have_wide_feet(heights: Metres, starts: Offsets, threads: int) -> Mask:
    """Marks the trees with enough voxels at their feet for `retraced_if_wide` to change anything."""
    foot_rows = _native.rows_between(heights, _FOOT_FROM, _FOOT_TO, None, threads)
    return np.diff(np.searchsorted(foot_rows, starts.astype(np.uint32))) >= _FEWEST_FOOT_VOXELS


def retraced_if_wide(
    trace: Tubes, voxels: Ticks, heights: Metres, settings: StemSettings, surroundings: Surroundings
) -> tuple[Tubes, float]:
    """Returns the best trace among one tree's voxels, and the height at which to measure it.

    `trace` is what the ordinary tracer has found, and may be empty. It stays unless the foot is wide.
    """
    foot = voxels.compress((heights > _FOOT_FROM) & (heights < _FOOT_TO), axis=0)
    if len(foot) < _FEWEST_FOOT_VOXELS:
        return trace, BREAST_HEIGHT
    foot_width = max(np.ptp(foot[:, 0]), np.ptp(foot[:, 1]))
    if foot_width < THINNEST / 2 * TICKS:
        return trace, BREAST_HEIGHT

    threads = surroundings.patch.threads
    thick = None
    if foot_width >= THINNEST * TICKS and len(foot) >= _FEWEST_IN_A_THICK_FOOT:
        clearest_first = thick_traces(voxels, heights, settings, threads)
        thick = clearest_first[0] if clearest_first else None

    for attempt in _traces_to_try(trace, thick, voxels, heights, settings):
        buttresses = _buttresses_under(attempt, foot, voxels, heights, threads)
        if buttresses is None:
            buttresses = _prop_roots_under(attempt, voxels, heights, surroundings)
        if buttresses is not None:
            return buttresses.bole, buttresses.clear_height

    if thick is None or (len(trace) > 0 and follows(trace, thick)):
        return trace, BREAST_HEIGHT
    return thick, BREAST_HEIGHT


def _traces_to_try(
    trace: Tubes, thick: Tubes | None, voxels: Ticks, heights: Metres, settings: StemSettings
) -> Iterator[Tubes]:
    """Yields the traces that may be a buttressed tree's bole. The second is only traced if the first fails."""
    yield trace

    # The tree's best trace may run up a ridge, so the stem is traced again without its foot.
    is_above = heights > _ABOVE_RIDGES
    one_tree = np.array([0, is_above.sum()])
    tubes, starts = _native.trace_trees(voxels.compress(is_above, axis=0), one_tree, heights[is_above], settings, 1)
    yield split_traces(tubes, starts)[0]

    if thick is not None:
        yield thick


def _buttresses_under(trace: Tubes, foot: Ticks, voxels: Ticks, heights: Metres, threads: int) -> Buttresses | None:
    if len(trace) == 0:
        return None
    bole = bole_of(trace)
    if bole is None or not may_be_buttressed([bole], foot, threads)[0]:
        return None
    return buttresses_of(bole, trace, voxels, heights, threads)


def _prop_roots_under(trace: Tubes, voxels: Ticks, heights: Metres, surroundings: Surroundings) -> Buttresses | None:
    threads = surroundings.patch.threads
    stem = PROP_ROOTS.bole_of(trace) if len(trace) else None
    if stem is None or not PROP_ROOTS.quick_look([stem], PROP_ROOTS.probed(voxels, heights, threads), threads)[0]:
        return None
    return PROP_ROOTS.find(stem, trace, *surroundings.at(foot_place(stem)), threads)
