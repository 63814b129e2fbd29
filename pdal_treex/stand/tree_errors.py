"""The errors of single trees' diameters, heights and volumes, as the figures of a plot need them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from ..inventory.tops import ALL_ROUND, FROM_ABOVE, top_doubts
from ..tubes.ramp import Ramp
from .estimates import Estimation, are_estimated, best, measure_errors, taped

_TAPE_ERROR = 0.01  # A taped DBH is what the crew found, so it is all but exact. So is a height.

# Blur and a one-sided view make all of a scan's stems too thick alike, and the more so the poorer their fits.
_DBH_BIAS = 0.015  # As a share of the DBH. A tape and a fitted circle differ on real bark, too.
_WORST_DBH_BIAS = Ramp({0.08: 0.075, 0.2: 0.022})  # Metres for a fit of no quality, by the DBH: thin stems blur most.
_ONE_SIDED_BIAS = 0.002  # Metres.
_BEAM_BIAS = 0.02  # Metres. A drone's wide beam gives returns from beside the bark.
_MODEL_BIAS = 0.08  # The stems that don't show are unlike those that a model was fitted on.
_GENERAL_SHARED = 0.6  # So much of the general model's error is common to a stand.

_HEIGHT_ERROR = 0.065  # Most heights are far better, but a few trees have got a neighbour's top or lost their own.
_HEIGHT_BIAS = 0.02
_CROWN_HEIGHT_BIAS = 0.035  # From above, pulses miss the very tops, and the ground is less sure.
_HIDDEN_TOP_BIAS = 0.17  # For a top of no quality.
_SHORTFALL_BIAS = 0.35  # As a share of what was added to a seen height.

_MEASURED_FORM_ERROR = 0.08
_ESTIMATED_FORM_ERROR = 0.15
_FORM_BIAS = 0.04
_ASSUMED_FORM_BIAS = 0.12  # Without any measured stem.


class Errors(NamedTuple):
    """Standard errors as shares of each tree's value."""

    own: Array  # Independent from tree to tree.
    shared: Array  # These add up over trees.


def dbh_errors(trees: Table, estimation: Estimation) -> Errors:
    dbh = best(trees, "dbh_m")
    is_estimated = are_estimated(trees, "dbh_m")
    own = np.where(is_estimated, trees["dbh_estimated_error_m"], measure_errors(trees)) / dbh

    blur = _WORST_DBH_BIAS(dbh) * (1 - trees["dbh_quality"]) ** 3
    blur += _ONE_SIDED_BIAS * (trees["top_quality"] < ALL_ROUND) + _BEAM_BIAS * (trees["top_quality"] == FROM_ABOVE)
    of_measures = np.hypot(_DBH_BIAS, blur / dbh)
    model = estimation.model
    of_model = np.hypot(_MODEL_BIAS, own * (model.trees**-0.5 if model.trees else _GENERAL_SHARED))
    shared = np.where(is_estimated, of_model, of_measures)
    return _unless_taped(trees, "dbh_m", own, shared)


def height_errors(trees: Table, estimation: Estimation) -> Errors:
    heights = best(trees, "height_m")
    own = np.hypot(_HEIGHT_ERROR, np.nan_to_num(trees["height_estimated_error_m"] / heights))

    of_measures = np.where(trees["top_quality"] == FROM_ABOVE, _CROWN_HEIGHT_BIAS, _HEIGHT_BIAS)
    of_hidden_tops = _HIDDEN_TOP_BIAS * top_doubts(trees["top_quality"])
    of_hidden_tops += _SHORTFALL_BIAS * np.log(np.fmax(heights / trees["height_m"], 1))
    curve_error = estimation.height_curve.covariance[0, 0] ** 0.5 * np.isnan(trees["height_m"])
    return _unless_taped(trees, "height_m", own, of_measures + of_hidden_tops + curve_error)


def form_errors(trees: Table, estimation: Estimation) -> Errors:
    """The errors of the stems' volumes that remain if their DBHs and heights are right."""
    is_measured = np.isfinite(trees["stem_volume_m3"])
    estimated_bias = np.hypot(_FORM_BIAS, _ASSUMED_FORM_BIAS / np.sqrt(estimation.form_trees + 1))
    return Errors(
        own=np.where(is_measured, _MEASURED_FORM_ERROR, _ESTIMATED_FORM_ERROR),
        shared=np.where(is_measured, _FORM_BIAS, estimated_bias),
    )


def _unless_taped(trees: Table, name: str, own: Array, shared: Array) -> Errors:
    is_taped = np.isfinite(taped(trees, name))
    return Errors(np.where(is_taped, _TAPE_ERROR, np.nan_to_num(own)), np.where(is_taped, 0, np.nan_to_num(shared)))
