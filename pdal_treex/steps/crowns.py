"""The third step grows the seeds into trees. Corrections and the labels of wood build on its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..canopy.model import model_of
from ..canopy.votes import Canopy
from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Labels, StemMeasures
from ..cloud.arrays import Array, numbered_labels
from ..corrections.edits import Edits, TreeLabels
from ..corrections.rows import Correction
from ..crowns import grow_crowns
from ..settings import Settings
from ..stems.known import with_unlisted
from ..wood import label_wood
from .stems import Stems


def crown_grow(
    cloud: Cloud,
    heights: FileHeights,
    seeds: Labels,
    measures: list[StemMeasures],
    settings: Settings,
    canopies: Sequence[Canopy | None] = (),
    unfiltered: Stems | None = None,
) -> Labels:
    """Returns TreeID. `unfiltered` is from `all_stems`: its trees without seeds grow as well, and then get id 0."""
    metres = cloud.filled(heights)
    model = model_of(settings.model)
    parts = []
    for number, (patch, wanted) in enumerate(zip(cloud.patches, measures, strict=True)):
        patch_seeds = patch.take(seeds)
        stems = wanted
        canopy = canopies[number] if canopies else None
        if unfiltered:
            all_seeds = patch.take(unfiltered.seeds)
            patch_seeds, stems = with_unlisted(patch_seeds, wanted, all_seeds, unfiltered.measures[number])
            canopy = unfiltered.canopies[number]
        diameters = stems["likely_diameter"].copy()
        grown = grow_crowns(
            patch, patch.take(metres), patch_seeds, stems["id"], diameters, settings.crowns, model, canopy
        )
        if unfiltered:
            grown = np.where(np.isin(grown, wanted["id"]), grown, np.uint32(0))
        parts.append(grown)
    return cloud.join(parts, np.uint32)


@dataclass(frozen=True)
class Corrected:
    labels: TreeLabels
    new_trees: Sequence[int]  # The ids of the trees that the corrections made.
    edits: Edits


def corrected(
    cloud: Cloud,
    heights: FileHeights,
    grown: TreeLabels,
    corrections: Sequence[Correction],
    settings: Settings,
) -> Corrected:
    """Applies the user's corrections to the grown trees.

    If there are any, the remaining trees are numbered from 1 in their old order, and the new trees follow.
    """
    if not corrections:
        return Corrected(grown, (), Edits(1))
    # Imported here, as most runs have no corrections.
    from ..corrections.editor import edits_for
    from ..corrections.excerpt import Excerpt

    # The user's own ids may be too high to count on from.
    ids, tree_ids = numbered_labels(grown.tree_ids)
    seeds = tree_ids * (grown.seeds == grown.tree_ids)
    whole = Excerpt(cloud, cloud.filled(heights), seeds, tree_ids, settings.stems)
    edits = edits_for(corrections, lambda _: whole, len(ids) + 1)
    labels = edits.applied(TreeLabels(tree_ids, seeds, grown.confidences))
    left = numbered_labels(labels.tree_ids)[0]
    numbering = np.zeros(edits.next_id, np.uint32)
    numbering[left] = np.arange(1, len(left) + 1)
    new_trees = [int(numbering[tree]) for tree in sorted(edits.new_trees) if numbering[tree]]
    return Corrected(labels.renumbered(numbering), new_trees, edits)


def wood_leaf(cloud: Cloud, heights: FileHeights, tree_ids: Labels) -> Array:
    metres = cloud.filled(heights)
    parts = [label_wood(patch, patch.take(metres), patch.take(tree_ids)) for patch in cloud.patches]
    return cloud.join(parts, np.uint8)
