"""What every method of finding the terrain returns."""

from __future__ import annotations

from dataclasses import dataclass

from ..cloud.array_types import Mask, Metres
from ..cloud.patch import Patch
from ..settings import TerrainSettings


@dataclass(frozen=True)
class Terrain:
    heights: Metres  # Each point's height above the terrain; NaN where there is no ground.
    ground: Mask  # The terrain points.
    sources: dict[str, float]  # The shares of the terrain that are "found", from "class 2", and so on.


def near_terrain(patch: Patch, heights: Metres, settings: TerrainSettings) -> Mask:
    """Marks the points whose heights make them terrain points."""
    return patch.between(heights, -settings.ground_threshold, settings.ground_threshold)


def found_or_class_2(class_2_share: float) -> dict[str, float]:
    """The `sources` of a terrain that has this share from class 2, and whose rest was found."""
    return {"class 2": class_2_share, "found": 1 - class_2_share}
