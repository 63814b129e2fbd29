"""The paper's accuracy metrics (section 4.3), and those of wood labels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import Labels, Mask, Rows
from ..cloud.arrays import Array

VOXEL_SIZE = 0.01


@dataclass(frozen=True)
class Matching:
    """For each of a cloud's reference trees, the predicted tree that overlaps it best. And the false trees."""

    false_ids: Array
    are_matched: Mask
    reference_ids: Array
    predicted_ids: Array  # 0 where none touches it.
    iou: Array
    precision: Array
    recall: Array


def tree_labels(values: Array) -> Labels:
    """Any tool's ids as ours. Zero, negative, missing and the largest value of a wide type mean no tree."""
    with np.errstate(invalid="ignore"):
        is_tree = (values > 0) & (values < 2**32 - 1) & (values != 2**31 - 1)
    return np.where(is_tree, values, 0).astype(np.uint32, copy=False)


def match_cloud(cloud: Cloud, predicted: Array, reference: Array, partly_labelled: bool = True) -> Matching:
    """Matches on one point per 1 cm voxel, so that dense places don't dominate."""
    rows: list[Rows] = [np.zeros(0, np.uint32)]
    for patch in cloud.patches:
        rows.append(patch.rows_in_file(patch.thin(VOXEL_SIZE).picked))
    kept = np.concatenate(rows)
    return match(tree_labels(predicted[kept]), tree_labels(reference[kept]), partly_labelled)


def match(predicted: Array, reference: Array, partly_labelled: bool = True) -> Matching:
    """With `partly_labelled`, an unmatched tree is false only if over half its points belong to reference trees."""
    pairs, shared = np.unique(reference.astype(np.uint64) << np.uint64(32) | predicted, return_counts=True)
    references, of_reference = np.unique(pairs >> np.uint64(32), return_inverse=True)
    predictions, of_prediction = np.unique(pairs.astype(np.uint32), return_inverse=True)
    reference_sizes, predicted_sizes = np.bincount(of_reference, shared), np.bincount(of_prediction, shared)
    labelled = references[of_reference] != 0
    both = labelled & (predictions[of_prediction] != 0)
    overlap = shared * both
    iou = overlap / (reference_sizes[of_reference] + predicted_sizes[of_prediction] - shared)

    matched = np.bincount(of_prediction, iou > 0.5) > 0
    counted = np.bincount(of_prediction, shared * labelled) > predicted_sizes / 2 if partly_labelled else True
    order = np.lexsort((-iou, of_reference))
    best = order[np.searchsorted(of_reference[order], np.flatnonzero(references))]
    return Matching(
        false_ids=predictions[~matched & counted & (predictions != 0)],
        are_matched=iou[best] > 0.5,
        reference_ids=references[references != 0].astype(np.uint32),
        predicted_ids=predictions[of_prediction[best]],
        iou=iou[best],
        precision=overlap[best] / predicted_sizes[of_prediction[best]],
        recall=overlap[best] / reference_sizes[of_reference[best]],
    )


def pooled(matchings: Iterable[Matching]) -> dict[str, float]:
    """The metrics over the trees of several clouds. A ratio with nothing to count is 0."""
    clouds = list(matchings)
    true, false = sum(int(m.are_matched.sum()) for m in clouds), sum(len(m.false_ids) for m in clouds)
    trees = sum(len(m.iou) for m in clouds)
    return {
        "tp": true,
        "fp": false,
        "fn": trees - true,
        "precision": true / max(true + false, 1),
        "recall": true / max(trees, 1),
        "f1": 2 * true / max(true + false + trees, 1),
        "miou": float(sum(m.iou.sum() for m in clouds)) / max(trees, 1),
        "mprecision": float(sum(m.precision.sum() for m in clouds)) / max(trees, 1),
        "mrecall": float(sum(m.recall.sum() for m in clouds)) / max(trees, 1),
    }


def wood_counts(predicted: Array, reference: Array) -> Array:
    """Points by whether they are wood in the reference, and then in the prediction."""
    return np.bincount(2 * (reference != 0) + (predicted != 0), minlength=4).reshape(2, 2)


def wood_scores(counts: Array) -> dict[str, float]:
    """Precision and recall are those of wood. A class that neither side has counts as right."""
    (leaves, false), (missed, wood) = counts.tolist()
    wood_iou, leaf_iou = (both / (both + false + missed) if both + false + missed else 1.0 for both in (wood, leaves))
    return {
        "points": int(counts.sum()),
        "accuracy": (wood + leaves) / max(int(counts.sum()), 1),
        "precision": wood / max(wood + false, 1),
        "recall": wood / max(wood + missed, 1),
        "wood_iou": wood_iou,
        "leaf_iou": leaf_iou,
        "miou": (wood_iou + leaf_iou) / 2,
    }
