"""Decides where the trees of a stand grow, and how large."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .kinds import KINDS, Kind
from .trees import Plan

_SHORTEST_TREE = 3.5  # Unless the whole stand is lower.
_CLOSEST_STEMS = 0.7
_WIDEST = 9  # A crown's radius.
_MOST_TREES = 320
_BOWED_SHARE = 0.09  # Of the small trees.
Ground = Callable[[Any, Any], Any]
Habit = dict[str, Any]


def lone_plan(kind: str, height: float, random: np.random.Generator) -> Plan:
    """A tree at the origin, on level ground."""
    habit = habit_of(KINDS[kind], height, random) | {"height": height}
    return _plan(habit, 1, 0j, random.uniform(0.008, 0.05), lambda x, y: 0.0, random)


def habit_of(kind: Kind, height: float, random: np.random.Generator) -> Habit:
    """What the trees of one kind share within a stand."""
    habit: Habit = {
        name: random.uniform(*span) for name, span in vars(kind).items() if name not in ("forks", "raggedness")
    }
    habit["height"] = float(np.clip(height * random.uniform(0.85, 1.1), *kind.height))
    return habit | {
        "forks": kind.forks,
        "raggedness": random.uniform(*kind.raggedness),
        "flatness": min(random.uniform(0.25, 1.5), 1),
        "stubs": random.exponential(2) * (random.random() < 0.7),
        "stub_reach": random.uniform(0.1, 0.5),
        "taper": random.uniform(0.35, 1.1),
        "swell": max(random.uniform(-0.15, 0.5), 0),
        "knots": max(random.uniform(-0.02, 0.06), 0),
    }


def scattered(
    habits: list[Habit],
    size: float,
    cover: float,
    layered: bool,
    ground_at: Ground,
    random: np.random.Generator,
) -> list[Plan]:
    spread, lean = random.uniform(0.03, 0.25), random.uniform(0.001, 0.05)
    room = random.uniform(0.3, 0.75)  # Between stems, as a share of the two crowns' radii.
    # In an old canopy narrow crowns reach as high as wide ones, and in the open trees stand in groups.
    unequal, grouped = random.uniform(0, 0.3), (cover < 0.7) * random.random()
    understory = layered * random.uniform(0.25, 0.75)
    plans: list[Plan] = []
    covered = 0.0
    for _ in range(8 * _MOST_TREES):
        habit = habits[random.integers(len(habits))]
        small = random.random() < understory
        scale = random.uniform(0.2, 0.75) if small else np.exp(random.normal(0, spread))
        plan = _plan(habit, scale, complex(*random.uniform(0, size, 2)), lean * (1 + small), ground_at, random)
        plan = replace(plan, radius=min(plan.radius * np.exp(random.normal(0, unequal)), _WIDEST, 1.2 * plan.height))
        if small:  # A tree in the shade puts little into its diameter.
            plan = replace(plan, dbh=plan.dbh * random.uniform(0.55, 1))
        if plans and random.random() < grouped:
            other = plans[random.integers(len(plans))]
            foot = other.foot + (plan.radius + other.radius) * random.uniform(0.4, 1) * _any_way(random)
            plan = replace(plan, foot=foot, ground=ground_at(foot.real, foot.imag))
        inside = 0 <= plan.foot.real <= size and 0 <= plan.foot.imag <= size
        if inside and all(_leaves_room(plan, other, room) for other in plans):
            plans.append(plan)
            covered += np.pi * plan.radius**2
        if covered > cover * size**2 or len(plans) == _MOST_TREES:
            break
    return plans


def _plan(
    habit: Habit, scale: float, foot: complex, lean: float, ground_at: Ground, random: np.random.Generator
) -> Plan:
    height = max(habit["height"] * scale, min(_SHORTEST_TREE, 0.8 * habit["height"]))
    vigour = np.exp(random.normal(0, 0.2))
    own: Habit = {
        "height": height,
        "radius": max(habit["radius"] * height * vigour, 0.45),
        "length": height * min(habit["length"] * random.uniform(0.75, 1.25), 0.97),
        "dbh": height * vigour * (0.005 + 0.055 * min(habit["radius"], 0.42)) * random.uniform(0.8, 1.25),
        "leaf_area": habit["leaf_area"] * (random.uniform(0.6, 1.4) if random.random() > 0.03 else 0),
        "lean": complex(*np.clip(lean * (1 + habit["forks"] / 2) * random.standard_t(3, 2), -0.5, 0.5)),
        "bend": complex(*random.normal(0, lean * (0.5 if habit["forks"] else 0.15), 2)),
    }
    bowed = random.random() < (_BOWED_SHARE if height < 10 else 0.1 * _BOWED_SHARE)
    own["arch"] = bowed * random.uniform(0.2, 1) * min(9 / height, 2.5) * _any_way(random)
    return Plan(foot, ground_at(foot.real, foot.imag), **habit | own)


def _leaves_room(a: Plan, b: Plan, room: float) -> bool:
    apart = abs(a.foot - b.foot)
    if apart > a.radius + b.radius:
        return apart > _CLOSEST_STEMS
    low, high = sorted((a, b), key=lambda plan: plan.height)
    level = np.array(low.crown_base + 0.6 * low.length)
    return apart > max(_CLOSEST_STEMS, room * (low.radius + float(high.reach_at(level))))


def in_the_shade(
    others: list[Plan], habit: Habit, count: int, size: float, ground_at: Ground, random: np.random.Generator
) -> list[Plan]:
    """Whips that push up between the others' crowns, wherever there is room for a stem."""
    plans: list[Plan] = []
    for x, y in random.uniform(0, size, (count, 2)):
        plan = _plan(habit, random.uniform(5, 15) / habit["height"], complex(x, y), 0.04, ground_at, random)
        if all(abs(plan.foot - other.foot) > _CLOSEST_STEMS for other in others + plans):
            thinner, sparser = plan.height / random.uniform(90, 190), plan.leaf_area * random.uniform(0.3, 1)
            plans.append(replace(plan, dbh=thinner, radius=min(plan.radius, 25 * thinner), leaf_area=sparser))
    return plans


