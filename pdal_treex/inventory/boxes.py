"""Scores crowns, as they show from above, against boxes that someone has drawn on a picture."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Labels, Metres, Rows
from ..cloud.arrays import Array, least_in_cells
from .scores import Matching

# The protocol of NEON's crown benchmarks.
_PIXEL = 0.5  # Metres.
_FEWEST_PIXELS = 4  # A tree with fewer doesn't show from above.
_LEAST_IOU = 0.4  # Boxes match at a lower overlap than points do.


@dataclass(frozen=True)
class _Crowns:
    """The trees that are the highest in some pixel."""

    ids: Labels
    bounds: Metres  # West, south, east and north of each crown.
    pixel_counts: Array
    pixel_centres: Metres
    crown_of_pixel: Rows


def _crowns_from_above(xyz: Metres, tree_ids: Labels) -> _Crowns:
    is_in_tree = tree_ids != 0
    pixels = np.floor(xyz[is_in_tree, :2] / _PIXEL).astype(np.int64)
    highest = least_in_cells(pixels, -xyz[is_in_tree, 2])
    ids, crown_of_pixel, pixel_counts = np.unique(
        tree_ids[is_in_tree][highest], return_inverse=True, return_counts=True
    )
    centres = (pixels[highest] + 0.5) * _PIXEL
    bounds = np.tile([np.inf, np.inf, -np.inf, -np.inf], (len(ids), 1))
    np.minimum.at(bounds[:, :2], crown_of_pixel, centres - _PIXEL / 2)
    np.maximum.at(bounds[:, 2:], crown_of_pixel, centres + _PIXEL / 2)
    return _Crowns(ids, bounds, pixel_counts, centres, crown_of_pixel)


def match_boxes(xyz: Metres, tree_ids: Labels, boxes: Metres) -> Matching:
    """Matches the box round each crown with the drawn `boxes`, one to one.

    `boxes` has west, south, east and north, and its rows are the reference ids, from 1. A tree that doesn't show from
    above is neither right nor wrong. Nor is one that lies mostly outside all boxes.
    """
    import shapely
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import maximum_bipartite_matching

    crowns = _crowns_from_above(xyz, tree_ids)
    is_visible = crowns.pixel_counts >= _FEWEST_PIXELS
    crown_boxes = shapely.box(*crowns.bounds.T)
    drawn_boxes = shapely.box(*boxes.T)
    index = shapely.STRtree(drawn_boxes)

    # These arrays have a row for each pair of a visible crown and a drawn box that meet.
    pairs = index.query(crown_boxes)
    crown_rows, box_rows = pairs[:, is_visible[pairs[0]]]
    crown_areas = shapely.area(crown_boxes[crown_rows])
    box_areas = shapely.area(drawn_boxes[box_rows])
    overlaps = shapely.area(shapely.intersection(crown_boxes[crown_rows], drawn_boxes[box_rows]))
    iou = overlaps / (crown_areas + box_areas - overlaps)

    may_match = iou > _LEAST_IOU
    edges = (box_rows[may_match], crown_rows[may_match])
    graph = csr_matrix((np.ones(may_match.sum(), bool), edges), (len(boxes), len(crowns.ids)))
    box_of_crown = maximum_bipartite_matching(graph)
    is_match = box_of_crown[crown_rows] == box_rows
    worst_first = np.argsort(iou + is_match, kind="stable")

    def of_best_pair(values: Array) -> Array:
        """Returns for each box the value of its match, or else of the crown that overlaps it most."""
        by_box = np.zeros(len(boxes), values.dtype)
        by_box[box_rows[worst_first]] = values[worst_first]
        return by_box

    pixels_in_boxes = np.unique(index.query(shapely.points(crowns.pixel_centres))[0])
    counts_in_boxes = np.bincount(crowns.crown_of_pixel[pixels_in_boxes], minlength=len(crowns.ids))
    is_mostly_in_boxes = 2 * counts_in_boxes > crowns.pixel_counts
    return Matching(
        are_matched=np.isin(np.arange(len(boxes)), box_of_crown),
        false_ids=crowns.ids[is_visible & (box_of_crown < 0) & is_mostly_in_boxes],
        reference_ids=np.arange(1, len(boxes) + 1, dtype=np.uint32),
        predicted_ids=of_best_pair(crowns.ids[crown_rows]),
        iou=of_best_pair(iou),
        precision=of_best_pair(overlaps / crown_areas),
        recall=of_best_pair(overlaps / box_areas),
    )
