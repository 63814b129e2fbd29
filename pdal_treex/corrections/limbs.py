"""What a click carries with it: the limb that it is on, or the tree that would grow from its stem.

The giver is the tree that has the clicked point, and the taker is the tree that gets it. Either may be 0, for no tree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Rows, Ticks
from ..cloud.arrays import Array, numbered_labels, split
from ..cloud.patch import TICKS
from .limb_graph import UNREACHED, LimbGraph

# An anchor is a supervoxel that stays with its tree.
_GROUND = 0.5  # Metres. What has no tree is anchored by the points below this.
_AXIS_RADIUS = 0.25  # Metres round the foot of a tree without seeds, beyond its nearest voxel, that stand in for them.
_FREED_RADIUS = 0.7  # Metres. Seeds this near a click are no anchors.
_STEM_BASE = 3.0  # Metres. Lower seeds are freed only by a click on a seed: a tuft mustn't take the stem along.

# A limb is decided by the log odds that a random walk finds the click, less three penalties.
_PER_LOG_DISTANCE = 1.4  # The penalty for a supervoxel's distance from the click.
_PER_MARGIN = 0.5  # The penalty where the taker's paths reach a supervoxel less easily than they reach the click.
_PER_METRE = 1.0  # The penalty for each metre that a supervoxel lies farther from the taker than the click does.
_LEAST_LOG_ODDS = -0.4  # A supervoxel with more goes along with the click.
_SUREST = 1e-3  # Probabilities are kept this far from 0 and 1, so that their log odds are finite.

# A limb that hangs on nothing but its stem goes whole.
_FIRM_GAP = 1.0  # The dearest gap within such a limb.
_TALLEST_LIMB = 1.5  # Metres that it may rise.

# A new tree competes with its neighbours by the cost of paths.
_CROWN_RADIUS = 5.0  # Metres from its tree at which a step costs double.
_UNDERGROWTH = 6.6  # The factor on the steps of what has no tree.
_CLIMB = 0.3  # What a seed starts with for each metre of its height: about the cost of climbing a bare stem.


@dataclass(frozen=True)
class Surroundings:
    """The voxels round a click."""

    points: Ticks
    heights: Metres
    labels: Labels
    is_seed: Mask
    is_pinned: Mask  # An earlier click has settled these.
    feet: dict[int, Metres]  # Where each tree stands in plan.
    threads: int

    @classmethod
    def of(
        cls, points: Ticks, heights: Metres, labels: Labels, *, is_seed: Mask, is_pinned: Mask, threads: int
    ) -> Surroundings:
        """Finds the trees' feet. A tree without seeds, such as another tool's, gets the voxels over its foot."""
        in_unseeded_tree = ~np.isin(labels, labels[is_seed])
        foot_labels = labels * (is_seed | in_unseeded_tree)
        trees, rows, starts = _native.group_labels(foot_labels, threads)
        feet = _native.feet_of(points[rows], starts, heights[rows], 1)[:, :2]

        is_seed = is_seed.copy()
        for foot, tree_rows in zip(feet, split(rows, starts), strict=True):
            if in_unseeded_tree[tree_rows[0]]:
                distances = np.hypot(*(points[tree_rows, :2] / TICKS - foot).T)
                is_seed[tree_rows[distances <= distances.min() + _AXIS_RADIUS]] = True
        foot_of_tree = dict(zip(trees.tolist(), feet, strict=True))
        return cls(points, heights, labels, is_seed=is_seed, is_pinned=is_pinned, feet=foot_of_tree, threads=threads)

    @property
    def is_ground(self) -> Mask:
        return (self.labels == 0) & (self.heights < _GROUND)

    def graph(self) -> LimbGraph:
        """Builds a graph in which no supervoxel mixes trees, or voxels that may anchor with others."""
        may_anchor = self.is_seed | self.is_pinned | self.is_ground
        _, tree_numbers = numbered_labels(self.labels)
        return LimbGraph.of(self.points, kinds=2 * tree_numbers + may_anchor, threads=self.threads)

    def anchors(self, graph: LimbGraph, clicked_voxel: int) -> Mask:
        """Marks the supervoxels that stay with their tree."""
        voxels = graph.first_voxels
        distances = np.linalg.norm(graph.centres - self.points[clicked_voxel] / TICKS, axis=1)
        is_freed = (distances < _FREED_RADIUS) & (self.labels[voxels] == self.labels[clicked_voxel])
        if not self.is_seed[clicked_voxel]:
            is_freed &= self.heights[voxels] > _STEM_BASE
        return (self.is_seed[voxels] & ~is_freed) | self.is_ground[voxels] | self.is_pinned[voxels]

    def voxels_to_move(self, voxels: Rows, clicked_voxel: int) -> Rows:
        """Returns these rows with the clicked one, which always goes, and without those that are pinned."""
        others = voxels[~self.is_pinned[voxels] & (voxels != clicked_voxel)]
        return np.append(others, clicked_voxel)


def limb_at(around: Surroundings, clicked_voxel: int, taker: int) -> Rows:
    """Returns the rows of the voxels that go from the giver to the `taker`."""
    graph = around.graph()
    click = int(graph.supervoxel_of[clicked_voxel])
    in_giver = around.labels[graph.first_voxels] == around.labels[clicked_voxel]
    is_anchor = around.anchors(graph, clicked_voxel)

    probabilities = np.clip(graph.reaching_probabilities(click, traps=is_anchor), _SUREST, 1 - _SUREST)
    log_odds = np.log(probabilities / (1 - probabilities))
    from_click = np.linalg.norm(graph.centres - graph.centres[click], axis=1)
    log_odds -= _PER_LOG_DISTANCE * np.log(from_click + 0.2)
    if taker in around.feet:
        heights = np.maximum(around.heights[graph.first_voxels], 0)
        margins = _taker_margins(graph, heights, in_giver=in_giver, is_anchor=is_anchor)
        margin_penalties = _PER_MARGIN * np.arcsinh(margins - margins[click])
        from_taker = graph.distances_in_plan(around.feet[taker])
        distance_penalties = _PER_METRE * (from_taker - from_taker[click])
        log_odds -= margin_penalties + distance_penalties

    is_movable = in_giver & ~is_anchor
    is_taken = graph.connected_to(click, among=is_movable & (log_odds > _LEAST_LOG_ODDS))
    in_firm_limb = graph.connected_to(click, among=is_movable, dearest_gap=_FIRM_GAP)
    if np.ptp(graph.centres[in_firm_limb, 2]) <= _TALLEST_LIMB:
        is_taken |= in_firm_limb
    return around.voxels_to_move(graph.voxels_in(is_taken & is_movable), clicked_voxel)


def _taker_margins(graph: LimbGraph, heights: Metres, *, in_giver: Mask, is_anchor: Mask) -> Array:
    """Returns how much more each supervoxel costs the taker to reach than the giver. The graph holds no third tree."""
    is_giver_anchor = is_anchor & in_giver
    giver_anchors = np.flatnonzero(is_giver_anchor)
    is_within_giver = in_giver[graph.starts] & in_giver[graph.ends]
    giver_costs = graph.path_costs(giver_anchors, first_costs=heights[giver_anchors], usable_edges=is_within_giver)

    taker_anchors = np.flatnonzero(is_anchor & ~in_giver)
    is_open_to_taker = ~is_giver_anchor[graph.ends]
    taker_costs = graph.path_costs(taker_anchors, first_costs=heights[taker_anchors], usable_edges=is_open_to_taker)
    return taker_costs - giver_costs


def _step_factors(from_foot: Metres) -> Array:
    return 1 + (from_foot / _CROWN_RADIUS) ** 2


def tree_from(around: Surroundings, clicked_voxel: int) -> Rows:
    """Returns the rows of the voxels that a tree seeded at the click reaches more cheaply than their present tree."""
    graph = around.graph()
    click = int(graph.supervoxel_of[clicked_voxel])
    labels = around.labels[graph.first_voxels]
    climbs = _CLIMB * np.maximum(around.heights[graph.first_voxels], 0)

    new_foot = graph.centres[click, :2]
    trees, tree_numbers = np.unique(labels, return_inverse=True)
    feet = np.array([around.feet.get(tree, new_foot) for tree in trees.tolist()])
    from_present_foot = graph.distances_in_plan(feet[tree_numbers])
    from_new_foot = graph.distances_in_plan(new_foot)

    # Seeds far nearer to the click than to their own tree's foot mark the new tree's crown, or trace its stem.
    is_over_click = (from_new_foot < from_present_foot / 2) & (labels != 0)
    is_anchor = around.anchors(graph, clicked_voxel)
    is_anchor &= ~is_over_click | around.is_pinned[graph.first_voxels]

    anchors = np.flatnonzero(is_anchor)
    present_costs = graph.path_costs(
        anchors,
        first_costs=climbs[anchors],
        usable_edges=labels[graph.starts] == labels[graph.ends],
        factors=np.where(labels == 0, _UNDERGROWTH, _step_factors(from_present_foot)),
    )
    new_costs = graph.path_costs(
        np.array([click]),
        first_costs=climbs[[click]],
        usable_edges=~is_anchor[graph.ends],
        factors=_step_factors(from_new_foot),
    )
    is_won = ~is_anchor & (new_costs < np.minimum(present_costs, UNREACHED))
    is_taken = graph.connected_to(click, among=is_won) & is_won
    return around.voxels_to_move(graph.voxels_in(is_taken), clicked_voxel)
