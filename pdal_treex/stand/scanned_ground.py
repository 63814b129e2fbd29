"""The ground that a scan takes stock of: where its stems stand, and what a scanner on the ground has in view."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..cloud.array_types import Metres, Positions, Table
from ..cloud.arrays import Array, cells_with_keys
from ..inventory.canopy_cells import CELL
from ..inventory.ground_seen import GroundSeen
from ..inventory.surfaces import PIXEL
from ..inventory.table import are_sound
from ..inventory.tops import ALL_ROUND

_WHOLE_SHARE = 0.995  # If the ground fills so much of the scan's outline, the scan was cut at the plot's edge.
# Where shadows hide some ground, it is enough that the ground comes near most of the outline.
_TOUCHING = 0.6  # Metres.
_LEAST_TOUCHING_SHARE = 0.6
_MARGIN_WIDTH = 0.5  # Metres. Beyond sparse ground lies a margin, of which a strip this wide would hold one point.
_DENSE_GROUND = 0.4  # Square metres for each pixel with ground. With less, it needs no margin.
_LEAST_BARE_SHARE = 0.6  # Of the cells. With so many bare, those that aren't are doubted at the edge.
_UNSEEN_BELOW = 0.15  # Round a stem whose ground shows in fewer of the pixels, the ground itself is out of sight.

# A scan is from the ground if enough of its sound stems were seen from one side and from below.
_FEWEST_FROM_BELOW = 6
_LEAST_SHARE_FROM_BELOW = 0.3

# A place is in view if the trees round it have sound stems. Where trees are lacking, its ground has to show instead.
_VIEW_REACH = 5.0  # Metres: the standard deviation of the weights by distance.
_LEAST_WEIGHT = 0.2  # It keeps the means finite outside the scan.
_FULL_GROUND = 0.5  # The share of the pixels in which ground that is in full view shows.
_LEAST_VIEW = 0.45  # The share of the trees that are expected there.
_MOST_CELLS = 4_000_000  # No scan from the ground is larger. It would be several, far apart.
_ALL_IN_VIEW = 0.88  # With such a share of a scan in view, the rest is as likely to be gaps in the stand.
_MOSTLY_IN_VIEW = 0.7  # A scan with less of its ground in view has a fringe, which is left out.


def is_from_the_ground(table: Table) -> bool:
    """Whether a scan's trees show that it was taken from the ground, and has shadows."""
    is_sound = are_sound(table)
    from_below = np.count_nonzero(is_sound & (table["top_quality"] < ALL_ROUND))
    return bool(from_below >= max(_FEWEST_FROM_BELOW, _LEAST_SHARE_FROM_BELOW * is_sound.sum()))


def ground_under_stems(ground: GroundSeen, table: Table, scanned: Any, unit: float) -> Any:
    """The part of the `scanned` outline that isn't overhang, as a shapely area."""
    import shapely

    stands_inside = (table["found_by"] != "crown") | ~table["cut_by_edge"]
    has_shadows = is_from_the_ground(table)
    parts = []
    for part in shapely.get_parts(scanned):
        trees = table[stands_inside & shapely.intersects_xy(part, table["x"], table["y"])]
        parts.append(_without_overhang(part, ground, trees, unit, has_shadows))
    return shapely.union_all(parts)


def _without_overhang(outline: Any, ground: GroundSeen, trees: Table, unit: float, has_shadows: bool) -> Any:
    """What of one convex outline lies over its ground, or under its stems."""
    import shapely

    centres = (cells_with_keys(ground.cells["key"]) + 0.5) * CELL / unit
    cells = ground.cells[shapely.intersects_xy(outline, *centres.T)]
    if len(cells) == 0:
        return outline
    margin = 0.0
    if not has_shadows:
        square_metres_per_point = max(outline.area * unit**2 / cells["pixels"].sum(dtype=int) - _DENSE_GROUND, 0)
        margin = square_metres_per_point / _MARGIN_WIDTH / unit

    all_ground = _hull_of(ground.corners, outline, unit)
    if all_ground.buffer(margin, join_style="mitre").area >= _WHOLE_SHARE * outline.area:
        return outline
    touching = outline.boundary.intersection(all_ground.buffer(_TOUCHING / unit))
    if has_shadows and touching.length >= _LEAST_TOUCHING_SHARE * outline.length:
        return outline
    is_mostly_bare = cells["is_bare"].mean() >= _LEAST_BARE_SHARE
    seen = _hull_of(ground.bare_corners if is_mostly_bare else ground.corners, outline, unit)
    stems = np.column_stack([trees["x"], trees["y"]])
    hull = seen.union(shapely.multipoints(stems).convex_hull).convex_hull

    # On a slope that faces away, a tripod sees stems and no ground. Theirs reaches halfway to the next stem.
    is_on_unseen_ground = are_sound(trees) & (ground.shares_round(stems * unit) < _UNSEEN_BELOW)
    half_spacing = np.sqrt(hull.area / max(len(stems), 1)) / 2
    beyond_stems = shapely.multipoints(stems[is_on_unseen_ground]).convex_hull.buffer(half_spacing)
    stocked = hull.buffer(margin, join_style="mitre").union(beyond_stems).convex_hull.intersection(outline)
    return stocked if 0 < stocked.area < _WHOLE_SHARE * outline.area else outline


