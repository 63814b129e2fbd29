"""The plots on which a crew has counted every tree, with the figures that follow from their tally."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cloud.array_types import Mask, Metres, Table
from ..cloud.arrays import Array, table_of
from ..cloud.patch import BREAST_HEIGHT
from ..inventory.table import are_sound
from .biomass import biomass_of
from .estimates import Estimation, are_whole, best, stem_volumes
from .figures import TOTALS, quadratic_mean
from .height_curve import HeightCurve
from .intervals import ESTIMATED, MEASURED, Estimate, Figures
from .options import StandOptions
from .tallies import Tally
from .weighted_trees import listed_trees

_CREW_ERROR = 0.015  # A second crew's total differs by about this share, from the tape and the trees at the border.
_FORM_ERROR = 0.07  # The relative error of a form factor that wasn't measured in the stand.
_HEIGHT_ERROR = 0.08  # That of a plot's heights, if they follow from its canopy.
_FORM_HEIGHT_ERROR = 0.12  # That of a volume or a biomass that follows from a basal area alone.
_HIDDEN_ARE_LOWER = 0.95  # All trees' volume for each m² of basal area, over that of the trees seen from above.
_LOREY_PER_CANOPY = 1.05  # A plot's mean height by basal area, over that of its seen trees by crown area.
_PRIOR_HEIGHTS = 3  # The canopy counts as so many taped heights.


@dataclass(frozen=True)
class FieldPlot:
    name: str
    scan: int  # The number of the scan that it lies in.
    outline: Any  # A shapely area in that scan's coordinates.
    figures: Figures  # The TOTALS, the quadratic mean DBH and the mean height. Any may be empty.
    trees: Table  # As in `WeightedTrees`. A plot that has only its totals has none.
    per_hectare: Array
    are_matched: Mask


@dataclass(frozen=True)
class TreeModels:
    """What gives a crew's tree the values that weren't taped."""

    height_curve: HeightCurve
    estimation: Estimation
    options: StandOptions


def field_plot(tally: Tally, scan: int, table: Table, seen_trees: Table, models: TreeModels) -> FieldPlot:
    """`table` has all the scan's trees, and `seen_trees` those within the tally's outline."""
    tallied = tally.trees[np.isfinite(tally.trees["dbh_m"])]
    weights = tallied["per_hectare"]
    trees = _with_values(tallied, table, _heights(tallied, seen_trees, models.height_curve), models)
    figures = _figures_of_trees(trees, weights, np.isfinite(tallied["height_m"]), tally.trees["per_hectare"].sum())
    if tally.stated:
        figures = _with_stated(figures, tally, listed_trees(seen_trees))
    mean_dbh = quadratic_mean(figures["basal_area"].value, figures["stems"].value)
    figures["quadratic_mean_dbh"] = _taped(mean_dbh, len(trees))
    return FieldPlot(tally.plot, scan, tally.outline, figures, trees, weights, are_matched=tallied["tree_row"] >= 0)


def _heights(tallied: Table, seen_trees: Table, curve: HeightCurve) -> Metres:
    """Each tree's taped height, or else the curve's, which is scaled to the plot's taped trees and to its canopy.

    The seen trees' mean height by crown area is near Lorey's height, the mean by basal area, however crowns are split.
    """
    rises = curve(tallied["dbh_m"]) - BREAST_HEIGHT
    is_taped = np.isfinite(tallied["height_m"])
    whole_trees = seen_trees[are_whole(seen_trees)]
    crown_areas = np.nan_to_num(whole_trees["crown_area_m2"])
    scale = 1.0
    if crown_areas.any() and len(tallied):
        lorey_height = _LOREY_PER_CANOPY * np.average(best(whole_trees, "height_m"), weights=crown_areas)
        scale = (lorey_height - BREAST_HEIGHT) / np.average(
            rises, weights=tallied["per_hectare"] * tallied["dbh_m"] ** 2
        )
    if is_taped.any():
        taped_scale = (tallied["height_m"][is_taped] - BREAST_HEIGHT).sum() / rises[is_taped].sum()
        scale = float(np.average([scale, taped_scale], weights=[_PRIOR_HEIGHTS, is_taped.sum()]))
    return np.where(is_taped, tallied["height_m"], BREAST_HEIGHT + max(scale, 0) * rises)


def _with_values(tallied: Table, table: Table, heights: Metres, models: TreeModels) -> Table:
    """The crew's trees with volumes and biomass. One whose stem the scan has measured takes the tree table's."""
    options = models.options
    dbh = tallied["dbh_m"]
    whole, merchantable = stem_volumes(
        dbh, heights, models.estimation.form, options.top_diameter, options.settings.breast_height
    )
    trees = table_of(
        dbh_m=dbh,
        height_m=heights,
        species=tallied["species"],
        stem_volume_m3=whole,
        merchantable_volume_m3=merchantable,
        biomass_kg=biomass_of(dbh, heights, options.densities.of(tallied["species"])[0]),
        is_estimated=np.zeros(len(dbh), bool),
    )
    matched = np.flatnonzero(tallied["tree_row"] >= 0)
    partners = table[tallied["tree_row"][matched]]
    is_measured = are_sound(partners) & np.isfinite(best(partners, "stem_volume_m3"))
    measured_trees = listed_trees(partners[is_measured])
    for name in ("height_m", "stem_volume_m3", "merchantable_volume_m3", "biomass_kg"):
        trees[name][matched[is_measured]] = measured_trees[name]
    return trees


def _figures_of_trees(trees: Table, weights: Array, have_height: Mask, stems: float) -> Figures:
    """`stems` holds the trees without a DBH too, which are taken to be like the others."""
    weights = weights * stems / (weights.sum() or 1)
    basal_areas = np.pi / 4 * trees["dbh_m"] ** 2
    if stems and not len(trees):
        return dict.fromkeys((*TOTALS, "mean_height"), Estimate()) | {"stems": _taped(stems, 0)}
    figures = {"stems": _taped(stems, len(trees)), "basal_area": _taped(float(weights @ basal_areas), len(trees))}
    height_error = _HEIGHT_ERROR * (1 - np.average(have_height, weights=basal_areas)) if len(trees) else 0.0
    for name, values in _amounts(trees).items():
        total = _modelled(float(weights @ np.nan_to_num(values)), len(trees))
        figures[name] = total.with_shared_error("form", _FORM_ERROR).with_shared_error("heights", height_error)

    is_whole = np.isfinite(trees["height_m"])
    figures["mean_height"] = Estimate()
    if is_whole.any():
        mean_height = _taped(float(np.average(trees["height_m"][is_whole], weights=weights[is_whole])), is_whole.sum())
        mean_height = replace(mean_height, basis=MEASURED if have_height.mean() >= 0.5 else ESTIMATED)
        figures["mean_height"] = mean_height.with_shared_error(
            "heights", 1.5 * _HEIGHT_ERROR * (1 - have_height.mean())
        )
    return figures


def _amounts(trees: Table) -> dict[str, Array]:
    """Each tree's part of the totals that rest on models, in the figures' units."""
    return {
        "stem_volume": trees["stem_volume_m3"],
        "merchantable_volume": trees["merchantable_volume_m3"],
        "biomass": trees["biomass_kg"] / 1000,
    }


def _with_stated(figures: Figures, tally: Tally, seen_trees: Table) -> Figures:
    """The user's totals come first. Without trees, volume and biomass follow from the basal area and the scan."""
    figures = dict(figures) if len(tally.trees) else dict.fromkeys(figures, Estimate())
    if not len(tally.trees) and "basal_area" in tally.stated:
        basal_area = tally.stated["basal_area"]
        seen_basal_area = np.pi / 4 * np.sum(seen_trees["dbh_m"] ** 2)
        for name, values in _amounts(seen_trees).items():
            if seen_basal_area or not basal_area:
                total = _HIDDEN_ARE_LOWER * basal_area * np.nansum(values) / (seen_basal_area or 1)
                figures[name] = _modelled(total, 0).with_shared_error("form", _FORM_HEIGHT_ERROR)
    if "stem_volume" in tally.stated and figures["stem_volume"].value > 0:
        factor = tally.stated["stem_volume"] / figures["stem_volume"].value
        figures["merchantable_volume"] = figures["merchantable_volume"].times(factor)
    return figures | {name: _taped(value, len(tally.trees)) for name, value in tally.stated.items()}


def _taped(value: float, trees: int) -> Estimate:
    return Estimate(value, MEASURED, _CREW_ERROR * value, modelled=0.0, trees=trees)


def _modelled(value: float, trees: int) -> Estimate:
    return Estimate(value, ESTIMATED, _CREW_ERROR * value, modelled=value, trees=trees)
