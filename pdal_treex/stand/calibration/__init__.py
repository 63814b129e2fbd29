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
from ..field_plots import FieldPlot
from ..figures import HECTARE, TOTALS, quadratic_mean
from ..intervals import CALIBRATED, Estimate, Figures, mean_of
from .clusters import clusters_of
from .predictors import PREDICTORS, Canopy
from .regression import STAND_SHARE, Regression

HEIGHT_SUM = "height_sum"  # The sum of all trees' heights per hectare, from which their mean follows.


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
    HEIGHT_SUM: _Model(("tops", *_COUNTS), 0.2),
}
# A layer of the canopy that the field plots hardly have isn't blown up to a mean of 1.
_LEAST_SCALES = np.array([0.1 if name in LAYERS else 1e-4 for name in PREDICTORS])
_LARGEST_STAND = 10 * HECTARE  # A larger area is several stands, whose differences from the model partly cancel.
_USUAL_CORRELATION = 0.4  # Between the errors of two totals of a plot. It counts as so many plots:
_PRIOR_PLOTS = 4
_MOST_FOLDS = 30

# A canopy is unlike the field plots' if its height, its cover or its tops are beyond their range by such a factor.
_RANGE_FACTORS = np.array([1.2, 1.25, 2.0])
_BARE_COVER = 0.05  # Ground with less cover is bare, and its 0 needs no field plot.


@dataclass(frozen=True)
class Calibration:
    plots: Sequence[FieldPlot]
    predictors: Array  # A row for each plot.
    plot_area: float  # The plots' mean, in square metres.
    clusters: Array  # For each plot.

    @classmethod
    def of(cls, plots: Sequence[FieldPlot], canopies: Sequence[Canopy], places: Places) -> Calibration:
        predictors = np.array([canopy.predictors for canopy in canopies])
        return cls(plots, predictors, float(np.mean([canopy.area for canopy in canopies])), clusters_of(places))

    @cached_property
    def observed(self) -> dict[str, Array]:
        """Each total on each plot, or NaN."""
        totals = {name: np.array([plot.figures[name].value for plot in self.plots]) for name in TOTALS}
        mean_heights = np.array([plot.figures["mean_height"].value for plot in self.plots])
        return totals | {HEIGHT_SUM: np.where(totals["stems"] == 0, 0, totals["stems"] * mean_heights)}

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
        if "merchantable_volume" in totals and totals["merchantable_volume"].value > totals["stem_volume"].value:
            figures["merchantable_volume"] = totals["stem_volume"]
        if "stems" in totals and "basal_area" in totals:
            mean_basal_area = self._per_stem("basal_area", totals)
            figures["quadratic_mean_dbh"] = mean_basal_area.times(quadratic_mean(1, 1) ** 2).to_the_power(0.5)
        if "stems" in totals and HEIGHT_SUM in totals:
            figures["mean_height"] = self._per_stem(HEIGHT_SUM, totals)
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
        tallied_shares = overlaps * self.plot_area / max(canopy.area, overlaps.sum() * self.plot_area)
        value = max(float(regression.totals(predictors)[0] + tallied_shares @ self._residuals[name]), 0)
        untallied = max(1 - tallied_shares.sum(), 0)

        # The plots that lie in an area have told the model how that area differs.
        stand_variance = STAND_SHARE * min(_LARGEST_STAND / canopy.area, 1) * (1 - overlaps.mean())
        plot_variance = (1 - STAND_SHARE) * self.plot_area / canopy.area
        own_error = regression.plot_errors(predictors)[0] * np.sqrt(untallied * (stand_variance + plot_variance))
        shared_errors = {source: value * error for source, error in self._errors_of_the_crews[name].items()}
        return Estimate(
            value,
            CALIBRATED,
            float(own_error),
            shared_errors | {f"calibration of {name}": untallied * regression.model_errors(predictors)[0]},
            regression.degrees,
            modelled=value,
        )

    def _per_stem(self, name: str, totals: Figures) -> Estimate:
        """The ratio of a total to the stems. Their errors partly cancel, as the plots show."""
        total = totals[name]
        stems = totals["stems"]
        if not (total.value > 0 and stems.value > 0):
            return Estimate()
        value = total.value / stems.value
        correlation = self._correlations_with_stems[name]

        def error_of_ratio(total_error: float, stems_error: float) -> float:
            above = total_error / total.value
            below = stems_error / stems.value
            return value * float(np.sqrt(above**2 + below**2 - 2 * correlation * above * below))

        own_error = error_of_ratio(total.own_error, stems.own_error)
        shared_errors = {f"calibration of {name} per stem": error_of_ratio(total.shared_error, stems.shared_error)}
        return Estimate(value, CALIBRATED, own_error, shared_errors, total.degrees, modelled=value)

    @cached_property
    def _residuals(self) -> dict[str, Array]:
        """The crew's totals less the model's, and 0 where the crew has none."""
        return {
            name: np.nan_to_num(self.observed[name] - self.totals(name, self.predictors)) for name in self.regressions
        }

    @cached_property
    def _correlations_with_stems(self) -> dict[str, float]:
        correlations = {}
        stems = self._residuals["stems"]
        for name, residuals in self._residuals.items():
            seen = residuals @ stems / (np.linalg.norm(residuals) * np.linalg.norm(stems) or 1)
            weights = [max(len(stems) - 2, 0), _PRIOR_PLOTS]
            correlations[name] = float(np.average([seen, _USUAL_CORRELATION], weights=weights))
        return correlations

    @cached_property
    def _errors_of_the_crews(self) -> dict[str, dict[str, float]]:
        """For each total, the relative errors that the plots' own figures share, such as a form factor's."""
        errors: dict[str, dict[str, float]] = {}
        for name in self.regressions:
            estimates = [plot.figures["mean_height" if name == HEIGHT_SUM else name] for plot in self.plots]
            known = [estimate for estimate in estimates if np.isfinite(estimate.value)]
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
