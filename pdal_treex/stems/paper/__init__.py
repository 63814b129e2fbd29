"""Stem detection as the paper specifies it (section 3.2), with thresholds that follow the scan's spacing."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...cloud.array_types import Labels, Metres
from ...cloud.arrays import Array, group_numbers
from ...cloud.intensity import IntensityScale
from ...cloud.patch import Patch, Voxels
from ...settings import StemSettings
from ..detection import Detection
from ..seeds import cylinder_seeds
from .clusters import Clusters, stem_layer
from .positions import measure_at_height
from .scaling import assumed_spacing
from .search import FoundStems, LayerSearch
from .sections import fit_sections
from .spacing import local_spacings
from .sparse import find_sparse_stems, whole_stems


def detect_by_clusters(
    patch: Patch, heights: Metres, intensity: Array | None, scale: IntensityScale, settings: StemSettings
) -> Detection:
    # Step 1: cut out the stem layer. Steps 2 to 4: cluster it, filter the clusters, and measure those that are left.
    layer = stem_layer(patch, heights, settings)
    search = LayerSearch(patch, heights, layer, intensity, scale)
    finds = [search.find(settings)]

    # Our addition: where the scan is sparser than the thresholds assume, repeat those steps with scaled ones.
    leaders = np.arange(len(finds[0].stems), dtype=np.uint32)
    if not settings.fixed_thresholds:
        coarseness = local_spacings(layer.points, patch.threads) / assumed_spacing(settings)
        finds += find_sparse_stems(search, coarseness, finds[0], settings)
        leaders = whole_stems(finds, coarseness)
    leading_rows, stem_of_cluster = np.unique(leaders, return_inverse=True)
    stems = np.concatenate([found.stems for found in finds])[leading_rows]
    label_of_voxel = _label_voxels(layer, finds, stem_of_cluster + 1)

    # Section 3.3, step 1.
    _native.trim_heap()
    seeds = cylinder_seeds(patch, heights, stems, settings)
    _seed_clusters(seeds, layer, label_of_voxel)

    log = finds[0].log
    for found in finds[1:]:
        log.extend(found.log)
    is_leader = leaders == np.arange(len(leaders))
    if not is_leader.all():
        log.apply("overlap", ~is_leader, is_leader, "joined to the stem that it overlaps")

    is_unfitted = np.zeros(len(layer.picked), bool)
    for found in finds:
        is_unfitted[found.unfitted] = True
    return Detection(stems, seeds, log, unfitted=layer.picked[is_unfitted & (label_of_voxel == 0)])


def measure_by_circles(patch: Patch, heights: Metres, labels: Labels, settings: StemSettings) -> tuple[Labels, Array]:
    """Measures labelled stems as the paper does, with each label's points in the stem layer as its cluster.

    Returns the labels that have such points, and a row of x, y, ground and DBH for each. The row is NaN where the
    circles fail, or were drawn round foliage. The thresholds are never scaled: on few points a trace gives the
    better diameter.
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


def _label_voxels(layer: Voxels, finds: list[FoundStems], labels: Array) -> Labels:
    """Gives each voxel of the layer its cluster's label, or 0. `labels` run through the clusters of all `finds`."""
    label_of_voxel = np.zeros(len(layer.picked), np.uint32)
    first = 0
    for found in finds:
        clusters = found.clusters
        label_of_voxel[clusters.voxels] = labels[first + group_numbers(clusters.starts)]
        first += len(clusters)
    return label_of_voxel


def _seed_clusters(seeds: Labels, layer: Voxels, label_of_voxel: Labels) -> None:
    """Adds each stem's cluster to its seeds, as pointtree does. The cluster wins over another stem's cylinder."""
    label_of_member = np.repeat(label_of_voxel, np.diff(layer.starts))
    in_a_stem = label_of_member != 0
    seeds[layer.members[in_a_stem]] = label_of_member[in_a_stem]
