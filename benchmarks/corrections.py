"""How much of mIoU's gap to 1 is closed by a click in the middle of each of the 50 largest wrong pieces."""

from __future__ import annotations

import time
from pathlib import Path

import laspy
import numpy as np
from measuring import Rows, matched, print_parts, scan_path
from user import clicks

from pdal_treex import segment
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


if __name__ == "__main__":
    print_parts(__doc__, clicking)
