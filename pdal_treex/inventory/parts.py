"""What part of the forest each point is, in the classes of the FOR-instance data set."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud import Cloud
from ..cloud.array_types import Classes, Labels, Mask, Metres
from ..settings import Settings
from ..tubes.traces import joined
from .table import tabulate

LOW_VEGETATION, TERRAIN, OUT_POINTS, STEM, LIVE_BRANCHES, WOODY_BRANCHES = range(1, 7)  # 0 is unclassified.


def forest_parts(
    cloud: Cloud, heights: Metres, tree_ids: Labels, seeds: Labels | None, wood: Mask, settings: Settings
) -> tuple[Classes, Mask]:
    """Each point's class, and whether its tree is cut by the scan's edge."""
    flat, low = settings.terrain.ground_threshold, settings.stems.min_tree_height
    classes, are_cut = [], []
    for patch in cloud.patches:
        above, ids = patch.take(heights), patch.take(tree_ids)
        trees = tabulate(patch, above, ids, None if seeds is None else patch.take(seeds), settings.stems, None)
        traced = {number: trace for number, trace in trees.traces.items() if len(trace)}
        stems = _native.label_stems(patch.points, *joined(list(traced.values())), patch.threads)
        # Where a scan is too coarse to show a tree's stem, it doesn't show its branches either.
        conditions = {
            STEM: (stems != 0) & (np.array([0, *traced])[stems] == ids),
            WOODY_BRANCHES: patch.take(wood) & np.isin(ids, list(traced)),
            LIVE_BRANCHES: ids != 0,
            TERRAIN: abs(above) <= flat,
            OUT_POINTS: above >= low,
            LOW_VEGETATION: above > 0,
        }
        classes.append(np.select(list(conditions.values()), list(map(np.uint8, conditions)), np.uint8(0)))
        are_cut.append(np.isin(ids, trees.table["tree_id"][trees.table["cut_by_edge"]]))
    return cloud.join(classes, np.uint8), cloud.join(are_cut, bool)
