"""The classes that trees are sorted into: single species, and those that can't be told apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...cloud.array_types import Mask
from ...cloud.arrays import Array
from ..taxa import BROADLEAF, CONIFER, identify, species_key

PLURALS = {CONIFER: "conifers", BROADLEAF: "broadleaves", "": "species"}
_FEWEST_TREES = 8  # Nothing can be learned or checked of a rarer species.
_MOST_SPECIES = 16  # Only the commonest are tried.
_MOST_NAMED = 3  # Species in the name of one class.
# Two classes are told apart if the scores of left-out trees put so many of their pairs in the right order,
_LEAST_SEPARATION = 0.7
_LEAST_STANDARD_ERRORS = 2.5  # and if that is so far from chance. It is more than 2, as many pairs are tried.


@dataclass(frozen=True)
class SpeciesClass:
    """One or more species of one leaf type."""

    leaf_type: str  # Empty if their names don't tell it.
    species: tuple[str, ...] = ()  # As the sheet spells them, the commonest first.
    has_others: bool = False  # Whether it also holds the rest of its leaf type.
    name: str = ""


class Spellings:
    """Gives all the ways to write one species the same name: the commonest of them."""

    def __init__(self, names: Sequence[str], codes: Mapping[str, str] | None) -> None:
        self._codes = codes
        self._by_key: dict[str, str] = {}
        for name, _ in sorted(Counter(names).items(), key=lambda item: (-item[1], item[0])):
            self._by_key.setdefault(self.key_of(name), name.strip())

    def key_of(self, name: str) -> str:
        """It is the leaf type, or empty, for a name that means no species or genus."""
        return identify(name, self._codes).name or species_key(name)

    def __call__(self, names: Array) -> Array:
        distinct, rows = np.unique(names, return_inverse=True)
        keys = map(self.key_of, distinct.tolist())
        return np.array([key if key in PLURALS else self._by_key[key] for key in keys], str)[rows]


def first_classes(species: Array, leaf_types: Array) -> tuple[list[SpeciesClass], Array]:
    """Returns a class for each common species and for the rest of each leaf type, and each tree's class."""
    names, first_rows, counts = np.unique(species, return_index=True, return_counts=True)
    ranked = [number for number in np.argsort(-counts, kind="stable") if names[number] not in PLURALS]
    common = [number for number in ranked[:_MOST_SPECIES] if counts[number] >= _FEWEST_TREES]
    classes = [SpeciesClass(str(leaf_types[first_rows[number]]), (str(names[number]),)) for number in common]
    labels = np.full(len(species), -1)
    for label, number in enumerate(common):
        labels[species == names[number]] = label

    for leaf_type in np.unique(leaf_types[labels < 0]).tolist():
        is_rest = (labels < 0) & (leaf_types == leaf_type)
        rest = [name for name, _ in Counter(np.sort(species[is_rest]).tolist()).most_common()]
        labels[is_rest] = len(classes)
        if len(rest) <= _MOST_NAMED and not set(rest) & set(PLURALS):
            classes.append(SpeciesClass(leaf_type, tuple(rest)))
        else:
            classes.append(SpeciesClass(leaf_type, has_others=True))
    return classes, labels


def separation(scores: Array, is_first: Mask) -> float:
    """The share of the pairs, one of each class, in which the first class has the higher score.

    It is 0.5 unless that is clearly more than chance would give, by Mann and Whitney's test.
    """
    first = scores[is_first]
    second = np.sort(scores[~is_first])
    pair_count = len(first) * len(second)
    ordered = (np.searchsorted(second, first, "left") + np.searchsorted(second, first, "right")).sum() / 2
    standard_error = np.sqrt(pair_count * (len(scores) + 1) / 12)
    return float(ordered / pair_count) if ordered - pair_count / 2 > _LEAST_STANDARD_ERRORS * standard_error else 0.5


def are_told_apart(scores: Array, is_first: Mask) -> bool:
    return separation(scores, is_first) >= _LEAST_SEPARATION


def merged_groups(scores: Array, labels: Array, candidates: Sequence[int]) -> list[list[int]]:
    """Merges the `candidates` among the classes until each can be told from each other. The most alike go first.

    `scores` has a row for each known tree, left out, and a column for each class.
    """
    counts = np.bincount(labels)

    def likeness(pair: tuple[list[int], list[int]]) -> tuple[bool, float]:
        first, second = pair
        is_either = np.isin(labels, first + second)
        first_scores, second_scores = (scores[is_either][:, group].sum(axis=1) / counts[group].sum() for group in pair)
        found = separation(first_scores - second_scores, np.isin(labels[is_either], first))
        # Of classes that are no further apart than chance, the smallest go together, to spare the large ones.
        return found < _LEAST_SEPARATION, -found - 1e-9 * is_either.sum()

    groups = [[label] for label in candidates]
    while len(groups) > 1:
        first, second = max(combinations(groups, 2), key=likeness)
        if not likeness((first, second))[0]:
            break
        groups.remove(second)
        first += second
    return groups


def merged_class(parts: Sequence[SpeciesClass], is_whole_leaf_type: bool) -> SpeciesClass:
    """Joins classes of one leaf type, and names the result."""
    leaf_type = parts[0].leaf_type
    species = tuple(name for part in parts for name in part.species)
    has_others = any(part.has_others for part in parts)
    plural = PLURALS[leaf_type]
    if not has_others and len(species) <= _MOST_NAMED:
        name = "/".join(species)
    elif is_whole_leaf_type and leaf_type:
        name = plural
    else:
        name = "/".join([*species[: _MOST_NAMED - 1], f"other {plural}"])
    return SpeciesClass(leaf_type, species, has_others, name)
