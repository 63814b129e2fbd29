"""Fits a circle in each of the layers up a cluster (section 3.2, step 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ... import _native
from ...cloud.array_types import Mask, Metres, Offsets, Rows, Ticks
from ...cloud.arrays import Array, group_numbers, ranges, starts_of
from ...cloud.patch import TICKS, Patch
from ...settings import StemSettings
from .clusters import Clusters
from .ellipses import fit_ellipse

# A refined fit takes the points within a buffer round the first circle. These are pointtree's values, in metres.
_THIN_RADIUS = 0.15  # A stem up to this radius is thin.
_THIN_BUFFER = 0.06
_THICK_BUFFER = 0.09

# A stem is hollow: it has few points inside, for each point on its outline.
_INSIDE_A_CIRCLE = 0.8  # A share of the radius.
_INSIDE_AN_ELLIPSE = 0.7  # A share of the mean radius. An ellipse strays from that by a quarter at most.
_MOST_INSIDE_CIRCLES = 0.5
_MOST_INSIDE_ELLIPSES = 0.1


@dataclass(frozen=True)
class Sections:
    """The horizontal layers of each cluster, with the circle or ellipse that fits each.

    Where a method takes `layers`, that has a row for each cluster, with the numbers of some of its layers.
    """

    points: Ticks  # These run through the layers of the first cluster, then those of the second, and so on.
    starts: Offsets  # Where each layer's points start.
    shapes: Array  # By cluster and layer: x, y and radius in metres, or NaN where there is no fit.
    is_elliptic: Mask  # For each cluster, whether its shapes are ellipses. The radius is then their mean one.

    @property
    def radii(self) -> Metres:
        return self.shapes[:, :, 2]

    def steadiest(self, count: int) -> tuple[Array, Metres]:
        """Returns each cluster's `count` layers whose diameters vary least, and the standard deviation of those.

        The deviation is NaN for a cluster in which too few layers have a fit.
        """
        # The paper tries all subsets. The one with the least spread is always a run in sorted order.
        by_radius = np.argsort(self.radii, axis=1, kind="stable")
        diameters = 2 * np.take_along_axis(self.radii, by_radius, axis=1)
        run_spreads = sliding_window_view(diameters, count, axis=1).std(axis=2)
        best_runs = np.nan_to_num(run_spreads, nan=np.inf).argmin(axis=1)[:, None]
        layers = np.take_along_axis(by_radius, best_runs + np.arange(count), axis=1)
        spreads = np.take_along_axis(run_spreads, best_runs, axis=1)[:, 0]
        return layers, spreads

    def shapes_in(self, layers: Array) -> Array:
        """Returns a copy of the shapes in the chosen layers."""
        return np.take_along_axis(self.shapes, layers[:, :, None], axis=1)

    def points_in(self, layers: Array) -> tuple[Ticks, Offsets]:
        """Returns the points in the chosen layers, and where each layer's points start."""
        layers_per_cluster = self.shapes.shape[1]
        first_layers = np.arange(len(layers))[:, None] * layers_per_cluster
        chosen = (first_layers + layers).ravel()
        rows, starts = ranges(self.starts[chosen], self.starts[chosen + 1])
        return self.points.take(rows, axis=0), starts

    def are_hollow(self, layers: Array, tolerance: float) -> Mask:
        """Whether each cluster's shapes in the chosen layers are nearly empty, as a stem is and a crown isn't."""
        most_inside = np.where(self.is_elliptic, _MOST_INSIDE_ELLIPSES, _MOST_INSIDE_CIRCLES)
        inside_counts, outline_counts = self._inside_and_on(layers, tolerance)
        return inside_counts <= most_inside * outline_counts

    def filling(self, layers: Array, tolerance: float) -> Array:
        """For each cluster, the points inside its shapes in the chosen layers, for each point on them."""
        inside_counts, outline_counts = self._inside_and_on(layers, tolerance)
        return inside_counts / np.maximum(outline_counts, 1)

    def _inside_and_on(self, layers: Array, tolerance: float) -> tuple[Array, Array]:
        """Counts each cluster's points that lie well inside its shapes in the chosen layers, and those on them.

        A point within `tolerance` of a circle lies on it.
        """
        points, starts = self.points_in(layers)
        layer_of_point = group_numbers(starts)
        cluster_of_point = layer_of_point // layers.shape[1]
        x, y, radii = self.shapes_in(layers).reshape(-1, 3).T
        distances = np.hypot(points[:, 0] / TICKS - x[layer_of_point], points[:, 1] / TICKS - y[layer_of_point])

        is_on_outline = abs(distances - radii[layer_of_point]) <= tolerance
        inner_radii = np.minimum(radii - 2 * tolerance, _INSIDE_A_CIRCLE * radii)
        is_inside = distances < inner_radii[layer_of_point]
        # Only an ellipse's mean radius is kept, so all its points that aren't well inside count as on it.
        of_ellipse = self.is_elliptic[cluster_of_point]
        is_inside[of_ellipse] = (distances < _INSIDE_AN_ELLIPSE * radii[layer_of_point])[of_ellipse]
        is_on_outline[of_ellipse] = ~is_inside[of_ellipse]

        inside_counts = np.bincount(cluster_of_point, is_inside, len(layers))
        outline_counts = np.bincount(cluster_of_point, is_on_outline, len(layers))
        return inside_counts, outline_counts


