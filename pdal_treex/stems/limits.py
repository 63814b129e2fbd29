"""The user's limits on a tree's size. `auto` holds them against the trees that it has found and measured."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, StemMeasures
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL, Patch
from ..settings import PRESETS, StemSettings
from ..tubes.clear import clear_stems_among
from .detection import Detection

OUTSIDE_THE_DIAMETERS = "outside stems.min_diameter to stems.max_diameter"


def without_limits(settings: StemSettings) -> StemSettings:
    """A tree that wasn't sought for its size would come back as a crown, or go to its neighbours."""
    if settings.method != "traces":
        return settings
    usual = PRESETS["auto"].stems
    return replace(
        settings,
        min_diameter=min(settings.min_diameter, usual.min_diameter),
        max_diameter=max(settings.max_diameter, usual.max_diameter),
        min_tree_height=min(settings.min_tree_height, usual.min_tree_height),
    )


def within_limits(found: Detection, measures: StemMeasures, settings: StemSettings) -> StemMeasures:
    """The measures of the trees that stay. The others lose their seeds. No diameter is held against a crown."""
    assert found.tops is not None
    diameters = np.where(np.isfinite(measures["dbh"]), measures["dbh"], measures["likely_diameter"])
    outside = (diameters < settings.min_diameter) | (diameters > settings.max_diameter)
    tops, places = found.tops[measures["id"] - 1], np.column_stack([measures["x"], measures["y"], measures["dbh"]])
    short = tops < settings.min_tree_height
    found.seeds[np.isin(found.seeds, measures["id"][outside | short])] = 0
    found.log.reorder(measures["id"] - 1)
    found.log.apply("diameter", diameters, ~outside, OUTSIDE_THE_DIAMETERS)
    found.log.at_least("tree_height", tops[~outside], "min_tree_height", settings.min_tree_height)
    too_short = np.vstack([found.limited["min_tree_height"], places[short & np.isfinite(measures["dbh"]), :2]])
    found.limited |= _by_limit(places, settings) | {"min_tree_height": too_short}
    return measures[~(outside | short)]


def note_unfitted(found: Detection, patch: Patch, heights: Metres, settings: StemSettings) -> None:
    """The paper fits no circle outside the diameters, so the tracer looks at the clusters that got none."""
    if found.unfitted is not None and len(found.unfitted):
        points = patch.at(found.unfitted)
        rows = _native.voxelise(points, None, VOXEL, False, False, patch.threads)[0]
        found.limited |= _by_limit(
            clear_stems_among(points[rows], heights[found.unfitted[rows]], patch.threads), settings
        )


def _by_limit(stems: Array, settings: StemSettings) -> dict[str, Array]:
    return {
        "min_diameter": stems[stems[:, 2] < settings.min_diameter, :2],
        "max_diameter": stems[stems[:, 2] > settings.max_diameter, :2],
    }
