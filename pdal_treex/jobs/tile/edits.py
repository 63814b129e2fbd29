"""A survey's corrections, and the final ids that follow from them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...cloud.array_types import Labels, Positions, Runs
from ...cloud.arrays import Array, split, starts_of
from ...corrections.editor import edits_for
from ...corrections.edits import Edits, Move
from ...corrections.excerpt import Excerpt
from ...corrections.rows import Correction
from ...survey.grid import point_numbers
from ...survey.state import load, save
from .labelling import TileJob


@dataclass(frozen=True)
class FinalIds:
    edits: Edits
    numbering: Labels  # The final id for each grown or new one.

    @classmethod
    def of(cls, job: TileJob, edits: Edits, positions: Positions, emptied: Sequence[int] = ()) -> FinalIds:
        """Ids run without gaps. Trees that stand outside the area get 0, though they have grown."""
        positions = np.vstack([positions, *(foot[:2] for foot in edits.new_trees.values())])
        is_left = job.cut.area.holds(*positions.T) if job.cut else np.ones(len(positions), bool)
        is_left[np.array([*edits.joins, *emptied], int) - 1] = False
        return cls(edits, np.insert(np.cumsum(is_left) * is_left, 0, 0).astype(np.uint32))

    @property
    def new_trees(self) -> list[int]:
        return list(filter(None, self.numbering[list(self.edits.new_trees)].tolist()))

    def final(self, seeds: Labels, tree_ids: Labels, runs: Runs) -> tuple[Labels, Labels, Labels]:
        """For the points of the runs: StemID, TreeID, and the ids before those outside the area are dropped."""
        numbers = point_numbers(runs, np.arange(len(seeds))) if self.edits.moves else None
        if self.edits.moves or self.edits.joins or self.edits.left_out:  # As in `steps.corrected`.
            seeds = seeds * (seeds == tree_ids)
        seeds, tree_ids = self.edits.applied(seeds, tree_ids, numbers)
        return self.numbering[seeds], self.numbering[tree_ids], tree_ids

    def save(self, path: Path) -> None:
        moves, edits = self.edits.moves, self.edits
        parts = [own for move in moves for own in (move.points, move.seeds)]
        facts = [list(own.items()) for own in (edits.joins, edits.new_trees, edits.left_out)]
        save(
            path,
            numbering=self.numbering,
            takers=np.array([move.tree for move in moves], int),
            points=np.concatenate([np.zeros(0, np.int64), *parts]),
            starts=starts_of([len(part) for part in parts]),
            facts=json.dumps(facts),
        )

    @classmethod
    def load(cls, path: Path) -> FinalIds:
        numbering, takers, points, starts, facts = load(path, "numbering", "takers", "points", "starts", "facts")
        parts, (joins, new_trees, left_out) = split(points, starts), map(dict, json.loads(str(facts)))
        moves = list(map(Move, parts[::2], takers.tolist(), parts[1::2]))
        return cls(Edits(len(numbering), moves, joins, new_trees, left_out=left_out), numbering)


def correct_trees(
    job: TileJob,
    corrections: Sequence[Correction],
    near: Mapping[tuple[float, ...], Runs],
    positions: Positions,
    threads: int,
) -> None:
    """One task takes all corrections, as each builds on those before it. `near` has the runs round each place."""
    survey = job.survey

    @lru_cache(2)
    def excerpt_at(place: tuple[float, ...]) -> Excerpt:
        runs, results = near[place], survey.spool.results
        seeds, tree_ids = (results(runs, "crowns", suffix, np.uint32) for suffix in (".seeds", ".ids"))
        cloud, numbers = survey.cloud(runs, threads), point_numbers(runs, np.arange(len(seeds)))
        heights = cloud.filled(results(runs, "stems", ".heights", np.float32))
        return Excerpt(cloud, heights, seeds, tree_ids, survey.settings.stems, numbers)

    edits = edits_for(corrections, lambda place: excerpt_at(tuple(place)), len(positions) + 1)
    emptied = _emptied(job, edits, near, positions)
    FinalIds.of(job, edits, positions, emptied).save(survey.spool.folder.edits)


def _emptied(job: TileJob, edits: Edits, near: Mapping[tuple[float, ...], Runs], positions: Positions) -> list[int]:
    """The trees that stand among these runs, and whose points there have all moved to others."""
    spool, doubted, left = job.survey.spool, set(edits.new_trees), set[int]()
    givers = np.array(sorted(edits.givers - {0, *edits.new_trees}), int)
    for runs in near.values() if edits.moves else ():
        grown: Array = spool.results(runs, "crowns", ".ids", np.uint32)
        left.update(np.unique(edits.applied(grown, grown, point_numbers(runs, np.arange(len(grown))))[1]).tolist())
        if len(runs):
            window = runs["x"].min(), runs["y"].min(), runs["x"].max() + 1, runs["y"].max() + 1
            doubted.update(givers[spool.grid.outside_by(positions[givers - 1], window) <= 0].tolist())
    return sorted(doubted - left - set(map(edits.root, edits.joins)))
