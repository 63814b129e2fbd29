"""Refines many turns and shifts at once by expectation-maximisation, and weighs the evidence for each.

A moving tree is either one of the fixed trees, with an error in its place, or else it lies anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...cloud.array_types import Mask, Metres, Rows
from ...cloud.arrays import Array
from .lists import Lists

CANDIDATES = 4  # Fixed trees that a moving one may be.
_FREEDOM = 6  # Of the errors' t distribution.
_FIRST_ERRORS, _MOST_ERRORS = np.array([0.4, 1.3]), np.array([1.2, 2.5])  # Metres on each axis: stems, and crowns.
_USUAL_SHIFT, _USUAL_TURN, _LEAST_AREA = 4.0, 0.15, 2500  # Metres, radians and square metres.
_FOR_THE_ERRORS = 1.0  # The evidence that it costs to fit them and the share.


@dataclass(frozen=True)
class Fits:
    turns: Array  # A place z moves to turn * z + shift.
    shifts: Array
    errors: Metres  # In two columns, as in _FIRST_ERRORS.
    shares: Array  # Of the moving trees, those that are in both lists.

    @classmethod
    def of(cls, turns: Array, shifts: Array) -> Fits:
        return cls(turns, shifts, np.tile(_FIRST_ERRORS, (len(turns), 1)), np.full(len(turns), 0.6))

    def among(self, rows: Rows | list[int]) -> Fits:
        return Fits(*(values[rows] for values in vars(self).values()))

    def moved(self, places: Array) -> Array:
        return self.turns[:, None] * places + self.shifts[:, None]

    def apart(self, number: int, places: Array) -> Metres:
        """How far each fit puts the places from where that one does, as a root mean square."""
        turns, middle = self.turns - self.turns[number], places.mean()
        return np.hypot(abs(turns * middle + self.shifts - self.shifts[number]), abs(turns) * places.std())


@dataclass(frozen=True)
class Offers:
    """By fit, moving tree and candidate."""

    rows: Rows  # Of the fixed list.
    distances: Metres
    are_loose: Mask  # One of the two is placed by its crown.
    variances: Array
    odds: Array  # That it is this tree, against that it is none.

    @classmethod
    def of(cls, lists: Lists, fits: Fits, rows: Rows) -> Offers:
        distances, theirs = lists.near(fits.moved(lists.moving.places[rows]), CANDIDATES)
        loose = lists.moving.are_crowns[rows, None] | lists.fixed.are_crowns[theirs]
        variances = np.where(loose, fits.errors[:, 1, None, None], fits.errors[:, 0, None, None]) ** 2
        density = (1 + distances**2 / (_FREEDOM * variances)) ** (-1 - _FREEDOM // 2) / (2 * np.pi * variances)
        odds = (fits.shares / (1 - fits.shares))[:, None, None] * density / lists.densities[theirs]
        return cls(theirs, distances, loose, variances, odds * lists.likeness(rows[:, None], theirs))

    @property
    def chances(self) -> Array:
        return self.odds / (1 + self.odds.sum(axis=2, keepdims=True))


def refined(lists: Lists, fits: Fits, rows: Rows, rounds: int, may_move: bool = True) -> Fits:
    places = lists.moving.places[rows, None]
    for _ in range(rounds):
        offers = Offers.of(lists, fits, rows)
        chances, squares = offers.chances, offers.distances**2
        weights = chances * (_FREEDOM + 2) / (_FREEDOM + squares / offers.variances)
        kinds = np.stack([~offers.are_loose, offers.are_loose], axis=1)
        sums, counts = ((kinds * values[:, None]).sum(axis=(2, 3)) for values in (weights * squares, chances))
        # One pair of the usual error keeps a few lucky ones from passing for precision.
        errors = np.minimum(np.sqrt((sums + 2 * lists.usual_errors**2) / (2 * counts + 2)), _MOST_ERRORS)
        fits = replace(fits, errors=errors, shares=np.minimum((counts.sum(axis=1) + 1) / (len(rows) + 2), 0.95))
        if may_move:
            fits = _aligned(fits, places, lists.fixed.places[offers.rows], weights / offers.variances + 1e-30)
    return fits


def _aligned(fits: Fits, places: Array, targets: Array, weights: Array) -> Fits:
    """Weighted least squares. One tree alone keeps its turn."""
    weights = weights / weights.sum(axis=(1, 2), keepdims=True)
    ours, theirs = ((weights * own).sum(axis=(1, 2), keepdims=True) for own in (places, targets))
    turns = (weights * np.conj(places - ours) * (targets - theirs)).sum(axis=(1, 2)) + 1e-6 * fits.turns
    turns /= abs(turns)
    return replace(fits, turns=turns, shifts=theirs.ravel() - turns * ours.ravel())


def gains(fits: Fits, offers: Offers) -> Array:
    """By fit and moving tree: how much likelier its place is than by chance, as a logarithm.

    Trees that claim the same fixed one share it, or else any clump would match any other.
    """
    keys = offers.rows + (offers.rows.max() + 1) * np.arange(len(offers.rows))[:, None, None]
    claims = np.bincount(keys.ravel(), offers.chances.ravel())[keys]
    return np.log1p((offers.odds / np.maximum(claims, 1) ** 4).sum(axis=2)) + np.log1p(-fits.shares)[:, None]


def luck(lists: Lists, fits: Fits, offers: Offers, rows: Rows) -> Array:
    """The logarithm of the chance of hitting on each fit, to within its own precision.

    Half of all lists are taken to be nearly in place, and the others may lie anywhere at any turn.
    """
    places, weights = lists.moving.places[rows], (offers.chances / offers.variances).sum(axis=2) + 1e-9
    middles = weights @ places / weights.sum(axis=1)
    turn_precision = (weights * abs(places - middles[:, None]) ** 2).sum(axis=1) + 1 / (2 * np.pi)
    room = 2 * np.pi / weights.sum(axis=1) * np.sqrt(2 * np.pi / turn_precision)
    shifts, angles = abs((fits.turns - 1) * middles + fits.shifts) / _USUAL_SHIFT, np.angle(fits.turns) / _USUAL_TURN
    nearly = (1 + shifts**2) ** -2 / (np.pi * _USUAL_SHIFT**2) / (np.pi * _USUAL_TURN * (1 + angles**2))
    anywhere = 1 / (2 * np.pi * (_LEAST_AREA + (1 / lists.densities).sum()))
    return np.minimum(np.log(room * (nearly + anywhere) / 2), 0) - _FOR_THE_ERRORS
