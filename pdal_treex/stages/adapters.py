"""The stages: dimensions in, dimensions out. Ids and tables run on from one view to the next."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import steps
from ..cloud.array_types import FileHeights, Labels
from ..cloud.classes import with_ground_class
from ..inventory.checks import PointCounts, terrain_notes
from ..inventory.scores import tree_labels
from ..io.terrain_raster import terrain_raster
from ..settings import ModelFile, resolve
from . import handover
from .crowns import CrownGrower
from .options import StageOptions
from .shared_views import Box, in_any
from .stage import Stage
from .stems import StemDetector, seed_dimensions
from .view import Dimensions, View, latest_summary, plan_of


class TerrainHeight(Stage):
    name = "terrain-height"
    step = 0
    groups = ("terrain", "cloud")
    writes = ("HeightAboveGround",)

    def process(self, view: View) -> Dimensions:
        outs = _terrain(self, view)
        handover.leave_patches(view.cloud)
        return outs


class StemDetect(Stage):
    name = "stem-detect"
    step = 1
    groups = ("stems", "cloud")
    files = ("stems", "candidates", "model")
    reads = ("HeightAboveGround",)
    writes = ("StemID",)

    def __init__(self, preset: str, module: dict[str, Any]) -> None:
        super().__init__(preset, module)
        self._detector = StemDetector(self)

    def process(self, view: View) -> Dimensions:
        heights = view.ins["HeightAboveGround"]
        stems = self._detector.detect(view, heights, by_place=view.may_leave_ids)
        handover.leave_patches(view.cloud)
        handover.leave_stems(stems, view.cloud, heights, view.options)
        return seed_dimensions(stems.seeds, stems.confidences, view.ins)


class CrownGrow(Stage):
    name = "crown-grow"
    step = 2
    groups = ("crowns", "stems", "cloud")
    files = ("table", "stems", "corrections", "model")
    reads = ("HeightAboveGround", "StemID")
    writes = ("TreeID",)

    def __init__(self, preset: str, module: dict[str, Any], ids: str | None) -> None:
        super().__init__(preset, module)
        self._grower = CrownGrower(self, ids)

    def options(self, upstream_summaries: list[dict[str, Any]], preset: str | None = None) -> StageOptions:
        # Stems are measured as stem-detect measured them, so its options needn't be given twice.
        detection = latest_summary(upstream_summaries, StemDetect.name)
        options = super().options(upstream_summaries, detection.get("chosen_preset"))
        overrides = {name: value for name, value in options.overrides.items() if name.startswith("stems.")}
        stems = resolve(
            detection.get("preset", options.settings.preset), detection.get("overrides", {}) | overrides
        ).stems
        files = dict(options.files)
        if "known_stems" in detection and "stems" not in files:
            files["stems"] = Path(detection["known_stems"])
            options = replace(options, columns=tuple(detection.get("known_columns", ())))
        inherited = ModelFile(Path(detection["model"]), detection["model_sha256"]) if "model" in detection else None
        settings = replace(options.settings, stems=stems, model=options.settings.model or inherited)
        return replace(options, settings=settings, files=files)

    def process(self, view: View) -> Dimensions:
        heights = view.ins["HeightAboveGround"]
        seeds = tree_labels(view.ins["StemID"])
        stems = handover.take_stems(view.cloud, heights, seeds, view.options)
        measures = stems.measures if stems else steps.measure_seeds(view.cloud, heights, seeds, view.options.settings)
        # Seeds that came with the cloud keep their ids, which the points that the stage doesn't see have too.
        has_new_seeds = bool(latest_summary(view.upstream, StemDetect.name))
        by_place = self._grower.goes_by_place(view, has_new_seeds)
        outs = self._grower.grow(view, view.ins, seeds, measures, stems, by_place)
        return outs | _without_stale_wood(self, view)


class WoodLeaf(Stage):
    name = "wood-leaf"
    step = 3
    groups = ("cloud",)
    reads = ("HeightAboveGround", "TreeID")
    writes = ("Wood",)

    def process(self, view: View) -> Dimensions:
        return _wood(self, view, view.ins["HeightAboveGround"], tree_labels(view.ins["TreeID"]))


class Segment(Stage):
    name = "segment"
    step = 2
    groups = ("terrain", "stems", "crowns", "cloud")
    files = ("table", "stems", "candidates", "corrections", "model")
    switches = ("wood",)
    writes = ("HeightAboveGround", "StemID", "TreeID")

    def __init__(self, preset: str, module: dict[str, Any], ids: str | None) -> None:
        super().__init__(preset, module)
        self._detector = StemDetector(self)
        self._grower = CrownGrower(self, ids)

    def process(self, view: View) -> Dimensions:
        outs = _terrain(self, view)
        heights = outs["HeightAboveGround"]
        stems = self._detector.detect(view, heights, by_place=False)
        outs |= seed_dimensions(stems.seeds, stems.confidences, view.ins)
        by_place = self._grower.goes_by_place(view, has_new_seeds=True)
        outs |= self._grower.grow(view, outs, stems.seeds, stems.measures, stems, by_place)
        if "wood" in view.options.switches:
            return outs | _wood(self, view, heights, outs["TreeID"])
        return outs | _without_stale_wood(self, view)

    def written(self, options: StageOptions) -> tuple[str, ...]:
        return self.writes + WoodLeaf.writes if "wood" in options.switches else self.writes


class DropBuffers:
    """Keeps each point in the first view that has it. It needs no options, and labels nothing."""

    name = "drop-buffers"

    def __init__(self) -> None:
        self._boxes: list[Box] = []

    def process(self, ins: Dimensions) -> Dimensions:
        xy = plan_of(ins)
        are_new = ~in_any(self._boxes, xy)
        self._boxes.append(Box.round(xy))
        return {"Mask": are_new}


def _terrain(stage: Stage, view: View) -> Dimensions:
    cloud = view.cloud
    terrain = steps.terrain_height(cloud, view.options.settings, terrain_raster(view.options.settings))
    sources = terrain.sources + Counter(stage.summary.get("points_by_ground", {}))
    stage.summary["points_by_ground"] = sources
    stage.summary["ground"] = steps.ground_used(sources)
    stage.count("terrain_points", view.count_new(terrain.ground))
    stage.note(terrain_notes(PointCounts.of(cloud.metres(terrain.heights))))
    outs: Dimensions = {"HeightAboveGround": terrain.heights}
    if cloud.classification is not None:
        outs["Classification"] = with_ground_class(cloud.classification, terrain.ground)
    return outs


def _wood(stage: Stage, view: View, heights: FileHeights, tree_ids: Labels) -> Dimensions:
    wood = steps.wood_leaf(view.cloud, heights, tree_ids)
    stage.count("wood_points", view.count_new(wood))
    if view.cloud.size and not tree_ids.any():
        stage.note(["TreeID labels no tree, so no point is wood."])
    return {"Wood": wood}


def _without_stale_wood(stage: Stage, view: View) -> Dimensions:
    """A stage can't remove a dimension. Wood without earlier trees is the user's own, and stays."""
    if not ("Wood" in view.ins and view.ins["Wood"].any() and view.count_new(view.ins["TreeID"])):
        return {}
    stage.note(["The input's Wood belongs to its earlier trees, and is set to 0. The stage wood-leaf finds it anew."])
    return {"Wood": np.zeros_like(view.ins["Wood"])}