def _hull_of(corners: Positions, outline: Any, unit: float) -> Any:
    """The convex hull of those corners that belong to the outline."""
    import shapely

    return shapely.multipoints(corners[shapely.dwithin(outline, shapely.points(corners), PIXEL / unit)]).convex_hull


def without_fringe(area: Any, in_view: Any) -> Any:
    """Leaves out what isn't `in_view`, unless that is only a few shadows."""
    if in_view is None:
        return area
    seen = area.intersection(in_view)
    return seen if 0 < seen.area < _MOSTLY_IN_VIEW * area.area else area


def area_in_view(ground: GroundSeen, table: Table, scanned: Any, unit: float) -> Any:
    """The shapely area in which a scan from the ground would show a stem.

    It is None if that is nearly all of its ground, and for a scan from above.
    """
    import shapely
    from scipy import ndimage

    if not is_from_the_ground(table):
        return None
    area = ground_under_stems(ground, table, scanned, unit)
    first, last = np.floor(np.reshape(area.bounds, (2, 2)) * unit / CELL).astype(int)
    shape = last - first + 1
    if shape.prod() > _MOST_CELLS:
        return None
    centres = (np.indices(shape) + first[:, None, None] + 0.5) * CELL / unit
    is_inside = shapely.intersects_xy(area, *centres)
    reach = _VIEW_REACH / CELL
    weights = np.maximum(ndimage.gaussian_filter(is_inside.astype(float), reach, mode="constant"), _LEAST_WEIGHT)

    def mean_nearby(cells: Array, values: Array | float) -> Array:
        raster = np.zeros(shape)
        np.add.at(raster, tuple(np.clip(cells - first, 0, shape - 1).T), values)
        return ndimage.gaussian_filter(raster, reach, mode="constant") / weights

    ground_shares = ground.shares_round(unit * centres.reshape(2, -1).T).reshape(shape)
    tree_cells = np.floor(np.column_stack([table["x"], table["y"]]) * unit / CELL).astype(int)
    is_sound = are_sound(table)
    one_tree = 1 / (2 * np.pi * reach**2)  # What a tree adds in its own cell.
    found = mean_nearby(tree_cells, 1)
    usual = np.median(found[tuple(np.clip(tree_cells[is_sound] - first, 0, shape - 1).T)]) - one_tree
    lacking = np.maximum(max(usual, one_tree) - found, 0)
    shown = mean_nearby(tree_cells, is_sound) + lacking * np.minimum(ground_shares / _FULL_GROUND, 1)
    is_in_view = shown >= _LEAST_VIEW * (found + lacking)
    if np.count_nonzero(is_in_view & is_inside) >= _ALL_IN_VIEW * is_inside.sum():
        return None
    return area_of_cells(np.argwhere(is_in_view) + first, unit)


def area_of_cells(cells: Array, unit: float) -> Any:
    """The union of cells as a shapely area. They are given by column and row, and sorted so."""
    import shapely

    starts_run = np.ones(len(cells), bool)
    starts_run[1:] = (np.diff(cells, axis=0) != (0, 1)).any(axis=1)
    ends_run = np.roll(starts_run, -1)
    south_west: Metres = cells[starts_run] * CELL
    north_east: Metres = (cells[ends_run] + 1) * CELL
    return shapely.union_all(shapely.box(*(south_west.T / unit), *(north_east.T / unit)))
