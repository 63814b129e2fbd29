"""The first look at the air and the search for swarms, against plain oracles."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from helpers import ticks
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from pdal_treex import _native
from pdal_treex.cloud.air import Air
from pdal_treex.cloud.arrays import cells_with_keys


def scene(seed, dust=40):
    """A lawn, crowns, birds and dust, on both sides of the origin."""
    random = np.random.default_rng(seed)
    lawn = random.uniform([-14, -11, -6], [13, 12, -5.9], (3000, 3))
    crowns = np.repeat(random.uniform([-12, -9, -3], [11, 10, 2], (5, 3)), 200, axis=0)
    birds = np.repeat(random.uniform([-12, -9, -2], [11, 10, 9], (8, 3)), 25, axis=0)
    bodies = [random.normal(crowns, 1), random.normal(birds, 0.2)]
    return ticks(np.vstack([lawn, *bodies, random.uniform([-14, -11, -6], [13, 12, 12], (dust, 3))]))


def around(table, key):
    keys = [(key[0] + east, key[1] + north) for east in (-1, 0, 1) for north in (-1, 0, 1)]
    return [table[other] for other in keys if other in table]


def grouped(cubes, side):
    groups = defaultdict(list)
    for cube in cubes:
        groups[cube[0] // side, cube[1] // side].append(cube)
    return dict(groups)


def blocks_plainly(cell_counts):
    """Each block's area, volume and dust."""
    sizes, chances = {}, {}
    for key, cubes in grouped(cell_counts, 8).items():
        top = sorted(level for _, _, level in cubes)[-1 - int(0.02 * len(cubes))]
        bottoms = [min(level for _, _, level in column) for column in grouped(cubes, 1).values()]
        volume = sum(max(top - bottom + 1, 0) for bottom in bottoms)
        counts = [cell_counts[cube] for cube in cubes if cube[2] <= top]
        sizes[key] = len(bottoms), volume
        chances[key] = counts.count(1), volume - len(counts)
    blocks = {}
    for key, (singles, empties) in sorted(chances.items()):
        singles_around, empties_around = np.sum(around(chances, key), axis=0)
        blocks[key] = (*sizes[key], max(singles_around / (empties_around + 8), singles / (empties + 64)))
    return blocks


def clear_squares_plainly(cell_counts, blocks):
    """The blocks that reach the sky, and the squares that hang."""
    squares = grouped(cell_counts, 3)
    tops, solid_tops, canopies, top_cubes = {}, {}, {}, {}
    for key, cubes in squares.items():
        levels = [level for _, _, level in cubes]
        top = tops[key] = max(levels)
        solid = [z for x, y, z in cubes if cell_counts[x, y, z] > 2 + 4 * blocks[x // 8, y // 8][2]]
        solid_tops[key] = max(solid, default=-np.inf)
        gap = max((level for level in range(top - 5, top) if level not in levels), default=-np.inf)
        canopies[key] = max((level for level in levels if level < gap), default=top)
        top_cubes[key] = top, sum(level >= top - 1 for level in levels)

    in_sky, hanging = set(), []
    for key, top in sorted(tops.items()):
        if top > max(around(solid_tops, key)) + 3:
            in_sky |= set(grouped(squares[key], 8))
        width = sum(count for other_top, count in around(top_cubes, key) if other_top >= top - 1)
        if top > max(around(canopies, key)) and width <= 32:
            hanging.append(key)
    return in_sky, hanging


@pytest.mark.parametrize(("seed", "dust"), [(0, 0), (1, 0), (2, 5), (3, 40), (4, 3000)])
def test_the_air_matches_plain_counting(seed, dust):
    points = scene(seed, dust)
    cell_counts = Counter(map(tuple, (np.unique(points // 2000, axis=0) // 5).tolist()))
    blocks = blocks_plainly(cell_counts)
    in_sky, hanging = clear_squares_plainly(cell_counts, blocks)
    assert in_sky or hanging

    air = Air.of(points, 3)
    assert list(map(tuple, cells_with_keys(air.keys))) == list(blocks)
    assert np.column_stack([air.areas, air.volumes, air.most_dust]) == pytest.approx(np.array(list(blocks.values())))
    assert set(map(tuple, cells_with_keys(air.keys[air.reach_the_sky]))) == in_sky
    assert list(map(tuple, cells_with_keys(air.hanging_squares))) == hanging


@pytest.mark.parametrize("seed", range(3))
def test_swarms_are_the_small_bodies_on_top(seed):
    points = scene(seed)[::2].copy()
    wanted = points[:, 0] < 80_000
    count, bodies = connected_components(cdist(points, points) <= 17_500)
    is_small = [np.ptp(points[bodies == body], axis=0).max() < 40_000 for body in range(count)]
    swarms = set()
    for square in np.unique(points[:, :2] // 30_000, axis=0):
        rows = np.flatnonzero(wanted & (points[:, :2] // 30_000 == square).all(axis=1))
        for body in bodies[rows[np.argsort(-points[rows, 2])]]:
            if not is_small[body]:
                break
            swarms.add(body)
    assert swarms
    assert np.array_equal(_native.swarms_on_top(points, wanted, 1.75, 3), np.isin(bodies, list(swarms)))
