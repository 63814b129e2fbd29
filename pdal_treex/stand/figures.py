"""A plot's figures, and a stand's as the mean of its plots'."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..cloud.array_types import Mask, Table
from ..cloud.arrays import Array, table_of
from .biomass import CARBON_SHARE
from .estimates import are_estimated, are_whole, best
from .top_height import top_trees

FIGURE = np.dtype([("figure", "U24"), ("value", float), ("unit", "U8"), ("trees", np.int64)])
STAND = np.dtype([*FIGURE.descr, ("standard_error", float), ("estimated_percent", float)])
HECTARE = 1e4  # Square metres.
_CLASS_WIDTH = 0.05  # Metres of DBH.
_ENOUGH_DIAMETERS = 0.8  # With a smaller share of the trees measured, the tallest stand in for the thickest.


@dataclass(frozen=True)
class SamplePlot:
    name: str
    trees: Table  # The trees that count.
    outline: Any  # A shapely area, in the file's coordinates.
    unit: float  # Metres per unit of those coordinates.
    area: float  # Square metres.
    canopy_cover: float  # The share of the plot that is under a crown.
    crown_count: int  # How many crowns make that cover.

    @property
    def per_hectare(self) -> float:
        """The factor from a sum over the plot to a figure per hectare."""
        return HECTARE / self.area if self.area else np.nan


class _Figure(NamedTuple):
    """A row of STAND."""

    name: str
    value: float
    unit: str
    trees: int  # How many it rests on.
    standard_error: float = np.nan
    estimated_percent: float = np.nan


def plot_figures(plot: SamplePlot) -> Table:
    """A row of STAND for each of the plot's figures."""
    trees = plot.trees
    whole_trees = trees[are_whole(trees)]
    largest_trees = _trees_for_top_height(plot, whole_trees)
    broken_count = trees["broken"].sum()
    dbh = best(trees, "dbh_m")
    tonnes = trees["biomass_kg"] / 1000
    is_dbh_estimated = are_estimated(trees, "dbh_m")
    is_volume_estimated = are_estimated(trees, "stem_volume_m3")

    basal_area = _total(plot, "basal_area", np.pi / 4 * dbh**2, "m2/ha", is_dbh_estimated)
    figures = [
        _Figure("area", plot.area, "m2", len(trees)),
        _Figure("stems", len(trees) * plot.per_hectare, "1/ha", len(trees)),
        basal_area,
        _Figure(
            "quadratic_mean_dbh",
            np.sqrt(_mean(dbh**2)),
            "m",
            basal_area.trees,
            estimated_percent=basal_area.estimated_percent,
        ),
        _Figure("mean_height", _mean(whole_trees["height_m"]), "m", len(whole_trees)),
        _Figure("top_height", _mean(largest_trees["height_m"]), "m", len(largest_trees)),
        _total(plot, "stem_volume", best(trees, "stem_volume_m3"), "m3/ha", is_volume_estimated),
        _Figure("canopy_cover", 100 * plot.canopy_cover, "%", plot.crown_count),
        _total(plot, "merchantable_volume", best(trees, "merchantable_volume_m3"), "m3/ha", is_volume_estimated),
        _total(plot, "biomass", tonnes, "t/ha", is_dbh_estimated),
        _total(plot, "carbon", CARBON_SHARE * tonnes, "t/ha", is_dbh_estimated),
        _Figure("broken_stems", broken_count * plot.per_hectare, "1/ha", broken_count),
    ]
    return np.array(figures, STAND)


def _trees_for_top_height(plot: SamplePlot, whole_trees: Table) -> Table:
    import shapely

    measured_count = np.count_nonzero(~are_estimated(whole_trees, "dbh_m"))
    has_enough_diameters = measured_count >= _ENOUGH_DIAMETERS * len(whole_trees)
    sizes = best(whole_trees, "dbh_m") if has_enough_diameters else whole_trees["height_m"]
    xy_in_metres = np.column_stack([whole_trees["x"], whole_trees["y"]]) * plot.unit
    outline_in_metres = shapely.transform(plot.outline, lambda xy: xy * plot.unit)
    return whole_trees[top_trees(xy_in_metres, sizes, outline_in_metres)]


