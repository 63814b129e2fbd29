"""Learns the species from the trees that a sheet names: first the leaf type, and then the class within it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cloud.array_types import Rows
from ...cloud.arrays import Array
from ..taxa import BROADLEAF, CONIFER
from .classes import SpeciesClass, are_told_apart, first_classes, merged_class, merged_groups
from .scores import FEWEST_PLOTS, folds_of, scores_of
from .shipped import SURE
from .softmax import Softmax
from .surroundings import SeenTrees

_SHIPPED_SLOPE = 0.5  # How far the shipped model is believed before the sheet has shown how good it is here.
_SLOPE_SPREAD = 1.0  # Of the prior.
# A tree gets the leaf type that is likelier for it than usual, or the commonest would take all doubtful trees.
# But a rare type is favoured by no more than this factor, or most of its trees would be wrong.
_MOST_FAVOUR = 3.0


@dataclass(frozen=True)
class Validation:
    """How the known trees were sorted when their own plots were left out."""

    confusions: Array  # Trees by their true class, in rows, and by the class that they got. The last column has none.
    plot_count: int
    fold_count: int
    tells_leaf_types: bool

    @property
    def left_out_plots(self) -> bool:
        """False if there were too few plots, and strips of them were left out."""
        return self.plot_count >= FEWEST_PLOTS


@dataclass(frozen=True)
class Learned:
    classes: list[SpeciesClass]
    probabilities: Array  # For each tree and class. Those of a known tree don't rest on its own plot.
    choices: Array  # Each tree's class, or -1.
    validation: Validation


def learn(trees: SeenTrees, known: Rows, species: Array, leaf_types: Array, plots: Array, shipped: Array) -> Learned:
    """`species`, `leaf_types` and `plots` are those of the `known` trees. `shipped` has all trees' `conifer_logits`."""
    parts, labels = first_classes(species, leaf_types)
    folds = folds_of(np.nan_to_num(trees.places[known]), plots)
    scores = scores_of(trees, known, labels, folds) if len(parts) > 1 else np.zeros((len(trees), 1, 1), np.float32)
    types = np.unique(leaf_types).tolist()
    parts_by_type = [[label for label, part in enumerate(parts) if part.leaf_type == each] for each in types]

    signs = np.array([{CONIFER: 0.5, BROADLEAF: -0.5}.get(each, 0) for each in types], np.float32)
    type_evidence = np.dstack([_evidence(scores, labels, parts_by_type), np.outer(shipped, signs)])
    type_labels = np.searchsorted(types, leaf_types)
    type_probabilities = _calibrated(type_evidence, known, type_labels, folds, last_slope=_SHIPPED_SLOPE)
    type_choices = _most_typical(type_probabilities, type_labels, trees)
    commonest = np.bincount(type_labels).argmax()
    tells_types = len(types) > 1 and are_told_apart(type_probabilities[known, commonest], type_labels == commonest)
    if not tells_types:
        type_choices = np.where(type_probabilities.max(axis=1) >= SURE, type_probabilities.argmax(axis=1), -1)

    classes: list[SpeciesClass] = []
    probabilities = []
    choices = np.full(len(trees), -1)
    class_of_part = np.zeros(len(parts), int)
    for number, candidates in enumerate(parts_by_type):
        groups = merged_groups(scores[known].sum(axis=2), labels, candidates)
        for label, group in enumerate(groups, len(classes)):
            class_of_part[group] = label
        is_of_type = type_labels == number
        group_labels = class_of_part[labels[is_of_type]] - len(classes)
        within = _calibrated(_evidence(scores, labels, groups), known[is_of_type], group_labels, folds[is_of_type])
        probabilities.append(type_probabilities[:, [number]] * within)
        choices = np.where(type_choices == number, len(classes) + within.argmax(axis=1), choices)
        classes += [merged_class([parts[label] for label in sorted(group)], len(groups) == 1) for group in groups]

    confusions = np.zeros((len(classes), len(classes) + 1), int)
    np.add.at(confusions, (class_of_part[labels], choices[known]), 1)
    validation = Validation(confusions, len(np.unique(plots)), len(np.unique(folds)), tells_types)
    return Learned(classes, np.hstack(probabilities), choices, validation)


def _evidence(scores: Array, labels: Array, groups: list[list[int]]) -> Array:
    """For each tree, group of classes and view, about the logarithm of how much likelier than usual that group is."""
    shares = (np.bincount(labels) / len(labels)).astype(np.float32)
    return np.arcsinh(np.stack([scores[:, group].sum(axis=1) / shares[group].sum() for group in groups], axis=1))


def _calibrated(evidence: Array, known: Rows, labels: Array, folds: Array, last_slope: float = 0) -> Array:
    """Each tree's probabilities. Those of a known tree are calibrated without its fold."""
    _, class_count, kind_count = evidence.shape
    if class_count == 1:
        return np.ones((len(evidence), 1), np.float32)
    prior = Softmax(np.zeros(class_count), np.append(np.zeros(kind_count - 1), last_slope))
    counts = np.eye(class_count)[labels]
    probabilities = prior.fitted(evidence[known], counts, _SLOPE_SPREAD)(evidence)
    for fold in np.unique(folds):
        is_in = folds != fold
        without_fold = prior.fitted(evidence[known[is_in]], counts[is_in], _SLOPE_SPREAD)
        probabilities[known[~is_in]] = without_fold(evidence[known[~is_in]])
    return probabilities


def _most_typical(probabilities: Array, labels: Array, trees: SeenTrees) -> Array:
    """What is usual lies midway between the leaf types' shares among the known trees and in the surroundings."""
    usual = np.sqrt(trees.means_around(probabilities) * np.bincount(labels))
    return (probabilities / np.maximum(usual, usual.max(axis=1, keepdims=True) / _MOST_FAVOUR)).argmax(axis=1)
