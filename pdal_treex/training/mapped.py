"""Makes a plot of a scan that has a stem map and no labels.

The votes learn from cells that know their tree, and a map doesn't say which points are whose. So we guess: a tree
whose stem shows keeps the points that the model gave it. The rest of the vegetation is shared out among simple crowns
of the mapped sizes, which settle on their points as the centres do in k-means.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..canopy.cells import MEDIUM, Cells
from ..canopy.model import Model
from ..cloud.array_types import Labels, Mask, Metres, Places, Rows
from ..cloud.arrays import Array
from ..cloud.patch import TICKS
from ..inventory.matching import TreeList
from ..inventory.matching.lists import as_columns
from .found import FoundTrees
from .labelled import measured_axes
from .plots import TrainingPlot
from .stem_map import StemMap

_LOWEST_CROWN = 1.5  # Metres. What is lower is in no tree, unless that tree's stem shows.
_TALLEST_SHRUB = 3  # Metres. What is lower stays in no tree if the model gave it to none.
_FEWEST_POINTS = 4  # A mapped tree that gets fewer doesn't show.
_BESIDE_THE_GROUND = 2  # Metres. A tree so near to the ground that the map covers whole still teaches.
_NEAR_A_MISSED_STEM = 0.75  # Metres. What is so near may be that stem, whichever tree the model gave it to.

# A simple crown widens from its top like a paraboloid, and then keeps its width down to its base.
_LEAST_RADIUS = 1.4  # Metres.
_RADIUS_PER_DBH = 4.5
_RADIUS_PER_HEIGHT = 0.07  # In place of that, for a tree that isn't mapped.
_IN_THE_CROWN = 0.85  # This share of the found trees' cells lie above the base, which gives the crowns' length.
_LEAST_CROWN_RATIO = 0.2  # Of that length to the tree's height.
_USUAL_CROWN_RATIO = 0.5
_WIDEST_AT = 0.8  # Of the length, from the top down.
_LENGTH_ERROR = 0.4  # As a share.
_FOUND_TOP_ERROR = 0.5  # Metres.
_MAPPED_TOP_ERROR = 1.7  # Metres.

# A cell's cost in a crown is about the negative logarithm of its likelihood there.
_TAIL = 3  # The squared misfit from which the cost grows only slowly, as with a t distribution.
_MOST_COST = 4.8  # A cell that costs more in every crown stays unlabelled.
_MODELS_SAY = 0.3  # A cell costs so much less in the tree that the model gave it to.
_NEAREST_CROWNS = 20
_ROUNDS = 3
_AXIS_MOVE = 0.7  # The share of the way to the middle of its cells that an axis moves.
_USUAL_OUTWARDS = 0.75  # Of a crown's radius. If half the cells lie further out, all the plot's crowns are widened.


@dataclass(frozen=True)
class MappedPlot(TrainingPlot):
    """A plot whose labels are guesses. The truth is its map, whose first tree has id 1."""

    stem_map: StemMap


def mapped_plot(scan: TrainingPlot, stem_map: StemMap, model: Model) -> MappedPlot:
    """Labels a plot by its map, with the help of the trees that the model finds there."""
    found = FoundTrees.of(model, scan)
    partners = stem_map.partners(found.trees)
    crowns = _Crowns.of(stem_map, found.trees, partners)
    in_no_tree = found.tree_ids == 0
    has_stem = np.append(False, ~found.trees.are_crowns)[found.tree_ids]
    is_low = ~has_stem & (scan.heights < np.where(in_no_tree, _TALLEST_SHRUB, _LOWEST_CROWN))
    is_shared = ~has_stem & ~is_low

    tree_ids, places = _shared_out(scan, found.tree_ids, is_shared, crowns)
    tree_ids[tree_ids > len(stem_map.places)] = 0
    tree_ids[has_stem] = np.append(0, partners + 1)[found.tree_ids[has_stem]]
    is_missed = ~np.isin(np.arange(len(stem_map.places)), partners)
    is_doubtful = has_stem & _are_near(scan, stem_map.among(is_missed))
    is_doubtful |= in_no_tree & np.isin(tree_ids, partners[partners >= 0] + 1)  # The model may have been right.
    is_doubtful |= np.bincount(tree_ids)[tree_ids] < _FEWEST_POINTS
    is_doubtful |= np.append(False, _are_beyond_ground(stem_map))[tree_ids]
    tree_ids[is_doubtful] = 0

    plot = MappedPlot(scan.points, scan.heights, tree_ids, (tree_ids == 0) & ~is_low, [], stem_map)
    stem_ids = partners[~found.trees.are_crowns] + 1
    measured = measured_axes(replace(plot, tree_ids=tree_ids * np.isin(tree_ids, stem_ids)))
    # An upright axis needs no more than two levels, wherever those lie.
    upright = [np.array([[x, y, 0, np.nan], [x, y, 1, np.nan]]) for x, y in as_columns(places[: len(stem_map.places)])]
    return replace(plot, axes=[measured.get(tree_id, axis) for tree_id, axis in enumerate(upright, 1)])


@dataclass(frozen=True)
class _Crowns:
    """The mapped trees, and then those found ones that the crew may have left out."""

    places: Places
    heights: Metres
    radii: Metres
    found_ids: Array  # The id of the found tree that each is, or -1.

    @classmethod
    def of(cls, stem_map: StemMap, found: TreeList, partners: Rows) -> _Crowns:
        unmapped = np.flatnonzero((partners < 0) & (stem_map.chances_to_be_mapped(found) < 0.5))
        found_rows = np.append(np.full(len(stem_map.places), -1), unmapped)
        paired = np.flatnonzero(partners >= 0)
        found_rows[partners[paired]] = paired

        # The scan knows a tree's height better than the crew does. Its axis starts between stem and crown.
        is_found = found_rows >= 0
        places = np.append(stem_map.places, found.places[unmapped])
        places[is_found] = (places[is_found] + found.places[found_rows[is_found]]) / 2
        heights = np.append(stem_map.heights, found.heights[unmapped])
        heights[is_found] = found.heights[found_rows[is_found]]
        widenings = np.append(_RADIUS_PER_DBH * stem_map.dbh, _RADIUS_PER_HEIGHT * found.heights[unmapped])
        return cls(places, np.maximum(heights, 1), _LEAST_RADIUS + widenings, np.where(is_found, found_rows + 1, -1))


def _shared_out(scan: TrainingPlot, found_ids: Labels, wanted: Mask, crowns: _Crowns) -> tuple[Labels, Places]:
    """Returns each wanted point's crown from 1, or 0 if it fits none, and where the crowns' axes have settled."""
    from scipy.spatial import KDTree

    tree_ids = np.zeros(len(found_ids), np.uint32)
    crown_count = len(crowns.places)
    if not wanted.any():
        return tree_ids, crowns.places
    cells = Cells.of(scan.points, scan.heights, MEDIUM.cell, 1, wanted)
    cell_places = cells.centres[:, :2] @ np.array([1, 1j]) / TICKS
    ranks = range(1, min(_NEAREST_CROWNS, crown_count) + 1)
    _, near = KDTree(as_columns(crowns.places)).query(as_columns(cell_places), ranks)

    levels = cells.centres[:, 2] / TICKS
    _, beside_axes = KDTree(as_columns(cell_places)).query(as_columns(crowns.places))
    top_levels = (levels - cells.heights)[
        beside_axes
    ] + crowns.heights  # On a slope, a crown doesn't follow the ground.

    # These have a row for each cell, and a column for each crown near it.
    depths = top_levels[near] - levels[:, None]
    is_models_choice = crowns.found_ids[near] == found_ids[cells.picked, None]
    lengths = crowns.heights[near] * _crown_ratio((depths / crowns.heights[near])[is_models_choice])
    radii = crowns.radii[near] * np.clip((depths + 1) / (_WIDEST_AT * lengths), 0.05, 1) ** 0.5
    over_top = np.minimum(depths, 0) / np.where(crowns.found_ids > 0, _FOUND_TOP_ERROR, _MAPPED_TOP_ERROR)[near]
    under_base = np.maximum(depths / lengths - 1, 0) / _LENGTH_ERROR
    fixed_costs = np.log(radii) / 2 - _MODELS_SAY * is_models_choice

    places = crowns.places
    for _ in range(_ROUNDS):
        outwards = abs(cell_places[:, None] - places[near]) / radii
        costs = _TAIL * np.log1p((outwards**2 + over_top**2 + under_base**2) / _TAIL) + fixed_costs
        cheapest = np.arange(len(near)), costs.argmin(axis=1)
        owners = near[cheapest]
        fits = costs[cheapest] < _MOST_COST
        radii = radii * max(np.median(outwards[cheapest]) / _USUAL_OUTWARDS, 1)
        offsets = np.zeros(crown_count, complex)
        np.add.at(offsets, owners[fits], cell_places[fits] - crowns.places[owners[fits]])
        offsets /= np.bincount(owners[fits], minlength=crown_count) + 1
        places = crowns.places + offsets * _AXIS_MOVE
    tree_ids[cells.members] = np.repeat(np.where(fits, owners + 1, 0), cells.sizes)
    return tree_ids, places


def _crown_ratio(depths: Array) -> float:
    """Returns the share of a tree's height that its crown takes, by the depths of the found trees' cells as shares."""
    return max(float(np.quantile(depths, _IN_THE_CROWN)), _LEAST_CROWN_RATIO) if len(depths) else _USUAL_CROWN_RATIO


def _are_beyond_ground(stem_map: StemMap) -> Mask:
    """Marks the trees that belong to a neighbouring plot, which may be held out while this one is learned."""
    import shapely

    return ~shapely.dwithin(stem_map.ground, shapely.points(as_columns(stem_map.places)), _BESIDE_THE_GROUND)


def _are_near(scan: TrainingPlot, trees: StemMap) -> Mask:
    """Marks the points that are near the stem of one of these trees."""
    from scipy.spatial import KDTree

    distances, rows = KDTree(as_columns(trees.places)).query(
        as_columns(scan.places), distance_upper_bound=_NEAR_A_MISSED_STEM
    )
    return np.isfinite(distances) & (scan.heights < np.append(trees.heights, 0)[rows])
