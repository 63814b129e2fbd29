"""One tree down to its twigs and single leaves, to tell wood from foliage on.

A shoot that bears leaves counts as foliage: no scan parts the two, and people who label scans don't either.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.arrays import Array
from .boughs import Boughs, unit, waves
from .plans import lone_plan
from .scene import Surfaces
from .trees import Plan, axis_of, limb_tips, limbs_to, stem_of

_FINEST_PATCH = 0.00015  # Square metres.
_Foliage = Callable[[Boughs, int, float, np.random.Generator], Array]


def _broad_leaves(twigs: Boughs, count: int, patch: float, random: np.random.Generator) -> Array:
    size, tilt = np.exp(random.uniform(np.log(0.035), np.log(0.2))), 0.15 + random.random() ** 2
    per_leaf = max(0.45 * size**2 / patch, 1)
    stalks, _ = twigs.places(twigs.lengths * count / per_leaf / twigs.lengths.sum(), random, random.uniform(1, 3))
    normals = unit(random.normal(0, tilt, stalks.shape) + np.array([0, 0, 1]))
    along = unit(np.cross(normals, random.normal(size=stalks.shape)))
    leaf = np.repeat(np.arange(len(stalks)), round(per_leaf))
    at = size / 2 * np.sqrt(random.random((len(leaf), 1))) * np.exp(2j * np.pi * random.random((len(leaf), 1)))
    return stalks[leaf] + along[leaf] * (at.real + 0.7 * size) + np.cross(normals, along)[leaf] * 0.6 * at.imag


def _needles(twigs: Boughs, count: int, patch: float, random: np.random.Generator) -> Array:
    xyz, _ = twigs.places(twigs.lengths * count / twigs.lengths.sum(), random)
    return xyz + random.normal(0, random.uniform(0.008, 0.035), xyz.shape)


def _tufts(twigs: Boughs, count: int, patch: float, random: np.random.Generator) -> Array:
    tips = twigs.ends[random.random(len(twigs.ends)) < random.uniform(0.15, 1)]
    needles = unit(random.normal(size=(count, 3))) * random.random((count, 1)) * random.uniform(0.06, 0.3)
    return tips[random.integers(len(tips), size=count)] + needles if len(tips) else tips


FOLIAGES: dict[str, _Foliage] = {"broad": _broad_leaves, "needles": _needles, "tufts": _tufts}


@dataclass(frozen=True)
class Specimen:
    surfaces: Surfaces
    height: float


def grow_specimen(seed: int, kind: str, foliage: str | None, height: float, patches: int = 400_000) -> Specimen:
    """A `foliage` of None leaves it bare. It stands at the origin, and has about `patches` at most."""
    random = np.random.default_rng([seed, 4])
    plan = lone_plan(kind, height, random)
    plan = replace(plan, dbh=plan.dbh * np.exp(random.normal(0, 0.3)), leaf_area=0.5 + 6 * random.random() ** 1.5)
    return Specimen(grow_in_detail(plan, foliage, patches, random)[0], plan.height)


def grow_in_detail(
    plan: Plan, foliage: str | None, patches: int, random: np.random.Generator
) -> tuple[Surfaces, Array]:
    """The tree and its axis, for a plan at the origin."""
    stem, limbs, tips, dead = _frame(plan, random)
    size = np.clip(plan.radius / 3, 0.5, 1.3) * random.uniform(0.4, 1.2 + 0.5 * plan.forks)
    hangs = foliage == "needles" and random.random() < 0.5
    habit = random.uniform(0.08, 1) ** 1.5, random.uniform(-2.5, -0.5) if hangs else random.normal(0.1, 0.3)
    # Many broadleaves sprout from their stem and their thick limbs as well.
    sprouting = float(random.choice([0, random.uniform(0, 2.5)])) * (foliage in ("broad", None))
    sprouts = (stem[stem.starts[:, 2] > random.uniform(0, plan.height / 1.5)] + limbs).shoots(
        sprouting, size, 0.003, habit, random
    )
    shoots = tips.shoots(random.uniform(1.5, 5), size, random.uniform(0.002, 0.005), habit, random) + sprouts
    if plan.forks:
        shoots += shoots.shoots(random.uniform(0, 3), size / 2, 0.002, habit, random)
    twigs = (shoots + tips).shoots(random.uniform(2, 9), random.uniform(0.1, 0.3), 0.0012, habit, random)
    dead += dead.shoots(random.uniform(0, 4), size / 2, 0.002, habit, random)
    if foliage is None:  # Fine twigs mostly return nothing.
        kept = random.random() ** 2
        twigs, shoots = twigs[:0], shoots[random.random(len(shoots.radii)) < kept]

    beam, wood, fine = random.uniform(0, 0.008), limbs + tips + dead, shoots + twigs
    leaf_area = max(plan.foliage_area, random.uniform(0.5, 2) * tips.areas(beam).sum()) * (foliage is not None)
    patch = max(((stem + wood + fine).areas(beam).sum() + leaf_area) / patches, _FINEST_PATCH)
    parts = [
        _flared(stem.bark(patch, beam, random), plan.dbh, random),
        wood.bark(patch, beam, random),
        fine.bark(patch, beam, random, wood=foliage is None),
    ]
    if foliage:
        leaves = FOLIAGES[foliage](fine if foliage == "needles" else twigs, int(leaf_area / patch), patch, random)
        parts.append(Surfaces.scattered(leaves, patch))
    axis, nodes = axis_of(plan, 0), stem.starts[np.argsort(stem.starts[:, 2])]
    on_the_stem = axis[:, 2] <= nodes[-1, 2]
    for column in (0, 1):
        axis[on_the_stem, column] = np.interp(axis[on_the_stem, 2], nodes[:, 2], nodes[:, column])
    return Surfaces.joined(parts), axis


def _frame(plan: Plan, random: np.random.Generator) -> tuple[Boughs, Boughs, Boughs, Boughs]:
    """The stem, the bare limbs, their outer parts, and dead branches."""
    offsets, heights = limb_tips(plan, [], 0, random)
    nodes, diameters = stem_of(plan, random)
    starts, ends, radii, leafy = limbs_to(plan, offsets, heights, nodes, random)
    limbs = Boughs(starts, ends, radii * random.uniform(0.45, 1.1))
    levels = plan.crown_base * (1 - 0.9 * random.random(int(plan.stubs * plan.crown_base * (1.6 - plan.forks))) ** 1.6)
    reach = random.exponential(plan.stub_reach * min(plan.radius, 3), len(levels)).clip(0, 1.2 * plan.radius)
    stubs = plan.place(reach * np.exp(2j * np.pi * random.random(len(reach))), levels + reach * random.normal(0, 0.3))
    dead = Boughs(plan.place(np.zeros(1), levels), stubs, 0.004 + 0.006 * reach)
    wide, fine, crooked = waves((2.5, 4, 6, 9), random), waves((0.6, 0.9, 1.3), random), random.uniform(0, 0.035)

    def field(xyz: Array) -> Array:
        out = np.minimum(abs(xyz[:, 0] + 1j * xyz[:, 1] - plan.axis_at(xyz[:, 2])) + 0.1, 1)[:, None]
        return crooked * (wide(xyz) * np.maximum(out, 0.2 + 0.5 * plan.forks) + fine(xyz) * out)

    stem = Boughs(nodes[:-1], nodes[1:], diameters[:-1])
    return stem.bent(field), limbs[~leafy].bent(field), limbs[leafy].bent(field), dead.bent(field)


def _flared(bark: Surfaces, dbh: float, random: np.random.Generator) -> Surfaces:
    """With a swollen or buttressed foot, and rough bark."""
    flutes = abs(np.sin(random.integers(3, 8) * np.arctan2(bark.normals[:, 1], bark.normals[:, 0]) / 2)) ** 6
    flare = (
        dbh * (0.15 + random.exponential(0.4) * flutes) * np.exp(-bark.xyz[:, 2].clip(0) / random.uniform(0.5, 2) / dbh)
    )
    rough = random.uniform(0, 0.1) * dbh * waves((0.15, 0.3, 0.5), random)(bark.xyz * [1, 1, 0.3])[:, 0]
    return replace(bark, xyz=bark.xyz + bark.normals * (flare + rough)[:, None])
