"""Predicts the species' shares on the ground from the classes' shares in the canopy, as field plots show them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.arrays import Array
from .softmax import Softmax

_LEAST_SEEN = 0.02  # It is added to a share of the canopy, as a class that doesn't show there may stand under it.
_TREES_PER_PLOT = 8.0  # A plot's shares vary about as much as those of so many trees drawn at random.
_SLOPE_SPREAD = 0.5  # Of the prior, round a slope of 1: the odds on the ground follow those in the canopy.
_LEAST_SHARE = 0.02  # The prior gives a species that the plots lack this share of one plot.


def normalised(amounts: Array) -> Array:
    """Scales each row to a sum of 1. A row without any amount becomes NaN."""
    totals = amounts.sum(axis=1, keepdims=True)
    return np.divide(amounts, totals, out=np.full(amounts.shape, np.nan), where=totals > 0)


def membership(names: Sequence[str], groups: Sequence[str]) -> Array:
    """A matrix with a row for each name, which has a 1 in the column of the group of that name."""
    return np.equal.outer(np.array(names, str), np.array(groups, str)).astype(float)


@dataclass(frozen=True)
class Composition:
    """How species and classes belong together. The matrices hold 0 and 1."""

    species_in_types: Array  # By species and leaf type.
    classes_in_types: Array  # By class and leaf type.
    species_in_classes: Array  # By species and class. A species may be in none.

    def predicted(self, seen_on_plots: Array, amounts: Array, seen_in_areas: Array) -> Array:
        """Returns the shares by area and species: first those of the leaf types, and then those within each.

        What is seen has the classes' shares by plot or area. `amounts` are the plots' figures by species.
        """
        seen = np.vstack([seen_on_plots, seen_in_areas])
        # Plots count by their totals, so that a species' share of all plots together comes out right.
        counts = _TREES_PER_PLOT * amounts / amounts.sum(axis=1).mean()
        type_shares = _regressed(seen @ self.classes_in_types, counts @ self.species_in_types)
        shares = type_shares @ self.species_in_types.T
        for has_species, has_class in zip(self.species_in_types.T > 0, self.classes_in_types.T > 0, strict=True):
            seen_by_species = normalised(seen * has_class) @ self.species_in_classes[has_species].T
            shares[:, has_species] *= _regressed(seen_by_species, counts[:, has_species])
        return shares


def _regressed(seen: Array, counts: Array) -> Array:
    """`seen` has the plots' rows and then the areas'. Returns the areas' shares, the plots' mean where none is seen."""
    plot_count, column_count = counts.shape
    evidence = np.log(seen + _LEAST_SEEN)
    is_seen = np.isfinite(evidence[:plot_count, 0])
    usual = evidence[:plot_count][is_seen].mean(axis=0) if is_seen.any() else np.nan
    evidence = np.nan_to_num(evidence - usual)[:, :, None]
    if column_count == 1:
        return np.ones((len(seen) - plot_count, 1))
    pooled = counts.sum(axis=0) + _LEAST_SHARE * _TREES_PER_PLOT / column_count
    prior = Softmax(intercepts=np.log(pooled), slopes=np.ones(1))
    return prior.fitted(evidence[:plot_count], counts, _SLOPE_SPREAD)(evidence[plot_count:])
