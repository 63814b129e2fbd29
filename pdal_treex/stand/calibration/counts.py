"""Calibrates the figures of plots whose stems show, by the ratio of the crews' totals to the scan's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..figures import quadratic_mean
from ..intervals import CALIBRATED, Estimate, Figures

_FEWEST_PLOTS = 3  # The ratio of fewer plots is less sure than the scan's own count.
# For each total, the one whose ratio it takes. A crew measures no volume, so its ratio would only compare two models.
_RATIO_OF = {
    "stems": "stems",
    "basal_area": "basal_area",
    "stem_volume": "basal_area",
    "merchantable_volume": "basal_area",
    "biomass": "basal_area",
}


@dataclass(frozen=True)
class _Ratio:
    value: float
    scatter: float  # The relative error of one plot about it.
    plots: int


@dataclass(frozen=True)
class CountRatios:
    """The ratio estimator of each total that enough field plots have."""

    ratios: dict[str, _Ratio]

    @classmethod
    def of(cls, by_crew: Sequence[Figures], by_scan: Sequence[Figures]) -> CountRatios:
        """Both have the figures of the same plots."""
        ratios = {}
        for name in ("stems", "basal_area"):
            crew_totals = np.array([figures[name].value for figures in by_crew])
            scan_totals = np.array([figures[name].value for figures in by_scan])
            has_both = (crew_totals > 0) & (scan_totals > 0)
            crew_totals = crew_totals[has_both]
            scan_totals = scan_totals[has_both]
            if len(crew_totals) >= _FEWEST_PLOTS:
                ratio = crew_totals.sum() / scan_totals.sum()
                scatter = np.std(crew_totals - ratio * scan_totals, ddof=1) / crew_totals.mean()
                ratios[name] = _Ratio(float(ratio), float(scatter), len(crew_totals))
        return cls(ratios)

    def applied_to(self, figures: Figures) -> Figures:
        """Returns the figures that change."""
        changed = {}
        for name, source in _RATIO_OF.items():
            if source in self.ratios:
                changed[name] = _calibrated(figures[name], self.ratios[source], source, keeps_errors=name != source)
        if len(self.ratios) == 2:
            mean_dbh = quadratic_mean(changed["basal_area"].value, changed["stems"].value)
            changed["quadratic_mean_dbh"] = replace(figures["quadratic_mean_dbh"], value=mean_dbh, basis=CALIBRATED)
        return changed


def _calibrated(counted: Estimate, ratio: _Ratio, source: str, *, keeps_errors: bool) -> Estimate:
    scaled = counted.times(ratio.value)
    return replace(
        scaled,
        basis=CALIBRATED,
        own_error=max(scaled.own_error, ratio.scatter * scaled.value),
        shared_errors=scaled.shared_errors if keeps_errors else {},
        degrees=ratio.plots - 1,
    ).with_shared_error(f"ratio of {source}", ratio.scatter / ratio.plots**0.5)
