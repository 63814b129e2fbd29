"""Whether a sheet lists every tree of its plots or only a sample, and on what ground."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..cloud.array_types import Rows, Table
from ..inventory.plot_designs import HECTARE
from .estimates import best
from .tallies import Tally

# A crew finds more trees than a scan shows, or in a rainforest, whose wide crowns we split, half as many.
_LEAST_COUNT_RATIO = 0.35
# A sheet is also a sample if nearly all its trees are found, while many others as tall as those aren't on it.
_NEARLY_ALL = 0.9
_MOST_UNLISTED_SHARE = 0.3
_FEWEST_UNLISTED = 6
_SAME_GROUND = 0.75  # The share of the larger of two areas that they have in common.
_FEWEST_FOR_AN_OUTLINE = 5
_NEARLY_WITHIN = 0.95  # The share of an area that a stem map has to cover, to give that area's totals.


def is_sample_of_trees(tallies: Sequence[Tally], tables: Sequence[Table], seen_rows: Sequence[Rows]) -> bool:
    """For each tally, `tables` has its scan's trees, and `seen_rows` those that count within its outline."""
    listed = seen = matched = tall = unlisted = 0
    for tally, table, rows in zip(tallies, tables, seen_rows, strict=True):
        if tally.is_sampled or tally.stated or not len(tally.trees):
            continue
        partners = tally.trees["tree_row"][tally.trees["tree_row"] >= 0]
        listed += len(tally.trees)
        seen += len(rows)
        matched += len(partners)
        if len(partners):
            tall_rows = rows[best(table[rows], "height_m") >= np.median(best(table[partners], "height_m"))]
            tall += len(tall_rows)
            unlisted += len(np.setdiff1d(tall_rows, partners))
    has_gaps = unlisted >= max(_FEWEST_UNLISTED, _MOST_UNLISTED_SHARE * tall)
    return listed < _LEAST_COUNT_RATIO * seen or (matched >= _NEARLY_ALL * listed and has_gaps)


def on_likely_ground(tally: Tally, whole_plot: Any, unit: float, stated_area: float | None) -> Tally:
    """Gives a tally that has no boundary the ground that its crew most likely covered.

    That reaches about half the trees' spacing beyond the outermost. If it is nearly the `whole_plot`, it is that.
    """
    import shapely

    stems = shapely.points(tally.trees["x"], tally.trees["y"])[np.isfinite(tally.trees["x"])]
    outline = whole_plot
    if len(stems) >= _FEWEST_FOR_AN_OUTLINE:
        groups = [stems[shapely.intersects(part, stems)] for part in shapely.get_parts(tally.outline)]
        hulls = shapely.union_all([shapely.multipoints(group).convex_hull for group in groups if len(group)])
        widened = hulls.buffer((hulls.area / len(stems)) ** 0.5 / 2)
        if widened.area and not is_same_ground(widened, outline):
            outline = widened
    trees = tally.trees.copy()
    if not tally.is_sampled:
        trees["per_hectare"] = HECTARE / (stated_area or outline.area * unit**2 or np.nan)
    return replace(tally, outline=outline, trees=trees)


def part_of(tally: Tally, outline: Any) -> Tally | None:
    """The part of a stem map that lies in a shapely area. It is None unless the map tells nearly all of that."""
    import shapely

    if tally.is_sampled or tally.stated or np.isnan(tally.trees["x"]).any() or not tally.outline.intersects(outline):
        return None
    common = tally.outline.intersection(outline)
    if common.area < _NEARLY_WITHIN * outline.area:
        return None
    trees = tally.trees[shapely.intersects_xy(outline, tally.trees["x"], tally.trees["y"])]
    trees["per_hectare"] *= tally.outline.area / common.area
    return replace(tally, outline=common, trees=trees)


def is_same_ground(first: Any, second: Any) -> bool:
    """Whether two shapely areas nearly coincide."""
    larger = max(first.area, second.area)
    return first.intersects(second) and first.intersection(second).area >= _SAME_GROUND * larger > 0
