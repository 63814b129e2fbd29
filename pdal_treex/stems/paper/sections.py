"""Circles in layers up each cluster, and the stem's position and DBH from them (section 3.2, steps 3 and 4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ... import _native
from ...cloud.array_types import Offsets, Ticks
from ...cloud.arrays import Array, group_numbers, ranges, starts_of
from ...cloud.patch import TICKS, Patch
from ...settings import StemSettings
from .clusters import Clusters
from .ellipses import fit_ellipse
from .engines import engine_of


@dataclass(frozen=True)
class Sections:
    """Arrays by cluster and layer. `points` and `starts` run through the layers of each cluster in turn."""

    points: Ticks
    starts: Offsets
    shapes: Array  # x, y and radius; NaN where there is no fit.
    elliptic: Array  # By cluster.

    def steadiest(self, count: int) -> tuple[Array, Array]:
        """The `count` layers whose diameters vary least, and their standard deviation; NaN if too few have a fit."""
        order = np.argsort(self.shapes[:, :, 2], axis=1, kind="stable")
        diameters = 2 * np.take_along_axis(self.shapes[:, :, 2], order, axis=1)
        # The subset with the least spread is always a run in sorted order, so no other needs trying.
        spreads = sliding_window_view(diameters, count, axis=1).std(axis=2)
        first = np.nan_to_num(spreads, nan=np.inf).argmin(axis=1)[:, None]
        return np.take_along_axis(order, first + np.arange(count), axis=1), np.take_along_axis(spreads, first, 1)[:, 0]

    def in_layers(self, layers: Array) -> tuple[Array, Array]:
        """The points of the chosen layers of each cluster, and where each layer starts."""
        chosen = (np.arange(len(layers))[:, None] * self.shapes.shape[1] + layers).ravel()
        rows, starts = ranges(self.starts[chosen], self.starts[chosen + 1])
        return self.points.take(rows, axis=0), starts

    def hollow(self, layers: Array, tolerance: float) -> Array:
        """Whether each cluster's circles are all but empty inside, as a stem is and a crown isn't."""
        points, starts = self.in_layers(layers)
        layer = group_numbers(starts)
        x, y, radius = self.shapes_in(layers).reshape(-1, 3).T
        distances = np.hypot(points[:, 0] / TICKS - x[layer], points[:, 1] / TICKS - y[layer])
        on_ring = abs(distances - radius[layer]) <= tolerance
        inside = distances < np.minimum(radius - 2 * tolerance, 0.8 * radius)[layer]
        cluster = layer // layers.shape[1]
        # An ellipse strays from its mean radius by a quarter at most.
        oval = self.elliptic[cluster]
        inside[oval] = (distances < 0.7 * radius[layer])[oval]
        on_ring[oval] = ~inside[oval]
        filled = np.bincount(cluster, inside, len(layers))
        return filled <= np.where(self.elliptic, 0.1, 0.5) * np.bincount(cluster, on_ring, len(layers))

    def shapes_in(self, layers: Array) -> Array:
        return np.take_along_axis(self.shapes, layers[:, :, None], axis=1)


def _layer_bottoms(settings: StemSettings) -> Array:
    return settings.layer_start + np.arange(settings.layers) * (settings.layer_height - settings.layer_overlap)


def fit_sections(patch: Patch, clusters: Clusters, settings: StemSettings, best_only: bool = False) -> Sections:
    """With `best_only`, a layer whose best circle is incomplete gets none."""
    numbers = group_numbers(clusters.starts) << 32
    keys = numbers + clusters.points[:, 2]
    order = np.argsort(keys, kind="stable")
    bottoms = clusters.centres[:, 2, None] + _layer_bottoms(settings)
    first = (np.arange(len(clusters))[:, None] << 32) + np.ceil(bottoms * TICKS).astype(np.int64)
    rows, starts = ranges(
        *np.searchsorted(keys[order], [first.ravel(), first.ravel() + round(settings.layer_height * TICKS)])
    )
    rows = order[rows]
    points = clusters.points.take(rows, axis=0)
    circles = _native.fit_circles(points, starts, settings, best_only, patch.threads)[:, :3]
    fine_points, fine_starts = points, starts
    if settings.refine:
        fine_points, fine_starts = _unthinned_around(patch, clusters, clusters.voxels[rows], starts, circles)
        circles = _native.fit_circles(fine_points, fine_starts, settings, best_only, patch.threads)[:, :3]
    sections = Sections(
        fine_points, fine_starts, circles.reshape(-1, settings.layers, 3), np.zeros(len(clusters), bool)
    )
    if settings.ellipses:
        limit = np.inf if settings.max_diameter_spread is None else settings.max_diameter_spread
        sections.elliptic[:] = ~(sections.steadiest(settings.sample_layers)[1] <= limit)
        for cluster in np.flatnonzero(sections.elliptic):
            bounds = starts[cluster * settings.layers :]
            for layer in range(settings.layers):
                sections.shapes[cluster, layer] = fit_ellipse(points[bounds[layer] : bounds[layer + 1]], settings)
    return sections


def _unthinned_around(
    patch: Patch, clusters: Clusters, voxels: Ticks, starts: Offsets, circles: Array
) -> tuple[Array, Array]:
    """Each layer's full-resolution points within a buffer round its circle."""
    members, member_starts = ranges(clusters.layer.starts[voxels], clusters.layer.starts[voxels + 1])
    layer = group_numbers(member_starts[starts])
    points = patch.at(clusters.layer.members[members])
    x, y, radius = circles[layer].T
    buffer = np.where(radius <= 0.15, 0.06, 0.09)
    near = np.abs(np.hypot(points[:, 0] / TICKS - x, points[:, 1] / TICKS - y) - radius) <= buffer
    points, layer = points[near], layer[near]
    # Members of a voxel come in the file's order, which must not reach the fit.
    order = np.lexsort((points[:, 2], points[:, 1], points[:, 0], layer))
    return points[order], starts_of(np.bincount(layer, minlength=len(circles)))


def at_breast_height(patch: Patch, sections: Sections, layers: Array, settings: StemSettings) -> Array:
    """x, y and diameter of each cluster at breast height, by straight lines through the chosen layers."""
    shapes = sections.shapes_in(layers)
    outlines = (
        engine_of(settings)
        .outline_diameters(
            *sections.in_layers(layers),
            shapes.reshape(-1, 3),
            settings.outline_buffer,
            settings.max_outline_range,
            patch.threads,
        )
        .reshape(layers.shape)
    )
    shapes[:, :, 2] = np.where(np.isnan(outlines) | sections.elliptic[:, None], 2 * shapes[:, :, 2], outlines)
    heights = (_layer_bottoms(settings) + settings.layer_height / 2)[layers][:, :, None]
    offsets = heights - heights.mean(axis=1, keepdims=True)
    slopes = (offsets * shapes).sum(axis=1) / np.maximum((offsets**2).sum(axis=1), 1e-12)
    return shapes.mean(axis=1) + slopes * (settings.breast_height - heights.mean(axis=1))
