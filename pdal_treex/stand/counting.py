"""A plot's figures from a scan whose stems show, each with its errors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..cloud.array_types import Metres, Table
from ..cloud.arrays import Array
from ..inventory.table import are_sound
from .estimates import Estimation, are_estimated, are_whole, best
from .figures import TOTALS
from .hidden_trees import out_of_view
from .intervals import ESTIMATED
from .scanned_ground import is_from_the_ground
from .top_height import top_trees
from .tree_counts import Addends, Counted, TreeCounts, basis_of
from .tree_errors import Errors, dbh_errors, form_errors, height_errors

# With a smaller share of sound stems, a scan doesn't show what stands under the canopy.
_LEAST_SOUND_FROM_GROUND = 0.5
_LEAST_SOUND_SHARE = 0.7  # For any other scan. A drone that shows fewer measures even those poorly.
_CLOSE_QUALITY = 0.6  # Sound stems that are typically this good were seen from the ground, though from all round.
_SCAN_TREES = 5  # In a plot's share of sound stems, that of its scan counts as so many trees.
_MOST_OUT_OF_VIEW = 0.5  # Of a plot's area.
_ENOUGH_DIAMETERS = 0.8  # With a smaller share of the trees measured, the tallest stand in for the thickest.

# Between a stand's trees, these grow about as such powers of the DBH.
_HEIGHT_POWER = 0.6
_VOLUME_POWER = 2 + _HEIGHT_POWER

# The errors of the heights, as shares of their standard deviation among the trees.
_WRONG_TOP_TREE = 0.5  # A cell's largest tree may be another than we think.
_UNSEEN_FROM_ABOVE = 0.4  # The trees under the canopy are missing from the mean height.
_TALLEST_ERROR = 0.065  # As a share of the top height, where the tallest trees stand in for the thickest.
_LEAST_HEIGHT_SPREAD = 0.15  # As a share of the mean height. Even a level canopy may have small trees under it.


def stems_show(trees: Table) -> bool:
    """Whether enough of a scan's trees have a sound DBH that its stems can be counted."""
    return bool(are_sound(trees).sum() >= _least_sound_share(trees) * len(trees))


def _least_sound_share(all_trees: Table) -> float:
    qualities = all_trees["dbh_quality"][are_sound(all_trees)]
    is_from_close_by = len(qualities) and np.median(qualities) >= _CLOSE_QUALITY
    return _LEAST_SOUND_FROM_GROUND if is_from_close_by or is_from_the_ground(all_trees) else _LEAST_SOUND_SHARE


def count_plot(
    trees: Table,
    all_trees: Table,
    outline: Any,
    unit: float,
    estimation: Estimation,
    min_dbh: float | None = None,
    in_view: Any = None,
) -> dict[str, Counted]:
    """Returns the TOTALS over a plot, and its quadratic_mean_dbh, mean_height and top_height.

    `trees` are those that count in the plot, and `all_trees` those of its scan. `outline` is a shapely area in the
    file's coordinates, of which one is `unit` metres. `in_view` is the area that a scan from below shows, if that isn't
    all of it. Sums are in m², m³ and kg.
    """
    import shapely

    figures = dict.fromkeys((*TOTALS, "quadratic_mean_dbh", "mean_height", "top_height"), Counted())
    hidden_share, is_out_of_view = out_of_view(trees, outline, in_view)
    if hidden_share > _MOST_OUT_OF_VIEW:
        return figures
    height = height_errors(trees, estimation)
    heights = np.where(trees["broken"], np.nan, best(trees, "height_m"))
    figures["top_height"] = _top_height(trees, outline, unit, height)
    if not _stems_show_in_plot(trees[~is_out_of_view], all_trees):
        figures["mean_height"] = _mean_height_from_above(heights, height.shared)
        return figures

    diameter = dbh_errors(trees, estimation)
    to_boundary = unit * shapely.distance(outline.boundary, shapely.points(trees["x"], trees["y"]))
    counts = TreeCounts.of(trees, to_boundary, hidden_share, is_out_of_view, diameter, min_dbh)
    squared = Errors(2 * diameter.own, 2 * diameter.shared)
    squares = Addends(best(trees, "dbh_m") ** 2, 2, [squared], are_estimated(trees, "dbh_m"))
    everywhere = np.ones(len(trees), bool)

    figures["stems"] = counts.total(Addends(np.ones(len(trees)), 0, [], ~everywhere))
    figures["basal_area"] = counts.total(squares._replace(values=np.pi / 4 * squares.values))
    figures["quadratic_mean_dbh"] = _root_of(counts.mean(squares))
    figures["mean_height"] = counts.mean(Addends(heights, _HEIGHT_POWER, [height], are_estimated(trees, "height_m")))
    figures["biomass"] = counts.total(Addends(trees["biomass_kg"], _VOLUME_POWER, [squared, height], everywhere))
    volume_errors = [squared, height, form_errors(trees, estimation)]
    for name in ("stem_volume", "merchantable_volume"):
        volumes = Addends(best(trees, f"{name}_m3"), _VOLUME_POWER, volume_errors, are_estimated(trees, f"{name}_m3"))
        figures[name] = counts.total(volumes)
    return figures


