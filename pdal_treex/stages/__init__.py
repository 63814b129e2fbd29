"""The filters.python stages. A template's `source` is one line:

    from pdal_treex.stages import stem_detect; run = stem_detect("tls", globals())

PDAL runs it anew for each pipeline, and puts `pdalargs` and `spatialreference` among those globals before each call.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .adapters import CrownGrow, Segment, StemDetect, TerrainHeight, WoodLeaf

__all__ = ["crown_grow", "segment", "stem_detect", "terrain_height", "wood_leaf"]
_Function = Callable[[dict[str, Any], dict[str, Any]], bool]


def terrain_height(preset: str, module: dict[str, Any]) -> _Function:
    """The stage that finds the ground, and writes HeightAboveGround."""
    return TerrainHeight(preset, module).function()


def stem_detect(preset: str, module: dict[str, Any]) -> _Function:
    """The stage that finds the trees, and writes StemID on their seed points."""
    return StemDetect(preset, module).function()


def crown_grow(preset: str, module: dict[str, Any]) -> _Function:
    """The stage that grows each tree from its seed points, and writes TreeID."""
    return CrownGrow(preset, module).function()


def wood_leaf(preset: str, module: dict[str, Any]) -> _Function:
    """The stage that tells wood from leaves, and writes Wood."""
    return WoodLeaf(preset, module).function()


def segment(preset: str, module: dict[str, Any]) -> _Function:
    """Terrain, stems and crowns in one stage, which saves PDAL a copy of the cloud for each."""
    return Segment(preset, module).function()
