"""Finds the row of a user's table that is meant for a tree."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Generic, TypeVar

from ..taxa import identify, species_key
from .mixes import Kind

OTHER = "other"  # The row for any species that a table doesn't name.

Value = TypeVar("Value")


class BySpecies(Generic[Value]):
    """A user's values, each for a species, a genus, a leaf type, a code or OTHER."""

    def __init__(self, rows: Mapping[str, Value], codes: Mapping[str, str] | None = None) -> None:
        """The keys of `rows` are each a `species_key`."""
        self.rows = dict(rows)
        # A row for PIAB also serves Picea abies, unless another row claims that for another value.
        claims = defaultdict(set)
        for key, value in rows.items():
            claims[species_key(identify(key, codes).name)].add(value)
        self._by_key = {key: values.pop() for key, values in claims.items() if key and len(values) == 1} | self.rows

    def of(self, kind: Kind) -> Value | None:
        """The value for the name as it is written, or else for the species, the genus, the leaf type, or OTHER."""
        words = species_key(kind.name).split()
        taxon = kind.taxon
        names = [" ".join(words), " ".join(words[:2])]
        names += [taxon.name, taxon.genus] if taxon.genus else words[:1]
        names += [taxon.leaf_type, OTHER]
        return next((self._by_key[key] for key in map(species_key, names) if key in self._by_key), None)
