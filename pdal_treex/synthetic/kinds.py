"""Kinds of crown. A pair is the range from which each stand draws its own value."""

from __future__ import annotations

from dataclasses import dataclass

Range = tuple[float, float]


@dataclass(frozen=True)
class Kind:
    height: Range  # Of the canopy, in metres.
    radius: Range  # Of the crown, as a share of the height.
    length: Range  # The same.
    widest_at: Range  # The share of the crown's length that lies under its widest part.
    fullness: Range  # The crown's outline: 1 is a cone, 2 an ellipse, and more is flat on top.
    rise: Range  # Of the limbs, over their run.
    forks: bool  # Whether the stem dissolves into limbs, or runs through to the top.
    bare_limb: Range = (0.2, 0.6)  # The share of a limb, from the stem out, that has no leaves.
    leaf_area: Range = (1.5, 6)  # Over the crown's area in plan.
    clump: Range = (0.08, 0.25)  # Metres: how far leaves scatter round their twig.
    raggedness: Range = (0.08, 0.45)  # How unequal the limbs are.


KINDS = {
    "spruce": Kind(
        (8, 38), (0.07, 0.17), (0.45, 0.95), (0.03, 0.3), (0.9, 1.4), (-0.5, 0.2), False, (0.1, 0.4), (3, 9)
    ),
    "pine": Kind((8, 32), (0.08, 0.19), (0.25, 0.65), (0.2, 0.6), (1.3, 2.4), (-0.1, 0.6), False, (0.4, 0.85)),
    "pole": Kind((7, 25), (0.04, 0.1), (0.25, 0.75), (0.1, 0.5), (1.1, 2), (-0.2, 0.5), False, clump=(0.06, 0.15)),
    "broadleaf": Kind((12, 36), (0.11, 0.27), (0.25, 0.65), (0.3, 0.7), (1.7, 3), (0.4, 1.2), True, clump=(0.15, 0.4)),
    "birch": Kind((9, 28), (0.07, 0.15), (0.2, 0.6), (0.3, 0.7), (1.5, 2.4), (0.7, 1.8), True, clump=(0.1, 0.3)),
    "orchard": Kind((5, 16), (0.2, 0.42), (0.55, 0.92), (0.25, 0.6), (1.4, 2.5), (0.3, 1.1), True),
    "bare": Kind((10, 32), (0.1, 0.34), (0.25, 0.7), (0.3, 0.7), (1.6, 2.6), (0.5, 1.4), True, leaf_area=(0, 0.5)),
    "pagoda": Kind(
        (7, 24),
        (0.18, 0.36),
        (0.7, 0.92),
        (0.12, 0.4),
        (0.6, 1.1),
        (0, 0.9),
        False,
        (0.1, 0.5),
        (3, 9),
        (0.12, 0.35),
        (0.25, 0.6),
    ),
    "veteran": Kind(
        (9, 34),
        (0.14, 0.32),
        (0.4, 0.85),
        (0.2, 0.7),
        (1.3, 3),
        (0.2, 1),
        True,
        clump=(0.15, 0.4),
        raggedness=(0.45, 0.8),
    ),
    "fir": Kind(
        (10, 34),
        (0.06, 0.14),
        (0.7, 0.97),
        (0.1, 0.6),
        (1.2, 3),
        (-0.4, 0.4),
        False,
        (0, 0.5),
        (0.8, 4),
        raggedness=(0.35, 0.7),
    ),
    "aspen": Kind((12, 30), (0.05, 0.13), (0.12, 0.4), (0.3, 0.7), (1.7, 3), (0.6, 1.5), True, clump=(0.1, 0.3)),
    "oak": Kind((12, 30), (0.13, 0.3), (0.15, 0.45), (0.45, 0.8), (2, 4), (0.3, 1), True, leaf_area=(2, 7)),
    "longleaf": Kind((12, 28), (0.11, 0.24), (0.2, 0.5), (0.3, 0.7), (1.6, 3), (0, 0.6), False, (0.5, 0.85), (1, 3.5)),
    "willow": Kind((6, 20), (0.22, 0.55), (0.7, 0.95), (0.1, 0.55), (1.5, 2.8), (0.3, 1.2), True, leaf_area=(1, 6)),
    "bush": Kind((3.5, 8), (0.45, 1.1), (0.6, 0.95), (0.1, 0.5), (1.6, 3), (0.3, 1), True, raggedness=(0.05, 0.3)),
    "young": Kind((2, 8), (0.14, 0.36), (0.75, 0.97), (0.03, 0.4), (0.9, 2), (0, 0.8), False, clump=(0.04, 0.12)),
    "cypress": Kind((8, 22), (0.05, 0.09), (0.9, 0.97), (0.2, 0.4), (1.6, 2.2), (1.5, 2.5), False, (0.1, 0.3), (8, 14)),
    "umbrella": Kind((10, 22), (0.25, 0.38), (0.25, 0.35), (0.65, 0.8), (3, 4), (0.4, 0.7), True),
}
# No network is trained on these, so that the benchmarks can show how it does on crowns that it has never seen.
HELD_OUT = ("cypress", "umbrella")
