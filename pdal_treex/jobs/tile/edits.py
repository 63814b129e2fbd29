"""A survey's corrections, and the final ids that follow from them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...cloud.array_types import Labels, Positions, Runs
from ...cloud.arrays import split, starts_of
from ...corrections.editor import edits_for
from ...corrections.edits import Edits, Move, TreeLabels
from ...corrections.excerpt import Excerpt
from ...corrections.rows import Correction
from ...survey.grid import point_numbers
from ...survey.spool import Spool
from ...survey.state import load, save
from .labelling import TileJob

RunsByPlace = Mapping[tuple[float, ...], Runs]


@dataclass(frozen=True)
class FinalIds:
    edits: Edits
    numbering: Labels  # The final id for each grown or new one.

    @classmethod
    def of(cls, job: TileJob, edits: Edits, positions: Positions, emptied: Sequence[int] = ()) -> FinalIds:
        """Ids run without gaps. Trees that stand outside the area get 0, though they have grown."""
        positions = np.vstack([positions, *(foot[:2] for foot in edits.new_trees.values())])
        are_left = job.cut.area.holds(*positions.T) if job.cut else np.ones(len(positions), bool)
        are_left[np.array([*edits.joins, *emptied], int) - 1] = False
        return cls(edits, np.insert(np.cumsum(are_left) * are_left, 0, 0).astype(np.uint32))

    @property
    def new_trees(self) -> list[int]:
        """The final ids of the trees that corrections made."""
        return list(filter(None, self.numbering[list(self.edits.new_trees)].tolist()))

    def corrected(self, spool: Spool, runs: Runs) -> TreeLabels:
        """Loads the grown labels of the runs' points, and applies the edits. The trees still have their grown ids."""
        grown = TreeLabels(
            spool.results(runs, "crowns", ".ids", np.uint32),
            spool.results(runs, "crowns", ".seeds", np.uint32),
            spool.results(runs, "crowns", ".confidences", np.uint8),
        )
        numbers = point_numbers(runs, np.arange(len(grown.tree_ids))) if self.edits.moves else None
        return self.edits.applied(grown, numbers)

    def renumbered(self, corrected: TreeLabels) -> TreeLabels:
        keeps_all_ids = self.numbering[-1] == len(self.numbering) - 1
        return corrected if keeps_all_ids else corrected.renumbered(self.numbering)

    def save(self, path: Path) -> None:
        edits = self.edits
        point_lists = [points for move in edits.moves for points in (move.points, move.seeds)]
        mappings = [list(mapping.items()) for mapping in (edits.joins, edits.new_trees, edits.left_out)]
        save(
            path,
            numbering=self.numbering,
            takers=np.array([move.tree for move in edits.moves], int),
            points=np.concatenate([np.zeros(0, np.int64), *point_lists]),
            starts=starts_of(list(map(len, point_lists))),
            mappings=json.dumps(mappings),
        )

    @classmethod
    def load(cls, path: Path) -> FinalIds:
        numbering, takers, points, starts, mappings = load(path, "numbering", "takers", "points", "starts", "mappings")
        point_lists = split(points, starts)
        moves = list(map(Move, point_lists[::2], takers.tolist(), point_lists[1::2]))
        joins, new_trees, left_out = map(dict, json.loads(str(mappings)))
        return cls(Edits(len(numbering), moves, joins, new_trees, left_out=left_out), numbering)


def final_labels(spool: Spool, runs: Runs) -> TreeLabels:
    """The labels that the outputs give to the points of the runs."""
    final_ids = FinalIds.load(spool.folder.edits)
    return final_ids.renumbered(final_ids.corrected(spool, runs))


def correct_trees(
    job: TileJob, corrections: Sequence[Correction], near: RunsByPlace, positions: Positions, threads: int
) -> None:
    """One task takes all corrections, as each builds on those before it. `near` has the runs round each place."""
    survey = job.survey

    @lru_cache(2)
    def excerpt_at(place: tuple[float, ...]) -> Excerpt:
        runs = near[place]
        cloud = survey.cloud(runs, threads)
        heights = cloud.filled(survey.spool.results(runs, "stems", ".heights", np.float32))
        seeds = survey.spool.results(runs, "crowns", ".seeds", np.uint32)
        tree_ids = survey.spool.results(runs, "crowns", ".ids", np.uint32)
        numbers = point_numbers(runs, np.arange(cloud.size))
        return Excerpt(cloud, heights, seeds, tree_ids, survey.settings.stems, numbers)

    edits = edits_for(corrections, lambda place: excerpt_at(tuple(place)), len(positions) + 1)
    emptied = _emptied(job, edits, near, positions) if edits.moves else []
    FinalIds.of(job, edits, positions, emptied).save(survey.spool.folder.edits)


def _emptied(job: TileJob, edits: Edits, near: RunsByPlace, positions: Positions) -> list[int]:
    """The trees that stand among these runs, and whose points there have all moved to others."""
    spool = job.survey.spool
    givers = np.array(sorted(edits.givers - {0, *edits.new_trees}), int)
    doubted = set(edits.new_trees)
    with_points = set(map(edits.root, edits.joins))
    for runs in near.values():
        grown = spool.results(runs, "crowns", ".ids", np.uint32)
        corrected = edits.applied(TreeLabels(grown, grown), point_numbers(runs, np.arange(len(grown))))
        with_points.update(np.unique(corrected.tree_ids).tolist())
        if len(runs):
            window = runs["x"].min(), runs["y"].min(), runs["x"].max() + 1, runs["y"].max() + 1
            doubted.update(givers[spool.grid.outside_by(positions[givers - 1], window) <= 0].tolist())
    return sorted(doubted - with_points)
