"""The stem layer, its clusters and the filters that need no circles (section 3.2, steps 1 to 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _native
from ...cloud.array_types import Mask, Metres, Offsets, Rows, Ticks
from ...cloud.arrays import Array, group_means, ranges
from ...cloud.intensity import IntensityScale
from ...cloud.patch import TICKS, Patch, Voxels
from ...settings import StemSettings
from ..candidate_log import CandidateLog
from .engines import engine_of

_INTENSITY_PERCENTILE = 80  # The paper's. Bark is brighter than leaves, and a cluster may hold both.


@dataclass(frozen=True)
class Clusters:
    """Groups of the stem layer's voxels."""

    layer: Voxels
    voxels: Rows  # Rows of the layer, cluster by cluster.
    starts: Offsets
    points: Ticks  # The point that stands for each of `voxels`.
    centres: Metres  # For each cluster: x and y of its centroid, and the ground's z under it.

    @classmethod
    def of(cls, patch: Patch, heights: Metres, layer: Voxels, voxels: Rows, starts: Offsets) -> Clusters:
        points = _native.take_points(layer.points, voxels, patch.threads)
        centres = group_means(points, starts) / TICKS
        voxel_heights = patch.pick(heights, patch.pick(layer.picked, voxels))
        centres[:, 2] -= group_means(voxel_heights, starts)
        return cls(layer, voxels, starts, points, centres)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def points_of(self, cluster: int) -> Ticks:
        return self.points[self.starts[cluster] : self.starts[cluster + 1]]

    def voxels_of(self, cluster: int) -> Rows:
        return self.voxels[self.starts[cluster] : self.starts[cluster + 1]]

    def select(self, numbers: Rows) -> Clusters:
        """Returns only the clusters of these numbers."""
        rows, starts = ranges(self.starts[numbers], self.starts[numbers + 1])
        return Clusters(self.layer, self.voxels[rows], starts, self.points.take(rows, axis=0), self.centres[numbers])


def stem_layer(patch: Patch, heights: Metres, settings: StemSettings, among: Mask | None = None) -> Voxels:
    """Step 1: thins the points between the two heights at which stems are sought."""
    in_layer = patch.between(heights, settings.min_height, settings.max_height)
    if among is not None:
        in_layer &= among
    return patch.thin(settings.voxel_size, in_layer, members=True)


def cluster_layer(
    patch: Patch, heights: Metres, layer: Voxels, settings: StemSettings, among: Mask | None = None
) -> Clusters:
    """Step 2: DBSCAN finds clusters in plan, where stems are dense, and then splits each of them in space."""
    dbscan = engine_of(settings).dbscan
    groups = None if among is None else among.astype(np.uint32)
    labels_2d = dbscan(layer.points, groups, True, settings.eps_2d, settings.min_points_2d, patch.threads)
    labels_3d = dbscan(layer.points, labels_2d, False, settings.eps_3d, settings.min_points_3d, patch.threads)
    _, voxels, starts = _native.group_labels(labels_3d, patch.threads)
    return Clusters.of(patch, heights, layer, voxels, starts)


def drop_implausible(
    clusters: Clusters, log: CandidateLog, intensity: Array | None, scale: IntensityScale, settings: StemSettings
) -> None:
    """Step 3, up to the circles: removes from the log the clusters that are too small, short, dull or slanted."""
    if settings.min_cluster_points is not None:
        log.at_least("point_count", log.sizes[log.alive], "min_cluster_points", settings.min_cluster_points)

    if settings.min_extent is not None:
        extents = np.array([np.ptp(clusters.points_of(number)[:, 2]) / TICKS for number in log.alive])
        log.at_least("vertical_extent", extents, "min_extent", settings.min_extent)

    if settings.min_intensity is not None and intensity is not None and scale.usable:
        brightness = _brightness(clusters, log.alive, intensity, scale)
        log.at_least("intensity", brightness, "min_intensity", settings.min_intensity)

    main_axis = engine_of(settings).main_axis
    if settings.min_explained_variance is not None:
        explained = np.array([main_axis(clusters.points_of(number))[0] for number in log.alive])
        log.at_least("explained_variance", explained, "min_explained_variance", settings.min_explained_variance)

    if settings.max_inclination is not None:
        inclinations = np.array([main_axis(clusters.points_of(number))[1] for number in log.alive])
        log.at_most("inclination", inclinations, "max_inclination", settings.max_inclination)


def _brightness(clusters: Clusters, numbers: Rows, intensity: Array, scale: IntensityScale) -> Array:
    """Returns a high percentile of the intensity in each of these clusters, out of 65535."""
    # A voxel has its members' mean, as the point that stands for it may be any of several identical ones.
    of_voxels = group_means(intensity[clusters.layer.members], clusters.layer.starts)
    of_voxels = np.nan_to_num(of_voxels, nan=scale.full, posinf=scale.full, neginf=scale.zero)
    percentiles = [np.percentile(of_voxels[clusters.voxels_of(number)], _INTENSITY_PERCENTILE) for number in numbers]
    return scale.rescale(np.array(percentiles))
