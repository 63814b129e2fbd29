"""Finds the shift and the turn between two lists of trees from the pattern of their stems, and pairs them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...cloud.array_types import Places, Rows
from ...cloud.arrays import Array
from .fits import Candidates, Fits, log_likelihood_ratios, log_priors, refined
from .lists import ListPair, TreeList, nearest_to
from .pairs import partners_by
from .search import PROBE_TREES, at_every_turn, nearby_shifts

__all__ = ["BY_SCAN", "BY_TAPE", "Match", "TreeList", "likely_moves", "match_lists"]

# Metres on each axis by which a stem's place usually differs from ours, by how it was measured.
BY_TAPE = 0.25
BY_SCAN = 0.06

Verdict = Literal["clear", "ambiguous", "none", "as given"]

# Evidence is the logarithm of the odds against chance.
_ENOUGH_EVIDENCE = 3.5  # With less, there is no fit.
_OVERWHELMING_EVIDENCE = 25  # With more, and no rival, the search ends.
_CLEAR_MARGIN = 3  # The evidence by which one fit is clearly better than another.
_LOG_PRIOR_IN_PLACE = np.log(0.3)  # This share of all lists need no move at all.
_LEAST_LEAD = 3  # Standard errors by which the best fit must lead another that is also far beyond chance.

_SAME_FIT = 1.0  # Metres. Two fits that put the trees nearer to each other than this are one.
_LEAST_MOVE = 0.2  # Metres. A shorter move counts as none.
_WINDOWS = (400, 4000)  # The probe is sought among so many fixed trees, in turn.

# Each stage of a search tries fewer fits on more trees.
_MOST_FITS = 10
_MOST_FITS_LATER = 4  # After the second stage.
_GROWTH_PER_STAGE = 8
_MANY_TREES = 2000  # From here on, fits get fewer rounds of refinement and are dropped sooner.


@dataclass(frozen=True)
class Match:
    """How the moving list lies on the fixed one. A place z moves to turn * z + shift."""

    verdict: Verdict  # With "none" and "as given", the trees are paired where they stand.
    turn: complex
    shift: complex
    is_moved: bool  # Whether the move fits clearly better than none.
    partners: Rows  # For each moving tree, its row in the fixed list or -1.

    @classmethod
    def unmoved(cls, verdict: Verdict, partners: Rows) -> Match:
        return cls(verdict, turn=1, shift=0, is_moved=False, partners=partners)

    def moved(self, places: Places) -> Places:
        return self.turn * places + self.shift

    def moved_back(self, places: Places) -> Places:
        return (places - self.shift) / self.turn

    @property
    def pairs(self) -> tuple[Rows, Rows]:
        """The rows of the paired trees in the moving list, and in the fixed one."""
        moving_rows = np.flatnonzero(self.partners >= 0)
        return moving_rows, self.partners[moving_rows]


@dataclass(frozen=True)
class _RankedFits:
    """Fits that differ from each other, the best first."""

    fits: Fits
    evidence_by_tree: Array  # A row for each fit, and a column for each moving tree.
    evidence: Array  # For each fit: the sum over its trees, plus the logarithm of its prior.


class _Search(NamedTuple):
    probe_middle: complex  # In the moving list.
    window_middle: complex  # In the fixed list.
    window: int  # How many fixed trees.


def match_lists(
    moving: TreeList, fixed: TreeList, tolerance: float = 0, may_move: bool = True, stem_error: float = BY_TAPE
) -> Match:
    """Lays the moving list on the fixed one, and pairs their trees.

    Trees that end up within `tolerance` metres of each other are paired, even if that may be chance.
    """
    if len(moving) == 0 or len(fixed) == 0:
        return Match.unmoved("none" if may_move else "as given", partners=np.full(len(moving), -1))
    lists = ListPair(moving, fixed, stem_error)
    all_rows = np.arange(len(moving))
    in_place = refined(lists, Fits.unturned(np.zeros(1, complex)), all_rows, rounds=6, may_move=False)
    if not may_move:
        return Match.unmoved("as given", partners_by(lists, in_place, tolerance))

    ranked = _best_fits(lists)
    ratios_in_place = log_likelihood_ratios(in_place, Candidates.of(lists, in_place, all_rows))
    evidence_in_place = float(ratios_in_place.sum()) + _LOG_PRIOR_IN_PLACE
    move_lengths = np.sqrt((abs(ranked.fits.moved(moving.places) - moving.places) ** 2).mean(axis=1))

    # A fit that hardly moves the list is the same as leaving it in place, and gets that evidence too.
    evidence = ranked.evidence.copy()
    shortest = move_lengths.argmin()
    if move_lengths[shortest] < _SAME_FIT:
        evidence[shortest] = np.logaddexp(evidence[shortest], evidence_in_place)

    best = int(evidence.argmax())
    verdict: Verdict
    if evidence[best] < max(_ENOUGH_EVIDENCE, evidence_in_place):
        verdict = "none" if evidence_in_place < _ENOUGH_EVIDENCE else "clear"
        return Match.unmoved(verdict, partners_by(lists, in_place, tolerance))

    # It is refined to the end, so that the result doesn't depend on the start.
    fit = refined(lists, ranked.fits.among([best]), all_rows, rounds=40 if len(moving) < _MANY_TREES else 4)
    verdict = "ambiguous" if _has_rival(ranked, evidence, best) else "clear"
    beats_staying = ranked.evidence[best] > evidence_in_place + _CLEAR_MARGIN
    is_moved = move_lengths[best] >= _SAME_FIT or (move_lengths[best] > _LEAST_MOVE and beats_staying)
    return Match(verdict, fit.turns[0], fit.shifts[0], bool(is_moved), partners_by(lists, fit, tolerance))


def likely_moves(moving: TreeList, fixed: TreeList, stem_error: float) -> list[tuple[complex, complex]]:
    """The turns and shifts that lay the moving list best on the fixed one, for a caller who can tell which is right."""
    if len(moving) == 0 or len(fixed) == 0:
        return []
    fits = _best_fits(ListPair(moving, fixed, stem_error)).fits
    return list(zip(fits.turns.tolist(), fits.shifts.tolist(), strict=True))


def _best_fits(lists: ListPair) -> _RankedFits:
    """Tries short shifts first, and then every turn in ever wider windows, until one fit is beyond doubt."""
    places = lists.moving.places
    unturned = Fits.unturned(np.append(0, nearby_shifts(lists)))
    ranked = _grown(lists, unturned, places.mean(), tree_count=PROBE_TREES * _GROWTH_PER_STAGE)
    for search in _searches(lists):
        probe = nearest_to(places, search.probe_middle, PROBE_TREES)
        turns, shifts = at_every_turn(lists, probe, search.window_middle, search.window)
        if len(turns):
            turned = _grown(lists, Fits.starting_at(turns, shifts), search.probe_middle, tree_count=PROBE_TREES)
            ranked = _ranked(lists, ranked.fits.followed_by(turned.fits), np.arange(len(places)))
        # In planted rows a wrong fit is good too, and the right one may lie further off.
        if ranked.evidence[0] > _OVERWHELMING_EVIDENCE and not _has_rival(ranked, ranked.evidence, best=0):
            break
    return ranked


def _searches(lists: ListPair) -> Iterator[_Search]:
    """For each size of window: a search where the lists overlap as given, and then one from middle to middle."""
    if len(lists.moving) <= 2:
        return
    moving_middle = _most_central(lists.moving.places)
    fixed_middle = _most_central(lists.fixed.places)
    middles = [(moving_middle, fixed_middle)]

    distances, _ = lists.nearest_fixed(lists.moving.places, 1)
    spacing = np.median(lists.densities) ** -0.5
    overlapping = lists.moving.places[distances[:, 0] < 2 * spacing]
    if len(overlapping):
        overlap_middle = _most_central(overlapping)
        middles.insert(0, (overlap_middle, overlap_middle))

    tried = set()
    for window in _WINDOWS:
        for probe_middle, window_middle in middles:
            if len(lists.fixed) <= window:
                search = _Search(probe_middle, fixed_middle, len(lists.fixed))
            else:
                search = _Search(probe_middle, window_middle, window)
            if search not in tried:
                tried.add(search)
                yield search


def _most_central(places: Places) -> complex:
    return places[nearest_to(places, places.mean(), 1)[0]]


def _grown(lists: ListPair, fits: Fits, middle: complex, tree_count: int) -> _RankedFits:
    """Refines the fits on the `tree_count` moving trees round `middle`, and then by stages on ever more.

    A turn that was found on a few trees is too rough for those far off.
    """
    nearest_first = nearest_to(lists.moving.places, middle, len(lists.moving))
    most_fits = _MOST_FITS
    while True:
        rows = nearest_first[:tree_count]
        has_many_trees = tree_count >= _MANY_TREES
        fits = refined(lists, fits, rows, rounds=3 if has_many_trees else 8)
        ranked = _ranked(lists, fits, rows)
        if tree_count >= len(nearest_first):
            return ranked

        contenders = len(ranked.evidence)
        if has_many_trees:  # A fit that is far behind, or no better than chance, won't catch up.
            contenders = int((ranked.evidence > max(ranked.evidence[0] / 2, 0)).sum())
        fits = ranked.fits.among(np.arange(np.clip(contenders, 1, most_fits)))
        tree_count *= _GROWTH_PER_STAGE
        most_fits = _MOST_FITS_LATER


def _ranked(lists: ListPair, fits: Fits, moving_rows: Rows) -> _RankedFits:
    """Weighs the fits on these trees, and keeps the best of those that differ."""
    candidates = Candidates.of(lists, fits, moving_rows)
    evidence_by_tree = log_likelihood_ratios(fits, candidates)
    evidence = evidence_by_tree.sum(axis=1) + log_priors(lists, fits, candidates, moving_rows)
    places = lists.moving.places[moving_rows]
    kept: list[int] = []
    for number in np.argsort(-evidence, kind="stable").tolist():
        if (fits.distances_from(number, places)[kept] > _SAME_FIT).all():
            kept.append(number)
        if len(kept) == _MOST_FITS:
            break
    return _RankedFits(fits.among(kept), evidence_by_tree[kept], evidence[kept])


def _has_rival(ranked: _RankedFits, evidence: Array, best: int) -> bool:
    """Whether another fit has nearly as much evidence, or has enough and trails by no more than the trees' scatter."""
    leads = ranked.evidence_by_tree[best] - ranked.evidence_by_tree
    tree_count = leads.shape[1]
    is_within_scatter = leads.sum(axis=1) < _LEAST_LEAD * leads.std(axis=1) * tree_count**0.5
    is_nearly_as_good = evidence > evidence[best] - _CLEAR_MARGIN
    is_rival = is_nearly_as_good | ((evidence > _ENOUGH_EVIDENCE) & is_within_scatter)
    is_rival[best] = False
    return bool(is_rival.any())
