"""A forest before it is scanned: small patches of bark, leaves and soil."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cloud.arrays import Array


@dataclass(frozen=True)
class Surfaces:
    xyz: Array
    areas: Array  # Square metres.
    normals: Array  # Zero for leaves and twigs, which show from all sides.

    @classmethod
    def scattered(cls, xyz: Array, area: float) -> Surfaces:
        return cls(xyz, np.full(len(xyz), area), np.zeros_like(xyz))

    @classmethod
    def joined(cls, parts: Sequence[Surfaces]) -> Surfaces:
        names = ("xyz", "areas", "normals")
        return cls(*(np.concatenate([getattr(part, name) for part in parts], dtype=np.float32) for name in names))


@dataclass(frozen=True)
class Scene:
    surfaces: Surfaces
    tree_ids: Array  # From 1; 0 for soil and undergrowth.
    heights: Array  # Above the true ground.
    middles: list[Array]  # For each tree, x, y and z up its stem and through the middle of its crown.
    size: float
