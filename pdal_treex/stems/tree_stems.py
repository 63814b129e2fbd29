"""Each tree's stem, from a labelled cloud alone. Every tree table takes its positions and diameters from here."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, StemMeasures, Tubes
from ..cloud.patch import VOXEL, Patch
from ..settings import PRESETS, StemSettings
from .auto.crown_seeds import are_crown_seeds
from .measuring import STEM, measure_stems, prefer_circles, tracer_settings

# Metres.
_SHORTEST_SEEDS = 1.0  # Seeds that span less only mark a place.
_SAME_STEM = 0.5  # Between two measures of one stem, besides its diameter.
_PAPERS_LAYER = (0.5, 5.0)  # The paper's presets put no seed outside it.
_AT_ONCE = 1 << 18  # Points.


@dataclass
class TreeStems:
    measures: StemMeasures  # Sorted by id.
    traces: dict[int, Tubes]  # By id; empty where no stem shows.

    def take(self, others: TreeStems, wanted: Mask) -> None:
        """The wanted rows of the others replace or join ours."""
        new = others.measures[wanted]
        rows = np.concatenate([self.measures[~np.isin(self.measures["id"], new["id"])], new])
        self.measures = rows[np.argsort(rows["id"])]
        self.traces |= {number: others.traces[number] for number in new["id"].tolist()}


def stems_of_trees(
    patch: Patch, heights: Metres, tree_ids: Labels, seeds: Labels | None, settings: StemSettings
) -> TreeStems:
    """A tree is measured on its seeds, which are free of foliage. Where those give no DBH, all its points are tried.

    Only the seeds that lie in the tree of their own number count, so any edit of `tree_ids` is safe.
    """
    if seeds is None:
        seeds = np.zeros(len(tree_ids), np.uint32)
    elif (seeds[rows := patch.labelled(seeds)] != tree_ids[rows]).any():
        seeds = seeds * (seeds == tree_ids)
    found, ids = _measured(patch, heights, seeds, settings), _native.group_labels(tree_ids, patch.threads)[0]
    are_short, are_papers = _kinds_of_seeds(patch, heights, seeds)
    seeded = found.measures
    marked, layered = seeded["id"][are_short], seeded["id"][are_papers]

    unsettled = np.setdiff1d(ids, seeded["id"][np.isfinite(seeded["dbh"]) & ~are_short])
    whole = whole_tree_stems(patch, heights, tree_ids, unsettled, settings)
    found.take(whole, _are_better(whole.measures, seeded, marked))
    if settings.method == "traces":
        _add_circles(found.measures, patch, heights, seeds, layered, settings.breast_height)
    return found


def whole_tree_stems(patch: Patch, heights: Metres, tree_ids: Labels, ids: Labels, settings: StemSettings) -> TreeStems:
    tracing = tracer_settings(settings)
    if len(ids) == 0:
        return TreeStems(np.zeros(0, STEM), {})
    found = _measured(patch, heights, _only(tree_ids, ids), tracing, whole_trees=True)
    # A tiny tree can hide in the voxels of another, and then shows in the next round.
    while len(missing := np.setdiff1d(ids, found.measures["id"])):
        more = _measured(patch, heights, _only(tree_ids, missing), tracing)
        found.take(more, np.ones(len(more.measures), bool))
    return found


def _only(labels: Labels, ids: Labels) -> Labels:
    """The other labels become 0. Part by part, and zeros that are never written take no memory."""
    kept = np.zeros(len(labels), np.uint32)
    for first in range(0, len(labels), _AT_ONCE):
        rows = first + np.flatnonzero(np.isin(labels[first : first + _AT_ONCE], ids))
        kept[rows] = labels[rows]
    return kept


def _measured(
    patch: Patch, heights: Metres, labels: Labels, settings: StemSettings, whole_trees: bool = False
) -> TreeStems:
    measures, traces = measure_stems(patch, heights, labels, settings, whole_trees)
    return TreeStems(measures, dict(zip(measures["id"].tolist(), traces, strict=True)))


def _kinds_of_seeds(patch: Patch, heights: Metres, seeds: Labels) -> tuple[Mask, Mask]:
    """For each tree that has seeds: whether they are short, and whether they are a cluster in the paper's layer."""
    voxels = patch.thin(VOXEL, seeds != 0)
    _, rows, starts = _native.group_labels(patch.pick(seeds, voxels.picked), patch.threads)
    above = patch.pick(heights, voxels.picked.take(rows))
    low, high = np.minimum.reduceat(above, starts[:-1]), np.maximum.reduceat(above, starts[:-1])
    are_papers = (low >= _PAPERS_LAYER[0]) & (high <= _PAPERS_LAYER[1])
    for number in np.flatnonzero(are_papers).tolist():
        are_papers[number] = not are_crown_seeds(voxels.points[rows[starts[number] : starts[number + 1]]])
    return high - low < _SHORTEST_SEEDS, are_papers


def _are_better(whole: StemMeasures, seeded: StemMeasures, marked: Labels) -> Mask:
    """Whether each tree's measure on all its points is to replace the one on its seeds."""
    better = ~np.isin(whole["id"], seeded["id"])
    ours, theirs = whole[~better], seeded[np.isin(seeded["id"], whole["id"])]
    # A tree may have taken in a neighbour, and its seeds say which of the stems is its own.
    is_another = np.hypot(ours["x"] - theirs["x"], ours["y"] - theirs["y"]) > _SAME_STEM + theirs["likely_diameter"]
    is_only_a_mark = np.isin(ours["id"], marked) & np.isnan(theirs["likely_diameter"])
    better[~better] = is_only_a_mark | (np.isfinite(ours["dbh"]) & ~is_another)
    return better


def _add_circles(
    stems: StemMeasures, patch: Patch, heights: Metres, seeds: Labels, layered: Labels, level: float
) -> None:
    """A pipeline's output doesn't name its preset. So that it loses no DBH, the paper's seeds get the paper's fits."""
    for preset in PRESETS.values():
        wanted = np.intersect1d(layered, stems["id"][np.isnan(stems["dbh"])])
        if len(wanted) and preset.stems.method == "clusters":
            prefer_circles(stems, patch, heights, _only(seeds, wanted), replace(preset.stems, breast_height=level))
