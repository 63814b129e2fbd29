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
from .height_curve import HeightCurve

# Each measure's column, and that of the estimates which stand in for it.
ESTIMATED = {
    "dbh_m": "dbh_estimated_m",
    "height_m": "height_estimated_m",
    "stem_volume_m3": "stem_volume_estimated_m3",
    "merchantable_volume_m3": "merchantable_volume_estimated_m3",
}
# The columns of a field sheet's values, which come before any other.
_TAPED = {"dbh_m": "field_dbh_m", "height_m": "field_height_m"}
# The columns that `fill_in` fills.
COLUMNS = (
    "dbh_estimated_m",
    "dbh_estimated_error_m",
    "stem_volume_estimated_m3",
    "merchantable_volume_m3",
    "merchantable_volume_estimated_m3",
    "biomass_kg",
    "height_estimated_m",
)
_FAIR_QUALITY = 0.25  # Such a DBH is too unsure for its own tree, but many of them make a model.
_WORST_ERROR = 0.1  # Metres, for a DBH of no quality. Blur makes thin stems far too thick, so those count little.
_PRIOR_TREES = 3  # The usual form factor counts as so many measured ones.


@dataclass(frozen=True)
class Estimation:
    """What the estimates rest on."""

    model: DbhModel
    height_curve: HeightCurve
    form: float  # The form factor of the unbroken stems.
    form_trees: int  # How many measured stems it rests on.
    notes: list[str]


def best(table: Table, name: str) -> Array:
    """The named measure of each tree: the taped one, or else the scan's sound one, or else the estimate."""
    taped_values = taped(table, name)
    return np.where(np.isfinite(taped_values), taped_values, from_scan(table, name))


def from_scan(table: Table, name: str) -> Array:
    """The named measure of each tree, or its estimate where there is one. A taped DBH or height is ignored."""
    estimates = table[ESTIMATED[name]]
    return np.where(np.isfinite(estimates), estimates, table[name])


def taped(table: Table, name: str) -> Array:
    """The field sheet's value of the named measure for each tree, or NaN."""
    column = _TAPED.get(name, "")
    return table[column] if column in column_names(table) else np.full(len(table), np.nan)


def are_estimated(table: Table, name: str) -> Mask:
    """For which trees `best` gives an estimate."""
    return np.isfinite(table[ESTIMATED[name]]) & np.isnan(taped(table, name))


def are_whole(table: Table) -> Mask:
    """Which trees are unbroken and have a height."""
    return ~table["broken"] & np.isfinite(best(table, "height_m"))


def stem_volumes(
    dbh: Metres, heights: Metres, form: Array | float, top_diameter: float, breast_height: float
) -> tuple[Array, Array]:
    """Returns the whole and the merchantable volumes of stems that are known only by their DBH and height."""
    volumes = form * cylinders(dbh, heights)
    return volumes, volumes * merchantable_shares(dbh, heights, form, top_diameter, breast_height)


def fill_in(
    table: Table, curves: Sequence[Array], units: Array, densities: Densities, top_diameter: float, breast_height: float
) -> Estimation:
    """Fills the table's COLUMNS in place. `curves` and `units` go by its rows."""
    model = _estimate_diameters(table)
    is_pair = are_whole(table) & ~are_estimated(table, "dbh_m")
    height_curve = HeightCurve.fitted(best(table, "dbh_m")[is_pair], best(table, "height_m")[is_pair])
    form, form_trees = _form_factor(table)
    _measure_merchantable_volumes(table, curves, units, top_diameter)
    _estimate_volumes(table, form, top_diameter, breast_height)
    notes = _estimate_biomass(table, densities)
    if model.source == "general":
        notes += _notes_on_general_model(table)
    return Estimation(model, height_curve, form, form_trees, notes)


def _estimate_diameters(table: Table) -> DbhModel:
    """Estimates the DBH of each tree that has no sound one, and returns the model.

    That is fitted on the field sheet's diameters, or else on the scan's. With too few of both, it is the general one.
    """
    heights = table["height_m"]
    crowns = table["crown_diameter_m"]
    is_whole = are_whole(table)
    has_dbh = np.isfinite(table["dbh_m"])
    field_dbh = taped(table, "dbh_m")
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
    estimates = np.where(~is_whole & has_dbh, table["dbh_m"], factors * model(heights, crowns, _conifers(table)))
    table["dbh_estimated_m"] = np.where(are_sound(table), np.nan, estimates)
    table["dbh_estimated_error_m"] = table["dbh_estimated_m"] * model.relative_errors(_conifers(table))
    return model


