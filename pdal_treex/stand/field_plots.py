"""The plots on which a crew has counted every tree, with the figures that follow from their tally."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cloud.array_types import Mask, Metres, Rows, Table
from ..cloud.arrays import Array, table_of
from ..cloud.patch import BREAST_HEIGHT
from ..inventory.table import are_sound
from .equations import Modelled
from .estimates import are_whole, best, stem_volumes
from .figures import TOTALS, quadratic_mean
from .height_curve import HeightCurve
from .intervals import MEASURED, Estimate, Figures
from .logs import Cutting
from .plots import Plot
from .tallies import Tally
from .tree_counts import basis_of
from .tree_values import TreeValues, with_equations_errors
from .weighted_trees import listed_trees

_CREW_ERROR = 0.015  # A second crew's total differs by about this share, from the tape and the trees at the border.
_PATCHINESS = 0.2  # A total's relative difference from plot to plot within one stand.
_FORM_ERROR = 0.07  # The relative error of a form factor that wasn't measured in the stand.
_HEIGHT_ERROR = 0.08  # That of a plot's heights, if they follow from its canopy.
_MEAN_HEIGHT_ERROR = 0.12  # That of their mean, in which the thin trees count as much as the thick.
_FORM_HEIGHT_ERROR = 0.12  # That of a volume or a biomass that follows from a basal area alone.
_HIDDEN_ARE_LOWER = 0.95  # All trees' volume for each m² of basal area, over that of the trees seen from above.
_LOREY_PER_CANOPY = 1.05  # A plot's mean height by basal area, over that of its seen trees by crown area.
_PRIOR_HEIGHTS = 3  # The canopy counts as so many taped heights.


@dataclass(frozen=True)
class FieldPlot:
    seen: Plot  # The same ground as the scan shows it, without the sheet.
    tally: Tally
    figures: Figures  # The TOTALS, the quadratic mean DBH and the mean height. Any may be empty.
    trees: Table  # As in `WeightedTrees`, and with their species. A plot that has only its totals has none.
    per_hectare: Array
    are_matched: Mask
    cutting: Cutting | None  # The logs of the trees.

    @classmethod
    def of(cls, tally: Tally, seen: Plot, table: Table, curve: HeightCurve, values: TreeValues) -> FieldPlot:
        """`table` has all the scan's trees. The `curve` gives the shape of the heights that weren't taped."""
        totals = tally.totals()
        tallied = tally.trees[np.isfinite(tally.trees["dbh_m"] + tally.trees["per_hectare"])]
        weights = tallied["per_hectare"]
        are_matched = tallied["tree_row"] >= 0
        leaf_types = np.append(table["leaf_type"], "")[tallied["tree_row"]]  # A row of -1 picks the empty text.
        trees, biomass = _with_values(tallied, _heights(tallied, seen.trees, curve), leaf_types, values)
        are_measured = _take_measured_stems(trees, tallied["tree_row"], table)

        if len(tally.trees) or not tally.stated:
            have_height = np.isfinite(tallied["height_m"]) | are_measured
            figures = _figures_of_trees(trees, weights, have_height, are_measured, totals["basal_area"])
            figures["biomass"] = with_equations_errors(figures["biomass"], biomass, np.arange(len(trees)), weights)
        else:
            figures = _figures_of_basal_area(totals["basal_area"], listed_trees(seen.trees))
            figures["biomass"] = with_equations_errors(figures["biomass"], values.biomass, seen.survey_rows)
        if "stem_volume" in tally.stated and figures["stem_volume"].value > 0:
            factor = tally.stated["stem_volume"] / figures["stem_volume"].value
            figures["merchantable_volume"] = figures["merchantable_volume"].times(factor)
        figures |= {name: _taped(value, len(tally.trees)) for name, value in totals.items()}
        figures["quadratic_mean_dbh"] = _taped(quadratic_mean(totals["basal_area"], totals["stems"]), len(trees))

        cutting = values.valuer.logs(
            dbh=trees["dbh_m"],
            heights=trees["height_m"],
            volumes=trees["stem_volume_m3"],
            species=trees["species"],
            leaf_types=leaf_types,
        )
        return cls(seen, tally, figures, trees, weights, are_matched, cutting)

    @property
    def outline(self) -> Any:
        """A shapely area in the scan's coordinates."""
        return self.tally.outline

    def figures_for(self, outline: Any) -> Figures:
        """The figures that the crew has settled for nearly the same ground. What it didn't cover adds to the errors."""
        untallied_per_tallied = outline.difference(self.outline).area / outline.intersection(self.outline).area
        figures = {name: figure for name, figure in self.figures.items() if np.isfinite(figure.value)}
        for name in figures.keys() & TOTALS:
            error = figures[name].value * _PATCHINESS * untallied_per_tallied**0.5
            figures[name] = replace(figures[name], own_error=float(np.hypot(figures[name].own_error, error)))
        if self.figures["stems"].value == 0:
            figures |= {"quadratic_mean_dbh": Estimate(), "mean_height": Estimate()}
        return figures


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
        basal_areas = tallied["per_hectare"] * tallied["dbh_m"] ** 2
        scale = (lorey_height - BREAST_HEIGHT) / np.average(rises, weights=basal_areas)
    if is_taped.any():
        taped_scale = (tallied["height_m"][is_taped] - BREAST_HEIGHT).sum() / rises[is_taped].sum()
        scale = float(np.average([scale, taped_scale], weights=[_PRIOR_HEIGHTS, is_taped.sum()]))
    return np.where(is_taped, tallied["height_m"], BREAST_HEIGHT + max(scale, 0) * rises)


