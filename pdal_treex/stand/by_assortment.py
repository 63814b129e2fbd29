"""The volume and the value of each assortment, as shares of the stem volume."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from .estimates import best
from .field_plots import FieldPlot
from .logs import Cutting
from .plots import Plot
from .splits import Parts, Split, errors_of_shares, split_tables

# The standard errors of a share of one half, where no field plots show them.
_ERROR_WHERE_STEMS_SHOW = 0.05
_ERROR_FROM_ABOVE = 0.12
_PRIOR_PLOTS = 3  # The latter counts as so many plots.
_LEAST_SEEN_SHARE = 0.02  # An assortment that the seen trees hardly give gets the field plots' mean share.


@dataclass(frozen=True)
class AssortmentTotals:
    together: Table  # A row for each assortment.
    by_part: Table  # A row for each assortment of each plot or stand.
    values: Array  # For each part, the value of all its logs per hectare.

    @classmethod
    def of(cls, cutting: Cutting, table: Table, parts: Parts, field_plots: Sequence[FieldPlot]) -> AssortmentTotals:
        """`cutting` has the logs of the trees in `table`, which are those of all scans."""
        stem_volumes = best(table, "stem_volume_m3")

        def seen_shares(plot: Plot) -> Array:
            return _shares(cutting.volumes[plot.survey_rows], stem_volumes[plot.survey_rows], weights=1)

        tallied = [plot for plot in field_plots if plot.cutting and len(plot.trees) and len(plot.seen.rows)]
        correction = _Correction.of(
            [_crews_shares(plot) for plot in tallied], [seen_shares(plot.seen) for plot in tallied]
        )
        shares = []
        errors = []
        for part in parts.plots:
            if part.stems_show:  # A crew's stems would count as straight, but the scan shows their sweep.
                shares.append(seen_shares(part))
                errors.append(errors_of_shares(shares[-1], _ERROR_WHERE_STEMS_SHOW))
            elif part.field_plot and part.field_plot.cutting and len(part.field_plot.trees):
                shares.append(_crews_shares(part.field_plot))
                errors.append(errors_of_shares(shares[-1], _ERROR_WHERE_STEMS_SHOW))
            else:
                shares.append(correction.applied_to(seen_shares(part)))
                errors.append(errors_of_shares(shares[-1], correction.error))
        # The parts' errors are taken to go together, as they all come from one model of the stems.
        volumes = Split("stem_volume", np.array(shares), np.array(errors), parts.weights @ np.nan_to_num(errors))
        prices = _mean_prices(cutting, tallied)
        values = Split("stem_volume", volumes.shares * prices, volumes.errors * prices, volumes.joint_errors * prices)
        labels = {"assortment": np.array(cutting.assortments.names, str)}
        tables = split_tables(labels, {"volume": volumes, "value": values}, parts)
        return cls(*tables, values=values.by_part(parts)[:, :, 0].sum(axis=1))


@dataclass(frozen=True)
class _Correction:
    """From the seen trees' shares to those of all trees. Hidden trees are thin, and give other logs."""

    factors: Array | float = 1.0
    constants: Array | float = 0.0
    error: float = _ERROR_FROM_ABOVE  # The standard error of a share of one half.

    @classmethod
    def of(cls, by_crew: Sequence[Array], by_scan: Sequence[Array]) -> _Correction:
        """Both have the shares on each field plot."""
        if not by_crew:
            return cls()
        # An assortment is NaN on a plot whose species don't tell whether they give it.
        crews_means = np.ma.masked_invalid(by_crew).mean(axis=0).filled(np.nan)
        seen_means = np.nan_to_num(by_scan).mean(axis=0)
        is_seen = seen_means >= _LEAST_SEEN_SHARE
        factors = np.where(is_seen, crews_means / np.where(is_seen, seen_means, 1), 0)
        correction = cls(factors, np.where(is_seen, 0, crews_means))
        residuals = np.array([crew - correction.applied_to(scan) for crew, scan in zip(by_crew, by_scan, strict=True)])
        spread = np.nansum(errors_of_shares(crews_means, 1) ** 2)
        variance = np.nansum(residuals**2) / len(residuals) / (spread or 1)
        variance = np.average([variance, _ERROR_FROM_ABOVE**2], weights=[len(by_crew) - 1, _PRIOR_PLOTS])
        return cls(correction.factors, correction.constants, float(np.sqrt(variance * (1 + 1 / len(by_crew)))))

    def applied_to(self, seen_shares: Array) -> Array:
        shares = np.where(self.factors == 0, 0, self.factors * seen_shares) + self.constants
        return shares / max(np.nansum(shares), 1)


def _shares(log_volumes: Array, stem_volumes: Array, weights: Array | float) -> Array:
    """Each assortment's share of the trees' stem volume. `log_volumes` has a row for each tree."""
    has_volume = np.isfinite(stem_volumes)
    weights = np.broadcast_to(weights, len(stem_volumes))[has_volume]
    return weights @ log_volumes[has_volume] / (weights @ stem_volumes[has_volume] or np.nan)


def _crews_shares(plot: FieldPlot) -> Array:
    assert plot.cutting
    return _shares(plot.cutting.volumes, plot.trees["stem_volume_m3"], plot.per_hectare)


def _mean_prices(cutting: Cutting, field_plots: Sequence[FieldPlot]) -> Array:
    """The price of each assortment's cubic metre. Its rows in the user's table may have several."""
    cuttings = [cutting, *(plot.cutting for plot in field_plots if plot.cutting)]
    volumes = sum(np.nansum(each.volumes, axis=0) for each in cuttings)
    values = sum(np.nansum(each.values, axis=0) for each in cuttings)
    return values / np.where(volumes > 0, volumes, 1) * (1 if cutting.assortments.have_prices else np.nan)
