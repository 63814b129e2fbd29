"""What the tasks of a tile run share, beyond the survey."""

from __future__ import annotations

from dataclasses import dataclass

from ...cloud.intensity import IntensityScale
from ...io.merging import Merger
from ...stems.known import KnownStems
from .grid import Cut
from .survey import Survey


@dataclass(frozen=True)
class Labelling:
    survey: Survey
    scale: IntensityScale
    known: KnownStems | None
    cut: Cut | None
    merger: Merger | None  # None if each input gets an output of its own.
