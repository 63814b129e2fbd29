"""Makes some of a stand's trees odd: dead and broken, tilted by a storm, twinned, or far stouter than the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .draws import random_direction
from .layout import CLOSEST_STEMS
from .trees import TreeSpec

MISHAPS = ("snag", "snag", "storm", "storm", "twin", "stout")  # A repeated one comes up more often.
_MOST_DBH = 9  # Metres.
_SHORTEST_SNAG = 3.5  # Metres.


def with_mishaps(
    trees: list[TreeSpec], share: float, among: Sequence[str], random: np.random.Generator
) -> list[TreeSpec]:
    """Returns the trees, with a mishap to that `share` of them. It is one of `MISHAPS`, "bowed" or "few limbs"."""
    changed = []
    stout_trees = []
    for tree in trees:
        mishap = random.choice(among) if random.random() < share else None
        if mishap == "snag":
            changed.append(_snag(tree, random))
        elif mishap == "storm":
            changed.append(_tilted(tree, random))
        elif mishap == "bowed":
            changed.extend([tree, _bowed_beside(tree, random)])
        elif mishap == "few limbs":
            changed.append(_with_few_limbs(tree, random))
        elif mishap == "twin":
            changed.extend(_twins(tree, random))
        elif mishap == "stout":
            stout = _stout(tree, random)
            stout_trees.append(stout)
            changed.append(_snag(stout, random) if random.random() < 0.5 else stout)
        else:
            changed.append(tree)

    for stout in stout_trees:
        still_stands = any(tree.foot == stout.foot for tree in changed)
        if stout.dbh > CLOSEST_STEMS and still_stands:
            changed = [tree for tree in changed if not _is_crowded_out(tree, stout)]
    return changed


def _snag(tree: TreeSpec, random: np.random.Generator) -> TreeSpec:
    """Returns a dead stem that has broken off just under its crown. Half of them have lost their branches too."""
    broken_at = max(tree.height * random.uniform(0.15, 0.7), _SHORTEST_SNAG, 2 * tree.dbh)
    height = max(tree.height * random.uniform(1, 2), 1.3 * broken_at)
    stubs_per_metre = tree.habit.stubs_per_metre if random.integers(2) else 0
    return replace(
        tree,
        habit=replace(tree.habit, stubs_per_metre=stubs_per_metre, taper=1),
        height=height,
        crown_length=height - broken_at - 0.1,
        leaf_area_index=0,
        broken_at=broken_at,
    )


def _tilted(tree: TreeSpec, random: np.random.Generator) -> TreeSpec:
    """Returns the tree as a storm has hung it up: as long as it was, and so lower. It may have turned upright since."""
    lean = random.uniform(0.4, 1.5) * random_direction(random)
    arch = -lean * max(random.uniform(-0.3, 0.5), 0)
    cosine = 1 / np.hypot(1, abs(lean + arch))
    return replace(
        tree,
        height=tree.height * cosine,
        crown_length=tree.crown_length * cosine,
        crown_radius=tree.crown_radius * random.uniform(0.4, 1),
        lean=lean,
        arch=arch,
    )


def _bowed_beside(tree: TreeSpec, random: np.random.Generator) -> TreeSpec:
    """Returns a sapling near the tree that snow has bent over, until its top is nearly level."""
    direction = random_direction(random)
    height = random.uniform(3.3, 6.5)
    return replace(
        tree,
        foot=tree.foot + random.uniform(1, 2.5) * random_direction(random),
        height=height,
        dbh=random.uniform(0.06, 0.18),
        crown_radius=random.uniform(0.5, 1.2),
        crown_length=height * random.uniform(0.2, 0.45),
        lean=direction * random.uniform(0.3, 1.5),
        bend=0,
        arch=direction * random.uniform(0.2, 1.2),
    )


def _with_few_limbs(tree: TreeSpec, random: np.random.Generator) -> TreeSpec:
    """Returns a broadleaf with a few long limbs, each of which carries what looks like a crown of its own."""
    if not tree.habit.forks:
        return tree
    return replace(
        tree,
        crown_radius=min(tree.height * random.uniform(0.25, 0.4), 9),
        crown_length=tree.height * random.uniform(0.2, 0.4),
        leaf_area_index=tree.leaf_area_index * random.uniform(0, 0.15),
        main_limbs=int(random.integers(2, 5)),
    )


def _twins(tree: TreeSpec, random: np.random.Generator) -> tuple[TreeSpec, TreeSpec]:
    """Returns a smaller twin at the tree's foot, and the tree. They lean away from each other."""
    direction = random_direction(random)
    scale = random.uniform(0.6, 1)
    lean_apart = direction * random.uniform(0.02, 0.15)
    twin = replace(
        tree,
        foot=tree.foot + direction * tree.dbh * random.uniform(0.6, 2),
        height=tree.height * scale**0.5,
        crown_length=tree.crown_length * scale,
        dbh=tree.dbh * scale,
        lean=tree.lean + lean_apart,
    )
    return twin, replace(tree, lean=tree.lean - lean_apart)


def _stout(tree: TreeSpec, random: np.random.Generator) -> TreeSpec:
    dbh = min(tree.dbh * np.exp(random.uniform(0.5, 3)), 0.45 * tree.height, _MOST_DBH)
    return replace(tree, dbh=dbh, crown_radius=max(tree.crown_radius, dbh), arch=0, bend=tree.bend / 3)


def _is_crowded_out(tree: TreeSpec, stout: TreeSpec) -> bool:
    """Whether another tree's bark is within half a metre of the stout one's."""
    return 0 < abs(tree.foot - stout.foot) < (stout.dbh + tree.dbh + 1) / 2