def _with_values(tallied: Table, heights: Metres, leaf_types: Array, values: TreeValues) -> tuple[Table, Modelled]:
    """Returns the crew's trees with their volumes and biomass, and that biomass with its errors."""
    valuer = values.valuer
    dbh = tallied["dbh_m"]
    species = tallied["species"]
    options = valuer.options
    whole, merchantable = stem_volumes(
        dbh, heights, values.estimation.form, options.top_diameter, options.settings.breast_height
    )
    factors = np.nan_to_num(valuer.users_volumes(dbh, heights, species, leaf_types).values / whole, nan=1)
    biomass = valuer.biomass(dbh, heights, species, leaf_types)
    trees = table_of(
        dbh_m=dbh,
        height_m=heights,
        species=species,
        stem_volume_m3=whole * factors,
        merchantable_volume_m3=merchantable * factors,
        biomass_kg=biomass.values,
        is_estimated=np.zeros(len(dbh), bool),
    )
    return trees, biomass


def _take_measured_stems(trees: Table, partner_rows: Rows, table: Table) -> Mask:
    """Where the scan has measured a matched stem, the crew's tree takes the tree table's values. Returns which did."""
    partners = table[partner_rows[partner_rows >= 0]]
    are_measured = partner_rows >= 0
    are_measured[partner_rows >= 0] = are_sound(partners) & np.isfinite(best(partners, "stem_volume_m3"))
    measured_trees = listed_trees(table[partner_rows[are_measured]])
    for name in ("height_m", "stem_volume_m3", "merchantable_volume_m3", "biomass_kg"):
        trees[name][are_measured] = measured_trees[name]
    return are_measured


def _figures_of_trees(trees: Table, weights: Array, have_height: Mask, have_stem: Mask, basal_area: float) -> Figures:
    """The figures beyond the tape's. The plot's `basal_area` also holds any trees that have no DBH.

    `have_height` and `have_stem` say which trees' heights and stem volumes are measured.
    """
    basal_areas = weights * np.pi / 4 * trees["dbh_m"] ** 2
    factor = basal_area / (basal_areas.sum() or 1)
    shares = basal_areas / (basal_areas.sum() or 1)
    figures = {"mean_height": Estimate()}
    for name, amounts in _amounts(trees).items():
        amounts = factor * weights * np.nan_to_num(amounts)
        modelled = amounts.sum() if name == "biomass" else amounts[~have_stem].sum()
        total = _modelled(float(amounts.sum()), float(modelled), len(trees))
        figures[name] = total.with_shared_error("heights", _HEIGHT_ERROR * shares @ ~have_height)
        if name != "biomass":
            figures[name] = figures[name].with_shared_error("form", _FORM_ERROR)

    is_whole = np.isfinite(trees["height_m"])
    if is_whole.any():
        mean_height = _taped(float(np.average(trees["height_m"][is_whole], weights=weights[is_whole])), is_whole.sum())
        mean_height = replace(mean_height, basis=basis_of(int(np.sum(~have_height)), len(trees)))
        figures["mean_height"] = mean_height.with_shared_error("heights", _MEAN_HEIGHT_ERROR * np.mean(~have_height))
    return figures


def _figures_of_basal_area(basal_area: float, seen_trees: Table) -> Figures:
    """Without a crew's trees, volume and biomass are in the same proportion to the basal area as the seen trees'."""
    seen_basal_area = np.pi / 4 * np.sum(seen_trees["dbh_m"] ** 2)
    factor = _HIDDEN_ARE_LOWER * basal_area / (seen_basal_area or np.nan) if basal_area else 0
    figures = {"mean_height": Estimate()}
    for name, amounts in _amounts(seen_trees).items():
        total = factor * np.nansum(amounts)
        figures[name] = _modelled(total, total, 0).with_shared_error("form", _FORM_HEIGHT_ERROR)
    return figures


def _amounts(trees: Table) -> dict[str, Array]:
    """Each tree's part of the totals that rest on models, in the figures' units."""
    return {
        "stem_volume": trees["stem_volume_m3"],
        "merchantable_volume": trees["merchantable_volume_m3"],
        "biomass": trees["biomass_kg"] / 1000,
    }


def _taped(value: float, trees: int) -> Estimate:
    return Estimate(value, MEASURED, _CREW_ERROR * value, modelled=0.0, trees=trees)


def _modelled(value: float, modelled_part: float, trees: int) -> Estimate:
    return Estimate(value, basis_of(modelled_part, value), _CREW_ERROR * value, modelled=modelled_part, trees=trees)
