"""What the tasks of a tile run share, beyond the survey."""

from __future__ import annotations

from dataclasses import dataclass

from ...cloud.intensity import IntensityScale
from ...io.las.merging import Merger
from ...io.provenance import Provenance
from ...stems.known import KnownStems
from ...survey.grid import AreaCells
from ...survey.spooled import TiledSurvey


@dataclass(frozen=True)
class TileJob:
    survey: TiledSurvey
    scale: IntensityScale
    known: KnownStems | None
    cut: AreaCells | None
    merger: Merger | None  # None if each input gets an output of its own.
    provenance: Provenance
    copc: bool
