"""A stand's growth, mortality and ingrowth, from its trees' fates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..cloud.array_types import Mask, Metres, Rows, Table
from ..cloud.arrays import Array, table_of
from ..inventory.plot_designs import HECTARE
from .fates import dbh_error_of
from .figures import FIGURE
from .growth import Total, summed_growth

CHANGE = np.dtype([*FIGURE.descr, ("standard_error", float), ("per_year", float)])
_WITHOUT_A_RATE = ("area", "survivors", "unseen")  # These figures have no value per year.

# The share of a figure's trees that have a measured DBH.
_LEAST_MEASURED_SHARE = 0.5  # With less, the figure is left empty.
_AMPLE_MEASURED_SHARE = 0.9  # With less, it gets a note.
_BASAL_AREAS = {
    "basal_area_growth": ("survivors", "survivors", "growth in basal area"),
    "basal_area_mortality": ("mortality", "trees that are gone", "basal area"),
    "basal_area_ingrowth": ("ingrowth", "trees that have grown in", "basal area"),
}


class SharedErrors(NamedTuple):
    """The standard errors, in metres, that all trees' growth has in common. No number of trees averages them out."""

    dbh: float = 0
    height: float = 0


@dataclass(frozen=True)
class ChangePlot:
    name: str
    rows: Rows  # Its trees' rows in the change table.
    area: float  # Square metres. NaN if it isn't known, or if each tree has its own.
    has_weights: bool = False  # The sheet or the plot's design says how many trees per hectare each stands for.
    outline: Any = None  # A shapely area in metres, if the plot has one.
    subplots: int = 1  # The weights are those within a subplot, of which there are so many.

    @property
    def has_area(self) -> bool:
        return self.has_weights or self.area > 0


@dataclass(frozen=True)
class StandChange:
    trees: Table  # The change table. Its x and y are in metres.
    plots: Sequence[ChangePlot]
    stand: Table  # Rows of CHANGE.
    by_plot: Table  # A row for each plot, and a column for each figure.
    notes: list[str]


class _StandIns(NamedTuple):
    """The metres that a tree without a measure is taken to have, or NaN if too few of the stand's are measured."""

    dbh_growth: float
    dbh_of_mortality: float
    dbh_of_ingrowth: float

    @classmethod
    def of(cls, rows: Table, groups: dict[str, Mask]) -> _StandIns:
        growth = _mean_if_enough(rows["dbh_growth_m"][groups["survivors"]])
        lost = _mean_if_enough(rows["before_dbh_m"][groups["mortality"]] ** 2)
        gained = _mean_if_enough(rows["after_dbh_m"][groups["ingrowth"]] ** 2)
        return cls(growth, lost**0.5, gained**0.5)


def _mean_if_enough(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.sum() / max(len(known), 1)) if len(known) >= _LEAST_MEASURED_SHARE * len(values) else np.nan


class _Figure(NamedTuple):
    name: str
    value: float
    unit: str
    trees: int
    own_error: float = np.nan  # The standard error from each tree's own measures.
    shared_error: float = 0


def stand_change(
    rows: Table, plots: Sequence[ChangePlot], errors: SharedErrors, min_dbh: float | None, years: float | None
) -> StandChange:
    """Works out each plot's figures, and the stand's as their mean."""
    pooled = rows[np.concatenate([plot.rows for plot in plots])]
    groups = _groups(pooled, min_dbh)
    stand_ins = _StandIns.of(pooled, groups)
    by_plot = [_plot_figures(rows[plot.rows], plot, stand_ins, errors, min_dbh) for plot in plots]
    by_figure = list(zip(*by_plot, strict=True))
    stand = np.array([_mean_of_plots(figures) for figures in by_figure], CHANGE)
    stand["per_year"] = np.where(np.isin(stand["figure"], _WITHOUT_A_RATE), np.nan, stand["value"] / (years or np.nan))

    columns = {figures[0].name: np.array([figure.value for figure in figures]) for figures in by_figure}
    for figures in by_figure:
        if figures[0].unit in ("m2/ha", "m"):
            standard_errors = [np.hypot(figure.own_error, figure.shared_error) for figure in figures]
            columns[f"{figures[0].name}_error"] = np.array(standard_errors)
    plot_table = table_of(
        plot=np.array([plot.name for plot in plots]), **columns, trees=np.array([len(plot.rows) for plot in plots])
    )
    return StandChange(rows, plots, stand, plot_table, _notes_on_diameters(stand, groups))


