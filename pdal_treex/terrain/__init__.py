"""Stage one: each point's height above the terrain (section 3.1 of the paper)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _native
from ..cloud.array_types import Classes, Mask, Metres, Ticks
from ..cloud.classes import GROUND_CLASS
from ..cloud.patch import TICKS, Patch
from ..settings import TerrainSettings
from . import library
from .blocks import Blocks
from .cloth import drape_cloth
from .densification import terrain_by_densification
from .ground import lows_for_the_cloth
from .lows import Lows
from .raster import Raster
from .result import Terrain, near_terrain
from .user_raster import Surface

_SPARSE_GROUND_REACH = 48  # Metres. Sparse ground is bridged from samples up to this far away.
_USER_RASTER_CELL = 0.5  # Metres between the places at which a user's raster is read.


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
        return Terrain(heights, near_terrain(patch, heights, settings), sources={"Z = 0": 1})
    if settings.method == "class2" and classes is not None:
        ground = classes == GROUND_CLASS
        if ground.any():
            return Terrain(_heights_by_inverse_distance(patch, ground, settings), ground, sources={"class 2": 1})
    if settings.method != "planes":
        ground = _near_cloth(patch, settings)
        if ground.any():
            return Terrain(_heights_by_inverse_distance(patch, ground, settings), ground, sources={"found": 1})
    return terrain_by_densification(patch, settings, classes, is_last)


def terrain_reach(settings: TerrainSettings) -> float:
    """The metres round a tile from which sparse ground is bridged, where that is more than the stems need."""
    return _SPARSE_GROUND_REACH if settings.method == "planes" else 0


def settings_for_tile(settings: TerrainSettings, classes: Classes | None) -> TerrainSettings:
    """The settings for one tile of a survey. It may have no classified ground, though the survey has some."""
    if settings.method == "class2" and not np.any(classes == GROUND_CLASS):
        return replace(settings, method="planes")
    return settings


def _over_user_raster(patch: Patch, surface: Surface, settings: TerrainSettings) -> Terrain:
    def levels_at(places: Ticks) -> Metres:
        file_z = surface(patch.to_file(places[:, :2] / TICKS)).z
        return (file_z - patch.origin[2]) * patch.units[2]

    heights = Raster.under(patch, _USER_RASTER_CELL, levels_at).heights(patch)
    return Terrain(heights, near_terrain(patch, heights, settings), sources={"raster": 1})


def _near_cloth(patch: Patch, settings: TerrainSettings) -> Mask:
    """Marks the terrain points by the cloth simulation filter."""
    if settings.engine == "library":
        return library.cloth_ground(patch, settings)
    lows = Lows.of(patch, Blocks.of(patch))
    cloth = drape_cloth(patch, lows_for_the_cloth(lows, patch.threads), settings)
    return near_terrain(patch, cloth.heights(patch), settings)


def _heights_by_inverse_distance(patch: Patch, ground: Mask, settings: TerrainSettings) -> Metres:
    """The heights over a raster that is interpolated from the thinned `ground` points, by the paper's equation 1."""
    samples = patch.thin(settings.voxel_size, ground).points
    engine = library if settings.engine == "library" else _native

    def levels_at(places: Ticks) -> Metres:
        return engine.inverse_distance_heights(samples, places, settings.neighbours, settings.power, patch.threads)

    return Raster.under(patch, settings.resolution, levels_at).heights(patch)
