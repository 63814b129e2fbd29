"""What became of each tree between two surveys."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Mask, Metres, Rows, Table
from ..cloud.arrays import Array, table_of
from ..inventory.matching import Match
from ..inventory.matching.lists import as_columns

NOISE = 2  # Standard errors.
# A measure's standard error: in metres, as a share of the measure, and in metres more for a DBH of no quality.
_DBH_ERROR, _HEIGHT_ERROR = (0.002, 0.005, 0.03), (0.1, 0.015)
_UNKNOWN_QUALITY = 0.7
_SAME_LEVEL = 0.25  # Metres between the heights at which two DBH were taken.


def change_table(before: Table, after: Table, match: Match, are_gone: Mask, are_new: Mask) -> Table:
    """A row for each earlier tree, and then for each later one that is left. x and y are metres in the later survey.

    An unpaired tree is unseen unless it is among `are_gone` or `are_new`, which go by the rows of the two tables.
    """
    left = np.setdiff1d(np.arange(len(after)), match.partners)
    earlier, later = np.append(np.arange(len(before)), np.full(len(left), -1)), np.append(match.partners, left)

    def both(name: str) -> tuple[Array, Array]:
        missing = "" if name == "id" else np.nan
        return _taken(before[name], earlier, missing), _taken(after[name], later, missing)

    (ids, later_ids), (places, later_places), (dbh, later_dbh), (heights, later_heights) = map(
        both, ("id", "place", "dbh_m", "height_m")
    )
    places, is_paired = match.moved(places), (earlier >= 0) & (later >= 0)
    fates = np.select(
        [is_paired, _taken(are_gone, earlier, False), _taken(are_new, later, False)],
        ["survivor", "gone", "new"],
        "unseen",
    )
    dbh_growth = np.where(abs(np.subtract(*both("dbh_height_m"))) > _SAME_LEVEL, np.nan, later_dbh - dbh)
    dbh_error = np.hypot(*map(dbh_error_of, (dbh, later_dbh), both("dbh_quality"))) + 0 * dbh_growth
    height_error = np.hypot(*(_HEIGHT_ERROR[0] + _HEIGHT_ERROR[1] * own for own in (heights, later_heights)))
    x, y = as_columns(np.where(later >= 0, later_places, places)).T
    return table_of(
        before_id=ids,
        after_id=later_ids,
        fate=fates,
        dbh_growth_m=dbh_growth,
        height_growth_m=later_heights - heights,
        dbh_growth_error_m=dbh_error,
        height_growth_error_m=height_error,
        dbh_change=_in_words(dbh_growth, dbh_error),
        height_change=_in_words(later_heights - heights, height_error),
        x=x,
        y=y,
        distance_m=abs(later_places - places),
        before_dbh_m=dbh,
        after_dbh_m=later_dbh,
        before_height_m=heights,
        after_height_m=later_heights,
    )


def _taken(values: Array, rows: Rows, missing: object) -> Array:
    return np.append(values, np.array([missing]))[rows]


def dbh_error_of(dbh: Metres, quality: Array | float = np.nan) -> Metres:
    least, share, if_poor = _DBH_ERROR
    return least + share * dbh + if_poor * (1 - np.nan_to_num(quality, nan=_UNKNOWN_QUALITY)) ** 2


def _in_words(growth: Metres, errors: Metres) -> Array:
    limit = NOISE * errors
    return np.select([growth > limit, growth < -limit, np.isfinite(growth)], ["grown", "shrunk", "under the noise"], "")
