"""A stand's growth, mortality and ingrowth, from its trees' fates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Mask, Metres, Table
from ..cloud.arrays import Array
from .fates import dbh_error_of
from .figures import FIGURE, HECTARE

CHANGE = np.dtype([*FIGURE.descr, ("standard_error", float), ("per_year", float)])
_WITHOUT_A_RATE = ("area", "survivors", "unseen")  # These figures have no value per year.

# The share of a figure's trees that have a measured DBH.
_LEAST_MEASURED_SHARE = 0.5  # With less, the figure is left empty.
_AMPLE_MEASURED_SHARE = 0.9  # With less, it gets a note.

_FEWEST_FOR_A_SLOPE = 10  # With fewer measured trees, growth isn't taken to depend on size.
_LEAST_SPREAD = 0.3  # The least deviation of the trees' true growth, as a share of the usual growth.
_DEVIATION_PER_MAD = 1.4826  # A normal distribution's standard deviation over its median absolute deviation.


class _Total(NamedTuple):
    """A sum over trees."""

    value: float
    error: float  # The standard error.
    measured: int  # How many of the trees have a measure.


class _Figure(NamedTuple):
    name: str
    value: float
    unit: str
    trees: int
    standard_error: float = np.nan


def stand_change(rows: Table, area: float, min_dbh: float | None, years: float | None) -> tuple[Table, list[str]]:
    """Returns the figures of change, and notes. `rows` are those of the change table that lie inside the plot.

    A survivor that has crossed `min_dbh` is ingrowth.
    """
    # Where one survey has no DBH, the other's stands in.
    dbh_before = np.where(np.isnan(rows["before_dbh_m"]), rows["after_dbh_m"], rows["before_dbh_m"])
    dbh_after = np.where(np.isnan(rows["after_dbh_m"]), rows["before_dbh_m"], rows["after_dbh_m"])
    groups = _groups(rows["fate"], dbh_before, dbh_after, min_dbh)
    survivors = rows[groups["survivors"]]
    mean_dbh = (dbh_before + dbh_after)[groups["survivors"]] / 2

    # A stem's basal area grows by pi / 2 times its mean DBH times the growth of its DBH.
    growth = _summed_growth(survivors["dbh_growth_m"], survivors["dbh_growth_error_m"], mean_dbh, np.pi / 2 * mean_dbh)
    basal_areas = {}
    notes = []
    for name, total, group in (
        ("basal_area_growth", growth, "survivors"),
        ("basal_area_mortality", _basal_area(dbh_before[groups["mortality"]]), "mortality"),
        ("basal_area_ingrowth", _basal_area(dbh_after[groups["ingrowth"]]), "ingrowth"),
    ):
        basal_areas[name], total_notes = _checked(name, total, tree_count=int(groups[group].sum()))
        notes += total_notes
    basal_areas["basal_area_change"] = _net_change(*basal_areas.values())

    per_hectare = HECTARE / (area or np.nan)
    figures = [_Figure("area", area, "m2", len(rows))]
    for name, is_member in groups.items():
        count = int(is_member.sum())
        figures.append(_Figure(name, count * per_hectare, "1/ha", count))
    for name, total in basal_areas.items():
        figures.append(_Figure(name, total.value * per_hectare, "m2/ha", total.measured, total.error * per_hectare))
    figures.append(_mean_growth("dbh", survivors, sizes=mean_dbh))
    figures.append(_mean_growth("height", survivors, sizes=survivors["before_height_m"]))

    table = np.array([(*figure, figure.value / (years or np.nan)) for figure in figures], CHANGE)
    table["per_year"][np.isin(table["figure"], _WITHOUT_A_RATE)] = np.nan
    return table, notes


def _groups(fates: Array, dbh_before: Metres, dbh_after: Metres, min_dbh: float | None) -> dict[str, Mask]:
    """Which trees count as survivors, as mortality, as ingrowth and as unseen."""
    counted_before = _are_thick_enough(dbh_before, min_dbh)
    counted_after = _are_thick_enough(dbh_after, min_dbh)
    has_survived = fates == "survivor"
    return {
        "survivors": has_survived & counted_before,
        "mortality": (fates == "gone") & counted_before,
        "ingrowth": ((fates == "new") | (has_survived & ~counted_before)) & counted_after,
        "unseen": (fates == "unseen") & (counted_before | counted_after),
    }


def _are_thick_enough(dbh: Metres, min_dbh: float | None) -> Mask:
    if not min_dbh:
        return np.ones(len(dbh), bool)
    return np.round(dbh, 3) >= min_dbh  # As the table shows them, to the millimetre.


def _checked(name: str, total: _Total, tree_count: int) -> tuple[_Total, list[str]]:
    """Returns the total, emptied if too few of its trees are measured, and a note if many are not."""
    if total.measured >= _AMPLE_MEASURED_SHARE * tree_count:
        return total, []
    shortage = f"For {name}, {total.measured} of the {tree_count} trees have a measured DBH"
    if total.measured < _LEAST_MEASURED_SHARE * tree_count:
        return _Total(np.nan, np.nan, total.measured), [f"{shortage}, so it is left empty."]
    return total, [f"{shortage}, and the others are taken to be like them."]


def _net_change(growth: _Total, mortality: _Total, ingrowth: _Total) -> _Total:
    values, errors, measured = np.transpose([growth, mortality, ingrowth])
    return _Total(values @ [1, -1, 1], float(np.linalg.norm(errors)), measured.sum())


def _basal_area(dbh: Metres) -> _Total:
    """The basal area of these trees. Those without a DBH are taken to be like the others."""
    known = dbh[np.isfinite(dbh)]
    scale = np.pi / 4 * len(dbh) / max(len(known), 1)
    errors_of_squares = 2 * known * dbh_error_of(known)
    return _Total(
        value=scale * float(known @ known),
        error=scale * float(np.linalg.norm(errors_of_squares)),
        measured=len(known),
    )


def _mean_growth(measure: str, survivors: Table, sizes: Metres) -> _Figure:
    """The survivors' mean growth in a `measure`, which is "dbh" or "height"."""
    name = f"mean_{measure}_growth"
    equal_shares = np.full(len(survivors), 1 / max(len(survivors), 1))
    mean = _summed_growth(survivors[f"{measure}_growth_m"], survivors[f"{measure}_growth_error_m"], sizes, equal_shares)
    if mean.measured == 0:
        return _Figure(name, np.nan, "m", trees=0)
    return _Figure(name, mean.value, "m", mean.measured, mean.error)


