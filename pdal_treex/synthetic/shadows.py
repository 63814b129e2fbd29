"""How much of each patch a scanner sees, when what is in front hides what is behind."""

from __future__ import annotations

import numpy as np

from ..cloud.arrays import Array
from .scene import Surfaces

# Shadows are cast by cells of these sizes.
SHADOW_WIDTH = 0.22  # Metres, seen from above.
_SHADOW_ANGLE = 0.014  # Radians, seen from the ground.
_SHADOW_DEPTH = 0.5  # Metres along a ray.


def looking_down(most_tilt: float, random: np.random.Generator) -> Array:
    """Draws a flight line's frame. Its rows are the directions across the line, along it, and of the rays."""
    tilt = random.uniform(0, most_tilt)
    heading = random.uniform(0, 2 * np.pi)
    ray = np.array([np.sin(tilt) * np.cos(heading), np.sin(tilt) * np.sin(heading), -np.cos(tilt)], np.float32)
    across = np.array([-np.sin(heading), np.cos(heading), 0], np.float32)
    return np.array([across, np.cross(ray, across), ray])


def lit_areas(surfaces: Surfaces, frame: Array, opacity: float, cell_width: float = SHADOW_WIDTH) -> Array:
    """Returns the area of each patch that a flight line's parallel rays reach."""
    across, along, depths = frame @ surfaces.xyz.T
    areas = _facing_areas(surfaces, cosines=surfaces.normals @ frame[2])
    cells = (across / cell_width, along / cell_width, depths / _SHADOW_DEPTH)
    return areas * _transmittance(cells, shades=opacity * areas / cell_width**2)


def seen_from(position: Array, surfaces: Surfaces, opacity: float) -> tuple[Array, Array]:
    """Returns the solid angle that each patch fills from there, and the share of the pulses that get as far."""
    offsets: Array = surfaces.xyz - position.astype(np.float32)
    ranges = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    solid_angles = _facing_areas(surfaces, cosines=np.einsum("ij,ij->i", surfaces.normals, offsets) / ranges)
    solid_angles /= ranges**2
    # The cells are of equal solid angle, and deeper with distance.
    cells = (
        np.arctan2(offsets[:, 1], offsets[:, 0]) / _SHADOW_ANGLE,
        offsets[:, 2] / ranges / _SHADOW_ANGLE,
        np.sqrt(ranges) / _SHADOW_DEPTH * 3,
    )
    return solid_angles, _transmittance(cells, shades=opacity * solid_angles / _SHADOW_ANGLE**2)


def _facing_areas(surfaces: Surfaces, cosines: Array) -> Array:
    """Returns the area that each patch turns to the scanner, by the cosine between its normal and the ray.

    A patch without a normal turns half its area to any side.
    """
    return surfaces.areas * np.where(cosines == 0, np.float32(0.5), np.maximum(-cosines, 0))


def _transmittance(cells: tuple[Array, Array, Array], shades: Array) -> Array:
    """Returns the share of pulses that reach each patch, by Beer's law.

    `cells` are the patches' coordinates in cells, and rays run along the last of them. `shades` are the patches'
    optical depths. Nothing shades its own cell, so a surface doesn't hide itself.
    """
    columns, rows, layers = ((values - values.min()).astype(np.int32) for values in cells)
    rays = columns * (rows.max() + 1) + rows
    ray_count = rays.max() + 1
    optical_depths = np.zeros((layers.max() + 2, ray_count), np.float32)
    np.add.at(optical_depths.reshape(-1), (layers + 1) * ray_count + rays, shades.astype(np.float32))
    for layer in range(1, len(optical_depths)):
        optical_depths[layer] += optical_depths[layer - 1]
    return np.exp(-optical_depths[layers, rays])
