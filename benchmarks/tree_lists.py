"""The matcher on generated lists of trees: how many pairs are right, whether it sees a misfit, and its time."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import Rows, print_parts
from scipy.spatial import KDTree

from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.matching import TreeList, match_lists
from pdal_treex.inventory.matching.lists import as_columns

_TRIALS = {20: 100, 50: 40, 200: 15, 2000: 4}


def stand(count: int, random: np.random.Generator, rows: float | None = None) -> TreeList:
    """Of 200 to 1,000 stems per hectare, none within a metre of another. `rows` is how far planted ones stray."""
    spacing = random.uniform(200, 1000) ** -0.5 * 100
    if rows is None:
        places = random.uniform(0, spacing * count**0.5, (2 * count, 2)) @ np.array([1, 1j])
        places = np.delete(places, KDTree(as_columns(places)).query_pairs(1, output_type="ndarray")[:, 1])[:count]
    else:
        places = (np.column_stack(np.divmod(range(count), round(count**0.5))) * spacing) @ np.array([1, 1j])
        places += random.normal(0, rows, (count, 2)) @ np.array([1, 1j])
    dbh = np.exp(random.normal(np.log(0.25), 0.4, count))
    return TreeList(places, dbh, 40 * dbh**0.5 * random.normal(1, 0.1, count), np.zeros(count, bool))


def two_lists(trees: TreeList, random: np.random.Generator, error: float = 0.3) -> tuple[TreeList, TreeList, Array]:
    """Each lacks a fifth. The first is turned, shifted and has the error on each axis. Last come the true partners."""
    ours, theirs = (random.permutation(len(trees))[: round(0.8 * len(trees))] for _ in range(2))
    own, (turn, way) = trees.among(ours), np.exp(2j * np.pi * random.random(2))
    places = own.places + random.normal(0, error, (len(ours), 2)) @ [1, 1j]
    places = (places - places.mean()) * turn + places.mean() + way * random.uniform(0, 20)
    dbh, heights = (values * random.normal(1, 0.06, len(ours)) for values in (own.dbh, own.heights))
    rows = np.full(len(trees), -1)
    rows[theirs] = np.arange(len(theirs))
    return TreeList(places, dbh, heights, own.are_crowns), trees.among(theirs), rows[ours]


def without_sizes(trees: TreeList) -> TreeList:
    return replace(trees, dbh=trees.dbh * np.nan, heights=trees.heights * np.nan)


def scored(count: int, trials: int, with_sizes: bool, crowns: bool = False) -> tuple[float, float, Counter[str]]:
    """The shares of the pairs that are right and of the true ones that are found, and the verdicts."""
    totals, verdicts = np.zeros(3), Counter[str]()
    for seed in range(trials):
        random = np.random.default_rng([count, seed])
        ours, theirs, true = two_lists(stand(count, random), random, 1.0 if crowns else 0.3)
        if crowns:
            theirs = replace(theirs, dbh=theirs.dbh * np.nan, are_crowns=~theirs.are_crowns)
        match = match_lists(ours if with_sizes else without_sizes(ours), theirs)
        paired = (match.partners >= 0) & (match.verdict != "none")
        totals += (paired & (match.partners == true)).sum(), paired.sum(), (true >= 0).sum()
        verdicts[match.verdict] += 1
    return totals[0] / max(totals[1], 1), totals[0] / totals[2], verdicts


def pairs(_: Path) -> Rows:
    yield ["trees", "stands", "right, found, stands without a clear fit: with DBH", "places alone", "treetops, heights"]
    for count, trials in _TRIALS.items():
        runs = (scored(count, trials, *kind) for kind in ((True, False), (False, False), (True, True)))
        yield [count, trials, *(f"{right:.1%}, {found:.1%}, {trials - said['clear']}" for right, found, said in runs)]


def misfits(_: Path) -> Rows:
    yield ["trees", "stands", "unrelated, and called no fit", "a part of planted rows: right, doubted, wrong"]
    for count, trials in _TRIALS.items():
        refused, outcomes = 0, Counter[str]()
        for seed in range(trials):
            random = np.random.default_rng([count, seed, 1])
            sized = without_sizes if seed % 2 else lambda trees: trees
            refused += match_lists(sized(stand(count, random)), stand(count, random)).verdict == "none"
            ours, theirs, true = two_lists(stand(2 * count, random, rows=random.uniform(0, 0.3)), random)
            part = np.argsort(abs(ours.places - ours.places.mean()))[: len(ours) // 2]
            match = match_lists(sized(ours.among(part)), theirs)
            is_right = (match.partners == true[part]).mean() > 0.9
            outcomes["doubted" if match.verdict != "clear" else "right" if is_right else "wrong"] += 1
        yield [count, trials, refused, ", ".join(str(outcomes[name]) for name in ("right", "doubted", "wrong"))]


def from_above(count: int, random: np.random.Generator) -> tuple[TreeList, TreeList, Array]:
    """A crew's stems without heights in map coordinates, the tops that no neighbour covers, and the true partners."""
    trees = stand(count, random)
    trees = replace(trees, places=trees.places + 500_000 + 5_400_000j)
    cones = trees.heights - 2.5 * abs(trees.places[:, None] - trees.places)
    in_sight = np.flatnonzero(cones.max(axis=1) <= trees.heights)
    tops = trees.among(in_sight)
    leaning = tops.places + random.normal(0, 0.9, (len(tops), 2)) @ [1, 1j]
    true = np.full(count, -1)
    true[in_sight] = np.arange(len(tops))
    stems = replace(trees, heights=trees.heights * np.nan)
    return stems, TreeList(leaning, tops.dbh * np.nan, tops.heights, ~tops.are_crowns), true


def stems_and_tops(_: Path) -> Rows:
    yield ["stems in place, under treetops", "plots", "no fit", "moved", "pairs right", "true pairs found"]
    for count, trials in {5: 100, 20: 50, 100: 20}.items():
        totals = np.zeros(5, int)
        for seed in range(trials):
            stems, tops, true = from_above(count, np.random.default_rng([count, seed, 2]))
            match = match_lists(stems, tops)
            paired = (match.partners >= 0) & (match.verdict != "none")
            right = paired & (match.partners == true)
            totals += match.verdict == "none", match.is_moved, right.sum(), paired.sum(), (true >= 0).sum()
        yield [count, trials, totals[0], totals[1], f"{totals[2] / totals[3]:.1%}", f"{totals[2] / totals[4]:.1%}"]


def speed(_: Path) -> Rows:
    yield ["trees in each list", "pairs right", "seconds", "to a k-d tree's nearest neighbours"]
    random = np.random.default_rng(0)
    ours, theirs, true = two_lists(stand(125_000, random), random)
    started = time.perf_counter()
    KDTree(as_columns(theirs.places)).query(as_columns(theirs.places), 2)
    between = time.perf_counter()
    partners = match_lists(ours, theirs).partners
    seconds = time.perf_counter() - between
    right = (partners == true)[partners >= 0].mean()
    yield [f"{len(ours):,}", f"{right:.1%}", f"{seconds:.0f}", f"{seconds / (between - started):.0f}"]


if __name__ == "__main__":
    print_parts(__doc__, pairs, misfits, stems_and_tops, speed)
