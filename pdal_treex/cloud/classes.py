"""What a file's classes and flags say about its points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..settings import NOISE_CLASSES, CloudSettings
from .array_types import Classes, Mask, Metres
from .arrays import Array
from .cube_shapes import CubeShapes, cube_keys
from .scaled import Column

GROUND_CLASS = 2
# What LAS means by the classes that are left out by default.
_MEANINGS = {
    6: "buildings",
    9: "water",
    17: "bridges",
    **dict.fromkeys(NOISE_CLASSES, "noise"),
    **dict.fromkeys((13, 14, 15, 16), "power lines"),
}
_SAMPLE_SIZE = 40_000  # Points.
_MOST_LEFT_OUT = 0.2  # A class that holds a larger share of the points may be vegetation.
_MOST_MINGLED = 0.02  # That share for a class that mingles with the trees.
_MINGLING_CUBE = 1  # Metres. A class mingles if most of its points share such a cube with vegetation.
_SURFACE_CUBES = (0.5, 1, 2, 4)  # Metres. The sides of the cubes in which a class may prove flat.
_FLAT = 0.02  # In a flat cube, the variance across the surface is under this share of that along it.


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
    changed = classification.copy()
    np.putmask(changed, ground & (classification <= 1), GROUND_CLASS)
    return changed


def left_out_notes(xyz: Sequence[Column], classes: Classes, ignored: Sequence[int], unit: float) -> list[str]:
    """Returns a note for each class that is left out for what LAS means by it, but looks like vegetation here.

    Such a class is no surface, and is either large or mingles with the trees. A user who has chosen the `ignored`
    classes gets no note.
    """
    if tuple(ignored) != CloudSettings().ignored_classes:
        return []
    stride = len(classes) // _SAMPLE_SIZE + 1
    sampled_classes = classes[::stride]
    is_out = ruled_out(sampled_classes, ignored)
    if is_out is None:
        return []

    sample = np.stack([column[::stride] for column in xyz])
    metres = np.nan_to_num(sample, posinf=0, neginf=0) * unit
    cubes = cube_keys(metres, _MINGLING_CUBE)
    is_vegetation = ~is_out & (sampled_classes != GROUND_CLASS)
    is_by_vegetation = np.isin(cubes, cubes[is_vegetation])

    notes = []
    for number in np.unique(sampled_classes[is_out]).tolist():
        in_class = sampled_classes == number
        share = in_class.mean()
        mingles = number not in NOISE_CLASSES and is_by_vegetation[in_class].mean() > 0.5
        largest_share = _MOST_MINGLED if mingles else _MOST_LEFT_OUT
        if share > largest_share and not _is_a_surface(metres[:, in_class]):
            others = ",".join(str(other) for other in ignored if other != number)
            notes.append(
                f"Class {number:.0f} holds {share:.0%} of the points, and is left out, as LAS uses it for "
                f"{_MEANINGS[number]}. If it is vegetation in this file, set cloud.ignored_classes=[{others}]."
            )
    return notes


def _is_a_surface(metres: Metres) -> bool:
    """Whether most points lie flat, as on roofs, walls and water. The smallest cubes that most of them fill decide."""
    point_count = metres.shape[1]
    for side in _SURFACE_CUBES:
        shapes = CubeShapes.of(metres, side)
        if shapes.counts.sum() > point_count / 2:
            across, along, _ = shapes.variances.T
            flat_share = np.average(across < _FLAT * along, weights=shapes.counts)
            return bool(flat_share > 0.5)
    return False
