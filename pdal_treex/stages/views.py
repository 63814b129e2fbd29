"""Notices views that cover the same ground, as the scans of one plot do when nothing merges them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..cloud import Cloud
from ..cloud.arrays import Array, cell_keys
from ..cloud.patch import TICKS

_CELL = 2.0  # Metres.
_SAMPLE = 50_000
_MOST_SHARED = 0.25  # Of the smaller view.
OVERLAP = (
    "Several views cover the same ground, and each is segmented alone, so a tree may come out once for each. If they "
    'are scans of one plot, put {"type": "filters.merge"} before this stage.'
)


@dataclass
class Views:
    _seen: list[tuple[Array, Array, Array]] = field(default_factory=list)  # Two corners in metres, and the cells.

    def overlaps_an_earlier(self, cloud: Cloud) -> bool:
        if not cloud.patches:
            return False
        patch = max(cloud.patches, key=len)
        plan = patch.to_file(patch.points[:: len(patch) // _SAMPLE + 1, :2] / TICKS) * cloud.units[0]
        low, high, cells = plan.min(axis=0), plan.max(axis=0), np.unique(cell_keys((plan // _CELL).astype(np.int64)))
        # Small tiles share the cells along their edges, and slanting strips their boxes. Neither shares both.
        found = any(
            np.maximum(np.minimum(high, top) - np.maximum(low, bottom), 0).prod()
            > _MOST_SHARED * min((high - low).prod(), (top - bottom).prod())
            and np.isin(cells, others).sum() > _MOST_SHARED * min(len(cells), len(others))
            for bottom, top, others in self._seen
        )
        self._seen.append((low, high, cells))
        return found
