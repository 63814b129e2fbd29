"""One tree down to its twigs and single leaves, to tell wood from foliage on.

A shoot that bears leaves counts as foliage: no scan parts the two, and people who label scans don't either.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.array_types import Places
from ..cloud.arrays import Array
from .boughs import Boughs, ShootHabit
from .draws import log_uniform, random_directions
from .geometry import ShiftField, unit, waves
from .layout import lone_tree
from .limbed_crowns import limb_tips, limbs_to
from .scene import GrownTree, Surfaces
from .stems import axis_of, stem_of, stub_lines
from .trees import TreeSpec

_FINEST_PATCH = 0.00015  # Square metres.


@dataclass(frozen=True)
class Specimen:
    surfaces: Surfaces
    height: float


@dataclass(frozen=True)
class _Skeleton:
    """A tree's wood before it has shoots."""

    stem: Boughs
    inner_limbs: Boughs  # These are bare.
    outer_limbs: Boughs  # These will bear the shoots.
    dead_branches: Boughs


def grow_specimen(seed: int, kind: str, foliage: str | None, height: float, patches: int = 400_000) -> Specimen:
    """Grows a tree at the origin, of about `patches` at most. `foliage` is a key of `FOLIAGES`, or None for none."""
    random = np.random.default_rng([seed, 4])
    tree = lone_tree(kind, height, random)
    dbh = tree.dbh * np.exp(random.normal(0, 0.3))
    leaf_area_index = 0.5 + 6 * random.random() ** 1.5
    tree = replace(tree, dbh=dbh, leaf_area_index=leaf_area_index)
    tips = limb_tips(tree, neighbours=(), shyness=0, random=random)
    return Specimen(grow_in_detail(tree, tips, foliage, patches, random).surfaces, tree.height)


def grow_in_detail(
    tree: TreeSpec, tips: tuple[Places, Array], foliage: str | None, most_patches: int, random: np.random.Generator
) -> GrownTree:
    """Grows a tree whose foot is at the origin. `tips` are those of `limb_tips`."""
    skeleton = _skeleton(tree, *tips, random)
    shoots, twigs, dead_shoots = _fine_wood(tree, skeleton, foliage, random)
    branches = skeleton.inner_limbs + skeleton.outer_limbs + skeleton.dead_branches + dead_shoots
    shoots_and_twigs = shoots + twigs

    beam_width = random.uniform(0, 0.008)
    least_leaf_area = random.uniform(0.5, 2) * skeleton.outer_limbs.areas(beam_width).sum()
    leaf_area = max(tree.foliage_area, least_leaf_area) if foliage else 0
    bark_area = (skeleton.stem + branches + shoots_and_twigs).areas(beam_width).sum()
    patch_area = max((bark_area + leaf_area) / most_patches, _FINEST_PATCH)

    parts = [
        _flared_and_rough(skeleton.stem.fine_bark(patch_area, beam_width, random), tree.dbh, random),
        branches.fine_bark(patch_area, beam_width, random),
        shoots_and_twigs.fine_bark(patch_area, beam_width, random, wood=foliage is None),
    ]
    if foliage:
        bearers = shoots_and_twigs if foliage == "needles" else twigs
        leaves = FOLIAGES[foliage](bearers, int(leaf_area / patch_area), patch_area, random)
        parts.append(Surfaces.leaves(leaves, patch_area))
    return GrownTree(Surfaces.joined(parts), _axis_along(skeleton.stem, tree))


def _skeleton(tree: TreeSpec, offsets: Places, heights: Array, random: np.random.Generator) -> _Skeleton:
    stem_nodes, stem_radii = stem_of(tree, random)
    limbs, is_outer = limbs_to(tree, offsets, heights, stem_nodes, random)
    limbs = replace(limbs, radii=limbs.radii * random.uniform(0.45, 1.1))
    stub_count = int(tree.habit.stubs_per_metre * tree.crown_base * (0.6 if tree.habit.forks else 1.6))
    starts, ends, reaches = stub_lines(tree, stub_count, random)
    dead_branches = Boughs(starts, ends, radii=0.004 + 0.006 * reaches)
    crooks = _crooks(tree, random)
    return _Skeleton(
        stem=Boughs.through(stem_nodes, stem_radii).bent(crooks),
        inner_limbs=limbs[~is_outer].bent(crooks),
        outer_limbs=limbs[is_outer].bent(crooks),
        dead_branches=dead_branches.bent(crooks),
    )


def _crooks(tree: TreeSpec, random: np.random.Generator) -> ShiftField:
    """Returns the field that bends the tree's wood. It is weaker near the axis, so the stem is the straightest."""
    long_waves = waves((2.5, 4, 6, 9), random)
    short_waves = waves((0.6, 0.9, 1.3), random)
    crookedness = random.uniform(0, 0.035)
    stem_strength = 0.7 if tree.habit.forks else 0.2

    def shifts_at(xyz: Array) -> Array:
        strengths = np.minimum(abs(tree.offsets_of(xyz)) + 0.1, 1)[:, None]
        return crookedness * (long_waves(xyz) * np.maximum(strengths, stem_strength) + short_waves(xyz) * strengths)

    return shifts_at


