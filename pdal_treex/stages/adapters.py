"""The stages: dimensions in, dimensions out. Ids and tables run on from one view to the next."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import steps
from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels, Percents, StemMeasures
from ..cloud.arrays import Array
from ..cloud.classes import with_ground_class
from ..cloud.intensity import IntensityScale
from ..inventory.broken import blank_if_cut_off
from ..inventory.checks import Tally, terrain_notes
from ..inventory.known import with_known_ids
from ..inventory.scores import tree_labels
from ..inventory.table import merged
from ..io.terrain_raster import terrain_raster
from ..io.text.corrections import read_corrections
from ..io.text.field_sheets import read_sheet
from ..io.text.tables import write_csv
from ..settings import ModelFile, resolve
from ..stems.detection import CONFIDENCE
from ..stems.diagnosis import Diagnosis
from . import handover
from .options import StageOptions
from .stage import Dimensions, Stage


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
        self._stems = _StemRecord(self)

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        stems = self._stems.detect(cloud, ins["HeightAboveGround"], options)
        handover.leave_patches(cloud)
        handover.leave_stems(stems, cloud, ins["HeightAboveGround"], options)
        return _seed_dimensions(stems.seeds, stems.confidences, ins)


class CrownGrow(Stage):
    name = "crown-grow"
    groups = ("crowns", "stems", "cloud")
    files = ("table", "stems", "corrections", "model")
    reads = ("HeightAboveGround", "StemID")
    writes = ("TreeID",)

    def __init__(self, preset: str, module: dict[str, Any]) -> None:
        super().__init__(preset, module)
        self._trees = _TreeRecord(self)

    def options(self) -> StageOptions:
        # Stems are measured as stem-detect measured them, so its options needn't be given twice.
        options, earlier = super().options(), self.earlier(StemDetect.name)
        preset = earlier.get("preset", options.settings.preset)
        own = {name: value for name, value in options.overrides.items() if name.startswith("stems.")}
        stems = resolve(preset, earlier.get("overrides", {}) | own).stems
        files = ({"stems": Path(earlier["known_stems"])} if "known_stems" in earlier else {}) | options.files
        inherited = ModelFile(Path(earlier["model"]), earlier["model_sha256"]) if "model" in earlier else None
        settings = replace(options.settings, stems=stems, model=options.settings.model or inherited)
        return replace(options, settings=settings, files=files)

    def preset(self) -> str:
        return self.earlier(StemDetect.name).get("chosen_preset", super().preset())

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        heights, seeds = ins["HeightAboveGround"], tree_labels(ins["StemID"])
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
        self._stems, self._trees = _StemRecord(self), _TreeRecord(self)

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        outs = _terrain(self, cloud, options)
        stems = self._stems.detect(cloud, outs["HeightAboveGround"], options)
        outs |= _seed_dimensions(stems.seeds, stems.confidences, ins)
        trees = self._trees.grow(cloud, outs, stems.seeds, stems.measures, options, stems)
        wood = (
            _wood(self, cloud, outs["HeightAboveGround"], trees["TreeID"])
            if "wood" in options.switches
            else _without_stale_wood(self, ins)
        )
        return outs | trees | wood

    def written(self, options: StageOptions) -> tuple[str, ...]:
        return self.writes + WoodLeaf.writes * ("wood" in options.switches)


def _terrain(stage: Stage, cloud: Cloud, options: StageOptions) -> Dimensions:
    terrain = steps.terrain_height(cloud, options.settings, terrain_raster(options.settings))
    heights, ground = terrain.heights, terrain.ground
    stage.summary["points_by_ground"] = sources = terrain.sources + Counter(stage.summary.get("points_by_ground", {}))
    stage.summary["ground"] = steps.ground_used(sources)
    stage.summary["terrain_points"] = stage.summary.get("terrain_points", 0) + int(np.count_nonzero(ground))
    stage.note(terrain_notes(Tally.of(cloud.metres(heights))))
    if cloud.classification is None:
        return {"HeightAboveGround": heights}
    return {"HeightAboveGround": heights, "Classification": with_ground_class(cloud.classification, ground)}


def _seed_dimensions(seeds: Labels, confidences: Percents | None, ins: Dimensions) -> Dimensions:
    """A pipeline may leave the confidences out."""
    return {"StemID": seeds} | ({CONFIDENCE: confidences} if CONFIDENCE in ins and confidences is not None else {})


def _wood(stage: Stage, cloud: Cloud, heights: FileHeights, tree_ids: Labels) -> Dimensions:
    wood = steps.wood_leaf(cloud, heights, tree_ids)
    stage.summary["wood_points"] = stage.summary.get("wood_points", 0) + int(np.count_nonzero(wood))
    if cloud.size and not tree_ids.any():
        stage.note(["TreeID labels no tree, so no point is wood."])
    return {"Wood": wood}


def _without_stale_wood(stage: Stage, ins: Dimensions) -> Dimensions:
    """A stage can't remove a dimension. Wood without earlier trees is the user's own, and stays."""
    if not ("Wood" in ins and ins["Wood"].any() and ins["TreeID"].any()):
        return {}
    stage.note(["The input's Wood belongs to its earlier trees, and is set to 0. The stage wood-leaf finds it anew."])
    return {"Wood": np.zeros_like(ins["Wood"])}


class _StemRecord:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._count = 0
        self._diagnosis = Diagnosis()
        self._candidates: list[Array] = []

    def detect(self, cloud: Cloud, heights: FileHeights, options: StageOptions) -> steps.Stems:
        scale, known = IntensityScale.of(cloud.intensity), read_sheet(options.files.get("stems"))
        stems = steps.stem_detect(cloud, heights, options.settings, scale, known, with_unfiltered=True)
        if self._count:
            stems.seeds[stems.seeds != 0] += self._count
            for measured in stems.measures:
                measured["id"] += self._count
        self._count += len(stems.positions)
        stems.candidates["candidate"] += self._diagnosis.candidates
        self._diagnosis.add(stems.diagnosis)
        self._stage.note(stems.diagnosis.notes(len(stems.positions), scale, options.settings) + stems.notes)
        self._stage.summary |= self._diagnosis.summary(self._count, scale, options.settings)
        self._stage.summary["overrides"] = options.overrides
        if model := options.settings.model:
            self._stage.summary |= {"model": str(model.path), "model_sha256": model.sha256}
        if known:
            self._stage.summary["known_stems"] = str(options.files["stems"])
        if "candidates" in options.files:
            self._candidates.append(stems.candidates)
            write_csv(np.concatenate(self._candidates), options.files["candidates"])
        return stems


class _TreeRecord:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._ids: set[int] = set()
        self._tables: list[Array] = []

    def grow(
        self,
        cloud: Cloud,
        ins: Dimensions,
        seeds: Labels,
        measures: list[StemMeasures],
        options: StageOptions,
        detected: steps.Stems | None = None,
    ) -> Dimensions:
        heights, corrections = ins["HeightAboveGround"], read_corrections(options.files.get("corrections"))
        known = read_sheet(options.files.get("stems"))
        canopies, scale = detected.canopies if detected else [], IntensityScale.of(cloud.intensity)
        unfiltered = (
            detected.unfiltered if detected else steps.all_stems(cloud, heights, options.settings, scale, known)
        )
        tree_ids = steps.crown_grow(cloud, heights, seeds, measures, options.settings, canopies, unfiltered)
        trees = steps.corrected(
            cloud,
            heights,
            steps.Labelled(seeds, tree_ids, ins.get(CONFIDENCE)),
            corrections,
            options.settings,
            len(self._ids) + 1,
        )
        self._stage.note(trees.edits.notes)
        tree_ids, own = trees.tree_ids, trees.table(cloud, heights, options.settings)
        self._stage.note(blank_if_cut_off(own, options.settings.cloud.checks))
        self._ids.update(own["tree_id"].tolist())
        summary = self._stage.summary
        summary["trees"] = len(self._ids)
        summary["tree_points"] = summary.get("tree_points", 0) + int(np.count_nonzero(tree_ids))
        tally = Tally.of(cloud.metres(heights), tree_ids)
        self._stage.note(
            steps.cloud_notes(cloud, own)
            + terrain_notes(tally)
            + steps.tree_notes(tally, own, options.settings, known, bool(corrections))
        )
        if "table" in options.files:
            # No stage is told which view is the last, so the table is written whole after each.
            self._tables.append(own)
            table, notes = with_known_ids(merged(self._tables), known, cloud.units[0], options.settings.stems)
            write_csv(table, options.files["table"])
            if summary["views"] == 0:
                self._stage.note(notes)
        return {"TreeID": tree_ids} | (_seed_dimensions(trees.seeds, trees.confidences, ins) if corrections else {})
