"""A stand's growth, mortality and ingrowth, from its trees' fates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Metres, Table
from ..cloud.arrays import Array
from .fates import dbh_error_of
from .figures import FIGURE, HECTARE

CHANGE = np.dtype([*FIGURE.descr, ("standard_error", float), ("per_year", float)])
_FEWEST_MEASURED, _MOSTLY_MEASURED = 0.5, 0.9  # Of a figure's trees.
_FEWEST_FOR_A_SLOPE = 10
_LEAST_SPREAD = 0.3  # Of the trees' true growth, as a share of its mean.


class _Sum(NamedTuple):
    value: float
    error: float
    measured: int


def stand_change(rows: Table, area: float, min_dbh: float | None, years: float | None) -> tuple[Table, list[str]]:
    """Of the rows inside the plot, and notes. A survivor that has crossed `min_dbh` is ingrowth."""
    fates, per_hectare, first, second = (
        rows["fate"],
        HECTARE / (area or np.nan),
        rows["before_dbh_m"],
        rows["after_dbh_m"],
    )
    dbh, later_dbh = np.where(np.isnan(first), second, first), np.where(np.isnan(second), first, second)
    counted, later_counted = (np.round(own, 3) >= min_dbh if min_dbh else fates != "" for own in (dbh, later_dbh))
    survivors, gone = (fates == "survivor") & counted, (fates == "gone") & counted
    ingrowth = ((fates == "new") | ((fates == "survivor") & ~counted)) & later_counted
    unseen = (fates == "unseen") & (counted | later_counted)

    middle, own = (dbh + later_dbh)[survivors] / 2, rows[survivors]
    growth = own["dbh_growth_m"], own["dbh_growth_error_m"], middle
    sums = {
        "basal_area_growth": (len(own), _summed_growth(*growth, np.pi / 2 * middle)),
        "basal_area_mortality": (gone.sum(), _basal_area(dbh[gone])),
        "basal_area_ingrowth": (ingrowth.sum(), _basal_area(later_dbh[ingrowth])),
    }
    notes = []
    for name, (count, total) in sums.items():
        if total.measured < _MOSTLY_MEASURED * count:
            is_too_few = total.measured < _FEWEST_MEASURED * count
            rest = "so it is left empty" if is_too_few else "and the others are taken to be like them"
            notes.append(f"For {name}, {total.measured} of the {count} trees have a measured DBH, {rest}.")
            sums[name] = count, _Sum(np.nan, np.nan, total.measured) if is_too_few else total
    totals = {name: total for name, (_, total) in sums.items()}
    values, errors, counts = np.transpose(list(totals.values()))
    totals["basal_area_change"] = _Sum(values @ [1, -1, 1], float(np.linalg.norm(errors)), counts.sum())

    stems = {"survivors": survivors, "mortality": gone, "ingrowth": ingrowth, "unseen": unseen}
    figures = [("area", area, "m2", len(rows), np.nan)]
    figures += [(name, wanted.sum() * per_hectare, "1/ha", wanted.sum(), np.nan) for name, wanted in stems.items()]
    figures += [
        (name, value * per_hectare, "m2/ha", count, error * per_hectare)
        for name, (value, error, count) in totals.items()
    ]
    heights = own["height_growth_m"], own["height_growth_error_m"], own["before_height_m"]
    for name, measures in (("dbh", growth), ("height", heights)):
        value, error, count = _summed_growth(*measures, np.full(len(own), 1 / max(len(own), 1)))
        figures.append((f"mean_{name}_growth", value if count else np.nan, "m", count, error if count else np.nan))
    table = np.array([(*row, row[1] / (years or np.nan)) for row in figures], CHANGE)
    table["per_year"][np.isin(table["figure"], ("area", "survivors", "unseen"))] = np.nan
    return table, notes


def _basal_area(dbh: Metres) -> _Sum:
    known = dbh[np.isfinite(dbh)]
    scale = np.pi / 4 * len(dbh) / max(len(known), 1)
    return _Sum(
        scale * float(known @ known), scale * float(np.linalg.norm(2 * known * dbh_error_of(known))), len(known)
    )


def _summed_growth(growth: Metres, errors: Metres, sizes: Metres, factors: Array) -> _Sum:
    """The sum of each growth times its factor, by empirical Bayes.

    A growth is drawn towards that of the trees of its size as far as its error calls for, and a missing one wholly.
    Otherwise one poor measure of a thick stem can outweigh a small plot.
    """
    if not (known := np.isfinite(growth)).any():
        return _Sum(0, 0, 0)
    sizes, factors = (np.nan_to_num(own, nan=float(own[known].mean())) for own in (sizes, factors))
    terms = np.vander(sizes - sizes[known].mean(), 2 if known.sum() >= _FEWEST_FOR_A_SLOPE else 1)
    growth, variances, usual = np.nan_to_num(growth), np.where(known, errors**2, np.inf), np.median(growth[known])
    spread = 1.4826 * np.median(abs(growth[known] - usual))
    between = max(spread**2 - np.median(variances[known]), (_LEAST_SPREAD * usual) ** 2, 1e-6)
    weights, trust = 1 / (between + variances), between / (between + variances)
    covariance = np.linalg.pinv(terms.T @ (terms * weights[:, None]))
    trend = terms @ covariance @ terms.T.dot(weights * growth)
    borrowed = (factors * (1 - trust)) @ terms
    variance = factors**2 @ (between * (1 - trust)) + borrowed @ covariance @ borrowed
    return _Sum(float(factors @ (trend + trust * (growth - trend))), float(variance**0.5), int(known.sum()))
