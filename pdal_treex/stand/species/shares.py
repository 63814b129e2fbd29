"""Each species' share of an area's stems, basal area, volume or biomass, with the trees that the scan doesn't show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cloud.array_types import Mask, Rows
from ...cloud.arrays import Array
from ..taxa import leaf_types_of
from .classes import PLURALS, Spellings
from .composition import Composition, membership, normalised
from .estimate import SpeciesEstimate
from .scores import FEWEST_PLOTS, folds_of

UNKNOWN = "unknown"  # In place of a species, for trees that have not even a leaf type.
# The variance of an area's error falls with this power of its size. It would be 1 if neighbouring plots erred
# independently, but a stand's trees are alike.
_VARIANCE_POWER = 0.5
_FOLDS = 10  # Whole stands are then left out, so that the errors hold for a stand without plots.
# A plot's trees were still classified with the help of nearby plots. Real stands without any erred this much more.
_UNSEEN_STAND = 1.25
_POOLED_PLOTS = 3.0  # A species' own scatter is averaged with that of all species, which counts as so many plots.
_LEAST_DOUBT = 0.1  # Even plots that all agree leave some doubt: one more plot might have been off by this share.


@dataclass(frozen=True)
class FieldAmounts:
    """What a crew found on one plot, whether the scan shows it or not."""

    rows: Rows  # The seen trees that stand in the plot.
    species: Array  # For each stem of the sheet. It may be empty.
    amounts: Array  # For each stem what it adds to the figure per hectare.
    centre: tuple[float, float]  # Metres.
    area: float  # Square metres.


@dataclass(frozen=True)
class SpeciesShares:
    """Shares have a row for each area, which sums to 1. It is NaN for an area of which nothing is known."""

    species: list[str]
    leaf_type_of_species: list[str]
    shares: Array  # A column for each species.
    errors: Array  # Standard errors. They are NaN without enough field plots.
    leaf_types: list[str]
    leaf_type_shares: Array  # A column for each leaf type.
    leaf_type_errors: Array


def species_shares(
    estimate: SpeciesEstimate,
    sizes: Array,
    rows_in_areas: Sequence[Rows],
    square_metres: Sequence[float],
    field: Sequence[FieldAmounts] = (),
) -> SpeciesShares:
    """Splits one figure, such as the basal area, among the species in each of some areas.

    The field plots calibrate the shares of the seen trees. Without any, the result has those shares themselves.

    Args:
        estimate: What `estimate_species` gave.
        sizes: What each seen tree adds to the figure, in any unit.
        rows_in_areas: The seen trees of each area.
        square_metres: The size of each area.
        field: The plots on which all stems were measured.
    """
    sizes = np.nan_to_num(sizes)
    spellings = Spellings([name for plot in field for name in plot.species.tolist()] + [estimate.given], estimate.codes)
    species, amounts = _amounts_by_species(estimate, field, spellings)
    has_amounts = amounts.sum(axis=1) > 0
    if not has_amounts.any():
        return _of_seen_trees(estimate, sizes, rows_in_areas)
    plots = [plot for plot, is_used in zip(field, has_amounts, strict=True) if is_used]
    amounts = amounts[has_amounts]

    species_types = leaf_types_of(species, estimate.codes).tolist()
    types = sorted(set(species_types))
    in_types = membership(species_types, types)
    composition = Composition(
        species_in_types=in_types,
        classes_in_types=membership([each.leaf_type for each in estimate.classes], types),
        species_in_classes=_in_classes(species, species_types, estimate, spellings),
    )
    seen_on_plots = _seen_shares(estimate, sizes, [plot.rows for plot in plots])
    plot_area = float(np.mean([plot.area for plot in plots]))
    plots_per_area = np.maximum(np.array(square_metres, float) / plot_area, 1)
    seen_in_parts, parts_in_areas = _parts(estimate, sizes, rows_in_areas, plots_per_area >= 2, plot_area)
    shares = parts_in_areas @ composition.predicted(seen_on_plots, amounts, seen_in_parts)
    left_out = _left_out(composition, seen_on_plots, amounts, plots)

    variance_factors = plots_per_area**-_VARIANCE_POWER + 1 / len(plots)
    truth = normalised(amounts)
    return SpeciesShares(
        species=[_shown(name) for name in species],
        leaf_type_of_species=species_types,
        shares=shares,
        errors=_errors(shares, truth, left_out, variance_factors),
        leaf_types=types,
        leaf_type_shares=shares @ in_types,
        leaf_type_errors=_errors(shares @ in_types, truth @ in_types, left_out @ in_types, variance_factors),
    )


def _amounts_by_species(
    estimate: SpeciesEstimate, field: Sequence[FieldAmounts], spellings: Spellings
) -> tuple[list[str], Array]:
    """Returns the species, the greatest first, and their amounts by plot. Stems without a species don't count."""
    names = np.concatenate([np.zeros(0, str), *(plot.species for plot in field)]).astype(str)
    names = spellings(np.where(np.char.strip(names) == "", estimate.given, names))
    species, columns = np.unique(names, return_inverse=True)
    plot_numbers = np.repeat(np.arange(len(field)), [len(plot.species) for plot in field])
    amounts = np.zeros((len(field), len(species)))
    np.add.at(amounts, (plot_numbers, columns), np.nan_to_num(np.concatenate([[], *(plot.amounts for plot in field)])))
    totals = amounts.sum(axis=0) * (species != "")
    order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    listed = species[order].tolist()
    # A leaf type that the plots lack may still show elsewhere in the scan.
    unlisted = sorted(set(np.unique(estimate.leaf_type)) & {each.leaf_type for each in estimate.classes} - {""})
    unlisted = [str(each) for each in unlisted if each not in leaf_types_of(listed, estimate.codes)]
    return listed + unlisted, np.hstack([amounts[:, order], np.zeros((len(field), len(unlisted)))])


