"""`segment` against lidR on 25 ha from the air, file to file. RSCRIPT names an Rscript that has lidR."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import laspy
import numpy as np
from measuring import COMMAND, DATA, PAIRS, Cost, Rows, print_parts, timed, write_mosaic

_NEON_COPIES = 25  # Along a side, of 20 m each.
_VERCORS_COPIES = 18
_VERCORS_SIDE = 28  # Metres. Such a square fits into each scan's circle.
_LIDR = """
suppressMessages(library(lidR)); options(lidR.progress = FALSE); set_lidr_threads(2)
files <- commandArgs(TRUE)
las <- normalize_height(readLAS(files[1]), tin())
canopy <- rasterize_canopy(las, 0.5, p2r())
invisible(writeLAS(segment_trees(las, dalponte2016(canopy, locate_trees(canopy, lmf(3)))), files[2]))
"""


def write_vercors_mosaic(path: Path) -> int:
    """Lays the middles of the plots side by side on a mountain slope, in point format 1. Returns how many points."""
    plots = [laspy.convert(laspy.read(scan), point_format_id=1) for scan in sorted(DATA.glob("vercors/scans/*.laz"))]
    header = laspy.LasHeader(point_format=1, version="1.2")
    header.scales = np.full(3, 0.01)
    with laspy.open(path, "w", header=header) as writer:
        for number, square in enumerate(np.ndindex(_VERCORS_COPIES, _VERCORS_COPIES)):
            plot = plots[number % len(plots)]
            from_middle = (plot.xyz - (plot.header.mins + plot.header.maxs) / 2)[:, :2]
            is_inside = (abs(from_middle) < _VERCORS_SIDE / 2).all(axis=1)
            x, y = (from_middle[is_inside] + _VERCORS_SIDE * np.add(square, 0.5)).T
            ground = 1000 + 0.4 * x + 8 * np.sin(x / 40) * np.cos(y / 55)
            points = laspy.ScaleAwarePointRecord.zeros(int(is_inside.sum()), header=header)
            for name in header.point_format.dimension_names:
                points[name] = np.asarray(plot[name])[is_inside]
            points.x, points.y, points.z = x, y, ground + plot.xyz[is_inside, 2]
            writer.write_points(points)
        return int(writer.header.point_count)


FORESTS: dict[str, Callable[[Path], int]] = {
    "open pine forest": partial(write_mosaic, "OSBS_28", _NEON_COPIES, _NEON_COPIES),
    "closed broadleaf forest": partial(write_mosaic, "MLBS_42", _NEON_COPIES, _NEON_COPIES),
    "mountain forest": write_vercors_mosaic,
}


def _medians(costs: list[Cost]) -> str:
    return f"{median(cost.seconds for cost in costs):.1f}, {median(cost.peak for cost in costs) / 1e9:.2f}"


def lidr(folder: Path) -> Rows:
    yield ["seconds, peak GB", "M points", "lidR", "`segment`", "ours over lidR's"]
    (folder / "job.R").write_text(_LIDR)
    scan = folder / "in.laz"
    their_command = [os.environ.get("RSCRIPT", "Rscript"), folder / "job.R", scan, folder / "lidr.laz"]
    our_command = [*COMMAND, "segment", scan, folder / "out.laz", "--threads", 2]
    for name, write in FORESTS.items():
        points = write(scan)
        theirs, ours = [], []
        for _ in range(PAIRS):
            theirs.append(timed(their_command))
            ours.append(timed(our_command))
            (folder / "out.laz").unlink()
        pairs = list(zip(ours, theirs, strict=True))
        time_ratio = median(our.seconds / their.seconds for our, their in pairs)
        peak_ratio = median(our.peak / their.peak for our, their in pairs)
        yield [name, f"{points / 1e6:.1f}", _medians(theirs), _medians(ours), f"{time_ratio:.2f}, {peak_ratio:.2f}"]


if __name__ == "__main__":
    print_parts(__doc__, lidr)
