"""The steps, on whole clouds. The PDAL stages, the API, the command and the tile runner all call these."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import _native
from .canopy.model import model_of
from .canopy.votes import Canopy
from .cloud import Cloud
from .cloud.array_types import FileHeights, Labels, Mask, Metres, Percents, Positions, StemMeasures, Table
from .cloud.arrays import Array, least_in_cells, numbered_labels
from .cloud.classes import GROUND_CLASS
from .cloud.intensity import IntensityScale
from .cloud.memory import require_memory_for_points, working_bytes
from .cloud.patch import VOXEL, Patch
from .corrections.edits import Edits, TreeLabels
from .corrections.rows import Correction
from .crowns import grow_crowns
from .errors import InputError
from .inventory.field_sheet import FieldSheet
from .inventory.known import known_stems
from .inventory.matching import TreeList
from .inventory.table import merged, tabulate
from .settings import Settings
from .stems import cover_of, detect_stems
from .stems.candidate_log import CANDIDATE_COLUMNS
from .stems.cover import NO_COVER, Cover
from .stems.detection import Detection
from .stems.diagnosis import Diagnosis
from .stems.known import KnownStems, keep_known, with_unlisted
from .stems.limits import within_limits, without_limits
from .stems.measuring import MeasuredStems, feet_in, measure_stems
from .terrain import model_terrain
from .terrain.user_raster import Surface, check_raster_fits
from .wood import label_wood

_WORTH_NAMING = 0.1  # The share of the points that must stand on a kind of ground for the summary to name it.
_FOOTPRINT_CELL = 2.0  # Metres.
_BYTES_HELD = 20  # For each point: it and its voxel are in memory before the terrain is modelled.
Known = FieldSheet | KnownStems | None  # A sheet is laid on the cloud's own trees first.


@dataclass(frozen=True)
class Heights:
    heights: FileHeights  # HeightAboveGround; NaN where there is no ground.
    ground: Mask  # The terrain points.
    sources: Counter[str]  # About how many points stand on each kind of ground.


@dataclass(frozen=True)
class Stems:
    seeds: Labels  # StemID for each point.
    confidences: Percents  # StemConfidence for each point.
    measures: list[StemMeasures]  # For each patch, sorted by id.
    positions: Positions  # x and y in the file's coordinates, by id.
    candidates: Table
    diagnosis: Diagnosis
    canopies: list[Canopy | None]  # For each patch.
    notes: list[str]  # Doubts about the list of known stems.
    unfiltered: Stems | None = None  # What `all_stems` would give, if it was asked for.
    cover: Cover = NO_COVER  # The canopy that the diagnosis has counted.
    on_seeds: Sequence[MeasuredStems] = ()  # For each patch, unless limits have dropped seeds since they were measured.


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


def stem_detect(
    cloud: Cloud,
    heights: FileHeights,
    settings: Settings,
    scale: IntensityScale,
    known: Known = None,
    with_unfiltered: bool = False,
) -> Stems:
    """Finds the stems. The cloud may be one tile of many, so the caller runs `Diagnosis.require_stems` on their sum."""
    metres = cloud.filled(heights)
    detections = _detect(cloud, metres, settings, scale)
    detected = [detection.stems for detection in detections]
    unfiltered = None
    if with_unfiltered and _leaves_trees_out(settings, known):
        copies = [detection.copy() for detection in detections]
        unfiltered = _chosen_stems(cloud, metres, copies, _unlimited(settings), None)
    if isinstance(known, FieldSheet):
        known = known_stems(known.in_system(cloud.wkt), _as_list(cloud, detections), cloud.units[0], settings.stems)
    stems = _chosen_stems(cloud, metres, detections, settings, known)
    cover = _cover(cloud, metres, detected, stems.measures, settings)
    stems.diagnosis.set_cover(cover)
    return replace(stems, unfiltered=unfiltered, cover=cover)


def _cover(
    cloud: Cloud, metres: Metres, detected: list[Array], measures: list[StemMeasures], settings: Settings
) -> Cover:
    """The canopy over the stems, if those are sought by clusters."""
    if settings.stems.method != "clusters":
        return NO_COVER
    covers = []
    for patch, detected_stems, stems in zip(cloud.patches, detected, measures, strict=True):
        chosen_stems = np.column_stack([feet_in(stems), stems["likely_diameter"]])
        covers.append(cover_of(patch, patch.take(metres), detected_stems, chosen_stems, settings))
    return Cover.joined(covers)


def list_detected_trees(cloud: Cloud, heights: FileHeights, settings: Settings, scale: IntensityScale) -> TreeList:
    """The trees that `stem_detect` would lay a sheet on."""
    return _as_list(cloud, _detect(cloud, cloud.filled(heights), settings, scale))


def _detect(cloud: Cloud, metres: Metres, settings: Settings, scale: IntensityScale) -> list[Detection]:
    unlimited = without_limits(settings.stems)
    model = model_of(settings.model)
    detections = []
    for patch in cloud.patches:
        intensity = None if cloud.intensity is None else patch.take(cloud.intensity)
        detections.append(detect_stems(patch, patch.take(metres), intensity, scale, unlimited, model))
    return detections


def _as_list(cloud: Cloud, detections: list[Detection]) -> TreeList:
    lists = []
    for patch, detection in zip(cloud.patches, detections, strict=True):
        places = patch.to_file(detection.stems[:, :2]) @ [1, 1j] * cloud.units[0]
        dbh = detection.stems[:, 3]
        heights = dbh * np.nan if detection.tops is None else detection.tops
        lists.append(TreeList(places, dbh, heights, np.isnan(dbh)))
    return TreeList.joined(lists)


def _unlimited(settings: Settings) -> Settings:
    return replace(settings, stems=without_limits(settings.stems))


def _leaves_trees_out(settings: Settings, known: Known) -> bool:
    return known is not None or _unlimited(settings) != settings


def _chosen_stems(
    cloud: Cloud, metres: Metres, detections: list[Detection], settings: Settings, known: KnownStems | None
) -> Stems:
    """The stems that the list or the limits leave, measured and numbered."""
    unlimited = without_limits(settings.stems)
    diagnosis = Diagnosis()
    has_limits = unlimited != settings.stems and known is None
    measured = []
    places: list[Positions] = [np.zeros((0, 2))]
    for number, patch in enumerate(cloud.patches):
        heights = patch.take(metres)
        if known is not None:
            detections[number] = keep_known(detections[number], known, patch, heights, unlimited)
        detection = detections[number]
        stems = measure_stems(patch, heights, detection.seeds, settings.stems)
        if has_limits:
            kept_ids = within_limits(detection, stems.measures, settings.stems)["id"]
            stems = stems.take(np.searchsorted(stems.measures["id"], kept_ids))
        diagnosis.add_patch(patch, detection)
        measured.append(stems)
        places.append(patch.to_file(feet_in(stems.measures)[:, :2]))

    positions = np.concatenate(places)
    ids = ids_by_position(positions)
    first = 0
    for number, (patch, detection) in enumerate(zip(cloud.patches, detections, strict=True)):
        end = first + len(measured[number].measures)
        measured[number] = _renumbered(patch, detection, measured[number], ids[first:end])
        first = end
    confidences = [_seed_confidences(detection, _leaves_trees_out(settings, known)) for detection in detections]
    logs = [detection.log.table() for detection in detections]
    return Stems(
        seeds=cloud.join([detection.seeds for detection in detections], np.uint32),
        confidences=cloud.join(confidences, np.uint8),
        measures=[stems.measures for stems in measured],
        positions=positions[np.argsort(ids)],
        candidates=np.concatenate([np.zeros(0, CANDIDATE_COLUMNS), *logs]),
        diagnosis=diagnosis,
        canopies=[detection.canopy for detection in detections],
        notes=known.notes if known else [],
        on_seeds=() if has_limits else measured,
    )


def _renumbered(patch: Patch, detection: Detection, stems: MeasuredStems, ids: Labels) -> MeasuredStems:
    """Gives the stems and their seeds these ids, and returns the stems sorted by them."""
    numbering = np.zeros(len(detection.stems) + 1, np.uint32)
    numbering[stems.measures["id"]] = ids
    _native.renumber(detection.seeds, numbering, patch.threads)
    stems.measures["id"] = ids
    return stems.take(np.argsort(ids))


def _seed_confidences(detection: Detection, may_have_lost_seeds: bool) -> Percents:
    if detection.confidences is None:
        return np.zeros(len(detection.seeds), np.uint8)
    if may_have_lost_seeds:
        return detection.confidences * (detection.seeds != 0)
    return detection.confidences


def ids_by_position(xy: Positions) -> Labels:
    """Ids from 1, west to east, then south to north."""
    ids = np.zeros(len(xy), np.uint32)
    ids[np.lexsort((xy[:, 1], xy[:, 0]))] = np.arange(1, len(xy) + 1)
    return ids


def measure_seeds(cloud: Cloud, heights: FileHeights, seeds: Labels, settings: Settings) -> list[StemMeasures]:
    """What stem_detect measured, from its seeds alone."""
    metres = cloud.filled(heights)
    return [
        measure_stems(patch, patch.take(metres), patch.take(seeds), settings.stems).measures for patch in cloud.patches
    ]


def all_stems(
    cloud: Cloud, heights: FileHeights, settings: Settings, scale: IntensityScale, known: Known
) -> Stems | None:
    """The detection without a list or limits, if those leave trees out. Such trees must still compete for crowns."""
    if not _leaves_trees_out(settings, known):
        return None
    return stem_detect(cloud, heights, _unlimited(settings), scale)


def crown_grow(
    cloud: Cloud,
    heights: FileHeights,
    seeds: Labels,
    measures: list[StemMeasures],
    settings: Settings,
    canopies: Sequence[Canopy | None] = (),
    unfiltered: Stems | None = None,
) -> Labels:
    """Returns TreeID. `unfiltered` is from `all_stems`: its trees without seeds grow as well, and then get id 0."""
    metres = cloud.filled(heights)
    model = model_of(settings.model)
    parts = []
    for number, (patch, wanted) in enumerate(zip(cloud.patches, measures, strict=True)):
        patch_seeds = patch.take(seeds)
        stems = wanted
        canopy = canopies[number] if canopies else None
        if unfiltered:
            all_seeds = patch.take(unfiltered.seeds)
            patch_seeds, stems = with_unlisted(patch_seeds, wanted, all_seeds, unfiltered.measures[number])
            canopy = unfiltered.canopies[number]
        diameters = stems["likely_diameter"].copy()
        grown = grow_crowns(
            patch, patch.take(metres), patch_seeds, stems["id"], diameters, settings.crowns, model, canopy
        )
        if unfiltered:
            grown = np.where(np.isin(grown, wanted["id"]), grown, np.uint32(0))
        parts.append(grown)
    return cloud.join(parts, np.uint32)


@dataclass(frozen=True)
class Corrected:
    labels: TreeLabels
    new_trees: Sequence[int]  # The ids of the trees that the corrections made.
    edits: Edits


def corrected(
    cloud: Cloud,
    heights: FileHeights,
    grown: TreeLabels,
    corrections: Sequence[Correction],
    settings: Settings,
) -> Corrected:
    """With corrections, the trees that are left are numbered from 1 in their order, and new ones follow."""
    if not corrections:
        return Corrected(grown, (), Edits(1))
    # Imported here, as most runs have no corrections.
    from .corrections.editor import edits_for
    from .corrections.excerpt import Excerpt

    # The user's own ids may be too high to count on from.
    ids, tree_ids = numbered_labels(grown.tree_ids)
    seeds = tree_ids * (grown.seeds == grown.tree_ids)
    whole = Excerpt(cloud, cloud.filled(heights), seeds, tree_ids, settings.stems)
    edits = edits_for(corrections, lambda _: whole, len(ids) + 1)
    labels = edits.applied(TreeLabels(tree_ids, seeds, grown.confidences))
    left = numbered_labels(labels.tree_ids)[0]
    numbering = np.zeros(edits.next_id, np.uint32)
    numbering[left] = np.arange(1, len(left) + 1)
    new_trees = [int(numbering[tree]) for tree in sorted(edits.new_trees) if numbering[tree]]
    return Corrected(labels.renumbered(numbering), new_trees, edits)


def wood_leaf(cloud: Cloud, heights: FileHeights, tree_ids: Labels) -> Array:
    metres = cloud.filled(heights)
    parts = [label_wood(patch, patch.take(metres), patch.take(tree_ids)) for patch in cloud.patches]
    return cloud.join(parts, np.uint8)


def tree_table(
    cloud: Cloud,
    heights: FileHeights,
    labels: TreeLabels,
    settings: Settings,
    on_seeds: Sequence[MeasuredStems] = (),
) -> Table:
    """A row for each tree. `inventory.finish` completes the table.

    `on_seeds` is from the `Stems` whose seeds the labels still have.
    """
    return outlined_trees(cloud, heights, labels, settings, on_seeds)[0]


def outlined_trees(
    cloud: Cloud,
    heights: FileHeights,
    labels: TreeLabels,
    settings: Settings,
    on_seeds: Sequence[MeasuredStems] = (),
    with_edges: bool = True,
) -> tuple[Table, list[Positions]]:
    """The `tree_table`, and the corners of each row's crown in the file's coordinates.

    `with_edges` is as for `tabulate`.
    """
    outlines: list[Positions] = []
    metres = cloud.metres(heights)
    tables = []
    for number, patch in enumerate(cloud.patches):
        trees = tabulate(
            patch,
            patch.take(metres),
            patch.take(labels.tree_ids),
            patch.take(labels.seeds),
            settings.stems,
            labels.confidences,
            on_seeds[number] if on_seeds else None,
            with_edges,
        )
        tables.append(trees.table)
        outlines += map(patch.to_file, trees.outlines)
    rows = np.concatenate(tables or [merged([])])
    # A tree that comes in several parts has the outline of its largest, as it has its measures.
    largest_parts = least_in_cells(np.outer(rows["tree_id"], [0, 1]), -rows["points"])
    return merged([rows]), [outlines[row] for row in largest_parts]
