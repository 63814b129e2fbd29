"""Gives trees a species and a leaf type: from a field sheet, from the user's word, or by the shipped model."""

from .estimate import SpeciesEstimate, estimate_species
from .sentences import confusion_table, species_methods
from .shares import FieldAmounts, SpeciesShares, species_shares
from .surroundings import SeenTrees

__all__ = [
    "FieldAmounts",
    "SeenTrees",
    "SpeciesEstimate",
    "SpeciesShares",
    "confusion_table",
    "estimate_species",
    "species_methods",
    "species_shares",
]
