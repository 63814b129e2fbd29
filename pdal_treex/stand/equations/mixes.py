"""What each tree is taken to be. One without a species is a mix of what it may be, and gets their mean."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...cloud.array_types import Metres, Rows
from ...cloud.arrays import Array
from ..taxa import BROADLEAF, CONIFER, Taxon
from .forms import Equation

FEWEST_STAND_INS = 10  # Fewer trees say too little of the rest of the stand.


@dataclass(frozen=True, eq=False)
class Kind:
    name: str  # As the user wrote it.
    taxon: Taxon
    is_named: bool = False  # Whether it is the name that tells the taxon.


@dataclass(frozen=True)
class Choice:
    """How the trees of one kind are computed."""

    equation: Equation
    factor: float  # For the wood's density.
    error: float  # The relative standard error that they share, that of the density included.
    density: float = np.nan


@dataclass
class Group:
    """The trees of one name and leaf type."""

    kind: Kind
    rows: Rows
    basal_area: float  # In any unit.
    mix: dict[Kind, float] = field(default_factory=dict)  # What they may be, each with a leaf type, and its share.
    stand_ins: int = 0  # How many other trees the mix was taken from.


@dataclass(frozen=True)
class Estimates:
    """A value for each tree, with its relative standard errors. All are NaN for a tree that has none."""

    values: Array
    shared_errors: Array  # The part that the trees of a stand have in common, so that no number of them lessens it.
    tree_errors: Array  # The part that is each tree's own.
    densities: Array  # Of the wood, in kg/m³.
    sources: dict[str, Array]  # For each equation's source, how much of each value it gives.

    def error_of_sum(self, weights: Array | float = 1) -> float:
        """The relative standard error of the values' sum. A weight of 0 or False leaves a tree out."""
        amounts = self.values * weights
        total = np.nansum(amounts)
        shared = np.nansum(amounts * self.shared_errors)
        own = np.sqrt(np.nansum((amounts * self.tree_errors) ** 2))
        return float(np.hypot(shared, own) / total) if total > 0 else np.nan

    def replaced(self, is_replaced: Array, other: Estimates) -> Estimates:
        """These estimates, with those of `other` for some trees."""
        return Estimates(
            values=np.where(is_replaced, other.values, self.values),
            shared_errors=np.where(is_replaced, other.shared_errors, self.shared_errors),
            tree_errors=np.where(is_replaced, other.tree_errors, self.tree_errors),
            densities=self.densities,
            sources={
                source: np.where(is_replaced, other.sources.get(source, 0), self.sources.get(source, 0))
                for source in other.sources | self.sources
            },
        )


def set_mixes(groups: Sequence[Group], is_described: Callable[[Kind], bool], is_tropical: bool) -> None:
    """Gives each group its mix. Trees that aren't described by their name are like the stand's others."""
    described = [group for group in groups if is_described(group.kind)]
    for group in described:
        group.mix = _plain_mix(group.kind, is_tropical)

    others = [group for group in groups if not group.mix]
    with_leaf_type = [group for group in others if group.kind.taxon.leaf_type]
    for group in with_leaf_type:
        leaf_type = group.kind.taxon.leaf_type
        _borrow_mix(group, [other for other in described if other.kind.taxon.leaf_type == leaf_type], is_tropical)
    for group in others:
        if not group.mix:
            _borrow_mix(group, described + with_leaf_type, is_tropical)


def _plain_mix(kind: Kind, is_tropical: bool) -> dict[Kind, float]:
    """The kind itself. Without a leaf type it is a broadleaf in the tropics, and elsewhere as likely a conifer."""
    if kind.taxon.leaf_type:
        return {kind: 1}
    leaf_types = [BROADLEAF] if is_tropical else [CONIFER, BROADLEAF]
    return {Kind(kind.name, Taxon(leaf_type, leaf_type)): 1 / len(leaf_types) for leaf_type in leaf_types}


def _borrow_mix(group: Group, stand_ins: Sequence[Group], is_tropical: bool) -> None:
    count = tree_count(stand_ins)
    basal_area = sum(other.basal_area for other in stand_ins)
    if count < FEWEST_STAND_INS or basal_area == 0:
        group.mix = _plain_mix(group.kind, is_tropical)
        return
    group.stand_ins = count
    for other in stand_ins:
        for kind, share in other.mix.items():
            group.mix[kind] = group.mix.get(kind, 0) + share * other.basal_area / basal_area


def tree_count(groups: Iterable[Group]) -> int:
    return sum(len(group.rows) for group in groups)


def estimate(
    groups: Sequence[Group], choose: Callable[[Kind], Choice | None], dbh: Metres, heights: Metres
) -> Estimates:
    """Each tree's mean over its mix. It is NaN unless more than half of the mix has an equation."""
    values, shared_errors, tree_errors, densities = np.full((4, len(dbh)), np.nan)
    sources: dict[str, Array] = defaultdict(lambda: np.zeros(len(dbh)))
    kinds = dict.fromkeys(kind for group in groups for kind in group.mix)
    choices = {kind: choice for kind in kinds if (choice := choose(kind))}
    for group in groups:
        mix = [(choices[kind], share) for kind, share in group.mix.items() if kind in choices]
        covered = sum(share for _, share in mix)
        if covered <= 0.5:
            continue
        rows = group.rows
        mean, mean_square, shared, own = np.zeros((4, len(rows)))
        for equation, (factor, squared_factor, error) in _moments(mix, covered).items():
            plain = equation(dbh[rows], heights[rows])
            mean += factor * plain
            mean_square += squared_factor * plain**2
            shared += error * plain
            own += equation.scatter * factor * plain
            sources[equation.source][rows] += factor * plain

        # Not knowing which of the mix a tree is adds to its own error. Not knowing the mix adds to the stand's.
        with np.errstate(all="ignore"):
            spread = np.sqrt(np.maximum(mean_square / mean**2 - 1, 0))
            shared_errors[rows] = np.hypot(shared / mean, spread / np.sqrt(max(group.stand_ins, 1)))
            tree_errors[rows] = np.hypot(own / mean, spread)
        values[rows] = mean
        densities[rows] = sum(choice.density * share for choice, share in mix) / covered
    return Estimates(values, shared_errors, tree_errors, densities, dict(sources))


def _moments(mix: Iterable[tuple[Choice, float]], covered: float) -> dict[Equation, Array]:
    """For each equation its share of the mix's mean factor, squared factor and error. Many kinds may share one."""
    moments: dict[Equation, Array] = defaultdict(lambda: np.zeros(3))
    for choice, share in mix:
        moments[choice.equation] += share / covered * choice.factor * np.array([1, choice.factor, choice.error])
    return moments
