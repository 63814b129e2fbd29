"""What a click carries with it: the limb that it is on, or the tree that would grow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Positions, Rows, Ticks
from ..cloud.arrays import Array, numbered_labels, split
from ..cloud.patch import TICKS
from .limb_graph import FAR, LimbGraph

_GROUND = 0.5  # Metres. What has no tree hangs on the points below this.
_AXIS = 0.25  # Metres.
_FREED = 0.7  # Metres. Seeds this near a click don't hold,
_FOOT = 3.0  # but below this height only if it is on one of them: a tuft mustn't take the stem along.
_CROWN_RADIUS = 5.0  # Metres from its tree at which a step costs double.
_UNDERGROWTH = 6.6  # The factor on the steps of what has no tree.
_CLIMB = 0.3  # What a seed starts with for each metre of its height: about the cost of climbing a bare stem.
# What counts against a supervoxel, beside the odds that a walk from it finds the click: that the new tree's paths
# reach it less easily than the click, each metre that it lies farther from that tree, and how far the click is.
_PER_MARGIN, _PER_METRE, _PER_LOG_DISTANCE, _LEAST_ODDS = 0.5, 1.0, 1.4, -0.4
# A limb that hangs on nothing but its stem goes whole: the dearest gap within it, and its greatest rise in metres.
_FIRM, _TALLEST_LIMB = 1.0, 1.5


@dataclass(frozen=True)
class Around:
    """The voxels round a click."""

    points: Ticks
    heights: Metres
    labels: Labels
    is_seed: Mask
    is_pinned: Mask  # By an earlier click.
    feet: dict[int, Metres]  # Where each tree stands in plan.
    threads: int

    @classmethod
    def of(cls, points: Ticks, heights: Metres, labels: Labels, is_seed: Mask, is_pinned: Mask, threads: int) -> Around:
        """A tree without seeds, as another tool's, is held by the voxels over its foot."""
        is_unseeded = ~np.isin(labels, labels[is_seed])
        trees, rows, starts = _native.group_labels(labels * (is_seed | is_unseeded), threads)
        feet, is_seed = _native.feet_of(points[rows], starts, heights[rows], 1)[:, :2], is_seed.copy()
        for foot, own in zip(feet, split(rows, starts), strict=True):
            if is_unseeded[own[0]]:
                distances = np.hypot(*(points[own, :2] / TICKS - foot).T)
                is_seed[own[distances <= distances.min() + _AXIS]] = True
        return cls(points, heights, labels, is_seed, is_pinned, dict(zip(trees.tolist(), feet, strict=True)), threads)

    def graph(self, clicked: int) -> tuple[LimbGraph, int]:
        """And the clicked supervoxel."""
        holds = self.is_seed | self.is_pinned | ((self.labels == 0) & (self.heights < _GROUND))
        kinds = 2 * numbered_labels(self.labels)[1] + holds
        graph = LimbGraph.of(self.points, kinds, self.threads)
        return graph, int(graph.supervoxel_of[clicked])

    def roots(self, graph: LimbGraph, clicked: int) -> Array:
        """The supervoxels that stay with their tree."""
        own = graph.first_voxels
        is_near = np.linalg.norm(graph.centres - self.points[clicked] / TICKS, axis=1) < _FREED
        is_freed = is_near & (self.labels[own] == self.labels[clicked])
        is_freed &= self.is_seed[clicked] | (self.heights[own] > _FOOT)
        is_ground = (self.labels[own] == 0) & (self.heights[own] < _GROUND)
        return (self.is_seed[own] & ~is_freed) | is_ground | self.is_pinned[own]


def limb_at(around: Around, clicked: int, taker: int) -> Rows:
    """The rows of the voxels that go from the clicked one's tree to the `taker`, which is 0 for no tree."""
    giver = around.labels[clicked]
    graph, supervoxel = around.graph(clicked)
    firsts = graph.first_voxels
    heights, is_givers = np.maximum(around.heights[firsts], 0), around.labels[firsts] == giver
    roots = around.roots(graph, clicked)
    probabilities = np.clip(graph.probabilities(supervoxel, roots), 1e-3, 1 - 1e-3)
    odds = np.log(probabilities / (1 - probabilities))
    odds -= _PER_LOG_DISTANCE * np.log(np.linalg.norm(graph.centres - graph.centres[supervoxel], axis=1) + 0.2)
    if taker in around.feet:
        givers, takers = np.flatnonzero(roots & is_givers), np.flatnonzero(roots & ~is_givers)
        own = graph.costs(givers, heights[givers], is_givers[graph.starts] & is_givers[graph.ends])
        margins = graph.costs(takers, heights[takers], ~(roots & is_givers)[graph.ends]) - own
        distances = np.hypot(*(graph.centres[:, :2] - around.feet[taker]).T)
        odds -= _PER_MARGIN * np.arcsinh(margins - margins[supervoxel]) + _PER_METRE * (
            distances - distances[supervoxel]
        )
    free = is_givers & ~roots
    taken = graph.joined_to(supervoxel, free & (odds > _LEAST_ODDS))
    whole = graph.joined_to(supervoxel, free, _FIRM)
    if np.ptp(graph.centres[whole, 2]) <= _TALLEST_LIMB:
        taken |= whole
    return _voxels_of(taken & free, graph, around, clicked)


def tree_from(around: Around, clicked: int) -> Rows:
    """The rows of the voxels that a tree seeded at the click reaches more cheaply than their own does."""
    graph, supervoxel = around.graph(clicked)
    own = graph.first_voxels
    labels, heights, roots = around.labels[own], np.maximum(around.heights[own], 0), around.roots(graph, clicked)

    def factors(xy: Positions) -> Array:
        return 1 + (np.hypot(*(graph.centres[:, :2] - xy).T) / _CROWN_RADIUS) ** 2

    present, numbers = np.unique(labels, return_inverse=True)
    feet = np.array([around.feet.get(label, graph.centres[supervoxel, :2]) for label in present.tolist()])[numbers]
    # Seeds far nearer to the click than to their own tree's foot mark the new tree's crown, or trace its stem.
    above = graph.centres - graph.centres[supervoxel]
    is_over = (np.hypot(above[:, 0], above[:, 1]) < np.hypot(*(graph.centres[:, :2] - feet).T) / 2) & (labels != 0)
    roots &= ~is_over | around.is_pinned[own]
    sources, within = np.flatnonzero(roots), labels[graph.starts] == labels[graph.ends]
    held = graph.costs(sources, _CLIMB * heights[sources], within, np.where(labels == 0, _UNDERGROWTH, factors(feet)))
    offered = graph.costs(
        np.array([supervoxel]),
        _CLIMB * heights[[supervoxel]],
        ~roots[graph.ends],
        factors(graph.centres[supervoxel, :2]),
    )
    won = ~roots & (offered < np.minimum(held, FAR))
    return _voxels_of(graph.joined_to(supervoxel, won) & won, graph, around, clicked)


def _voxels_of(supervoxels: Mask, graph: LimbGraph, around: Around, clicked: int) -> Rows:
    found = np.flatnonzero(supervoxels[graph.supervoxel_of])
    return np.append(found[~around.is_pinned[found] & (found != clicked)], clicked)
