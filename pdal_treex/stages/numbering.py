"""The ids of a stage's trees, which have to hold from one view to the next."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from ..cloud.array_types import Labels, Mask
from ..cloud.arrays import Array

COUNT = "count"
PLACE = "place"
_EXTRA_BYTES = ("LASF_Spec", "4")  # The LAS record that names a file's extra dimensions.


def renumbered(labels: Labels, old_ids: Array, new_ids: Array) -> Labels:
    """The labels with each of the old ids, which ascend, replaced by its new one. Any other becomes 0."""
    result = np.zeros(len(labels), np.uint32)
    if len(old_ids):
        rows = np.flatnonzero(labels)
        places = np.minimum(np.searchsorted(old_ids, labels[rows]), len(old_ids) - 1)
        result[rows] = new_ids[places] * (old_ids[places] == labels[rows])
    return result


class Counter:
    """Counts trees from 1, on through all views."""

    def __init__(self) -> None:
        self._count = 0

    def ids_for(self, ids: Labels, labels: Labels, earlier_labels: Array, are_shared: Mask | None) -> Labels:
        """The new id for each of a view's `ids`, which ascend.

        Where the view shares points with earlier ones, a tree that those have numbered keeps its number.
        """
        new_ids = np.zeros(len(ids), np.uint32)
        if are_shared is not None:
            for tree, earlier_id in _same_trees(labels[are_shared], earlier_labels[are_shared]):
                new_ids[np.searchsorted(ids, tree)] = earlier_id
        new_rows = np.flatnonzero(new_ids == 0)
        new_ids[new_rows] = self._count + 1 + np.arange(len(new_rows))
        self._count += len(new_rows)
        return new_ids


def _same_trees(labels: Array, earlier_labels: Array) -> list[tuple[int, int]]:
    """Pairs the trees of two labellings of the same points, one to one. Those that share the most go first."""
    in_both = (labels != 0) & (earlier_labels != 0)
    pairs, sizes = np.unique(
        labels[in_both].astype(np.int64) << 32 | earlier_labels[in_both].astype(np.int64), return_counts=True
    )
    partners: dict[int, int] = {}
    taken = set()
    for pair in pairs[np.argsort(-sizes, kind="stable")].tolist():
        tree, earlier_tree = divmod(pair, 1 << 32)
        if tree not in partners and earlier_tree not in taken:
            partners[tree] = earlier_tree
            taken.add(earlier_tree)
    return list(partners.items())


def is_part_of_a_labelled_cloud(ins: dict[str, Array], readers: list[dict[str, Any]], is_labelled: bool) -> bool:
    """Whether there may be points with ids that the stage doesn't see, as the option `where` leaves them.

    `is_labelled` says that an earlier stage of the pipeline has written ids.
    """
    counts = [int(child["value"]) for reader in readers for child in _children(reader) if child["name"] == "count"]
    if len(ins["X"]) in (*counts, sum(counts)) or not readers:
        return False
    return is_labelled or any(map(_names_our_ids, readers)) or bool(np.any(ins.get("TreeID", 0)))


def _children(node: dict[str, Any]) -> list[dict[str, Any]]:
    return node.get("children", [])


def _names_our_ids(reader: dict[str, Any]) -> bool:
    for node in _children(reader):
        fields = {child["name"]: child["value"] for child in _children(node)}
        if (fields.get("user_id"), str(fields.get("record_id"))) == _EXTRA_BYTES:
            names = base64.b64decode(fields.get("data") or node["value"])
            return b"TreeID\0" in names or b"StemID\0" in names
    return False
