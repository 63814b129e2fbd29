"""A user's list of trees, and where it lies among ours."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..cloud.array_types import Mask, Metres, Positions, Rows
from ..cloud.arrays import Array
from ..errors import InputError
from ..settings import StemSettings
from .matching import Match, TreeList, match_lists

FEWEST_TO_FIT = 5  # Of fewer trees, no one expects a pattern.
_FEWEST_PLOTS = 3
_AROUND = 200  # Metres. In a survey, a plot is sought among the trees this near.


@dataclass(frozen=True)
class FieldSheet:
    name: str
    ids: Array  # Texts, as is the next.
    plots: Array  # Each plot has its own shift and turn.
    xy: Positions  # In the cloud's coordinates; or with `centres`, metres from those.
    centres: Positions | None  # NaN where the sheet doesn't give them.
    dbh: Metres  # NaN where not given, as is the next.
    heights: Metres
    columns: list[tuple[str, Array]] = field(default_factory=list)  # The others, with their names.
    notes: list[str] = field(default_factory=list)
    is_in_place: bool = False  # A plot that has no fit is then paired as it lies.

    def among(self, rows: Mask | Rows) -> FieldSheet:
        parts = {name: own[rows] for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        return replace(self, **parts, columns=[(name, own[rows]) for name, own in self.columns])  # type: ignore[arg-type]

    def centred(self, centre: tuple[float, ...] | None, plot: str | None = None) -> FieldSheet:
        """With that centre for the rows that have none, of one plot or of all."""
        if self.centres is None or centre is None:
            return self
        is_wanted = np.isnan(self.centres) & (plot is None or (self.plots == plot)[:, None])
        return replace(self, centres=np.where(is_wanted, centre[:2], self.centres))

    @property
    def lacks_centre(self) -> bool:
        return self.centres is not None and bool(np.isnan(self.centres).any())

    def origins(self, unit: float) -> Array:
        """x + iy of each row's centre, in metres."""
        return (
            np.zeros(len(self.ids), complex) if self.centres is None else np.nan_to_num(self.centres) @ [1, 1j] * unit
        )

    def trees(self, unit: float) -> TreeList:
        places = self.xy @ [1, 1j] * (unit if self.centres is None else 1) + self.origins(unit)
        is_tree_table = {"found_by", "dbh_quality"} <= {name for name, _ in self.columns}
        return TreeList(places, self.dbh, self.heights, np.isnan(self.dbh) & is_tree_table)


@dataclass(frozen=True)
class PlotFit:
    """Of one plot of a sheet."""

    name: str  # For messages.
    rows: Rows  # Of the sheet.
    given: Array  # Their places, x + iy in metres.
    match: Match  # Its partners are rows of all our trees.
    residual: float  # Metres between the paired trees, as a root mean square.
    is_swapped: bool = False  # The sheet has x for north, as surveyors in some countries do.

    @classmethod
    def of(cls, name: str, rows: Rows, listed: TreeList, match: Match, trees: TreeList, swapped: bool) -> PlotFit:
        ours, theirs = match.pairs
        misses = abs(match.moved(listed.places[ours]) - trees.places[theirs])
        return cls(
            name, rows, listed.places, match, float(np.sqrt(np.mean(misses**2))) if len(ours) else np.nan, swapped
        )

    @property
    def shift(self) -> complex:
        """Of the plot's middle."""
        return complex(np.mean(self.match.moved(self.given) - self.given))

    @property
    def turn(self) -> float:
        """Degrees clockwise, as bearings run."""
        return -float(np.degrees(np.angle(self.match.turn)))

    @property
    def moves(self) -> list[str]:
        moved = (
            f"To fit the scan, {self.name} was shifted by {abs(self.shift):,.2f} m ({self.shift.real:+.2f} in x, "
            f"{self.shift.imag:+.2f} in y) and turned by {abs(self.turn):.1f}° "
            f"{'clockwise' if self.turn > 0 else 'anticlockwise'}. "
            f"Its trees then lie {self.residual:.2f} m from ours, as a root mean square."
        )
        return [f"The x and y of {self.name} were swapped."] * self.is_swapped + [moved] * self.match.is_moved

    @property
    def doubts(self) -> list[str]:
        cure = "If its coordinates are right, give --no-shift."
        if self.match.verdict == "ambiguous":
            return [
                f"No fit of {self.name} to the scan is clearly best, as may happen in planted rows. The likeliest is "
                f"used, so check the pairs. Diameters help to tell. {cure}"
            ]
        if self.match.verdict == "none" and len(self.rows) >= FEWEST_TO_FIT:
            return [f"There is no fit between {self.name} and the scan. Check that it is the same plot. {cure}"]
        return []


