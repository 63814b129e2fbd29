"""`segment` against lidR on 25 ha from the air, file to file. RSCRIPT names an Rscript that has lidR."""

from __future__ import annotations

import os
from pathlib import Path
from statistics import median

from measuring import COMMAND, Rows, print_parts, timed, write_mosaic

_PLOTS, _COPIES = ("OSBS_28", "MLBS_42"), 25  # Of 20 m: an open pine forest, and a closed broadleaf one.
_LIDR = """
suppressMessages(library(lidR)); options(lidR.progress = FALSE); set_lidr_threads(2)
files <- commandArgs(TRUE)
las <- normalize_height(readLAS(files[1]), tin())
canopy <- rasterize_canopy(las, 0.5, p2r())
invisible(writeLAS(segment_trees(las, dalponte2016(canopy, locate_trees(canopy, lmf(3)))), files[2]))
"""


def lidr(folder: Path) -> Rows:
    yield ["mirrored to 25 ha; medians of three", "M points", "lidR: s, GB", "`segment`: s, GB", "ours over lidR's"]
    (folder / "job.R").write_text(_LIDR)
    files = [folder / "in.laz", folder / "out.laz"]
    for name in _PLOTS:
        points = write_mosaic(name, _COPIES, _COPIES, files[0])
        theirs = [os.environ.get("RSCRIPT", "Rscript"), folder / "job.R", files[0], folder / "lidr.laz"]
        rounds = [(timed(theirs), timed([*COMMAND, "segment", *files, "--threads", 2])) for _ in range(3)]
        (seconds, peak), (our_seconds, our_peak) = costs = [
            (median(cost.seconds for cost in own), median(cost.peak / 1e9 for cost in own))
            for own in zip(*rounds, strict=True)
        ]
        ratios = f"{our_seconds / seconds:.2f}, {our_peak / peak:.2f}"
        yield [name, f"{points / 1e6:.1f}", *("{:.1f}, {:.2f}".format(*own) for own in costs), ratios]


if __name__ == "__main__":
    print_parts(__doc__, lidr)
