"""Trains the models that the package ships.

    scripts/run python scripts/train CACHE [votes] [choice] [paths] [real] [folds] [wood] [leaves]

`votes`, `choice` and `paths` train the detector on generated stands. `real` teaches it the real plots, and `folds`
does that with some left out, for the benchmarks. `leaves` trains the model of leaf types.
The results go to CACHE/models, from where you copy them into the package.
"""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The batches are too small for more, and the weights then repeat.
sys.path[:1] = [str(Path(__file__).resolve().parents[2] / folder) for folder in ("scripts", "benchmarks")]


def main() -> None:
    from train import detector, leaf_types, paths, real_plots, wood
    from train.cache import Cache

    steps = {
        "votes": detector.train_votes,
        "choice": detector.train_choice,
        "paths": paths.train,
        "real": real_plots.teach_all,
        "folds": real_plots.teach_folds,
        "wood": wood.train,
        "leaves": leaf_types.train,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cache", type=Path, help="a folder for 25 GB of examples; empty it when their code changes")
    parser.add_argument("steps", nargs="*", metavar="STEP", default=list(steps))
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.steps) - set(steps):
        parser.error(f"there is no step {unknown.pop()}; choose from {', '.join(steps)}")
    for step in arguments.steps:
        steps[step](Cache(arguments.cache, arguments.workers))


if __name__ == "__main__":
    main()
