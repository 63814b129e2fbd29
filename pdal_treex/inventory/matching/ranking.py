"""Seeks the fits that lay one list best on another, and ranks them by their evidence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...cloud.array_types import Places, Rows
from ...cloud.arrays import Array
from .fits import Candidates, Fits, log_likelihood_ratios, log_priors, refined
from .lists import ListPair, nearest_to
from .search import PROBE_TREES, at_every_turn, nearby_shifts

# Evidence is the logarithm of the odds against chance.
ENOUGH_EVIDENCE = 3.5  # With less, there is no fit.
_OVERWHELMING_EVIDENCE = 25  # With more, and no rival, the search ends.
CLEAR_MARGIN = 3  # The evidence by which one fit is clearly better than another.
_LEAST_LEAD = 3  # Standard errors by which the best fit must lead another that is also far beyond chance.

SAME_FIT = 1.0  # Metres. Two fits that put the trees nearer to each other than this are one.
_WINDOWS = (400, 4000)  # The probe is sought among so many fixed trees, in turn.

# Each stage of a search tries fewer fits on more trees.
_MOST_FITS = 10
_MOST_FITS_LATER = 4  # After the second stage.
_GROWTH_PER_STAGE = 8
MANY_TREES = 2000  # From here on, fits get fewer rounds of refinement and are dropped sooner.


@dataclass(frozen=True)
class RankedFits:
    """Fits that differ from each other, the best first."""

    fits: Fits
    evidence_by_tree: Array  # A row for each fit, and a column for each moving tree.
    evidence: Array  # For each fit: the sum over its trees, plus the logarithm of its prior.


class _Search(NamedTuple):
    probe_middle: complex  # In the moving list.
    window_middle: complex  # In the fixed list.
    window: int  # How many fixed trees.


def best_fits(lists: ListPair) -> RankedFits:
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
        if ranked.evidence[0] > _OVERWHELMING_EVIDENCE and not has_rival(ranked, ranked.evidence, best=0):
            break
    return ranked


def _searches(lists: ListPair) -> Iterator[_Search]:
    """For each size of window: a search where the lists overlap as given, and then one from middle to middle."""
    if len(lists.moving) <= 2:
        return
    moving_middle = _most_central(lists.moving.places)
    fixed_middle = _most_central(lists.fixed.places)
    middles = [(moving_middle, fixed_middle)]

    overlapping = lists.moving.places[lists.overlapping_rows()]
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


def _grown(lists: ListPair, fits: Fits, middle: complex, tree_count: int) -> RankedFits:
    """Refines the fits on the `tree_count` moving trees round `middle`, and then by stages on ever more.

    A turn that was found on a few trees is too rough for those far off.
    """
    nearest_first = nearest_to(lists.moving.places, middle, len(lists.moving))
    most_fits = _MOST_FITS
    while True:
        rows = nearest_first[:tree_count]
        has_many_trees = tree_count >= MANY_TREES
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


def _ranked(lists: ListPair, fits: Fits, moving_rows: Rows) -> RankedFits:
    """Weighs the fits on these trees, and keeps the best of those that differ."""
    candidates = Candidates.of(lists, fits, moving_rows)
    evidence_by_tree = log_likelihood_ratios(candidates)
    evidence = evidence_by_tree.sum(axis=1) + log_priors(lists, fits, candidates, moving_rows)
    places = lists.moving.places[moving_rows]
    kept: list[int] = []
    for number in np.argsort(-evidence, kind="stable").tolist():
        if (fits.distances_from(number, places)[kept] > SAME_FIT).all():
            kept.append(number)
        if len(kept) == _MOST_FITS:
            break
    return RankedFits(fits.among(kept), evidence_by_tree[kept], evidence[kept])


def has_rival(ranked: RankedFits, evidence: Array, best: int) -> bool:
    """Whether another fit has nearly as much evidence, or has enough and trails by no more than the trees' scatter."""
    leads = ranked.evidence_by_tree[best] - ranked.evidence_by_tree
    tree_count = leads.shape[1]
    is_within_scatter = leads.sum(axis=1) < _LEAST_LEAD * leads.std(axis=1) * tree_count**0.5
    is_nearly_as_good = evidence > evidence[best] - CLEAR_MARGIN
    is_rival = is_nearly_as_good | ((evidence > ENOUGH_EVIDENCE) & is_within_scatter)
    is_rival[best] = False
    return bool(is_rival.any())
