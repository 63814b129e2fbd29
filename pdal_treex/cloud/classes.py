"""What a file's classes and flags say about its points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .array_types import Classes, Mask
from .arrays import Array

GROUND_CLASS = 2


def ruled_out(classification: Classes | None, ignored: Sequence[int], withheld: Mask | None = None) -> Mask | None:
    """Marks the points that are withheld or of an `ignored` class. Returns None if all points take part."""
    is_out = withheld
    if classification is not None:
        is_out = np.zeros(len(classification), bool)
        highest_class = classification.max(initial=0)
        for ignored_class in ignored:
            if ignored_class > highest_class:
                continue  # Most scans are unclassified, and need no look at all.
            is_out |= classification == ignored_class
        if withheld is not None:
            is_out |= withheld
    if is_out is None or not is_out.any():
        return None
    return is_out


def treeless_among(classification: Classes, classes: Sequence[int], tree_ids: Array) -> Mask | bool:
    """Marks the points of a labelled cloud that are of these classes and have no tree.

    They took no part in the labelling. Returns False if no point is of these classes.
    """
    in_classes = ruled_out(classification, classes)
    if in_classes is None:
        return False
    return in_classes & ~(tree_ids > 0)  # An id of NaN is no tree either.


def with_ground_class(classification: Classes, ground: Mask) -> Classes:
    """Returns a copy in which the terrain points of class 0 or 1 have class 2. No other class changes."""
    becomes_ground = ground & (classification <= 1)
    # A masked assignment would take ten times as long.
    return classification + becomes_ground * (GROUND_CLASS - classification)
