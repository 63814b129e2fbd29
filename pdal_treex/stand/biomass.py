"""Dry biomass above the ground, and the wood densities that it rests on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from ..inventory.field_sheet import listing

CARBON_SHARE = 0.47  # The IPCC's default of 2006.
OTHER = "other"


def species_key(name: str) -> str:
    return " ".join(name.replace("_", " ").casefold().split())


@dataclass(frozen=True)
class Densities:
    name: str
    by_species: Mapping[str, float]  # Dry kilograms per green cubic metre. It has OTHER.

    def of(self, species: Array) -> tuple[Array, list[str]]:
        """And a note. A species falls back on its genus, and a tree without one gets the mean of those that have."""
        names, rows = np.unique(species, return_inverse=True)
        found = np.array([self._of_one(species_key(name).split()) for name in names.tolist()], float)
        values, other, unknown = found[rows], self.by_species[OTHER], names[np.isnan(found) & (names != "")]
        values[np.isin(species, unknown)] = other
        values[species == ""] = values[species != ""].mean() if (species != "").any() else other
        note = f"{self.name} has no wood density for these species, so they get {other:g} kg/m³: {listing(unknown)}."
        return values, [f"{note} Give a table of your own with --densities."] * bool(len(unknown))

    def _of_one(self, words: list[str]) -> float:
        keys = (" ".join(words[:count]) for count in (len(words), 2, 1))
        return next((self.by_species[key] for key in keys if key in self.by_species), np.nan)


def biomass_of(dbh: Metres, heights: Metres, densities: Array) -> Array:
    """Kilograms, by equation 4 of Chave et al. 2014."""
    return 0.0673 * (densities / 1000 * (100 * dbh) ** 2 * heights) ** 0.976
