"""The measures of a tree that is yet to be grown, and the outline that follows from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Places
from ..cloud.arrays import Array
from .draws import or_zero
from .geometry import places_of
from .kinds import Kind

LEAF_PATCH = 0.01  # Square metres, at a grain of 1.


@dataclass(frozen=True)
class Habit:
    """What the trees of one kind share within a stand. `Kind` explains the fields that have no comment."""

    kind: Kind
    typical_height: float  # Metres.
    relative_crown_radius: float  # As a share of a tree's height.
    relative_crown_length: float  # As a share of a tree's height.
    widest_at: float
    fullness: float
    rise: float
    forks: bool
    bare_limb: float
    leaf_area_index: float
    clump: float
    raggedness: float
    flatness: float  # Under 1, leaves lie in layers.
    stubs_per_metre: float  # Dead branches on the stem under the crown.
    stub_reach: float  # The dead branches' length, as a share of the crown's radius.
    taper: float  # The stem's form: 1 is a cone, and less is fuller.
    swell: float  # The share by which the stem is thicker at its foot.
    knots: float  # The share by which the stem's diameter varies on the way up.
    grain: float  # The size of the patches, against the usual one. A sparse scan needs no fine ones.

    @classmethod
    def drawn(cls, kind: Kind, canopy_height: float, random: np.random.Generator, grain: float = 1) -> Habit:
        random.uniform(*kind.height)  # Unused, but without this draw every seed would give another stand.
        return cls(
            kind=kind,
            relative_crown_radius=random.uniform(*kind.crown_radius),
            relative_crown_length=random.uniform(*kind.crown_length),
            widest_at=random.uniform(*kind.widest_at),
            fullness=random.uniform(*kind.fullness),
            rise=random.uniform(*kind.rise),
            forks=kind.forks,
            bare_limb=random.uniform(*kind.bare_limb),
            leaf_area_index=random.uniform(*kind.leaf_area_index),
            clump=random.uniform(*kind.clump),
            typical_height=float(np.clip(canopy_height * random.uniform(0.85, 1.1), *kind.height)),
            raggedness=random.uniform(*kind.raggedness),
            flatness=min(random.uniform(0.25, 1.5), 1),
            stubs_per_metre=or_zero(random.exponential(2), random, kept_share=0.7),
            stub_reach=random.uniform(0.1, 0.5),
            taper=random.uniform(0.35, 1.1),
            swell=max(random.uniform(-0.15, 0.5), 0),
            knots=max(random.uniform(-0.02, 0.06), 0),
            grain=grain,
        )

    @property
    def typical_crown_radius(self) -> float:
        return self.relative_crown_radius * self.typical_height

    @property
    def leaf_patch_area(self) -> float:
        return LEAF_PATCH * max(self.grain, 1)


@dataclass(frozen=True)
class TreeSpec:
    """One tree's measures, in metres. Places and directions in plan are x + iy, and heights count from its foot."""

    habit: Habit
    foot: complex
    ground: float  # z at the foot.
    height: float
    dbh: float
    crown_radius: float
    crown_length: float
    leaf_area_index: float  # 0 for a tree without leaves.
    lean: complex  # Run over rise.
    bend: complex  # The amplitude of an S-curve in the stem, as a share of the height.
    arch: complex  # How far the top bows over, as a share of the height.
    broken_at: float = np.inf  # The height from which the tree is missing.
    main_limbs: int = 0  # If it isn't 0, the crown is only the tufts at the ends of so many limbs.

    @property
    def crown_base(self) -> float:
        return self.height - self.crown_length

    @property
    def foliage_area(self) -> float:
        long_crown_factor = max(0.4 * self.crown_length / self.crown_radius, 1) ** 0.5
        return self.leaf_area_index * np.pi * self.crown_radius**2 * long_crown_factor

    def axis_at(self, heights: Array) -> Places:
        shares = heights / self.height
        return self.foot + self.height * (self.lean * shares + self.bend * np.sin(4 * shares) + self.arch * shares**2)

    def crown_radius_at(self, heights: Array) -> Array:
        widest_at = self.habit.widest_at
        fullness = self.habit.fullness
        shares_up = (heights - self.crown_base) / self.crown_length
        above_widest = (shares_up - widest_at) / (1 - widest_at)
        below_widest = 0.9 * (1 - shares_up / widest_at)
        from_widest = np.clip(np.maximum(above_widest, below_widest), 0, 1)
        return self.crown_radius * (1 - from_widest**fullness) ** (1 / max(fullness, 1))

    def stem_radius_at(self, heights: Array) -> Array:
        tapering = (1 - (heights / self.height / 1.05) ** (1 / self.habit.taper)) ** 0.8
        swelling = self.habit.swell * np.exp(-heights / (0.25 + self.dbh))
        # The height and the crown's length serve as phases that differ from tree to tree.
        ripples = np.sin(heights * 1.1 + self.height) + np.sin(heights * 2.9 + self.crown_length)
        return self.dbh / 2 * tapering * (1 + swelling + self.habit.knots * ripples)

    def points_at(self, heights: Array, offsets: Places | complex = 0) -> Array:
        """Returns x, y and z of the points at these heights and offsets from the axis."""
        places = self.axis_at(heights) + offsets
        return np.column_stack([places.real, places.imag, self.ground + heights])

    def offsets_of(self, xyz: Array) -> Places:
        """Returns how far each point lies off the axis, in plan."""
        return places_of(xyz) - self.axis_at(xyz[:, 2] - self.ground)