def _in_classes(species: list[str], leaf_types: list[str], estimate: SpeciesEstimate, spellings: Spellings) -> Array:
    """A matrix by species and class. A species that no class names is in the rest of its leaf type, if there is one."""
    classes = list(enumerate(estimate.classes))
    named = {spellings.key_of(name): number for number, each in classes for name in each.species}
    rests = {each.leaf_type: number for number, each in classes if each.has_others}
    pairs = zip(species, leaf_types, strict=True)
    numbers = [named.get(spellings.key_of(name), rests.get(leaf_type, -1)) for name, leaf_type in pairs]
    return np.equal.outer(numbers, range(len(classes))).astype(float)


def _seen_shares(estimate: SpeciesEstimate, sizes: Array, rows_in_areas: Sequence[Rows]) -> Array:
    """Each class's share of each area's seen trees. It is NaN where none has a size."""
    sums = [sizes[rows] @ estimate.probabilities[rows] for rows in rows_in_areas]
    return normalised(np.reshape(sums, (len(rows_in_areas), len(estimate.classes))))


def _parts(
    estimate: SpeciesEstimate, sizes: Array, rows_in_areas: Sequence[Rows], is_large: Mask, plot_area: float
) -> tuple[Array, Any]:
    """Cuts the large areas into squares of a plot's size, as the model holds for a plot and isn't linear.

    Returns the classes' shares in each part, and a sparse matrix of each part's weight in each area.
    """
    from scipy.sparse import block_diag

    squares = estimate.trees.squares(np.sqrt(plot_area))
    seen = [np.zeros((0, len(estimate.classes)))]
    weights = [np.zeros((0, 0))]
    for rows, is_cut in zip(rows_in_areas, is_large, strict=True):
        _, parts = np.unique(squares[rows] * is_cut, return_inverse=True)
        sums = np.zeros((parts.max(initial=0) + 1, len(estimate.classes)))
        np.add.at(sums, parts, sizes[rows, None] * estimate.probabilities[rows])
        totals = sums.sum(axis=1)[None] + 1e-12  # An area without a tree still has one part.
        seen.append(normalised(sums))
        weights.append(normalised(totals))
    return np.vstack(seen), block_diag(weights, format="csr")


