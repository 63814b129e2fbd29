"""Adds returns from nothing to a scan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import Forest


class _Cluster(NamedTuple):
    most_points: int
    spread: tuple[float, float, float]  # Metres along x, y and z.


_LONE_POINT = _Cluster(most_points=1, spread=(0.0, 0.0, 0.0))
_SWARM = _Cluster(most_points=25, spread=(0.4, 0.4, 0.4))
_STREAK = _Cluster(most_points=40, spread=(0.12, 0.12, 2.0))


def with_strays(forest: Forest, random: np.random.Generator) -> Forest:
    """Adds strays beside real returns, alone in the air, in swarms, and in upright streaks."""
    point_count = len(forest.xyz)
    severity = random.random() ** 2
    # Each stray is a shifted copy of a real point, its source.
    nearby_count = int(0.003 * severity * point_count)
    shift_parts = [random.normal(0, 0.6, (nearby_count, 3))]
    source_parts = [random.integers(point_count, size=nearby_count)]

    clusters = [_LONE_POINT] * int(60 * severity)
    clusters += [_SWARM, _STREAK] * random.poisson(2 * severity)
    for cluster in clusters:
        count = random.integers(cluster.most_points) + 1
        offsets = random.normal(0, cluster.spread, (count, 3))
        aside = random.normal(0, 2, 2)
        above = random.exponential(6)
        shift_parts.append(offsets + np.append(aside, above))
        source_parts.append(np.full(count, random.integers(point_count)))

    shifts = np.vstack(shift_parts)
    sources = np.concatenate(source_parts)
    return Forest(
        xyz=np.vstack([forest.xyz, np.round(forest.xyz[sources] + shifts, 3)]),
        intensity=np.concatenate([forest.intensity, forest.intensity[sources]]),
        tree_ids=np.concatenate([forest.tree_ids, np.zeros(len(sources), forest.tree_ids.dtype)]),
        heights=np.concatenate([forest.heights, forest.heights[sources] + shifts[:, 2]]),
        trees=forest.trees,
        wood=None if forest.wood is None else np.concatenate([forest.wood, np.zeros(len(sources), bool)]),
    )
