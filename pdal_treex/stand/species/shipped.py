"""The shipped model, which tells conifers from broadleaves by the shapes of a crown and of those round it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...canopy.network import Network
from ...cloud.arrays import Array
from ...inventory.crown_traits import SHAPE
from ..taxa import BROADLEAF, CONIFER
from .surroundings import SeenTrees

SURE = 0.9  # A leaf type of this probability or more is given.
_FURTHEST = 3.0  # Standard deviations of the trees that the model learned from. A trait is cut off there.
_STRANGE = 2.0  # The model says nothing of a crown whose traits are off by more of them, as a root mean square.
_MOST_MISSING = 1 / 3  # Nor of one that lacks a greater share of its traits.


@dataclass(frozen=True)
class Scaling:
    """The mean and the standard deviation of each trait of `SHAPE` among the trees that the model learned from."""

    means: Array
    spreads: Array

    def standardised(self, traits: Array) -> Array:
        return (traits[:, : len(SHAPE)] - self.means) / self.spreads

    def inputs_of(self, trees: SeenTrees) -> Array:
        inputs = np.hstack([self.standardised(trees.traits), self.standardised(trees.surroundings)])
        inputs[np.isnan(inputs)] = 0
        return inputs.clip(-_FURTHEST, _FURTHEST)


@dataclass(frozen=True)
class LeafTypeModel:
    scaling: Scaling
    network: Network

    def save(self, path: Path) -> None:
        np.savez_compressed(path, self.scaling.means, self.scaling.spreads, *self.network.arrays)

    def conifer_logits(self, trees: SeenTrees) -> Array:
        """The log odds that each tree is a conifer. They are 0 for a crown unlike any that the model has seen."""
        standard = self.scaling.standardised(trees.traits)
        is_strange = np.nansum(standard**2, axis=1) > _STRANGE**2 * len(SHAPE)
        is_strange |= np.isnan(standard).mean(axis=1) > _MOST_MISSING
        is_strange |= np.isnan(standard[:, SHAPE.index("height")])  # It has no ground.
        return np.where(is_strange, 0, self.network(self.scaling.inputs_of(trees), threads=1)[:, 0])


@cache
def shipped_model() -> LeafTypeModel:
    with np.load(Path(__file__).with_name("leaf_types.npz")) as saved:
        means, spreads, *layers = saved.values()
    return LeafTypeModel(Scaling(means, spreads), Network.of(layers))


def sure_leaf_types(conifer_logits: Array) -> Array:
    least_logit = np.log(SURE / (1 - SURE))
    return np.select([conifer_logits >= least_logit, conifer_logits <= -least_logit], [CONIFER, BROADLEAF], "")
