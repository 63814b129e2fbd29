"""Where a user's list of trees lies among ours."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..cloud.array_types import Mask, Places, Rows
from ..errors import InputError
from ..settings import StemSettings
from ..system.notes import listing
from .field_sheet import FieldSheet
from .matching import Match, TreeList, match_lists
from .matching.lists import may_be_on_local_grid

_FEWEST_TO_FIT = 5  # Of fewer trees, no one expects a pattern.
_FEWEST_CLEAR_PLOTS = 3  # It takes so many plots with a clear fit to vouch for the coordinates of the others.
_SEARCH_MARGIN = 200  # Metres. In a survey, a plot is sought among the trees this near.
_NO_SHIFT = "If its coordinates are right, give --no-shift."


@dataclass(frozen=True)
class PlotFit:
    """How one plot of a sheet lies on the scan."""

    name: str  # What messages call the plot.
    rows: Rows  # The plot's rows in the sheet.
    listed_places: Places  # In metres, before any shift or turn.
    match: Match  # Its partners are rows of all our trees.
    residual: float  # Metres between the paired trees, as a root mean square.
    is_swapped: bool = False  # The sheet has x for north, as surveyors in some countries do.

    @classmethod
    def of(cls, name: str, rows: Rows, listed: TreeList, match: Match, trees: TreeList, swapped: bool) -> PlotFit:
        listed_rows, tree_rows = match.pairs
        distances = abs(match.moved(listed.places[listed_rows]) - trees.places[tree_rows])
        distances = distances[np.isfinite(distances)]
        residual = float(np.sqrt(np.mean(distances**2))) if len(distances) else np.nan
        return cls(name, rows, listed.places, match, residual, is_swapped=swapped)

    @property
    def has_fit(self) -> bool:
        return self.match.verdict != "none"

    @property
    def moved_places(self) -> Places:
        return self.match.moved(self.listed_places)

    @property
    def shift(self) -> complex:
        """How far the plot's middle is moved, in metres."""
        moves = self.moved_places - self.listed_places
        return complex(moves[np.isfinite(moves)].mean()) if np.isfinite(moves).any() else complex(np.nan, np.nan)

    @property
    def turn(self) -> float:
        """How far the plot is turned, in degrees clockwise, as bearings run."""
        return -float(np.degrees(np.angle(self.match.turn)))

    @property
    def moves(self) -> list[str]:
        """Notes on what was done to the plot to make it fit."""
        notes = []
        if self.is_swapped:
            notes.append(f"The x and y of {self.name} were swapped.")
        if self.match.is_moved:
            direction = "clockwise" if self.turn > 0 else "anticlockwise"
            turned = f" and turned by {abs(self.turn):.1f}° {direction}" if round(self.turn, 1) else ""
            x, y = (round(metres, 2) + 0 for metres in (self.shift.real, self.shift.imag))  # Adding 0 mends -0.0.
            notes.append(
                f"To fit the scan, {self.name} was shifted by {abs(self.shift):,.2f} m ({x:+.2f} in x, {y:+.2f} in y)"
                f"{turned}. Its trees then lie {self.residual:.2f} m from ours, as a root mean square."
            )
        return notes

    @property
    def is_large_enough(self) -> bool:
        """Whether the plot has trees enough to form a pattern."""
        return len(self.rows) >= _FEWEST_TO_FIT

    @property
    def doubts(self) -> list[str]:
        """A note if the plot has a fit, but an unsure one."""
        if self.match.verdict == "ambiguous":
            return [
                f"No fit of {self.name} to the scan is clearly best, as may happen in planted rows. The likeliest is "
                f"used, so check the pairs. Diameters help to tell. {_NO_SHIFT}"
            ]
        if self.match.verdict == "unconfirmed" and self.is_large_enough:
            return [
                f"The trees of {self.name} are paired where they stand. Their pattern is too faint to confirm that "
                "place, so the pairs are only as good as the coordinates."
            ]
        return []


def doubts_on(fits: Sequence[PlotFit]) -> list[str]:
    """A note on each unsure fit, and one on all the plots that have none though they have trees enough."""
    notes = [note for fit in fits for note in fit.doubts]
    misfits = [fit.name for fit in fits if not fit.has_fit and fit.is_large_enough]
    if len(misfits) == 1:
        notes.append(f"There is no fit between {misfits[0]} and the scan. Check that it is the same plot. {_NO_SHIFT}")
    elif misfits:
        notes.append(
            f"There is no fit between the scan and {len(misfits)} plots: {listing(misfits)}. Check that the scan shows "
            "them. If their coordinates are right, give --no-shift."
        )
    return notes