def _total(plot: SamplePlot, name: str, values: Array, unit: str, is_estimated: Mask) -> _Figure:
    """The sum of the trees' values per hectare, and how much of it is estimated."""
    count = np.isfinite(values).sum()
    total = np.nansum(values)
    # Trees without a single value among them don't make a stand of 0.
    is_known = count > 0 or len(values) == 0
    return _Figure(
        name=name,
        value=total * plot.per_hectare if is_known else np.nan,
        unit=unit,
        trees=count,
        estimated_percent=100 * np.nansum(values[is_estimated]) / total if total else np.nan,
    )


def _mean(values: Array) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


def _standard_error(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.std(ddof=1) / len(known) ** 0.5) if len(known) > 1 else np.nan


def stand_figures(figures_by_plot: Sequence[Table]) -> Table:
    """The mean of the plots' figures, with its standard error. Each plot counts alike, as in a simple random sample."""
    stand = figures_by_plot[0].copy()
    plots_by_figure = np.array(figures_by_plot).T
    for figure, plots in zip(stand, plots_by_figure, strict=True):
        figure["value"] = _mean(plots["value"])
        figure["standard_error"] = _standard_error(plots["value"])
        figure["trees"] = plots["trees"].sum()
        # Each plot's estimated share weighs as much as its value.
        weights = np.nan_to_num(plots["value"]) * np.isfinite(plots["estimated_percent"])
        figure["estimated_percent"] = weights @ np.nan_to_num(plots["estimated_percent"]) / (weights.sum() or np.nan)
    return stand


def plot_rows(plots: Sequence[SamplePlot], figures_by_plot: Sequence[Table]) -> Table:
    """A table with a row for each plot and a column for each figure."""
    names = figures_by_plot[0]["figure"].tolist()
    by_figure = dict(zip(names, np.array(figures_by_plot).T, strict=True))
    return table_of(
        plot=np.array([plot.name for plot in plots]),
        **{name: by_figure[name]["value"] for name in names},
        trees=by_figure["area"]["trees"],
        basal_area_estimated_percent=by_figure["basal_area"]["estimated_percent"],
        stem_volume_estimated_percent=by_figure["stem_volume"]["estimated_percent"],
    )


def diameter_classes(plots: Sequence[SamplePlot]) -> Table:
    """The figures of each diameter class per hectare, as the plots' mean."""
    trees = np.concatenate([plot.trees for plot in plots])
    weights = np.repeat([plot.per_hectare / len(plots) for plot in plots], [len(plot.trees) for plot in plots])
    has_dbh = np.isfinite(best(trees, "dbh_m"))
    trees = trees[has_dbh]
    weights = weights[has_dbh]
    dbh = best(trees, "dbh_m")
    # Diameters count as the table shows them, to the millimetre.
    class_of_tree = np.rint(1000 * dbh).astype(int) // round(1000 * _CLASS_WIDTH)
    classes = np.arange(class_of_tree.min(), class_of_tree.max() + 1) if len(trees) else np.zeros(0, int)

    def per_hectare(values: Array | float) -> Array:
        return np.bincount(class_of_tree, weights * np.nan_to_num(values))[classes]

    is_whole = are_whole(trees)
    stems = per_hectare(1)
    whole_stems = per_hectare(is_whole)
    return table_of(
        from_m=classes * _CLASS_WIDTH,
        to_m=(classes + 1) * _CLASS_WIDTH,
        trees=np.bincount(class_of_tree)[classes],
        stems=stems,
        basal_area=per_hectare(np.pi / 4 * dbh**2),
        stem_volume=per_hectare(best(trees, "stem_volume_m3")),
        merchantable_volume=per_hectare(best(trees, "merchantable_volume_m3")),
        biomass=per_hectare(trees["biomass_kg"] / 1000),
        mean_height=per_hectare(trees["height_m"] * is_whole) / np.where(whole_stems, whole_stems, np.nan),
        estimated_percent=100 * per_hectare(are_estimated(trees, "dbh_m")) / np.where(stems, stems, np.nan),
    )
