"""Scores crowns, as they show from above, against boxes that someone has drawn on a picture."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Labels, Metres
from ..cloud.arrays import Array, least_in_cells
from .scores import Matching

# The protocol of NEON's crown benchmarks, which match at a lower overlap than points do.
_PIXEL, _FEWEST_PIXELS, _LEAST_IOU = 0.5, 4, 0.4


def match_boxes(xyz: Metres, tree_ids: Labels, boxes: Metres) -> Matching:
    """`boxes` has west, south, east and north, and its rows are the reference ids, from 1.

    A tree that doesn't show from above is neither right nor wrong. Nor is one that lies mostly outside all boxes.
    """
    import shapely
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import maximum_bipartite_matching

    pixels = np.floor(xyz[tree_ids != 0, :2] / _PIXEL).astype(np.int64)
    highest = least_in_cells(pixels, -xyz[tree_ids != 0, 2])
    ids, crowns, sizes = np.unique(tree_ids[tree_ids != 0][highest], return_inverse=True, return_counts=True)
    middles, bounds = (pixels[highest] + 0.5) * _PIXEL, np.tile([np.inf, np.inf, -np.inf, -np.inf], (len(ids), 1))
    np.minimum.at(bounds[:, :2], crowns, middles - _PIXEL / 2)
    np.maximum.at(bounds[:, 2:], crowns, middles + _PIXEL / 2)
    ours, theirs = shapely.box(*bounds.T), shapely.box(*boxes.T)
    index, shows = shapely.STRtree(theirs), sizes >= _FEWEST_PIXELS

    pairs = index.query(ours)
    crown, drawn = pairs[:, shows[pairs[0]]]
    shared = shapely.area(shapely.intersection(ours[crown], theirs[drawn]))
    precision, recall = shared / shapely.area(ours[crown]), shared / shapely.area(theirs[drawn])
    iou = shared / (shapely.area(ours[crown]) + shapely.area(theirs[drawn]) - shared)
    fits = iou > _LEAST_IOU
    partners = maximum_bipartite_matching(csr_matrix((fits[fits], (drawn[fits], crown[fits])), (len(boxes), len(ids))))
    in_boxes = np.bincount(crowns[np.unique(index.query(shapely.points(middles))[0])], minlength=len(ids))

    def of_the_best(values: Array) -> Array:
        """For each box: its match, or else the crown that overlaps it most."""
        found, order = np.zeros(len(boxes), values.dtype), np.argsort(iou + (partners[crown] == drawn), kind="stable")
        found[drawn[order]] = values[order]
        return found

    return Matching(
        are_matched=np.isin(np.arange(len(boxes)), partners),
        false_ids=ids[shows & (partners < 0) & (2 * in_boxes > sizes)],
        reference_ids=np.arange(1, len(boxes) + 1, dtype=np.uint32),
        predicted_ids=of_the_best(ids[crown]),
        iou=of_the_best(iou),
        precision=of_the_best(precision),
        recall=of_the_best(recall),
    )