@dataclass(frozen=True)
class SheetMatch:
    fits: list[PlotFit]
    partners: Rows  # For each row of the sheet, our tree's row or -1.
    places: Places  # Where each row stands in the scan, in metres: as listed, unless its plot clearly has to move.

    @property
    def notes(self) -> list[str]:
        return [note for fit in self.fits for note in fit.moves] + doubts_on(self.fits)


def are_in_place(fits: Sequence[PlotFit]) -> bool:
    """Whether plots on a local grid have no fit, while those with a clear fit show that it is the scan's grid."""
    clear_fits = [fit for fit in fits if fit.match.verdict == "clear"]
    moved_count = sum(fit.match.is_moved for fit in clear_fits)
    are_coordinates_good = len(clear_fits) >= _FEWEST_CLEAR_PLOTS and 3 * moved_count < len(clear_fits)
    return are_coordinates_good and any(not fit.has_fit and may_be_on_local_grid(fit.listed_places) for fit in fits)


def match_sheet(
    sheet: FieldSheet, trees: TreeList, unit: float, settings: StemSettings, tolerance: float
) -> SheetMatch:
    """Fits the sheet's plots to our `trees` in turn. A tree that one plot has taken isn't offered to the next."""
    sheet = sheet.centred(settings.sheet_centre)
    listed = sheet.trees(unit)
    plots = dict.fromkeys(sheet.plots.tolist())
    partners = np.full(len(sheet.ids), -1)
    places = listed.places.copy()
    is_free = np.ones(len(trees), bool)
    match = partial(match_lists, tolerance=tolerance, may_move=settings.shift_sheet, is_trusted=sheet.is_in_place)
    fits = []
    for plot in plots:
        rows = np.flatnonzero(sheet.plots == plot)
        name = f"plot {plot} of {sheet.name}" if len(plots) > 1 else sheet.name
        matched = partial(_match_nearby, trees=trees, is_free=is_free, match=match)
        fit = _fit_plot(name, rows, listed.among(rows), trees, matched)
        partners[rows] = fit.match.partners
        places[rows] = fit.moved_places if fit.match.is_moved else fit.listed_places
        _, taken_rows = fit.match.pairs
        is_free[taken_rows] = False
        fits.append(fit)
    if sheet.lacks_centre and len(trees) and not any(fit.match.verdict == "clear" for fit in fits):
        raise InputError(
            f"{sheet.name} gives bearings and distances, and its trees' pattern alone doesn't say where it lies. "
            "Give its centre with --centre X,Y or the setting stems.sheet_centre, or in columns centre_x and centre_y."
        )
    return SheetMatch(fits, partners, places)


def _fit_plot(
    name: str, rows: Rows, listed: TreeList, trees: TreeList, matched: Callable[[TreeList], Match]
) -> PlotFit:
    """Fits the plot as it is listed. If that gives no fit or several, it is tried with x and y swapped."""
    match = matched(listed)
    if match.verdict in ("none", "ambiguous") and len(rows) >= _FEWEST_TO_FIT:
        swapped = replace(listed, places=1j * listed.places.conj())
        swapped_match = matched(swapped)
        if swapped_match.verdict == "clear":
            return PlotFit.of(name, rows, swapped, swapped_match, trees, swapped=True)
    return PlotFit.of(name, rows, listed, match, trees, swapped=False)


def _match_nearby(
    listed: TreeList, trees: TreeList, is_free: Mask, match: Callable[[TreeList, TreeList], Match]
) -> Match:
    """Matches a plot with the free trees round it, or with all free trees if it lies far from any tree."""
    middle = listed.places.mean()
    plot_radius = abs(listed.places - middle).max()
    is_near = abs(trees.places - middle) < plot_radius + _SEARCH_MARGIN
    candidates = np.flatnonzero(is_free & is_near if is_near.any() else is_free)
    found = match(listed, trees.among(candidates))
    # A partner of -1 picks the -1 at the end.
    return replace(found, partners=np.append(candidates, -1)[found.partners])
