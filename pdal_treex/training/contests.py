"""Contests between two trees' paths for one supervoxel, with the truth about which should win."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import _native
from ..canopy.model import Model
from ..canopy.votes import Canopy, as_words
from ..cloud.array_types import Labels, Metres, Rows
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL
from ..settings import PRESETS
from ..stems.auto import detect_by_traces
from ..stems.measuring import measure_stems
from .plots import TrainingPlot

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CONTESTS = 500  # For each plot.
_WIDEST_MARGIN = 2.0  # The logarithm of the two costs' ratio. A clearer contest teaches nothing.
_SMALLEST_TREE = 300  # Voxels. A smaller tree counts as if it had so many.
_UNKNOWN = -1


@dataclass(frozen=True)
class SeededPlot:
    """A plot with the trees that a model detects in it. All arrays but the last two go by voxel."""

    plot: TrainingPlot
    canopy: Canopy
    seeds: Labels  # These count from 1 without gaps.
    diameters: Metres
    true_ids: Array  # For the ground and each detected tree: its true id, or _UNKNOWN if it is false.

    @classmethod
    def of(cls, plot: TrainingPlot, model: Model) -> SeededPlot:
        settings = PRESETS["auto"].stems
        plot = plot.at(plot.patch().voxels(VOXEL).picked)
        patch = plot.patch()
        detection = detect_by_traces(patch, plot.heights, settings, model)
        assert detection.canopy is not None
        diameters = measure_stems(patch, plot.heights, detection.seeds, settings)[0]["likely_diameter"].copy()

        # A true tree goes to the detected one that has most seeds in it, if most of that one's seeds are there too.
        shared_seeds = np.zeros((len(diameters) + 1, len(plot.axes) + 1))
        np.add.at(shared_seeds, (detection.seeds, plot.tree_ids), detection.seeds != 0)
        true_ids = shared_seeds.argmax(axis=1)
        is_mutual = shared_seeds.argmax(axis=0)[true_ids] == np.arange(len(true_ids))
        true_ids = np.where(is_mutual & (true_ids != 0), true_ids, _UNKNOWN)
        true_ids[0] = 0
        return cls(plot, detection.canopy, detection.seeds, diameters, true_ids)

    def path_steps(self, model: Model) -> Array:
        """Returns the steps of the two cheapest paths to each supervoxel. See native/crowns/rival_paths.hpp."""
        words = _native.rival_paths(
            self.plot.points,
            self.plot.heights,
            self.seeds,
            self.diameters,
            as_words(self.canopy.votes),
            self.canopy.cell_of_voxel,
            PRESETS["auto"].crowns,
            model.links.layers,
            model.places.layers,
            1,
        )
        return words.view(_native.PATH_STEP)[:, 0]


@dataclass(frozen=True)
class Contests:
    """Pairs of paths. The matrices have a row for each pair, with a 1 for each of the steps that its path takes."""

    steps: Array
    right_paths: csr_array
    wrong_paths: csr_array

    @classmethod
    def drawn(cls, seeded: SeededPlot, model: Model, random: np.random.Generator) -> Contests:
        """Draws close contests, each as likely as its outcome matters to the trees' IoUs."""
        steps = seeded.path_steps(model)
        second = np.flatnonzero(steps["cheaper"] != _native.NO_ROW)
        first = steps["cheaper"][second]
        truth = seeded.plot.tree_ids[steps["row"][second]]
        first_ids = seeded.true_ids[steps["tree"][first]]
        second_ids = seeded.true_ids[steps["tree"][second]]

        shares_of_a_voxel = 1 / np.maximum(np.bincount(seeded.plot.tree_ids), _SMALLEST_TREE)
        shares_of_a_voxel[0] = 0
        stakes = steps["voxels"][second] * (shares_of_a_voxel[first_ids] + shares_of_a_voxel[second_ids])
        is_decidable = ((first_ids == truth) | (second_ids == truth)) & (np.minimum(first_ids, second_ids) != _UNKNOWN)
        is_close = steps["cost"][second] < np.exp(_WIDEST_MARGIN) * steps["cost"][first]
        open_contests = np.flatnonzero(is_decidable & is_close)
        lots = random.exponential(size=len(open_contests)) / stakes[open_contests]
        chosen = open_contests[np.argsort(lots)[: min(_CONTESTS, len(lots) // 4)]]

        is_first_right = first_ids[chosen] == truth[chosen]
        right_ends = np.where(is_first_right, first[chosen], second[chosen])
        wrong_ends = np.where(is_first_right, second[chosen], first[chosen])
        paths = _paths_to(np.concatenate([right_ends, wrong_ends]), steps["before"])
        taken = np.unique(paths.indices)
        paths = paths[:, taken]
        return cls(steps[taken], right_paths=paths[: len(chosen)], wrong_paths=paths[len(chosen) :])

    def __len__(self) -> int:
        return int(self.right_paths.shape[0])


def _paths_to(last_steps: Rows, steps_before: Rows) -> csr_array:
    """Follows each path back to its start."""
    from scipy.sparse import csr_array

    paths = [np.arange(len(last_steps))]
    steps = [last_steps]
    while len(steps[-1]):
        before = steps_before[steps[-1]]
        goes_on = before != _native.NO_ROW
        paths.append(paths[-1][goes_on])
        steps.append(before[goes_on])
    entries = np.concatenate(paths), np.concatenate(steps)
    return csr_array((np.ones(len(entries[0]), np.float32), entries), shape=(len(last_steps), len(steps_before)))
