"""A plot's figures, and a stand's as the mean of its plots'."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from .biomass import CARBON_SHARE
from .estimates import are_estimated, best
from .top_height import top_trees

FIGURE = np.dtype([("figure", "U24"), ("value", float), ("unit", "U8"), ("trees", np.int64)])
STAND = np.dtype([*FIGURE.descr, ("standard_error", float), ("estimated_percent", float)])
HECTARE = 1e4
_CLASS_WIDTH = 0.05  # Metres.
_ENOUGH_DIAMETERS = 0.8  # With fewer of the trees measured, the tallest stand in for the thickest.


@dataclass(frozen=True)
class SamplePlot:
    name: str
    trees: Table  # Those that count.
    outline: Any  # A shapely area, in the file's coordinates.
    unit: float
    area: float  # Square metres.
    cover: tuple[float, int]  # The share under a crown, and how many crowns.

    @property
    def per_hectare(self) -> float:
        return HECTARE / self.area if self.area else np.nan


def plot_figures(plot: SamplePlot) -> Table:
    """Each with the number of trees that it rests on, and how much of it is estimated."""
    import shapely

    trees, dbh, guessed = plot.trees, best(plot.trees, "dbh_m"), are_estimated(plot.trees, "dbh_m")
    whole = trees[~trees["broken"] & np.isfinite(trees["height_m"])]
    by_dbh = np.count_nonzero(~are_estimated(whole, "dbh_m")) >= _ENOUGH_DIAMETERS * len(whole)
    sizes, xy = best(whole, "dbh_m") if by_dbh else whole["height_m"], np.column_stack([whole["x"], whole["y"]])
    top = whole[top_trees(xy * plot.unit, sizes, shapely.transform(plot.outline, lambda own: own * plot.unit))]

    def total(name: str, unit: str, values: Array, estimated: Array) -> tuple[Any, ...]:
        """Trees without a single value among them don't make a stand of 0."""
        count, whole = np.isfinite(values).sum(), np.nansum(values)
        value = whole * plot.per_hectare if count or len(trees) == 0 else np.nan
        return name, value, unit, count, np.nan, 100 * np.nansum(values[estimated]) / whole if whole else np.nan

    def plain(name: str, unit: str, value: float, count: int) -> tuple[Any, ...]:
        return name, value, unit, count, np.nan, np.nan

    basal_area, tonnes = total("basal_area", "m2/ha", np.pi / 4 * dbh**2, guessed), trees["biomass_kg"] / 1000
    rows = [
        plain("area", "m2", plot.area, len(trees)),
        plain("stems", "1/ha", len(trees) * plot.per_hectare, len(trees)),
        basal_area,
        ("quadratic_mean_dbh", np.sqrt(_mean(dbh**2)), "m", *basal_area[3:]),
        plain("mean_height", "m", _mean(whole["height_m"]), len(whole)),
        plain("top_height", "m", _mean(top["height_m"]), len(top)),
        total("stem_volume", "m3/ha", best(trees, "stem_volume_m3"), are_estimated(trees, "stem_volume_m3")),
        plain("canopy_cover", "%", 100 * plot.cover[0], plot.cover[1]),
        total(
            "merchantable_volume",
            "m3/ha",
            best(trees, "merchantable_volume_m3"),
            are_estimated(trees, "stem_volume_m3"),
        ),
        total("biomass", "t/ha", tonnes, guessed),
        total("carbon", "t/ha", CARBON_SHARE * tonnes, guessed),
        plain("broken_stems", "1/ha", trees["broken"].sum() * plot.per_hectare, trees["broken"].sum()),
    ]
    return np.array(rows, STAND)


def _mean(values: Array) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


def _standard_error(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.std(ddof=1) / len(known) ** 0.5) if len(known) > 1 else np.nan


def stand_figures(of_plots: Sequence[Table]) -> Table:
    """Each plot counts alike, as in a simple random sample."""
    stand, parts = of_plots[0].copy(), np.array(of_plots).T
    for row, own in zip(stand, parts, strict=True):
        row["value"], row["standard_error"], row["trees"] = (
            _mean(own["value"]),
            _standard_error(own["value"]),
            own["trees"].sum(),
        )
        weights = np.nan_to_num(own["value"]) * np.isfinite(own["estimated_percent"])
        row["estimated_percent"] = weights @ np.nan_to_num(own["estimated_percent"]) / (weights.sum() or np.nan)
    return stand


def plot_rows(plots: Sequence[SamplePlot], of_plots: Sequence[Table]) -> Table:
    parts = np.array(of_plots).T
    values = {str(own["figure"][0]): own["value"] for own in parts}
    shares = {f"{name}_estimated_percent": own["estimated_percent"] for name, own in zip(values, parts, strict=True)}
    wanted = {name: shares[name] for name in ("basal_area_estimated_percent", "stem_volume_estimated_percent")}
    return table_of(plot=np.array([plot.name for plot in plots]), **values, trees=parts[0]["trees"], **wanted)


def diameter_classes(plots: Sequence[SamplePlot]) -> Table:
    """Per hectare, as the plots' mean. Diameters count as the table shows them, to the millimetre."""
    trees = np.concatenate([plot.trees for plot in plots])
    weights = np.repeat([plot.per_hectare / len(plots) for plot in plots], [len(plot.trees) for plot in plots])
    known = np.isfinite(best(trees, "dbh_m"))
    trees, weights, dbh = trees[known], weights[known], best(trees[known], "dbh_m")
    classes = np.rint(1000 * dbh).astype(int) // round(1000 * _CLASS_WIDTH)
    numbers = np.arange(classes.min(), classes.max() + 1) if len(trees) else classes

    def summed(values: Array | float) -> Array:
        return np.bincount(classes, weights * np.nan_to_num(values))[numbers]

    stems, is_whole = summed(1), ~trees["broken"] & np.isfinite(trees["height_m"])
    return table_of(
        from_m=numbers * _CLASS_WIDTH,
        to_m=(numbers + 1) * _CLASS_WIDTH,
        trees=np.bincount(classes)[numbers],
        stems=stems,
        basal_area=summed(np.pi / 4 * dbh**2),
        stem_volume=summed(best(trees, "stem_volume_m3")),
        merchantable_volume=summed(best(trees, "merchantable_volume_m3")),
        biomass=summed(trees["biomass_kg"] / 1000),
        mean_height=summed(trees["height_m"] * is_whole) / np.where(summed(is_whole), summed(is_whole), np.nan),
        estimated_percent=100 * summed(are_estimated(trees, "dbh_m")) / np.where(stems, stems, np.nan),
    )
