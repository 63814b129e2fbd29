"""Lays one scan on another of the same trees. The trees' pattern proposes motions, and the points choose and refine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..inventory.matching import BY_TAPE, likely_moves
from .agreement import agreement, surface_gap
from .canopies import canopy_moves
from .closest_points import Overlap, refined
from .motion import Motion
from .scans import ThinnedScan

# Each proposal is fitted roughly to a small sample, and the best one closely to a large sample.
_ROUGH_SAMPLE = 400  # Points of each scan.
_JUDGED_SAMPLE = 1500  # The rough fits are compared on so many.
_ROUGH_TOLERANCES = (0.6, 0.3, 0.15)  # Metres.
_CLOSE_SAMPLE = 15_000
_CLOSE_TOLERANCES = (0.1, 0.04, 0.015)

_FEWEST_SQUARES = 12  # Scans that share fewer squares of their `columns` don't overlap.
_SAME_MOTION = 1.5  # Metres. Two motions that put the points nearer to each other than this are one.
_LEAST_AGREEMENT = 0.25  # Most unrelated plots stay under 0.15, and sparse scans of one plot reach 0.3.
_CLEAR_LEAD = 2  # The best motion must agree so many times as well as any other. In planted rows, wrong ones fit too.


@dataclass(frozen=True)
class Registration:
    motion: Motion
    agreement: float  # From 0, which is chance, to 1.
    gap: float  # Metres: the median distance between the scans' surfaces.


@dataclass(frozen=True)
class _Proposal:
    motion: Motion
    agreement: float


def register(moving: ThinnedScan, fixed: ThinnedScan) -> Registration:
    """Finds the motion that lays the moving scan on the fixed one. Stops unless one is clearly right."""
    motion = _rough_motion(moving, fixed)
    overlap = Overlap.of(moving, fixed, motion, _CLOSE_SAMPLE)
    motion = refined(overlap, motion, _CLOSE_TOLERANCES)
    return Registration(motion, agreement(overlap, motion), surface_gap(overlap, motion))


def _rough_motion(moving: ThinnedScan, fixed: ThinnedScan) -> Motion:
    for scan in (moving, fixed):
        if len(scan.trees) == 0:
            raise InputError(f"{scan.name} shows no tree, and scans are aligned by their trees. Use filters.icp.")
    proposals = []
    for moves in _moves_in_plan(moving, fixed):
        for turn, shift in moves:
            if proposal := _fitted(moving, fixed, turn, shift):
                proposals.append(proposal)
        if winner := _clear_winner(proposals, moving):
            return winner
    raise InputError(
        f"{moving.name} and {fixed.name} don't show the same trees: no turn and shift fits clearly better than the "
        "others. If they are separate plots, use `pdal-treex plots`. If they are one, check that each file states its "
        "units, and cut both to the part that they share."
    )


def _moves_in_plan(moving: ThinnedScan, fixed: ThinnedScan) -> Iterator[list[tuple[complex, complex]]]:
    """Yields lists of turns and shifts: those of the files' own coordinates and the trees, then the canopies'."""
    x, y, _ = moving.middle - fixed.middle
    as_given = (1 + 0j, complex(x, y))
    # A scan from above places even a stem only about as well as a tape does.
    yield [as_given, *likely_moves(moving.trees, fixed.trees, BY_TAPE)]
    yield canopy_moves(moving.points, fixed.points)


def _fitted(moving: ThinnedScan, fixed: ThinnedScan, turn: complex, shift: complex) -> _Proposal | None:
    """Fits a move in plan roughly to the points. None if the scans then don't overlap."""
    rise = _rise(moving, fixed, Motion.in_plan(turn, shift))
    if rise is None:
        return None
    motion = Motion.in_plan(turn, shift, rise)
    overlap = Overlap.of(moving, fixed, motion, _ROUGH_SAMPLE)
    motion = refined(overlap, motion, _ROUGH_TOLERANCES)
    overlap = Overlap.of(moving, fixed, motion, _JUDGED_SAMPLE)
    return _Proposal(motion, agreement(overlap, motion))


def _rise(moving: ThinnedScan, fixed: ThinnedScan, in_plan: Motion) -> float | None:
    """How far the fixed scan's ground lies over the moving one's, or else its canopy. None if they don't overlap."""
    fixed_rows = fixed.columns.rows_at(in_plan.moved(moving.columns.centres))
    is_shared = fixed_rows >= 0
    fixed_rows = fixed_rows[is_shared]
    ground_rises = fixed.columns.grounds[fixed_rows] - moving.columns.grounds[is_shared]
    canopy_rises = fixed.columns.tops[fixed_rows] - moving.columns.tops[is_shared]
    for rises in (ground_rises, canopy_rises):
        if np.isfinite(rises).sum() >= _FEWEST_SQUARES:
            return float(np.nanmedian(rises))
    return None


def _clear_winner(proposals: list[_Proposal], moving: ThinnedScan) -> Motion | None:
    """The motion that agrees best, if it is beyond chance and well ahead of all that differ from it."""
    best = max(proposals, key=lambda proposal: proposal.agreement, default=None)
    if best is None or best.agreement < _LEAST_AGREEMENT:
        return None
    sample = moving.points[moving.shuffled_rows[:_ROUGH_SAMPLE]]
    for other in proposals:
        is_another = other.motion.distance_from(best.motion, sample) > _SAME_MOTION
        if is_another and other.agreement * _CLEAR_LEAD > best.agreement:
            return None
    return best.motion