def in_rows(habit: Habit, size: float, cover: float, ground_at: Ground, random: np.random.Generator) -> list[Plan]:
    gap = max(habit["radius"] * habit["height"] * np.sqrt(np.pi / cover), size / np.sqrt(_MOST_TREES))
    oblong, steps = random.uniform(1, 1.3), np.arange(-size / gap, size / gap)
    feet = gap * (steps[:, None] * oblong + 1j * steps / oblong).ravel() * _any_way(random) + size * (0.5 + 0.5j)
    feet += random.normal(0, gap * random.uniform(0.01, 0.12), (len(feet), 2)) @ [1, 1j]
    alive = random.random(len(feet)) < random.uniform(0.75, 1.1)
    feet = feet[alive & (np.maximum(abs(feet.real - size / 2), abs(feet.imag - size / 2)) < size / 2)]
    spread, lean = random.uniform(0.03, 0.15), random.uniform(0.003, 0.02)
    return [_plan(habit, np.exp(random.normal(0, spread)), foot, lean, ground_at, random) for foot in feet]


def with_mishaps(plans: list[Plan], share: float, random: np.random.Generator) -> list[Plan]:
    """That share of the trees is dead and broken, hung up by a storm, twinned, or far stouter than the rest."""
    changed, stouts = [], []
    for plan in plans:
        mishap = random.choice(["snag", "snag", "storm", "twin", "stout"]) if random.random() < share else None
        if mishap == "stout":
            dbh = min(plan.dbh * np.exp(random.uniform(0.5, 3)), 0.45 * plan.height, 9)
            stouts.append(plan := replace(plan, dbh=dbh, radius=max(plan.radius, dbh), arch=0, bend=plan.bend / 3))
        if mishap == "snag" or (mishap == "stout" and random.random() < 0.5):
            top = max(plan.height * random.uniform(0.15, 0.7), 3.5, 2 * plan.dbh)
            height, stubs = max(plan.height * random.uniform(1, 2), 1.3 * top), plan.stubs * random.integers(2)
            plan = replace(plan, height=height, length=height - top - 0.1, leaf_area=0, stubs=stubs, broken_at=top)
            plan = replace(plan, taper=1)
        elif mishap == "storm":
            lean = random.uniform(0.5, 1.4)
            shrunk = 1 / np.hypot(1, lean)
            plan = replace(plan, height=plan.height * shrunk, length=plan.length * shrunk, arch=0)
            plan = replace(plan, lean=lean * _any_way(random))
        elif mishap == "twin":
            way, size = _any_way(random), random.uniform(0.6, 1)
            apart = way * random.uniform(0.02, 0.15)
            twin = replace(plan, height=plan.height * size**0.5, length=plan.length * size, dbh=plan.dbh * size)
            changed.append(
                replace(twin, foot=plan.foot + way * plan.dbh * random.uniform(0.6, 2), lean=plan.lean + apart)
            )
            plan = replace(plan, lean=plan.lean - apart)
        changed.append(plan)
    for stout in stouts:
        if stout.dbh > _CLOSEST_STEMS and any(plan.foot == stout.foot for plan in changed):
            changed = [plan for plan in changed if not 0 < abs(plan.foot - stout.foot) < (stout.dbh + plan.dbh + 1) / 2]
    return changed


def _any_way(random: np.random.Generator) -> complex:
    return complex(np.exp(2j * np.pi * random.random()))
