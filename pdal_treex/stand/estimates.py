"""Gives every tree a DBH, volumes and a biomass: measured where that is sound, and else estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Metres, Table
from ..cloud.arrays import Array
from ..inventory.table import are_sound, column_names
from ..inventory.volumes import BROKEN_FORM, USUAL_FORM, cylinders, merchantable_shares, profile_of, volume_of
from .allometry import FEWEST_TREES, DbhModel, unseen_factors
from .biomass import Densities, biomass_of

# Each measure's column, and that of the estimates which stand in for it.
ESTIMATED = {
    "dbh_m": "dbh_estimated_m",
    "stem_volume_m3": "stem_volume_estimated_m3",
    "merchantable_volume_m3": "merchantable_volume_estimated_m3",
}
# The columns that `fill_in` fills.
COLUMNS = (
    "dbh_estimated_m",
    "dbh_estimated_error_m",
    "stem_volume_estimated_m3",
    "merchantable_volume_m3",
    "merchantable_volume_estimated_m3",
    "biomass_kg",
)
_FAIR_QUALITY = 0.25  # Such a DBH is too unsure for its own tree, but many of them make a model.
_WORST_ERROR = 0.1  # Metres, for a DBH of no quality. Blur makes thin stems far too thick, so those count little.
_PRIOR_TREES = 3  # The usual form factor counts as so many measured ones.


@dataclass(frozen=True)
class Estimation:
    """What the estimates rest on."""

    model: DbhModel
    form: float  # The form factor of the unbroken stems.
    form_trees: int  # How many measured stems it rests on.
    notes: list[str]


def best(table: Table, name: str) -> Array:
    """The named measure of each tree, or its estimate where there is one."""
    return np.where(are_estimated(table, name), table[ESTIMATED[name]], table[name])


def are_estimated(table: Table, name: str) -> Mask:
    return np.isfinite(table[ESTIMATED[name]])


def are_whole(table: Table) -> Mask:
    """Which trees are unbroken and have a height."""
    return ~table["broken"] & np.isfinite(table["height_m"])


def fill_in(
    table: Table, curves: Sequence[Array], units: Array, densities: Densities, top_diameter: float, breast_height: float
) -> Estimation:
    """Fills the table's COLUMNS in place. `curves` and `units` go by its rows."""
    model = _estimate_diameters(table)
    form, form_trees = _form_factor(table)
    _estimate_volumes(table, form, top_diameter, breast_height)
    _measure_merchantable_volumes(table, curves, units, top_diameter)
    notes = _estimate_biomass(table, densities)
    if model.source == "general":
        notes += _notes_on_general_model(table)
    return Estimation(model, form, form_trees, notes)


def _estimate_diameters(table: Table) -> DbhModel:
    """Estimates the DBH of each tree that has no sound one, and returns the model.

    That is fitted on the field sheet's diameters, or else on the scan's. With too few of both, it is the general one.
    """
    heights = table["height_m"]
    crowns = table["crown_diameter_m"]
    is_whole = are_whole(table)
    has_dbh = np.isfinite(table["dbh_m"])
    field_dbh = table["field_dbh_m"] if "field_dbh_m" in column_names(table) else np.full(len(table), np.nan)
    is_taped = is_whole & np.isfinite(field_dbh)
    is_shown = is_whole & has_dbh & (table["dbh_quality"] >= _FAIR_QUALITY)

    factors = np.ones(len(table))
    if is_taped.sum() >= FEWEST_TREES:
        model = _fitted_model("field sheet", table, is_taped, field_dbh, errors=np.zeros(len(table)))
    elif is_shown.sum() >= FEWEST_TREES:
        errors = _WORST_ERROR * (1 - table["dbh_quality"]) ** 2
        model = _fitted_model("scan", table, is_shown, table["dbh_m"], errors)
        factors[is_whole] = unseen_factors(
            heights[is_whole], crowns[is_whole], have_shown=is_shown[is_whole], scatter=model.relative_error
        )
    else:
        model = DbhModel.general()

    # A broken stem's height and crown say nothing of it, so even a poor measure is better.
    estimates = np.where(~is_whole & has_dbh, table["dbh_m"], factors * model(heights, crowns))
    table["dbh_estimated_m"] = np.where(are_sound(table), np.nan, estimates)
    table["dbh_estimated_error_m"] = table["dbh_estimated_m"] * model.relative_error
    return model


