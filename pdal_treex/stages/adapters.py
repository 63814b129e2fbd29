"""The stages: dimensions in, dimensions out. Ids and tables run on from one view to the next."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import steps
from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels
from ..cloud.classes import with_ground_class
from ..inventory.checks import PointCounts, terrain_notes
from ..inventory.scores import tree_labels
from ..io.terrain_raster import terrain_raster
from ..settings import ModelFile, resolve
from . import handover
from .options import StageOptions
from .stage import Dimensions, Stage
from .trees import CrownGrower, StemDetector, seed_dimensions


class TerrainHeight(Stage):
    name = "terrain-height"
    groups = ("terrain", "cloud")
    writes = ("HeightAboveGround",)

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        outs = _terrain(self, cloud, options)
        handover.leave_patches(cloud)
        return outs


class StemDetect(Stage):
    name = "stem-detect"
    groups = ("stems", "cloud")
    files = ("stems", "candidates", "model")
    reads = ("HeightAboveGround",)
    writes = ("StemID",)

    def __init__(self, preset: str, module: dict[str, Any]) -> None:
        super().__init__(preset, module)
        self._stems = StemDetector(self)

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        stems = self._stems.detect(cloud, ins["HeightAboveGround"], options)
        handover.leave_patches(cloud)
        handover.leave_stems(stems, cloud, ins["HeightAboveGround"], options)
        return seed_dimensions(stems.seeds, stems.confidences, ins)


class CrownGrow(Stage):
    name = "crown-grow"
    groups = ("crowns", "stems", "cloud")
    files = ("table", "stems", "corrections", "model")
    reads = ("HeightAboveGround", "StemID")
    writes = ("TreeID",)

    def __init__(self, preset: str, module: dict[str, Any]) -> None:
        super().__init__(preset, module)
        self._trees = CrownGrower(self)

    def options(self) -> StageOptions:
        # Stems are measured as stem-detect measured them, so its options needn't be given twice.
        options = super().options()
        earlier = self.earlier(StemDetect.name)
        preset = earlier.get("preset", options.settings.preset)
        overrides = {name: value for name, value in options.overrides.items() if name.startswith("stems.")}
        stems = resolve(preset, earlier.get("overrides", {}) | overrides).stems
        files = dict(options.files)
        if "known_stems" in earlier:
            files.setdefault("stems", Path(earlier["known_stems"]))
        inherited = ModelFile(Path(earlier["model"]), earlier["model_sha256"]) if "model" in earlier else None
        settings = replace(options.settings, stems=stems, model=options.settings.model or inherited)
        return replace(options, settings=settings, files=files)

    def preset(self) -> str:
        return self.earlier(StemDetect.name).get("chosen_preset", super().preset())

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        heights = ins["HeightAboveGround"]
        seeds = tree_labels(ins["StemID"])
        stems = handover.take_stems(cloud, heights, seeds, options)
        measures = stems.measures if stems else steps.measure_seeds(cloud, heights, seeds, options.settings)
        return self._trees.grow(cloud, ins, seeds, measures, options, stems) | _without_stale_wood(self, ins)


class WoodLeaf(Stage):
    name = "wood-leaf"
    groups = ("cloud",)
    reads = ("HeightAboveGround", "TreeID")
    writes = ("Wood",)

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        return _wood(self, cloud, ins["HeightAboveGround"], tree_labels(ins["TreeID"]))


class Segment(Stage):
    name = "segment"
    groups = ("terrain", "stems", "crowns", "cloud")
    files = ("table", "stems", "candidates", "corrections", "model")
    switches = ("wood",)
    writes = ("HeightAboveGround", "StemID", "TreeID")

    def __init__(self, preset: str, module: dict[str, Any]) -> None:
        super().__init__(preset, module)
        self._stems = StemDetector(self)
        self._trees = CrownGrower(self)

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        outs = _terrain(self, cloud, options)
        stems = self._stems.detect(cloud, outs["HeightAboveGround"], options)
        outs |= seed_dimensions(stems.seeds, stems.confidences, ins)
        outs |= self._trees.grow(cloud, outs, stems.seeds, stems.measures, options, stems)
        if "wood" in options.switches:
            return outs | _wood(self, cloud, outs["HeightAboveGround"], outs["TreeID"])
        return outs | _without_stale_wood(self, ins)

    def written(self, options: StageOptions) -> tuple[str, ...]:
        return self.writes + WoodLeaf.writes if "wood" in options.switches else self.writes


def _terrain(stage: Stage, cloud: Cloud, options: StageOptions) -> Dimensions:
    terrain = steps.terrain_height(cloud, options.settings, terrain_raster(options.settings))
    heights = terrain.heights
    sources = terrain.sources + Counter(stage.summary.get("points_by_ground", {}))
    stage.summary["points_by_ground"] = sources
    stage.summary["ground"] = steps.ground_used(sources)
    stage.count("terrain_points", terrain.ground)
    stage.note(terrain_notes(PointCounts.of(cloud.metres(heights))))
    if cloud.classification is None:
        return {"HeightAboveGround": heights}
    return {"HeightAboveGround": heights, "Classification": with_ground_class(cloud.classification, terrain.ground)}


def _wood(stage: Stage, cloud: Cloud, heights: FileHeights, tree_ids: Labels) -> Dimensions:
    wood = steps.wood_leaf(cloud, heights, tree_ids)
    stage.count("wood_points", wood)
    if cloud.size and not tree_ids.any():
        stage.note(["TreeID labels no tree, so no point is wood."])
    return {"Wood": wood}


def _without_stale_wood(stage: Stage, ins: Dimensions) -> Dimensions:
    """A stage can't remove a dimension. Wood without earlier trees is the user's own, and stays."""
    if not ("Wood" in ins and ins["Wood"].any() and ins["TreeID"].any()):
        return {}
    stage.note(["The input's Wood belongs to its earlier trees, and is set to 0. The stage wood-leaf finds it anew."])
    return {"Wood": np.zeros_like(ins["Wood"])}
