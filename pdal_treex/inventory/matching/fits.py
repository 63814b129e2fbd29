"""Refines many turns and shifts at once by expectation-maximisation, and weighs the evidence for each.

A moving tree is either one of the fixed trees, with an error in its place, or else it lies anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...cloud.array_types import Mask, Metres, Places, Rows
from ...cloud.arrays import Array
from .lists import ListPair

_CANDIDATES = 4  # A moving tree may be any of so many nearest fixed trees.
_DEGREES_OF_FREEDOM = 6  # The errors in place follow a t distribution.

# Errors in place are metres on each axis. The first is that of stems, and the second that of crowns.
_FIRST_ERRORS = np.array([0.4, 1.3])
_MOST_ERRORS = np.array([1.2, 2.5])

# The share of the moving trees that are in both lists. The first is that of the trees that the fixed list's survey
# could see, and the second that of those that were hidden from it under other crowns.
_FIRST_SHARES = np.array([0.7, 0.1])
_SHARES_WITHOUT_EVIDENCE = np.array([0.5, 0.1])  # They count for two trees each.
_MOST_SHARE = 0.95
_LESS_IF_HIDDEN = 0.85  # A fixed tree that is hidden from above is so much less likely to be a moving crown.

# A list that is nearly in place is off by about this much.
_USUAL_SHIFT = 4.0  # Metres.
_USUAL_TURN = 0.15  # Radians.
_LEAST_AREA = 2500  # Square metres, besides the fixed list's own, in which any other list may lie.
_COST_OF_FITTING = 1.0  # The evidence that it costs to fit the errors and the share.


@dataclass(frozen=True)
class Fits:
    """Ways to lay the moving list on the fixed one, with a row for each. A place z moves to turn * z + shift."""

    turns: Array  # Complex numbers of length 1.
    shifts: Places
    errors: Metres  # In two columns: for stems, and for crowns.
    shares: Array  # The share of the moving trees that are in both lists, in two columns: in sight, and hidden.

    @classmethod
    def starting_at(cls, turns: Array, shifts: Places) -> Fits:
        errors = np.tile(_FIRST_ERRORS, (len(turns), 1))
        return cls(turns, shifts, errors, shares=np.tile(_FIRST_SHARES, (len(turns), 1)))

    @classmethod
    def unturned(cls, shifts: Places) -> Fits:
        return cls.starting_at(np.ones(len(shifts), complex), shifts)

    def among(self, numbers: Rows | list[int]) -> Fits:
        return Fits(self.turns[numbers], self.shifts[numbers], self.errors[numbers], self.shares[numbers])

    def followed_by(self, others: Fits) -> Fits:
        return Fits(
            turns=np.concatenate([self.turns, others.turns]),
            shifts=np.concatenate([self.shifts, others.shifts]),
            errors=np.concatenate([self.errors, others.errors]),
            shares=np.concatenate([self.shares, others.shares]),
        )

    def moved(self, places: Places) -> Places:
        """Where the places go, with a row for each fit."""
        return self.turns[:, None] * places + self.shifts[:, None]

    def distances_from(self, number: int, places: Places) -> Metres:
        """How far each fit puts the places from where the fit of that number does, as a root mean square."""
        turn_gaps = self.turns - self.turns[number]
        at_the_middle = abs(turn_gaps * places.mean() + self.shifts - self.shifts[number])
        round_the_middle = abs(turn_gaps) * places.std()
        return np.hypot(at_the_middle, round_the_middle)


@dataclass(frozen=True)
class Candidates:
    """The fixed trees that each moving tree may be. The arrays' axes are the fit, the moving tree and the candidate."""

    fixed_rows: Rows
    distances: Metres
    involve_crowns: Mask  # At least one of the two trees is placed by its crown.
    variances: Array  # Square metres on each axis.
    spreads: Array  # How many times the usual error is to be expected, as with a wide crown.
    shares: Array  # For each fit and moving tree, the probability beforehand that it is in both lists.
    odds: Array  # The odds that the moving tree is this candidate, against that it is no fixed tree.

    @classmethod
    def of(cls, lists: ListPair, fits: Fits, moving_rows: Rows, count: int = _CANDIDATES) -> Candidates:
        distances, fixed_rows = lists.nearest_fixed(fits.moved(lists.moving.places[moving_rows]), count)
        involve_crowns = lists.moving.are_crowns[moving_rows, None] | lists.fixed.are_crowns[fixed_rows]
        stem_errors, crown_errors = fits.errors.T[:, :, None, None]
        spreads = np.maximum(lists.moving_spreads[moving_rows, None], lists.fixed_spreads[fixed_rows])
        variances = (spreads * np.where(involve_crowns, crown_errors, stem_errors)) ** 2

        t_kernel = (1 + distances**2 / (_DEGREES_OF_FREEDOM * variances)) ** (-1 - _DEGREES_OF_FREEDOM // 2)
        error_density = t_kernel / (2 * np.pi * variances)
        shares = fits.shares @ _in_sight_and_hidden(lists, moving_rows)
        odds = (shares / (1 - shares))[:, :, None] * error_density / lists.densities[fixed_rows]
        prominence = 1 - _LESS_IF_HIDDEN * lists.fixed_hidden
        odds *= prominence[fixed_rows] / prominence.mean()
        odds *= lists.likeness(moving_rows[:, None], fixed_rows)
        return cls(fixed_rows, distances, involve_crowns, variances, spreads, shares, odds)

    @property
    def probabilities(self) -> Array:
        return self.odds / (1 + self.odds.sum(axis=2, keepdims=True))

    @property
    def shared_odds(self) -> Array:
        """For each fit and moving tree, the odds that it is any fixed tree.

        Trees that claim the same fixed one share it, or else any clump would match any other.
        """
        fit_numbers = np.arange(len(self.fixed_rows))[:, None, None]
        keys = self.fixed_rows + (self.fixed_rows.max() + 1) * fit_numbers  # One for each fit and fixed tree.
        claims = np.bincount(keys.ravel(), self.probabilities.ravel())[keys]
        return (self.odds / np.maximum(claims, 1) ** 4).sum(axis=2)


def _in_sight_and_hidden(lists: ListPair, moving_rows: Rows) -> Array:
    """The probabilities that these trees were in sight of the fixed list's survey, and in a second row that not."""
    hidden = lists.moving_hidden[moving_rows]
    return np.array([1 - hidden, hidden])


def refined(lists: ListPair, fits: Fits, moving_rows: Rows, rounds: int, may_move: bool = True) -> Fits:
    """Improves each fit on these moving trees. Unless it `may_move`, only its errors and its share change."""
    places = lists.moving.places[moving_rows, None]
    for _ in range(rounds):
        candidates = Candidates.of(lists, fits, moving_rows)
        probabilities = candidates.probabilities
        squares = candidates.distances**2
        # Under a t distribution, a pair that lies far apart weighs less.
        weights = probabilities * (_DEGREES_OF_FREEDOM + 2) / (_DEGREES_OF_FREEDOM + squares / candidates.variances)
        square_sums = _summed_for_stems_and_crowns(weights * squares / candidates.spreads**2, candidates)
        pair_counts = _summed_for_stems_and_crowns(probabilities, candidates)

        # One pair of the usual error keeps a few lucky ones from passing for precision.
        errors = np.sqrt((square_sums + 2 * lists.usual_errors**2) / (2 * pair_counts + 2))
        shares = _refined_shares(fits, candidates, _in_sight_and_hidden(lists, moving_rows))
        fits = replace(fits, errors=np.minimum(errors, _MOST_ERRORS), shares=np.minimum(shares, _MOST_SHARE))
        if may_move:
            targets = lists.fixed.places[candidates.fixed_rows]
            fits = _aligned(fits, places, targets, weights / candidates.variances + 1e-30)
    return fits


def _refined_shares(fits: Fits, candidates: Candidates, kinds: Array) -> Array:
    """Each tree counts for being in sight and for being hidden, as far as either explains whether it is paired."""
    paired = 1 - 1 / (1 + candidates.shared_odds)
    paired_counts = fits.shares * ((paired / candidates.shares) @ kinds.T)
    unpaired_counts = (1 - fits.shares) * (((1 - paired) / (1 - candidates.shares)) @ kinds.T)
    return (paired_counts + 2 * _SHARES_WITHOUT_EVIDENCE) / (paired_counts + unpaired_counts + 2)


def _summed_for_stems_and_crowns(values: Array, candidates: Candidates) -> Array:
    """Returns for each fit the sum over the pairs of two stems and the sum over the pairs with a crown."""
    kinds = np.stack([~candidates.involve_crowns, candidates.involve_crowns], axis=1)
    return (kinds * values[:, None]).sum(axis=(2, 3))


def _aligned(fits: Fits, places: Places, targets: Places, weights: Array) -> Fits:
    """Turns and shifts the places onto their targets, by weighted least squares."""
    weights = weights / weights.sum(axis=(1, 2), keepdims=True)
    middles = (weights * places).sum(axis=(1, 2), keepdims=True)
    target_middles = (weights * targets).sum(axis=(1, 2), keepdims=True)
    turns = (weights * np.conj(places - middles) * (targets - target_middles)).sum(axis=(1, 2))
    turns += 1e-6 * fits.turns  # So that one tree alone keeps its turn.
    turns /= abs(turns)
    return replace(fits, turns=turns, shifts=target_middles.ravel() - turns * middles.ravel())


def log_likelihood_ratios(candidates: Candidates) -> Array:
    """Returns for each fit and moving tree the logarithm of how much likelier its place is than by chance."""
    return np.log1p(candidates.shared_odds) + np.log1p(-candidates.shares)


def log_priors(lists: ListPair, fits: Fits, candidates: Candidates, moving_rows: Rows) -> Array:
    """The logarithm of the chance of hitting on each fit, to within its own precision.

    Half of all lists are taken to be nearly in place, and the others may lie anywhere at any turn.
    """
    places = lists.moving.places[moving_rows]
    weights = (candidates.probabilities / candidates.variances).sum(axis=2) + 1e-9
    shift_precisions = weights.sum(axis=1)
    middles = weights @ places / shift_precisions
    turn_precisions = (weights * abs(places - middles[:, None]) ** 2).sum(axis=1) + 1 / (2 * np.pi)
    # The shifts and turns that can't be told from the fit fill so many square metres times radians.
    volumes = 2 * np.pi / shift_precisions * np.sqrt(2 * np.pi / turn_precisions)

    shifts = abs((fits.turns - 1) * middles + fits.shifts) / _USUAL_SHIFT
    angles = np.angle(fits.turns) / _USUAL_TURN
    shift_density = (1 + shifts**2) ** -2 / (np.pi * _USUAL_SHIFT**2)
    density_if_near = shift_density / (np.pi * _USUAL_TURN * (1 + angles**2))
    area = _LEAST_AREA + (1 / lists.densities).sum()
    density_if_anywhere = 1 / (2 * np.pi * area)
    return np.minimum(np.log(volumes * (density_if_near + density_if_anywhere) / 2), 0) - _COST_OF_FITTING
