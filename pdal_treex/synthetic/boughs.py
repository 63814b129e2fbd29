"""Straight pieces of wood: how they branch and bend, and their bark."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Rows
from ..cloud.arrays import Array
from .geometry import ShiftField, unit
from .scene import Surfaces

_BEND_STEP = 0.2  # Metres between the bends of a limb.
_TWIG_STEP = 0.07  # Metres between the patches of a limb, however thin it is.
_BARK_PATCH = 0.003  # Square metres, at a grain of 1.
_ONE_SIDED_RADIUS = 0.04  # Metres. From this radius on, a limb hides its own back.


class ShootHabit(NamedTuple):
    """Which way a tree's shoots point."""

    vertical_spread: float  # From 0 for flat sprays to 1 for shoots all round.
    rise: float  # Negative where they hang.


@dataclass(frozen=True)
class Boughs:
    """Cylinders of wood, a row for each."""

    starts: Array
    ends: Array
    radii: Array

    @classmethod
    def through(cls, nodes: Array, radii: Array) -> Boughs:
        """Joins each node to the next. A piece has the radius of the node where it starts."""
        return cls(nodes[:-1], nodes[1:], radii[:-1])

    def __len__(self) -> int:
        return len(self.radii)

    def __getitem__(self, rows: Array | slice) -> Boughs:
        return Boughs(self.starts[rows], self.ends[rows], self.radii[rows])

    def __add__(self, other: Boughs) -> Boughs:
        return Boughs(
            starts=np.concatenate([self.starts, other.starts]),
            ends=np.concatenate([self.ends, other.ends]),
            radii=np.concatenate([self.radii, other.radii]),
        )

    @property
    def vectors(self) -> Array:
        return self.ends - self.starts

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(self.vectors, axis=1)

    def areas(self, beam_width: float) -> Array:
        """Returns each bough's area of bark, widened by the beam that meets it."""
        return np.pi * (2 * self.radii + beam_width) * self.lengths

    def random_points(self, mean_counts: Array, random: np.random.Generator, tipward: float = 1) -> tuple[Array, Rows]:
        """Returns points on the centre lines, and the bough of each. A `tipward` over 1 crowds them at the ends."""
        rows = np.repeat(np.arange(len(self)), random.poisson(mean_counts))
        shares_from_end = random.random((len(rows), 1)) ** tipward
        return self.ends[rows] - self.vectors[rows] * shares_from_end, rows

    def bent(self, shifts_at: ShiftField) -> Boughs:
        """Cuts the boughs into short pieces and shifts the ends of those. Boughs that met still meet."""
        counts = np.ceil(self.lengths / _BEND_STEP + 1e-9).astype(int)
        rows = np.repeat(np.arange(len(self)), counts)
        steps = self.vectors[rows] / counts[rows, None]
        first_pieces = np.cumsum(counts) - counts
        steps_taken = np.arange(len(rows)) - first_pieces[rows]
        starts = self.starts[rows] + steps * steps_taken[:, None]
        ends = starts + steps
        return Boughs(starts + shifts_at(starts), ends + shifts_at(ends), self.radii[rows])

    def shoots(
        self, habit: ShootHabit, random: np.random.Generator, *, per_metre: float, length: float, radius: float
    ) -> Boughs:
        """Returns side shoots that grow from the boughs. `length` and `radius` are their means."""
        starts, rows = self.random_points(per_metre * self.lengths, random)
        along = unit(self.vectors)[rows]
        aside = unit(random.normal(size=starts.shape) * [1, 1, habit.vertical_spread])
        forward = random.uniform(0.3, 1.2) * along * [1, 1, habit.vertical_spread**0.5]
        directions = unit(forward + aside + [0, 0, habit.rise])
        sizes = random.gamma(4, 0.25, (len(rows), 1))
        starts += aside * self.radii[rows, None]
        return Boughs(starts, ends=starts + directions * length * sizes, radii=radius * sizes[:, 0])

    def fine_bark(
        self, patch_area: float, beam_width: float, random: np.random.Generator, wood: bool = True
    ) -> Surfaces:
        """Covers the boughs with patches of one area, for a tree that is grown down to its twigs."""
        centres, rows = self.random_points(self.areas(beam_width) / patch_area, random)
        normals = unit(np.cross(self.vectors[rows], random.normal(size=centres.shape)))
        radii = self.radii[rows, None]
        return Surfaces(
            xyz=centres + normals * radii,
            areas=np.full(len(centres), patch_area),
            normals=normals * (radii >= _ONE_SIDED_RADIUS),
            wood=wood,
        )

    def coarse_bark(self, grain: float, random: np.random.Generator) -> Surfaces:
        """Covers the boughs with patches whose size goes by `grain`. Even the thinnest gets a row of them."""
        lengths = self.lengths + 1e-6
        areas = 2 * np.pi * self.radii * lengths
        counts = np.ceil(np.maximum(areas / _BARK_PATCH, lengths / _TWIG_STEP) / grain).astype(int)
        rows = np.repeat(np.arange(len(self)), counts)
        normals = np.cross(self.vectors[rows], random.normal(size=(len(rows), 3)))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-9
        centres = self.starts[rows] + self.vectors[rows] * random.random((len(rows), 1))
        radii = self.radii[rows, None]
        # A beam is wider than a twig, so the twig shows more than its area.
        least_area = grain * _BARK_PATCH * random.uniform(0.3, 1)
        return Surfaces(
            xyz=centres + normals * radii,
            areas=np.maximum(areas / counts, least_area)[rows],
            normals=normals * (radii >= _ONE_SIDED_RADIUS),
            wood=True,
        )
