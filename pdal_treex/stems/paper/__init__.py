"""Stem detection as the paper specifies it (section 3.2)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _native
from ...cloud.array_types import Labels, Metres
from ...cloud.arrays import Array, group_numbers
from ...cloud.intensity import IntensityScale
from ...cloud.patch import BREAST_HEIGHT, Patch
from ...settings import StemSettings
from ..candidate_log import CandidateLog
from ..detection import Detection
from ..seeds import cylinder_seeds
from .clusters import Clusters, cluster_layer, drop_implausible, stem_layer
from .sections import Sections, at_breast_height, fit_sections


def detect_by_clusters(
    patch: Patch, heights: Metres, intensity: Array | None, scale: IntensityScale, settings: StemSettings
) -> Detection:
    layer = stem_layer(patch, heights, settings)
    clusters = cluster_layer(patch, heights, layer, settings)
    log = CandidateLog(patch.to_file(clusters.centres), np.diff(clusters.starts))
    drop_implausible(clusters, log, intensity, scale, settings)
    fitted = log.alive
    plausible = clusters.select(fitted)
    sections = fit_sections(patch, plausible, settings)
    stems = _measure(patch, plausible, sections, replace(settings, breast_height=BREAST_HEIGHT))  # As the seeds are.
    _drop_unsteady(sections, log, settings)
    stems = stems[np.isin(fitted, log.alive)]
    seeds = _seeds(patch, heights, stems, clusters.select(log.alive), settings)
    clustered = len(clusters.voxels) / max(len(layer.picked), 1)
    unfitted = layer.picked[clusters.select(np.setdiff1d(fitted, log.alive)).voxels]
    return Detection(stems, seeds, log, len(layer.members), clustered, unfitted=unfitted)


def measure_by_circles(patch: Patch, heights: Metres, labels: Labels, settings: StemSettings) -> tuple[Array, Array]:
    """The labels that have points in the stem layer, and x, y, ground and DBH for each; NaN where circles fail
    or were drawn round foliage.
    """
    layer = stem_layer(patch, heights, settings, labels != 0)
    present, voxels, starts = _native.group_labels(patch.pick(labels, layer.picked), patch.threads)
    clusters = Clusters.of(patch, heights, layer, voxels, starts)
    # On a stem seen from one side, a lesser circle that is complete enough is too small to measure by.
    sections = fit_sections(patch, clusters, settings, best_only=True)
    stems = _measure(patch, clusters, sections, settings)
    stems[~sections.hollow(sections.steadiest(settings.sample_layers)[0], settings.bandwidth)] = np.nan
    return present, stems


def _measure(patch: Patch, clusters: Clusters, sections: Sections, settings: StemSettings) -> Array:
    x, y, diameter = at_breast_height(patch, sections, sections.steadiest(settings.sample_layers)[0], settings).T
    # The line through the layers can run out below zero, which is no diameter.
    return np.column_stack([x, y, clusters.centres[:, 2], np.where(diameter > 0, diameter, np.nan)])


def _drop_unsteady(sections: Sections, log: CandidateLog, settings: StemSettings) -> None:
    fitted = log.alive
    layers, spreads = sections.steadiest(settings.sample_layers)
    log.at_least("circles", np.isfinite(sections.shapes[:, :, 2]).sum(axis=1), "sample_layers", settings.sample_layers)
    if settings.max_diameter_spread is not None:
        left = np.isin(fitted, log.alive)
        log.at_most("diameter_spread", spreads[left], "max_diameter_spread", settings.max_diameter_spread)
    if settings.max_centre_spread is not None:
        centres = sections.shapes_in(layers)[np.isin(fitted, log.alive), :, :2]
        log.at_most("centre_spread", centres.std(axis=1).max(axis=1), "max_centre_spread", settings.max_centre_spread)


def _seeds(patch: Patch, heights: Metres, stems: Array, clusters: Clusters, settings: StemSettings) -> Array:
    """Each stem's cylinder, and its own cluster, which wins where they differ."""
    seeds = cylinder_seeds(patch, heights, stems, settings)
    labels = np.zeros(len(clusters.layer.picked), np.uint32)
    labels[clusters.voxels] = group_numbers(clusters.starts) + 1
    members = np.repeat(labels, np.diff(clusters.layer.starts))
    seeds[clusters.layer.members[members != 0]] = members[members != 0]
    return seeds
