"""What either way of finding stems returns."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field, replace

from ..canopy.votes import Canopy
from ..cloud.array_types import Labels, Metres, Percents, Rows
from ..cloud.arrays import Array
from .candidate_log import CandidateLog

CONFIDENCE = "StemConfidence"  # The dimension that holds `Detection.confidences`.


@dataclass
class Detection:
    stems: Array  # Metres: x and y at breast height, the ground there, and the diameter, NaN without a stem.
    seeds: Labels  # For each point, its stem's row plus 1, or 0.
    log: CandidateLog
    layer_points: int = 0
    clustered_share: float = 1.0  # Of the layer's voxels.
    intensity_ignored: bool = False
    canopy: Canopy | None = None
    limited: dict[str, Array] = field(default_factory=dict)  # By setting: x and y of the clear stems that it dropped.
    confidences: Percents | None = None  # On the seeds.
    tops: Metres | None = None  # How high each tree's seeds reach.
    unfitted: Rows | None = None  # The rows of the clusters that no circles fitted.

    def copy(self) -> Detection:
        """The canopy is shared, as nothing changes it."""
        return replace(deepcopy(replace(self, canopy=None)), canopy=self.canopy)