@dataclass(frozen=True)
class SheetMatch:
    fits: list[PlotFit]
    partners: Rows  # For each row of the sheet, our tree's row or -1.
    places: Array  # Where each stands in the scan, x + iy in metres. As given, unless it clearly has to move.

    @property
    def notes(self) -> list[str]:
        return [note for fit in self.fits for note in fit.moves + fit.doubts]


def are_in_place(fits: Sequence[PlotFit]) -> bool:
    """Whether the plots that have a fit show that the sheet's coordinates are good, and some others have none."""
    moves, verdicts = (
        [fit.match.is_moved for fit in fits if fit.match.verdict == "clear"],
        [fit.match.verdict for fit in fits],
    )
    return len(moves) >= _FEWEST_PLOTS and 3 * sum(moves) < len(moves) and "none" in verdicts


def match_sheet(
    sheet: FieldSheet, trees: TreeList, unit: float, settings: StemSettings, tolerance: float
) -> SheetMatch:
    sheet = sheet.centred(settings.sheet_centre)
    listed, partners, fits = sheet.trees(unit), np.full(len(sheet.ids), -1), []
    places, is_free, plots = listed.places.copy(), np.ones(len(trees), bool), dict.fromkeys(sheet.plots.tolist())
    for plot in plots:
        rows, name = np.flatnonzero(sheet.plots == plot), f"plot {plot} of " * (len(plots) > 1) + sheet.name
        fit = _fit(name, rows, listed.among(rows), trees, is_free, tolerance, settings.shift_sheet)
        if sheet.is_in_place and fit.match.verdict == "none":
            fit = replace(fit, match=replace(fit.match, verdict="as given"))
        partners[rows], places[rows] = (
            fit.match.partners,
            fit.match.moved(fit.given) if fit.match.is_moved else fit.given,
        )
        is_free[fit.match.pairs[1]] = False
        fits.append(fit)
    if sheet.lacks_centre and len(trees) and not any(fit.match.verdict == "clear" for fit in fits):
        raise InputError(
            f"{sheet.name} gives bearings and distances, and its trees' pattern alone doesn't say where it lies. "
            "Give its centre with --centre X,Y or the setting stems.sheet_centre, or in columns centre_x and centre_y."
        )
    return SheetMatch(fits, partners, places)


def _fit(
    name: str, rows: Rows, listed: TreeList, trees: TreeList, is_free: Mask, tolerance: float, may_move: bool
) -> PlotFit:
    def tried(own: TreeList, is_swapped: bool) -> PlotFit:
        middle = own.places.mean()
        is_near = abs(trees.places - middle) < abs(own.places - middle).max() + _AROUND
        others = np.flatnonzero(is_free & is_near if is_near.any() else is_free)
        match = match_lists(own, trees.among(others), tolerance, may_move)
        match = replace(match, partners=np.append(others, -1)[match.partners])
        return PlotFit.of(name, rows, own, match, trees, is_swapped)

    if (fit := tried(listed, False)).match.verdict in ("none", "ambiguous") and len(rows) >= FEWEST_TO_FIT:
        swapped = tried(replace(listed, places=1j * listed.places.conj()), True)
        return swapped if swapped.match.verdict == "clear" else fit
    return fit


def listing(names: Iterable[object]) -> str:
    texts = list(map(str, names))
    return ", ".join(texts[:20] + ["..."] * (len(texts) > 20))
