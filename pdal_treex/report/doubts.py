"""Reasons to look at a tree before trusting its row."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from ..inventory.table import SOUND_QUALITY

_CONTESTED, _MOST_CONTESTED = 0.3, 85  # A share of its points, and a percentile: in a thicket all are contested.


def doubts_of(table: Table) -> tuple[Array, list[str]]:
    """Whether each tree is worth a check, and what there is to say of it. No correction mends a missing DBH."""
    dbh, height = table["dbh_m"], table["height_m"]
    slenderness = height / np.where((dbh > 0) & (table["dbh_quality"] >= SOUND_QUALITY), dbh, np.nan)
    checks = {
        "contested": table["contested"]
        >= max(_CONTESTED, np.percentile(np.append(table["contested"], 0), _MOST_CONTESTED)),
        "too tall for its stem": slenderness > 170,
        "too short for its stem": (slenderness < 15) & ~table["broken"],
        "crown too wide for its stem": table["crown_diameter_m"] > 3 + 45 * dbh,
        "few points": table["points"] < 0.02 * (np.median(table["points"]) if len(table) else 0),
    }
    remarks = checks | {
        "weak DBH fit": np.isfinite(dbh) & (table["dbh_quality"] < SOUND_QUALITY),
        "broken or dead": table["broken"],
        "strong lean": table["lean_deg"] > 25,
        "at the edge": table["cut_by_edge"],
    }
    rows = np.transpose(list(remarks.values())).tolist()
    return np.any(list(checks.values()), axis=0), [", ".join(compress(remarks, row)) for row in rows]