def _mean_of_plots(plots: Sequence[_Figure]) -> tuple[str, float, str, int, float, float]:
    """A row of CHANGE. Each plot counts alike, as in a simple random sample, and the area is that of all."""
    name, unit = plots[0].name, plots[0].unit
    trees = sum(plot.trees for plot in plots)
    values, own_errors, shared_errors = np.array([(plot.value, plot.own_error, plot.shared_error) for plot in plots]).T
    if name == "area":
        return name, values.sum(), unit, trees, np.nan, np.nan
    is_known = np.isfinite(values)
    count = int(is_known.sum())
    if count == 0:
        return name, np.nan, unit, trees, np.nan, np.nan
    # The scatter between plots holds that of their measures, but by chance it may be less.
    of_sampling = values[is_known].std(ddof=1) / count**0.5 if count > 1 else np.nan
    of_measures = np.linalg.norm(own_errors[is_known]) / count
    error = np.hypot(np.fmax(of_sampling, of_measures), shared_errors[is_known].mean())
    return name, values[is_known].mean(), unit, trees, error, np.nan


def _plot_figures(
    rows: Table, plot: ChangePlot, stand_ins: _StandIns, errors: SharedErrors, min_dbh: float | None
) -> list[_Figure]:
    groups = _groups(rows, min_dbh)
    weights = _weights(rows, plot, are_ingrowth=groups["ingrowth"])
    scale = 1 if plot.has_area else np.nan  # Without an area, the weights serve only for the means.
    figures = [_Figure("area", plot.area, "m2", len(rows))]
    for name, is_member in groups.items():
        figures.append(_Figure(name, scale * weights[is_member].sum(), "1/ha", int(is_member.sum())))

    survivors = rows[groups["survivors"]]
    survivor_weights = weights[groups["survivors"]]
    mean_dbh = (survivors["_dbh_before"] + survivors["_dbh_after"]) / 2
    # A stem's basal area grows by pi / 2 times its mean DBH times the growth of its DBH.
    factors = np.pi / 2 * mean_dbh * survivor_weights
    growth = summed_growth(survivors["dbh_growth_m"], survivors["dbh_growth_error_m"], mean_dbh, factors)
    if growth.measured == 0 or np.isnan(stand_ins.dbh_growth):
        unmeasured = stand_ins.dbh_growth * float(np.nansum(factors))
        growth = Total(unmeasured, error=abs(unmeasured), measured=growth.measured)
    shared_error = errors.dbh * float(np.nansum(factors))
    is_lost, is_gained = groups["mortality"], groups["ingrowth"]
    lost = _basal_area(rows["before_dbh_m"][is_lost], weights[is_lost], stand_ins.dbh_of_mortality)
    gained = _basal_area(rows["after_dbh_m"][is_gained], weights[is_gained], stand_ins.dbh_of_ingrowth)

    parts = []
    for name, total, shared in zip(_BASAL_AREAS, (growth, lost, gained), (shared_error, 0, 0), strict=True):
        parts.append(_Figure(name, scale * total.value, "m2/ha", total.measured, scale * total.error, shared))
    net_change = _Figure(
        "basal_area_change",
        value=parts[0].value - parts[1].value + parts[2].value,
        unit="m2/ha",
        trees=sum(part.trees for part in parts),
        own_error=float(np.linalg.norm([part.own_error for part in parts])),
        shared_error=shared_error,
    )
    return [
        *figures,
        *parts,
        net_change,
        _mean_growth("dbh", survivors, survivor_weights, mean_dbh, errors.dbh),
        _mean_growth("height", survivors, survivor_weights, survivors["before_height_m"], errors.height),
    ]


