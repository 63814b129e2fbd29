"""Stage one: each point's height above the terrain (section 3.1 of the paper)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Classes, Mask, Metres, Positions, Rows, Ticks
from ..cloud.arrays import Array
from ..cloud.classes import GROUND_CLASS
from ..cloud.patch import TICKS, Patch
from ..settings import TerrainSettings
from . import library
from .absent import without_ground
from .classified import classified_by_others, out_of_sight, with_classified
from .cloth import drape_cloth
from .ground import ground_among, lows_for_the_cloth
from .lows import Lows
from .raster import Raster, heights_over_samples

_SPARSE_GROUND_REACH = 48  # Metres.
_RASTER_NODES = 0.5  # Metres between the places at which a user's raster is read.
# The terrain's Z at places in plan, all in the file's coordinates; NaN where it has none.
Surface = Callable[[Positions], Array]


@dataclass(frozen=True)
class Terrain:
    heights: Metres  # One per point; NaN where there is no ground.
    ground: Mask  # The terrain points.
    sources: dict[str, float]  # The shares of it that are "found", from "class 2", and so on.


def model_terrain(
    patch: Patch,
    settings: TerrainSettings,
    classes: Classes | None = None,
    is_last: Mask | None = None,
    given: Surface | None = None,
) -> Terrain:
    """`is_last` marks the last return of each pulse."""
    if given:
        return _over_a_raster(patch, given, settings)
    if settings.method == "flat":
        heights = (patch.points[:, 2] / TICKS + patch.origin[2] * patch.units[2]).astype(np.float32)
        return Terrain(heights, _near(patch, heights, settings), {"Z = 0": 1})
    if settings.method == "class2" and classes is not None and (classified := classes == GROUND_CLASS).any():
        return Terrain(_by_inverse_distance(patch, classified, settings), classified, {"class 2": 1})
    if settings.method != "planes" and (ground := _near_the_cloth(patch, settings)).any():
        return Terrain(_by_inverse_distance(patch, ground, settings), ground, {"found": 1})
    return _by_densification(patch, settings, classes, is_last)


def terrain_reach(settings: TerrainSettings) -> float:
    """The metres round a tile from which sparse ground is bridged, where that is more than the stems need."""
    return _SPARSE_GROUND_REACH if settings.method == "planes" else 0


def for_a_tile(settings: TerrainSettings, classes: Classes | None) -> TerrainSettings:
    """The settings for one tile of a survey. It may have no classified ground, though the survey has some."""
    if settings.method == "class2" and not np.any(classes == GROUND_CLASS):
        return replace(settings, method="planes")
    return settings


def _by_densification(
    patch: Patch, settings: TerrainSettings, classes: Classes | None, is_last: Mask | None
) -> Terrain:
    def heights_over(samples: Rows) -> Metres:
        return heights_over_samples(patch, lows.points[samples], settings.resolution, settings.neighbours)

    lows = Lows.of(patch)
    wanted = np.ones(len(lows.rows), bool)
    if is_last is not None and is_last[lows.rows].any():
        wanted = is_last[lows.rows] | lows.are_dense
    heights = heights_over(samples := ground_among(lows, wanted, patch.threads))
    ground, are_marked = _near(patch, heights, settings), np.zeros(len(lows.rows), bool)
    if classes is not None and (marked := classes == GROUND_CLASS).any():
        are_marked, by_others = marked[lows.rows], classified_by_others(patch, lows, classes, ground)
        theirs = out_of_sight(lows, samples, are_marked & ~ground[lows.rows], patch.threads)
        if (theirs := theirs | (are_marked & by_others[lows.rows])).any():
            samples = with_classified(lows, samples, theirs, ground[lows.rows], by_others[lows.rows], patch.threads)
            heights = heights_over(samples)
        ground = np.where(by_others, marked & _near(patch, heights, settings), ground)
    if (absent := without_ground(patch, lows, lows.points[samples], are_marked[samples], heights)) is not None:
        heights[absent], ground[absent] = np.nan, False
    share = float(are_marked[samples].mean())
    return Terrain(heights, ground, {"class 2": share, "found": 1 - share})


def _over_a_raster(patch: Patch, given: Surface, settings: TerrainSettings) -> Terrain:
    def surface(places: Ticks) -> Metres:
        return (given(patch.to_file(places[:, :2] / TICKS)) - patch.origin[2]) * patch.units[2]

    heights = Raster.under(patch, _RASTER_NODES, surface).heights(patch)
    return Terrain(heights, _near(patch, heights, settings), {"raster": 1})


def _near_the_cloth(patch: Patch, settings: TerrainSettings) -> Array:
    if settings.engine == "library":
        return library.cloth_ground(patch, settings)
    return _near(
        patch, drape_cloth(patch, lows_for_the_cloth(Lows.of(patch), patch.threads), settings).heights(patch), settings
    )


def _near(patch: Patch, heights: Metres, settings: TerrainSettings) -> Array:
    return patch.between(heights, -settings.ground_threshold, settings.ground_threshold)


def _by_inverse_distance(patch: Patch, ground: Mask, settings: TerrainSettings) -> Metres:
    samples = patch.thin(settings.voxel_size, ground).points
    engine = library if settings.engine == "library" else _native

    def surface(places: Array) -> Array:
        return engine.inverse_distance_heights(samples, places, settings.neighbours, settings.power, patch.threads)

    return Raster.under(patch, settings.resolution, surface).heights(patch)
