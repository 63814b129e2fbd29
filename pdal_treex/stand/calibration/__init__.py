"""Calibrates a scan from above on field plots, so that its totals hold the trees that it doesn't show.

The mean over a survey is the generalised regression estimator (Särndal 1984). A single stand gets the synthetic
regression estimator, whose error includes how far a stand may differ from the model (Breidenbach and Astrup 2012).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...cloud.array_types import Mask, Places
from ...cloud.arrays import Array
from ...inventory.canopy_cells import LAYERS
from ...inventory.plot_designs import HECTARE
from ..field_plots import FieldPlot
from ..figures import TOTALS, quadratic_mean
from ..intervals import CALIBRATED, Estimate, Figures, mean_of
from .clusters import clusters_of
from .predictors import PREDICTORS, Canopy
from .regression import STAND_SHARE, Regression

# The trees' mean height times the canopy's cover. Like a total, that is 0 on bare ground and adds up over areas.
_COVERED_HEIGHT = "covered_height"
_COVER = PREDICTORS.index("cover")


class _Model(NamedTuple):
    predictors: tuple[str, ...]  # The leading one comes first.
    usual_scatter: float  # The relative error on a plot that is assumed until the plots show better.


_SIZES = ("cover", "root_height", "height_2", "tops", "trees", "tree_height", "tree_size")
_COUNTS = ("cover", "root_height", "height", "trees", "tree_height", *LAYERS)
_MODELS = {
    "stems": _Model(("tops", *_COUNTS), 0.2),
    "basal_area": _Model(("height", *_SIZES), 0.2),
    "stem_volume": _Model(("height_1_5", "height", *_SIZES), 0.22),
    "merchantable_volume": _Model(("height_1_5", "height", *_SIZES), 0.22),
    "biomass": _Model(("height_1_5", "height", *_SIZES), 0.22),
    _COVERED_HEIGHT: _Model(("height", "cover", "root_height"), 0.15),
}
# A layer of the canopy that the field plots hardly have isn't blown up to a mean of 1.
_LEAST_SCALES = np.array([0.1 if name in LAYERS else 1e-4 for name in PREDICTORS])
_LARGEST_STAND = 10 * HECTARE  # A larger area is several stands, whose differences from the model partly cancel.
_USUAL_CORRELATION = 0.4  # Between the errors of a plot's stems and its basal area.
_PRIOR_PLOTS = 4  # That correlation counts as so many plots.
_MOST_FOLDS = 30

# A canopy is unlike the field plots' if its height, its cover or its tops are beyond their range by such a factor.
_RANGE_FACTORS = np.array([1.2, 1.25, 2.0])
_BARE_COVER = 0.05  # Ground with less cover is bare, and its 0 needs no field plot.


@dataclass(frozen=True)
class Calibration:
    plots: Sequence[FieldPlot]
    predictors: Array  # A row for each plot.
    plot_areas: Array  # Square metres.
    clusters: Array  # For each plot.

    @classmethod
    def of(cls, plots: Sequence[FieldPlot], canopies: Sequence[Canopy], places: Places) -> Calibration:
        predictors = np.array([canopy.predictors for canopy in canopies])
        return cls(plots, predictors, np.array([canopy.area for canopy in canopies]), clusters_of(places))

    @cached_property
    def plot_area(self) -> float:
        """The plots' mean."""
        return float(self.plot_areas.mean())

    @cached_property
    def observed(self) -> dict[str, Array]:
        """Each total on each plot, or NaN."""
        totals = {name: np.array([plot.figures[name].value for plot in self.plots]) for name in TOTALS}
        mean_heights = np.array([plot.figures["mean_height"].value for plot in self.plots])
        return totals | {_COVERED_HEIGHT: mean_heights * self.predictors[:, _COVER]}

    @cached_property
    def regressions(self) -> dict[str, Regression]:
        """One for each total that the plots give."""
        everywhere = np.ones(len(self.plots), bool)
        fits = {name: self._fitted(name, everywhere) for name in _MODELS}
        return {name: regression for name, regression in fits.items() if regression}

    def totals(self, name: str, predictors: Array) -> Array:
        """The named total per hectare, for each row of predictors."""
        return self.regressions[name].totals(predictors[:, _columns(name)])

    def left_out(self, name: str) -> Array:
        """Each plot's total by a model that saw neither it nor its cluster. With one cluster, it saw the others."""
        folds = (self.clusters if self.clusters.any() else np.arange(len(self.plots))) % _MOST_FOLDS
        totals = np.full(len(self.plots), np.nan)
        for fold in np.unique(folds):
            if regression := self._fitted(name, folds != fold):
                totals[folds == fold] = regression.totals(self.predictors[folds == fold][:, _columns(name)])
        return totals

    def are_unlike_plots(self, predictors: Array) -> Mask:
        """Which rows of predictors lie outside what the field plots cover."""
        covered = _canopy_traits(self.predictors)
        values = _canopy_traits(predictors)
        factors = _RANGE_FACTORS ** (1 + 1 / len(covered))  # A few plots span less than their own stand does.
        is_beyond = (values * factors < np.fmin.reduce(covered)) | (values > np.fmax.reduce(covered) * factors)
        return is_beyond.any(axis=1)

    def figures(self, canopy: Canopy, overlaps: Array) -> Figures:
        """The figures that the plots allow. `overlaps` has the share of each field plot that lies under the canopy."""
        totals = {name: self._estimate(name, canopy, overlaps) for name in self.regressions}
        figures = {name: totals[name] for name in TOTALS if name in totals}
        if figures.get("merchantable_volume", Estimate()).value > figures.get("stem_volume", Estimate()).value:
            figures["merchantable_volume"] = figures["stem_volume"]
        if "stems" in totals and "basal_area" in totals:
            figures["quadratic_mean_dbh"] = self._quadratic_mean_dbh(totals["basal_area"], totals["stems"])
        if _COVERED_HEIGHT in totals and canopy.predictors[_COVER] > 0:
            figures["mean_height"] = totals[_COVERED_HEIGHT].times(1 / canopy.predictors[_COVER])
        return figures

    def _fitted(self, name: str, is_used: Mask) -> Regression | None:
        """None if no plot that is used has both trees and a canopy."""
        columns = _columns(name)
        is_used = is_used & np.isfinite(self.observed[name])
        predictors = self.predictors[is_used][:, columns]
        totals = self.observed[name][is_used]
        if not (predictors[:, 0] * totals > 0).any():
            return None
        clusters = self.clusters[is_used]
        return Regression.fitted(predictors, totals, clusters, _LEAST_SCALES[columns], _MODELS[name].usual_scatter)

    def _estimate(self, name: str, canopy: Canopy, overlaps: Array) -> Estimate:
        regression = self.regressions[name]
        predictors = canopy.predictors[None, _columns(name)]
        overlaps = overlaps * np.isfinite(self.observed[name])
        # On the ground that the crew has counted, its own figure stands.
        tallied_areas = overlaps * self.plot_areas
        tallied_shares = tallied_areas / max(canopy.area, tallied_areas.sum())
        value = max(float(regression.totals(predictors)[0] + tallied_shares @ self._residuals[name]), 0)
        untallied = max(1 - tallied_shares.sum(), 0)

        # The plots that lie in an area have told the model how that area differs.
        stand_variance = STAND_SHARE * min(_LARGEST_STAND / canopy.area, 1) * (1 - overlaps.mean())
        plot_variance = (1 - STAND_SHARE) * self.plot_area / canopy.area
        # A crew's total doesn't tell how much of it stands in the part of its plot that lies in the area.
        part_variance = tallied_shares @ (1 - overlaps).clip(0) * self.plot_area / canopy.area
        variance = untallied * (stand_variance + plot_variance) + part_variance
        own_error = np.hypot(
            regression.plot_errors(predictors)[0] * np.sqrt(variance),
            value * np.linalg.norm(tallied_shares * self._own_errors_of_the_crews[name]),
        )
        shared_errors = {source: value * error for source, error in self._shared_errors_of_the_crews[name].items()}
        return Estimate(
            value,
            CALIBRATED,
            float(own_error),
            shared_errors | {f"calibration of {name}": untallied * regression.model_errors(predictors)[0]},
            regression.degrees,
            modelled=value,
        )

    def _quadratic_mean_dbh(self, basal_area: Estimate, stems: Estimate) -> Estimate:
        """It follows from the ratio of the two. Their errors partly cancel, as the plots show."""
        if not (basal_area.value > 0 and stems.value > 0):
            return Estimate()
        value = quadratic_mean(basal_area.value, stems.value)
        correlation = self._correlation_of_errors

        def error_from(basal_area_error: float, stems_error: float) -> float:
            above = basal_area_error / basal_area.value
            below = stems_error / stems.value
            return value / 2 * float(np.sqrt(above**2 + below**2 - 2 * correlation * above * below))

        own_error = error_from(basal_area.own_error, stems.own_error)
        shared_errors = {"calibration of the mean DBH": error_from(basal_area.shared_error, stems.shared_error)}
        return Estimate(value, CALIBRATED, own_error, shared_errors, basal_area.degrees, modelled=value)

    @cached_property
    def _residuals(self) -> dict[str, Array]:
        """The crew's totals less the model's, and 0 where the crew has none."""
        return {
            name: np.nan_to_num(self.observed[name] - self.totals(name, self.predictors)) for name in self.regressions
        }

    @cached_property
    def _correlation_of_errors(self) -> float:
        """That of the stems' residuals with the basal area's."""
        stems = self._residuals["stems"]
        basal_areas = self._residuals["basal_area"]
        seen = basal_areas @ stems / (np.linalg.norm(basal_areas) * np.linalg.norm(stems) or 1)
        return float(np.average([seen, _USUAL_CORRELATION], weights=[max(len(stems) - 2, 0), _PRIOR_PLOTS]))

    def _by_crews(self, name: str) -> list[Estimate]:
        return [plot.figures["mean_height" if name == _COVERED_HEIGHT else name] for plot in self.plots]

    @cached_property
    def _own_errors_of_the_crews(self) -> dict[str, Array]:
        """For each total, the relative error that each plot's figure has on its own."""
        return {
            name: np.array([each.own_error / each.value if each.value > 0 else 0 for each in self._by_crews(name)])
            for name in self.regressions
        }

    @cached_property
    def _shared_errors_of_the_crews(self) -> dict[str, dict[str, float]]:
        """For each total, the relative errors that the plots' own figures share, such as a form factor's."""
        errors: dict[str, dict[str, float]] = {}
        for name in self.regressions:
            known = [estimate for estimate in self._by_crews(name) if np.isfinite(estimate.value)]
            mean = mean_of(known, np.ones(len(known)), are_sample=False)
            errors[name] = {source: float(error) / mean.value for source, error in mean.shared_errors.items()}
        return errors


def _columns(name: str) -> list[int]:
    return [PREDICTORS.index(predictor) for predictor in _MODELS[name].predictors]


def _canopy_traits(predictors: Array) -> Array:
    """For each row, the mean height of the canopy's returns, its cover and its local maxima. Bare ground has NaN."""
    height, cover, tops = (predictors[:, PREDICTORS.index(name)] for name in ("height", "cover", "tops"))
    cover = np.where(cover >= _BARE_COVER, cover, np.nan)
    return np.column_stack([height / cover, cover, np.where(np.isnan(cover), np.nan, tops)])
