"""What part of the forest each point is, in the classes of the FOR-instance data set."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud import Cloud
from ..cloud.array_types import Classes, Labels, Mask, Metres
from ..settings import Settings
from ..tubes.traces import joined
from .table import tabulate

UNCLASSIFIED = 0
LOW_VEGETATION = 1
TERRAIN = 2
OUT_POINTS = 3  # As high as a tree, but in none.
STEM = 4
LIVE_BRANCHES = 5
WOODY_BRANCHES = 6


def forest_parts(
    cloud: Cloud, heights: Metres, tree_ids: Labels, seeds: Labels | None, wood: Mask, settings: Settings
) -> tuple[Classes, Mask]:
    """Returns each point's class, and whether its tree is cut by the scan's edge."""
    classes = []
    are_cut = []
    for patch in cloud.patches:
        patch_heights = patch.take(heights)
        patch_ids = patch.take(tree_ids)
        patch_seeds = None if seeds is None else patch.take(seeds)
        trees = tabulate(patch, patch_heights, patch_ids, patch_seeds, settings.stems, confidences=None)
        del patch_seeds

        traces = {tree_id: trace for tree_id, trace in trees.traces.items() if len(trace)}
        tubes, tube_starts = joined(list(traces.values()))
        stem_numbers = _native.label_stems(patch.points, tubes, tube_starts, patch.threads)
        id_of_stem = np.array([0, *traces])
        # The first that holds decides.
        conditions = {
            STEM: (stem_numbers != 0) & (id_of_stem[stem_numbers] == patch_ids),
            # Where a scan is too coarse to show a tree's stem, it doesn't show its branches either.
            WOODY_BRANCHES: patch.take(wood) & np.isin(patch_ids, list(traces)),
            LIVE_BRANCHES: patch_ids != 0,
            TERRAIN: abs(patch_heights) <= settings.terrain.ground_threshold,
            OUT_POINTS: patch_heights >= settings.stems.min_tree_height,
            LOW_VEGETATION: patch_heights > 0,
        }
        codes = [np.uint8(code) for code in conditions]
        classes.append(np.select(list(conditions.values()), codes, np.uint8(UNCLASSIFIED)))

        cut_ids = trees.table["tree_id"][trees.table["cut_by_edge"]]
        are_cut.append(np.isin(patch_ids, cut_ids))
    return cloud.join(classes, np.uint8), cloud.join(are_cut, bool)
