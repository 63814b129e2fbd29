"""The paper's accuracy metrics (section 4.3), and those of wood labels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import Labels, Mask, Rows
from ..cloud.arrays import Array

VOXEL_SIZE = 0.01  # Metres.
_MATCHING_IOU = 0.5  # Above this, a tree can have only one match.


@dataclass(frozen=True)
class Matching:
    """For each of a cloud's reference trees, the predicted tree that overlaps it best."""

    false_ids: Array  # The predicted trees that count as false. All other fields go by reference tree.
    are_matched: Mask
    reference_ids: Array
    predicted_ids: Array  # 0 where no predicted tree touches it.
    iou: Array
    precision: Array
    recall: Array


def tree_labels(values: Array) -> Labels:
    """Turns any tool's ids into ours. Zero, negative, missing and the largest value of a wide type mean no tree."""
    with np.errstate(invalid="ignore"):
        is_tree = (values > 0) & (values < 2**32 - 1) & (values != 2**31 - 1)
    return np.where(is_tree, values, 0).astype(np.uint32, copy=False)


def match_cloud(cloud: Cloud, predicted: Array, reference: Array, partly_labelled: bool = True) -> Matching:
    """Matches on one point per 1 cm voxel, so that dense places don't dominate."""
    rows_by_patch: list[Rows] = [np.zeros(0, np.uint32)]
    for patch in cloud.patches:
        rows_by_patch.append(patch.rows_in_file(patch.thin(VOXEL_SIZE).picked))
    rows = np.concatenate(rows_by_patch)
    return match(tree_labels(predicted[rows]), tree_labels(reference[rows]), partly_labelled)


def match(predicted: Array, reference: Array, partly_labelled: bool = True) -> Matching:
    """Matches two labellings of the same points.

    With `partly_labelled`, an unmatched tree is false only if over half its points belong to reference trees.
    """
    # A pair is a reference id and a predicted id that share points, packed into one number. Either may be 0.
    pairs, shared_points = np.unique(reference.astype(np.uint64) << np.uint64(32) | predicted, return_counts=True)
    reference_ids, reference_of_pair = np.unique(pairs >> np.uint64(32), return_inverse=True)
    predicted_ids, prediction_of_pair = np.unique(pairs.astype(np.uint32), return_inverse=True)
    reference_sizes = np.bincount(reference_of_pair, shared_points)
    predicted_sizes = np.bincount(prediction_of_pair, shared_points)

    has_reference = reference_ids[reference_of_pair] != 0
    has_prediction = predicted_ids[prediction_of_pair] != 0
    overlaps = np.where(has_reference & has_prediction, shared_points, 0)
    unions = reference_sizes[reference_of_pair] + predicted_sizes[prediction_of_pair] - shared_points
    iou = overlaps / unions

    has_match = np.bincount(prediction_of_pair, iou > _MATCHING_IOU) > 0
    is_false = ~has_match & (predicted_ids != 0)
    if partly_labelled:
        labelled_points = np.bincount(prediction_of_pair, np.where(has_reference, shared_points, 0))
        is_false &= labelled_points > predicted_sizes / 2

    order = np.lexsort((-iou, reference_of_pair))
    best_pairs = order[np.searchsorted(reference_of_pair[order], np.flatnonzero(reference_ids))]
    return Matching(
        false_ids=predicted_ids[is_false],
        are_matched=iou[best_pairs] > _MATCHING_IOU,
        reference_ids=reference_ids[reference_ids != 0].astype(np.uint32),
        predicted_ids=predicted_ids[prediction_of_pair[best_pairs]],
        iou=iou[best_pairs],
        precision=overlaps[best_pairs] / predicted_sizes[prediction_of_pair[best_pairs]],
        recall=overlaps[best_pairs] / reference_sizes[reference_of_pair[best_pairs]],
    )


def pooled(matchings: Iterable[Matching]) -> dict[str, float]:
    """The metrics over the trees of several clouds. A ratio with nothing to count is 0."""
    clouds = list(matchings)
    true_positives = sum(int(cloud.are_matched.sum()) for cloud in clouds)
    false_positives = sum(len(cloud.false_ids) for cloud in clouds)
    reference_trees = sum(len(cloud.iou) for cloud in clouds)
    return {
        "tp": true_positives,
        "fp": false_positives,
        "fn": reference_trees - true_positives,
        "precision": _ratio(true_positives, true_positives + false_positives),
        "recall": _ratio(true_positives, reference_trees),
        "f1": _ratio(2 * true_positives, true_positives + false_positives + reference_trees),
        "miou": _ratio(sum(cloud.iou.sum() for cloud in clouds), reference_trees),
        "mprecision": _ratio(sum(cloud.precision.sum() for cloud in clouds), reference_trees),
        "mrecall": _ratio(sum(cloud.recall.sum() for cloud in clouds), reference_trees),
    }


def wood_counts(predicted: Array, reference: Array) -> Array:
    """The confusion matrix of the points, with the reference in rows and the prediction in columns. Wood is second."""
    return np.bincount(2 * (reference != 0) + (predicted != 0), minlength=4).reshape(2, 2)


def wood_scores(counts: Array) -> dict[str, float]:
    """The metrics of a confusion matrix. Precision and recall are those of wood."""
    (true_leaves, false_wood), (missed_wood, true_wood) = counts.tolist()
    points = int(counts.sum())
    wood_iou = _class_iou(true_wood, wrong=false_wood + missed_wood)
    leaf_iou = _class_iou(true_leaves, wrong=false_wood + missed_wood)
    return {
        "points": points,
        "accuracy": _ratio(true_wood + true_leaves, points),
        "precision": _ratio(true_wood, true_wood + false_wood),
        "recall": _ratio(true_wood, true_wood + missed_wood),
        "wood_iou": wood_iou,
        "leaf_iou": leaf_iou,
        "miou": (wood_iou + leaf_iou) / 2,
    }


def _class_iou(right: int, wrong: int) -> float:
    """A class that neither side has counts as right."""
    return right / (right + wrong) if right + wrong else 1.0


def _ratio(total: float, count: int) -> float:
    return float(total) / max(count, 1)