def _conifers(table: Table) -> Array:
    """1 for each conifer, 0 for each broadleaf, and NaN where the leaf type isn't known."""
    leaf_types = table["leaf_type"] if "leaf_type" in column_names(table) else np.full(len(table), "")
    return np.where(leaf_types == "", np.nan, leaf_types == "conifer")


def _fitted_model(source: str, table: Table, is_sample: Mask, dbh: Metres, errors: Metres) -> DbhModel:
    plots = table["plot"] if "plot" in column_names(table) else np.zeros(len(table))
    return DbhModel.fitted(
        source,
        heights=table["height_m"][is_sample],
        crowns=table["crown_diameter_m"][is_sample],
        conifers=_conifers(table)[is_sample],
        dbh=dbh[is_sample],
        errors=errors[is_sample],
        plots=plots[is_sample],
    )


def _form_factor(table: Table) -> tuple[float, int]:
    """Returns the mean form factor of the measured, unbroken stems, drawn towards the usual one, and their number."""
    volumes = table["stem_volume_m3"]
    forms = volumes / cylinders(table["dbh_m"], table["height_m"])
    measured_forms = forms[np.isfinite(volumes) & ~table["broken"]]
    mean_form = float(np.mean(np.append(measured_forms, np.full(_PRIOR_TREES, USUAL_FORM))))
    return mean_form, len(measured_forms)


def _estimate_volumes(table: Table, form: float, top_diameter: float, breast_height: float) -> None:
    """Estimates the whole and the merchantable volume of each stem that has no measured one, or that was taped.

    A measured stem keeps its own form factor, and takes the taped DBH and height.
    """
    dbh = best(table, "dbh_m")
    heights = best(table, "height_m")
    own_forms = table["stem_volume_m3"] / cylinders(table["dbh_m"], table["height_m"])
    is_measured = np.isfinite(own_forms)
    forms = np.select([is_measured, table["broken"]], [own_forms, BROKEN_FORM], form)
    stays_measured = is_measured & (dbh == table["dbh_m"]) & (heights == table["height_m"])
    whole, merchantable = stem_volumes(dbh, heights, forms, top_diameter, breast_height)
    table["stem_volume_estimated_m3"] = np.where(stays_measured, np.nan, whole)
    table["merchantable_volume_estimated_m3"] = np.where(stays_measured, np.nan, merchantable)


def _measure_merchantable_volumes(table: Table, curves: Sequence[Array], units: Array, top_diameter: float) -> None:
    for row in np.flatnonzero(np.isfinite(table["stem_volume_m3"])).tolist():
        lengths, diameters = profile_of(curves[row], table["height_m"][row], units[row], table["broken"][row])
        table["merchantable_volume_m3"][row] = volume_of(lengths, diameters, top_diameter)


def _estimate_biomass(table: Table, densities: Densities) -> list[str]:
    """Fills biomass_kg, and returns notes. A broken tree weighs only what its stem does."""
    species = table["species"] if "species" in column_names(table) else np.full(len(table), "")
    tree_densities, notes = densities.of(species)
    of_stems = tree_densities * best(table, "stem_volume_m3")
    of_whole_trees = biomass_of(best(table, "dbh_m"), best(table, "height_m"), tree_densities)
    table["biomass_kg"] = np.where(table["broken"], of_stems, of_whole_trees)
    return notes


def _notes_on_general_model(table: Table) -> list[str]:
    is_from_model = are_estimated(table, "dbh_m") & (table["dbh_estimated_m"] != table["dbh_m"])
    count = is_from_model.sum()
    if count == 0:
        return []
    return [
        f"Fewer than {FEWEST_TREES} trees have a usable DBH, so a general model (Jucker et al. 2017) estimates "
        f"the DBH of {count:,}. In one stand that is often off by a quarter or more. "
        "Measure 20 trees or more, and give them with --field."
    ]
