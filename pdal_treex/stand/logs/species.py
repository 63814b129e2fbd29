"""Which kinds of log a tree may give, by its species."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...cloud.array_types import Mask, Rows
from ...cloud.arrays import Array
from ..taxa import CONIFER, identify, species_key
from .assortments import Assortments, LogKind

Codes = Mapping[str, str] | None  # The user's own codes, as `identify` takes them.

_SLIGHT_SHARE = 0.03  # So little of all stem volume may be of unknown species without leaving an assortment empty.


class Match(IntEnum):
    """Whether a tree is of the species that a log needs."""

    NO = 0
    UNKNOWN = 1
    YES = 2


@dataclass(frozen=True)
class SpeciesGroups:
    """Trees, grouped by the kinds of log that their species allow."""

    assortments: Assortments
    of_trees: Rows  # Each tree's group.
    matches: Array  # A `Match` for each group and each kind.
    strange_names: list[str]  # Species in the table that neither we nor any tree know.

    @classmethod
    def of(cls, assortments: Assortments, species: Array, leaf_types: Array, codes: Codes) -> SpeciesGroups:
        trees = list(zip(species.tolist(), leaf_types.tolist(), strict=True))
        numbers = {tree: number for number, tree in enumerate(dict.fromkeys(trees))}
        matches = np.zeros((len(numbers), len(assortments.kinds)), int)
        for (name, leaf_type), number in numbers.items():
            matches[number] = [_match_of_kind(kind, name, leaf_type, codes) for kind in assortments.kinds]
        matches, groups = np.unique(matches, axis=0, return_inverse=True)

        tree_keys = {species_key(name) for name, _ in numbers}
        wanted = dict.fromkeys(name for kind in assortments.kinds for name in kind.species)
        strange = [name for name in wanted if species_key(name) not in tree_keys and not identify(name, codes).name]
        return cls(assortments, groups[[numbers[tree] for tree in trees]], matches, strange)

    def kinds_of(self, group: int) -> Rows:
        return np.flatnonzero(self.matches[group] == Match.YES)

    def are_undecided(self, volumes: Array) -> Mask:
        """For each assortment, whether most of the stem volume that might go to it is of an unknown species."""
        group_volumes = np.bincount(self.of_trees, np.nan_to_num(volumes), len(self.matches))
        are_undecided = []
        for column in range(len(self.assortments.names)):
            best_matches = self.matches[:, self.assortments.columns == column].max(axis=1)
            by_match = np.bincount(best_matches, group_volumes, len(Match))
            are_undecided.append(by_match[Match.UNKNOWN] > max(by_match[Match.YES], _SLIGHT_SHARE * by_match.sum()))
        return np.array(are_undecided)

    def notes(self, are_undecided: Mask) -> list[str]:
        source = self.assortments.source
        notes = []
        if self.strange_names:
            notes.append(
                f"{source} names {', '.join(self.strange_names)}, which is neither a species that we know nor that of "
                "any tree. Check the spelling, or use the scientific name."
            )
        unknown_count = (self.matches == Match.UNKNOWN).any(axis=1)[self.of_trees].sum()
        if unknown_count:
            undecided = ", ".join(np.array(self.assortments.names)[are_undecided])
            left_empty = f" Unless field plots have species, the figures of {undecided} are left empty."
            notes.append(
                f"{source} asks for species that {unknown_count:,} trees may or may not be, so their wood goes to the "
                f"other assortments.{left_empty if undecided else ''} Give the species with --field or --species."
            )
        return notes


def _match_of_kind(kind: LogKind, species: str, leaf_type: str, codes: Codes) -> Match:
    return max((_match(wanted, species, leaf_type, codes) for wanted in kind.species), default=Match.YES)


def _match(wanted_name: str, species: str, leaf_type: str, codes: Codes) -> Match:
    """Whether a tree is of a species, a genus or a leaf type. A name that we don't know matches only itself."""
    if species_key(wanted_name) == species_key(species):
        return Match.YES
    wanted = identify(wanted_name, codes)
    tree = identify(species, codes)
    leaf_type = tree.leaf_type or leaf_type
    if wanted.leaf_type and leaf_type and wanted.leaf_type != leaf_type:
        return Match.NO

    if wanted.genus and tree.genus:
        if wanted.name in (tree.name, tree.genus):
            return Match.YES
        return Match.UNKNOWN if tree.name == wanted.genus else Match.NO
    if wanted.genus:
        return Match.UNKNOWN
    # A code that several genera share also tells only a leaf type, but it is shorter than any word for one.
    if wanted.leaf_type and len(wanted_name) >= len(CONIFER):
        return Match.YES if leaf_type else Match.UNKNOWN
    is_named = species != "" and species != leaf_type
    return Match.NO if is_named else Match.UNKNOWN
