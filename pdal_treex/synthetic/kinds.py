"""Kinds of crown. Each pair is the range from which a stand draws its value: see `Habit`."""

from __future__ import annotations

from dataclasses import dataclass

Range = tuple[float, float]


@dataclass(frozen=True)
class Kind:
    height: Range  # Of the canopy, in metres.
    crown_radius: Range  # As a share of the tree's height.
    crown_length: Range  # As a share of the tree's height.
    widest_at: Range  # The share of the crown's length that lies under its widest part.
    fullness: Range  # The crown's outline: 1 is a cone, 2 an ellipse, and more is flat on top.
    rise: Range  # The limbs' rise over their run.
    forks: bool  # True if the stem dissolves into limbs, False if it runs through to the top.
    bare_limb: Range = (0.2, 0.6)  # The share of a limb, from the stem out, that has no leaves.
    leaf_area_index: Range = (1.5, 6)  # The leaves' area over the crown's area in plan.
    clump: Range = (0.08, 0.25)  # Metres: how far leaves scatter round their twig.
    raggedness: Range = (0.08, 0.45)  # How unequal the limbs are.


KINDS = {
    "spruce": Kind(
        height=(8, 38),
        crown_radius=(0.07, 0.17),
        crown_length=(0.45, 0.95),
        widest_at=(0.03, 0.3),
        fullness=(0.9, 1.4),
        rise=(-0.5, 0.2),
        forks=False,
        bare_limb=(0.1, 0.4),
        leaf_area_index=(3, 9),
    ),
    "pine": Kind(
        height=(8, 32),
        crown_radius=(0.08, 0.19),
        crown_length=(0.25, 0.65),
        widest_at=(0.2, 0.6),
        fullness=(1.3, 2.4),
        rise=(-0.1, 0.6),
        forks=False,
        bare_limb=(0.4, 0.85),
    ),
    "pole": Kind(
        height=(7, 25),
        crown_radius=(0.04, 0.1),
        crown_length=(0.25, 0.75),
        widest_at=(0.1, 0.5),
        fullness=(1.1, 2),
        rise=(-0.2, 0.5),
        forks=False,
        clump=(0.06, 0.15),
    ),
    "broadleaf": Kind(
        height=(12, 36),
        crown_radius=(0.11, 0.27),
        crown_length=(0.25, 0.65),
        widest_at=(0.3, 0.7),
        fullness=(1.7, 3),
        rise=(0.4, 1.2),
        forks=True,
        clump=(0.15, 0.4),
    ),
    "birch": Kind(
        height=(9, 28),
        crown_radius=(0.07, 0.15),
        crown_length=(0.2, 0.6),
        widest_at=(0.3, 0.7),
        fullness=(1.5, 2.4),
        rise=(0.7, 1.8),
        forks=True,
        clump=(0.1, 0.3),
    ),
    "orchard": Kind(
        height=(5, 16),
        crown_radius=(0.2, 0.42),
        crown_length=(0.55, 0.92),
        widest_at=(0.25, 0.6),
        fullness=(1.4, 2.5),
        rise=(0.3, 1.1),
        forks=True,
    ),
    "bare": Kind(
        height=(10, 32),
        crown_radius=(0.1, 0.34),
        crown_length=(0.25, 0.7),
        widest_at=(0.3, 0.7),
        fullness=(1.6, 2.6),
        rise=(0.5, 1.4),
        forks=True,
        leaf_area_index=(0, 0.5),
    ),
    "pagoda": Kind(
        height=(7, 24),
        crown_radius=(0.18, 0.36),
        crown_length=(0.7, 0.92),
        widest_at=(0.12, 0.4),
        fullness=(0.6, 1.1),
        rise=(0, 0.9),
        forks=False,
        bare_limb=(0.1, 0.5),
        leaf_area_index=(3, 9),
        clump=(0.12, 0.35),
        raggedness=(0.25, 0.6),
    ),
    "veteran": Kind(
        height=(9, 34),
        crown_radius=(0.14, 0.32),
        crown_length=(0.4, 0.85),
        widest_at=(0.2, 0.7),
        fullness=(1.3, 3),
        rise=(0.2, 1),
        forks=True,
        clump=(0.15, 0.4),
        raggedness=(0.45, 0.8),
    ),
    "fir": Kind(
        height=(10, 34),
        crown_radius=(0.06, 0.14),
        crown_length=(0.7, 0.97),
        widest_at=(0.1, 0.6),
        fullness=(1.2, 3),
        rise=(-0.4, 0.4),
        forks=False,
        bare_limb=(0, 0.5),
        leaf_area_index=(0.8, 4),
        raggedness=(0.35, 0.7),
    ),
    "aspen": Kind(
        height=(12, 30),
        crown_radius=(0.05, 0.13),
        crown_length=(0.12, 0.4),
        widest_at=(0.3, 0.7),
        fullness=(1.7, 3),
        rise=(0.6, 1.5),
        forks=True,
        clump=(0.1, 0.3),
    ),
    "oak": Kind(
        height=(12, 30),
        crown_radius=(0.13, 0.3),
        crown_length=(0.15, 0.45),
        widest_at=(0.45, 0.8),
        fullness=(2, 4),
        rise=(0.3, 1),
        forks=True,
        leaf_area_index=(2, 7),
    ),
    "longleaf": Kind(
        height=(12, 28),
        crown_radius=(0.11, 0.24),
        crown_length=(0.2, 0.5),
        widest_at=(0.3, 0.7),
        fullness=(1.6, 3),
        rise=(0, 0.6),
        forks=False,
        bare_limb=(0.5, 0.85),
        leaf_area_index=(1, 3.5),
    ),
    "willow": Kind(
        height=(6, 20),
        crown_radius=(0.22, 0.55),
        crown_length=(0.7, 0.95),
        widest_at=(0.1, 0.55),
        fullness=(1.5, 2.8),
        rise=(0.3, 1.2),
        forks=True,
        leaf_area_index=(1, 6),
    ),
    "bush": Kind(
        height=(3.5, 8),
        crown_radius=(0.45, 1.1),
        crown_length=(0.6, 0.95),
        widest_at=(0.1, 0.5),
        fullness=(1.6, 3),
        rise=(0.3, 1),
        forks=True,
        raggedness=(0.05, 0.3),
    ),
    "young": Kind(
        height=(2, 8),
        crown_radius=(0.14, 0.36),
        crown_length=(0.75, 0.97),
        widest_at=(0.03, 0.4),
        fullness=(0.9, 2),
        rise=(0, 0.8),
        forks=False,
        clump=(0.04, 0.12),
    ),
    "cypress": Kind(
        height=(8, 22),
        crown_radius=(0.05, 0.09),
        crown_length=(0.9, 0.97),
        widest_at=(0.2, 0.4),
        fullness=(1.6, 2.2),
        rise=(1.5, 2.5),
        forks=False,
        bare_limb=(0.1, 0.3),
        leaf_area_index=(8, 14),
    ),
    "umbrella": Kind(
        height=(10, 22),
        crown_radius=(0.25, 0.38),
        crown_length=(0.25, 0.35),
        widest_at=(0.65, 0.8),
        fullness=(3, 4),
        rise=(0.4, 0.7),
        forks=True,
    ),
}
# No network is trained on these, so that the benchmarks can show how it does on crowns that it has never seen.
HELD_OUT = ("cypress", "umbrella")
