"""Stage two: finds the stems and their seed points (section 3.2 of the paper).

`paper` finds them by clusters, as the paper does. `auto` finds them by traces and by the canopy's votes.
"""

from __future__ import annotations

from dataclasses import replace

from ..canopy.model import Model
from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from ..cloud.buffers import CANOPY_BUFFER_FACTOR, Buffer
from ..cloud.intensity import IntensityScale
from ..cloud.patch import Patch
from ..settings import PRESETS, Settings, StemSettings
from .auto import detect_by_traces
from .cover import CanopySquares, Cover
from .detection import Detection
from .limits import note_unfitted
from .paper import detect_by_clusters

_STEM_SHARE = 0.75  # Of a tile's buffer. Stems reach less far than crowns.
_MOST_GAIN_WITHOUT_INTENSITY = 4  # If skipping the intensity filter multiplies the stems by more, it is skipped.


def detect_stems(
    patch: Patch,
    heights: Metres,
    intensity: Array | None,
    scale: IntensityScale,
    settings: StemSettings,
    model: Model,
) -> Detection:
    if settings.method == "traces":
        return detect_by_traces(patch, heights, settings, model)

    detection = detect_by_clusters(patch, heights, intensity, scale, settings)
    # A scanner that uses only the low end of its intensity range must not cost the stand its stems.
    far_more_stems = _MOST_GAIN_WITHOUT_INTENSITY * len(detection.stems)
    if detection.log.removed["intensity"] > far_more_stems:
        without_intensity = detect_by_clusters(patch, heights, None, scale, settings)
        if len(without_intensity.stems) > far_more_stems:
            detection = replace(without_intensity, intensity_ignored=True)
    note_unfitted(detection, patch, heights, settings)
    return detection


def cover_of(patch: Patch, heights: Metres, detected: Array, chosen: Array, settings: Settings) -> Cover:
    """The canopy, and which of it stands over a stem. Both arrays have the columns of `Detection.stems`.

    A user may leave trees out on purpose, by a list or by limits and filters. So besides the `chosen` stems, all that
    were `detected` count. If most of the canopy still has none, so do those that the unchanged preset finds.
    """
    canopy = CanopySquares.of(patch, heights)
    has_stem = canopy.borne_by(detected) | canopy.borne_by(chosen)
    preset = replace(PRESETS[settings.preset].stems, fixed_thresholds=settings.stems.fixed_thresholds)
    is_mostly_stemless = 2 * has_stem.sum() < len(has_stem)
    if is_mostly_stemless and preset.method == "clusters" and preset != settings.stems:
        by_preset = detect_by_clusters(patch, heights, None, IntensityScale.of(None), preset)
        has_stem |= canopy.borne_by(by_preset.stems)
    return Cover(patch.to_file(canopy.centres), has_stem).among(canopy.is_inner)


def stem_buffer(settings: StemSettings) -> Buffer:
    """How much of a tile's surroundings stem detection has to see. `traces` finds trees by their crowns too."""
    return Buffer(least=_STEM_SHARE, wanted=CANOPY_BUFFER_FACTOR if settings.method == "traces" else _STEM_SHARE)


def reads_intensity(settings: StemSettings) -> bool:
    return settings.method == "clusters"
