"""The filters.python stages. A template's `source` is one line:

    from pdal_treex.stages import stem_detect; run = stem_detect("tls", globals())

PDAL runs it anew for each pipeline, and puts `pdalargs` and `spatialreference` among those globals before each call.
"""

from __future__ import annotations

from typing import Any

from .adapters import CrownGrow, DropBuffers, Segment, StemDetect, TerrainHeight, WoodLeaf
from .calls import StageFunction, function_for

__all__ = ["crown_grow", "drop_buffers", "segment", "stem_detect", "terrain_height", "wood_leaf"]


def terrain_height(preset: str, module: dict[str, Any]) -> StageFunction:
    """The stage that finds the ground, and writes HeightAboveGround."""
    return TerrainHeight(preset, module).function()


def stem_detect(preset: str, module: dict[str, Any]) -> StageFunction:
    """The stage that finds the trees, and writes StemID on their seed points."""
    return StemDetect(preset, module).function()


def crown_grow(preset: str, module: dict[str, Any], ids: str | None = None) -> StageFunction:
    """The stage that grows each tree from its seed points, and writes TreeID."""
    return CrownGrow(preset, module, ids).function()


def wood_leaf(preset: str, module: dict[str, Any]) -> StageFunction:
    """The stage that tells wood from leaves, and writes Wood."""
    return WoodLeaf(preset, module).function()


def segment(preset: str, module: dict[str, Any], ids: str | None = None) -> StageFunction:
    """Terrain, stems and crowns in one stage, which saves PDAL a copy of the cloud for each."""
    return Segment(preset, module, ids).function()


def drop_buffers(module: dict[str, Any]) -> StageFunction:
    """The stage that leaves each point in one view, after `filters.splitter` with a buffer."""
    stage = DropBuffers()
    return function_for(stage.name, module, stage.process)
