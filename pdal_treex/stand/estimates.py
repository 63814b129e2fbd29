"""Gives every tree a DBH, volumes and a biomass: measured where that is sound, and else estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Table
from ..cloud.arrays import Array
from ..inventory.table import are_sound
from ..inventory.volumes import BROKEN_FORM, USUAL_FORM, cylinders, merchantable_shares, profile_of, volume_of
from .allometry import FEWEST_TREES, DbhModel, unseen_factors
from .biomass import Densities, biomass_of

# Each measure's column, and that of the estimates which stand in for it.
ESTIMATED = {
    "dbh_m": "dbh_estimated_m",
    "stem_volume_m3": "stem_volume_estimated_m3",
    "merchantable_volume_m3": "merchantable_volume_estimated_m3",
}
COLUMNS = (
    "dbh_estimated_m",
    "dbh_estimated_error_m",
    "stem_volume_estimated_m3",
    "merchantable_volume_m3",
    "merchantable_volume_estimated_m3",
    "biomass_kg",
)
_FAIR_QUALITY = 0.25  # Such a DBH is too unsure for its own tree, but many of them make a model.
_WORST_ERROR = 0.1  # Metres, of a DBH of no quality. Blur makes thin stems far too thick, so those count little.
_PRIOR_TREES = 3  # The usual form factor counts as so many measured ones.


@dataclass(frozen=True)
class Estimation:
    """What the estimates rest on."""

    model: DbhModel
    form: float
    form_trees: int
    notes: list[str]


def best(table: Table, name: str) -> Array:
    return np.where(are_estimated(table, name), table[ESTIMATED[name]], table[name])


def are_estimated(table: Table, name: str) -> Mask:
    return np.isfinite(table[ESTIMATED[name]])


def fill_in(
    table: Table, curves: Sequence[Array], units: Array, densities: Densities, top_diameter: float, level: float
) -> Estimation:
    """Fills the table's COLUMNS. `curves` and `units` go by its rows, and `level` is breast height."""
    names, heights, broken = table.dtype.names or (), table["height_m"], table["broken"]
    model = _estimate_diameters(table)
    dbh, volumes = best(table, "dbh_m"), table["stem_volume_m3"]
    forms = (volumes / cylinders(dbh, heights))[np.isfinite(volumes) & ~broken]
    form = float(np.mean(np.append(forms, [USUAL_FORM] * _PRIOR_TREES)))
    guessed = np.where(np.isnan(volumes), np.where(broken, BROKEN_FORM, form) * cylinders(dbh, heights), np.nan)
    table["stem_volume_estimated_m3"] = guessed
    shares = (merchantable_shares(dbh, heights, own, top_diameter, level) for own in (BROKEN_FORM, form))
    table["merchantable_volume_estimated_m3"] = guessed * np.where(broken, next(shares), next(shares))
    for row in np.flatnonzero(np.isfinite(volumes)).tolist():
        profile = profile_of(curves[row], heights[row], units[row], broken[row])
        table["merchantable_volume_m3"][row] = volume_of(*profile, top_diameter)

    density, notes = densities.of(table["species"] if "species" in names else np.full(len(table), ""))
    table["biomass_kg"] = np.where(broken, density * best(table, "stem_volume_m3"), biomass_of(dbh, heights, density))
    if model.source == "general" and (count := (best(table, "dbh_m") != table["dbh_m"])[np.isfinite(heights)].sum()):
        notes.append(
            f"Fewer than {FEWEST_TREES} trees have a usable DBH, so a general model (Jucker et al. 2017) estimates "
            f"the DBH of {count:,}. In one stand that is often off by a quarter, and basal area and volume by half. "
            "Measure 20 trees or more, and give them with --field."
        )
    return Estimation(model, form, len(forms), notes)


def _estimate_diameters(table: Table) -> DbhModel:
    names, heights, crowns, sound = (
        table.dtype.names or (),
        table["height_m"],
        table["crown_diameter_m"],
        are_sound(table),
    )
    is_whole, plots = (
        ~table["broken"] & np.isfinite(heights),
        table["plot"] if "plot" in names else np.zeros(len(table)),
    )
    by_tape = is_whole & np.isfinite(table["field_dbh_m"]) if "field_dbh_m" in names else np.zeros(len(table), bool)
    model, factors = DbhModel.general(), np.ones(len(table))
    if by_tape.sum() >= FEWEST_TREES:
        sample = heights, crowns, table["field_dbh_m"], np.zeros(len(table)), plots
        model = DbhModel.fitted("field sheet", *(own[by_tape] for own in sample))
    elif (
        shown := is_whole & np.isfinite(table["dbh_m"]) & (table["dbh_quality"] >= _FAIR_QUALITY)
    ).sum() >= FEWEST_TREES:
        sample = heights, crowns, table["dbh_m"], _WORST_ERROR * (1 - table["dbh_quality"]) ** 2, plots
        model = DbhModel.fitted("scan", *(own[shown] for own in sample))
        factors[is_whole] = unseen_factors(heights[is_whole], crowns[is_whole], shown[is_whole], model.relative_error)
    # A broken stem's height and crown say nothing of it, so even a poor measure is better.
    guesses = np.where(~is_whole & np.isfinite(table["dbh_m"]), table["dbh_m"], factors * model(heights, crowns))
    table["dbh_estimated_m"] = np.where(sound, np.nan, guesses)
    table["dbh_estimated_error_m"] = table["dbh_estimated_m"] * model.relative_error
    return model
