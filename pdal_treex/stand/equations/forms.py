"""An equation for a tree's biomass or stem volume, as the coefficients of a few usual forms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Mask, Metres
from ...cloud.arrays import Array
from ...inventory.volumes import cylinders

BIOMASS = "biomass"  # Dry kilograms above the ground.
STEM_VOLUME = "stem volume"  # Cubic metres.
# What a forest tree may have for each cubic metre of the cylinder of its DBH and height. Balsa and ironwood lie within.
USUAL_PER_CYLINDER = {BIOMASS: (70, 900), STEM_VOLUME: (0.2, 0.9)}
_LEEWAY = 2  # A sapling or a veteran may be this many times beyond that.


def _repola(D: Array, H: Array, a: float, b: float, c: float, d: float, e: float, f: float) -> Array:
    stump = 2 + 1.25 * D  # Repola's diameter at the stump, in cm.
    return np.exp(a + b * stump / (stump + c) + d * H / (H + e) + f * np.log(H))


@dataclass(frozen=True)
class Form:
    formula: Callable[..., Array]  # Of the DBH D, the height H and the coefficients by name.
    required: str  # The letters of the coefficients that must be given.
    defaults: Mapping[str, float]  # The others.


FORMS = {
    "power": Form(lambda D, H, a, b, c: a * D**b * H**c, "ab", {"c": 0}),
    "ln": Form(lambda D, H, a, b, c: np.exp(a + b * np.log(D) + c * np.log(H)), "ab", {"c": 0}),
    "log10": Form(lambda D, H, a, b, c: 10 ** (a + b * np.log10(D) + c * np.log10(H)), "ab", {"c": 0}),
    "combined": Form(lambda D, H, a, b, c: a + b * (D**2 * H) ** c, "b", {"a": 0, "c": 1}),
    "polynomial": Form(
        lambda D, H, a, b, c, d, e, f: a + b * D + c * D**2 + d * D * H + e * D**2 * H + f * D * H**2,
        required="",
        defaults=dict.fromkeys("abcdef", 0),
    ),
    "marklund": Form(
        lambda D, H, a, b, c, d, e: np.exp(a + b * D / (D + c) + d * H + e * np.log(H)), "abc", {"d": 0, "e": 0}
    ),
    "repola": Form(_repola, "abc", dict.fromkeys("def", 0)),
}


@dataclass(frozen=True)
class Part:
    """A whole tree, or a part such as its bark."""

    form: str
    coefficients: Mapping[str, float]
    factor: float = 1  # From the formula's result to kilograms or cubic metres.
    dbh_unit: float = 0.01  # Metres.
    height_unit: float = 1  # Metres.

    def __call__(self, dbh: Metres, heights: Metres) -> Array:
        form = FORMS[self.form]
        coefficients = {**form.defaults, **self.coefficients}
        with np.errstate(all="ignore"):
            return self.factor * form.formula(dbh / self.dbh_unit, heights / self.height_unit, **coefficients)


@dataclass(frozen=True, eq=False)
class Equation:
    """The sum of its parts."""

    source: str  # As the report cites it.
    parts: tuple[Part, ...]
    error: float  # The relative standard error that the trees of a stand share.
    scatter: float  # That of one tree about its stand.
    # For each DBH, the height from which on it holds. A shorter tree gets its height's share of a tree this tall.
    least_heights: Callable[[Metres], Metres] = np.zeros_like

    def __call__(self, dbh: Metres, heights: Metres) -> Array:
        valid_heights = np.maximum(heights, self.least_heights(dbh))
        with np.errstate(all="ignore"):
            values = np.sum([part(dbh, valid_heights) for part in self.parts], axis=0) * heights / valid_heights
        return np.where(dbh * heights == 0, 0, values)


def are_possible(quantity: str, values: Array, dbh: Metres, heights: Metres) -> Mask:
    """Which values trees of these sizes can have."""
    least, most = USUAL_PER_CYLINDER[quantity]
    volumes = cylinders(dbh, heights)
    return (values >= least / _LEEWAY * volumes) & (values <= most * _LEEWAY * volumes)
