"""From two surveys' paired trees to their fates, the plots' figures and the notes on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import table_of
from ...inventory.sheet_fits import doubts_on
from ...inventory.table import column_names
from ...stand.change import ChangePlot, StandChange, are_thick_enough, stand_change
from ...stand.fates import change_table
from ...system.names import natural_key
from ...system.notes import distinct
from .alike import made_alike
from .fates import absent_trees
from .occasions import Occasion
from .pairing import Pairing
from .plots import PlotsGiven, are_only_new_to_the_sample, counted_plots

_MOST_UNSEEN = 0.1  # As a share of the survivors.
_SURE = 3  # Standard errors.


def compared(
    earlier: Occasion, later: Occasion, pairing: Pairing, given: PlotsGiven, min_dbh: float | None, years: float | None
) -> StandChange:
    import shapely

    bounded = shapely.union_all(list(given.boundaries.values())) if given.boundaries else None
    are_gone, are_new = absent_trees(earlier, later, pairing, bounded)
    alike = made_alike(earlier, later, pairing)
    trees = change_table(alike.before, alike.after, pairing.partners, pairing.earlier_in_later, are_gone, are_new)
    dead_count = len(earlier.table) + len(later.table) - len(pairing.pairs[0]) - len(trees)

    plots, plot_notes = counted_plots(trees, earlier, later, pairing, given)
    is_passed_over = are_only_new_to_the_sample(trees, plots, min_dbh)
    trees["fate"][is_passed_over] = "unseen"
    plots = [replace(plot, rows=plot.rows[~is_passed_over[plot.rows]]) for plot in plots]
    if given.boundaries or plots[0].name:
        trees = _marked_by_plot(trees, plots)
    plots.sort(key=lambda plot: natural_key(plot.name))
    trees["counted"] &= ~is_passed_over & are_thick_enough(np.fmax(trees["_dbh_before"], trees["_dbh_after"]), min_dbh)

    result = stand_change(trees, plots, alike.errors, min_dbh, years)
    notes = [*distinct(earlier.notes + later.notes), *pairing.notes, *plot_notes]
    notes += [note for fit in pairing.fits for note in fit.moves] + doubts_on(pairing.fits)
    notes += alike.notes + result.notes + _doubts(earlier, later, result, has_boundary=bounded is not None)
    if dead_count:
        notes.append(f"{dead_count:,} trees are left out, as they were dead when they were first listed.")
    if is_passed_over.any():
        notes.append(
            f"{is_passed_over.sum():,} trees have only grown into a wider circle or into the angle count. They stood "
            "there before, so they are unseen and no ingrowth."
        )
    return replace(result, notes=notes + _notes_on_limit(trees, min_dbh))


def _marked_by_plot(trees: Table, plots: list[ChangePlot]) -> Table:
    """The table in which only the plots' trees are counted, each under its plot's name."""
    names = trees["plot"].astype(object)
    is_counted = np.zeros(len(trees), bool)
    for plot in plots:
        is_counted[plot.rows] = True
        if plot.name:
            names[plot.rows] = plot.name
    columns = {name: trees[name] for name in column_names(trees)}
    return table_of(**columns | {"counted": is_counted, "plot": names.astype(str)})


def _notes_on_limit(trees: Table, min_dbh: float | None) -> list[str]:
    is_estimated = np.isnan(trees["before_dbh_m"]) & np.isnan(trees["after_dbh_m"]) & np.isfinite(trees["_dbh_after"])
    if not (min_dbh and is_estimated.any()):
        return []
    return [
        f"{is_estimated.sum():,} trees have no measured DBH, so an estimate from their height and crown is held "
        f"against --min-dbh. {(is_estimated & trees['counted']).sum():,} of them count."
    ]


def _doubts(earlier: Occasion, later: Occasion, result: StandChange, has_boundary: bool) -> list[str]:
    notes = []
    figures = {row["figure"]: row for row in result.stand}
    for measure, growth in (("DBH", figures["mean_dbh_growth"]), ("height", figures["mean_height_growth"])):
        if growth["value"] < -_SURE * growth["standard_error"]:
            notes.append(f"The trees' mean {measure} has fallen. Check that the earlier survey is named first.")
    if not result.plots[0].has_area:
        notes.append(
            "A table doesn't say how large its plots are, so there are no figures per hectare. Give --plots, or for "
            "one plot --within or --area."
        )
    cure = "Give its labelled cloud." if has_boundary else "Give its labelled cloud, or at least --within."
    for occasion, fate in ((later, "gone"), (earlier, "new")):
        if fate in result.trees["fate"] and occasion.is_scanned and not occasion.clouds:
            notes.append(
                f"{occasion.name} is a table, which doesn't say what its survey couldn't see. A tree that it has "
                f"missed counts as {fate}. {cure}"
            )
    unseen = figures["unseen"]["trees"]
    if unseen > _MOST_UNSEEN * figures["survivors"]["trees"]:
        notes.append(
            f"{unseen} trees where both surveys reach are unseen: the other scan doesn't show their "
            "places, or shows something there that it didn't split off as a tree. They don't count, so the figures per "
            "hectare may be too low."
        )
    return notes
