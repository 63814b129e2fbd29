"""Calculates each stem's position and diameter from its steadiest layers (section 3.2, step 4)."""

from __future__ import annotations

import numpy as np

from ...cloud.array_types import Metres
from ...cloud.arrays import Array
from ...cloud.patch import Patch
from ...settings import StemSettings
from .clusters import Clusters
from .engines import engine_of
from .sections import Sections, layer_bottoms


def measure_at_height(
    patch: Patch, clusters: Clusters, sections: Sections, height: float, settings: StemSettings
) -> Array:
    """Returns a row of x, y, ground and diameter for each cluster, at a height above the ground."""
    layers, _ = sections.steadiest(settings.sample_layers)
    measures = sections.shapes_in(layers)
    measures[:, :, 2] = _layer_diameters(sections, layers, settings, patch.threads)
    layer_middles = layer_bottoms(settings) + settings.layer_height / 2
    x, y, diameters = _along_straight_lines(measures, layer_middles[layers], height).T
    # The line through the layers can run out below zero, which is no diameter.
    diameters = np.where(diameters > 0, diameters, np.nan)
    return np.column_stack([x, y, clusters.centres[:, 2], diameters])


def _layer_diameters(sections: Sections, layers: Array, settings: StemSettings, threads: int) -> Metres:
    """Returns the diameter of each chosen layer's outline. An ellipse keeps its own, as does a circle without one."""
    shapes = sections.shapes_in(layers)
    points, starts = sections.points_in(layers)
    by_outlines = engine_of(settings).outline_diameters(
        points, starts, shapes.reshape(-1, 3), settings.outline_buffer, settings.max_outline_range, threads
    )
    by_outlines = by_outlines.reshape(layers.shape)
    by_shapes = 2 * shapes[:, :, 2]
    return np.where(np.isnan(by_outlines) | sections.is_elliptic[:, None], by_shapes, by_outlines)


def _along_straight_lines(measures: Array, layer_heights: Metres, height: float) -> Array:
    """Regresses each of a cluster's measures on the heights of its layers, and returns the lines' values at `height`.

    The axes of `measures` are the cluster, the layer and the kind of measure.
    """
    heights = layer_heights[:, :, None]
    rises = heights - heights.mean(axis=1, keepdims=True)
    slopes = (rises * measures).sum(axis=1) / np.maximum((rises**2).sum(axis=1), 1e-12)
    return measures.mean(axis=1) + slopes * (height - heights.mean(axis=1))
