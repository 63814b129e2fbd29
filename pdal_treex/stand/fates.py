"""What became of each tree between two surveys."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Mask, Metres, Places, Rows, Table
from ..cloud.arrays import Array, table_of
from ..inventory.matching.lists import as_columns

_NOISE_LIMIT = 2  # Standard errors. A smaller change is under the noise.
_SAME_LEVEL = 0.25  # Metres. Two DBH give no growth if the heights at which they were taken differ by more.
_DBH_POWER = 1.5  # A tree's DBH grows as about this power of its height.

# The standard error of a DBH is the sum of these parts.
_LEAST_DBH_ERROR = 0.002  # Metres.
_DBH_ERROR_SHARE = 0.005  # As a share of the DBH.
_POOR_DBH_ERROR = 0.03  # Metres more for a DBH of no quality.
_ASSUMED_QUALITY = 0.7  # For a DBH that states none.

# The standard error of a height is the sum of these parts.
_LEAST_HEIGHT_ERROR = 0.1  # Metres.
_HEIGHT_ERROR_SHARE = 0.015  # As a share of the height.


def change_table(before: Table, after: Table, partners: Rows, places: Places, are_gone: Mask, are_new: Mask) -> Table:
    """A row for each tree of either survey. `places` are the earlier trees' in the later survey, in metres.

    An unpaired tree is unseen unless it is among `are_gone` or `are_new`, which go by the rows of the two tables.
    The columns that start with an underscore are for the stand's figures, and not for the user.
    """
    unpaired_later = np.setdiff1d(np.arange(len(after)), partners)
    before_rows = np.append(np.arange(len(before)), np.full(len(unpaired_later), -1))
    after_rows = np.append(partners, unpaired_later)

    def earlier(name: str, missing: object = np.nan) -> Array:
        return _picked(before[name], before_rows, missing)

    def later(name: str, missing: object = np.nan) -> Array:
        return _picked(after[name], after_rows, missing)

    is_paired = (before_rows >= 0) & (after_rows >= 0)
    is_gone = _picked(are_gone, before_rows, missing=False)
    is_new = _picked(are_new, after_rows, missing=False)
    is_found_dead = later("is_dead", missing=False)
    fates = np.select([is_gone | is_found_dead, is_paired, is_new], ["gone", "survivor", "new"], "unseen")

    levels_differ = abs(earlier("dbh_height_m") - later("dbh_height_m")) > _SAME_LEVEL
    dbh_growth = np.where(levels_differ | is_found_dead, np.nan, later("dbh_m") - earlier("dbh_m"))
    dbh_error = np.hypot(
        dbh_error_of(earlier("dbh_m"), earlier("dbh_quality")),
        dbh_error_of(later("dbh_m"), later("dbh_quality")),
    )
    dbh_error[np.isnan(dbh_growth)] = np.nan
    height_growth = later("height_m") - earlier("height_m") + earlier("height_correction_m")
    height_growth[is_found_dead] = np.nan
    height_errors = [_height_error_of(earlier("height_m")), _height_error_of(later("height_m")), earlier("top_error_m")]
    height_error = np.where(np.isnan(height_growth), np.nan, np.linalg.norm(height_errors, axis=0))

    earlier_places = _picked(places, before_rows, np.nan)
    later_places = later("place")
    known_places = np.where(np.isfinite(later_places), later_places, earlier_places)
    x, y = as_columns(np.where(np.isfinite(known_places), known_places, complex(np.nan, np.nan))).T
    dbh_before, dbh_after = _likely_diameters(
        measured=np.array([earlier("dbh_m"), np.where(is_found_dead, np.nan, later("dbh_m"))]),
        estimated=np.array([earlier("dbh_estimated_m"), later("dbh_estimated_m")]),
        height_gains=np.where(height_growth > _NOISE_LIMIT * height_error, height_growth / later("height_m"), 0),
    )
    # A tree that was dead at first, or that grew in and died, has no part in the change.
    has_lived = (before_rows >= 0) | ~is_found_dead
    has_lived &= ~earlier("is_dead", missing=False) | later("is_alive", missing=False)
    rows = table_of(
        before_id=earlier("id", missing=""),
        after_id=later("id", missing=""),
        fate=fates,
        dbh_growth_m=dbh_growth,
        height_growth_m=height_growth,
        dbh_growth_error_m=dbh_error,
        height_growth_error_m=height_error,
        dbh_change=_in_words(dbh_growth, dbh_error),
        height_change=_in_words(height_growth, height_error),
        x=x,
        y=y,
        distance_m=abs(later_places - earlier_places),
        before_dbh_m=earlier("dbh_m"),
        after_dbh_m=later("dbh_m"),
        before_height_m=earlier("height_m"),
        after_height_m=later("height_m"),
        height_correction_m=np.where(np.isnan(height_growth), np.nan, earlier("height_correction_m")),
        found_dead=is_found_dead,
        counted=np.ones(len(fates), bool),
        plot=np.where(after_rows >= 0, later("plot", missing=""), earlier("plot", missing="")),
        _dbh_before=dbh_before,
        _dbh_after=dbh_after,
        _weight_before=earlier("per_hectare"),
        _weight_after=later("per_hectare"),
    )
    return rows[has_lived]


def _likely_diameters(measured: Metres, estimated: Metres, height_gains: Array) -> Metres:
    """Each tree's DBH for holding against a limit. The arrays have a row for each survey.

    Where one survey has no DBH, the other's stands in. Two estimates differ mostly by how the crowns were split, so
    their mean serves for both, and grows only by the share that the height has clearly gained.
    """
    measured = np.where(np.isnan(measured), measured[::-1], measured)
    mean_estimate = np.where(np.isnan(estimated), estimated[::-1], estimated).mean(axis=0)
    half_gains = np.exp(height_gains * _DBH_POWER / 2)
    return np.where(np.isnan(measured), [mean_estimate / half_gains, mean_estimate * half_gains], measured)


def _picked(values: Array, rows: Rows, missing: object) -> Array:
    """The values at these rows, and `missing` where the row is -1."""
    return np.append(values, np.array([missing]))[rows]


def dbh_error_of(dbh: Metres, quality: Array | float = np.nan) -> Metres:
    """The standard error of each DBH."""
    poorness = 1 - np.nan_to_num(quality, nan=_ASSUMED_QUALITY)
    return _LEAST_DBH_ERROR + _DBH_ERROR_SHARE * dbh + _POOR_DBH_ERROR * poorness**2


def _height_error_of(heights: Metres) -> Metres:
    return _LEAST_HEIGHT_ERROR + _HEIGHT_ERROR_SHARE * heights


def _in_words(growth: Metres, errors: Metres) -> Array:
    limit = _NOISE_LIMIT * errors
    return np.select([growth > limit, growth < -limit, np.isfinite(growth)], ["grown", "shrunk", "under the noise"], "")
