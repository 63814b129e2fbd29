"""Refines a motion by iterative closest points (ICP).

A gap counts by the shape of the scan round its point: fully across a surface, and little along it. So stems and ground
decide wherever both scans show them, and crowns where they don't.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from .motion import Motion
from .scans import ThinnedScan

_MOST_ROUNDS = 12  # At each tolerance.
_SETTLED = 0.02  # The share of the tolerance. A round that moves the points by less is the last.
_REACH = 3  # Standard deviations. A point with nothing of the other scan so near has no partner.
_FEWEST_PAIRS = 30  # With fewer, the motion is left as it is.
_DAMPING = 1e-6  # It keeps a motion that no point constrains at zero.
_POINTS_AT_ONCE = 10_000  # So many are tested for overlap, until the sample is full.


@dataclass(frozen=True)
class Sample:
    """Some points of a scan that lie within the other scan's outline."""

    points: Metres
    heights: Metres
    scatter: Array  # For each point, the covariance of its own scan round it.

    @classmethod
    def of(cls, scan: ThinnedScan, other: ThinnedScan, motion: Motion, size: int) -> Sample:
        """`motion` takes the scan onto the other."""
        rows = np.zeros(0, int)
        for start in range(0, len(scan.points), _POINTS_AT_ONCE):
            tried = scan.shuffled_rows[start : start + _POINTS_AT_ONCE]
            is_in_overlap = other.columns.cover(motion.moved(scan.points[tried]))
            rows = np.append(rows, tried[is_in_overlap])[:size]
            if len(rows) == size:
                break
        rows.sort()  # Neighbours then follow each other, which makes the searches quicker.
        points = scan.points[rows]
        return cls(points, scan.heights[rows], scan.scatter_round(points))


@dataclass(frozen=True)
class Pairs:
    """Points of the moving scan and their partners in the fixed one, each in its own scan's coordinates."""

    moving: Metres
    fixed: Metres
    scatter: Array  # In the fixed scan's axes.


@dataclass(frozen=True)
class Overlap:
    """Two scans, and a sample of each where they overlap."""

    moving: ThinnedScan
    fixed: ThinnedScan
    moving_sample: Sample
    fixed_sample: Sample

    @classmethod
    def of(cls, moving: ThinnedScan, fixed: ThinnedScan, motion: Motion, size: int) -> Overlap:
        moving_sample = Sample.of(moving, fixed, motion, size)
        fixed_sample = Sample.of(fixed, moving, motion.inverse(), size)
        return cls(moving, fixed, moving_sample, fixed_sample)

    def pairs(self, motion: Motion, tolerance: float) -> Pairs:
        """Pairs each sample with the other scan. One way alone would pull a scan towards the other's middle."""
        moving_points, fixed_partners, moving_scatter = _nearest(self.moving_sample, self.fixed, motion, tolerance)
        fixed_points, moving_partners, fixed_scatter = _nearest(
            self.fixed_sample, self.moving, motion.inverse(), tolerance
        )
        turned_scatter = motion.rotation @ moving_scatter @ motion.rotation.T
        return Pairs(
            moving=np.vstack([moving_points, moving_partners]),
            fixed=np.vstack([fixed_partners, fixed_points]),
            scatter=np.vstack([turned_scatter, fixed_scatter]),
        )


def _nearest(sample: Sample, other: ThinnedScan, motion: Motion, tolerance: float) -> tuple[Metres, Metres, Array]:
    """Returns the sample's points that have a partner in the other scan, those partners, and the points' scatter."""
    variances = sample.scatter.trace(axis1=1, axis2=2) / 3 + tolerance**2
    reach = _REACH * np.sqrt(np.median(variances)) if len(variances) else 0
    distances, rows = other.index.query(motion.moved(sample.points), distance_upper_bound=reach)
    has_partner = np.isfinite(distances)
    return sample.points[has_partner], other.points[rows[has_partner]], sample.scatter[has_partner]


def refined(overlap: Overlap, motion: Motion, tolerances: Sequence[float]) -> Motion:
    """Improves the motion at each tolerance in turn. That is by how many metres the scans may still be apart."""
    for tolerance in tolerances:
        for _ in range(_MOST_ROUNDS):
            pairs = overlap.pairs(motion, tolerance)
            if len(pairs.moving) < _FEWEST_PAIRS:
                return motion
            earlier = motion
            motion = motion.followed_by(_step(pairs, motion, tolerance))
            if motion.distance_from(earlier, pairs.moving) < _SETTLED * tolerance:
                break
    return motion


def _step(pairs: Pairs, motion: Motion, tolerance: float) -> Motion:
    """The further motion that closes the pairs' gaps best, by one step of Gauss and Newton."""
    points = motion.moved(pairs.moving)
    gaps = (pairs.fixed - points)[:, :, None]
    precisions = np.linalg.inv(pairs.scatter + tolerance**2 * np.eye(3))
    # Cauchy's weights: a wide gap is likely to be between things that only one scan shows.
    squares = gaps.transpose(0, 2, 1) @ precisions @ gaps
    precisions /= 1 + squares / 3

    # How each point moves with a rotation about each axis, and with a shift along each.
    pivot = points.mean(axis=0)
    by_rotation = [np.cross(axis, points - pivot) for axis in np.eye(3)]
    by_shift = [np.broadcast_to(axis, points.shape) for axis in np.eye(3)]
    jacobians = np.stack([*by_rotation, *by_shift], axis=2)

    weighted = (precisions @ jacobians).reshape(-1, 6).T
    normal_matrix = weighted @ jacobians.reshape(-1, 6) + _DAMPING * np.eye(6)
    solution = np.linalg.solve(normal_matrix, weighted @ gaps.ravel())
    return Motion.about(pivot, rotation_vector=solution[:3], shift=solution[3:])
