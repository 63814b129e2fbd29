"""Scans one detailed tree as if among others, with the faults of real scans, and thins it as people do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Rows
from ..cloud.arrays import Array
from . import Forest
from .geometry import unit, waves
from .scanner import EYE_HEIGHT, INTENSITY, Scanner, returns_from_above, returns_from_the_ground
from .scene import Surfaces
from .specimens import Specimen

_NOISE_RANGES = {"tripod": (0.001, 0.01), "walk": (0.008, 0.025), "drone": (0.012, 0.04)}  # Metres.
_DRONE_HEIGHT = 100  # Metres.


@dataclass(frozen=True)
class _Faults:
    noise: float  # Metres, of each point.
    misregistration: float  # Metres, of each view as a whole.
    wind: float  # Metres by which the top sways between views.
    mixed_share: float  # Of the returns from leaves and twigs: a beam that grazes two things returns a point between.


def scan_specimen(specimen: Specimen, points: int, seed: int = 0, platform: str = "tripod") -> Forest:
    """Returns a scan of the tree alone, with about so many `points`."""
    random = np.random.default_rng([seed, 5])
    surfaces = specimen.surfaces
    views = int(random.choice([1, 3, 4, 6], p=[0.12, 0.3, 0.3, 0.28]))
    noise = random.uniform(*_NOISE_RANGES[platform])
    scanner = Scanner(platform, views, pulses=1, noise=noise, opacity=random.uniform(0.3, 2))
    positions = _positions_around(scanner, random)
    weights_by_view = [_return_weights(surfaces, position, scanner, random) for position in positions]
    points_per_weight = points / sum(weights.sum() for weights in weights_by_view)
    faults = _Faults(
        noise=noise,
        misregistration=random.exponential(0.005),
        wind=random.exponential(0.015),
        mixed_share=random.uniform(0, 0.15),
    )

    xyz_by_view = []
    wood_by_view = []
    for position, weights in zip(positions, weights_by_view, strict=True):
        rows = np.repeat(np.arange(len(weights)), random.poisson(points_per_weight * weights))
        hit = surfaces[rows]
        xyz_by_view.append(_with_faults(hit, position, faults, specimen.height, random))
        wood_by_view.append(hit.are_wood)
    xyz = np.round(np.vstack(xyz_by_view), 3)
    return Forest(
        xyz=xyz,
        intensity=np.full(len(xyz), INTENSITY, np.uint16),
        tree_ids=np.ones(len(xyz), np.uint32),
        heights=xyz[:, 2],
        trees=(),
        wood=np.concatenate(wood_by_view),
    )


def _positions_around(scanner: Scanner, random: np.random.Generator) -> Array:
    """Returns a position for each view, spread about evenly round the origin."""
    views = scanner.views
    turns = np.arange(views) / views + random.normal(0, 0.1, views) + random.random()
    angles = turns * 2 * np.pi
    places = random.uniform(4, 25, views) * np.exp(1j * angles)
    height = _DRONE_HEIGHT if scanner.platform == "drone" else EYE_HEIGHT
    return np.column_stack([places.real, places.imag, np.full(views, height)])


def _return_weights(surfaces: Surfaces, position: Array, scanner: Scanner, random: np.random.Generator) -> Array:
    """Returns how likely each patch is to give a return, against the others."""
    if scanner.platform == "drone":
        return returns_from_above(surfaces, scanner, random)
    weights = returns_from_the_ground(surfaces, position, scanner)
    # The neighbours' crowns cast patchy shadows, and more the higher the ray goes.
    rays = unit(surfaces.xyz - position)
    dappling = waves((0.05, 0.08, 0.13, 0.2), random)(rays)[:, 0] * random.uniform(0, 12)
    shade_per_metre = random.exponential(0.05)
    return weights * np.exp(np.minimum(dappling, 0.5) - shade_per_metre * surfaces.xyz[:, 2])


def _with_faults(
    hit: Surfaces, position: Array, faults: _Faults, tree_height: float, random: np.random.Generator
) -> Array:
    """Returns the points that one view records of the patches that it hit."""
    xyz = hit.xyz.astype(float)
    is_thin = ~hit.are_one_sided
    errors = random.normal(0, faults.noise, xyz.shape)
    errors += np.cross(hit.normals, random.normal(0, 0.005, xyz.shape))  # Spreads the returns over their patch.
    mixed = np.flatnonzero(is_thin & (random.random(len(xyz)) < faults.mixed_share))
    errors[mixed] += unit(xyz[mixed] - position) * random.normal(0, 0.06, (len(mixed), 1))

    pliancy = (xyz[:, 2] / tree_height) ** 2 * np.where(is_thin, 2, 1)
    gust = random.normal(0, faults.wind, 3) * [1, 1, 0.3]
    return xyz + errors + np.outer(pliancy, gust) + random.normal(0, faults.misregistration, 3)


def one_per_voxel(xyz: Array, size: float, random: np.random.Generator) -> Rows:
    """Returns the row of one random point in each voxel of a randomly shifted grid."""
    order = random.permutation(len(xyz))
    voxels = np.floor(xyz[order] / size + random.random(3)).astype(np.int64)
    keys = (voxels + 2**19) @ np.array([1, 2**20, 2**40])
    _, firsts = np.unique(keys, return_index=True)
    return order[firsts]