def _fitted_model(source: str, table: Table, is_sample: Mask, dbh: Metres, errors: Metres) -> DbhModel:
    plots = table["plot"] if "plot" in column_names(table) else np.zeros(len(table))
    return DbhModel.fitted(
        source,
        heights=table["height_m"][is_sample],
        crowns=table["crown_diameter_m"][is_sample],
        dbh=dbh[is_sample],
        errors=errors[is_sample],
        plots=plots[is_sample],
    )


def _form_factor(table: Table) -> tuple[float, int]:
    """Returns the mean form factor of the measured, unbroken stems, drawn towards the usual one, and their number."""
    volumes = table["stem_volume_m3"]
    forms = volumes / cylinders(best(table, "dbh_m"), table["height_m"])
    measured_forms = forms[np.isfinite(volumes) & ~table["broken"]]
    mean_form = float(np.mean(np.append(measured_forms, np.full(_PRIOR_TREES, USUAL_FORM))))
    return mean_form, len(measured_forms)


def _estimate_volumes(table: Table, form: float, top_diameter: float, breast_height: float) -> None:
    """Estimates the whole and the merchantable volume of each stem that has no measured one."""
    dbh = best(table, "dbh_m")
    heights = table["height_m"]
    is_broken = table["broken"]
    volumes = np.where(is_broken, BROKEN_FORM, form) * cylinders(dbh, heights)
    volumes = np.where(np.isnan(table["stem_volume_m3"]), volumes, np.nan)
    table["stem_volume_estimated_m3"] = volumes

    shares_if_broken = merchantable_shares(dbh, heights, BROKEN_FORM, top_diameter, breast_height)
    shares_if_whole = merchantable_shares(dbh, heights, form, top_diameter, breast_height)
    table["merchantable_volume_estimated_m3"] = volumes * np.where(is_broken, shares_if_broken, shares_if_whole)


def _measure_merchantable_volumes(table: Table, curves: Sequence[Array], units: Array, top_diameter: float) -> None:
    for row in np.flatnonzero(np.isfinite(table["stem_volume_m3"])).tolist():
        lengths, diameters = profile_of(curves[row], table["height_m"][row], units[row], table["broken"][row])
        table["merchantable_volume_m3"][row] = volume_of(lengths, diameters, top_diameter)


def _estimate_biomass(table: Table, densities: Densities) -> list[str]:
    """Fills biomass_kg, and returns notes. A broken tree weighs only what its stem does."""
    species = table["species"] if "species" in column_names(table) else np.full(len(table), "")
    tree_densities, notes = densities.of(species)
    of_stems = tree_densities * best(table, "stem_volume_m3")
    of_whole_trees = biomass_of(best(table, "dbh_m"), table["height_m"], tree_densities)
    table["biomass_kg"] = np.where(table["broken"], of_stems, of_whole_trees)
    return notes


def _notes_on_general_model(table: Table) -> list[str]:
    is_from_model = (best(table, "dbh_m") != table["dbh_m"]) & np.isfinite(table["height_m"])
    count = is_from_model.sum()
    if count == 0:
        return []
    return [
        f"Fewer than {FEWEST_TREES} trees have a usable DBH, so a general model (Jucker et al. 2017) estimates "
        f"the DBH of {count:,}. In one stand that is often off by a quarter, and basal area and volume by half. "
        "Measure 20 trees or more, and give them with --field."
    ]
