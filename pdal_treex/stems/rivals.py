"""Settles between traces that meet: one stem found twice or in two parts, a stem and its limb, or twin stems."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..patch import BREAST_HEIGHT
from .funnel import Funnel
from .traces import axis_at, heights_of, radius_at

_CELL = 1.0
_HANGING = 1.5
_FOLIAGE_CLEARANCE = 1.0
_HIDDEN_CLEARANCE = 0.5  # A trace that hangs in the air this near to a stem belongs to that tree.


def settle_rivals(traces: list[Array], funnel: Funnel, min_tree_height: float) -> list[Array]:
    """The stems, each once. The clearest trace wins, and those that stand on the ground go first."""
    merits = np.array([_merit(trace) for trace in traces])
    hanging = np.array([heights_of(trace)[0] > BREAST_HEIGHT + 1 for trace in traces], bool)
    stand = _Stand(min_tree_height)
    won = np.zeros(len(traces), bool)
    for number in np.lexsort((-merits, hanging)):
        won[number] = stand.offer(traces[number])
    funnel.apply("rivals", merits, won, "part of another stem, or its limb")
    return stand.stems


def _merit(trace: Array) -> float:
    upright = 1 / (1 + trace["lean_x"] ** 2 + trace["lean_y"] ** 2)
    low = 1 / (1 + np.maximum(heights_of(trace), 0) / 4)
    return float((trace["evidence"] * trace["arc"] * upright * low / (trace["noise"] + 0.01)).sum())


def _is_twin(trace: Array, other_radii: Array) -> bool:
    """Whether what leaves a stem low down is a second stem, not a low branch."""
    lean = np.hypot(trace["lean_x"][:6].mean(), trace["lean_y"][:6].mean())
    thick = np.median(trace["radius"]) >= 0.4 * np.median(other_radii)
    return bool(heights_of(trace)[0] < 1.7 and lean < 0.5 and thick and trace["evidence"].mean() > 16)


def _way_down(trace: Array) -> tuple[Array, Array]:
    """Levels from the trace's foot down to the ground, and the axis there."""
    levels = np.linspace(trace["z"][0], trace["ground"][0] + 0.3, 2 + int(abs(heights_of(trace)[0]) / 0.25))
    return levels, axis_at(trace, levels)


class _Stand:
    def __init__(self, min_tree_height: float) -> None:
        self._min_tree_height = min_tree_height
        self.stems: list[Array] = []
        self._in_cell: dict[tuple[int, int], set[int]] = defaultdict(set)

    def offer(self, trace: Array) -> bool:
        for number in self._near(trace):
            stem = self.stems[number]
            if self._continues(stem, trace):
                self._put(number, np.concatenate([stem, trace[trace["z"] > stem["z"][-1] + 0.1]]))
                return False
            own = self._apart_from(stem, trace)
            # A shoot whose trace ran on up a stem was tall only by that stem's height.
            if len(own) == 0 or (len(own) < len(trace) and heights_of(own)[-1] < self._min_tree_height):
                return False
            trace = own
        self.stems.append(trace)
        self._put(len(self.stems) - 1, trace)
        return True

    @staticmethod
    def _continues(stem: Array, trace: Array) -> bool:
        """Whether the trace runs on where the stem's own was lost."""
        top = stem[-1:]
        if trace["z"][-1] < top["z"][0] + 1 or not -1 < trace["z"][0] - top["z"][0] < 4:
            return False
        radius = radius_at(trace, top["z"])[0]
        apart = abs(axis_at(trace, top["z"]) - axis_at(stem, top["z"]))[0]
        return bool(apart < max(radius, top["radius"][0]) + 0.08 and 0.5 < radius / top["radius"][0] < 1.4)

    @staticmethod
    def _apart_from(stem: Array, trace: Array) -> Array:
        """The part of the trace that is a tree of its own beside the stem; empty if there is none."""
        levels, heights = trace["z"], heights_of(trace)
        apart = abs(axis_at(stem, levels) - axis_at(trace, levels))
        radii = radius_at(stem, levels)
        # Twins may touch, but neither's axis lies inside the other.
        shared = apart < np.maximum(np.maximum(radii, trace["radius"]) + 0.03, 0.85 * (radii + trace["radius"]))
        shared &= levels < stem["z"][-1] + 1
        if heights[0] > 0.9:
            below, axis = _way_down(trace)
            clearance = float(np.interp(heights[0], [0.9, 3.0], [0.03, _HIDDEN_CLEARANCE]))
            # Noise belongs to the scan, so what is far more blurred than the stem beside it is that tree's foliage.
            if heights[0] > _HANGING and trace["noise"].mean() > max(0.04, 1.5 * stem["noise"][:6].mean()):
                clearance = _FOLIAGE_CLEARANCE
            if (abs(axis_at(stem, below) - axis) < radius_at(stem, below) + clearance).any():
                return trace[:0]
        if not shared.any():
            return trace
        # Foresters count a fork below breast height as two trees, and one above as one.
        if shared[(heights > BREAST_HEIGHT - 0.3) & (heights < 2.5)].any():
            return trace[:0]
        forks = shared[heights < BREAST_HEIGHT].any()
        meets = np.flatnonzero(shared & (heights >= 2.5))
        own = ~shared & (np.arange(len(trace)) < (meets[0] if len(meets) else len(trace)))
        if own.sum() < 6 or (forks and not _is_twin(trace[own], radii[own])):
            return trace[:0]
        return trace[own]

    @staticmethod
    def _cells(trace: Array) -> set[tuple[int, int]]:
        axis = np.concatenate([_way_down(trace)[1], trace["x"] + 1j * trace["y"]]) / _CELL
        return set(zip(np.floor(axis.real).astype(int).tolist(), np.floor(axis.imag).astype(int).tolist(), strict=True))

    def _put(self, number: int, stem: Array) -> None:
        self.stems[number] = stem
        for cell in self._cells(stem):
            self._in_cell[cell].add(number)

    def _near(self, trace: Array) -> Iterator[int]:
        """The stems in and around the trace's cells, nearest first."""
        reach = range(-2, 3) if trace["radius"][0] > 0.4 else range(-1, 2)
        near = {
            n
            for x, y in self._cells(trace)
            for i in reach
            for j in reach
            for n in self._in_cell.get((x + i, y + j), ())
        }
        foot = trace[0]
        yield from sorted(
            near, key=lambda n: (np.hypot(self.stems[n]["x"][0] - foot["x"], self.stems[n]["y"][0] - foot["y"]), n)
        )
