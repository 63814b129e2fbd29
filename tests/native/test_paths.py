"""The cheapest paths against a plain search, and what the cells' votes do to them."""

import heapq
from collections import Counter

import numpy as np
import pytest
from helpers import ticks, votes_for
from numpy.linalg import norm
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from pdal_treex import _native
from pdal_treex.canopy.model import shipped_model
from pdal_treex.canopy.votes import VOTE, as_words
from pdal_treex.settings import CrownSettings

RULES = CrownSettings(min_height=0.15, max_radius=1.5)
MODEL = shipped_model()


def rough_log(value):
    """The networks' logarithm: a parabola between each two powers of 2."""
    doublings, fraction = np.floor(np.log2(value)), value / 2 ** np.floor(np.log2(value)) - 1
    return 0.6931 * (doublings + fraction * (1.3466 - 0.3466 * fraction))


def rough_exp(power):
    doublings, fraction = divmod(power.clip(-12, 12) * 1.4427, 1)
    return 2**doublings * (1 + fraction * (0.6565 + 0.3435 * fraction))


def plain_graph(points, kinds):
    """Each point's piece, the pieces' centres, and the strengths of each one's links."""
    apart = cdist(points, points) / 1e4
    _, cell, crowd = np.unique(points // 2000, axis=0, return_inverse=True, return_counts=True)
    touch = apart < np.where(crowd[cell.ravel()] <= 6, 0.15, 0.07)
    piece = connected_components(touch & (cell.reshape(-1, 1) == cell.ravel()) & (kinds[:, None] == kinds))[1]
    centres = np.array([points[piece == p].mean(axis=0) for p in range(piece.max() + 1)]) / 1e4
    last = np.minimum(np.sort(apart, axis=1)[:, 10], 0.6)
    links = [Counter() for _ in centres]
    is_neighbour = (apart <= last[:, None]) & (kinds != -1)[:, None]  # The ground looks for none.
    for i, j in zip(*np.nonzero(is_neighbour & (piece[:, None] != piece)), strict=True):
        spacing = max(0.05**2, 0.2 * last[i] ** 2)
        for a, b in ((piece[i], piece[j]), (piece[j], piece[i])):
            links[a][b] += (spacing / max(apart[i, j] ** 2, 0.64 * spacing)) ** 2
    return piece, centres, links


def plain_factors(network, features):
    (weights, last_weights), (biases, last_biases) = network.weights, network.biases
    return rough_exp(np.maximum(np.array(features) @ weights + biases, 0) @ last_weights + last_biases)


def plain_prices(centres, links):
    """For each link, the costs of its length and of its gap."""

    def summed(a, of):
        return sum((strength / (strength + 2.3) * of(b) for b, strength in links[a].items()), np.zeros((3, 3)))

    pieces = range(len(centres))
    moments = [summed(a, lambda b, a=a: np.outer(centres[b] - centres[a], centres[b] - centres[a])) for a in pieces]
    grains = [moments[a] + summed(a, moments.__getitem__) for a in pieces]
    grains = [grain / (np.trace(grain) + 1e-9) for grain in grains]
    prices = {}
    for a in pieces:
        for b, strength in links[a].items():
            length = norm(centres[b] - centres[a])
            way = (centres[b] - centres[a]) / length
            features = [rough_log(length + 0.05), rough_log(strength + 0.01), way[2]]
            features += [way @ grains[a] @ way, way @ grains[b] @ way, np.sum(grains[a] * grains[b])]
            features += [rough_log(1 + links[end].total()) for end in (a, b)]
            features += [np.sum(grains[end] ** 2) for end in (a, b)]
            features += [grains[end][2, 2] for end in (a, b)]
            prices[a, b] = np.array([length, strength**-1.5]) * plain_factors(MODEL.links, features)
    return prices


def plain_tolls(height, off_axis, diameter, top, is_seed):
    """Only a seed lies in a cell. Its vote is for a tree, with a crown of 2 m. The ground has no `diameter`."""

    def squashed(value, scale):
        return value / (abs(value) + scale)

    features = [diameter is None, 0, not is_seed, squashed(height, 2)]
    if diameter is None:
        return plain_factors(MODEL.places, features + [0] * 7)
    features += [1, rough_log(diameter / 0.2), rough_log(1 + off_axis)]
    features += [squashed(off_axis, 25 * diameter), squashed(off_axis, 2 if is_seed else 1)]
    features += [squashed(height, 100 * diameter), squashed(height - top, 2)]
    return plain_factors(MODEL.places, features)


def plain_paths(points, heights, labels, diameters):
    """For trees of one seed each, where no cell has a say. Ground is -1."""
    kinds = np.where(labels != 0, labels.astype(int), -1 * (heights < RULES.min_height))
    piece, centres, links = plain_graph(points, kinds)
    prices, owner = plain_prices(centres, links), np.zeros(len(centres), int)
    first_rows = _native.supervoxel_edges(points, kinds.astype(np.uint32), 0.05, 1)[1]
    height_of = dict(zip(piece[first_rows], heights[first_rows], strict=True))
    starts = {piece[row]: kinds[row] for row in np.flatnonzero(kinds)}

    def off_axis(a, kind):
        return (centres[a] - points[labels == kind][0] / 1e4) * [1, 1, 0] if kind > 0 else np.zeros(3)

    def tolls(a, kind):
        if kind < 0:
            return plain_tolls(height_of[a], 0, None, 0, is_seed=False)
        top = heights[labels == kind][0]
        return plain_tolls(height_of[a], norm(off_axis(a, kind)), diameters[kind - 1], top, is_seed=a in starts)

    queue = sorted(
        ((height_of[a] + 1) * tolls(a, kind)[5] * (kind > 0), a, kind, (0, 0, 0)) for a, kind in starts.items()
    )
    while queue:
        cost, a, kind, heading = heapq.heappop(queue)
        if owner[a]:
            continue
        owner[a] = kind
        on_length, on_gap, on_turning, on_inward, *_ = tolls(a, kind)
        outward = off_axis(a, kind) / (norm(off_axis(a, kind)) + 0.3)
        for b in links[a].keys() - starts.keys():
            step = centres[b] - centres[a]
            turn = norm(heading) - step @ heading / norm(step)
            inward = norm(outward) - outward @ step / norm(step)
            price = prices[a, b] @ [1 + on_length, 1 + on_gap] * (1 + on_turning * turn**2 + on_inward * inward**2)
            new_heading = (np.multiply(heading, 1.7) + step) / (1.7 + norm(step))
            heapq.heappush(queue, (cost + price, b, kind, tuple(new_heading)))
    return owner[piece].clip(0)


def grown(xyz, labels, diameters, votes, cells, threads=2):
    heights, cells = xyz[:, 2].astype(np.float32), np.asarray(cells, np.uint32)
    costs = MODEL.links.layers, MODEL.places.layers
    return _native.grow_along_paths(
        ticks(xyz), heights, labels, np.array(diameters), votes, cells, RULES, *costs, threads
    )


def indifferent(xyz):
    return votes_for(xyz, xyz[:, :2], spread=1e5, top_spread=1e5, fine_cells=9)


def seeded_first(trees, count):
    return np.pad(np.arange(1, trees + 1, dtype=np.uint32), (0, count - trees))


@pytest.mark.parametrize(("seed", "shift"), [(0, 0), (1, 0), (2, 9), (3, 9.2)])
def test_paths_equal_a_plain_search(seed, shift):
    """At 9.6 m the search's blocks meet."""
    random = np.random.default_rng(seed)
    xyz = np.vstack(
        [[[0.2, 0.2, 0.7], [1.0, 0.3, 0.9], [0.6, 0.7, 1.1]], random.uniform(0, [1.2, 0.8, 1.4], (1800, 3))]
    )
    xyz[:, :2] += shift
    labels, diameters = seeded_first(3, len(xyz)), [0.12, 0.2, 0.4]
    expected = plain_paths(ticks(xyz), xyz[:, 2], labels, diameters)
    assert set(expected) == {0, 1, 2, 3}
    same = grown(xyz, labels, diameters, indifferent(xyz[:3]), labels) == expected
    assert same.mean() > 0.998  # The oracle rounds differently.


def test_paths_depend_on_neither_blocks_nor_threads():
    xyz = np.round(np.random.default_rng(0).uniform([1, 1, 1], [5, 5, 4], (60_000, 3)), 4)
    labels = seeded_first(30, len(xyz))

    def shifted(metres, threads):
        moved = xyz + np.array([metres, metres, 0])
        return grown(moved, labels, np.linspace(0.12, 0.5, 30), indifferent(moved[:30]), labels, threads)

    in_one_block, in_four = shifted(0, 1), shifted(6.4, 1)
    assert len(set(in_one_block)) >= 30
    assert np.array_equal(in_one_block, in_four)
    assert np.array_equal(shifted(6.4, 5), in_four)


def test_paths_cross_gaps_up_to_the_widest():
    random = np.random.default_rng(0)
    xyz = np.vstack([random.normal([0, 0, level], 0.04, (60, 3)) for level in (2, 3.2, 4.4, 8)])
    found = grown(xyz, seeded_first(1, 240), [1.0], as_words(np.zeros(0, VOTE)), np.zeros(240))
    assert list(found) == [1] * 180 + [0] * 60


def voted(xyz, votes, fine_cells=9):
    """Two trees, seeded in the first two points. Each other point is a cell, and votes for a place on the x axis."""
    middles = np.vstack([xyz[:2, :2], np.tile([votes, 0], (len(xyz) - 2, 1))])
    cast = votes_for(xyz, middles, fine_cells=fine_cells)
    return grown(xyz, seeded_first(2, len(xyz)), [0.3, 0.3], cast, np.arange(len(xyz)) + 1)[2:]


@pytest.mark.parametrize(("votes", "tree"), [(0, 1), (6, 2), (-4, 0)])
def test_a_limb_that_hangs_on_nothing_goes_where_it_votes(votes, tree):
    xyz = np.vstack([[[0, 0, 9], [6, 0, 9]], np.random.default_rng(0).normal([2.2, 0, 8], 0.1, (40, 3))])
    assert set(voted(xyz, votes)) == {tree}


def test_votes_move_the_border_in_a_limb_that_both_trees_reach():
    xyz = np.array([[0, 0, 9], [4, 0, 9], *([x, 0, 9] for x in np.linspace(0.15, 3.85, 26))])
    assert [(voted(xyz, votes) == 1).mean() for votes in (4, 2, 0)] == pytest.approx([0.2, 0.5, 0.8], abs=0.2)


@pytest.mark.parametrize(("votes", "shares"), [(0, [1]), (4, [0]), (-9, [0.4, 0.6])])
def test_a_sparse_scan_follows_the_votes_and_takes_paths_only_where_those_fit_no_tree(votes, shares):
    xyz = np.array([[0, 0, 9], [4, 0, 9], *([x, 0, 9] for x in np.linspace(0.15, 3.85, 26))])
    trees = voted(xyz, votes, fine_cells=1)
    assert trees.all()
    assert min(shares) <= (trees == 1).mean() <= max(shares)


def test_edges_join_exactly_the_supervoxels_that_have_near_points():
    line = np.column_stack([np.arange(0.025, 2, 0.05), np.zeros((40, 2))])
    points, kinds = ticks(np.vstack([line, line + np.array([0, 3, 0])])), np.tile(np.uint32(line[:, 0] > 0.9), 2)
    supervoxel_of, first_rows, centres, words = _native.supervoxel_edges(points, kinds, 0.05, 2)
    assert np.array_equal(kinds, kinds[first_rows][supervoxel_of])
    assert centres == pytest.approx(
        np.array([points[supervoxel_of == n].mean(axis=0) for n in range(len(centres))]), abs=1
    )
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    own, other = np.nonzero(distances <= np.sort(distances, axis=1)[:, [10]])
    pairs = {
        pair
        for a, b in zip(supervoxel_of[own], supervoxel_of[other], strict=True)
        if a != b
        for pair in ((a, b), (b, a))
    }
    edges = words.view(_native.EDGE)[:, 0]
    assert set(edges[["from", "to"]].tolist()) == pairs
    assert min(edges["length"].min(), edges["gap"].min()) > 0
