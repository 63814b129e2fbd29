"""Generated forests with known ids and dimensions.

This module makes a simple one, for the demo and the tests. `stands` and `scanner` make the lifelike ones that the
networks learn from.

A seed must keep giving the same forest. So the order of the random draws is fixed throughout this package, and some
values are drawn even where they aren't used.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT

_BARK_INTENSITY = 30000
_LEAF_INTENSITY = 4000
_SOIL_INTENSITY = 15000
_GOLDEN_ANGLE = 2.4  # Radians from one branch to the next, which spreads them evenly round the stem.
_LOWEST_WHORL = 14  # Branches. So many make the crown's base and its full radius plain to see.
_SHOOTS_PER_SHRUB = 7


@dataclass(frozen=True)
class Tree:
    """A simple tree's measures, in metres. x and y are the stem's centre at breast height."""

    x: float
    y: float
    dbh: float = 0.3
    height: float = 14.0
    crown_radius: float = 2.0
    crown_base: float = 7.0
    lean: tuple[float, float] = (0.0, 0.0)  # Run over rise, along x and y.
    oval: float = 1.0  # The ratio of the stem's axes.
    arc: float = 1.0  # The share of the circumference that the scanner saw.
    hidden: tuple[float, float] = (0.0, 0.0)  # The heights between which the scanner saw no stem.

    def radius_at(self, heights: Array) -> Array:
        return self.dbh / 2 * ((self.height - heights) / (self.height - BREAST_HEIGHT)) ** 0.7

    @property
    def stem_volume(self) -> float:
        foot_radius = self.radius_at(np.zeros(1))[0]
        # The section's area tapers with the power 1.4, so its integral has the divisor 2.4.
        return float(np.pi * foot_radius**2 * self.height / 2.4)

    @property
    def crown_area(self) -> float:
        return np.pi * self.crown_radius**2


@dataclass(frozen=True)
class Forest:
    """A generated point cloud, with the truth about each point."""

    xyz: Array
    intensity: Array
    tree_ids: Array  # From 1, in the order of `trees`.
    heights: Array  # Above the true ground.
    trees: Sequence[Tree]  # Empty unless `make_forest` made the cloud.
    wood: Array | None = None

    def write(self, path: Path, origin: Sequence[float] = (500_000, 5_400_000, 300), epsg: int = 25832) -> None:
        """Writes LAS or LAZ, with the truth in the dimensions ReferenceID and ReferenceWood."""
        from ..io.las.extra_bytes import Descriptor
        from ..io.las.header import Header
        from ..io.las.reference import wkt_of_code, wkt_record
        from ..io.las.writing import write_points

        truth: dict[str, Array] = {"ReferenceID": self.tree_ids.astype(np.uint32)}
        if self.wood is not None:
            truth["ReferenceWood"] = self.wood.astype(np.uint8)
        descriptors = tuple(Descriptor.new(name, values.dtype) for name, values in truth.items())
        crs_record = wkt_record(wkt_of_code(f"EPSG:{epsg}"))
        point_format = 6
        scales = np.full(3, 0.001)
        header = Header(point_format, scales, np.array(origin, float), descriptors, (crs_record,))

        points = header.points(np.zeros(len(self.xyz), header.dtype))
        points.X, points.Y, points.Z = np.rint(self.xyz.T * 1000)
        points.intensity = self.intensity
        for name, values in truth.items():
            points.array[name] = values
        points.return_number = points.number_of_returns = np.ones(len(self.xyz), np.uint8)
        write_points(path, header, [points.array], compress=path.suffix.lower() != ".las")


class _Part(NamedTuple):
    """Points of one material and one tree."""

    xyz: Array
    intensity: int
    tree_id: int


def random_trees(seed: int, size: float, spacing: float = 4.0) -> list[Tree]:
    """Returns trees on a loose grid, with crowns that touch."""
    random = np.random.default_rng(seed)
    per_side = max(int((size - 2) / spacing), 1)
    grid_lines = (np.arange(per_side) - (per_side - 1) / 2) * spacing + size / 2
    trees = []
    for x in grid_lines:
        for y in grid_lines:
            dbh = random.uniform(0.14, 0.45)
            height = 7 + 26 * dbh + random.uniform(-1, 1)
            dx, dy = random.uniform(-1, 1, 2) * (0.15 * spacing)
            lean_x, lean_y = random.uniform(-1, 1, 2) * 0.06
            tree = Tree(
                x=x + dx,
                y=y + dy,
                dbh=dbh,
                height=height,
                crown_radius=1.1 + 3 * dbh,
                crown_base=height * random.uniform(0.45, 0.6),
                lean=(lean_x, lean_y),
            )
            trees.append(tree)
    return trees


def make_forest(
    seed: int = 0,
    size: float = 18.0,
    trees: Sequence[Tree] | None = None,
    density: float = 3000.0,
    noise: float = 0.003,
    slope: float = 0.15,
    shrubs: float = 0.03,
) -> Forest:
    """Makes a square plot of simple trees, as if scanned from the ground.

    `density` is in points per square metre of bark, and `shrubs` in shrubs per square metre of ground.
    """
    random = np.random.default_rng([seed, 1])
    if trees is None:
        trees = random_trees(seed, size)

    def ground_at(x: Array | float, y: Array | float) -> Array:
        return slope * x + 0.15 * np.sin(np.multiply(x, 0.5)) * np.cos(np.multiply(y, 0.4))

    soil_density = max(density / 25, 15)
    soil = random.uniform(0, size, (int(size**2 * soil_density), 3))
    soil[:, 2] = ground_at(soil[:, 0], soil[:, 1])
    parts = [_Part(soil, _SOIL_INTENSITY, tree_id=0)]
    for tree_id, tree in enumerate(trees, 1):
        stem = _stem(tree, density, random)
        branches, leaves = _crown(tree, density, random)
        origin = np.array([tree.x, tree.y, ground_at(tree.x, tree.y)])
        for points, intensity in ((stem, _BARK_INTENSITY), (branches, _BARK_INTENSITY), (leaves, _LEAF_INTENSITY)):
            points[:, :2] += np.outer(points[:, 2] - BREAST_HEIGHT, tree.lean)
            parts.append(_Part(points + origin, intensity, tree_id))
    shrub_count = round(shrubs * size**2)
    for x, y in random.uniform(0.5, size - 0.5, (shrub_count, 2)):
        shrub = _shrub(density, random) + np.array([x, y, ground_at(x, y)])
        parts.append(_Part(shrub, _LEAF_INTENSITY, tree_id=0))

    counts = [len(part.xyz) for part in parts]
    xyz = np.concatenate([part.xyz for part in parts])
    intensities = np.repeat([part.intensity for part in parts], counts) * random.uniform(0.7, 1.3, len(xyz))
    tree_ids = np.repeat([part.tree_id for part in parts], counts).astype(np.uint32)
    is_wood = np.repeat([part.intensity == _BARK_INTENSITY for part in parts], counts)
    above_ground = xyz[:, 2] >= ground_at(xyz[:, 0], xyz[:, 1])
    xyz = np.round(xyz + random.normal(0, noise, xyz.shape), 3)[above_ground]
    return Forest(
        xyz=xyz,
        intensity=intensities[above_ground].astype(np.uint16),
        tree_ids=tree_ids[above_ground],
        heights=xyz[:, 2] - ground_at(xyz[:, 0], xyz[:, 1]),
        trees=trees,
        wood=is_wood[above_ground],
    )


def _stem(tree: Tree, density: float, random: np.random.Generator) -> Array:
    """Returns points on the stem, upright and at the origin."""
    count = int(density * np.pi * tree.dbh * tree.height * tree.arc)
    heights = random.uniform(0, tree.height, count)
    relative_radii = np.maximum(tree.radius_at(heights) / (tree.dbh / 2), 0.2)
    # The scanner stands on the ground, so it sees less of the stem higher up.
    is_seen = random.random(count) < relative_radii / np.maximum(heights / 5, 1)
    is_hidden = (heights > tree.hidden[0]) & (heights < tree.hidden[1])
    tip = tree.height - np.array([0, 0.06, 0.12])  # It always shows, so that the height can be measured.
    heights = np.append(heights[is_seen & ~is_hidden], tip)

    angles = random.uniform(0, 2 * np.pi * tree.arc, len(heights))
    radii = tree.radius_at(heights) * 2 / (1 + tree.oval)
    # Square to a leaning stem the section is round, so in plan it is longer along the lean.
    stretch_x, stretch_y = np.sqrt(1 + np.square(tree.lean))
    x = radii * np.cos(angles) * stretch_x
    y = tree.oval * radii * np.sin(angles) * stretch_y
    return np.column_stack([x, y, heights])


def _crown(tree: Tree, density: float, random: np.random.Generator) -> tuple[Array, Array]:
    """Returns points on whorls of branches in a rounded cone, and on the leaves along their outer parts."""
    crown_length = tree.height - tree.crown_base
    branch_count = max(int(9 * crown_length), 24)
    shares_up = np.sort(random.random(branch_count) ** 1.3)  # Of the crown's length.
    shares_up[:_LOWEST_WHORL] = np.linspace(0, 0.04, _LOWEST_WHORL)
    angles = np.arange(branch_count) * _GOLDEN_ANGLE + random.uniform(0, 2 * np.pi)
    lengths = tree.crown_radius * np.sqrt(1 - shares_up**2)

    def along_branches(per_metre: float, bare_share: float) -> Array:
        count = int(lengths.sum() * per_metre)
        branch = random.choice(branch_count, count, p=lengths / lengths.sum())
        distances = lengths[branch] * random.uniform(bare_share, 1, count)
        starts = tree.crown_base + shares_up[branch] * (crown_length - 0.3)
        heights = starts + 0.2 * distances * (1 - shares_up[branch])
        return np.column_stack([distances * np.cos(angles[branch]), distances * np.sin(angles[branch]), heights])

    branches = along_branches(per_metre=max(density / 60, 8), bare_share=0)
    leaves = along_branches(per_metre=max(density / 40, 25), bare_share=0.35)
    leaves += random.normal(0, 0.08, leaves.shape)
    branches += random.normal(0, 0.008, branches.shape)
    in_crown = (np.hypot(leaves[:, 0], leaves[:, 1]) <= tree.crown_radius) & (leaves[:, 2] <= tree.height)
    return branches, leaves[in_crown]


def _shrub(density: float, random: np.random.Generator) -> Array:
    """Returns points along shoots that fan out from the origin."""
    tips_xy = random.normal(0, 0.4, (_SHOOTS_PER_SHRUB, 2))
    tips = np.column_stack([tips_xy, random.uniform(0.6, 1.7, _SHOOTS_PER_SHRUB)])
    count = int(max(density / 3, 150))
    shares_along = random.random((count, 1)) ** 0.7
    on_shoots = tips[random.integers(_SHOOTS_PER_SHRUB, size=count)] * shares_along
    return on_shoots + random.normal(0, 0.06, (count, 3)) * shares_along
