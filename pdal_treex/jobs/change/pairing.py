"""Finds the trees of the earlier survey in the later one: plot by plot, and by their tags or their places."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...cloud.array_types import Places, Rows
from ...errors import InputError
from ...inventory.matching import BY_SCAN, BY_TAPE, match_lists
from ...inventory.matching.lists import as_columns
from ...inventory.matching.tags import match_tags
from ...inventory.plot_designs import namesakes
from ...inventory.sheet_fits import PlotFit, match_sheet
from ...settings import StemSettings
from ...system.notes import listing
from .occasions import Occasion, of_sheet, rows_of_plots

_NO_ROWS = np.zeros(0, int)
_KEPT_TAGS = 0.9  # With this share of the pairs under one tag, the crew is known to keep its tags.


@dataclass
class Pairing:
    partners: Rows  # For each earlier tree, its row in the later survey or -1.
    earlier_in_later: Places  # Where the earlier trees stand in the later survey, in metres.
    later_in_earlier: Places
    fits: list[PlotFit] = field(default_factory=list)  # One for each plot that was laid on the other survey.
    shared_plots: list[str] = field(default_factory=list)  # The plots that two tables both have. "" is a whole one.
    left_out: list[str] = field(default_factory=list)  # The plots that can't be compared.
    notes: list[str] = field(default_factory=list)

    @property
    def pairs(self) -> tuple[Rows, Rows]:
        earlier_rows = np.flatnonzero(self.partners >= 0)
        return earlier_rows, self.partners[earlier_rows]

    @property
    def is_in_place(self) -> bool:
        return not any(fit.match.is_moved or fit.is_swapped for fit in self.fits)


def with_same_plot_names(earlier: Occasion, later: Occasion) -> Occasion:
    """The earlier survey with its plots spelled as the later one spells them."""
    spellings = namesakes(earlier.plots, later.plots)
    if earlier.sheet is None or all(name == spelling for name, spelling in spellings.items()):
        return earlier
    plots = np.array([spellings.get(name, name) for name in earlier.sheet.plots.tolist()])
    whole_plots = np.where(earlier.sheet.whole_plots == earlier.sheet.plots, plots, earlier.sheet.whole_plots)
    records = {spellings.get(name, name): plot for name, plot in earlier.sheet.records.items()}
    sheet = replace(earlier.sheet, plots=plots, whole_plots=whole_plots, records=records)
    return of_sheet(sheet, earlier.units[0])


def paired(earlier: Occasion, later: Occasion, settings: StemSettings) -> Pairing:
    """Each plot of a sheet gets its own shift and turn. Stops if no plot can be compared."""
    pairing = Pairing(np.full(len(earlier.table), -1), earlier.trees.places.copy(), later.trees.places.copy())
    if set(earlier.plots) & set(later.plots):
        _pair_plot_by_plot(pairing, earlier, later, settings.shift_sheet)
    elif len(earlier.plots) > 1 or len(later.plots) > 1:
        _pair_plots_with_whole(pairing, earlier, later, settings)
    else:
        rows, later_rows = np.arange(len(earlier.table)), np.arange(len(later.table))
        if not _pair(pairing, earlier.name, (earlier, later), (rows, later_rows), settings.shift_sheet):
            raise _no_fit(earlier, later)
        pairing.shared_plots += [*earlier.plots, *later.plots, ""] if earlier.sheet and later.sheet else []
    if pairing.left_out and not (pairing.partners >= 0).any():
        raise _no_fit(earlier, later)
    return pairing


def _pair_plot_by_plot(pairing: Pairing, earlier: Occasion, later: Occasion, may_move: bool) -> None:
    rows = rows_of_plots(earlier.table["plot"])
    later_rows = rows_of_plots(later.table["plot"])
    visited, revisited = earlier.plots, set(later.plots)
    unfitted = []
    for plot in filter(revisited.__contains__, visited):
        own_rows = rows.get(plot, _NO_ROWS), later_rows.get(plot, _NO_ROWS)
        name = f"plot {plot} of {earlier.name}" if len(visited) > 1 else earlier.name
        if min(map(len, own_rows)) == 0 or _pair(pairing, name, (earlier, later), own_rows, may_move):
            pairing.shared_plots.append(plot)
        else:
            unfitted.append(plot)
    # Where the other plots' trees have kept their tags, a plot without a tag in common has lost all its trees.
    paired_rows, partners = pairing.pairs
    kept_tags = earlier.table["id"][paired_rows] == later.table["id"][partners]
    if not earlier.is_scanned and kept_tags.sum() > _KEPT_TAGS * len(kept_tags):
        for plot in unfitted.copy():
            if not np.isin(earlier.table["id"][rows[plot]], later.table["id"][later_rows[plot]]).any():
                unfitted.remove(plot)
                pairing.shared_plots.append(plot)
    if unfitted:
        pairing.notes.append(
            f"These plots are left out, as neither their tags nor their places fit: {listing(unfitted)}. If their "
            "coordinates agree, give --no-shift."
        )
    seen_once = sorted(revisited.symmetric_difference(visited))
    if seen_once:
        pairing.notes.append(
            f"These plots are left out, as only one survey has them: {listing(seen_once)}. For a plot that had no "
            "trees, add a row with only its name."
        )
    pairing.left_out += unfitted + seen_once


def _pair(
    pairing: Pairing, name: str, surveys: tuple[Occasion, Occasion], rows: tuple[Rows, Rows], may_move: bool
) -> bool:
    """Pairs these rows of the two surveys, and returns whether they fit each other."""
    earlier, later = surveys
    earlier_rows, later_rows = rows
    match = None
    if not (earlier.is_scanned or later.is_scanned):
        tags = earlier.table["id"][earlier_rows], later.table["id"][later_rows]
        match = match_tags(earlier.trees.among(earlier_rows), later.trees.among(later_rows), *tags, may_move)
    if match is None:
        earlier_rows = earlier_rows[np.isfinite(earlier.trees.places[earlier_rows])]
        later_rows = later_rows[np.isfinite(later.trees.places[later_rows])]
        if min(len(earlier_rows), len(later_rows)) == 0 and min(map(len, rows)):
            return False
        have_diameters = all(np.isfinite(survey.table["dbh_quality"]).any() for survey in surveys)
        error = BY_SCAN if have_diameters else BY_TAPE
        match = match_lists(earlier.trees.among(earlier_rows), later.trees.among(later_rows), 0, may_move, error)
    if match.verdict == "none":
        return False
    trees = earlier.trees.among(earlier_rows)
    pairing.fits.append(PlotFit.of(name, earlier_rows, trees, match, later.trees.among(later_rows), swapped=False))
    pairing.partners[earlier_rows] = np.append(later_rows, -1)[match.partners]
    pairing.earlier_in_later[earlier_rows] = match.moved(trees.places)
    pairing.later_in_earlier[later_rows] = match.moved_back(later.trees.places[later_rows])
    return True


def _pair_plots_with_whole(pairing: Pairing, earlier: Occasion, later: Occasion, settings: StemSettings) -> None:
    """Lays each plot of the survey that has several on the whole of the other, whose trees go with the nearest plot."""
    from scipy.spatial import KDTree

    is_reversed = len(earlier.plots) <= 1
    plotted, whole = (later, earlier) if is_reversed else (earlier, later)
    assert plotted.sheet
    rows = np.flatnonzero(plotted.sheet.has_place)
    whole_rows = np.flatnonzero(np.isfinite(whole.trees.places))
    if len(rows) == 0 or len(whole_rows) == 0:
        raise _no_fit(earlier, later)
    found = match_sheet(plotted.sheet.among(rows), whole.trees.among(whole_rows), plotted.units[0], settings, 0)
    pairing.fits += [fit for fit in found.fits if fit.has_fit]
    pairing.left_out += [plotted.sheet.plots[rows[fit.rows[0]]] for fit in found.fits if not fit.has_fit]
    if pairing.left_out:
        pairing.notes.append(f"These plots are left out, as they don't fit {whole.name}: {listing(pairing.left_out)}.")
    if not pairing.fits:
        raise _no_fit(earlier, later)

    places = pairing.earlier_in_later, pairing.later_in_earlier
    of_plotted, of_whole = places[::-1] if is_reversed else places
    middles = np.array([fit.moved_places.mean() for fit in pairing.fits])
    _, nearest_plots = KDTree(as_columns(middles)).query(as_columns(whole.trees.places[whole_rows]))
    for number, fit in enumerate(pairing.fits):
        of_plotted[rows[fit.rows]] = fit.moved_places
        near = whole_rows[nearest_plots == number]
        moved_back = fit.match.moved_back(whole.trees.places[near])
        of_whole[near] = 1j * moved_back.conj() if fit.is_swapped else moved_back
        listed, partners = fit.match.pairs
        own_rows, other_rows = rows[fit.rows[listed]], whole_rows[partners]
        pairing.partners[other_rows if is_reversed else own_rows] = own_rows if is_reversed else other_rows


def _no_fit(earlier: Occasion, later: Occasion) -> InputError:
    for survey in (earlier, later):
        if len(survey.table) and not np.isfinite(survey.trees.places).any():
            return InputError(
                f"{survey.name} gives its trees no places, so they can be found again only by their tags, and those "
                f"of {earlier.name} and {later.name} aren't the same trees'. Give two sheets with the same plots and "
                "tags. If the sheet has coordinates, add --columns x=COLUMN --columns y=COLUMN."
            )
    return InputError(
        f"There is no fit between the {len(earlier.trees):,} trees of {earlier.name} and the "
        f"{len(later.trees):,} of {later.name}. Check that they are of the same place. If their coordinates agree "
        "and few trees are left, give --no-shift."
    )
