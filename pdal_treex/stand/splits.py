"""Shares a total out among species or assortments, for each plot or stand and for all together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from ..inventory.plot_designs import HECTARE
from .intervals import Estimate, Figures, margin_factor
from .plots import Plot


@dataclass(frozen=True)
class Parts:
    """The plots or the stands of an inventory, and their figures together."""

    plots: Sequence[Plot]
    weights: Array  # They sum to 1.
    are_stands: bool
    figures: Figures


@dataclass(frozen=True)
class Split:
    """What each category has of one figure. Arrays have a row for each part and a column for each category."""

    figure: str
    shares: Array
    errors: Array  # The shares' standard errors.
    joint_errors: Array  # For each category, that of its share in all parts together.

    def by_part(self, parts: Parts) -> Array:
        """The values and the limits of their intervals, along a last axis."""
        totals = [part.figures[self.figure] for part in parts.plots]
        return np.array([_limits(*row) for row in zip(totals, self.shares, self.errors, strict=True)])

    def together(self, parts: Parts) -> Array:
        """The same for all parts together. Of a sample of plots, it holds the error of their choice too."""
        amounts = parts.weights * np.nan_to_num([part.figures[self.figure].value for part in parts.plots])
        is_known = (amounts > 0) & np.isfinite(self.shares).any(axis=1)
        if not is_known.any():
            return _limits(parts.figures[self.figure], self.joint_errors * np.nan, self.joint_errors)
        weights = amounts[is_known] / amounts[is_known].sum()
        shares = weights @ self.shares[is_known]
        errors = self.joint_errors
        count = int(is_known.sum())
        if not parts.are_stands and count > 1:
            variances = weights**2 @ (self.shares[is_known] - shares) ** 2 * count / (count - 1)
            errors = np.hypot(errors, np.sqrt(variances) * margin_factor(count - 1) / margin_factor(np.inf))
        return _limits(parts.figures[self.figure], shares, errors)


def errors_of_shares(shares: Array, error_of_a_half: float) -> Array:
    """Standard errors that shrink towards the shares 0 and 1, as a binomial's do."""
    return 2 * error_of_a_half * np.sqrt(np.clip(shares * (1 - shares), 0, None))


def _limits(total: Estimate, shares: Array, errors: Array) -> Array:
    values = total.value * shares if total.value != 0 else np.zeros(len(shares))
    total_margin = total.interval[1] - total.value
    margins = np.nan_to_num(np.hypot(total_margin * shares, margin_factor(np.inf) * errors * total.value))
    return np.column_stack([values, np.maximum(values - margins, 0), values + margins])


def split_tables(labels: Mapping[str, Array], splits: Mapping[str, Split], parts: Parts) -> tuple[Table, Table]:
    """Returns a row for each category, and a row for each category that each part has.

    `labels` are the columns that name the categories. Each split gives a column, and two more for its interval.
    """
    together = dict(labels)
    part_name = "stand" if parts.are_stands else "plot"
    count = len(next(iter(labels.values())))
    by_part = {part_name: np.repeat([part.name for part in parts.plots], count)}
    by_part |= {name: np.tile(values, len(parts.plots)) for name, values in labels.items()}
    hectares = np.array([part.outline.area * part.unit**2 / HECTARE for part in parts.plots])
    is_present = np.zeros(count * len(parts.plots), bool)
    for name, split in splits.items():
        columns = (name, f"{name}_low", f"{name}_high")
        together |= zip(columns, split.together(parts).T, strict=True)
        by_part |= zip(columns, split.by_part(parts).reshape(-1, 3).T, strict=True)
        is_present |= by_part[name] > 0
        if parts.are_stands:
            together[f"{name}_total"] = together[name] * parts.figures["area"].value / HECTARE
            by_part[f"{name}_total"] = by_part[name] * np.repeat(hectares, count)
    return table_of(**together), table_of(**by_part)[is_present]
