"""The paper's presets with either engine, against the authors' code."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from measuring import ROOT, STANDS, paper_preset, print_table
from peers import measure, peers_python, scores_of

RUNS = [(name, paper_preset(name)) for name in STANDS]
RUNS += [(name, preset) for preset in ("uls", "tls") for name in ("pines_single", "mixed_single")]


def rows(python: Path, threads: int) -> Iterator[list[str]]:
    for name, preset in RUNS:
        peer = measure(python, "pointtree", preset, name, threads)
        ours = [measure(sys.executable, tool, preset, name, threads) for tool in ("pdal_treex", "library")]
        peer_scores, *our_scores = scores_of(name, [peer, *ours])
        cells = [f"{scores}; {peer.seconds / run.seconds:.1f} x" for run, scores in zip(ours, our_scores, strict=True)]
        yield [f"{name}, `{preset}`", peer_scores, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--environment", type=Path, default=ROOT / ".venv-peers")
    arguments = parser.parse_args()
    header = ["F1 / mIoU; times as fast", "pointtree", "`native`", "`library`"]
    print_table(header, rows(peers_python(arguments.environment, ["pointtree"]), arguments.threads))


if __name__ == "__main__":
    main()
