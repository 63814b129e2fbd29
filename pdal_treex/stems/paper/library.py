"""The `library` engine: DBSCAN and PCA by scikit-learn, outlines by pyGAM. The tests hold the native one to it."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...cloud.array_types import Labels, Metres, Offsets, Places, Ticks
from ...cloud.arrays import Array, split
from ...cloud.patch import TICKS
from ...errors import library

_CORNERS = 360  # An outline is a polygon with a corner at each degree, as in the paper.
_FEWEST_OUTLINE_POINTS = 3


def dbscan(points: Ticks, groups: Array | None, in_plan: bool, radius: float, min_points: int, threads: int) -> Labels:
    """Labels the clusters from 1, and noise with 0.

    Points of different `groups` never join, and those of group 0 are left out.
    """
    sklearn_cluster = library("sklearn.cluster", "scikit-learn", "stems.engine")
    model = sklearn_cluster.DBSCAN(eps=round(radius * TICKS), min_samples=min_points, n_jobs=threads)
    if groups is None:
        groups = np.ones(len(points), np.uint32)
    dimensions = 2 if in_plan else 3

    _, rows, starts = _native.group_labels(groups, threads)
    labels = np.zeros(len(points), np.uint32)
    cluster_count = 0
    for group_rows in split(rows, starts):
        in_group = model.fit_predict(points[group_rows, :dimensions].astype(float)) + 1  # Its noise is -1.
        labels[group_rows] = np.where(in_group > 0, in_group + cluster_count, 0)
        cluster_count += in_group.max()
    return labels


def main_axis(points: Ticks) -> tuple[float, float]:
    """Returns the first principal component's share of the variance, and its angle from the vertical in degrees."""
    if len(points) < 2:
        return 0, 0
    decomposition = library("sklearn.decomposition", "scikit-learn", "stems.engine")
    pca = decomposition.PCA(n_components=1, svd_solver="full").fit(points / TICKS)
    cosine = min(abs(pca.components_[0, 2]), 1)
    return pca.explained_variance_ratio_[0], np.degrees(np.arccos(cosine))


def outline_diameters(
    points: Ticks, starts: Offsets, circles: Array, buffer: float, max_range: float, threads: int
) -> Metres:
    """Models each layer's outline as a radius over the angle, and returns the diameter of a circle of that area.

    Only the points within `buffer` of the layer's circle count. The diameter is NaN where those are too few, or where
    the outline's radii aren't all positive and within `max_range` of each other.
    """
    pygam = library("pygam", "pygam", "stems.engine")
    corner_angles = np.linspace(-np.pi, np.pi, _CORNERS, endpoint=False)
    diameters = np.full(len(circles), np.nan)
    for layer, layer_points in enumerate(split(points, starts)):
        x, y, radius = circles[layer]
        from_centre: Places = layer_points[:, 0] / TICKS - x + 1j * (layer_points[:, 1] / TICKS - y)
        on_outline = from_centre[abs(abs(from_centre) - radius) <= buffer]
        if len(on_outline) < _FEWEST_OUTLINE_POINTS:
            continue
        cyclic_spline = pygam.s(0, basis="cp", edge_knots=[-np.pi, np.pi])
        with np.errstate(all="ignore"):  # pyGAM's statistics divide by the residuals, which a few points don't leave.
            model = pygam.LinearGAM(cyclic_spline).fit(np.angle(on_outline), abs(on_outline))
            radii = model.predict(corner_angles)
        if radii.min() > 0 and np.ptp(radii) <= max_range:
            area = radii @ np.roll(radii, 1) * np.sin(2 * np.pi / _CORNERS) / 2
            diameters[layer] = 2 * np.sqrt(area / np.pi)  # The paper's "square root of the area" is a slip.
    return diameters
