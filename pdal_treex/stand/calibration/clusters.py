"""Groups of field plots that lie so close together that they don't count as independent."""

from __future__ import annotations

import numpy as np

from ...cloud.array_types import Places
from ...cloud.arrays import Array

_REACH = 140.0  # Metres from a cluster's first plot.
_SAME_PLACE = 3.0  # Metres. Two plots this close are in scans that each have coordinates of their own.


def clusters_of(places: Places) -> Array:
    """The number of each plot's cluster. The plots' order doesn't matter."""
    distances = abs(places[:, None] - places)
    if (distances < _SAME_PLACE).sum() > len(places):
        return np.arange(len(places))
    clusters = np.full(len(places), -1)
    for plot in np.argsort(places):
        if clusters[plot] < 0:
            clusters[(distances[plot] <= _REACH) & (clusters < 0)] = clusters.max() + 1
    return clusters
