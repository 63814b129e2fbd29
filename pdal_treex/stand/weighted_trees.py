"""The trees that make up a plot's figures, each with the number per hectare that it stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from .estimates import are_estimated, best
from .intervals import Figures

_MOST_TILT = 4.0  # The largest power of the DBH by which weights are tilted.
_SHRINKAGES = (1, 0.75, 0.55, 0.4, 0.3)  # Without a crew's trees, hidden ones are like the seen ones at these sizes.
_USUAL_LEAST_DBH = 0.07  # Metres. Most crews count from about there.


@dataclass(frozen=True)
class WeightedTrees:
    """`trees` has dbh_m, height_m, stem_volume_m3, merchantable_volume_m3, biomass_kg and `is_estimated`."""

    trees: Table
    per_hectare: Array
    seen_per_hectare: Array  # The part of those that the scan shows.
    dbh_factor: float = 1.0  # The plot's trees are so many times as thick as the list's.


def listed_trees(table: Table) -> Table:
    """Rows of the tree table as those of `WeightedTrees`. A tree without any DBH is left out."""
    trees = table_of(
        dbh_m=best(table, "dbh_m"),
        height_m=np.where(table["broken"], np.nan, best(table, "height_m")),
        stem_volume_m3=best(table, "stem_volume_m3"),
        merchantable_volume_m3=best(table, "merchantable_volume_m3"),
        biomass_kg=table["biomass_kg"],
        is_estimated=are_estimated(table, "dbh_m"),
    )
    return trees[np.isfinite(trees["dbh_m"])]


def as_seen(trees: Table, per_hectare: float, figures: Figures) -> WeightedTrees:
    """The scan's own trees. Where the figures hold hidden trees too, each also stands for some of those."""
    weights = np.full(len(trees), per_hectare)
    tilted, dbh_factor = _tilted(trees["dbh_m"], weights, figures)
    return WeightedTrees(trees, tilted, np.minimum(tilted, weights), dbh_factor)


def as_calibrated(trees: Table, weights: Array, are_matched: Array, figures: Figures) -> WeightedTrees:
    """Any trees, weighted to give the figures."""
    tilted, dbh_factor = _tilted(trees["dbh_m"], weights, figures)
    seen = _seen_part(trees["dbh_m"], tilted, are_matched, figures["trees_seen"].value)
    return WeightedTrees(trees, tilted, seen, dbh_factor)


def _seen_part(dbh: Array, weights: Array, are_matched: Array, trees_seen: float) -> Array:
    """Shares out the trees that the scan shows: first to the matched ones, and then to the others by basal area."""
    from scipy.optimize import brentq

    if not 0 < trees_seen < weights.sum():
        return weights * (trees_seen > 0)
    claims = np.where(are_matched, 1e4, dbh**2)

    def seen_at(log_scale: float) -> Array:
        return weights * np.minimum(np.exp(log_scale) * claims, 1)

    return seen_at(brentq(lambda log_scale: seen_at(log_scale).sum() - trees_seen, -60, 60))


def with_smaller_copies(trees: Table, min_dbh: float | None) -> tuple[Table, Array]:
    """Returns the trees at several sizes, and which rows are the trees themselves."""
    copies = np.tile(trees, len(_SHRINKAGES))
    sizes = np.repeat(_SHRINKAGES, len(trees))
    copies["dbh_m"] *= sizes
    copies["height_m"] *= np.sqrt(sizes)
    for name in ("stem_volume_m3", "merchantable_volume_m3", "biomass_kg"):
        copies[name] *= sizes**2.5
    copies["is_estimated"] = True
    is_kept = (sizes == 1) | (copies["dbh_m"] >= (min_dbh or _USUAL_LEAST_DBH))
    return copies[is_kept], sizes[is_kept] == 1


def _tilted(dbh: Array, weights: Array, figures: Figures) -> tuple[Array, float]:
    """Returns weights that give the figures' stems and basal area, and a factor on the DBH where no weights can.

    The weights are multiplied by a power of the DBH, as in a calibration by raking.
    """
    from scipy.optimize import brentq

    stems = figures["stems"].value
    basal_area = figures["basal_area"].value
    if not (weights.sum() > 0 and stems > 0 and basal_area > 0):
        return weights * (stems != 0), 1.0

    def excess(power: float) -> float:
        """The mean tree's basal area at this tilt, over what it should be, less 1."""
        return float(np.average(np.pi / 4 * dbh**2, weights=weights * dbh**power) * stems / basal_area - 1)

    if excess(-_MOST_TILT) * excess(_MOST_TILT) < 0:
        power = brentq(excess, -_MOST_TILT, _MOST_TILT)
    else:
        power = -np.sign(excess(0)) * _MOST_TILT
    tilted = weights * dbh**power
    return tilted * stems / tilted.sum(), (1 + excess(power)) ** -0.5
