"""The first step: each point's height above the terrain."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Mask
from ..cloud.classes import GROUND_CLASS
from ..cloud.memory import require_memory_for_points, working_bytes
from ..cloud.patch import VOXEL
from ..errors import InputError
from ..settings import Settings
from ..terrain import model_terrain
from ..terrain.user_raster import Surface, check_raster_fits

_WORTH_NAMING = 0.1  # The share of the points that must stand on a kind of ground for the summary to name it.
_FOOTPRINT_CELL = 2.0  # Metres.
_BYTES_HELD = 20  # For each point: it and its voxel are in memory before the terrain is modelled.


@dataclass(frozen=True)
class Heights:
    heights: FileHeights  # HeightAboveGround; NaN where there is no ground.
    ground: Mask  # The terrain points.
    sources: Counter[str]  # About how many points stand on each kind of ground.


def terrain_height(cloud: Cloud, settings: Settings, raster: Callable[[str], Surface] | None = None) -> Heights:
    """`raster` gives the surface of terrain.raster in a coordinate system."""
    if settings.cloud.checks:
        _require_working_memory(cloud)
    has_class_2 = cloud.classification is not None and (cloud.classification == GROUND_CLASS).any()
    if settings.terrain.method == "class2" and cloud.size and not (has_class_2 or raster):
        raise InputError(
            "terrain.method is class2, but no point has class 2. Classify the ground first, with filters.smrf "
            "for instance, or leave terrain.method out."
        )
    surface = raster(cloud.wkt) if raster else None
    if surface and settings.cloud.checks:
        check_raster_fits(str(settings.terrain.raster), surface, *cloud.sample(), cloud.units[1])
    terrains = []
    sources = Counter[str]()
    for patch in cloud.patches:
        classes = None if cloud.classification is None else patch.take(cloud.classification)
        is_last = None if cloud.is_last is None else patch.take(cloud.is_last)
        terrain = model_terrain(patch, settings.terrain, classes, is_last, surface)
        terrains.append(terrain)
        groundless = _native.count_nans(terrain.heights, patch.threads)
        sources["none"] += groundless
        sources.update({name: round(share * (len(patch) - groundless)) for name, share in terrain.sources.items()})
    heights = cloud.join([terrain.heights for terrain in terrains], np.float32)
    if cloud.units[1] != 1:
        heights /= np.float32(cloud.units[1])
    return Heights(heights, cloud.join([terrain.ground for terrain in terrains], bool), sources)


def _require_working_memory(cloud: Cloud) -> None:
    voxels = sum(len(patch.voxels(VOXEL).picked) for patch in cloud.patches)
    cells = sum(len(patch.footprint(_FOOTPRINT_CELL)) for patch in cloud.patches)
    needed = working_bytes(cloud.size, voxels, cells * _FOOTPRINT_CELL**2)
    require_memory_for_points(cloud.size, needed - _BYTES_HELD * cloud.size)


def ground_used(sources: Mapping[str, int]) -> str:
    """The summary's words for the ground, as in "class 2" or "found, none in parts"."""
    least = _WORTH_NAMING * sum(sources.values())
    ranked = sorted(sources, key=lambda name: (-sources[name], name))
    named = [name for name in ranked if sources[name] > (0 if name == "none" else least)]
    if not named:
        return "none"
    return ", ".join([named[0], *(f"{name} in parts" for name in named[1:])])
