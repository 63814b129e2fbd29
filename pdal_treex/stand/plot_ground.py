"""How the ground that a sheet's trees stand on compares with a boundary, or with a whole scan."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Rows
from ..inventory.plot_designs import rows_by_name
from .laid_sheets import LaidSheet

_MARGIN = 0.25  # Metres round a plot's outermost trees.
_WIDEST_GAP = 30  # Metres. Trees further apart are of two plots, and the sheet says nothing of the ground between.
_A_LITTLE_OUTSIDE = 1.5  # Metres by which tape and compass may put a tree beyond its plot's boundary.
_MOST_STRAYS = 0.05  # The share of a plot's trees that may lie further out still.
_MOST_OF_IT = 0.75  # Trees that spread over this share of a boundary or a scan fill it.


def _placed(laid: LaidSheet, rows: Rows) -> Rows:
    return rows[np.isfinite(laid.xy[rows, 0])]


def lie_in(laid: LaidSheet, rows: Rows, area: Area, is_sampled: bool = False) -> bool:
    """Whether nearly all these trees lie in the area or a little outside, as listed or as fitted.

    A sample's thick trees may stand far out, so half of them will do.
    """
    import shapely

    rows = _placed(laid, rows)
    most_strays = len(rows) / 2 if is_sampled else max(_MOST_STRAYS * len(rows), len(rows) > 3)
    for xy in (laid.xy[rows], laid.listed_xy[rows]):
        beyond = (shapely.distance(area.shape, shapely.points(xy)) - area.radius) * laid.scan.unit
        if np.count_nonzero(beyond > _A_LITTLE_OUTSIDE) <= most_strays:
            return True
    return False


def fits_into(laid: LaidSheet, rows: Rows, area: Area) -> bool:
    """Whether the trees' ground is no larger than the area, wherever it lies."""
    import shapely

    rows = _placed(laid, rows)
    if len(rows) < 2 or lie_in(laid, rows, area):
        return True
    stems = shapely.multipoints(laid.xy[rows])
    most_radius = shapely.minimum_bounding_radius(area.polygon) + _A_LITTLE_OUTSIDE / laid.scan.unit / 2
    return bool(shapely.minimum_bounding_radius(stems) <= most_radius and stems.convex_hull.area <= area.polygon.area)


def fill(laid: LaidSheet, rows: Rows, area: Area) -> bool:
    """Whether the trees spread over a boundary as they would if the crew had worked on all of it."""
    spacing = (area.polygon.area / len(_placed(laid, rows))) ** 0.5
    ground = hulls_of(laid, rows).buffer(spacing)
    return bool(ground.intersection(area.polygon).area >= _MOST_OF_IT * area.polygon.area)


def fill_scan(laid: LaidSheet, rows: Rows) -> bool:
    """Whether the scan is about as large as the trees' ground, which ends half their spacing beyond the outermost."""
    hulls = hulls_of(laid, rows)
    ground = hulls.buffer((hulls.area / len(_placed(laid, rows))) ** 0.5 / 2)
    return bool(_MOST_OF_IT * ground.area <= laid.scan.scanned.area <= ground.area / _MOST_OF_IT)


def hulls_of(laid: LaidSheet, rows: Rows) -> Any:
    """The convex hulls, with a margin, of each plot's groups of trees that no wide gap divides."""
    import shapely

    rows = _placed(laid, rows)
    hulls = []
    for own in rows_by_name(laid.sheet.plots[rows]).values():
        stems = shapely.points(laid.xy[rows[own]])
        discs = shapely.buffer(stems, _WIDEST_GAP / 2 / laid.scan.unit, quad_segs=2)
        for group in shapely.get_parts(shapely.union_all(discs)):
            members = stems[shapely.intersects(group, stems)]
            hulls.append(shapely.multipoints(members).convex_hull.buffer(_MARGIN / laid.scan.unit))
    return shapely.union_all(hulls)
