"""The user's limits on a stem's diameter. `auto` holds them against the DBH of the table, once that is measured."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..cloud.arrays import Array
from ..settings import PRESETS, StemSettings
from .auto.screening import OUTSIDE_THE_DIAMETERS
from .detection import Detection


def without_limits(settings: StemSettings) -> StemSettings:
    """A stem that wasn't traced for its size would come back as a crown, or go to its neighbours."""
    if settings.method != "traces":
        return settings
    usual = PRESETS["auto"].stems
    return replace(
        settings,
        min_diameter=min(settings.min_diameter, usual.min_diameter),
        max_diameter=max(settings.max_diameter, usual.max_diameter),
    )


def within_limits(found: Detection, measures: Array, settings: StemSettings) -> Array:
    """The measures of the trees that stay. The others lose their seeds. A tree that shows no stem always stays."""
    diameters = np.where(np.isfinite(measures["dbh"]), measures["dbh"], measures["girth"])
    outside = (diameters < settings.min_diameter) | (diameters > settings.max_diameter)
    found.seeds[np.isin(found.seeds, measures["id"][outside])] = 0
    found.funnel.reorder(measures["id"] - 1)
    found.funnel.apply("diameter", diameters, ~outside, OUTSIDE_THE_DIAMETERS)
    return measures[~outside]