def layer_bottoms(settings: StemSettings) -> Metres:
    """The height above the ground at which each layer begins."""
    return settings.layer_start + np.arange(settings.layers) * (settings.layer_height - settings.layer_overlap)


def fit_sections(patch: Patch, clusters: Clusters, settings: StemSettings, best_only: bool = False) -> Sections:
    """Cuts each cluster into layers, and fits a circle in each.

    With `best_only`, a layer whose best circle is incomplete gets none, and not the best of the complete ones.
    """

    def fit_circles(points: Ticks, starts: Offsets) -> Array:
        return _native.fit_circles(points, starts, settings, best_only, patch.threads)[:, :3]

    rows, starts = _cut_into_layers(clusters, settings)
    points = clusters.points.take(rows, axis=0)
    circles = fit_circles(points, starts)

    fitted_points = points
    fitted_starts = starts
    if settings.refine:
        fitted_points, fitted_starts = _unthinned_around(patch, clusters, clusters.voxels[rows], starts, circles)
        circles = fit_circles(fitted_points, fitted_starts)

    shapes = circles.reshape(-1, settings.layers, 3)
    sections = Sections(fitted_points, fitted_starts, shapes, is_elliptic=np.zeros(len(clusters), bool))
    if settings.ellipses:
        _replace_failed_circles(sections, points, starts, settings)
    return sections


def _cut_into_layers(clusters: Clusters, settings: StemSettings) -> tuple[Rows, Offsets]:
    """Returns the rows of the clusters' points layer by layer, and where each layer starts. Layers may overlap."""
    # A key has the cluster in its upper half and z in its lower half, so one sorted array serves all clusters.
    keys = (group_numbers(clusters.starts) << 32) + clusters.points[:, 2]
    order = np.argsort(keys, kind="stable")

    bottoms = clusters.centres[:, 2, None] + layer_bottoms(settings)
    cluster_keys = np.arange(len(clusters))[:, None] << 32
    bottom_keys = (cluster_keys + np.ceil(bottoms * TICKS).astype(np.int64)).ravel()
    top_keys = bottom_keys + round(settings.layer_height * TICKS)
    begins, ends = np.searchsorted(keys[order], [bottom_keys, top_keys])
    sorted_rows, starts = ranges(begins, ends)
    return order[sorted_rows], starts


def _unthinned_around(
    patch: Patch, clusters: Clusters, voxels: Rows, starts: Offsets, circles: Array
) -> tuple[Ticks, Offsets]:
    """Returns each layer's full-resolution points within a buffer round its circle, and where each layer starts."""
    rows, voxel_starts = clusters.layer.members_of(voxels)
    layer_of_point = group_numbers(voxel_starts[starts])
    points = patch.at(rows)

    x, y, radii = circles[layer_of_point].T
    buffers = np.where(radii <= _THIN_RADIUS, _THIN_BUFFER, _THICK_BUFFER)
    is_near = np.abs(np.hypot(points[:, 0] / TICKS - x, points[:, 1] / TICKS - y) - radii) <= buffers
    points = points[is_near]
    layer_of_point = layer_of_point[is_near]

    # The members of a voxel come in the file's order, which must not reach the fit.
    order = np.lexsort((points[:, 2], points[:, 1], points[:, 0], layer_of_point))
    return points[order], starts_of(np.bincount(layer_of_point, minlength=len(circles)))


def _replace_failed_circles(sections: Sections, points: Ticks, starts: Offsets, settings: StemSettings) -> None:
    """Fits ellipses to all layers of the clusters whose circles are too few or vary too much."""
    most_spread = np.inf if settings.max_diameter_spread is None else settings.max_diameter_spread
    _, spreads = sections.steadiest(settings.sample_layers)
    sections.is_elliptic[:] = np.isnan(spreads) | (spreads > most_spread)
    for cluster in np.flatnonzero(sections.is_elliptic):
        for layer in range(settings.layers):
            number = cluster * settings.layers + layer
            sections.shapes[cluster, layer] = fit_ellipse(points[starts[number] : starts[number + 1]], settings)
