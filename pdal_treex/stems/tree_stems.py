"""Measures each tree's stem from a labelled cloud alone. All tree tables get positions and diameters this way."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, StemMeasures, Tubes
from ..cloud.arrays import split
from ..cloud.patch import VOXEL, Patch
from ..settings import PRESETS, StemSettings
from ..tubes.dbh import ids_with_low_points
from .auto.crown_seeds import are_crown_seeds
from .measuring import STEM, MeasuredStems, measure_stems, prefer_circles, tracer_settings

_SHORTEST_SEEDS = 1.0  # Metres of height. Seeds that span less only mark a place.
_SAME_STEM = 0.5  # Metres. Two measures of one stem lie no further apart than this plus its diameter.
_PAPERS_LOWEST_SEED = 0.5  # Metres above the ground. The paper's presets put no seed lower.
_PAPERS_HIGHEST_SEED = 5.0  # Metres above the ground. They put no seed higher.


@dataclass
class TreeStems:
    measures: StemMeasures  # Sorted by id.
    traces: dict[int, Tubes]  # By id. A trace is empty where no stem shows.

    @classmethod
    def of(cls, measured: MeasuredStems) -> TreeStems:
        return cls(measured.measures, dict(zip(measured.measures["id"].tolist(), measured.traces, strict=True)))

    def update(self, others: TreeStems, are_taken: Mask) -> None:
        """Takes over the marked rows of the others. They replace any rows of the same id."""
        taken = others.measures[are_taken]
        kept = self.measures[~np.isin(self.measures["id"], taken["id"])]
        measures = np.concatenate([kept, taken])
        self.measures = measures[np.argsort(measures["id"])]
        for tree_id in taken["id"].tolist():
            self.traces[tree_id] = others.traces[tree_id]


def stems_of_trees(
    patch: Patch,
    heights: Metres,
    tree_ids: Labels,
    seeds: Labels | None,
    settings: StemSettings,
    on_seeds: MeasuredStems | None = None,
) -> TreeStems:
    """Measures each tree on its seeds, which are free of foliage. Where those give no DBH, all its points are tried.

    Only the seeds that lie in the tree of their own number count, so any edit of `tree_ids` is safe.
    `on_seeds` saves time where these very seeds have been measured already.
    """
    if seeds is None:
        seeds = np.zeros(len(tree_ids), np.uint32)
    elif len(patch.seeds_outside_their_trees(seeds, tree_ids)):
        seeds = np.where(seeds == tree_ids, seeds, np.uint32(0))
        on_seeds = None
    if on_seeds is None:
        on_seeds = measure_stems(patch, heights, seeds, settings)
    seeded_ids = on_seeds.measures["id"]
    lowest, highest = on_seeds.spans.T
    are_marks = highest - lowest < _SHORTEST_SEEDS

    all_ids = _native.count_labels(tree_ids, patch.threads)[:, 0].astype(np.uint32)
    settled_ids = seeded_ids[np.isfinite(on_seeds.measures["dbh"]) & ~are_marks]
    unsettled_ids = np.setdiff1d(all_ids, settled_ids)
    # A tree that its seeds have placed gains nothing from its other points, unless those give a DBH.
    placed_ids = seeded_ids[~are_marks]
    if len(unsettled_ids):
        hopeless_ids = np.setdiff1d(placed_ids, ids_with_low_points(patch, heights, tree_ids, settings.breast_height))
        unsettled_ids = np.setdiff1d(unsettled_ids, hopeless_ids)
    on_all_points = whole_tree_stems(patch, heights, tree_ids, unsettled_ids, settings, placed_ids)
    stems = TreeStems.of(on_seeds)
    stems.update(on_all_points, _are_better(on_all_points.measures, on_seeds.measures, seeded_ids[are_marks]))

    if settings.method == "traces":
        in_stem_layer = (lowest >= _PAPERS_LOWEST_SEED) & (highest <= _PAPERS_HIGHEST_SEED)
        _add_circles(stems.measures, patch, heights, seeds, seeded_ids[in_stem_layer], settings.breast_height)
    return stems


def whole_tree_stems(
    patch: Patch,
    heights: Metres,
    tree_ids: Labels,
    ids: Labels,
    settings: StemSettings,
    placed_ids: Labels | None = None,
) -> TreeStems:
    """Measures the trees of these `ids` on all their points. `placed_ids` are as for `measure_stems`."""
    if len(ids) == 0:
        return TreeStems(np.zeros(0, STEM), {})
    tracing = tracer_settings(settings)
    labels = _native.keep_labels(tree_ids, ids, patch.threads)
    stems = TreeStems.of(measure_stems(patch, heights, labels, tracing, whole_trees=True, placed_ids=placed_ids))
    # A tiny tree can hide in the voxels of another. It shows once that other is left out.
    hidden_ids = np.setdiff1d(ids, stems.measures["id"])
    while len(hidden_ids):
        labels = _native.keep_labels(tree_ids, hidden_ids, patch.threads)
        revealed = TreeStems.of(measure_stems(patch, heights, labels, tracing))
        stems.update(revealed, np.ones(len(revealed.measures), bool))
        hidden_ids = np.setdiff1d(ids, stems.measures["id"])
    return stems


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
    stems: StemMeasures, patch: Patch, heights: Metres, seeds: Labels, ids: Labels, breast_height: float
) -> None:
    """Tries the circles of each of the paper's presets on the trees that have its kind of seeds, and still no DBH.

    A pipeline's output doesn't name its preset, and must not lose a DBH for being measured as `auto`.
    `ids` are the trees whose seeds lie in the paper's stem layer.
    """
    ids = _without_dbh(stems, ids)
    if len(ids) == 0:
        return
    rows = patch.labelled(_native.keep_labels(seeds, ids, patch.threads))
    seeded = patch.part(rows)
    heights = patch.pick(heights, rows)
    seeds = patch.pick(seeds, rows)
    ids = _seeded_by_clusters(seeded, seeds)
    for preset in PRESETS.values():
        ids = _without_dbh(stems, ids)
        if preset.stems.method == "clusters" and len(ids):
            labels = _native.keep_labels(seeds, ids, patch.threads)
            prefer_circles(stems, seeded, heights, labels, replace(preset.stems, breast_height=breast_height))


def _without_dbh(stems: StemMeasures, ids: Labels) -> Labels:
    return np.intersect1d(ids, stems["id"][np.isnan(stems["dbh"])])


def _seeded_by_clusters(patch: Patch, seeds: Labels) -> Labels:
    """The ids whose seeds are more than `auto`'s crown seeds."""
    voxels = patch.thin(VOXEL)
    ids, rows, starts = _native.group_labels(patch.pick(seeds, voxels.picked), patch.threads)
    are_clusters = [not are_crown_seeds(points) for points in split(voxels.points[rows], starts)]
    return ids[np.array(are_clusters, bool)]
