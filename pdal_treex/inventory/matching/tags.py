"""Pairs the trees of two censuses by their tags, where the places or the sizes bear the tags out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...cloud.array_types import Mask, Places, Rows
from ...cloud.arrays import Array
from . import Match, match_lists
from .lists import TreeList

_SAME_PLACE = 2.0  # Metres. A tag that has moved further may be on another tree.
_SOUND_SHARE = 0.7  # The tags are the same if this share of them agree. Trees that were numbered anew agree less.
_FEWEST_FOR_A_MOVE = 3  # Any two trees can be laid on two others.
_LEAST_MOVE = 0.2  # Metres. A shorter move counts as none.

# The same tree's DBH may be smaller by a slip of the tape, and larger by growth.
_MOST_SHRINKING = 0.1  # As a share.
_GROWTH_SPREAD = 3  # A tree may grow so many times as much as the usual one,
_MOST_EXTRA_GROWTH = 0.05  # and by so many metres besides.


def match_tags(earlier: TreeList, later: TreeList, tags: Array, later_tags: Array, may_move: bool) -> Match | None:
    """Returns the pairs and the move, or None if the tags are not those of the same trees. Places may be NaN.

    A tag that has stayed in place comes first. Then come trees at the same place, which may have got a new tag, and
    last tags whose place is missing or mistyped.
    """
    _, rows, later_rows = np.intersect1d(tags, later_tags, return_indices=True)
    if len(rows) == 0:
        return None
    could_be_same = _GrowthLimits(earlier.dbh[rows], later.dbh[later_rows])
    sizes_agree = could_be_same(earlier.dbh[rows], later.dbh[later_rows])
    places, later_places = earlier.places[rows], later.places[later_rows]
    has_places = np.isfinite(places + later_places)
    partners = np.full(len(earlier), -1)
    if not has_places.any():
        partners[rows] = later_rows
        is_sound = sizes_agree.mean() >= _SOUND_SHARE or (~sizes_agree).sum() == 1  # One may be mistyped.
        return Match.unmoved("clear", partners) if is_sound else None

    match = _laid_on(places[has_places], later_places[has_places], may_move)
    has_stayed = abs(match.moved(places) - later_places) < _SAME_PLACE
    if has_stayed[has_places].mean() < _SOUND_SHARE:
        return None
    partners[rows[has_stayed]] = later_rows[has_stayed]

    def add(candidates: Rows, later_candidates: Rows) -> None:
        is_free = (partners[candidates] < 0) & ~np.isin(later_candidates, partners)
        is_added = is_free & could_be_same(earlier.dbh[candidates], later.dbh[later_candidates])
        partners[candidates[is_added]] = later_candidates[is_added]

    if (partners < 0).any() and (partners >= 0).sum() < len(later):
        placed, later_placed = (np.flatnonzero(np.isfinite(trees.places)) for trees in (earlier, later))
        moved = replace(earlier, places=match.moved(earlier.places)).among(placed)
        near, later_near = match_lists(moved, later.among(later_placed), may_move=False).pairs
        add(placed[near], later_placed[later_near])
        add(rows, later_rows)
    return replace(match, partners=partners)


class _GrowthLimits:
    """Tells whether two diameters can be those of one tree, from how the trees of the same tags have grown."""

    def __init__(self, before: Array, after: Array) -> None:
        growth = (after - before)[np.isfinite(after - before)]
        self._usual = float(np.median(growth)) if len(growth) else 0

    def __call__(self, before: Array, after: Array) -> Mask:
        # If the usual growth is negative, the surveys are named in the wrong order, which another note says.
        least = _GROWTH_SPREAD * min(self._usual, 0) - _MOST_SHRINKING * before
        most = _GROWTH_SPREAD * max(self._usual, 0) + _MOST_EXTRA_GROWTH
        return ~((after - before < least) | (after - before > most))


def _laid_on(places: Places, targets: Places, may_move: bool) -> Match:
    """The turn and shift that lay most places on their targets, without pairs. A short move is left out."""
    unmoved = Match.unmoved("clear", np.zeros(0, int))
    if not may_move or len(places) < _FEWEST_FOR_A_MOVE:
        return unmoved
    # The medians of the turns between pairs of trees, and then of the shifts, give a start that no typo spoils.
    half = len(places) // 2
    turns = (targets - np.roll(targets, half)) * (places - np.roll(places, half)).conj()
    turn = np.exp(1j * np.angle(_median(np.exp(1j * np.angle(turns)))))
    shift = _median(targets - targets[0] - turn * (places - places[0])) + targets[0] - turn * places[0]
    for _ in range(3):
        gaps = abs(turn * places + shift - targets)
        is_near = gaps <= max(3 * np.median(gaps), _LEAST_MOVE)
        middle, target_middle = places[is_near].mean(), targets[is_near].mean()
        turn = np.exp(1j * np.angle(np.vdot(places[is_near] - middle, targets[is_near] - target_middle)))
        shift = target_middle - turn * middle
    is_moved = np.median(abs(turn * places + shift - places)) > max(_LEAST_MOVE, np.median(gaps))
    return replace(unmoved, turn=turn, shift=shift, is_moved=True) if is_moved else unmoved


def _median(values: Array) -> complex:
    return complex(np.median(values.real), np.median(values.imag))