def _left_out(composition: Composition, seen: Array, amounts: Array, plots: Sequence[FieldAmounts]) -> Array:
    """Each plot's shares as the other plots predict them, or NaN if there are too few."""
    shares = np.full(amounts.shape, np.nan)
    if len(plots) >= FEWEST_PLOTS:
        folds = folds_of(np.array([plot.centre for plot in plots]), np.arange(len(plots)), _FOLDS)
        for fold in np.unique(folds):
            is_in = folds != fold
            shares[~is_in] = composition.predicted(seen[is_in], amounts[is_in], seen[~is_in])
    return shares


def _errors(shares: Array, truth: Array, left_out: Array, variance_factors: Array) -> Array:
    """The variance of a share p is p (1 - p), times the dispersion that the left-out plots show."""
    plot_count = len(truth)
    squares = ((left_out - truth) ** 2).sum(axis=0)
    variances = _binomial_variances(left_out, truth).sum(axis=0)
    pooled = (squares.sum() + _LEAST_DOUBT**2) / variances.sum()
    dispersions = (plot_count * squares / variances + _POOLED_PLOTS * pooled) / (plot_count + _POOLED_PLOTS)
    return _UNSEEN_STAND * np.sqrt(dispersions * _binomial_variances(shares, truth) * variance_factors[:, None])


def _binomial_variances(shares: Array, truth: Array) -> Array:
    """Taken midway to the plots' mean, as a share that is predicted near 0 or 1 may be the furthest off."""
    midway = (shares + truth.mean(axis=0)) / 2
    return np.maximum(midway * (1 - midway), 1e-6)  # It must be able to divide.


def _of_seen_trees(estimate: SpeciesEstimate, sizes: Array, rows_in_areas: Sequence[Rows]) -> SpeciesShares:
    """A tree counts for what the table says of it, or for each class by its probability if that was learned."""
    is_shared = (estimate.listed == "") & (estimate.validation is not None)
    names = np.where(estimate.listed != "", estimate.listed, estimate.species_estimated)
    names = np.where(names != "", names, estimate.leaf_type)
    whole_names, columns = np.unique(names[~is_shared], return_inverse=True)
    column_of_tree = np.zeros(len(names), int)
    column_of_tree[~is_shared] = columns
    classes = estimate.classes if is_shared.any() else []
    all_names = [*map(_shown, whole_names.tolist()), *(each.name for each in classes)]
    whole_types = [_common(estimate.leaf_type[~is_shared & (names == name)]) for name in whole_names]
    all_types = [*whole_types, *(each.leaf_type for each in classes)]

    sums = np.zeros((len(rows_in_areas), len(all_names)))
    for area, rows in enumerate(rows_in_areas):
        whole = rows[~is_shared[rows]]
        shared = rows[is_shared[rows]]
        sums[area, : len(whole_names)] = np.bincount(column_of_tree[whole], sizes[whole], len(whole_names))
        sums[area, len(whole_names) :] = (sizes[shared] @ estimate.probabilities[shared])[: len(classes)]

    type_by_name = dict(zip(all_names, all_types, strict=True))
    types = sorted(set(type_by_name.values()))
    shares = normalised(sums @ membership(all_names, list(type_by_name)))
    type_shares = shares @ membership(list(type_by_name.values()), types)
    species_types = list(type_by_name.values())
    return SpeciesShares(
        list(type_by_name), species_types, shares, shares * np.nan, types, type_shares, type_shares * np.nan
    )


def _common(leaf_types: Array) -> str:
    """The trees of a name that we don't know may have been taken for several types. Then the name has none."""
    return str(leaf_types[0]) if (leaf_types == leaf_types[0]).all() else ""


def _shown(name: str) -> str:
    return PLURALS.get(name, name) if name else UNKNOWN
