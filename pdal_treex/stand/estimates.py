"""Gives every tree a DBH, volumes and a biomass: measured where that is sound, and else estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Metres, Table
from ..cloud.arrays import Array
from ..inventory.table import are_sound, column_names
from ..inventory.tops import HIDDEN
from ..inventory.volumes import (
    BROKEN_FORM,
    USUAL_FORM,
    cylinders,
    measured_volume,
    merchantable_shares,
    profile_of,
    volume_of,
)
from .allometry import FEWEST_TREES, DbhModel, unseen_factors
from .height_curve import HeightCurve
from .hidden_tops import doubts_of, shortfalls_of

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
    "height_estimated_error_m",
)
_FAIR_QUALITY = 0.25  # Such a DBH is too unsure for its own tree, but many of them make a model.
_WORST_ERROR = 0.075  # Metres, for a DBH of no quality. Blur makes thin stems far too thick, so those count little.
_LEAST_ERROR = 0.02  # As a share of the DBH. No stem is quite round.
_LEAST_SHORTFALL = 0.05  # A seen height that is likely to be short by less than this share stands.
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


def measure_errors(table: Table) -> Metres:
    """The standard error of each tree's `dbh_m`, by its quality."""
    return np.hypot(_WORST_ERROR * (1 - table["dbh_quality"]) ** 2, _LEAST_ERROR * table["dbh_m"])


def stem_volumes(
    dbh: Metres, heights: Metres, form: Array | float, top_diameter: float, breast_height: float
) -> tuple[Array, Array]:
    """Returns the whole and the merchantable volumes of stems that are known only by their DBH and height."""
    volumes = form * cylinders(dbh, heights)
    return volumes, volumes * merchantable_shares(dbh, heights, form, top_diameter, breast_height)


def fill_in(
    table: Table, curves: Sequence[Array], units: Array, top_diameter: float, breast_height: float
) -> Estimation:
    """Fills the table's COLUMNS in place. `curves` and `units` go by its rows."""
    model = _estimate_diameters(table)
    height_curve = _estimate_heights(table, units)
    form, form_trees = _fill_volumes(table, curves, units, top_diameter, breast_height)
    notes = _notes_on_general_model(table) if model.source == "general" else []
    return Estimation(model, height_curve, form, form_trees, notes)


def _estimate_diameters(table: Table) -> DbhModel:
    """Estimates the DBH of each tree that has no sound one, and returns the model.

    That is fitted on the field sheet's diameters, or else on the scan's. With too few of both, it is the general one.
    """
    heights = table["height_m"]
    crowns = table["crown_diameter_m"]
    is_whole = ~table["broken"] & np.isfinite(heights)
    has_dbh = np.isfinite(table["dbh_m"])
    field_dbh = taped(table, "dbh_m")
    is_taped = is_whole & np.isfinite(field_dbh)
    is_shown = is_whole & has_dbh & (table["dbh_quality"] >= _FAIR_QUALITY)

    factors = np.ones(len(table))
    if is_taped.sum() >= FEWEST_TREES:
        model = _fitted_model("field sheet", table, is_taped, field_dbh, errors=np.zeros(len(table)))
    elif is_shown.sum() >= FEWEST_TREES:
        model = _fitted_model("scan", table, is_shown, table["dbh_m"], measure_errors(table))
        factors[is_whole] = unseen_factors(
            heights[is_whole], crowns[is_whole], have_shown=is_shown[is_whole], scatter=model.relative_error
        )
    else:
        model = DbhModel.general()

    # The model's value and a weak measure count by their precisions. A broken stem's height says nothing of it.
    by_model = factors * model(heights, crowns, _conifers(table))
    model_errors = np.fmax(by_model, table["dbh_m"]) * model.relative_errors(_conifers(table))
    model_weights = np.where(is_whole | ~has_dbh, model_errors**-2.0, 0)
    measure_weights = np.where(has_dbh, measure_errors(table) ** -2.0, 0)
    weights = model_weights + measure_weights
    sums = np.nan_to_num(model_weights * by_model) + np.nan_to_num(measure_weights * table["dbh_m"])
    table["dbh_estimated_m"] = np.where(are_sound(table), np.nan, sums / weights)
    table["dbh_estimated_error_m"] = np.where(are_sound(table), np.nan, weights**-0.5)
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


