"""What each tile of a block reports of the stems that the block has found. `stem_list` weighs the reports."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from itertools import compress

import numpy as np

from ...cloud.array_types import Mask, Offsets, Percents, Positions, Runs, StemMeasures
from ...cloud.arrays import Array, group_numbers, ranges, rows_by_label
from ...stems.diagnosis import Diagnosis
from ...stems.measuring import STEM
from ...steps import Stems
from ...survey.grid import Grid, Tile, ids_by_cell, point_numbers
from .crowns import fingerprints

_REPORTED_MARGIN = 1.5  # Metres. A stem's centre can lie just outside the tiles that have points.


@dataclass(frozen=True)
class BlockStems:
    """The stems in a block's window, in the order of their ids there."""

    measures: StemMeasures
    positions: Positions
    prints: Array
    seed_points: Array  # The seeds' `point_numbers`, stem by stem.
    seed_confidences: Percents
    seed_starts: Offsets
    seed_cells: Array  # Which stems have seeds in which cells, as rows of `TREE_CELL`.

    @classmethod
    def of(cls, stems: Stems, runs: Runs, threads: int) -> BlockStems:
        measures = np.sort(np.concatenate([np.zeros(0, STEM), *stems.measures]), order="id")
        seed_rows, seed_starts = rows_by_label(stems.seeds, measures["id"], threads)
        seed_points = point_numbers(runs, seed_rows)
        return cls(
            measures,
            stems.positions,
            prints=fingerprints(measures["likely_diameter"], seed_points, group_numbers(seed_starts)),
            seed_points=seed_points,
            seed_confidences=stems.confidences[seed_rows],
            seed_starts=seed_starts,
            seed_cells=ids_by_cell(runs, stems.seeds),
        )

    def are_reported_by(self, tile: Tile, grid: Grid) -> Mask:
        return grid.outside_by(self.positions, grid.core(tile)) <= _REPORTED_MARGIN

    def report(self, are_reported: Mask) -> dict[str, Array]:
        """The arrays to save for these stems. `seed_cells` knows each by its row among them, and `prints` has all."""
        stem_rows = np.flatnonzero(are_reported)
        seeds, seed_starts = ranges(self.seed_starts[stem_rows], self.seed_starts[stem_rows + 1])
        seed_cells = self.seed_cells[are_reported[self.seed_cells["id"] - 1]]
        seed_cells["id"] = np.searchsorted(stem_rows, seed_cells["id"] - 1)
        return {
            "stems": self.measures[stem_rows],
            "positions": self.positions[stem_rows],
            "seed_points": self.seed_points[seeds],
            "seed_confidences": self.seed_confidences[seeds],
            "seed_starts": seed_starts,
            "seed_cells": seed_cells,
            "prints": self.prints,
        }


def diagnosis_in(tile: Tile, grid: Grid, stems: Stems, with_counts: bool) -> str:
    """A tile's part of its block's diagnosis, as JSON: the canopy and the stems that limits left out, in its core."""
    core = grid.core(tile)
    limited = stems.diagnosis.limited
    limited_places = np.reshape([xy for _, *xy in limited], (-1, 2))
    limited_in_core = list(compress(limited, grid.outside_by(limited_places, core) <= 0))
    diagnosis = replace(stems.diagnosis if with_counts else Diagnosis(), limited=limited_in_core)
    diagnosis.set_cover(stems.cover.among(grid.outside_by(stems.cover.places, core) <= 0))
    return json.dumps(asdict(diagnosis) | {"removed": dict(diagnosis.removed)})
