"""How well two scans agree once one lies on the other."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Metres
from .closest_points import Overlap, Sample
from .motion import Motion
from .scans import ThinnedScan

_ABOVE_GROUND = 1.0  # Metres. What is higher is vegetation. Any two grounds agree.
_ASIDE = 1.5 * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])  # Metres. So far off, scans agree by chance.
_RADII = np.geomspace(0.05, 1.0, 14)  # Metres. Dense scans agree within the least, and sparse ones within the most.
_FEWEST_POINTS = 200  # With fewer points of vegetation in the overlap, nothing can be told.
_FLATTEST = 0.25  # This share of the pairs, the flattest, stand for the surfaces.
_SURFACE_TOLERANCE = 0.1  # Metres.


def agreement(overlap: Overlap, motion: Motion) -> float:
    """The share of the vegetation that has the other scan's close by, less the share that has by chance.

    A scan from above misses much that one from below shows, and the other way round. So the better direction counts.
    """
    forwards = _share_beyond_chance(overlap.moving_sample, overlap.fixed, motion)
    backwards = _share_beyond_chance(overlap.fixed_sample, overlap.moving, motion.inverse())
    return max(forwards, backwards)


def _share_beyond_chance(sample: Sample, other: ThinnedScan, motion: Motion) -> float:
    is_vegetation = np.isnan(sample.heights) | (sample.heights > _ABOVE_GROUND)
    in_place = motion.moved(sample.points[is_vegetation])
    aside = np.vstack([in_place + step for step in _ASIDE])
    in_place = in_place[other.columns.cover(in_place)]
    aside = aside[other.columns.cover(aside)]
    if min(len(in_place), len(aside)) < _FEWEST_POINTS:
        return 0.0
    return float((_shares_within_radii(in_place, other) - _shares_within_radii(aside, other)).max())


def _shares_within_radii(points: Metres, other: ThinnedScan) -> Metres:
    distances, _ = other.index.query(points, distance_upper_bound=_RADII[-1])
    return (distances[:, None] <= _RADII).mean(axis=0)


def surface_gap(overlap: Overlap, motion: Motion) -> float:
    """The median distance between the scans across their flattest surfaces, which are mostly bark and soil."""
    pairs = overlap.pairs(motion, _SURFACE_TOLERANCE)
    variances, axes = np.linalg.eigh(pairs.scatter)
    thickness = variances[:, 0]
    normals = axes[:, :, 0]
    gaps = abs(((pairs.fixed - motion.moved(pairs.moving)) * normals).sum(axis=1))
    return float(np.median(gaps[thickness <= np.quantile(thickness, _FLATTEST)]))
