"""Says what a stand's biomass and volume rest on: sentences for the report's methods, and notes on what is in doubt."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...cloud.array_types import Metres
from ...system.notes import distinct, listing, percent
from ..taxa import BROADLEAF, species_key
from .mixes import Estimates, Group, Kind, tree_count

_STANDARD_ERRORS_IN_95_PERCENT = 1.96


def on_equations(quantity: str, estimates: Estimates) -> list[str]:
    """Which equations give how much of the sum, and how far off they may be."""
    total = np.nansum(estimates.values)
    if not total > 0:
        return []
    shares = {source: np.nansum(values) / total for source, values in estimates.sources.items()}
    used = sorted((source for source in shares if shares[source] > 0), key=lambda source: -shares[source])
    cited = "; ".join(f"{source} ({percent(shares[source])} of it)" for source in used) if len(used) > 1 else used[0]
    interval = _STANDARD_ERRORS_IN_95_PERCENT * estimates.error_of_sum()
    return [
        f"{quantity.capitalize()} is modelled from each tree's DBH and height, by {cited}.",
        f"The equations alone leave it unsure by {percent(interval)} either way, at 95 % confidence.",
    ]


def on_species(groups: Sequence[Group], is_tropical: bool | None) -> list[str]:
    """How names were read, and what was assumed of trees without one."""
    sentences = []
    readings = [
        f"{group.kind.name} as {group.kind.taxon.name}"
        for group in groups
        if group.kind.taxon.genus and not species_key(group.kind.name).startswith(group.kind.taxon.genus.lower())
    ]
    if readings:
        sentences.append(f"We read {listing(distinct(readings))}.")
    if count := tree_count(group for group in groups if group.stand_ins):
        sentences.append(
            f"The trees without a species ({count:,}) are taken for the same mix as the others, "
            "or as those of their leaf type where that is known."
        )
    unknown = [group for group in groups if not (group.kind.taxon.leaf_type or group.stand_ins)]
    if count := tree_count(unknown):
        assumed = "broadleaves, as this is the tropics" if is_tropical else "half conifer and half broadleaf"
        sentences.append(
            f"The trees without a leaf type ({count:,}) count as {assumed}. Say what they are with --species."
        )
    if is_tropical is None and any(kind.taxon.name == BROADLEAF for group in groups for kind in group.mix):
        sentences.append(
            "Neither a coordinate system nor the species say where the stand is, so it is taken to be outside the "
            "tropics. In the tropics, give --species tropical."
        )
    return sentences


def on_densities(users_table: str) -> list[str]:
    first = f"{users_table}, and else from " if users_table else ""
    return [f"Wood densities are from {first}Zanne et al. 2009 and from Miles and Smith 2009."]


def notes_on_names(kinds: Sequence[Kind]) -> list[str]:
    """Notes on the named trees among these for which we have no density of their own."""
    named = [kind for kind in kinds if kind.name]
    unknown = [kind.name for kind in named if not kind.is_named]
    of_genus = [
        f"{kind.taxon.name} ({kind.taxon.density:g} kg/m³)"
        for kind in named
        if kind.taxon.density_of and kind.taxon.density_of == kind.taxon.genus
    ]
    without = [kind.taxon.name for kind in named if kind.taxon.genus and not kind.taxon.density_of]

    notes = []
    if unknown:
        notes.append(
            f"We don't know these species, so their trees count as having none: {listing(distinct(unknown))}. "
            "Give --densities a table with the columns code and species."
        )
    if of_genus:
        notes.append(
            f"These get the wood density of their genus, which may be a third off: {listing(distinct(of_genus))}. "
            "Give their own with --densities."
        )
    if without:
        notes.append(
            f"We have no wood density for these, so they get the usual one of their leaf type: "
            f"{listing(distinct(without))}. Give their own with --densities."
        )
    return notes


def notes_on_misfits(quantity: str, table: str, dbh: Metres) -> list[str]:
    """A note on the trees with this DBH, for which the user's equations give what no tree has."""
    if len(dbh) == 0:
        return []
    return [
        f"{table} gives an impossible {quantity} to some trees ({len(dbh):,}), with a DBH from {100 * dbh.min():.0f} "
        f"to {100 * dbh.max():.0f} cm. They get our own estimate. Check which sizes the equations were made for."
    ]
