"""Stem detection as the paper specifies it (section 3.2)."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...cloud.array_types import Labels, Mask, Metres
from ...cloud.arrays import Array, group_numbers
from ...cloud.intensity import IntensityScale
from ...cloud.patch import BREAST_HEIGHT, Patch
from ...settings import StemSettings
from ..candidate_log import CandidateLog
from ..detection import Detection
from ..seeds import cylinder_seeds
from .clusters import Clusters, cluster_layer, drop_implausible, stem_layer
from .positions import measure_at_height
from .sections import Sections, fit_sections


def detect_by_clusters(
    patch: Patch, heights: Metres, intensity: Array | None, scale: IntensityScale, settings: StemSettings
) -> Detection:
    # Steps 1 and 2: cut out the stem layer, and cluster it with DBSCAN.
    layer = stem_layer(patch, heights, settings)
    clusters = cluster_layer(patch, heights, layer, settings)

    # Step 3: filter the clusters by their points, and then by the circles in their layers.
    log = CandidateLog(patch.to_file(clusters.centres), sizes=np.diff(clusters.starts))
    drop_implausible(clusters, log, intensity, scale, settings)
    plausible = clusters.select(log.alive)
    sections = fit_sections(patch, plausible, settings)
    is_stem = _drop_unsteady(sections, log, settings)

    # Step 4: positions and diameters. They place the seeds, which lie at the usual breast height whatever the user's.
    stems = measure_at_height(patch, plausible, sections, BREAST_HEIGHT, settings)[is_stem]

    # Section 3.3, step 1.
    seeds = cylinder_seeds(patch, heights, stems, settings)
    _seed_own_clusters(seeds, plausible.select(np.flatnonzero(is_stem)))

    return Detection(
        stems,
        seeds,
        log,
        layer_points=len(layer.members),
        clustered_share=len(clusters.voxels) / max(len(layer.picked), 1),
        unfitted=layer.picked[plausible.select(np.flatnonzero(~is_stem)).voxels],
    )


def measure_by_circles(patch: Patch, heights: Metres, labels: Labels, settings: StemSettings) -> tuple[Labels, Array]:
    """Measures labelled stems as the paper does, with each label's points in the stem layer as its cluster.

    Returns the labels that have such points, and a row of x, y, ground and DBH for each. The row is NaN where the
    circles fail, or were drawn round foliage.
    """
    layer = stem_layer(patch, heights, settings, among=labels != 0)
    ids, voxels, starts = _native.group_labels(patch.pick(labels, layer.picked), patch.threads)
    clusters = Clusters.of(patch, heights, layer, voxels, starts)
    # On a stem seen from one side, a lesser circle that is complete enough is too small to measure by.
    sections = fit_sections(patch, clusters, settings, best_only=True)
    stems = measure_at_height(patch, clusters, sections, settings.breast_height, settings)
    layers, _ = sections.steadiest(settings.sample_layers)
    stems[~sections.are_hollow(layers, settings.bandwidth)] = np.nan
    return ids, stems


def _drop_unsteady(sections: Sections, log: CandidateLog, settings: StemSettings) -> Mask:
    """Drops the clusters that have too few circles, or whose circles vary too much.

    `sections` holds the clusters that are alive in the log. Returns which of them stay so.
    """
    numbers = log.alive

    def are_alive() -> Mask:
        return np.isin(numbers, log.alive)

    layers, diameter_spreads = sections.steadiest(settings.sample_layers)
    circle_counts = np.isfinite(sections.radii).sum(axis=1)
    log.at_least("circles", circle_counts, "sample_layers", settings.sample_layers)
    if settings.max_diameter_spread is not None:
        spreads = diameter_spreads[are_alive()]
        log.at_most("diameter_spread", spreads, "max_diameter_spread", settings.max_diameter_spread)
    if settings.max_centre_spread is not None:
        centres = sections.shapes_in(layers)[are_alive(), :, :2]
        spreads = centres.std(axis=1).max(axis=1)  # The larger of those in x and in y.
        log.at_most("centre_spread", spreads, "max_centre_spread", settings.max_centre_spread)
    return are_alive()


def _seed_own_clusters(seeds: Labels, stems: Clusters) -> None:
    """Adds each stem's own cluster to its seeds, as pointtree does. The cluster wins over another stem's cylinder."""
    layer = stems.layer
    label_of_voxel = np.zeros(len(layer.picked), np.uint32)
    label_of_voxel[stems.voxels] = group_numbers(stems.starts) + 1
    label_of_member = np.repeat(label_of_voxel, np.diff(layer.starts))
    in_a_stem = label_of_member != 0
    seeds[layer.members[in_a_stem]] = label_of_member[in_a_stem]
