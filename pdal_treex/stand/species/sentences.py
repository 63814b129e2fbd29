"""What the report says about the species: the methods, and the table of confusions."""

from __future__ import annotations

import numpy as np

from ...system.notes import listing, percent
from ..taxa import BROADLEAF, CONIFER
from .composition import membership
from .estimate import FEWEST_MATCHED, SpeciesEstimate
from .learning import Validation
from .shipped import SURE


def confusion_table(estimate: SpeciesEstimate) -> list[list[str | int]]:
    """A header, and a row for each class of the sheet: how its trees were sorted when their plots were left out.

    It is empty if there was nothing to tell apart.
    """
    validation = estimate.validation
    if validation is None or len(validation.confusions) == 1:
        return []
    names = [each.name for each in estimate.classes[: len(validation.confusions)]]
    columns = [*names, "none"] if validation.confusions[:, -1].any() else names
    table: list[list[str | int]] = [["on the sheet", *columns, "right"]]
    for number, counts in enumerate(validation.confusions.tolist()):
        table.append([names[number], *counts[: len(columns)], percent(counts[number] / sum(counts))])
    return table


def species_methods(estimate: SpeciesEstimate) -> list[str]:
    """The sentences that say where the trees' species and leaf types come from, and how far they can be trusted."""
    listed_count = np.count_nonzero(estimate.listed != "")
    sentences = []
    if listed_count:
        sentences.append(f"The field sheet gives the species of {listed_count:,} of the trees that the scan shows.")
    if listed_count == len(estimate.listed):
        return sentences
    subject = "the other trees" if listed_count else "the trees"
    if estimate.given:
        sentences.append(f"All {subject} are taken to be {estimate.given}, as --species says.")
    if estimate.validation:
        return sentences + _of_learning(estimate, estimate.validation)
    if estimate.given:
        return sentences
    if listed_count:
        sentences.append(f"It takes {FEWEST_MATCHED} to learn the species of the others.")
    types = estimate.leaf_type[estimate.listed == ""]
    return [
        *sentences,
        f"A general model judged the leaf type of {subject} by the shapes of their crowns, and gave it where it was "
        f"{percent(SURE)} sure: {percent(np.mean(types == CONIFER))} are conifers, "
        f"{percent(np.mean(types == BROADLEAF))} are broadleaves, and {percent(np.mean(types == ''))} have none.",
    ]


def _of_learning(estimate: SpeciesEstimate, validation: Validation) -> list[str]:
    confusions = validation.confusions
    classes = estimate.classes[: len(confusions)]
    if len(classes) > 1:
        sentences = [
            "The classes of the other trees were learned from those, by their crowns' shape and by whatever returns, "
            f"intensity and colour the scan has. The classes are {listing([each.name for each in classes])}.",
            *_of_accuracy(estimate, validation),
        ]
    else:
        sentences = [f"They are all of one class, {classes[0].name}, which the other trees got too."]
    if any(each.has_others or len(each.species) > 1 for each in classes):
        sentences.append("Species that are too rare, or that the scan doesn't tell apart, share a class.")
    sentences += [
        f"No matched tree is a {each.leaf_type}, but a general model is sure that "
        f"{np.count_nonzero(estimate.species_estimated == each.name):,} other trees are, by their crowns' shape."
        for each in estimate.classes[len(classes) :]
    ]
    return sentences


def _of_accuracy(estimate: SpeciesEstimate, validation: Validation) -> list[str]:
    confusions = validation.confusions
    if validation.left_out_plots:
        left_out = f"With whole plots left out in turn, in {validation.fold_count} groups"
    else:
        left_out = f"With {validation.fold_count} strips of the plots left out in turn, which flatters the result"
    right_share = np.trace(confusions) / confusions.sum()
    sentences = [f"{left_out}, {percent(right_share)} of {confusions.sum():,} matched trees got the right class."]

    in_types = membership([each.leaf_type for each in estimate.classes[: len(confusions)]], [CONIFER, BROADLEAF])
    totals = confusions.sum(axis=1) @ in_types
    if totals.all() and validation.tells_leaf_types:
        conifers, broadleaves = np.diag(in_types.T @ confusions[:, :-1] @ in_types) / totals
        sentences.append(
            f"The leaf type was right for {percent(conifers)} of the conifers and {percent(broadleaves)} of the "
            "broadleaves. Some of the errors are stems that were matched with a neighbour's crown."
        )
    elif totals.all():
        sentences.append(
            "That doesn't show that the leaf types can be told apart, so a tree has one only if it is "
            f"{percent(SURE)} likely."
        )
    return sentences