def _summed_growth(growth: Metres, errors: Metres, sizes: Metres, factors: Array) -> _Total:
    """The sum of each growth times its factor, by empirical Bayes.

    A growth is drawn towards that of the trees of its size as far as its error calls for, and a missing one wholly.
    Otherwise one poor measure of a thick stem can outweigh a small plot.
    """
    is_measured = np.isfinite(growth)
    if not is_measured.any():
        return _Total(value=0, error=0, measured=0)
    sizes = np.nan_to_num(sizes, nan=float(sizes[is_measured].mean()))
    factors = np.nan_to_num(factors, nan=float(factors[is_measured].mean()))
    error_variances = np.where(is_measured, errors**2, np.inf)
    true_variance = _variance_between_trees(growth[is_measured], error_variances[is_measured])
    growth = np.nan_to_num(growth)

    # The trend of growth with size, by weighted least squares.
    term_count = 2 if is_measured.sum() >= _FEWEST_FOR_A_SLOPE else 1
    terms = np.vander(sizes - sizes[is_measured].mean(), term_count)
    weights = 1 / (true_variance + error_variances)
    covariance = np.linalg.pinv(terms.T @ (terms * weights[:, None]))
    trend = terms @ covariance @ terms.T.dot(weights * growth)

    reliability = true_variance / (true_variance + error_variances)
    estimates = trend + reliability * (growth - trend)
    # The sum is unsure by what each tree's measure leaves open, and by the error of the trend that fills that in.
    variance_of_trees = factors**2 @ (true_variance * (1 - reliability))
    weight_of_terms = (factors * (1 - reliability)) @ terms
    variance = variance_of_trees + weight_of_terms @ covariance @ weight_of_terms
    return _Total(value=float(factors @ estimates), error=float(variance**0.5), measured=int(is_measured.sum()))


def _variance_between_trees(growth: Metres, error_variances: Array) -> float:
    """The variance of the trees' true growth: what is left of that of the measures without their errors."""
    usual_growth = np.median(growth)
    deviation = _DEVIATION_PER_MAD * np.median(abs(growth - usual_growth))
    unexplained = float(deviation**2 - np.median(error_variances))
    least = float((_LEAST_SPREAD * usual_growth) ** 2)
    return max(unexplained, least, 1e-6)
