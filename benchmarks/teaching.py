"""What `train` gains, what it costs, and what the stands lose by it. Scores are means of three jitters.

The argument is the folder in which `scripts/train` has left `generated_only.npz`, which has seen no real plot.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from measuring import COMMAND, FOLDS, STANDS, Rows, print_table, scan_path, timed
from real_forests import scores_of

from pdal_treex.synthetic.kinds import HELD_OUT
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand

_SEEDS = range(40_000, 40_005)  # None that a network was trained on. The first is for teaching.


def mean_scores(paths: Sequence[Path], model: Path | None) -> str:
    return "{:.3f} / {:.3f}".format(*np.mean([scores_of(path, model) for path in paths], axis=0))


def lesson(name: str, start: Path | None, taught: Sequence[Path], others: Sequence[Path], model: Path) -> list[object]:
    options = ["--id", "ReferenceID", *(["--model", start] if start else [])]
    cost, stands = timed([*COMMAND, "train", *taught, model, *options]), list(map(scan_path, STANDS))
    scores = mean_scores(others, start), mean_scores(others, model), mean_scores(stands, model)
    return [name, *scores, f"{cost.seconds:.0f}", f"{cost.peak / 1e9:.1f}"]


def flown(kind: str, seed: int, folder: Path) -> Path:
    forest = scan(make_stand(seed, [kind], 45, 1.1, False, grain=5), Scanner("aircraft", 1, 15, 0.08, 1), seed)
    forest.write(path := folder / f"{kind}_{seed}.laz")
    return path


def rows(generated_only: Path, folder: Path) -> Rows:
    first, second = ([scan_path(fold[half]) for fold in FOLDS] for half in (1, 2))
    yield lesson("five marsh patches; the other five", generated_only, first, second, folder / "first.npz")
    yield lesson("the other way round", generated_only, second, first, folder / "second.npz")
    for kind in HELD_OUT:
        taught, *others = (flown(kind, seed, folder) for seed in _SEEDS)
        yield lesson(f"one generated {kind} plot; four others", None, [taught], others, folder / f"{kind}.npz")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        header = ["taught; scored on", "before", "after", "the stands after", "seconds", "peak GB"]
        print_table(header, rows(Path(sys.argv[1]) / "generated_only.npz", Path(scratch)))
