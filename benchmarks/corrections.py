"""What clicks and strokes gain, and whether the ranking leads to the poor trees."""

from __future__ import annotations

from pathlib import Path

import laspy
import numpy as np
from measuring import COMMAND, JITTERS, Rows, jittered, matched, print_parts, scan_path, timed
from user import User

from pdal_treex import correct, segment, take_inventory
from pdal_treex.cloud.arrays import Array
from pdal_treex.corrections.rows import COLUMNS
from pdal_treex.inventory.scores import pooled

SCANS = ("pines_single", "pines_drone", "mixed_drone", "mixed_single", "mixed_tls", "pines_uls")
AIRBORNE = ("lpine1_als", "lpine3_als", "lpine5_als", "lpine7_als", "smaple_als")
TRIES = 100


def editing(folder: Path) -> Rows:
    yield [
        "scan",
        "M points",
        "mIoU before",
        "after",
        "gap closed",
        "limbs, balls kept",
        "seconds: limb, ball, slowest",
    ]
    for name in SCANS:
        las = laspy.read(scan_path(name))
        timed([*COMMAND, "segment", scan_path(name), folder / "trees.laz"])
        user = User.of(las.xyz, grown := segment(las.xyz), np.array(las.ReferenceID, np.uint32))
        for _ in range(TRIES):
            user.attempt()
        (folder / "marks.csv").write_text("\n".join([",".join(COLUMNS), *(one.text() for one in user.kept)]))
        correct(folder / "trees.laz", folder / "mended.laz", folder / "marks.csv")
        before, after = user.miou(grown.tree_ids), user.miou(np.array(laspy.read(folder / "mended.laz").TreeID))
        kept = ", ".join(str(sum(one.scope == scope for one in user.kept)) for scope in ("limb", "ball"))
        times = [*(np.mean(user.seconds[scope]) for scope in ("limb", "ball")), max(map(max, user.seconds.values()))]
        scores = f"{before:.3f}", f"{after:.3f}", f"{(after - before) / (1 - before):.0%}"
        yield [name, f"{len(las) / 1e6:.1f}", *scores, kept, ", ".join(f"{own:.2f}" for own in times)]


def treetops(folder: Path) -> Rows:
    """One click of "a tree of its own" on the highest point of every reference tree that has no match."""
    yield ["scan; means of three jitters", "trees", "clicks", "F1 / mIoU before", "after"]
    for name in AIRBORNE:
        las = laspy.read(scan_path(name))
        runs = [_with_clicked_tops(las, jittered(las.xyz, seed), folder / "marks.csv") for seed in JITTERS]
        trees, clicks, *scores = np.mean(runs, axis=0)
        yield [name, round(trees), round(clicks), *("{:.3f} / {:.3f}".format(*scores[at:]) for at in (0, 2))]


def _with_clicked_tops(las: laspy.LasData, xyz: Array, marks: Path) -> list[float]:
    """Returns the numbers of reference trees and of clicks, then F1 and mIoU before and after the clicks."""
    reference = np.array(las.ReferenceID)
    tree_ids = segment(xyz, classification=las.classification).tree_ids
    before = matched(xyz, tree_ids, reference, fully_labelled=True)

    missed = before.reference_ids[~before.are_matched]
    tops = [xyz[np.where(reference == tree, xyz[:, 2], -np.inf).argmax()] for tree in missed]
    marks.write_text("\n".join(["x,y,z,action", *(f"{x},{y},{z},new" for x, y, z in tops)]))
    tree_ids = segment(xyz, classification=las.classification, corrections=marks).tree_ids
    after = matched(xyz, tree_ids, reference, fully_labelled=True)

    scores = [pooled([matching])[score] for matching in (before, after) for score in ("f1", "miou")]
    return [len(before.iou), len(missed), *scores]


def ranking(folder: Path) -> Rows:
    yield ["scan", "trees", "with an IoU under 0.7", "of those, in the most contested third"]
    for name in SCANS:
        timed([*COMMAND, "segment", scan_path(name), folder / "trees.laz"])
        table, las = take_inventory(folder / "trees.laz", folder), laspy.read(folder / "trees.laz")
        is_poor = matched(las.xyz, np.array(las.ReferenceID), np.array(las.TreeID)).iou < 0.7
        first = np.argsort(-table["contested"], kind="stable")[: round(len(table) / 3)]
        yield [name, len(table), is_poor.sum(), is_poor[first].sum()]


if __name__ == "__main__":
    print_parts(__doc__, editing, treetops, ranking)
