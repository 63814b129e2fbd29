"""Shares a crown out between the tree that has it and a new tree, whose top the user has clicked.

Each voxel goes to the tree that fits it better, by its distance from the axis and by its cell's vote. Then both axes
are fitted to their voxels, and the voxels choose again, as in k-means. The votes count less than in detection: they
are the ones that missed this tree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..canopy.model import shipped_model
from ..canopy.votes import canopy_of
from ..cloud.array_types import Mask, Metres, Places, Rows, Votes
from ..cloud.arrays import Array
from ..cloud.patch import TICKS, VOXEL, Patch
from .limbs import Surroundings
from .stem_map import STEM_TOP

# A stem fills each level of a column above the click.
_STEM_COLUMN = 0.4  # Metres of radius.
_STEM_LEVEL = 0.25  # Metres.
_STEM_LEVELS = 6

# What a voxel costs a tree. Its distance from the axis costs about 1 at the crown's radius.
_TOP_SLACK = 0.3  # Metres. Each further metre over the tree's top costs 1.
_MOST_OVER_TOP = 3.0  # Metres. More costs no more.
_VOTE_WEIGHT = 0.2  # The cost of a vote's log odds between the two trees.
_SUREST_VOTE = 3.0  # Log odds. No vote counts for more.
_TOP_DOUBT = 0.02  # The chance that a vote is right about the axis, but not about the top.
_HEAD_START = 0.2  # The new tree gets a voxel that costs it up to this much more.
_ROUNDS = 7

# An axis follows the middle of its voxels, level by level.
_LEVEL = 1.0  # Metres.
_FADING = 4.0  # Metres of height over which a voxel's pull on the axis falls to a third.
_STIFFNESS = 0.3  # The pull of the upright axis, over that of the voxels at the fullest level.

# Where the click is on no tree, the new one has no rival.
_NEAR_THE_TOP = 2.0  # Metres. The votes this near to the click give the crown's radius.
_WIDEST = 1.3  # Crown radii from the axis.
_UNDERGROWTH = 0.3  # What is lower than this share of the tree's height stays in no tree.


@dataclass(frozen=True)
class _Crown:
    """The voxels that are shared out. Places and z are in metres from the click."""

    places: Places
    z: Metres
    votes: Votes  # Those of the voxels' cells, with `place` in ticks from the click.
    has_vote: Mask  # Voxels on the ground and strays have none.

    def axis_of(self, among: Mask, upright: complex) -> Places:
        """Returns where the axis of some of the voxels runs, at the level of each voxel of the crown."""
        levels = ((self.z - self.z.min()) // _LEVEL).astype(int)
        numbers = np.arange(levels.max() + 1)
        pulls = np.exp(-abs(numbers[:, None] - numbers) * _LEVEL / _FADING)
        offsets = (self.places - upright) * among
        sums = np.bincount(levels, offsets.real) + 1j * np.bincount(levels, offsets.imag)
        weights = pulls @ np.bincount(levels, among)
        return upright + (pulls @ sums / (weights + _STIFFNESS * weights.max()))[levels]

    def distance_costs(self, axis: Places, top: float, radius: float) -> Array:
        over_top = np.clip(self.z - top - _TOP_SLACK, 0, _MOST_OVER_TOP)
        return np.log1p(2 * (abs(self.places - axis) / radius) ** 2) + over_top

    def log_likelihoods(self, axis: Places, top: float) -> Array:
        """Returns how well each vote allows for this tree. A vote is a mixture of Student's distributions."""
        x, y, z = self.votes["place"].T[:, :, None] / TICKS
        share, to_x, to_y, spread, to_top, top_spread = np.moveaxis(self.votes["guesses"], 2, 0)
        miss_in_plan = (abs(x + to_x + 1j * (y + to_y) - axis[:, None]) / spread) ** 2
        miss_in_space = miss_in_plan + ((z + to_top - top) / top_spread) ** 2
        densities = _TOP_DOUBT * (1 + miss_in_plan / 4) ** -4 + (1 + miss_in_space / 4) ** -4
        return np.log((share / spread**2 / top_spread * densities).sum(axis=1) + 1e-30)


def is_treetop(around: Surroundings, clicked_voxel: int) -> bool:
    """Whether a click is on the top of a crown. Otherwise it is on a stem, which is low or goes on above it."""
    if around.heights[clicked_voxel] < STEM_TOP:
        return False
    x, y, z = (around.points - around.points[clicked_voxel]).T / TICKS
    rises = z[(np.hypot(x, y) < _STEM_COLUMN) & (z > 0)]
    return not np.isin(np.arange(_STEM_LEVELS), rises // _STEM_LEVEL).all()


def crown_under(around: Surroundings, clicked_voxel: int) -> Rows:
    """Returns the rows of the clicked tree's voxels that go to a new tree with its top at the click."""
    giver = around.labels[clicked_voxel]
    rows = np.flatnonzero(around.labels == giver)
    crown = _crown_of(around, rows, clicked_voxel)
    if crown is None:
        return np.array([clicked_voxel])
    if giver:
        is_taken = _won_from_tree(crown)
    else:
        is_above_undergrowth = around.heights[rows] > _UNDERGROWTH * around.heights[clicked_voxel]
        is_taken = _within_crown(crown) & is_above_undergrowth
    return around.voxels_to_move(rows[is_taken], clicked_voxel)


def _crown_of(around: Surroundings, rows: Rows, clicked_voxel: int) -> _Crown | None:
    """Lets all the surroundings vote, and gathers the voxels in `rows`. Returns None if none of those has a vote."""
    patch = Patch(around.points, origin=np.zeros(3), units=np.ones(3), rows=None, threads=around.threads)
    # The shipped model votes, as the file of a taught one may be gone by the time that a cloud is corrected.
    canopy = canopy_of(patch, around.heights, shipped_model().votes)
    cells = patch.point_labels(patch.voxels(VOXEL), canopy.cell_of_voxel)[rows]
    if not cells.any():
        return None
    click = around.points[clicked_voxel]
    votes = canopy.votes[np.maximum(cells, 1) - 1]
    votes["place"] -= click
    x, y, z = (around.points[rows] - click).T / TICKS
    return _Crown(x + 1j * y, z, votes, has_vote=cells != 0)


def _won_from_tree(crown: _Crown) -> Mask:
    radius = float(np.median(crown.votes["crown_radius"][crown.has_vote]))
    is_won = np.zeros(len(crown.z), bool)
    new_axis = np.zeros(len(crown.z), complex)
    for _ in range(_ROUNDS):
        old_axis = crown.axis_of(~is_won, upright=crown.places[~is_won].mean())
        old_top = float(crown.z[~is_won].max())
        by_distance = crown.distance_costs(old_axis, old_top, radius) - crown.distance_costs(new_axis, 0, radius)
        log_odds = crown.log_likelihoods(new_axis, 0) - crown.log_likelihoods(old_axis, old_top)
        by_vote = _VOTE_WEIGHT * np.clip(log_odds, -_SUREST_VOTE, _SUREST_VOTE) * crown.has_vote
        is_won = by_distance + by_vote + _HEAD_START > 0
        if is_won.all() or not is_won.any():
            break
        new_axis = crown.axis_of(is_won, upright=0)
    return is_won


def _within_crown(crown: _Crown) -> Mask:
    from_click = np.where(crown.has_vote, np.hypot(abs(crown.places), crown.z), np.inf)
    radius = np.median(crown.votes["crown_radius"][from_click <= from_click.min() + _NEAR_THE_TOP])
    return (abs(crown.places) < _WIDEST * radius) & (crown.z <= _TOP_SLACK)
