"""Generated stands whose trees have a leaf type, scanned and split into trees as a user's scan would be."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdal_treex import TreexError, segment
from pdal_treex.cloud.arrays import Array
from pdal_treex.synthetic.kinds import KINDS
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.scene import Scene
from pdal_treex.synthetic.stands import make_stand

# A name that comes twice is drawn twice as often. Umbrella pines and pagodas look like the other leaf type.
_CONIFERS = (*("spruce", "pine", "fir", "longleaf") * 3, "pole", "pole", "young", "cypress", "umbrella")
_BROADLEAVES = (*("broadleaf", "oak", "birch", "veteran", "bare") * 2, "aspen", "orchard", "willow", "bush", "pagoda")
_CLOSE_EVERY = 4  # Every so many stands are scanned from nearby.
_GIANT_SHARE = 0.15  # Of the stands of tall kinds.
_CROPPED_SHARE = 0.5


class TypedScan(NamedTuple):
    xyz: Array
    heights: Array
    tree_ids: Array
    is_conifer: Array  # For each point, the truth.


def scans_of(seed: int) -> list[TypedScan]:
    random = np.random.default_rng([seed, 9])
    is_close = seed % _CLOSE_EVERY == 0
    scene = _stand(seed, is_close, random)
    conifers = [KINDS[name] for name in _CONIFERS]
    is_conifer_by_id = np.array([False, *(kind in conifers for kind in scene.kinds)])
    scans = []
    for scanner in _scanners(is_close, random):
        forest = scan(scene, scanner, int(random.integers(2**31)), cropped=random.random() < _CROPPED_SHARE)
        try:
            found = segment(forest.xyz, threads=1)
        except TreexError:  # The scan shows no tree.
            continue
        scans.append(
            TypedScan(forest.xyz.astype(np.float32), found.heights, found.tree_ids, is_conifer_by_id[forest.tree_ids])
        )
    return scans


def _stand(seed: int, is_close: bool, random: np.random.Generator) -> Scene:
    """Half of the stands have one leaf type, and half have both."""
    first, other = (_CONIFERS, _BROADLEAVES) if random.random() < 0.5 else (_BROADLEAVES, _CONIFERS)
    kinds = list(random.choice(first, random.integers(1, 3)))
    if random.random() < 0.5:
        kinds.append(random.choice(other))
    scene = make_stand(
        seed,
        kinds,
        cover=random.uniform(0.25, 2.2),
        style=str(random.choice(["limbs", "solid"])),
        is_plantation=random.random() < 0.08,
        grain=3 if is_close or kinds[0] == "young" else 6,
        crowns_across=4 if is_close else 6,
    )
    if KINDS[kinds[0]].height[1] > 30 and random.random() < _GIANT_SHARE:
        return scene.scaled(random.uniform(1.2, 1.8))
    return scene


def _scanners(is_close: bool, random: np.random.Generator) -> Iterator[Scanner]:
    if is_close:
        for platform in ("drone", str(random.choice(["tripod", "walk", "all round"]))):
            scanner = Scanner.drawn(platform, random)
            yield replace(scanner, pulses=min(scanner.pulses, 600))  # More would only take longer.
    else:
        yield Scanner.drawn("aircraft", random)
        yield Scanner.drawn("camera" if random.random() < 0.15 else "aircraft", random)
