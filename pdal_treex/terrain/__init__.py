"""Stage one: each point's height above the terrain (section 3.1 of the paper)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Classes, Mask, Metres, Rows, Ticks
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
from .user_raster import Surface

_SPARSE_GROUND_REACH = 48  # Metres. Sparse ground is bridged from samples up to this far away.
_USER_RASTER_CELL = 0.5  # Metres between the places at which a user's raster is read.


@dataclass(frozen=True)
class Terrain:
    heights: Metres  # Each point's height above the terrain; NaN where there is no ground.
    ground: Mask  # The terrain points.
    sources: dict[str, float]  # The shares of the terrain that are "found", from "class 2", and so on.


def model_terrain(
    patch: Patch,
    settings: TerrainSettings,
    classes: Classes | None = None,
    is_last: Mask | None = None,
    given: Surface | None = None,
) -> Terrain:
    """Finds a patch's terrain by the method in the settings, or takes the surface that the user has `given`.

    `is_last` marks the last return of each pulse. A method that yields no ground point leaves the work to the next:
    class 2 to the cloth, and the cloth to densification.
    """
    if given:
        return _over_user_raster(patch, given, settings)
    if settings.method == "flat":
        heights = (patch.points[:, 2] / TICKS + patch.origin[2] * patch.units[2]).astype(np.float32)
        return Terrain(heights, _near_terrain(patch, heights, settings), sources={"Z = 0": 1})
    if settings.method == "class2" and classes is not None:
        ground = classes == GROUND_CLASS
        if ground.any():
            return Terrain(_heights_by_inverse_distance(patch, ground, settings), ground, sources={"class 2": 1})
    if settings.method != "planes":
        ground = _near_cloth(patch, settings)
        if ground.any():
            return Terrain(_heights_by_inverse_distance(patch, ground, settings), ground, sources={"found": 1})
    return _by_densification(patch, settings, classes, is_last)


def terrain_reach(settings: TerrainSettings) -> float:
    """The metres round a tile from which sparse ground is bridged, where that is more than the stems need."""
    return _SPARSE_GROUND_REACH if settings.method == "planes" else 0


def settings_for_tile(settings: TerrainSettings, classes: Classes | None) -> TerrainSettings:
    """The settings for one tile of a survey. It may have no classified ground, though the survey has some."""
    if settings.method == "class2" and not np.any(classes == GROUND_CLASS):
        return replace(settings, method="planes")
    return settings


def _by_densification(
    patch: Patch, settings: TerrainSettings, classes: Classes | None, is_last: Mask | None
) -> Terrain:
    """Finds ground samples among the low points, adds what class 2 has to tell, and blanks where there is no ground."""
    threads = patch.threads
    lows = Lows.of(patch)

    def heights_over(samples: Rows) -> Metres:
        return heights_over_samples(
            patch.points, lows.points[samples], settings.resolution, settings.neighbours, threads
        )

    samples = ground_among(lows, _may_be_ground(lows, is_last), threads)
    heights = heights_over(samples)
    ground = _near_terrain(patch, heights, settings)

    low_is_class_2 = np.zeros(len(lows.rows), bool)
    if classes is not None and (is_class_2 := classes == GROUND_CLASS).any():
        low_is_class_2 = is_class_2[lows.rows]
        low_is_ground = ground[lows.rows]
        by_others = classified_by_others(patch, lows, classes, ground)
        low_by_others = by_others[lows.rows]
        # In a dense scan, class 2 is heeded where we see no ground. In a sparse one, where others have classified it.
        heeded = out_of_sight(lows, samples, low_is_class_2 & ~low_is_ground, threads)
        heeded |= low_is_class_2 & low_by_others
        if heeded.any():
            samples = with_classified(
                lows, samples, threads, heeded=heeded, on_our_ground=low_is_ground, by_others=low_by_others
            )
            heights = heights_over(samples)
        ground = np.where(by_others, is_class_2 & _near_terrain(patch, heights, settings), ground)

    has_no_ground = without_ground(patch, lows, lows.points[samples], low_is_class_2[samples], heights)
    if has_no_ground is not None:
        heights[has_no_ground] = np.nan
        ground[has_no_ground] = False
    class_2_share = float(low_is_class_2[samples].mean())
    return Terrain(heights, ground, sources={"class 2": class_2_share, "found": 1 - class_2_share})


def _may_be_ground(lows: Lows, is_last: Mask | None) -> Mask:
    """Marks the lows that may be ground. In a sparse scan that has last returns, only those may."""
    if is_last is not None and is_last[lows.rows].any():
        return is_last[lows.rows] | lows.are_dense
    return np.ones(len(lows.rows), bool)


def _over_user_raster(patch: Patch, surface: Surface, settings: TerrainSettings) -> Terrain:
    def levels_at(places: Ticks) -> Metres:
        file_z = surface(patch.to_file(places[:, :2] / TICKS)).z
        return (file_z - patch.origin[2]) * patch.units[2]

    heights = Raster.under(patch, _USER_RASTER_CELL, levels_at).heights(patch)
    return Terrain(heights, _near_terrain(patch, heights, settings), sources={"raster": 1})


def _near_cloth(patch: Patch, settings: TerrainSettings) -> Mask:
    """Marks the terrain points by the cloth simulation filter."""
    if settings.engine == "library":
        return library.cloth_ground(patch, settings)
    cloth = drape_cloth(patch, lows_for_the_cloth(Lows.of(patch), patch.threads), settings)
    return _near_terrain(patch, cloth.heights(patch), settings)


def _near_terrain(patch: Patch, heights: Metres, settings: TerrainSettings) -> Mask:
    return patch.between(heights, -settings.ground_threshold, settings.ground_threshold)


def _heights_by_inverse_distance(patch: Patch, ground: Mask, settings: TerrainSettings) -> Metres:
    """The heights over a raster that is interpolated from the thinned `ground` points, by the paper's equation 1."""
    samples = patch.thin(settings.voxel_size, ground).points
    engine = library if settings.engine == "library" else _native

    def levels_at(places: Ticks) -> Metres:
        return engine.inverse_distance_heights(samples, places, settings.neighbours, settings.power, patch.threads)

    return Raster.under(patch, settings.resolution, levels_at).heights(patch)
