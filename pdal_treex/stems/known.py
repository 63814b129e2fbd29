"""Stems whose positions the user knows, as on a permanent plot."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT, TICKS, Patch
from ..settings import StemSettings
from .detection import Detection
from .seeds import cylinder_seeds

_ASSUMED_DBH = 0.3
_POSITION_ERROR = 0.15  # Added to the radius of a seed cylinder that rests on the list alone.


@dataclass(frozen=True)
class KnownStems:
    ids: tuple[str, ...]
    xy: Array  # In the cloud's coordinates.
    dbh: Array  # Metres; NaN where not given.

    def ids_at(self, xy: Array, unit: float, settings: StemSettings) -> Array:
        """The user's id for each position, or an empty text."""
        reach = settings.known_tolerance + _POSITION_ERROR + np.nan_to_num(self.dbh, nan=_ASSUMED_DBH)
        partners = pair_nearest(self.xy * unit, xy * unit, reach)
        names = np.zeros(len(xy), np.array(self.ids, str).dtype)
        names[partners[partners >= 0]] = np.array(self.ids, str)[partners >= 0]
        return names


def pair_nearest(wanted: Array, offered: Array, reach: Array) -> Array:
    """For each wanted position the row of an offered one within its reach, or -1. The closest pairs form first."""
    order = np.argsort(offered[:, 0])
    xs = offered[order, 0]
    pairs = []
    for number, ((x, y), limit) in enumerate(zip(wanted, reach, strict=True)):
        strip = order[np.searchsorted(xs, x - limit) : np.searchsorted(xs, x + limit, "right")]
        distances = np.hypot(offered[strip, 0] - x, offered[strip, 1] - y)
        pairs += [(distance, number, row) for distance, row in zip(distances, strip, strict=True) if distance <= limit]
    partners, taken = np.full(len(wanted), -1), set()
    for _, number, row in sorted(pairs):
        if partners[number] < 0 and row not in taken:
            partners[number] = row
            taken.add(row)
    return partners


def keep_known(found: Detection, known: KnownStems, patch: Patch, heights: Array, settings: StemSettings) -> Detection:
    """Only the known stems: with the seeds of the stem found there, or else with a cylinder at the given position."""
    xy = patch.from_file(known.xy)
    partners = pair_nearest(xy, found.stems[:, :2], np.full(len(xy), settings.known_tolerance))
    paired = np.flatnonzero(partners >= 0)
    numbers = np.zeros(len(found.stems) + 1, np.uint32)
    numbers[partners[paired] + 1] = paired + 1
    stems = np.column_stack([xy, np.zeros(len(xy)), np.nan_to_num(known.dbh, nan=_ASSUMED_DBH) + 2 * _POSITION_ERROR])
    stems[paired] = found.stems[partners[paired]]

    seeds = numbers[found.seeds]
    lone = np.flatnonzero(partners < 0)
    near = np.flatnonzero(np.abs(heights - BREAST_HEIGHT) < 0.5)
    if len(lone) and len(near):
        points = patch.points[near] / TICKS
        for number in lone:
            nearest = np.argmin(np.hypot(points[:, 0] - xy[number, 0], points[:, 1] - xy[number, 1]))
            stems[number, 2] = points[nearest, 2] - heights[near[nearest]]
        cylinders = np.insert(lone + 1, 0, 0).astype(np.uint32)[cylinder_seeds(patch, heights, stems[lone], settings)]
        seeds = np.where(seeds != 0, seeds, cylinders)
    return replace(found, stems=stems, seeds=seeds)
