"""The second step: the stems, with their seeds, measures and ids."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..canopy.model import model_of
from ..canopy.votes import Canopy
from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels, Metres, Percents, Positions, StemMeasures, Table
from ..cloud.arrays import Array
from ..cloud.intensity import IntensityScale
from ..cloud.patch import Patch
from ..inventory.field_sheet import FieldSheet
from ..inventory.known import known_stems
from ..inventory.matching import TreeList
from ..settings import Settings
from ..stems import cover_of, detect_stems
from ..stems.candidate_log import CANDIDATE_COLUMNS
from ..stems.cover import NO_COVER, Cover
from ..stems.detection import Detection
from ..stems.diagnosis import Diagnosis
from ..stems.known import KnownStems, keep_known
from ..stems.limits import within_limits, without_limits
from ..stems.measuring import MeasuredStems, feet_in, measure_stems

Known = FieldSheet | KnownStems | None  # A sheet is laid on the cloud's own trees first.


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
