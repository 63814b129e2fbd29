"""The totals of each species."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from .estimates import best
from .field_plots import FieldPlot
from .figures import WITH_LIMITS
from .intervals import margin_factor
from .species import FieldAmounts, SpeciesEstimate, SpeciesShares, species_shares
from .species.classes import Spellings
from .species.shares import UNKNOWN
from .splits import Parts, Split, errors_of_shares, split_tables
from .taxa import CONIFER

# Where no field plots show how far shares err, a share of one half is taken to have this standard error.
_ASSUMED_ERROR = 0.2
_SUREST_SHARE = 0.9  # A share beyond this is no surer, as the scan may miss a whole species under the canopy.
_LEAST_TYPED = 0.9  # The share of the basal area that needs a leaf type, for the conifers' share to be given.


@dataclass(frozen=True)
class SpeciesTotals:
    together: Table  # A row for each species.
    by_part: Table  # A row for each species of each plot or stand.
    composition: dict[str, Array]  # Columns for the parts: the conifers' share of the basal area, and the main species.

    @classmethod
    def of(
        cls, estimate: SpeciesEstimate, table: Table, parts: Parts, field_plots: Sequence[FieldPlot]
    ) -> SpeciesTotals:
        """`table` has the trees of all scans. Without a crew's species, the seen trees stand for the hidden ones."""
        rows = [part.survey_rows for part in parts.plots]
        areas = np.nan_to_num([part.area for part in parts.plots])
        # The last area is all parts together. The field plots are a sample of that, so only their own error is left.
        rows.append(np.concatenate(rows))
        areas = np.append(areas, np.inf if len(areas) > 1 else areas[0])
        named_plots = [plot for plot in field_plots if (plot.trees["species"] != "").any()]

        shares = {}
        for figure in WITH_LIMITS:
            field = [_amounts_on(plot, figure) for plot in named_plots]
            shares[figure] = species_shares(estimate, _sizes(figure, table), rows, areas.tolist(), field)
        leading = shares["basal_area"]
        splits = {}
        for figure, figure_shares in shares.items():
            split = _split(figure, figure_shares, leading.species, is_stated=bool(estimate.given))
            splits[figure] = _with_tallies(split, leading.species, estimate, parts)
        if not named_plots:
            splits["trees_seen"] = replace(splits["stems"], figure="trees_seen")

        labels = {"species": np.array(leading.species, str), "leaf_type": np.array(leading.leaf_type_of_species, str)}
        composition = _conifer_columns(leading, splits["basal_area"], parts)
        composition["main_species"] = _main_species(labels["species"], splits["basal_area"], parts)
        return cls(*split_tables(labels, splits, parts), composition)


def _sizes(figure: str, trees: Table) -> Array:
    """What each row of the tree table adds to a figure, in any unit."""
    if figure == "stems":
        return np.ones(len(trees))
    if figure == "basal_area":
        return best(trees, "dbh_m") ** 2
    return trees["biomass_kg"] if figure == "biomass" else best(trees, "stem_volume_m3")


def _crews_amounts(plot: FieldPlot, figure: str) -> Array:
    trees = plot.trees
    sizes = {"stems": 1, "basal_area": trees["dbh_m"] ** 2, "stem_volume": trees["stem_volume_m3"]}
    return plot.per_hectare * np.nan_to_num(sizes.get(figure, trees["biomass_kg"]))


def _amounts_on(plot: FieldPlot, figure: str) -> FieldAmounts:
    seen = plot.seen
    x, y = plot.outline.centroid.coords[0]
    centre = x * seen.unit, y * seen.unit
    return FieldAmounts(seen.survey_rows, plot.trees["species"], _crews_amounts(plot, figure), centre, seen.area)


def _split(figure: str, shares: SpeciesShares, species: list[str], is_stated: bool) -> Split:
    """The shares with a column for each of these species. `is_stated` if the user has said what the trees are."""
    in_order = np.equal.outer(np.array(shares.species, str), np.array(species, str)).astype(float)
    is_settled = len(species) == 1 and (is_stated or species == [UNKNOWN])
    assumed_errors = 0 if is_settled else _assumed_errors(shares.shares)
    errors = np.where(np.isnan(shares.errors), assumed_errors, shares.errors) @ in_order
    return Split(figure, shares.shares[:-1] @ in_order, errors[:-1], errors[-1])


def _with_tallies(split: Split, species: list[str], estimate: SpeciesEstimate, parts: Parts) -> Split:
    """A field plot has its crew's own shares."""
    shares = split.shares.copy()
    errors = split.errors.copy()
    key_of = Spellings([], estimate.codes).key_of
    column_of = {key_of(name): column for column, name in enumerate(species)}
    is_tallied = np.zeros(len(shares), bool)
    for row, part in enumerate(parts.plots):
        if part.field_plot is None:
            continue
        names = [name or estimate.given for name in part.field_plot.trees["species"].tolist()]
        columns = np.array([column_of.get(key_of(name), -1) for name in names], int)
        is_named = (columns >= 0) & np.array([bool(name) for name in names], bool)
        tree_amounts = _crews_amounts(part.field_plot, split.figure)
        amounts = np.bincount(columns[is_named], tree_amounts[is_named], len(species))
        if amounts.any():
            shares[row] = amounts / amounts.sum()
            errors[row] = 0
            is_tallied[row] = True
    return Split(split.figure, shares, errors, split.joint_errors * parts.weights[~is_tallied].sum())


def _conifer_columns(by_scan: SpeciesShares, split: Split, parts: Parts) -> dict[str, Array]:
    """Each part's percentage of conifers with its interval, where nearly all of its basal area has a leaf type."""
    leaf_types = np.array(by_scan.leaf_type_of_species, str)
    is_known = _have_trees(parts) & (split.shares @ (leaf_types != "") > _LEAST_TYPED)
    shares = np.where(is_known, split.shares @ (leaf_types == CONIFER), np.nan)
    errors = by_scan.leaf_type_errors[:-1] @ (np.array(by_scan.leaf_types, str) == CONIFER)
    errors = np.where(np.isnan(errors), _assumed_errors(shares), errors) * split.errors.any(axis=1)
    margins = margin_factor(np.inf) * errors
    return {
        "conifer_percent": 100 * shares,
        "conifer_percent_low": 100 * np.maximum(shares - margins, 0),
        "conifer_percent_high": 100 * np.minimum(shares + margins, 1),
    }


def _main_species(species: Array, split: Split, parts: Parts) -> Array:
    """The species with the most basal area in each part. It is empty unless it leads by more than the errors."""
    # Two columns of no species stand in where there are fewer than two.
    shares = np.pad(np.nan_to_num(split.shares), ((0, 0), (2, 0)))
    errors = np.pad(np.nan_to_num(split.errors), ((0, 0), (2, 0)))
    second, first = np.argsort(shares, axis=1, kind="stable")[:, -2:].T
    rows = np.arange(len(shares))
    is_clear = shares[rows, first] - errors[rows, first] > shares[rows, second] + errors[rows, second]
    names = np.append(["", ""], species)[first]
    return np.where(is_clear & _have_trees(parts) & (names != UNKNOWN), names, "")


def _have_trees(parts: Parts) -> Array:
    return np.array([part.figures["basal_area"].value > 0 for part in parts.plots])


def _assumed_errors(shares: Array) -> Array:
    return errors_of_shares(np.clip(shares, 1 - _SUREST_SHARE, _SUREST_SHARE), _ASSUMED_ERROR)
