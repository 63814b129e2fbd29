"""Reasons to look at a tree before trusting its row."""

from __future__ import annotations

import numpy as np

from ..cloud.arrays import Array


def doubts_of(table: Array) -> tuple[Array, list[list[str]]]:
    """Each tree's score, higher for more doubt, and its reasons."""
    dbh, height = table["dbh_m"], table["height_m"]
    slenderness = height / np.where(dbh > 0, dbh, np.nan)
    checks = (
        ("no DBH", np.isnan(dbh) & (table["found_by"] == "stem"), 3),
        ("weak DBH fit", np.isfinite(dbh) & (table["dbh_quality"] < 0.4), 2),
        ("too tall for its stem", slenderness > 170, 3),
        ("too short for its stem", slenderness < 15, 3),
        ("crown too wide for its stem", table["crown_diameter_m"] > 3 + 45 * dbh, 3),
        ("few points", table["points"] < 0.02 * (np.median(table["points"]) if len(table) else 0), 2),
        ("strong lean", table["lean_deg"] > 25, 1),
        ("at the edge", table["cut_by_edge"], 0.5),
    )
    scores = np.sum([weight * found for _, found, weight in checks], axis=0)
    return scores, [[reason for reason, found, _ in checks if found[row]] for row in range(len(table))]
