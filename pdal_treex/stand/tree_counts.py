"""Sums and means over a plot's trees, in which each found tree stands for itself and for some hidden ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Mask, Metres, Table
from ..cloud.arrays import Array
from .estimates import best
from .hidden_trees import missed_per_tree
from .intervals import ESTIMATED, MEASURED
from .tree_errors import Errors

_MOSTLY = 0.5  # A figure is called estimated if more than this share of it is.

# The variance of a found tree's count. It may be false, or two in one, or on the other side of the boundary.
_MISCOUNTED = 0.003
_MISCOUNTED_IF_STEMLESS = 0.2
_MISCOUNTED_IF_SMALL = 0.4  # Where there are saplings, others vanish in their neighbours' crowns without a sign.
_SMALL_BELOW = 0.08  # Metres of DBH.
_MISCOUNTED_AT_BOUNDARY = 0.4  # It allows for as many just outside.
_AT_BOUNDARY = 0.03  # Metres.
_AT_CUT = 0.2  # Metres. Where the scan ends, it has only a part of the stem.

_AREA_ERROR = 0.012  # The share by which a plot's area may be off.
_THIN_STEMS = 3  # Blur lifts more stems over a least DBH than those near it suggest, as it thickens the thinnest most.

_MISSED_SIZE = 0.85  # A missed tree's DBH, over that of the barely found one that stands for it.
_MISSED_SIZE_ERROR = 0.25  # The share by which the missed trees' heights and squared DBHs may all be off.
_MISSED_ERROR = 0.7  # The share by which all of a scan's hidden trees may be more or fewer than estimated.
_CLUMPING = 1.5  # The variance of a count of hidden trees, over that count.


class Counted(NamedTuple):
    """A figure of one plot. It is NaN where no interval would hold."""

    value: float = np.nan
    own_error: float = np.nan  # The standard error that is independent from plot to plot.
    shared_error: float = np.nan  # The standard error from the models, which all plots share.
    basis: str = ""  # MEASURED, or ESTIMATED if most of the value rests on models.
    unseen: float = 0.0  # The part of the value that stands for hidden trees.
    trees: int | None = None  # How many trees it rests on, if that isn't all of them.


class Addends(NamedTuple):
    """What each tree adds to a figure, such as its volume."""

    values: Array  # NaN where a tree has none.
    power: float  # Between trees, the value grows about as this power of the DBH.
    errors: Sequence[Errors]
    is_estimated: Mask


@dataclass(frozen=True)
class TreeCounts:
    """How many of the plot's trees each found one stands for, as in a Horvitz-Thompson estimate."""

    missed: Array  # Smaller trees near it, which were just missed.
    out_of_view: Array  # Trees like it, on ground that the scan doesn't show.
    variances: Array  # Of its own count.
    drifts: Array  # How far its count moves with the error that the DBHs share, as it nears the least DBH.

    @classmethod
    def of(
        cls,
        trees: Table,
        to_boundary: Metres,
        hidden_share: float,
        is_out_of_view: Mask,
        dbh_errors: Errors,
        min_dbh: float | None,
    ) -> TreeCounts:
        """`hidden_share` of the plot is out of view. It is taken to be stocked like the rest."""
        missed = missed_per_tree(trees)
        in_view = np.where(is_out_of_view, 0, 1 + missed)
        lacking = in_view.sum() * hidden_share / (1 - hidden_share) - (1 + missed) @ is_out_of_view
        out_of_view = max(lacking, 0) * in_view / max(in_view.sum(), 1)

        is_at_boundary = to_boundary < np.where(trees["cut_by_edge"], _AT_CUT, _AT_BOUNDARY)
        variances = np.where(trees["found_by"] == "crown", _MISCOUNTED_IF_STEMLESS, _MISCOUNTED)
        variances += _MISCOUNTED_IF_SMALL * (best(trees, "dbh_m") < _SMALL_BELOW)
        variances += _MISCOUNTED_AT_BOUNDARY * is_at_boundary
        if not min_dbh:
            return cls(missed, out_of_view, variances, drifts=np.zeros(len(trees)))

        from scipy.special import ndtr

        # As many trees just under the limit may belong in, as those just over it may belong out.
        margins = np.log(np.fmax(best(trees, "dbh_m") / min_dbh, 1))
        chances_under = ndtr(-margins / np.fmax(dbh_errors.own, 1e-3))
        chances_if_too_thick = ndtr((dbh_errors.shared - margins) / np.fmax(dbh_errors.own, 1e-3))
        return cls(
            missed=np.where(margins > -np.log(_MISSED_SIZE), missed, 0),
            out_of_view=out_of_view,
            variances=variances + 2 * chances_under * (1 - chances_under),
            drifts=_THIN_STEMS * (chances_if_too_thick - chances_under),
        )

    def total(self, trees: Addends) -> Counted:
        """The sum of the values. It is empty if there are trees, and none has a value."""
        if len(trees.values) and np.isnan(trees.values).all():
            return Counted()
        values = np.nan_to_num(trees.values)
        missed_values = values * _MISSED_SIZE**trees.power
        unseen = self.missed * missed_values + self.out_of_view * values
        total = float(values.sum() + unseen.sum())
        own, shared = self._errors(values + unseen, trees.errors, values, missed_values)
        basis = basis_of(unseen.sum() + values @ trees.is_estimated, total)
        return Counted(total, float(np.hypot(own, _AREA_ERROR * total)), shared, basis, float(unseen.sum()))

    def mean(self, trees: Addends) -> Counted:
        """The mean over the trees that have a value, as a ratio of two totals."""
        has_value = np.isfinite(trees.values)
        count = (1 + self.missed + self.out_of_view) @ has_value
        if count == 0:
            return Counted()
        values = np.nan_to_num(trees.values)
        missed_values = values * _MISSED_SIZE**trees.power
        parts = (1 + self.out_of_view) * values + self.missed * missed_values
        mean = parts.sum() / count
        own, shared = self._errors(parts, trees.errors, has_value * (values - mean), has_value * (missed_values - mean))
        shared = float(np.hypot(shared, _MISSED_SIZE_ERROR * self.missed @ missed_values))
        return Counted(float(mean), own / count, shared / count, basis_of(parts @ trees.is_estimated, parts.sum()))

    def _errors(self, parts: Array, errors: Sequence[Errors], gains: Array, missed_gains: Array) -> tuple[float, float]:
        """Returns the own and the shared error of the sum of the trees' `parts`.

        `gains` are what one more of each tree would add to the figure, and `missed_gains` one more of its missed ones.
        """
        own = sum(parts**2 @ error.own**2 for error in errors) + self.variances @ gains**2
        own += _CLUMPING * (self.missed @ missed_gains**2 + self.out_of_view @ gains**2)
        of_hidden_trees = _MISSED_ERROR * (self.missed @ missed_gains + self.out_of_view @ gains)
        shared = [*(parts @ error.shared for error in errors), of_hidden_trees, self.drifts @ gains]
        return float(np.sqrt(own)), float(np.linalg.norm(shared))


def basis_of(estimated: float, whole: float) -> str:
    return ESTIMATED if estimated > _MOSTLY * whole else MEASURED
