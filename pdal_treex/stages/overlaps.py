"""Notices views that cover the same ground, as the scans of one plot do when nothing merges them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..cloud import Cloud
from ..cloud.arrays import Array, cell_keys
from ..cloud.patch import TICKS

_CELL = 2.0  # Metres.
_SAMPLE = 50_000  # Points.
_MOST_SHARED = 0.25  # The share of the smaller view.
OVERLAP = (
    "Several views cover the same ground, and each is segmented alone, so a tree may come out once for each. If they "
    'are scans of one plot, put {"type": "filters.merge"} before this stage.'
)


class _Footprint(NamedTuple):
    low: Array  # The corners of its box, in metres.
    high: Array
    cells: Array

    def overlaps(self, other: _Footprint) -> bool:
        """Small tiles share the cells along their edges, and slanting strips their boxes. Neither shares both."""
        shared_box = np.maximum(np.minimum(self.high, other.high) - np.maximum(self.low, other.low), 0).prod()
        smaller_box = min((self.high - self.low).prod(), (other.high - other.low).prod())
        if shared_box <= _MOST_SHARED * smaller_box:
            return False
        return bool(np.isin(self.cells, other.cells).sum() > _MOST_SHARED * min(len(self.cells), len(other.cells)))


@dataclass
class Footprints:
    _seen: list[_Footprint] = field(default_factory=list)

    def overlaps_an_earlier(self, cloud: Cloud) -> bool:
        if not cloud.patches:
            return False
        patch = max(cloud.patches, key=len)
        sample = patch.points[:: len(patch) // _SAMPLE + 1, :2]
        xy = patch.to_file(sample / TICKS) * cloud.units[0]
        footprint = _Footprint(xy.min(axis=0), xy.max(axis=0), np.unique(cell_keys((xy // _CELL).astype(np.int64))))
        overlaps = any(map(footprint.overlaps, self._seen))
        self._seen.append(footprint)
        return overlaps
