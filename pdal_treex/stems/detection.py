"""The result that both ways of finding stems return."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field, replace

from ..canopy.votes import Canopy
from ..cloud.array_types import Labels, Metres, Percents, Rows
from ..cloud.arrays import Array
from .candidate_log import CandidateLog

CONFIDENCE = "StemConfidence"  # The dimension that holds `Detection.confidences`.

X, Y, GROUND, DIAMETER = range(4)  # The columns of `Detection.stems`.


@dataclass
class Detection:
    """The trees that were found in one patch."""

    # A row for each tree, in metres: x and y at breast height, the ground's z there, and the diameter.
    # The diameter is NaN for a tree that shows no stem.
    stems: Array
    seeds: Labels  # For each point, its tree's row in `stems` plus 1, or 0.
    log: CandidateLog
    # For each setting that limits a tree's size, x and y of the clear stems that it dropped.
    limited: dict[str, Array] = field(default_factory=dict)

    # Only the paper's method fills in these.
    intensity_ignored: bool = False  # The intensity filter would have removed nearly all stems, and was skipped.
    unfitted: Rows | None = None  # One point for each voxel of the clusters that failed the tests of their circles.

    # Only `auto` fills in these.
    canopy: Canopy | None = None
    confidences: Percents | None = None  # For each point; only seeds have one.
    tops: Metres | None = None  # How high above the ground each tree's seeds reach.

    def copy(self) -> Detection:
        """Returns a deep copy, which shares only the canopy, as nothing changes that."""
        copied = deepcopy(replace(self, canopy=None))
        copied.canopy = self.canopy
        return copied
