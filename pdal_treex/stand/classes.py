"""The diameter classes of a stand, which add up to its totals."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..cloud.array_types import Metres, Table
from ..cloud.arrays import Array, table_of
from .estimates import best
from .figures import TOTALS
from .intervals import Figures
from .splits import Parts
from .weighted_trees import WeightedTrees

_CLASS_WIDTH = 50  # Millimetres of DBH.
_MOST_CLASSES = 400
_LEAST_STEMS = 5e-4  # Per hectare. A class at either end that has fewer is left out, as it would show as 0.


def diameter_classes(parts: Parts) -> Table:
    """Each class's figures per hectare, as the parts' weighted mean.

    Where the stand's totals are empty, so are the classes', and `trees_seen` goes by the trees' estimated DBH.
    """
    figures = parts.figures
    has_totals = np.isfinite(figures["stems"].value)
    sums: dict[str, Array] = defaultdict(lambda: np.zeros(_MOST_CLASSES))
    for plot, weight in zip(parts.plots, parts.weights, strict=True):
        dbh = best(plot.trees, "dbh_m")
        sums["trees"] += np.bincount(_classes_of(dbh[np.isfinite(dbh)]), minlength=_MOST_CLASSES)
        if not has_totals:
            plot_sums = _sums_by_class(plot.seen_trees(), plot.figures)
        elif np.isfinite(plot.figures["stems"].value):
            plot_sums = _sums_by_class(plot.weighted_trees, plot.figures)
        else:
            continue
        for name, values in plot_sums.items():
            sums[name] += weight * np.nan_to_num(values)

    totals = {name: _scaled_to(sums[name], figures[name].value) for name in TOTALS}
    stems = np.where(sums["stems"] > 0, sums["stems"], np.nan)
    trees_seen = np.nan_to_num(totals["stems"] * sums["seen"] / stems) if has_totals else sums["seen"]
    limits = np.arange(_MOST_CLASSES + 1) * _CLASS_WIDTH / 1000
    table = table_of(
        from_m=limits[:-1],
        to_m=limits[1:],
        trees=sums["trees"].astype(np.int64),
        **totals,
        mean_height=sums["heights"] / np.where(sums["whole_stems"] > 0, sums["whole_stems"], np.nan),
        estimated_percent=100 * sums["estimated"] / stems,
        trees_seen=trees_seen,
        unseen_stems=np.maximum(totals["stems"] - trees_seen, 0),
    )
    used = np.flatnonzero((sums["stems"] >= _LEAST_STEMS) | (sums["trees"] > 0))
    return table[used[0] : used[-1] + 1] if len(used) else table[:0]


def _classes_of(dbh: Metres) -> Array:
    """Diameters count as the table shows them, to the millimetre."""
    return np.minimum(np.rint(1000 * dbh).astype(int) // _CLASS_WIDTH, _MOST_CLASSES - 1)


def _sums_by_class(weighted: WeightedTrees, figures: Figures) -> dict[str, Array]:
    trees = weighted.trees
    dbh = trees["dbh_m"] * weighted.dbh_factor
    classes = _classes_of(dbh)

    def per_hectare(values: Array | float) -> Array:
        return np.bincount(classes, weighted.per_hectare * np.nan_to_num(values), _MOST_CLASSES)

    sums = {
        "stems": per_hectare(1),
        "seen": np.bincount(classes, weighted.seen_per_hectare, _MOST_CLASSES),
        "heights": per_hectare(trees["height_m"]),
        "whole_stems": per_hectare(np.isfinite(trees["height_m"])),
        "estimated": per_hectare(trees["is_estimated"]),
    }
    for name, values in (
        ("basal_area", dbh**2),
        ("stem_volume", trees["stem_volume_m3"]),
        ("merchantable_volume", trees["merchantable_volume_m3"]),
        ("biomass", trees["biomass_kg"]),
    ):
        sums[name] = _scaled_to(per_hectare(values), figures[name].value)
    return sums


def _scaled_to(values: Array, total: float) -> Array:
    return values * total / (values.sum() or 1)
