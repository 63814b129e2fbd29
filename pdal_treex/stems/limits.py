"""The user's limits on a tree's size. `auto` applies them after it has found and measured the trees."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Rows, StemMeasures
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL, Patch
from ..settings import PRESETS, StemSettings
from ..tubes.clear import clear_stems_among
from .detection import Detection

_BARK_MARGIN = 0.2  # Metres. The bark of a thick stem strays this far from its traced circle.


def without_limits(settings: StemSettings) -> StemSettings:
    """Returns the settings that `auto` searches with: limits at least as wide as the preset's.

    A tree that wasn't sought because of its size would come back as a crown, or go to its neighbours.
    """
    if settings.method != "traces":
        return settings
    preset = PRESETS["auto"].stems
    return replace(
        settings,
        min_diameter=min(settings.min_diameter, preset.min_diameter),
        max_diameter=max(settings.max_diameter, preset.max_diameter),
        min_tree_height=min(settings.min_tree_height, preset.min_tree_height),
    )


def within_limits(found: Detection, measures: StemMeasures, settings: StemSettings) -> StemMeasures:
    """Returns the measures of the trees within the limits. The other trees lose their seeds in `found`.

    A tree that shows only its crown has no diameter, and so passes the limits on that.
    """
    assert found.tops is not None
    rows = measures["id"] - 1
    has_dbh = np.isfinite(measures["dbh"])
    diameters = np.where(has_dbh, measures["dbh"], measures["likely_diameter"])
    tops = found.tops[rows]
    is_outside_diameters = (diameters < settings.min_diameter) | (diameters > settings.max_diameter)
    is_short = tops < settings.min_tree_height
    is_dropped = is_outside_diameters | is_short
    found.seeds[np.isin(found.seeds, measures["id"][is_dropped])] = 0

    found.log.reorder(rows)
    found.log.apply("diameter", diameters, ~is_outside_diameters, "outside stems.min_diameter to stems.max_diameter")
    found.log.at_least("tree_height", tops[~is_outside_diameters], "min_tree_height", settings.min_tree_height)

    # A stem with a DBH is a clear one, and the user should hear that it was dropped.
    xy = np.column_stack([measures["x"], measures["y"]])
    found.limited |= _dropped_by_diameter(xy, measures["dbh"], settings)
    found.limited["min_tree_height"] = np.vstack([found.limited["min_tree_height"], xy[is_short & has_dbh]])
    return measures[~is_dropped]


def note_unfitted(detection: Detection, patch: Patch, heights: Metres, settings: StemSettings) -> None:
    """Records in `detection.limited` the clear stems that the paper's method missed because of their diameter.

    It fits no circle outside the limits, so the tracer looks at the clusters whose circles failed.
    """
    if detection.unfitted is None or len(detection.unfitted) == 0:
        return
    stems = _clear_stems_at(detection.unfitted, patch, heights)
    detection.limited |= _dropped_by_diameter(stems[:, :2], stems[:, 2], settings)


def are_on_stems_beyond_limits(xy: Metres, rows: Rows, patch: Patch, heights: Metres, settings: StemSettings) -> Mask:
    """Tells which places lie within a clear stem that is too thick or too thin. Those are traced among `rows`."""
    is_on_one = np.zeros(len(xy), bool)
    for x, y, diameter in _clear_stems_at(rows, patch, heights):
        if not settings.min_diameter <= diameter <= settings.max_diameter:
            is_on_one |= np.hypot(xy[:, 0] - x, xy[:, 1] - y) <= diameter / 2 + _BARK_MARGIN
    return is_on_one


def _clear_stems_at(rows: Rows, patch: Patch, heights: Metres) -> Array:
    """Returns x, y and the diameter of each clear stem among these points of the patch."""
    points = patch.at(rows)
    picked, _, _ = _native.voxelise(points, None, VOXEL, False, False, patch.threads)
    return clear_stems_among(points[picked], heights[rows[picked]], patch.threads)


def _dropped_by_diameter(xy: Metres, diameters: Metres, settings: StemSettings) -> dict[str, Metres]:
    """For each of the two limits, returns x and y of the stems beyond it."""
    return {
        "min_diameter": xy[diameters < settings.min_diameter],
        "max_diameter": xy[diameters > settings.max_diameter],
    }
