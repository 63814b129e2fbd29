"""What a file's classes and flags say about its points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..settings import NOISE_CLASSES, CloudSettings
from .array_types import Classes, Mask, Metres
from .arrays import Array
from .cube_shapes import CubeShapes
from .scaled import Column

GROUND_CLASS = 2
_MEANINGS = {6: "buildings", 9: "water", 17: "bridges"} | dict.fromkeys(NOISE_CLASSES, "noise")
_MEANINGS |= dict.fromkeys((13, 14, 15, 16), "power lines")
_SAMPLE, _MOST_LEFT_OUT, _MOST_MINGLED = 40_000, 0.2, 0.02
_FLAT = 0.02  # Of the variance across a surface to that along it.


def ruled_out(classification: Classes | None, ignored: Sequence[int], withheld: Mask | None = None) -> Mask | None:
    """Which points take no part, or None if all do."""
    out = withheld
    if classification is not None:
        out = np.zeros(len(classification), bool)
        highest = classification.max(initial=0)
        for number in ignored:
            if not number > highest:  # Most scans are unclassified, and need no look at all.
                out |= classification == number
        if withheld is not None:
            out |= withheld
    return out if out is not None and out.any() else None


def treeless_among(classification: Classes, classes: Sequence[int], tree_ids: Array) -> Mask | bool:
    """In a labelled cloud: the points of these classes that have no tree. They took no part in the labelling."""
    among = ruled_out(classification, classes)
    return False if among is None else among & ~(tree_ids > 0)


def with_ground_class(classification: Classes, ground: Mask) -> Classes:
    """Class 2 on the terrain points of class 0 or 1. No other class changes."""
    changed = classification.copy()
    np.putmask(changed, ground & (classification <= 1), GROUND_CLASS)
    return changed


def left_out_notes(xyz: Sequence[Column], classes: Classes, ignored: Sequence[int], unit: float) -> list[str]:
    """A class is left out for what LAS means by it. A scatter that is large, or mingles with the trees, is foliage."""
    step = len(classes) // _SAMPLE + 1
    sample, notes = classes[::step], list[str]()
    if tuple(ignored) != CloudSettings().ignored_classes or (is_out := ruled_out(sample, ignored)) is None:
        return notes
    metres = np.nan_to_num(np.stack([column[::step] for column in xyz]), posinf=0, neginf=0) * unit
    cubes = [1, 2**17, 2**34] @ (metres // 1)
    mingles = np.isin(cubes, cubes[~is_out & (sample != GROUND_CLASS)])
    for number in np.unique(sample[is_out]).tolist():
        own = sample == number
        share, is_mingled = own.mean(), number not in NOISE_CLASSES and mingles[own].mean() > 0.5
        if share > (_MOST_MINGLED if is_mingled else _MOST_LEFT_OUT) and not _is_a_surface(metres[:, own]):
            others = ",".join(str(other) for other in ignored if other != number)
            notes.append(
                f"Class {number:.0f} holds {share:.0%} of the points, and is left out, as LAS uses it for "
                f"{_MEANINGS[number]}. If it is vegetation in this file, set cloud.ignored_classes=[{others}]."
            )
    return notes


def _is_a_surface(metres: Metres) -> bool:
    """As roofs, walls and water are. Judged in the smallest cubes that most of the points fill."""
    for side in (0.5, 1, 2, 4):
        if (shapes := CubeShapes.of(metres, side)).counts.sum() > metres.shape[1] / 2:
            least, middle, _ = shapes.variances.T
            return bool(np.average(least < _FLAT * middle, weights=shapes.counts) > 0.5)
    return False