def _estimate_heights(table: Table, units: Array) -> HeightCurve:
    """Estimates the height of each tree whose top is hidden, and returns the height-diameter curve."""
    dbh = best(table, "dbh_m")
    taped_heights = taped(table, "height_m")
    is_taped = np.isfinite(taped_heights)
    pair_dbh = np.where(table["broken"] | are_estimated(table, "dbh_m"), np.nan, dbh)
    doubts = doubts_of(np.column_stack([table["x"], table["y"]]) * units[:, None], table["top_quality"])
    doubts[is_taped | table["broken"]] = 0
    known_heights = np.where(is_taped, taped_heights, table["height_m"])
    shortfalls, errors = shortfalls_of(pair_dbh, known_heights, doubts)
    likely_heights = known_heights * np.exp(shortfalls)
    curve = HeightCurve.fitted(pair_dbh, likely_heights)

    is_low = shortfalls > _LEAST_SHORTFALL
    table["height_estimated_m"] = np.where(is_low, likely_heights, np.nan)
    table["height_estimated_error_m"] = np.where(is_low, likely_heights * errors, np.nan)
    is_hidden = (table["top_quality"] == HIDDEN) & np.isnan(table["height_m"])
    table["height_estimated_m"][is_hidden] = curve(dbh[is_hidden])
    table["height_estimated_error_m"][is_hidden] = curve(dbh[is_hidden]) * curve.relative_errors(dbh[is_hidden])
    return curve


def _fill_volumes(
    table: Table, curves: Sequence[Array], units: Array, top_diameter: float, breast_height: float
) -> tuple[float, int]:
    """Returns the mean form factor of the unbroken stems, and the number of measured ones that it rests on.

    A stem that was measured keeps its curve where its DBH is taped or its height isn't the seen one.
    """
    dbh = best(table, "dbh_m")
    heights = best(table, "height_m")
    is_as_measured = np.isfinite(table["stem_volume_m3"]) & (dbh == table["dbh_m"]) & (heights == table["height_m"])
    volumes = np.full((2, len(table)), np.nan)
    for row in np.flatnonzero(are_sound(table)).tolist():
        curve, unit, is_broken = curves[row], units[row], table["broken"][row]
        if np.isfinite(table["stem_volume_m3"][row]):
            profile = profile_of(curve, table["height_m"][row], unit, is_broken)
            table["merchantable_volume_m3"][row] = volume_of(*profile, top_diameter)
        if is_as_measured[row]:
            volumes[0, row] = table["stem_volume_m3"][row]
        elif np.isfinite(measured_volume(curve, table["dbh_m"][row], heights[row], unit, is_broken)):
            lengths, diameters = profile_of(curve, heights[row], unit, is_broken)
            diameters = diameters * dbh[row] / table["dbh_m"][row]
            volumes[:, row] = volume_of(lengths, diameters), volume_of(lengths, diameters, top_diameter)

    has_curve = np.isfinite(volumes[0])
    forms = (volumes[0] / cylinders(dbh, heights))[has_curve & ~table["broken"]]
    form = float(np.mean(np.append(forms, np.full(_PRIOR_TREES, USUAL_FORM))))
    by_form = stem_volumes(dbh, heights, np.where(table["broken"], BROKEN_FORM, form), top_diameter, breast_height)
    estimates = np.where(is_as_measured, np.nan, np.where(has_curve, volumes, by_form))
    table["stem_volume_estimated_m3"], table["merchantable_volume_estimated_m3"] = estimates
    return form, len(forms)


def _notes_on_general_model(table: Table) -> list[str]:
    is_from_model = are_estimated(table, "dbh_m") & (np.isnan(table["dbh_m"]) | ~table["broken"])
    count = is_from_model.sum()
    if count == 0:
        return []
    return [
        f"Fewer than {FEWEST_TREES} trees have a usable DBH, so a general model (Jucker et al. 2017) estimates "
        f"the DBH of {count:,}. In one stand those estimates are often off by a quarter or more. "
        "For better ones, tape 20 trees or more, and give them with their places in --field."
    ]
