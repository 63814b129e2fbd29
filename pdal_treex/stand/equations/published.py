"""Chooses the published equation for a tree's dry biomass above the ground. benchmarks/biomass.py measures them."""

from __future__ import annotations

import csv
from functools import cache
from itertools import groupby
from math import hypot, isnan
from operator import itemgetter
from pathlib import Path

from ...cloud.array_types import Metres
from ..taxa import CONIFER, Taxon, identify
from .forms import Equation, Part
from .mixes import Choice

# Relative standard errors, from the benchmark's felled trees of known density: between studies, and within one.
_CONIFER_ERROR = 0.24
_CONIFER_SCATTER = 0.13
_BROADLEAF_ERROR = 0.16
_BROADLEAF_SCATTER = 0.2
_TROPICAL_SCATTER = 0.3

# Kilograms per cubic metre, for a tree without a density.
_CONIFER_DENSITY = 400  # A Canadian conifer of about this density agrees with the equation for any conifer.
BROADLEAF_DENSITY = 580  # Fitted in the benchmark.
_TROPICAL_DENSITY = 610  # The mean of the tropical species in Zanne et al. 2009.
_UNKNOWN_DENSITY_ERROR = 0.23  # The relative spread of the densities of our table's broadleaves.
_GENUS_DENSITY_ERROR = 0.19  # That of the species of a genus, in the database.

_CHAVE_POWER = 0.976
# The Canadian equations of 19 conifers grow with about this power of their wood's density.
_CONIFER_DENSITY_POWER = 0.45
# Broadleaves outside the tropics weigh this share of what Chave's equation gives, as the benchmark fits it.
TEMPERATE_SHARE = 0.85

# Their equation 4, for a density of 1 g/cm³.
_CHAVE_PARTS = (Part("power", {"a": 0.0673, "b": 2 * _CHAVE_POWER, "c": _CHAVE_POWER}),)
_TROPICAL = Equation(
    "the equation of Chave et al. 2014 for the tropics", _CHAVE_PARTS, _BROADLEAF_ERROR, _TROPICAL_SCATTER
)
_TEMPERATE = Equation(
    f"{TEMPERATE_SHARE} times the equation of Chave et al. 2014, for broadleaves outside the tropics",
    _CHAVE_PARTS,
    _BROADLEAF_ERROR,
    _BROADLEAF_SCATTER,
)


def published_choice(taxon: Taxon, is_tropical: bool, own_density: float | None = None) -> Choice:
    """The equation for a taxon that has a leaf type. `own_density` is the user's, in kg/m³."""
    density, density_error = _density_of(taxon, is_tropical)
    if taxon.genus and taxon.density_of in national_equations():
        equation, factor, density_power = national_equations()[taxon.density_of], 1.0, _CHAVE_POWER
    elif taxon.leaf_type == CONIFER:
        equation, density_power = national_equations()[CONIFER], _CONIFER_DENSITY_POWER
        factor = (density / _CONIFER_DENSITY) ** density_power
    else:
        equation, share = (_TROPICAL, 1) if is_tropical else (_TEMPERATE, TEMPERATE_SHARE)
        density_power = _CHAVE_POWER
        factor = share * (density / 1000) ** density_power

    if own_density is None:
        return Choice(equation, factor, hypot(equation.error, density_power * density_error), density)
    # A table's density is only a hint at the tree's. The user's is taken at its word.
    return Choice(equation, factor * (own_density / density) ** _CHAVE_POWER, equation.error, own_density)


def _density_of(taxon: Taxon, is_tropical: bool) -> tuple[float, float]:
    """Returns the wood density, and its relative error."""
    if not isnan(taxon.density):
        return taxon.density, _GENUS_DENSITY_ERROR if taxon.density_of == taxon.genus else 0
    if taxon.leaf_type == CONIFER:
        return _CONIFER_DENSITY, _UNKNOWN_DENSITY_ERROR
    return _TROPICAL_DENSITY if is_tropical else BROADLEAF_DENSITY, _UNKNOWN_DENSITY_ERROR


def _least_forest_heights(dbh: Metres) -> Metres:
    """The national equations give a shorter tree more branches and leaves. Below this height that gets absurd."""
    return 5 + 25 * dbh


@cache
def national_equations() -> dict[str, Equation]:
    """The equations of Canada and Sweden, by the species. That for any conifer is among them."""
    lines = Path(__file__).with_name("published.csv").read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    equations = {}
    for (name, authors), own_rows in groupby(rows, itemgetter("name", "source")):
        parts = tuple(
            Part(row["form"], {letter: float(row[letter]) for letter in "abcde" if row[letter]}) for row in own_rows
        )
        is_conifer = identify(name).leaf_type == CONIFER
        error, scatter = (_CONIFER_ERROR, _CONIFER_SCATTER) if is_conifer else (_BROADLEAF_ERROR, _BROADLEAF_SCATTER)
        source = f"the equation of {authors} for {'any conifer' if name == CONIFER else 'its species'}"
        equations[name] = Equation(source, parts, error, scatter, _least_forest_heights)
    return equations