def _stems_show_in_plot(trees: Table, all_trees: Table) -> bool:
    """A few trees say little, so a small plot goes partly by its scan."""
    sound_count = are_sound(trees).sum()
    if sound_count + _SCAN_TREES < _LEAST_SOUND_FROM_GROUND * (len(trees) + _SCAN_TREES):
        return False
    scan_share = are_sound(all_trees).mean() if len(all_trees) else 1
    return bool(sound_count + _SCAN_TREES * scan_share >= _least_sound_share(all_trees) * (len(trees) + _SCAN_TREES))


def _root_of(square: Counted) -> Counted:
    root = square.value**0.5
    return Counted(root, square.own_error / (2 * root), square.shared_error / (2 * root), square.basis)


def _mean_height_from_above(heights: Metres, shared_errors: Array) -> Counted:
    """The mean height of the trees that show. Its error holds the lower ones that don't."""
    count = np.isfinite(heights).sum()
    if count == 0:
        return Counted()
    mean = float(np.nanmean(heights))
    spread = float(np.hypot(np.nanstd(heights), _LEAST_HEIGHT_SPREAD * mean))
    shared = np.hypot(np.nanmean(heights * shared_errors), _UNSEEN_FROM_ABOVE * spread)
    return Counted(mean, spread / (2 * count) ** 0.5, float(shared), ESTIMATED)


def _top_height(trees: Table, outline: Any, unit: float, errors: Errors) -> Counted:
    import shapely

    whole = np.flatnonzero(are_whole(trees))
    if len(whole) == 0:
        return Counted()
    heights = best(trees, "height_m")
    has_diameters = np.mean(~are_estimated(trees, "dbh_m")[whole]) >= _ENOUGH_DIAMETERS
    sizes = best(trees, "dbh_m") if has_diameters else heights
    xy_in_metres = np.column_stack([trees["x"], trees["y"]]) * unit
    rows = whole[top_trees(xy_in_metres[whole], sizes[whole], shapely.transform(outline, lambda xy: xy * unit))]

    tops = heights[rows]
    own = np.hypot(np.linalg.norm(tops * errors.own[rows]) / len(rows), _WRONG_TOP_TREE * tops.std() / len(rows) ** 0.5)
    shared = np.hypot(np.mean(tops * errors.shared[rows]), 0 if has_diameters else _TALLEST_ERROR * tops.mean())
    basis = basis_of(int(are_estimated(trees, "height_m")[rows].sum()), len(rows))
    return Counted(float(tops.mean()), float(own), float(shared), basis, trees=len(rows))
