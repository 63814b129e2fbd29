"""A plot's figures from a scan whose stems show, each with its errors."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from ..inventory.table import are_sound
from .estimates import Estimation, are_estimated, are_whole, best
from .top_height import top_trees

SUMS = ("stems", "basal_area", "stem_volume", "merchantable_volume", "biomass")
_LEAST_SOUND_SHARE = 0.5  # Of the trees. With fewer sound stems, the scan doesn't show what stands under the canopy.
_ENOUGH_DIAMETERS = 0.8  # With a smaller share of the trees measured, the tallest stand in for the thickest.
_MEASURE_ERROR = 0.05


class Counted(NamedTuple):
    """A figure of one plot. It is NaN where no interval would hold."""

    value: float = np.nan
    own_error: float = np.nan  # The standard error that is independent from plot to plot.
    shared_error: float = np.nan  # The standard error from the models, which all plots share.
    basis: str = ""  # "measured", or "estimated" if most of the value rests on models.
    unseen: float = 0.0  # The part of the value that stands for hidden trees.


def stems_show(trees: Table) -> bool:
    """Whether enough of a scan's trees have a sound DBH that its stems can be counted."""
    return bool(are_sound(trees).sum() >= _LEAST_SOUND_SHARE * len(trees))


def count_plot(
    trees: Table,
    all_trees: Table,
    outline: Any,
    unit: float,
    estimation: Estimation,
    min_dbh: float | None = None,
) -> dict[str, Counted]:
    """Returns the SUMS over a plot, and its quadratic_mean_dbh, mean_height and top_height.

    `trees` are those that count in the plot, and `all_trees` those of its scan. `outline` is a shapely area in the
    file's coordinates, of which one is `unit` metres. Sums are in m², m³ and kg.
    """
    whole_trees = trees[are_whole(trees)]
    figures = dict.fromkeys((*SUMS, "quadratic_mean_dbh"), Counted())
    figures["mean_height"] = _mean(best(whole_trees, "height_m"))
    figures["top_height"] = _mean(best(_trees_for_top_height(whole_trees, outline, unit), "height_m"))
    if not stems_show(trees if len(trees) else all_trees):
        return figures
    dbh = best(trees, "dbh_m")
    figures["stems"] = _sum(np.ones(len(trees)))
    figures["basal_area"] = _sum(np.pi / 4 * dbh**2)
    figures["stem_volume"] = _sum(best(trees, "stem_volume_m3"))
    figures["merchantable_volume"] = _sum(best(trees, "merchantable_volume_m3"))
    figures["biomass"] = _sum(trees["biomass_kg"])
    squares = _mean(dbh**2)
    root = squares.value**0.5
    figures["quadratic_mean_dbh"] = Counted(root, squares.own_error / (2 * root), 0.0, squares.basis)
    return figures


def _sum(values: Array) -> Counted:
    return Counted(float(np.nansum(values)), _MEASURE_ERROR * float(np.nansum(values**2)) ** 0.5, 0.0, "measured")


def _mean(values: Array) -> Counted:
    count = np.isfinite(values).sum()
    if count == 0:
        return Counted()
    total = _sum(values)
    return Counted(total.value / count, total.own_error / count, 0.0, total.basis)


def _trees_for_top_height(whole_trees: Table, outline: Any, unit: float) -> Table:
    import shapely

    measured_count = np.count_nonzero(~are_estimated(whole_trees, "dbh_m"))
    has_enough_diameters = measured_count >= _ENOUGH_DIAMETERS * len(whole_trees)
    sizes = best(whole_trees, "dbh_m" if has_enough_diameters else "height_m")
    xy_in_metres = np.column_stack([whole_trees["x"], whole_trees["y"]]) * unit
    return whole_trees[top_trees(xy_in_metres, sizes, shapely.transform(outline, lambda xy: xy * unit))]
