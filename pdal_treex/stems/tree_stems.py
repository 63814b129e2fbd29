"""Measures each tree's stem from a labelled cloud alone. All tree tables get positions and diameters this way."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, StemMeasures, Tubes
from ..cloud.patch import VOXEL, Patch
from ..settings import PRESETS, StemSettings
from .auto.crown_seeds import are_crown_seeds
from .measuring import STEM, measure_stems, prefer_circles, tracer_settings

_SHORTEST_SEEDS = 1.0  # Metres of height. Seeds that span less only mark a place.
_SAME_STEM = 0.5  # Metres. Two measures of one stem lie no further apart than this plus its diameter.
_PAPERS_LOWEST_SEED = 0.5  # Metres above the ground. The paper's presets put no seed lower.
_PAPERS_HIGHEST_SEED = 5.0  # Metres above the ground. They put no seed higher.
_POINTS_AT_ONCE = 1 << 18


@dataclass
class TreeStems:
    measures: StemMeasures  # Sorted by id.
    traces: dict[int, Tubes]  # By id. A trace is empty where no stem shows.

    def update(self, others: TreeStems, are_taken: Mask) -> None:
        """Takes over the marked rows of the others. They replace any rows of the same id."""
        taken = others.measures[are_taken]
        kept = self.measures[~np.isin(self.measures["id"], taken["id"])]
        measures = np.concatenate([kept, taken])
        self.measures = measures[np.argsort(measures["id"])]
        for tree_id in taken["id"].tolist():
            self.traces[tree_id] = others.traces[tree_id]


def stems_of_trees(
    patch: Patch, heights: Metres, tree_ids: Labels, seeds: Labels | None, settings: StemSettings
) -> TreeStems:
    """Measures each tree on its seeds, which are free of foliage. Where those give no DBH, all its points are tried.

    Only the seeds that lie in the tree of their own number count, so any edit of `tree_ids` is safe.
    """
    seeds = _seeds_in_their_trees(patch, seeds, tree_ids)
    stems = _measure(patch, heights, seeds, settings)
    on_seeds = stems.measures
    all_ids = _native.group_labels(tree_ids, patch.threads)[0]
    are_marks, are_papers = _kinds_of_seeds(patch, heights, seeds)

    settled_ids = on_seeds["id"][np.isfinite(on_seeds["dbh"]) & ~are_marks]
    on_all_points = whole_tree_stems(patch, heights, tree_ids, np.setdiff1d(all_ids, settled_ids), settings)
    stems.update(on_all_points, _are_better(on_all_points.measures, on_seeds, marked_ids=on_seeds["id"][are_marks]))
    if settings.method == "traces":
        _add_circles(stems.measures, patch, heights, seeds, on_seeds["id"][are_papers], settings.breast_height)
    return stems


def whole_tree_stems(patch: Patch, heights: Metres, tree_ids: Labels, ids: Labels, settings: StemSettings) -> TreeStems:
    """Measures the trees of these `ids` on all their points."""
    if len(ids) == 0:
        return TreeStems(np.zeros(0, STEM), {})
    tracing = tracer_settings(settings)
    stems = _measure(patch, heights, _only(tree_ids, ids), tracing, whole_trees=True)
    # A tiny tree can hide in the voxels of another. It shows once that other is left out.
    hidden_ids = np.setdiff1d(ids, stems.measures["id"])
    while len(hidden_ids):
        revealed = _measure(patch, heights, _only(tree_ids, hidden_ids), tracing)
        stems.update(revealed, np.ones(len(revealed.measures), bool))
        hidden_ids = np.setdiff1d(ids, stems.measures["id"])
    return stems


def _seeds_in_their_trees(patch: Patch, seeds: Labels | None, tree_ids: Labels) -> Labels:
    if seeds is None:
        return np.zeros(len(tree_ids), np.uint32)
    rows = patch.labelled(seeds)
    if (seeds[rows] == tree_ids[rows]).all():
        return seeds  # The usual case needs no copy.
    return np.where(seeds == tree_ids, seeds, np.uint32(0))


def _only(labels: Labels, ids: Labels) -> Labels:
    """Returns a copy of the labels in which all but these `ids` are 0."""
    # This goes part by part to save memory. Zeros that are never written take none.
    kept = np.zeros(len(labels), np.uint32)
    for first in range(0, len(labels), _POINTS_AT_ONCE):
        part = labels[first : first + _POINTS_AT_ONCE]
        rows = first + np.flatnonzero(np.isin(part, ids))
        kept[rows] = labels[rows]
    return kept


def _measure(
    patch: Patch, heights: Metres, labels: Labels, settings: StemSettings, whole_trees: bool = False
) -> TreeStems:
    measures, traces = measure_stems(patch, heights, labels, settings, whole_trees=whole_trees)
    return TreeStems(measures, dict(zip(measures["id"].tolist(), traces, strict=True)))


def _kinds_of_seeds(patch: Patch, heights: Metres, seeds: Labels) -> tuple[Mask, Mask]:
    """Returns two masks over the trees that have seeds.

    The first is True where the seeds only mark a place. The second is True where they look like the paper's: a cluster
    in its stem layer.
    """
    voxels = patch.thin(VOXEL, seeds != 0)
    _, rows, starts = _native.group_labels(patch.pick(seeds, voxels.picked), patch.threads)
    seed_heights = patch.pick(heights, voxels.picked.take(rows))
    lowest = np.minimum.reduceat(seed_heights, starts[:-1])
    highest = np.maximum.reduceat(seed_heights, starts[:-1])

    are_marks = highest - lowest < _SHORTEST_SEEDS
    are_papers = (lowest >= _PAPERS_LOWEST_SEED) & (highest <= _PAPERS_HIGHEST_SEED)
    for tree in np.flatnonzero(are_papers).tolist():
        tree_rows = rows[starts[tree] : starts[tree + 1]]
        are_papers[tree] = not are_crown_seeds(voxels.points[tree_rows])
    return are_marks, are_papers


def _are_better(on_all_points: StemMeasures, on_seeds: StemMeasures, marked_ids: Labels) -> Mask:
    """Whether each tree's measure on all its points is to replace the one on its seeds."""
    has_seeds = np.isin(on_all_points["id"], on_seeds["id"])
    whole = on_all_points[has_seeds]
    seeded = on_seeds[np.isin(on_seeds["id"], on_all_points["id"])]

    # A tree may have taken in a neighbour, and its seeds say which of the stems is its own.
    apart = np.hypot(whole["x"] - seeded["x"], whole["y"] - seeded["y"])
    is_another_stem = apart > _SAME_STEM + seeded["likely_diameter"]
    is_only_a_mark = np.isin(whole["id"], marked_ids) & np.isnan(seeded["likely_diameter"])

    are_better = np.ones(len(on_all_points), bool)
    are_better[has_seeds] = is_only_a_mark | (np.isfinite(whole["dbh"]) & ~is_another_stem)
    return are_better


def _add_circles(
    stems: StemMeasures, patch: Patch, heights: Metres, seeds: Labels, papers_ids: Labels, breast_height: float
) -> None:
    """Tries the circles of each of the paper's presets on the trees that have its kind of seeds, and still no DBH.

    A pipeline's output doesn't name its preset, and must not lose a DBH for being measured as `auto`.
    """
    for preset in PRESETS.values():
        if preset.stems.method != "clusters":
            continue
        ids = np.intersect1d(papers_ids, stems["id"][np.isnan(stems["dbh"])])
        if len(ids):
            prefer_circles(stems, patch, heights, _only(seeds, ids), replace(preset.stems, breast_height=breast_height))
