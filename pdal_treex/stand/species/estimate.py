"""Decides where each tree's species and leaf type come from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...cloud.array_types import Mask
from ...cloud.arrays import Array
from ..taxa import BROADLEAF, CONIFER, identify, leaf_types_of
from .classes import PLURALS, SpeciesClass, Spellings
from .learning import Learned, Validation, learn
from .shipped import shipped_model, sure_leaf_types
from .surroundings import SeenTrees

FEWEST_MATCHED = 5  # Fewer trees with a species say nothing of the others.
# The shipped model may give a leaf type that no matched tree has. It is believed if the matched trees are too few
_FEWEST_TO_RULE_OUT = 30  # to rule that out,
_LEAST_EXCESS = 5  # or if it gives that type this many times as often elsewhere as among them, where it is wrong.


@dataclass(frozen=True)
class SpeciesEstimate:
    """Each array has a row for each tree."""

    trees: SeenTrees
    species_estimated: Array  # The name of its class. It is empty for a tree whose species the sheet gives.
    leaf_type: Array
    classes: list[SpeciesClass]
    probabilities: Array  # A column for each class. Even a matched tree's are as if its plot had no sheet.
    listed: Array  # Its species on the sheet, or empty.
    validation: Validation | None  # Of the first classes. None if nothing was learned from a sheet.
    given: str  # The user's species or leaf type for all other trees, or empty.
    codes: Mapping[str, str] | None

    @property
    def single_species(self) -> Array:
        """Each tree's species from the sheet, or else its estimated one. It is empty for a class of several."""
        singles = [each.name for each in self.classes if len(each.species) == 1 and not each.has_others]
        estimated = np.where(np.isin(self.species_estimated, singles), self.species_estimated, "")
        return np.where(self.listed != "", self.listed, estimated)


def estimate_species(
    trees: SeenTrees,
    listed: Array | None = None,
    plots: Array | None = None,
    given: str | None = None,
    codes: Mapping[str, str] | None = None,
) -> SpeciesEstimate:
    """Gives each tree a leaf type and a class of species, as far as these can be told.

    Args:
        trees: The trees of all scans.
        listed: For each tree the species of its partner on the sheet, or an empty text.
        plots: For each tree the name or number of its field plot. Without it, each scan is one plot.
        given: The species or leaf type of all trees that the sheet doesn't name.
        codes: The user's own codes, as `taxa.identify` takes them.
    """
    listed = np.full(len(trees), "") if listed is None else np.asarray(listed, str)
    given = given or ""
    spellings = Spellings([*listed[listed != ""].tolist(), given], codes)
    listed = spellings(listed)
    given = str(spellings(np.array([given]))[0])
    names, name_rows = np.unique(listed, return_inverse=True)
    listed_types = leaf_types_of(names.tolist(), codes)[name_rows]
    is_listed = listed != ""
    taxon = identify(given, codes)
    gives_species = bool(given) and taxon.name not in (CONIFER, BROADLEAF)

    logits = shipped_model().conifer_logits(trees)
    sure_types = np.full(len(trees), taxon.leaf_type) if taxon.leaf_type else sure_leaf_types(logits)
    teaches = is_listed & (listed_types == taxon.leaf_type) if given else is_listed
    validation = None
    if gives_species:
        classes = [SpeciesClass(taxon.leaf_type, (given,), name=given)]
        probabilities = np.ones((len(trees), 1), np.float32)
        choices = np.zeros(len(trees), int)
    elif teaches.sum() < FEWEST_MATCHED:
        classes = [_whole_leaf_type(CONIFER), _whole_leaf_type(BROADLEAF)]
        of_conifer = (sure_types == CONIFER).astype(np.float32) if given else 0.5 + 0.5 * np.tanh(logits / 2)
        probabilities = np.column_stack([of_conifer, 1 - of_conifer])
        choices = np.full(len(trees), -1)
    else:
        known = np.flatnonzero(teaches)
        known = known[np.lexsort((*trees.places[known].T, trees.scans[known]))]  # The table's order mustn't matter.
        known_plots = (trees.scans if plots is None else np.asarray(plots))[known]
        learned = learn(trees, known, listed[known], listed_types[known], known_plots, logits)
        learned = _with_unlisted_leaf_type(learned, sure_types, teaches)
        classes, probabilities, choices = learned.classes, learned.probabilities, learned.choices
        validation = learned.validation

    # A choice of -1 picks the empty text at the end.
    estimated = np.array([*(each.name for each in classes), ""])[choices]
    estimated_types = np.array([*(each.leaf_type for each in classes), ""])[choices]
    estimated_types = np.where(is_listed, listed_types, estimated_types)
    return SpeciesEstimate(
        trees,
        species_estimated=np.where(is_listed, "", estimated),
        leaf_type=np.where(estimated_types != "", estimated_types, sure_types),
        classes=classes,
        probabilities=probabilities,
        listed=listed,
        validation=validation,
        given=given,
        codes=codes,
    )


def _whole_leaf_type(leaf_type: str) -> SpeciesClass:
    return SpeciesClass(leaf_type, has_others=True, name=PLURALS[leaf_type])


def _with_unlisted_leaf_type(learned: Learned, sure_types: Array, is_known: Mask) -> Learned:
    """Plots in spruce say nothing of a beech stand elsewhere. Its trees get a class of their own."""
    learned_types = {each.leaf_type for each in learned.classes}
    if learned_types not in ({CONIFER}, {BROADLEAF}):
        return learned
    (other_type,) = {CONIFER, BROADLEAF} - learned_types
    is_other = sure_types == other_type
    error_rate = (is_other[is_known].sum() + 1) / is_known.sum()
    is_other &= ~is_known
    is_ruled_out = is_known.sum() >= _FEWEST_TO_RULE_OUT
    is_ruled_out &= is_other.sum() < _LEAST_EXCESS * error_rate * (~is_known).sum()
    if is_ruled_out or not is_other.any():
        return learned
    return replace(
        learned,
        classes=[*learned.classes, _whole_leaf_type(other_type)],
        probabilities=np.column_stack([learned.probabilities * ~is_other[:, None], is_other]),
        choices=np.where(is_other, len(learned.classes), learned.choices),
    )
