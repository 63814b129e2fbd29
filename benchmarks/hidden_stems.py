"""Accuracy of `auto` where stems are hidden, beside that on the stands. Every unmatched tree is false."""

from __future__ import annotations

from collections.abc import Iterator

import laspy
import numpy as np
from measuring import JITTERS, STANDS, f1_and_miou, jittered, matched, print_table, scan_path

from pdal_treex import segment
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.scores import Matching, pooled
from pdal_treex.synthetic.kinds import HELD_OUT
from pdal_treex.synthetic.scanner import PLATFORMS, Scanner, scan
from pdal_treex.synthetic.stands import make_stand

GROUPS = {
    "drone views": ("pines_drone", "mixed_drone"),
    "single-scan views": ("pines_single", "mixed_single"),
    "stands": STANDS,
    "street_row": ("street_row",),
}
_GENERATED_SEEDS = range(30_000, 30_004)  # None that a network was trained on.


def scored(name: str) -> Array:
    """The mean over the jitters: reference trees, trees found, those with a stem, F1 and mIoU."""
    las, runs = laspy.read(scan_path(name)), []
    for seed in JITTERS:
        result = segment(jittered(las.xyz, seed), classification=las.classification)
        matching = matched(las.xyz, result.tree_ids, las.ReferenceID, fully_labelled=True)
        scores, stems = pooled([matching]), (result.trees["found_by"] == "stem").sum()
        runs.append([len(matching.iou), len(result.trees), stems, scores["f1"], scores["miou"]])
    return np.mean(runs, axis=0)


def canopy_shares() -> tuple[float, float]:
    """Of the closed canopy's points above 10 m: the share that has a tree, and the largest tree's."""
    xyz = laspy.read(scan_path("closed_canopy_uls")).xyz
    counts = np.bincount(segment(xyz).tree_ids[xyz[:, 2] > 10])
    return 1 - counts[0] / counts.sum(), counts[1:].max() / counts.sum()


def real_rows() -> Iterator[list[object]]:
    for group, names in GROUPS.items():
        runs = np.array([scored(name) for name in names])
        for name, run in zip(names, runs, strict=True):
            yield [name, *map(round, run[:3]), "{:.3f} / {:.3f}".format(*run[3:])]
        if len(runs) > 1:
            yield [f"**{group}**", "", "", "", "**{:.3f} / {:.3f}**".format(*runs[:, 3:].mean(axis=0))]


def generated_row(kind: str) -> list[str]:
    matchings: dict[str, list[Matching]] = {platform: [] for platform in PLATFORMS}
    for seed in _GENERATED_SEEDS:
        scene, random = make_stand(seed, [kind], size=24), np.random.default_rng(seed)
        for platform, own in matchings.items():
            forest = scan(scene, Scanner.drawn(platform, random), seed)
            own.append(matched(forest.xyz, segment(forest.xyz).tree_ids, forest.tree_ids, fully_labelled=True))
    return [f"{kind}, held out" if kind in HELD_OUT else kind, *map(f1_and_miou, matchings.values())]


if __name__ == "__main__":
    print_table(["scan", "trees", "found", "by their stems", "F1 / mIoU"], real_rows())
    print_table(
        ["above 10 m", "with a tree", "in the largest"], [["closed_canopy_uls", *map("{:.1%}".format, canopy_shares())]]
    )
    print_table(["generated: F1 / mIoU", *PLATFORMS], map(generated_row, ("spruce", "broadleaf", *HELD_OUT)))
