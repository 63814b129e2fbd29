"""Views that share points, as `filters.splitter` makes them with a buffer.

Such a point has one value in all its views, and the last view to write would win. It should be the view that sees
furthest round it. PDAL doesn't tell a stage where a view's core ends, so that is worked out from the views' edges.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Positions
from ..cloud.arrays import Array, cell_keys, cells_with_keys

_CELL = 2.0  # Metres. The points of a cell go to one view together.


@dataclass(frozen=True)
class Box:
    """The bounds of a view's points. As the splitter cuts boxes, the view holds every point within them."""

    low: Positions
    high: Positions

    @classmethod
    def round(cls, xy: Positions) -> Box:
        return cls(xy.min(axis=0, initial=np.inf), xy.max(axis=0, initial=-np.inf))

    def meets(self, other: Box) -> bool:
        return bool((self.low <= other.high).all() and (other.low <= self.high).all())

    def holds(self, xy: Positions) -> Mask:
        return ((xy >= self.low) & (xy <= self.high)).all(axis=1)


def in_any(boxes: list[Box], xy: Positions) -> Mask:
    """Which of a view's points lie in one of the boxes."""
    box = Box.round(xy)
    are_inside = np.zeros(len(xy), bool)
    for other in filter(box.meets, boxes):
        are_inside |= other.holds(xy)
    return are_inside


@dataclass(frozen=True)
class _View:
    box: Box
    cells: Array  # The keys of the cells that hold its points, in ascending order.
    are_lost: Mask  # Which of those another view labels.


class SharedViews:
    def __init__(self, unit: float) -> None:
        """`unit` is the metres in a unit of X and Y."""
        self._cell = _CELL / unit
        self._views: list[_View] = []
        self.overlap = False  # Whether any two have shared a point.

    def add(self, xy: Positions) -> Mask:
        """Takes in the next view. Returns which of its points earlier views have too."""
        cells = np.unique(self._cells_at(xy))
        view = _View(Box.round(xy), cells, np.zeros(len(cells), bool))
        for earlier in self._views:
            if view.box.meets(earlier.box):
                _share_out(view, earlier)
        are_shared = in_any([earlier.box for earlier in self._views], xy)
        self.overlap |= bool(are_shared.any())
        self._views.append(view)
        return are_shared

    def labels(self, number: int, xy: Positions) -> Mask:
        """At which places that view's labels stand, as far as the views have come."""
        view = self._views[number]
        others = [other.box for other in self._views if other is not view]
        return ~(np.isin(self._cells_at(xy), view.cells[view.are_lost]) & in_any(others, xy))

    def _cells_at(self, xy: Positions) -> Array:
        return cell_keys(np.floor(xy / self._cell).astype(np.int64))


def _share_out(view: _View, earlier: _View) -> None:
    """Each cell that the earlier view labels goes to the one of the two whose edge is further from it."""
    common, rows, earlier_rows = np.intersect1d(view.cells, earlier.cells, assume_unique=True, return_indices=True)
    is_contested = ~earlier.are_lost[earlier_rows]
    sees_further = _distances_to_edge(common, view, earlier) > _distances_to_edge(common, earlier, view)
    earlier.are_lost[earlier_rows[is_contested & sees_further]] = True
    view.are_lost[rows[is_contested & ~sees_further]] = True


def _distances_to_edge(cells: Array, view: _View, other: _View) -> Array:
    """From each cell to the nearest that the other view has and this one lacks. The survey's own edge doesn't count."""
    from scipy.spatial import KDTree

    beyond = np.setdiff1d(other.cells, view.cells, assume_unique=True)
    if len(beyond) == 0:
        return np.full(len(cells), np.inf)
    return KDTree(cells_with_keys(beyond)).query(cells_with_keys(cells))[0]
