"""What the tasks of a tile run share, beyond the survey."""

from __future__ import annotations

from dataclasses import dataclass

from ...cloud.arrays import Array
from ...cloud.intensity import IntensityScale
from ...crowns.corrections import Mending
from ...io.merging import Merger
from ...io.recipe import Recipe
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
    recipe: Recipe

    def numbering(self, mending: Mending) -> Array:
        """Trees that stand outside the area get 0. They have grown all the same."""
        return mending.numbering(self.cut.area.holds(*mending.places[:, :2].T) if self.cut else True)
