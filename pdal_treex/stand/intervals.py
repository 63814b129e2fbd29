"""A figure with its errors, and the mean of several."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from ..cloud.arrays import Array

MEASURED = "measured"
CALIBRATED = "calibrated"
ESTIMATED = "estimated"
_CONFIDENCE = 0.95
_MOST_MISSING = 0.1  # A mean is empty if plots of more than this weight lack the figure: the rest aren't like them.
_LEAST_MODELLED = 0.1  # A mean is called measured only if under this share of its weight is not.

Figures = dict[str, "Estimate"]  # By the figure's name.


@dataclass(frozen=True)
class Estimate:
    """A figure of a plot or a stand. Its value is NaN where no interval would hold."""

    value: float = np.nan
    basis: str = ""  # MEASURED, CALIBRATED or ESTIMATED.
    own_error: float = 0.0  # The standard error that is independent from plot to plot.
    # The standard errors that plots share, such as those of a model's coefficients. Each source is independent of the
    # others, and so is each element of an array. In a mean they add up with their signs.
    shared_errors: Mapping[str, Array | float] = field(default_factory=dict)
    degrees: float = np.inf  # The degrees of freedom with which the errors are known.
    modelled: float = np.nan  # Of a total, the part that rests on models.
    trees: int = 0  # How many trees it rests on.

    @property
    def shared_error(self) -> float:
        return float(np.sqrt(sum(np.sum(np.square(errors)) for errors in self.shared_errors.values())))

    @property
    def standard_error(self) -> float:
        return float(np.hypot(self.own_error, self.shared_error)) if np.isfinite(self.value) else np.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The limits of the 95 % interval."""
        margin = self.standard_error * margin_factor(self.degrees)
        return float(np.maximum(self.value - margin, 0)), self.value + margin

    def times(self, factor: float) -> Estimate:
        return replace(
            self,
            value=self.value * factor,
            modelled=self.modelled * factor,
            own_error=self.own_error * factor,
            shared_errors={source: errors * factor for source, errors in self.shared_errors.items()},
        )

    def to_the_power(self, power: float) -> Estimate:
        if not self.value > 0:
            return self
        value = self.value**power
        return replace(self.times(power * value / self.value), value=value, modelled=self.modelled * value / self.value)

    def with_shared_error(self, source: str, relative_error: float) -> Estimate:
        return replace(self, shared_errors={**self.shared_errors, source: relative_error * self.value})


def margin_factor(degrees: float) -> float:
    """How many standard errors a 95 % interval reaches to each side, by Student's distribution."""
    from scipy.special import stdtrit

    return float(stdtrit(min(degrees, 1e6), (1 + _CONFIDENCE) / 2))


def mean_of(estimates: Sequence[Estimate], weights: Array, *, are_sample: bool) -> Estimate:
    """The weighted mean. If the plots `are_sample` of a stand, its error includes that of their choice.

    With weights that differ from plot to plot, that is the error of a ratio of totals.
    """
    values = np.array([estimate.value for estimate in estimates])
    is_known = np.isfinite(values) & (weights > 0)
    if not is_known.any() or weights[~is_known].sum() > _MOST_MISSING * weights.sum():
        return Estimate()
    known = list(compress(estimates, is_known))
    values = values[is_known]
    shares = weights[is_known] / weights[is_known].sum()

    shared_errors: dict[str, Array | float] = defaultdict(float)
    for estimate, share in zip(known, shares.tolist(), strict=True):
        for source, errors in estimate.shared_errors.items():
            shared_errors[source] = shared_errors[source] + share * errors
    mean = Estimate(
        value=float(shares @ values),
        basis=_main_basis(known, shares),
        own_error=float(np.linalg.norm(shares * [estimate.own_error for estimate in known])),
        shared_errors=dict(shared_errors),
        degrees=min(estimate.degrees for estimate in known),
        modelled=float(shares @ [estimate.modelled for estimate in known]),
        trees=sum(estimate.trees for estimate in known),
    )
    if not are_sample or len(known) == 1:
        return mean
    sampling_variance = float(np.sum((shares * (values - mean.value)) ** 2)) * len(known) / (len(known) - 1)
    return _with_sampling_error(mean, sampling_variance, degrees=len(known) - 1)


def _with_sampling_error(mean: Estimate, variance: float, degrees: int) -> Estimate:
    """The degrees of freedom of the sum are Satterthwaite's."""
    if variance == 0:
        return mean
    other_variance = mean.standard_error**2
    joint_degrees = (variance + other_variance) ** 2 / (variance**2 / degrees + other_variance**2 / mean.degrees)
    return replace(mean, own_error=float(np.sqrt(mean.own_error**2 + variance)), degrees=joint_degrees)


def _main_basis(estimates: Sequence[Estimate], shares: Array) -> str:
    bases = np.array([estimate.basis for estimate in estimates])
    if shares[bases != MEASURED].sum() < _LEAST_MODELLED:
        return MEASURED
    return CALIBRATED if shares[bases == CALIBRATED].sum() >= shares[bases == ESTIMATED].sum() else ESTIMATED
