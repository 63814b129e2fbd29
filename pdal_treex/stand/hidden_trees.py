"""How many trees a scan from below has missed, where its stems show."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..cloud.array_types import Mask, Table
from ..cloud.arrays import Array
from ..inventory.table import are_sound
from ..tubes.ramp import Ramp

# Where some trees were barely found, others like them were just missed. These are the missed trees, less the false
# ones, for each found tree. They were fitted on generated stands.
_MISSED_BY_CONFIDENCE = Ramp({0.6: 0.9, 0.88: 0})
_MISSED_IF_UNSOUND = 0.1  # For a tree without a confidence, as when its label is the user's.
_CROWDING = 2  # Where many are barely found, each stands for more: so many times their mean, on top.

_STEMS_SEEN_FROM = 0.85  # Where this share of the inner trees show a stem, any tree in the scan would.


def missed_per_tree(trees: Table) -> Array:
    """How many trees like it each of a plot's trees stands for, besides itself."""
    if len(trees) == 0:
        return np.zeros(0)
    confidences = trees["confidence"]
    by_soundness = np.where(are_sound(trees) | (trees["found_by"] == "user"), 0, _MISSED_IF_UNSOUND)
    missed = np.where(np.isfinite(confidences), _MISSED_BY_CONFIDENCE(confidences), by_soundness)
    return missed * (1 + _CROWDING * missed.mean())


def only_reach_in(table: Table) -> Mask:
    """Which of a scan's trees are crowns whose stems stand outside it.

    Where stems show, that is any crown at the scan's edge that has none.
    """
    is_stemless = table["found_by"] == "crown"
    is_candidate = is_stemless & table["cut_by_edge"]
    others = is_stemless[~is_candidate]
    have_stems = np.count_nonzero(~others) >= max(_STEMS_SEEN_FROM * len(others), is_candidate.sum())
    return is_candidate & have_stems


def out_of_view(trees: Table, outline: Any, in_view: Any) -> tuple[float, Mask]:
    """Returns the share of a plot's outline that isn't `in_view`, and which of its trees stand there."""
    import shapely

    if in_view is None or outline.area == 0:
        return 0.0, np.zeros(len(trees), bool)
    return 1 - outline.intersection(in_view).area / outline.area, ~shapely.intersects_xy(
        in_view, trees["x"], trees["y"]
    )
