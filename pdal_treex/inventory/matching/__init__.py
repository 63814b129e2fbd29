"""Finds the shift and the turn between two lists of trees from the pattern of their stems, and pairs them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...cloud.array_types import Rows
from ...cloud.arrays import Array
from .fits import Fits, Offers, gains, luck, refined
from .lists import Lists, TreeList, nearest_to
from .pairs import partners_by
from .search import PROBE, at_every_turn, nearby_shifts

__all__ = ["BY_SCAN", "BY_TAPE", "Match", "TreeList", "match_lists"]

BY_TAPE, BY_SCAN = 0.25, 0.06  # Metres on each axis by which a stem's place usually differs from ours.
Verdict = Literal["clear", "ambiguous", "none", "as given"]
# Evidence is the logarithm of the odds against chance.
_ENOUGH, _OVERWHELMING, _MARGIN = 3.5, 25, 3
_IN_PLACE = np.log(0.3)  # Of all lists, so many need no move at all.
_LEAST_LEAD = 3  # In standard errors, over another fit that is also far beyond chance.
_WINDOWS = (400, 4000)  # Of fixed trees.
_SAME_FIT, _LEAST_MOVE = 1.0, 0.2  # Metres.
_SURVIVORS, _GROWTH, _MANY = (10, 4), 8, 2000  # Each round tries fewer fits on more trees.


@dataclass(frozen=True)
class Match:
    verdict: Verdict  # With "none" and "as given", the trees are paired where they stand.
    turn: complex
    shift: complex
    is_moved: bool  # Whether that fits clearly better than no move.
    partners: Rows  # For each moving tree, its row in the fixed list or -1.

    def moved(self, places: Array) -> Array:
        return self.turn * places + self.shift

    def moved_back(self, places: Array) -> Array:
        return (places - self.shift) / self.turn

    @property
    def pairs(self) -> tuple[Rows, Rows]:
        return np.flatnonzero(self.partners >= 0), self.partners[self.partners >= 0]


@dataclass(frozen=True)
class _Judged:
    """Fits that differ, the best first."""

    fits: Fits
    gains: Array
    evidence: Array


def match_lists(
    moving: TreeList, fixed: TreeList, tolerance: float = 0, may_move: bool = True, stem_error: float = BY_TAPE
) -> Match:
    """Trees that end up within `tolerance` metres of each other are paired, even if that may be chance."""
    if not (len(moving) and len(fixed)):
        return Match("none" if may_move else "as given", 1, 0, False, np.full(len(moving), -1))
    lists, rows = Lists(moving, fixed, stem_error), np.arange(len(moving))
    in_place = refined(lists, Fits.of(np.ones(1, complex), np.zeros(1, complex)), rows, 6, may_move=False)
    if not may_move:
        return Match("as given", 1, 0, False, partners_by(lists, in_place, tolerance))
    found = _best_fits(lists)
    unmoved = float(gains(in_place, Offers.of(lists, in_place, rows)).sum()) + _IN_PLACE
    moves = np.sqrt((abs(found.fits.moved(moving.places) - moving.places) ** 2).mean(axis=1))
    evidence = found.evidence.copy()
    if moves.min() < _SAME_FIT:
        evidence[moves.argmin()] = np.logaddexp(evidence[moves.argmin()], unmoved)
    if evidence[best := int(evidence.argmax())] < max(_ENOUGH, unmoved):
        return Match("none" if unmoved < _ENOUGH else "clear", 1, 0, False, partners_by(lists, in_place, tolerance))
    # To the end, so that the result doesn't depend on the start.
    fit = refined(lists, found.fits.among([best]), rows, 40 if len(rows) < _MANY else 4)
    verdict: Verdict = "ambiguous" if _has_rival(found, evidence, best) else "clear"
    is_moved = bool(moves[best] > _LEAST_MOVE and found.evidence[best] > unmoved + _MARGIN) or moves[best] >= _SAME_FIT
    return Match(verdict, fit.turns[0], fit.shifts[0], bool(is_moved), partners_by(lists, fit, tolerance))


def _best_fits(lists: Lists) -> _Judged:
    shifts = np.append(0, nearby_shifts(lists))
    starts = Fits.of(np.ones(len(shifts), complex), shifts)
    found = _grown(lists, starts, lists.moving.places.mean(), PROBE * _GROWTH)
    for anchor, middle, window in _searches(lists):
        probe = nearest_to(lists.moving.places, anchor, PROBE)
        if len((starts := Fits.of(*at_every_turn(lists, probe, middle, window))).turns):
            both = (vars(own.fits).values() for own in (found, _grown(lists, starts, anchor, PROBE)))
            found = _judged(lists, Fits(*map(np.concatenate, zip(*both, strict=True))), np.arange(len(lists.moving)))
        # In planted rows a wrong fit is good too, and the right one may lie further off.
        if found.evidence[0] > _OVERWHELMING and not _has_rival(found, found.evidence, 0):
            break
    return found


def _searches(lists: Lists) -> Iterator[tuple[complex, complex, int]]:
    """The middles of the probe and of the window: where the lists overlap as given, and else each one's own."""
    ours, theirs = lists.moving.places, lists.fixed.places
    overlap = ours[lists.near(ours, 1)[0][:, 0] < 2 * np.median(lists.densities) ** -0.5]
    own, other = (places[nearest_to(places, places.mean(), 1)[0]] for places in (ours, theirs))
    shared = overlap[nearest_to(overlap, overlap.mean(), 1)[0]] if len(overlap) else own
    tried = set()
    for window in _WINDOWS if len(ours) > 2 else ():
        for anchor, middle in ((shared, shared if len(overlap) else other), (own, other)):
            search = anchor, other if len(theirs) <= window else middle, min(window, len(theirs))
            if search not in tried:
                tried.add(search)
                yield search


def _grown(lists: Lists, fits: Fits, anchor: complex, count: int) -> _Judged:
    """A turn that was found on a few trees is too rough for those far off, so the fits spread out by stages."""
    order, survivors = nearest_to(lists.moving.places, anchor, len(lists.moving)), _SURVIVORS[0]
    while True:
        found = _judged(lists, refined(lists, fits, order[:count], 8 if count < _MANY else 3), order[:count])
        if count >= len(order):
            return found
        # On thousands of trees, a fit that is far behind or no better than chance won't catch up.
        is_in_reach = (found.evidence > max(found.evidence[0] / 2, 0)) | (count < _MANY)
        fits, count = found.fits.among(np.arange(np.clip(is_in_reach.sum(), 1, survivors))), count * _GROWTH
        survivors = _SURVIVORS[1]


def _judged(lists: Lists, fits: Fits, rows: Rows) -> _Judged:
    offers = Offers.of(lists, fits, rows)
    own = gains(fits, offers)
    evidence = own.sum(axis=1) + luck(lists, fits, offers, rows)
    kept: list[int] = []
    for number in np.argsort(-evidence, kind="stable").tolist():
        if len(kept) < _SURVIVORS[0] and (fits.apart(number, lists.moving.places[rows])[kept] > _SAME_FIT).all():
            kept.append(number)
    return _Judged(fits.among(kept), own[kept], evidence[kept])


def _has_rival(found: _Judged, evidence: Array, best: int) -> bool:
    leads = found.gains[best] - found.gains
    is_close = leads.sum(axis=1) < _LEAST_LEAD * leads.std(axis=1) * leads.shape[1] ** 0.5
    are_rivals = (evidence > evidence[best] - _MARGIN) | ((evidence > _ENOUGH) & is_close)
    return bool(np.delete(are_rivals, best).any())
