"""One call of a stage: the points that PDAL hands it, and what else is known of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import Mask, Positions
from ..cloud.arrays import Array
from .options import StageOptions

Dimensions = dict[str, Array]


@dataclass(frozen=True)
class View:
    ins: Dimensions
    cloud: Cloud
    options: StageOptions
    nominal_unit: float  # Metres in a unit of X and Y. Unlike the cloud's true ones, it is the same in every tile.
    upstream: list[dict[str, Any]]  # The summaries of our stages that feed it.
    may_leave_ids: bool  # Whether there may be points with ids that the stage doesn't see.
    are_shared: Mask | None  # Which of its points earlier views have too.

    def count_new(self, values: Array) -> int:
        """How many points have a value other than 0, without those that an earlier view has counted."""
        return int(np.count_nonzero(values if self.are_shared is None else values[~self.are_shared]))


def latest_summary(summaries: list[dict[str, Any]], stage: str) -> dict[str, Any]:
    return next((summary for summary in reversed(summaries) if summary["stage"] == stage), {})


def plan_of(ins: Dimensions) -> Positions:
    return np.column_stack([ins["X"], ins["Y"]])
