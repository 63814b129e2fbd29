"""The weight of each tree of a field sheet, and the design of each plot, where the sheet itself gives them."""

from __future__ import annotations

import numpy as np

from ...cloud.array_types import Metres
from ...cloud.arrays import Array
from ...inventory.plot_designs import HECTARE, Design, PlotRecord, rows_by_name
from .typed_tables import TypedTable
from .units import words_of

_LEAST_PLOT_RADIUS = 1.0  # Metres. A column of smaller radii holds those of the stems.
_STEADY = 0.03  # Trees whose weights times their cross-sections vary by a smaller share are an angle count's.


def read_designs(
    table: TypedTable, plots: Array, dbh: Metres, stated_factors: Array, is_imperial: bool
) -> tuple[Array, dict[str, PlotRecord]]:
    """Returns each tree's weight per hectare, and each plot. A stated weight is multiplied by `stated_factors`."""
    _ignore_lookalikes(table, plots)
    factors = _filled(read_factors(table, is_imperial), plots)
    radii = _filled(_radii(table, is_imperial), plots)
    areas = _filled(table.numbers("area"), plots)
    weights = table.numbers("per_hectare") * stated_factors
    # On a sheet with a factor and radii, a tree that has a factor is of the angle count.
    for by_design in (factors / (np.pi / 4 * dbh**2), HECTARE / (np.pi * radii**2), HECTARE / areas):
        weights = np.where(np.isnan(weights), by_design, weights)

    rows_by_plot = rows_by_name(plots)
    is_even = all(_only(weights[rows]) or np.isnan(weights[rows]).all() for rows in rows_by_plot.values())
    common_design = None if is_even else _design_behind(weights, dbh)
    records = {}
    for name, rows in rows_by_plot.items():
        if factor := _only(factors[rows]):
            records[name] = PlotRecord(Design(factor=factor))
        elif common_design:
            records[name] = PlotRecord(common_design)
        elif radius := _only(radii[rows]):
            records[name] = PlotRecord(Design((radius,), (0,)))
        else:
            weight = _only(weights[rows])
            records[name] = PlotRecord(area=HECTARE / weight if weight else None)
    return weights, records


def read_factors(table: TypedTable, is_imperial: bool) -> Array:
    """The basal area factors in square metres per hectare. Those of 5 and more are usual in square feet per acre."""
    written = table.written("baf")
    if not table.unit("baf") and np.isfinite(written).any():
        if is_imperial or np.nanmax(written) >= 5:
            raise table.doubt("baf", ["ft²/ac", "m²/ha"])
        table.settle_unit("baf", "m²/ha", "going by its values")
    return table.numbers("baf")


def _radii(table: TypedTable, is_imperial: bool) -> Metres:
    if not table.unit("radius") and np.isfinite(table.written("radius")).any():
        if is_imperial:
            raise table.doubt("radius", ["ft", "m"])
        table.settle_unit("radius", "m", "as none is stated")
    return table.numbers("radius")


def _ignore_lookalikes(table: TypedTable, plots: Array) -> None:
    """A bare "radius" or "area" may be a stem's or a crown's, and "w" is a weight only in the French inventory."""

    def is_bare(name: str, heading: str) -> bool:
        return name in table and not table.found[name].choice and words_of(table.heading(name))[0] == heading

    if is_bare("per_hectare", "w") and "girth" not in table:
        table.ignore("per_hectare")
    for name in ("radius", "area"):
        if not is_bare(name, name):
            continue
        values = table.written(name, words=[])
        known = values[np.isfinite(values)]
        has_few_values = 0 < len(set(known.tolist())) <= min(4 * len(set(plots.tolist())), max(len(known) // 2, 1))
        is_a_length = name == "area" or (len(known) and np.median(known) >= _LEAST_PLOT_RADIUS)
        if not (has_few_values and is_a_length and (name == "radius" or table.unit(name))):
            table.ignore(name)


def _only(values: Array) -> float | None:
    """The value that all rows have, apart from those that have none."""
    known = values[values > 0]
    return float(known[0]) if len(known) and np.allclose(known, known[0]) else None


def _filled(values: Array, plots: Array) -> Array:
    """A value that stands only on a plot's first row holds for the whole plot."""
    if np.isfinite(values).any():
        for rows in rows_by_name(plots).values():
            if np.isnan(values[rows[1:]]).all():
                values[rows] = values[rows[0]]
    return values


def _design_behind(weights: Array, dbh: Metres) -> Design | None:
    """The angle count or the nested circles that give trees these weights, as far as the listed trees show them."""
    is_known = (weights > 0) & np.isfinite(dbh)
    if not is_known.any():
        return None
    order = np.argsort(dbh[is_known])
    dbh, weights = dbh[is_known][order], weights[is_known][order]
    factors = weights * np.pi / 4 * dbh**2
    if factors.std() < _STEADY * factors.mean():
        return Design(factor=float(np.median(factors)))
    radii = np.sqrt(HECTARE / weights / np.pi)
    sure_radii = np.minimum.accumulate(radii[::-1])[::-1]  # No thicker tree was listed in a smaller circle.
    distinct_radii, firsts = np.unique(sure_radii, return_index=True)
    return Design(tuple(distinct_radii.tolist()), tuple(dbh[firsts].tolist()))
