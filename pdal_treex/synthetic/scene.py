"""A forest before it is scanned: small patches of bark, leaves and soil."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.arrays import Array


@dataclass(frozen=True)
class Surfaces:
    xyz: Array
    areas: Array  # Square metres.
    normals: Array  # Zero for leaves and twigs, which show from all sides.
    wood: Array | bool = False  # Of a tree: for each patch, or for all.

    @classmethod
    def scattered(cls, xyz: Array, area: float) -> Surfaces:
        return cls(xyz, np.full(len(xyz), area), np.zeros_like(xyz))

    @property
    def are_wood(self) -> Array:
        return np.broadcast_to(self.wood, len(self.xyz))

    def __getitem__(self, rows: Array) -> Surfaces:
        return Surfaces(self.xyz[rows], self.areas[rows], self.normals[rows], self.are_wood[rows])

    @classmethod
    def joined(cls, parts: Sequence[Surfaces]) -> Surfaces:
        xyz, areas, normals = (
            np.concatenate([getattr(part, name) for part in parts], dtype=np.float32)
            for name in ("xyz", "areas", "normals")
        )
        return cls(xyz, areas, normals, np.concatenate([part.are_wood for part in parts]))


@dataclass(frozen=True)
class Scene:
    surfaces: Surfaces
    tree_ids: Array  # From 1; 0 for soil and undergrowth.
    heights: Array  # Above the true ground.
    axes: list[Array]  # For each tree, x, y, z and the stem's radius, up its stem and through the middle of its crown.
    size: float

    def scaled(self, factor: float) -> Scene:
        surfaces = replace(self.surfaces, xyz=self.surfaces.xyz * factor, areas=self.surfaces.areas * factor**2)
        axes = [axis * factor for axis in self.axes]
        return Scene(surfaces, self.tree_ids, self.heights * factor, axes, self.size * factor)