def _fine_wood(
    tree: TreeSpec, skeleton: _Skeleton, foliage: str | None, random: np.random.Generator
) -> tuple[Boughs, Boughs, Boughs]:
    """Returns the living shoots, the twigs, and the shoots of the dead branches."""
    length = np.clip(tree.crown_radius / 3, 0.5, 1.3) * random.uniform(0.4, 1.7 if tree.habit.forks else 1.2)
    hangs = foliage == "needles" and random.random() < 0.5
    habit = ShootHabit(
        vertical_spread=random.uniform(0.08, 1) ** 1.5,
        rise=random.uniform(-2.5, -0.5) if hangs else random.normal(0.1, 0.3),
    )

    # Many broadleaves sprout from their stem and their thick limbs as well.
    sprouts_per_metre = float(random.choice([0, random.uniform(0, 2.5)]))
    if foliage not in ("broad", None):
        sprouts_per_metre = 0
    lowest_sprout = random.uniform(0, tree.height / 1.5)
    thick_wood = skeleton.stem[skeleton.stem.starts[:, 2] > lowest_sprout] + skeleton.inner_limbs
    sprouts = thick_wood.shoots(habit, random, per_metre=sprouts_per_metre, length=length, radius=0.003)

    shoots = skeleton.outer_limbs.shoots(
        habit, random, per_metre=random.uniform(1.5, 5), length=length, radius=random.uniform(0.002, 0.005)
    )
    shoots += sprouts
    if tree.habit.forks:
        shoots += shoots.shoots(habit, random, per_metre=random.uniform(0, 3), length=length / 2, radius=0.002)
    twigs = (shoots + skeleton.outer_limbs).shoots(
        habit, random, per_metre=random.uniform(2, 9), length=random.uniform(0.1, 0.3), radius=0.0012
    )
    dead_shoots = skeleton.dead_branches.shoots(
        habit, random, per_metre=random.uniform(0, 4), length=length / 2, radius=0.002
    )
    if foliage is None:  # Bare twigs return nothing, and nor do most bare shoots.
        seen_share = random.random() ** 2
        shoots = shoots[random.random(len(shoots)) < seen_share]
        twigs = twigs[:0]
    return shoots, twigs, dead_shoots


def _flared_and_rough(bark: Surfaces, dbh: float, random: np.random.Generator) -> Surfaces:
    """Gives a stem a swollen or buttressed foot, and rough bark."""
    angles = np.arctan2(bark.normals[:, 1], bark.normals[:, 0])
    buttress_count = random.integers(3, 8)
    buttresses = abs(np.sin(buttress_count * angles / 2)) ** 6
    flare_at_foot = dbh * (0.15 + random.exponential(0.4) * buttresses)
    fading = np.exp(-bark.xyz[:, 2].clip(0) / random.uniform(0.5, 2) / dbh)
    roughness = random.uniform(0, 0.1) * dbh
    furrows = waves((0.15, 0.3, 0.5), random)(bark.xyz * [1, 1, 0.3])[:, 0]
    outwards = flare_at_foot * fading + roughness * furrows
    return bark.shifted(bark.normals * outwards[:, None])


def _axis_along(stem: Boughs, tree: TreeSpec) -> Array:
    """Returns the tree's axis, which follows the bent stem as far as that goes."""
    axis = axis_of(tree)
    nodes = stem.starts[np.argsort(stem.starts[:, 2])]
    on_stem = axis[:, 2] <= nodes[-1, 2]
    for column in (0, 1):
        axis[on_stem, column] = np.interp(axis[on_stem, 2], nodes[:, 2], nodes[:, column])
    return axis


def _broad_leaves(twigs: Boughs, count: int, patch_area: float, random: np.random.Generator) -> Array:
    """Returns points on flat, oval leaves that mostly face up."""
    leaf_length = log_uniform(0.035, 0.2, random)
    tilt = 0.15 + random.random() ** 2
    patches_per_leaf = max(0.45 * leaf_length**2 / patch_area, 1)
    leaves_per_twig = twigs.lengths * count / patches_per_leaf / twigs.lengths.sum()
    stalks, _ = twigs.random_points(leaves_per_twig, random, tipward=random.uniform(1, 3))
    normals = unit(random.normal(0, tilt, stalks.shape) + np.array([0, 0, 1]))
    along = unit(np.cross(normals, random.normal(size=stalks.shape)))
    across = np.cross(normals, along)

    leaf = np.repeat(np.arange(len(stalks)), round(patches_per_leaf))  # Of each patch.
    distances = leaf_length / 2 * np.sqrt(random.random(len(leaf)))
    on_disc = (distances * random_directions(len(leaf), random))[:, None]
    return stalks[leaf] + along[leaf] * (on_disc.real + 0.7 * leaf_length) + across[leaf] * 0.6 * on_disc.imag


def _needles(twigs: Boughs, count: int, patch_area: float, random: np.random.Generator) -> Array:
    """Returns points in a sleeve round each twig."""
    xyz, _ = twigs.random_points(twigs.lengths * count / twigs.lengths.sum(), random)
    spread = random.uniform(0.008, 0.035)
    return xyz + random.normal(0, spread, xyz.shape)


def _tufts(twigs: Boughs, count: int, patch_area: float, random: np.random.Generator) -> Array:
    """Returns points on long needles that radiate from the tips of some twigs."""
    has_tuft = random.random(len(twigs)) < random.uniform(0.15, 1)
    tips = twigs.ends[has_tuft]
    directions = unit(random.normal(size=(count, 3)))
    shares_along = random.random((count, 1))
    needle_length = random.uniform(0.06, 0.3)
    if len(tips) == 0:
        return tips
    return tips[random.integers(len(tips), size=count)] + directions * shares_along * needle_length


# Each returns the centres of about `count` patches of foliage on the twigs.
FOLIAGES: dict[str, Callable[[Boughs, int, float, np.random.Generator], Array]] = {
    "broad": _broad_leaves,
    "needles": _needles,
    "tufts": _tufts,
}
