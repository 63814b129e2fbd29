"""Reasons to look at a tree before trusting its row."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ..cloud.array_types import Mask, Table
from ..inventory.table import SOUND_QUALITY
from ..stand.estimates import are_estimated, best

_CONTESTED_SHARE = 0.3  # Of a tree's points.
_CONTESTED_PERCENTILE = 85  # In a thicket all trees are contested, so a tree must also be among the worst.
_MOST_SLENDER = 170  # Height over DBH.
_LEAST_SLENDER = 15  # Height over DBH, unless the tree is broken.
_CROWN_ALLOWANCE = 3  # Metres of crown diameter that any stem may carry.
_CROWN_PER_DBH = 45  # Further metres of crown diameter for each metre of DBH.
_FEW_POINTS = 0.02  # As a share of the median tree's points.
_STRONG_LEAN = 25  # Degrees.


def are_doubtful(table: Table) -> Mask:
    """Says whether each tree is worth a check. A missing DBH is no reason, as no correction mends that."""
    return np.any(list(_reasons_to_check(table).values()), axis=0)


def remarks_on(table: Table) -> list[str]:
    """Returns a line for each tree, with its reasons for a check and whatever else a reader should know."""
    remarks = _reasons_to_check(table) | {
        "weak DBH fit": np.isfinite(table["dbh_m"]) & (table["dbh_quality"] < SOUND_QUALITY),
        "broken or dead": table["broken"],
        "top hidden": are_estimated(table, "height_m"),
        "strong lean": table["lean_deg"] > _STRONG_LEAN,
        "at the edge": table["cut_by_edge"],
    }
    flags_by_tree = np.transpose(list(remarks.values())).tolist()
    return [", ".join(compress(remarks, flags)) for flags in flags_by_tree]


def _reasons_to_check(table: Table) -> dict[str, Mask]:
    """Maps each reason to the trees that it applies to."""
    dbh = table["dbh_m"]
    has_sound_dbh = (dbh > 0) & (table["dbh_quality"] >= SOUND_QUALITY)
    slenderness = best(table, "height_m") / np.where(has_sound_dbh, dbh, np.nan)
    # The added 0 gives an empty table a percentile.
    among_the_worst = np.percentile(np.append(table["contested"], 0), _CONTESTED_PERCENTILE)
    median_points = np.median(table["points"]) if len(table) else 0
    return {
        "contested": table["contested"] >= max(_CONTESTED_SHARE, among_the_worst),
        "too tall for its stem": slenderness > _MOST_SLENDER,
        "too short for its stem": (slenderness < _LEAST_SLENDER) & ~table["broken"],
        "crown too wide for its stem": table["crown_diameter_m"] > _CROWN_ALLOWANCE + _CROWN_PER_DBH * dbh,
        "few points": table["points"] < _FEW_POINTS * median_points,
    }
