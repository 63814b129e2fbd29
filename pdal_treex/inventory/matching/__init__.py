"""Finds the shift and the turn between two lists of trees from the pattern of their stems, and pairs them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...cloud.array_types import Places, Rows
from .fits import Candidates, Fits, log_likelihood_ratios, refined
from .lists import ListPair, TreeList, may_be_on_local_grid
from .pairs import partners_by
from .ranking import CLEAR_MARGIN, ENOUGH_EVIDENCE, MANY_TREES, SAME_FIT, best_fits, has_rival

__all__ = ["BY_SCAN", "BY_TAPE", "Match", "TreeList", "likely_moves", "match_lists"]

# Metres on each axis by which a stem's place usually differs from ours, by how it was measured.
BY_TAPE = 0.25
BY_SCAN = 0.06

# A list is "unconfirmed" if its coordinates put it among the other's trees, and the pattern says neither yes nor no.
Verdict = Literal["clear", "ambiguous", "unconfirmed", "none", "as given"]

_LOG_PRIOR_IN_PLACE = np.log(0.3)  # This share of all lists need no move at all.

# A list's coordinates are refuted if the evidence for a usual fit in place is below both of these.
_REFUTING_EVIDENCE = -3
_REFUTING_EVIDENCE_PER_TREE = -0.2  # Right stem maps of rainforest, whose crowns tell little, come near this.

_SAME_FIT_OF_CROWNS = 2.5  # Metres.
_LEAST_MOVE = 0.2  # Metres. A shorter move counts as none.


@dataclass(frozen=True)
class Match:
    """How the moving list lies on the fixed one. A place z moves to turn * z + shift."""

    verdict: Verdict  # Unless it is "clear" or "ambiguous", the trees are paired where they stand.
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


def match_lists(
    moving: TreeList,
    fixed: TreeList,
    tolerance: float = 0,
    may_move: bool = True,
    stem_error: float = BY_TAPE,
    is_trusted: bool = False,
) -> Match:
    """Pairs the trees of two lists where they stand, unless a turn and a shift of the moving list are clearly better.

    Trees that end up within `tolerance` metres of each other are paired, even if that may be chance. A list that is
    not on a local grid, or `is_trusted`, needs no evidence to stay in place: it is enough that none speaks against it.
    """
    if len(moving) == 0 or len(fixed) == 0:
        return Match.unmoved("none" if may_move else "as given", partners=np.full(len(moving), -1))
    lists = ListPair(moving, fixed, stem_error)
    all_rows = np.arange(len(moving))
    in_place = refined(lists, Fits.unturned(np.zeros(1, complex)), all_rows, rounds=6, may_move=False)
    if not may_move:
        return Match.unmoved("as given", partners_by(lists, in_place, tolerance))

    ranked = best_fits(lists)
    ratios_in_place = log_likelihood_ratios(Candidates.of(lists, in_place, all_rows))
    evidence_in_place = float(ratios_in_place.sum()) + _LOG_PRIOR_IN_PLACE
    move_lengths = np.sqrt((abs(ranked.fits.moved(moving.places) - moving.places) ** 2).mean(axis=1))
    is_trusted = is_trusted or not may_be_on_local_grid(moving.places)
    may_stay = is_trusted and _is_plausible_in_place(lists)

    # A fit that hardly moves the list is the same as leaving it in place, and gets that evidence too.
    evidence = ranked.evidence.copy()
    shortest = move_lengths.argmin()
    if move_lengths[shortest] < SAME_FIT:
        evidence[shortest] = np.logaddexp(evidence[shortest], evidence_in_place)
    best = int(evidence.argmax())

    # Where there is nothing against the list's coordinates, they are as good as a fit.
    is_confirmed = evidence_in_place >= ENOUGH_EVIDENCE
    needed = max(evidence_in_place, ENOUGH_EVIDENCE) + CLEAR_MARGIN if may_stay or is_confirmed else ENOUGH_EVIDENCE
    if ranked.evidence[best] > needed:
        # It is refined to the end, so that the result doesn't depend on the start.
        fit = refined(lists, ranked.fits.among([best]), all_rows, rounds=40 if len(moving) < MANY_TREES else 4)
        is_moved = bool(move_lengths[best] > _LEAST_MOVE)
        verdict: Verdict = "ambiguous" if has_rival(ranked, evidence, best) else "clear"
        return Match(verdict, fit.turns[0], fit.shifts[0], is_moved, partners_by(lists, fit, tolerance))

    if not is_confirmed:
        verdict = "unconfirmed" if may_stay else "none"
    else:
        # A fit that gives much the same pairs is no rival.
        is_elsewhere = move_lengths > (_SAME_FIT_OF_CROWNS if lists.are_mostly_crowns else SAME_FIT)
        evidence = np.where(is_elsewhere, evidence, -np.inf)
        evidence[shortest] = evidence_in_place
        verdict = "ambiguous" if has_rival(ranked, evidence, int(shortest)) else "clear"
    return Match.unmoved(verdict, partners_by(lists, in_place, tolerance))


def _is_plausible_in_place(lists: ListPair) -> bool:
    """Whether the moving list reaches in among the fixed trees, and its pattern there doesn't speak against that."""
    rows = lists.overlapping_rows()
    if len(rows) == 0:
        return False
    usual_fit = Fits.unturned(np.zeros(1, complex))
    usual_evidence = log_likelihood_ratios(Candidates.of(lists, usual_fit, rows)).sum()
    trees_in_sight = (1 - lists.moving_hidden[rows]).sum()
    refuting = min(_REFUTING_EVIDENCE, _REFUTING_EVIDENCE_PER_TREE * trees_in_sight)
    return bool(usual_evidence > refuting)


def likely_moves(moving: TreeList, fixed: TreeList, stem_error: float) -> list[tuple[complex, complex]]:
    """The turns and shifts that lay the moving list best on the fixed one, for a caller who can tell which is right."""
    if len(moving) == 0 or len(fixed) == 0:
        return []
    fits = best_fits(ListPair(moving, fixed, stem_error)).fits
    return list(zip(fits.turns.tolist(), fits.shifts.tolist(), strict=True))
