"""What a click on each of the 50 largest wrong pieces gains, and whether the ranking leads to the poor trees."""

from __future__ import annotations

import time
from pathlib import Path

import laspy
import numpy as np
from measuring import COMMAND, Rows, matched, print_parts, scan_path, timed
from user import clicks

from pdal_treex import segment, take_inventory
from pdal_treex.inventory.scores import pooled

SCANS = ("pines_tls", "pines_uls", "pines_single", "pines_drone", "mixed_single", "mixed_drone")


def clicking(folder: Path) -> Rows:
    yield ["scan", "mIoU before", "after", "gap closed", "if just those pieces moved", "time to uncorrected"]
    for name in SCANS:
        las = laspy.read(scan_path(name))
        xyz, reference, started = las.xyz, np.array(las.ReferenceID, np.uint32), time.perf_counter()
        grown = segment(xyz)
        seconds = time.perf_counter() - started
        rows, ideal = clicks(xyz, grown, reference)
        (folder / "clicks.csv").write_text("\n".join(["x,y,z,action,to_x,to_y", *rows]))
        started = time.perf_counter()
        mended = segment(xyz, corrections=folder / "clicks.csv")
        ratio = (time.perf_counter() - started) / seconds
        before, after, best = (
            pooled([matched(xyz, ids, reference)])["miou"] for ids in (grown.tree_ids, mended.tree_ids, ideal)
        )
        shares = (f"{(score - before) / (1 - before):.0%}" for score in (after, best))
        yield [name, f"{before:.3f}", f"{after:.3f}", *shares, f"{ratio:.1f}"]


def ranking(folder: Path) -> Rows:
    yield ["scan", "trees", "with an IoU under 0.7", "of those, in the most contested third"]
    for name in SCANS:
        timed([*COMMAND, "segment", scan_path(name), folder / "trees.laz"])
        table, las = take_inventory(folder / "trees.laz", folder), laspy.read(folder / "trees.laz")
        is_poor = matched(las.xyz, np.array(las.ReferenceID), np.array(las.TreeID)).iou < 0.7
        first = np.argsort(-table["contested"], kind="stable")[: round(len(table) / 3)]
        yield [name, len(table), is_poor.sum(), is_poor[first].sum()]


if __name__ == "__main__":
    print_parts(__doc__, clicking, ranking)
