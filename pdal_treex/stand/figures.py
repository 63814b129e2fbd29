"""The figures of a plot or a stand, their mean over several, and the tables that hold them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from .equations import CARBON_SHARE
from .intervals import Estimate, Figures, mean_of
from .top_height import CELL_AREA

FIGURE = np.dtype([("figure", "U24"), ("value", float), ("unit", "U8"), ("trees", np.int64)])
STAND = np.dtype(
    [
        *FIGURE.descr,
        ("standard_error", float),
        ("estimated_percent", float),
        ("low", float),
        ("high", float),
        ("basis", "U10"),
    ]
)
# Every figure, in the order of the tables.
UNITS = {
    "area": "m2",
    "stems": "1/ha",
    "basal_area": "m2/ha",
    "quadratic_mean_dbh": "m",
    "mean_height": "m",
    "top_height": "m",
    "stem_volume": "m3/ha",
    "canopy_cover": "%",
    "merchantable_volume": "m3/ha",
    "biomass": "t/ha",
    "carbon": "t/ha",
    "broken_stems": "1/ha",
    "trees_seen": "1/ha",
}
TOTALS = ("stems", "basal_area", "stem_volume", "merchantable_volume", "biomass")  # Sums over all trees, per hectare.
WITH_LIMITS = ("stems", "basal_area", "stem_volume", "biomass")  # A row of figures has the intervals of these.


def quadratic_mean(basal_area: float, stems: float) -> float:
    """The DBH of the tree of mean basal area."""
    return float(np.sqrt(4 / np.pi * basal_area / stems)) if stems > 0 else np.nan


def mean_figures(parts: Sequence[Figures], weights: Array, *, are_sample: bool) -> Figures:
    """The figures of several plots or stands together. A mean over trees weighs each part by its number of trees."""

    def mean(name: str, part_weights: Array, power: int = 1) -> Estimate:
        estimates = [part[name].to_the_power(power) for part in parts]
        return mean_of(estimates, part_weights, are_sample=are_sample).to_the_power(1 / power)

    figures = {name: mean(name, weights) for name in UNITS}
    stems = np.array([part["stems"].value for part in parts])
    trees_seen = np.array([part["trees_seen"].value for part in parts])
    tree_weights = weights * np.nan_to_num(np.where(np.isfinite(stems), stems, trees_seen))
    figures["mean_height"] = mean("mean_height", tree_weights)
    stocked_shares = trees_seen > 0 if are_sample else np.array([_stocked_share(part) for part in parts])
    figures["top_height"] = mean("top_height", weights * stocked_shares)
    figures["carbon"] = figures["biomass"].times(CARBON_SHARE)
    mean_dbh = quadratic_mean(figures["basal_area"].value, figures["stems"].value)
    figures["quadratic_mean_dbh"] = replace(mean("quadratic_mean_dbh", tree_weights, power=2), value=mean_dbh)
    return figures


def _stocked_share(figures: Figures) -> float:
    """The share of the area whose cells have a top tree. A felled stand has a few at its edge."""
    area = figures["area"].value
    return min(figures["top_height"].trees * CELL_AREA / area, 1) if area > 0 else 0


def stand_table(figures: Figures) -> Table:
    """A row of STAND for each figure."""
    rows = []
    for name, unit in UNITS.items():
        figure = figures[name]
        is_known = np.isfinite(figure.value)
        standard_error = figure.standard_error or np.nan
        basis = figure.basis if is_known else ""
        low, high = np.minimum(figure.interval, 100 if unit == "%" else np.inf)
        rows.append(
            (name, figure.value, unit, figure.trees, standard_error, _percent_modelled(figure), low, high, basis)
        )
    return np.array(rows, STAND)


def figure_columns(parts: Sequence[Figures]) -> dict[str, Array]:
    """The columns of a table that has a row for each plot or stand."""
    columns = {name: np.array([part[name].value for part in parts]) for name in UNITS}
    columns["carbon"] = CARBON_SHARE * columns["biomass"]
    columns["trees"] = np.array([part["area"].trees for part in parts], np.int64)
    for name in ("basal_area", "stem_volume"):
        columns[f"{name}_estimated_percent"] = np.array([_percent_modelled(part[name]) for part in parts])
    for name in WITH_LIMITS:
        columns[f"{name}_low"], columns[f"{name}_high"] = np.reshape([part[name].interval for part in parts], (-1, 2)).T
    columns["basis"] = np.array([part["basal_area"].basis for part in parts], str)
    return columns


def _percent_modelled(figure: Estimate) -> float:
    return 100 * figure.modelled / figure.value if figure.value else np.nan
