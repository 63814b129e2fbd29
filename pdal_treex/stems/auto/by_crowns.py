"""Finds the trees whose stems couldn't be traced, and follows the others up from where their traces end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _native
from ...canopy.ballots import Canopy
from ...cloud.arrays import Array, group_means, group_numbers, ranges
from ...cloud.patch import TICKS, Patch
from ...settings import StemSettings
from ..funnel import Funnel
from .clusters import chances_of, gather
from .marks import FEWEST_CELLS, MOST_NO_TREE, cells_to_mark

_LEAST_CHANCE = 0.4  # Under even odds, as a missed tree also spoils the neighbour that takes its crown.


@dataclass(frozen=True)
class Voters:
    cells: Array  # Rows of the canopy's ballots.
    ballots: Array
    stem_of_cell: Array  # From 1, into `stem_labels`.
    stem_labels: Array
    stem_traits: Array


def voters_of(canopy: Canopy, voxel_seeds: Array, diameters: Array) -> Voters:
    """Seeds that count on beyond the stems are on lookalikes, whose cells have no vote."""
    seeded, stem_of_cell = np.flatnonzero(voxel_seeds), np.zeros(len(canopy.ballots) + 1, np.uint32)
    stem_of_cell[canopy.cell_of_voxel[seeded]] = voxel_seeds[seeded]
    voting = (canopy.ballots["no_tree"] < MOST_NO_TREE) | (stem_of_cell[1:] != 0)
    cells = np.flatnonzero(voting & (stem_of_cell[1:] <= len(diameters)))
    ballots, stem_of_cell = canopy.ballots[cells], stem_of_cell[cells + 1]
    labels, rows, starts = _native.group_labels(stem_of_cell, 1)
    stem_of_cell[rows] = group_numbers(starts) + 1
    tops = np.maximum.reduceat(ballots["height"][rows], starts[:-1])
    traits = np.sqrt(np.column_stack([np.ones(len(labels)), diameters[labels - 1], np.sqrt(np.diff(starts)), tops]))
    return Voters(cells, ballots, stem_of_cell, labels, traits)


def mark_trees(
    patch: Patch, canopy: Canopy, voxel_seeds: Array, diameters: Array, funnel: Funnel, settings: StemSettings
) -> tuple[Array, Array]:
    """The voxels to seed, and their labels. New trees count on from the stems, whose `diameters` are given."""
    voters = voters_of(canopy, voxel_seeds, diameters)
    ballots, stems = voters.ballots, len(voters.stem_labels)
    survey, chances = gather(ballots, voters.stem_of_cell, voters.stem_traits, patch.threads)
    rows, starts = survey.rows, survey.starts

    candidates = stems + np.flatnonzero(np.diff(starts)[stems:] >= FEWEST_CELLS)
    centres = group_means(ballots["place"][rows], starts)[candidates] / TICKS
    voxels = np.bincount(canopy.cell_of_voxel, minlength=len(canopy.ballots) + 1)[voters.cells[rows] + 1]
    numbers = funnel.admit(patch.to_file(centres), np.add.reduceat(voxels, starts[:-1])[candidates])
    with funnel.only(numbers):
        tops = np.maximum.reduceat(ballots["height"][rows], starts[:-1])
        funnel.at_least("crown_height", tops[candidates], "min_tree_height", settings.min_tree_height)
        tall = candidates[np.isin(numbers, funnel.alive)]
        likely = chances_of("trees", survey.describe_clusters(chances)[tall], patch.threads)
        funnel.apply("crown", likely, likely >= _LEAST_CHANCE, "more likely part of another tree, or no tree")
    crowns = candidates[np.isin(numbers, funnel.alive)]

    trees = np.concatenate([np.arange(stems), crowns])
    labels = np.concatenate([voters.stem_labels, len(diameters) + 1 + np.arange(len(crowns))])
    own, own_starts = ranges(starts[trees], starts[trees + 1])
    cells, groups = cells_to_mark(ballots, rows[own], own_starts, voters.stem_of_cell != 0, patch.threads)
    return canopy.central_voxels[voters.cells[cells]], labels[groups].astype(np.uint32)