def _weights(rows: Table, plot: ChangePlot, are_ingrowth: Mask) -> Array:
    """How many trees per hectare each stands for.

    In nested circles and angle counts that falls as a tree grows. A tree keeps the weight with which it came into the
    sample, or the stand would seem to lose what the tree has gained.
    """
    if not plot.has_weights:
        return np.full(len(rows), HECTARE / plot.area if plot.has_area else 1)
    first = np.where(are_ingrowth, rows["_weight_after"], rows["_weight_before"])
    weights = np.where(np.isnan(first), np.fmax(rows["_weight_before"], rows["_weight_after"]), first)
    usual_weight = np.nanmedian(weights) if np.isfinite(weights).any() else np.nan
    return np.nan_to_num(weights, nan=usual_weight) / plot.subplots


def _groups(rows: Table, min_dbh: float | None) -> dict[str, Mask]:
    """Which trees count as survivors, mortality, ingrowth and unseen. A survivor that crossed `min_dbh` is ingrowth."""
    fates = rows["fate"]
    counted_before = are_thick_enough(rows["_dbh_before"], min_dbh)
    counted_after = are_thick_enough(rows["_dbh_after"], min_dbh)
    has_survived = fates == "survivor"
    return {
        "survivors": has_survived & counted_before,
        "mortality": (fates == "gone") & counted_before,
        "ingrowth": ((fates == "new") | (has_survived & ~counted_before)) & counted_after,
        "unseen": (fates == "unseen") & (counted_before | counted_after),
    }


def are_thick_enough(dbh: Metres, min_dbh: float | None) -> Mask:
    """A tree of unknown size counts. Diameters count as the table shows them, to the millimetre."""
    return ~(np.round(dbh, 3) < (min_dbh or 0))


def _notes_on_diameters(stand: Table, groups: dict[str, Mask]) -> list[str]:
    """A note for each basal area of which many trees have no measured DBH."""
    measured_counts = dict(stand[["figure", "trees"]].tolist())
    if groups["survivors"].any() and not any(measured_counts[name] for name in _BASAL_AREAS):
        return ["No tree has the measured diameters that a change in basal area needs, so that is left empty."]
    notes = []
    for name, (group, trees, figure) in _BASAL_AREAS.items():
        measured, count = measured_counts[name], int(groups[group].sum())
        if measured < _AMPLE_MEASURED_SHARE * count:
            is_empty = measured < _LEAST_MEASURED_SHARE * count
            outcome = f"so their {figure} is left empty" if is_empty else "and the others are taken to be like them"
            notes.append(f"Among the {trees}, the DBH is measured for {measured} of {count}, {outcome}.")
    return notes


def _basal_area(dbh: Metres, weights: Array, stand_in: float) -> Total:
    """The weighted basal area of these trees. A stand-in for a missing DBH may be off by half its basal area."""
    is_known = np.isfinite(dbh)
    if np.isnan(stand_in):
        return Total(np.nan, np.nan, int(is_known.sum()))
    squares = np.where(is_known, dbh, stand_in) ** 2
    errors_of_squares = np.where(is_known, 2 * dbh * dbh_error_of(dbh), squares / 2)
    factors = np.pi / 4 * weights
    return Total(float(factors @ squares), float(np.linalg.norm(factors * errors_of_squares)), int(is_known.sum()))


def _mean_growth(measure: str, survivors: Table, weights: Array, sizes: Metres, shared_error: float) -> _Figure:
    """The survivors' mean growth in a `measure`, which is "dbh" or "height"."""
    name = f"mean_{measure}_growth"
    shares = weights / (weights.sum() or 1)
    mean = summed_growth(survivors[f"{measure}_growth_m"], survivors[f"{measure}_growth_error_m"], sizes, shares)
    if mean.measured == 0:
        return _Figure(name, np.nan, "m", trees=0)
    return _Figure(name, mean.value, "m", mean.measured, mean.error, shared_error)
