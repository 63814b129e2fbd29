"""TreeID as an Entwine addon: a file of ids for each node of the index, in the order of its points."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ...cloud.arrays import Array, split, starts_of
from ...system.atomic import atomic
from .ept import ROOT, Node, key_of
from .octree import ancestors

_DESCRIPTION = {"type": "unsigned", "size": 4, "version": "1.0.0", "dataType": "binary"}


def write_addon(parts: Iterable[tuple[Sequence[Node], Array]], target: Path) -> None:
    """Writes the addon as a folder. Each part is some nodes, and the ids of their points.

    PDAL gives 0 to the points of nodes that are left out.
    """
    counts: dict[str, int] = {}
    with atomic(target) as partial:
        for folder in ("ept-data", "ept-hierarchy"):
            (partial / folder).mkdir(parents=True)
        for nodes, ids in parts:
            counts.update(nodes)
            node_starts = starts_of([count for _, count in nodes])
            for (key, _), node_ids in zip(nodes, split(ids, node_starts), strict=True):
                (partial / f"ept-data/{key}.bin").write_bytes(node_ids.astype(np.dtype("<u4")).tobytes())
        (partial / f"ept-hierarchy/{ROOT}.json").write_text(json.dumps(_hierarchy(counts)))
        (partial / "ept-addon.json").write_text(json.dumps(_DESCRIPTION))


def _hierarchy(counts: dict[str, int]) -> dict[str, int]:
    """The nodes' counts, with 0 for each ancestor that isn't among them."""
    empty_ancestors = {}
    for name in counts:
        for ancestor in ancestors(key_of(name)):
            empty_ancestors["-".join(map(str, ancestor))] = 0
    return empty_ancestors | counts
