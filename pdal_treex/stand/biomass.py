"""Dry biomass above the ground, and the wood densities that it rests on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from ..system.notes import listing

CARBON_SHARE = 0.47  # The IPCC's default of 2006.
OTHER = "other"  # The key of the density for any species that a table lacks.


def species_key(name: str) -> str:
    """The name in lower case with single spaces, so that Picea_abies and PICEA ABIES are one species."""
    return " ".join(name.replace("_", " ").casefold().split())


@dataclass(frozen=True)
class Densities:
    """A table of wood densities, in dry kilograms per green cubic metre."""

    name: str
    by_species: Mapping[str, float]  # By `species_key`. It always has OTHER.

    def of(self, species: Array) -> tuple[Array, list[str]]:
        """Returns each tree's density, and a note on any species that the table lacks.

        A species falls back on its genus. A tree without a species gets the mean of the trees that have one.
        """
        names, name_of_tree = np.unique(species, return_inverse=True)
        by_name = np.array([self._look_up(name) for name in names.tolist()], float)
        unknown_names = names[np.isnan(by_name) & (names != "")]
        fallback = self.by_species[OTHER]

        densities = by_name[name_of_tree]
        densities[np.isin(species, unknown_names)] = fallback
        has_species = species != ""
        densities[~has_species] = densities[has_species].mean() if has_species.any() else fallback

        notes = []
        if len(unknown_names):
            notes.append(
                f"{self.name} has no wood density for these species, so they get {fallback:g} kg/m³: "
                f"{listing(unknown_names)}. Give a table of your own with --densities."
            )
        return densities, notes

    def _look_up(self, name: str) -> float:
        """The density for the whole name, or else for its first two words, or else for the genus. NaN if none."""
        words = species_key(name).split()
        for word_count in (len(words), 2, 1):
            key = " ".join(words[:word_count])
            if key in self.by_species:
                return self.by_species[key]
        return np.nan


def biomass_of(dbh: Metres, heights: Metres, densities: Array) -> Array:
    """Each tree's dry kilograms above the ground, by equation 4 of Chave et al. 2014."""
    grams_per_cm3 = densities / 1000
    dbh_cm = 100 * dbh
    return 0.0673 * (grams_per_cm3 * dbh_cm**2 * heights) ** 0.976
