"""A forest before it is scanned: small patches of bark, leaves and soil."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Labels, Mask
from ..cloud.arrays import Array
from .kinds import Kind


@dataclass(frozen=True)
class Surfaces:
    """Small patches of surface, a row for each."""

    xyz: Array
    areas: Array  # Square metres.
    normals: Array  # Zero for leaves and twigs, which show from all sides.
    wood: Mask | bool = False  # Whether they are a tree's wood: one value for each patch, or one for all.

    @classmethod
    def leaves(cls, xyz: Array, area: float) -> Surfaces:
        """Makes patches of equal area that show from all sides."""
        return cls(xyz, areas=np.full(len(xyz), area), normals=np.zeros_like(xyz))

    @classmethod
    def joined(cls, parts: Sequence[Surfaces]) -> Surfaces:
        return cls(
            xyz=np.concatenate([part.xyz for part in parts], dtype=np.float32),
            areas=np.concatenate([part.areas for part in parts], dtype=np.float32),
            normals=np.concatenate([part.normals for part in parts], dtype=np.float32),
            wood=np.concatenate([part.are_wood for part in parts]),
        )

    @property
    def are_wood(self) -> Mask:
        return np.broadcast_to(self.wood, len(self.xyz))

    @property
    def are_one_sided(self) -> Mask:
        """True for the patches that have a normal, and so show from their front alone."""
        return np.asarray(self.normals.any(axis=1))

    def __getitem__(self, rows: Array) -> Surfaces:
        return Surfaces(self.xyz[rows], self.areas[rows], self.normals[rows], self.are_wood[rows])

    def shifted(self, shifts: Array) -> Surfaces:
        return replace(self, xyz=self.xyz + shifts)


class GrownTree(NamedTuple):
    surfaces: Surfaces
    axis: Array  # Rows of x, y, z and the stem's radius, up the stem and through the middle of the crown.


@dataclass(frozen=True)
class Scene:
    """A square plot, with the truth about each of its patches."""

    surfaces: Surfaces
    tree_ids: Labels  # From 1; 0 for all that isn't a tree.
    heights: Array  # Above the true ground.
    axes: list[Array]  # Each tree's `GrownTree.axis`, from id 1.
    size: float  # Metres along a side.
    kinds: Sequence[Kind] = ()  # Each tree's, from id 1. Bare stems come last, and have none.

    def scaled(self, factor: float) -> Scene:
        return Scene(
            surfaces=replace(self.surfaces, xyz=self.surfaces.xyz * factor, areas=self.surfaces.areas * factor**2),
            tree_ids=self.tree_ids,
            heights=self.heights * factor,
            axes=[axis * factor for axis in self.axes],
            size=self.size * factor,
            kinds=self.kinds,
        )
