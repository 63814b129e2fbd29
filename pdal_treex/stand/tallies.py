"""What a crew found on each plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..cloud.array_types import Mask, Metres, Positions, Rows, Table
from ..cloud.arrays import Array, table_of
from ..inventory.plot_designs import HECTARE, namesakes
from .crew_plots import CrewPlot
from .laid_sheets import LaidSheet
from .options import StandOptions

_MOST_WITHOUT_DBH = 0.25  # With a larger share of its trees unmeasured, a plot has no basal area.
_SAME_AREA = 0.1  # Areas that differ by a smaller share are of the same ground.
_FEWEST_THIN_TREES = 6  # Fewer may be the stems of one stool.
_BY_NO_CHANCE = 1e-5
_BY_LITTLE_CHANCE = 0.005  # This will do if the scan shows many trees that the sheet lacks.


@dataclass(frozen=True)
class Tally:
    """What a crew found on one plot.

    `trees` has a row for each living stem of at least --min-dbh, with or without a place or a match. Its columns are
    dbh_m, height_m, species, per_hectare (how many trees the stem stands for), x and y (in the scan's coordinates, or
    NaN) and tree_row (its row in the scan's tree table, or -1).
    """

    plot: str  # The boundary's name among the scan's, or the sheet's own name for a plot without a boundary.
    outline: Any  # The ground on which the crew worked, as a shapely area in the scan's coordinates.
    is_bounded: bool  # False if the outline is only guessed from where the trees stand.
    is_sampled: bool  # Not every tree in the outline is listed, as with nested circles or an angle count.
    trees: Table
    # The user's totals per hectare, of stems, basal_area, stem_volume, merchantable_volume or biomass.
    stated: Mapping[str, float] = field(default_factory=dict)

    def totals(self) -> dict[str, float]:
        """The stems and the basal area per hectare, and any other total that the user stated. NaN is unknown."""
        if self.stated and len(self.trees) == 0:
            return {"stems": np.nan, "basal_area": np.nan, **self.stated}
        weights = self.trees["per_hectare"]
        basal_area = weights @ (np.pi / 4 * _without_gaps(self.trees["dbh_m"]) ** 2)
        return {"stems": float(weights.sum()), "basal_area": float(basal_area), **self.stated}


def _without_gaps(dbh: Metres) -> Metres:
    """A few trees without a DBH get the quadratic mean of the others."""
    is_missing = np.isnan(dbh)
    if not is_missing.any() or is_missing.mean() > _MOST_WITHOUT_DBH:
        return dbh
    return np.where(is_missing, np.sqrt(np.nanmean(dbh**2)), dbh)


def tally_of(plot: CrewPlot, laid: LaidSheet, options: StandOptions) -> Tally:
    sheet = laid.sheet
    rows = plot.rows
    of_outline = HECTARE / (plot.outline.area * laid.scan.unit**2 or np.nan)
    weights = weights_in(plot, laid, options.area)
    # Diameters count as the tables show them, to a tenth of a millimetre.
    is_thin = np.round(sheet.dbh[rows], 4) < (options.min_dbh or 0)
    is_low = np.isnan(sheet.dbh[rows]) & (sheet.heights[rows] < options.settings.breast_height)
    counts = ~(sheet.is_dead[rows] | is_thin | is_low)
    rows = rows[counts]
    is_on_scan = laid.has_fit[rows] | _holds(plot.outline, laid.xy[rows])
    trees = table_of(
        dbh_m=sheet.dbh[rows],
        height_m=sheet.heights[rows],
        species=sheet.species[rows],
        per_hectare=weights[counts],
        x=np.where(is_on_scan, laid.xy[rows, 0], np.nan),
        y=np.where(is_on_scan, laid.xy[rows, 1], np.nan),
        tree_row=laid.partners[rows],
    )
    is_sampled = any(sample.design and sample.design.is_sampled for sample in plot.samples)
    has_own_weights = any(sample.design or sample.area for sample in plot.samples)
    if has_own_weights and not (plot.is_bounded and np.allclose(weights, of_outline, rtol=_SAME_AREA)):
        is_sampled = True
    return Tally(plot.name, plot.outline, plot.is_bounded, is_sampled, trees, plot.stated)


def _holds(outline: Any, xy: Positions) -> Mask:
    import shapely

    return shapely.intersects_xy(outline, *xy.T)


def weights_in(plot: CrewPlot, laid: LaidSheet, stated_area: float | None) -> Array:
    """How many trees per hectare each of the plot's `rows` stands for. `stated_area` is that of --area."""
    sheet = laid.sheet
    plain_weight = HECTARE / (stated_area or plot.outline.area * laid.scan.unit**2 or np.nan)
    weights = [np.zeros(0)]
    for sample in plot.samples:
        rows = sample.rows
        factors = sheet.per_hectare[rows] if sample.is_whole else np.full(len(rows), np.nan)
        if sample.design and (sample.design.is_sampled or not stated_area):
            factors = np.where(np.isnan(factors), sample.design.per_hectare(_without_gaps(sheet.dbh[rows])), factors)
        elif sample.area:
            factors = np.where(np.isnan(factors), HECTARE / sample.area, factors)
        factors = factors / max(_subplot_count(plot, rows, factors, laid), len(plot.samples))
        is_sampled = sample.design is not None and sample.design.is_sampled
        weights.append(factors if is_sampled else np.where(np.isnan(factors), plain_weight, factors))
    return np.concatenate(weights)


def _subplot_count(plot: CrewPlot, rows: Rows, weights: Array, laid: LaidSheet) -> int:
    """How many subplots share the plot's hectare, though the sheet may have no row for an empty one."""
    if len(rows) == 0 or np.isnan(weights).all() or namesakes([str(laid.sheet.plots[rows[0]])], [plot.name]):
        return 1
    count = int(laid.sheet.subplot_counts[rows[0]])
    widest_area = HECTARE / np.min(weights[weights > 0], initial=np.inf)
    has_room_for_all = plot.outline.area * laid.scan.unit**2 > (count + 1) / 2 * widest_area
    return count if len(plot.samples) > 1 or has_room_for_all else 1


def hides_a_design(plots: Sequence[tuple[CrewPlot, LaidSheet]], lacks_many: bool) -> bool:
    """Whether plots without a design have their thin trees only near the centre, as nested circles do."""
    dbh: list[Array] = [np.zeros(0)]
    shares = [np.zeros(0)]  # Of its plot's area, what lies nearer to the centre than each tree.
    for plot, laid in plots:
        for sample in plot.samples:
            rows = sample.rows[laid.has_fit[sample.rows] & np.isfinite(laid.sheet.dbh[sample.rows])]
            if (sample.design and sample.design.is_sampled) or np.isfinite(laid.sheet.per_hectare[rows]).any():
                return False
            if sample.centre and len(rows) > 1:
                squares = ((laid.xy[rows] - sample.centre) ** 2).sum(axis=1)
                dbh.append(laid.sheet.dbh[rows])
                shares.append(squares / (np.quantile(squares, 0.95, method="higher") or 1))
    from_thin_to_thick = np.concatenate(shares)[np.lexsort((-np.concatenate(shares), np.concatenate(dbh)))]
    # The chance that the thinnest so many trees all stand as near to the centre as they do.
    chances = np.minimum(np.maximum.accumulate(from_thin_to_thick), 1) ** np.arange(1, len(from_thin_to_thick) + 1)
    return bool(chances[_FEWEST_THIN_TREES - 1 :].min(initial=1) < (_BY_LITTLE_CHANCE if lacks_many else _BY_NO_CHANCE))
