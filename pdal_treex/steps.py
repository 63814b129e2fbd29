"""The steps, on whole clouds. The PDAL stages, the API, the command and the tile runner all call these."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .canopy.model import model_of
from .canopy.votes import Canopy
from .cloud import Cloud
from .cloud.array_types import FileHeights, Labels, Mask, Metres, Percents, Positions, StemMeasures, Table
from .cloud.arrays import Array, numbered_labels
from .cloud.classes import GROUND_CLASS
from .cloud.intensity import IntensityScale
from .cloud.memory import require_memory_for_points, working_bytes
from .cloud.patch import VOXEL
from .corrections.editor import edits_for
from .corrections.edits import Edits
from .corrections.excerpt import Excerpt
from .corrections.rows import Correction
from .crowns import grow_crowns
from .errors import InputError
from .inventory.checks import Tally, canopy_notes, size_notes, unit_notes
from .inventory.field_sheet import FieldSheet
from .inventory.known import known_stems
from .inventory.matching import TreeList
from .inventory.table import credit_user, merged, tabulate
from .settings import Settings
from .stems import detect_stems
from .stems.candidate_log import CANDIDATE_COLUMNS
from .stems.detection import Detection
from .stems.diagnosis import Diagnosis
from .stems.known import KnownStems, keep_known, with_unlisted
from .stems.limits import within_limits, without_limits
from .stems.measuring import measure_stems
from .terrain import Surface, model_terrain
from .wood import label_wood

_WORTH_NAMING = 0.1  # Of the points.
Known = FieldSheet | KnownStems | None  # A sheet is laid on the cloud's own trees first.


@dataclass(frozen=True)
class Stems:
    seeds: Labels  # StemID for each point,
    confidences: Percents  # and StemConfidence.
    measures: list[StemMeasures]  # For each patch, sorted by id.
    positions: Positions  # x and y in the file's coordinates, by id.
    candidates: Table
    diagnosis: Diagnosis
    canopies: list[Canopy | None]  # For each patch.
    notes: list[str]  # On the list of known stems.
    unfiltered: Stems | None = None  # What `all_stems` would give, if it was asked for.


@dataclass(frozen=True)
class Heights:
    heights: FileHeights  # HeightAboveGround; NaN where there is no ground.
    ground: Mask  # The terrain points.
    sources: Counter[str]  # About how many points stand on each kind of ground.


def terrain_height(cloud: Cloud, settings: Settings, raster: Callable[[str], Surface] | None = None) -> Heights:
    """`raster` gives the surface of terrain.raster in a coordinate system."""
    if settings.cloud.checks:
        voxels = sum(len(patch.voxels(VOXEL).picked) for patch in cloud.patches)
        area = 4 * sum(len(patch.footprint(2.0)) for patch in cloud.patches)
        held = 20 * cloud.size  # The points and their voxels are in memory by now.
        require_memory_for_points(cloud.size, working_bytes(cloud.size, voxels, area) - held)
    has_class_2 = cloud.classification is not None and (cloud.classification == GROUND_CLASS).any()
    if settings.terrain.method == "class2" and cloud.size and not (has_class_2 or raster):
        raise InputError(
            "terrain.method is class2, but no point has class 2. Classify the ground first, with filters.smrf "
            "for instance, or leave terrain.method out."
        )
    parts, sources, given = [], Counter[str](), raster(cloud.wkt) if raster else None
    for patch in cloud.patches:
        classes, is_last = (None if own is None else patch.take(own) for own in (cloud.classification, cloud.is_last))
        parts.append(part := model_terrain(patch, settings.terrain, classes, is_last, given))
        sources["none"] += (missing := int(np.count_nonzero(np.isnan(part.heights))))
        sources.update({name: round(share * (len(patch) - missing)) for name, share in part.sources.items()})
    if given and settings.cloud.checks and sources["none"] and not sources["raster"]:
        raise InputError(
            f"{settings.terrain.raster} has no value under the points. Check that it covers them, and that it and the "
            "cloud state their coordinate systems."
        )
    heights = cloud.join([part.heights for part in parts], np.float32)
    if cloud.units[1] != 1:
        heights /= np.float32(cloud.units[1])
    return Heights(heights, cloud.join([part.ground for part in parts], bool), sources)


def ground_used(sources: Mapping[str, int]) -> str:
    """For the summary, as in "class 2" or "found, none in parts"."""
    ranked = sorted(sources, key=lambda name: (-sources[name], name))
    named = [
        name for name in ranked if sources[name] > (0 if name == "none" else _WORTH_NAMING * sum(sources.values()))
    ]
    return ", ".join([*named[:1], *(f"{name} in parts" for name in named[1:])]) or "none"


def stem_detect(
    cloud: Cloud,
    heights: FileHeights,
    settings: Settings,
    scale: IntensityScale,
    known: Known = None,
    with_unfiltered: bool = False,
) -> Stems:
    metres, unlimited = cloud.filled(heights), replace(settings, stems=without_limits(settings.stems))
    found, unfiltered = _detected(cloud, metres, settings, scale), None
    if with_unfiltered and _leaves_trees_out(settings, known):
        unfiltered = _chosen_stems(cloud, metres, [detection.copy() for detection in found], unlimited, None)
    if isinstance(known, FieldSheet):
        known = known_stems(known, _as_list(cloud, found), cloud.units[0], settings.stems)
    return replace(_chosen_stems(cloud, metres, found, settings, known), unfiltered=unfiltered)


def list_detected_trees(cloud: Cloud, heights: FileHeights, settings: Settings, scale: IntensityScale) -> TreeList:
    """What `stem_detect` would lay a sheet on."""
    return _as_list(cloud, _detected(cloud, cloud.filled(heights), settings, scale))


def _detected(cloud: Cloud, metres: Metres, settings: Settings, scale: IntensityScale) -> list[Detection]:
    found, unlimited, model = [], without_limits(settings.stems), model_of(settings.model)
    for patch in cloud.patches:
        intensity = None if cloud.intensity is None else patch.take(cloud.intensity)
        found.append(detect_stems(patch, patch.take(metres), intensity, scale, unlimited, model))
    return found


def _as_list(cloud: Cloud, found: list[Detection]) -> TreeList:
    parts = []
    for patch, detection in zip(cloud.patches, found, strict=True):
        places, dbh = patch.to_file(detection.stems[:, :2]) @ [1, 1j] * cloud.units[0], detection.stems[:, 3]
        parts.append(TreeList(places, dbh, dbh * np.nan if detection.tops is None else detection.tops, np.isnan(dbh)))
    return TreeList.joined(parts)


def _leaves_trees_out(settings: Settings, known: Known) -> bool:
    return known is not None or without_limits(settings.stems) != settings.stems


def _chosen_stems(
    cloud: Cloud, metres: Metres, found: list[Detection], settings: Settings, known: KnownStems | None
) -> Stems:
    """Those that the list or the limits leave, measured and numbered."""
    measures, unlimited, diagnosis = [], without_limits(settings.stems), Diagnosis()
    for number, patch in enumerate(cloud.patches):
        if known is not None:
            found[number] = keep_known(found[number], known, patch, patch.take(metres), unlimited)
        measures.append(measure_stems(patch, patch.take(metres), found[number].seeds, settings.stems)[0])
        if unlimited != settings.stems and known is None:
            measures[-1] = within_limits(found[number], measures[-1], settings.stems)
        diagnosis.add_patch(patch, found[number])

    places = [p.to_file(np.column_stack([m["x"], m["y"]])) for p, m in zip(cloud.patches, measures, strict=True)]
    positions = np.concatenate([np.zeros((0, 2)), *places])
    ids = ids_by_position(positions)
    first = 0
    for patch, detection, measured in zip(cloud.patches, found, measures, strict=True):
        numbering = np.zeros(len(detection.stems) + 1, np.uint32)
        numbering[measured["id"]] = ids[first : first + len(measured)]
        seeded = patch.labelled(detection.seeds)
        detection.seeds[seeded] = patch.pick(numbering, patch.pick(detection.seeds, seeded))
        measured["id"] = numbering[measured["id"]]
        measured.sort(order="id")
        first += len(measured)
    candidates = np.concatenate([np.zeros(0, CANDIDATE_COLUMNS), *(d.log.table() for d in found)])
    seeds = cloud.join([detection.seeds for detection in found], np.uint32)
    sure = [
        np.zeros(len(d.seeds), np.uint8) if d.confidences is None else d.confidences * (d.seeds != 0) for d in found
    ]
    confidences = cloud.join(sure, np.uint8)
    canopies, notes = [detection.canopy for detection in found], known.notes if known else []
    return Stems(seeds, confidences, measures, positions[np.argsort(ids)], candidates, diagnosis, canopies, notes)


def ids_by_position(xy: Positions) -> Labels:
    """Ids from 1, west to east, then south to north."""
    ids = np.zeros(len(xy), np.uint32)
    ids[np.lexsort((xy[:, 1], xy[:, 0]))] = np.arange(1, len(xy) + 1)
    return ids


def measure_seeds(cloud: Cloud, heights: FileHeights, seeds: Labels, settings: Settings) -> list[StemMeasures]:
    """What stem_detect measured, from its seeds alone."""
    metres = cloud.filled(heights)
    return [measure_stems(patch, patch.take(metres), patch.take(seeds), settings.stems)[0] for patch in cloud.patches]


def all_stems(
    cloud: Cloud, heights: FileHeights, settings: Settings, scale: IntensityScale, known: Known
) -> Stems | None:
    """If a list or limits leave trees out: the detection without either. Those trees must still compete."""
    if not _leaves_trees_out(settings, known):
        return None
    return stem_detect(cloud, heights, replace(settings, stems=without_limits(settings.stems)), scale)


def crown_grow(
    cloud: Cloud,
    heights: FileHeights,
    seeds: Labels,
    measures: list[StemMeasures],
    settings: Settings,
    canopies: Sequence[Canopy | None] = (),
    unfiltered: Stems | None = None,
) -> Labels:
    """`unfiltered` is from `all_stems`. Its trees without seeds grow as well, and then get id 0."""
    metres, parts = cloud.filled(heights), []
    for number, (patch, stems) in enumerate(zip(cloud.patches, measures, strict=True)):
        own, growing, canopy = patch.take(seeds), stems, canopies[number] if canopies else None
        if unfiltered:
            own, growing = with_unlisted(own, stems, patch.take(unfiltered.seeds), unfiltered.measures[number])
            canopy = unfiltered.canopies[number]
        ids, diameters = growing["id"], growing["likely_diameter"].copy()
        grown = grow_crowns(
            patch, patch.take(metres), own, ids, diameters, settings.crowns, model_of(settings.model), canopy
        )
        parts.append(np.where(np.isin(grown, stems["id"]), grown, np.uint32(0)) if unfiltered else grown)
    return cloud.join(parts, np.uint32)


@dataclass(frozen=True)
class Labelled:
    seeds: Labels
    tree_ids: Labels
    confidences: Percents | None = None
    new_trees: Sequence[int] = ()  # The ids of those that a correction made.
    edits: Edits = field(default_factory=lambda: Edits(1))

    def table(self, cloud: Cloud, heights: FileHeights, settings: Settings) -> Table:
        return credit_user(
            tree_table(cloud, heights, self.tree_ids, self.seeds, self.confidences, settings), self.new_trees
        )


def corrected(
    cloud: Cloud,
    heights: FileHeights,
    grown: Labelled,
    corrections: Sequence[Correction],
    settings: Settings,
    first_id: int = 1,
) -> Labelled:
    """With corrections, the trees that are left are numbered from `first_id` in their order, and new ones follow."""
    if not corrections:
        return grown
    # The user's own ids may be too high to count on from.
    ids, tree_ids = numbered_labels(grown.tree_ids)
    seeds = tree_ids * (grown.seeds == grown.tree_ids)
    whole = Excerpt(cloud, cloud.filled(heights), seeds, tree_ids, settings.stems)
    edits = edits_for(corrections, lambda _: whole, len(ids) + 1)
    seeds, tree_ids = edits.applied(seeds, tree_ids)
    left, numbering = numbered_labels(tree_ids)[0], np.zeros(edits.next_id, np.uint32)
    numbering[left] = np.arange(len(left)) + first_id
    new_trees = numbering[np.intersect1d(left, np.array(list(edits.new_trees), int))].tolist()
    confidences = None if grown.confidences is None else grown.confidences * (seeds != 0) * (seeds <= len(ids))
    return Labelled(numbering[seeds], numbering[tree_ids], confidences, new_trees, edits)


def wood_leaf(cloud: Cloud, heights: FileHeights, tree_ids: Labels) -> Array:
    metres = cloud.filled(heights)
    return cloud.join(
        [label_wood(patch, patch.take(metres), patch.take(tree_ids)) for patch in cloud.patches], np.uint8
    )


def tree_table(
    cloud: Cloud,
    heights: FileHeights,
    tree_ids: Labels,
    seeds: Labels,
    confidences: Percents | None,
    settings: Settings,
) -> Table:
    metres = cloud.metres(heights)
    parts = (
        tabulate(own, own.take(metres), own.take(tree_ids), own.take(seeds), settings.stems, confidences)
        for own in cloud.patches
    )
    return merged([part.table for part in parts])


def tree_notes(tally: Tally, table: Table, settings: Settings, known: Known, is_corrected: bool) -> list[str]:
    """Trees that the user has left out, or none found at all, explain a treeless canopy already."""
    explained = is_corrected or _leaves_trees_out(settings, known) or len(table) == 0
    return ([] if explained else canopy_notes(tally, settings)) + size_notes(table, settings)


def cloud_notes(cloud: Cloud, table: Table) -> list[str]:
    return cloud.notes + ([] if cloud.units_stated else unit_notes(table))
