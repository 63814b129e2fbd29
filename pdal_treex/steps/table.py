"""The last step: a row for each labelled tree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Positions, Table
from ..cloud.arrays import least_in_cells
from ..corrections.edits import TreeLabels
from ..inventory.table import merged, tabulate
from ..settings import Settings
from ..stems.measuring import MeasuredStems


def tree_table(
    cloud: Cloud,
    heights: FileHeights,
    labels: TreeLabels,
    settings: Settings,
    on_seeds: Sequence[MeasuredStems] = (),
) -> Table:
    """A row for each tree. `inventory.finish` completes the table.

    `on_seeds` is from the `Stems` whose seeds the labels still have.
    """
    return outlined_trees(cloud, heights, labels, settings, on_seeds)[0]


def outlined_trees(
    cloud: Cloud,
    heights: FileHeights,
    labels: TreeLabels,
    settings: Settings,
    on_seeds: Sequence[MeasuredStems] = (),
    with_edges: bool = True,
) -> tuple[Table, list[Positions]]:
    """The `tree_table`, and the corners of each row's crown in the file's coordinates.

    `with_edges` is as for `tabulate`.
    """
    outlines: list[Positions] = []
    metres = cloud.metres(heights)
    tables = []
    for number, patch in enumerate(cloud.patches):
        trees = tabulate(
            patch,
            patch.take(metres),
            patch.take(labels.tree_ids),
            patch.take(labels.seeds),
            settings.stems,
            labels.confidences,
            on_seeds[number] if on_seeds else None,
            with_edges,
        )
        tables.append(trees.table)
        outlines += map(patch.to_file, trees.outlines)
    rows = np.concatenate(tables or [merged([])])
    # A tree that comes in several parts has the outline of its largest, as it has its measures.
    largest_parts = least_in_cells(np.outer(rows["tree_id"], [0, 1]), -rows["points"])
    return merged([rows]), [outlines[row] for row in largest_parts]
