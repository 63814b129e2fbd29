"""Early rows: the tree table of a block's early crowns, made while its points and voxels are still in memory.

A row is kept if its tree ends up with the very points on which it was measured. The other trees are loaded again.
"""

from __future__ import annotations

import numpy as np

from ... import _native, steps
from ...cloud import Cloud
from ...cloud.array_types import FileHeights, Table
from ...corrections.edits import TreeLabels
from ...inventory.table import merged
from ...settings import Settings
from ...survey.grid import RunIndex, Window, inside
from ...survey.state import RunFolder, holds, load
from .crowns import WindowCrowns
from .edits import FinalIds
from .stem_list import StemList


def early_rows(
    cloud: Cloud, heights: FileHeights, stems: steps.Stems, crowns: WindowCrowns, core: Window, settings: Settings
) -> Table:
    """Measures the trees that lie wholly in a block's core. The rows have the block's own ids."""
    reaching_out = crowns.cells["id"][~inside(crowns.cells, core)]
    labels = TreeLabels(crowns.tree_ids, stems.seeds, stems.confidences)
    on_seeds = stems.on_seeds
    if len(reaching_out):
        within = np.setdiff1d(crowns.cells["id"], reaching_out).astype(np.uint32)
        tree_ids, seeds = (_native.keep_labels(ids, within, cloud.threads) for ids in (crowns.tree_ids, stems.seeds))
        labels = TreeLabels(tree_ids, seeds, stems.confidences)
        on_seeds = [measured.take(np.flatnonzero(np.isin(measured.measures["id"], within))) for measured in on_seeds]
    return steps.tree_table(cloud, heights, labels, settings, on_seeds)


def kept_rows(folder: RunFolder, index: RunIndex, stems: StemList, final_ids: FinalIds) -> Table:
    """Returns the early rows that still hold, under their final ids."""
    block_numbers: dict[Window, int] = {}  # A block is known by its window. The numbers start at 1.
    measured_in = np.zeros(final_ids.numbering.max() + 1, int)  # By final id: the block that made its row.
    tables = []
    for tile in index.by_tile:
        path = folder.of_tile("stems", tile)
        if holds(path, "table"):
            table, window, is_reported = load(path, "table", "window", "reported")
            listed_ids = np.zeros(len(is_reported), np.uint32)
            listed_ids[is_reported] = stems.ids_by_tile[tile]
            table["tree_id"] = final_ids.numbering[listed_ids[table["tree_id"] - 1]]
            tables.append(table[table["tree_id"] != 0])
            measured_in[table["tree_id"]] = block_numbers.setdefault(tuple(window), len(block_numbers) + 1)

    all_points = np.zeros(len(measured_in), np.int64)
    measured_points = np.zeros(len(measured_in), np.int64)  # Those that have their id from the block that made the row.
    for tile in index.by_tile if tables else ():
        window, is_early = load(folder.of_tile("crowns", tile), "window", "is_early")
        ids, points = load(folder.of_tile("labels", tile), "tree_points")[0].T
        all_points[ids] += points
        if is_early:
            measured_points[ids] += points * (measured_in[ids] == block_numbers.get(tuple(window), -1))

    rows = merged(tables)
    has_lost_none = measured_points[rows["tree_id"]] == rows["points"]
    has_gained_none = all_points[rows["tree_id"]] == rows["points"]
    return rows[has_lost_none & has_gained_none]
