"""Scales the paper's thresholds to a scan whose points lie further apart than they assume.

Everything follows from the coarseness: the scan's spacing as a multiple of the assumed one.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ...settings import StemSettings

DENSE = 1.2  # Up to this coarseness the paper's thresholds hold as they are.
STEP = math.sqrt(2)  # From one coarseness to the next, the points on a stem halve.
_WIDEST_SPACING = 0.25  # Metres. Beyond this, even a thick stem has too few points for a circle.
_UPRIGHT_BARK = 0.4  # Metres of height. At the assumed spacing, so much bark makes a core point in plan.

_LENGTH_POWER = 0.75  # Lengths grow by this power of the coarseness. At 1 they would soon be wider than a stem.
_EXTENT_POWER = 0.1  # The least height of a cluster grows too, as wider radii chain twigs into taller clusters.

_THICKEST_LAYER = 1.4  # Metres, as in `uls`. In a thicker one, a stem's lean blurs its circle.
_FEWEST_LAYERS = 4  # As in `uls`.
_FEWEST_AGREEING_LAYERS = 3  # Two circles in foliage often agree by chance.
_FEWEST_NEIGHBOURS = 4  # In plan. With fewer, any point is a core point.
_FEWEST_CLUSTER_POINTS = 15  # Five for each layer that must agree.
_FEWEST_CIRCLE_POINTS = 3


def assumed_spacing(settings: StemSettings) -> float:
    """The metres between points on bark that the thresholds are made for: 0.015 in `tls`, and 0.06 in `uls`."""
    bark_area = 2 * settings.eps_2d * _UPRIGHT_BARK
    return max(math.sqrt(bark_area / settings.min_points_2d), settings.voxel_size)


def coarser_steps(settings: StemSettings) -> list[float]:
    """The coarsenesses above 1 at which stems are sought, in ascending order."""
    count = math.floor(math.log(_WIDEST_SPACING / assumed_spacing(settings), STEP))
    return [STEP**step for step in range(1, count + 1)]


def scaled(settings: StemSettings, coarseness: float) -> StemSettings:
    """Returns the thresholds for points that lie `coarseness` times as far apart as `settings` assume."""
    return _with_scaled_circles(_with_scaled_clusters(settings, coarseness), coarseness)


def _with_scaled_clusters(settings: StemSettings, coarseness: float) -> StemSettings:
    widening = coarseness**_LENGTH_POWER
    density = coarseness**-2
    cluster_points = settings.min_cluster_points
    if cluster_points is not None:
        cluster_points = _fewer(cluster_points, density, _FEWEST_CLUSTER_POINTS)
    extent = settings.min_extent
    if extent is not None:
        extent *= coarseness**_EXTENT_POWER
    return replace(
        settings,
        eps_2d=settings.eps_2d * widening,
        # This falls more slowly than a stem's points within the radius, because foliage gains more from a wide one.
        min_points_2d=_fewer(settings.min_points_2d, 1 / coarseness, _FEWEST_NEIGHBOURS),
        eps_3d=settings.eps_3d * widening,
        min_points_3d=_fewer(settings.min_points_3d, density * widening, 1),
        min_cluster_points=cluster_points,
        min_extent=extent,
    )


def _with_scaled_circles(settings: StemSettings, coarseness: float) -> StemSettings:
    """Fewer and thicker layers span the same heights, and a circle needs fewer points in each."""
    span = settings.layer_height + (settings.layers - 1) * (settings.layer_height - settings.layer_overlap)
    thickest = max(min(_THICKEST_LAYER, span / 2), settings.layer_height)
    widening = coarseness**_LENGTH_POWER
    layer_height = min(settings.layer_height * widening, thickest)
    thickening = layer_height / settings.layer_height
    layers = _fewer(settings.layers, 1 / thickening, _FEWEST_LAYERS)
    layer_step = (span - layer_height) / max(layers - 1, 1)
    agreeing_layers = max(round(settings.sample_layers * layers / settings.layers), _FEWEST_AGREEING_LAYERS)

    completeness = settings.min_completeness
    if completeness is not None:
        completeness *= thickening / coarseness  # Sparse points leave gaps in an arc that was seen.
    diameter_spread = settings.max_diameter_spread
    if diameter_spread is not None:
        diameter_spread *= widening
    return replace(
        settings,
        layers=layers,
        layer_height=layer_height,
        layer_overlap=layer_height - layer_step,
        sample_layers=min(agreeing_layers, layers),
        bandwidth=settings.bandwidth * widening,
        min_circle_score=settings.min_circle_score / widening,  # A point's score falls as the bandwidth grows.
        min_circle_points=_fewer(settings.min_circle_points, thickening / coarseness**2, _FEWEST_CIRCLE_POINTS),
        min_completeness=completeness,
        max_diameter_spread=diameter_spread,
    )


def _fewer(count: int, share: float, fewest: int) -> int:
    """Scales a count down to no less than `fewest`. A count that is lower already stays."""
    return max(round(count * share), min(fewest, count))
