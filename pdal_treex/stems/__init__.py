"""Stage two: stems and their seed points (section 3.2 of the paper)."""

from __future__ import annotations

from dataclasses import replace

from ..canopy.model import Model
from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from ..cloud.buffers import CANOPY_SHARE, Buffer
from ..cloud.intensity import IntensityScale
from ..cloud.patch import Patch
from ..settings import StemSettings
from .auto import detect_by_traces
from .detection import Detection
from .limits import note_unfitted
from .paper import detect_by_clusters

_STEM_SHARE = 0.75  # Of a tile's buffer.


def detect_stems(
    patch: Patch,
    heights: Metres,
    intensity: Array | None,
    scale: IntensityScale,
    settings: StemSettings,
    model: Model,
) -> Detection:
    if settings.method == "traces":
        found = detect_by_traces(patch, heights, settings, model)
    else:
        found = detect_by_clusters(patch, heights, intensity, scale, settings)
        # A scanner that uses only the low end of its range must not cost the stand its stems.
        if found.log.removed["intensity"] > 4 * len(found.stems):
            retried = detect_by_clusters(patch, heights, None, scale, settings)
            if len(retried.stems) > 4 * len(found.stems):
                found = replace(retried, intensity_ignored=True)
        note_unfitted(found, patch, heights, settings)
    return found


def stem_buffer(settings: StemSettings) -> Buffer:
    """Stems reach less far than crowns, but `traces` finds trees by their crowns too."""
    return Buffer(_STEM_SHARE, CANOPY_SHARE if settings.method == "traces" else _STEM_SHARE)


def reads_intensity(settings: StemSettings) -> bool:
    return settings.method == "clusters"
