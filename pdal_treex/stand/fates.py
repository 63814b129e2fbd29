"""What became of each tree between two surveys."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Mask, Metres, Rows, Table
from ..cloud.arrays import Array, table_of
from ..inventory.matching import Match
from ..inventory.matching.lists import as_columns

_NOISE_LIMIT = 2  # Standard errors. A smaller change is under the noise.
_SAME_LEVEL = 0.25  # Metres. Two DBH give no growth if the heights at which they were taken differ by more.

# The standard error of a DBH is the sum of these parts.
_LEAST_DBH_ERROR = 0.002  # Metres.
_DBH_ERROR_SHARE = 0.005  # As a share of the DBH.
_POOR_DBH_ERROR = 0.03  # Metres more for a DBH of no quality.
_ASSUMED_QUALITY = 0.7  # For a DBH that states none.

# The standard error of a height is the sum of these parts.
_LEAST_HEIGHT_ERROR = 0.1  # Metres.
_HEIGHT_ERROR_SHARE = 0.015  # As a share of the height.


def change_table(before: Table, after: Table, match: Match, are_gone: Mask, are_new: Mask) -> Table:
    """A row for each earlier tree, and then for each unpaired later one. x and y are metres in the later survey.

    An unpaired tree is unseen unless it is among `are_gone` or `are_new`, which go by the rows of the two tables.
    """
    unpaired_later = np.setdiff1d(np.arange(len(after)), match.partners)
    before_rows = np.append(np.arange(len(before)), np.full(len(unpaired_later), -1))
    after_rows = np.append(match.partners, unpaired_later)

    def earlier(name: str, missing: object = np.nan) -> Array:
        return _picked(before[name], before_rows, missing)

    def later(name: str, missing: object = np.nan) -> Array:
        return _picked(after[name], after_rows, missing)

    is_paired = (before_rows >= 0) & (after_rows >= 0)
    is_gone = _picked(are_gone, before_rows, missing=False)
    is_new = _picked(are_new, after_rows, missing=False)
    fates = np.select([is_paired, is_gone, is_new], ["survivor", "gone", "new"], "unseen")

    levels_differ = abs(earlier("dbh_height_m") - later("dbh_height_m")) > _SAME_LEVEL
    dbh_growth = np.where(levels_differ, np.nan, later("dbh_m") - earlier("dbh_m"))
    dbh_error = np.hypot(
        dbh_error_of(earlier("dbh_m"), earlier("dbh_quality")),
        dbh_error_of(later("dbh_m"), later("dbh_quality")),
    )
    dbh_error[np.isnan(dbh_growth)] = np.nan
    height_growth = later("height_m") - earlier("height_m")
    height_error = np.hypot(_height_error_of(earlier("height_m")), _height_error_of(later("height_m")))

    earlier_places = match.moved(earlier("place"))
    later_places = later("place")
    x, y = as_columns(np.where(after_rows >= 0, later_places, earlier_places)).T
    return table_of(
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
    )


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
