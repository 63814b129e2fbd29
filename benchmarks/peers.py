"""Runs pointtree, Sylva and pdal_treex in turn on the same files and threads, five times, and prints the medians."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median

import laspy
import numpy as np
from measuring import (
    COMMAND,
    PAIRS,
    ROOT,
    STANDS,
    Rows,
    f1_and_miou,
    matched,
    paper_preset,
    print_table,
    scan_path,
    timed,
)

from pdal_treex.cloud.arrays import Array

FILES = (*STANDS, "br01_uls")
PEERS = {"pointtree": ("pointtree==1.0.1", "torch==2.13.0"), "sylva": ("sylva-rs==0.3.0",)}
OURS = ("paper", "auto")
_COPY = "import laspy, sys; laspy.read(sys.argv[1]).write(sys.argv[2])"


@dataclass(frozen=True)
class Run:
    seconds: float  # From arrays to labels.
    peak: int  # Bytes.
    steps: dict[str, float]  # Seconds, for pdal_treex.
    labels: Array


def peers_python(environment: Path, peers: Sequence[str]) -> Path:
    if not environment.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    packages = [package for peer in peers for package in PEERS[peer]]
    subprocess.run([environment / "bin/pip", "install", "--quiet", "laspy[lazrs]", *packages], check=True)
    return environment / "bin/python"


def measure(python: Path | str, tool: str, preset: str, name: str, threads: int) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer"
        cost = timed([python, ROOT / "benchmarks/run_tool.py", tool, preset, threads, scan_path(name), answer])
        costs = json.loads(answer.with_suffix(".json").read_text())
        return Run(costs["seconds"], cost.peak, costs["steps"], np.load(answer.with_suffix(".npy")))


def runs_on(name: str, python: Path, peers: Sequence[str], threads: int) -> dict[str, list[Run]]:
    """Each tool's runs on one file. The tools take turns, so that a drift in the machine's speed meets them all."""
    paper = paper_preset(name)
    entrants = {peer: (str(python), peer, paper) for peer in peers}
    entrants |= {"paper": (sys.executable, "pdal_treex", paper), "auto": (sys.executable, "pdal_treex", "auto")}
    runs: dict[str, list[Run]] = {tool: [] for tool in entrants}
    for _ in range(PAIRS):
        for tool, entrant in entrants.items():
            runs[tool].append(measure(*entrant, name, threads))
    return runs


def costs_of(runs: list[Run]) -> str:
    return f"{median(run.seconds for run in runs):.1f}, {median(run.peak for run in runs) / 1e9:.2f}"


def scores_of(name: str, runs: list[Run]) -> list[str]:
    las = laspy.read(scan_path(name))
    xyz = las.xyz
    return [f1_and_miou([matched(xyz, run.labels, las.ReferenceID, name not in STANDS)]) for run in runs]


def score_rows(files: dict[str, dict[str, list[Run]]]) -> Rows:
    for name, runs in files.items():
        if name in STANDS:
            yield [name, *scores_of(name, [first for first, *_ in runs.values()])]


def speed_up(ours: list[Run], theirs: list[Run]) -> float:
    return median(their.seconds / our.seconds for our, their in zip(ours, theirs, strict=True))


def speed_up_rows(files: dict[str, dict[str, list[Run]]], pairs: list[tuple[str, str]]) -> Rows:
    ratios = {name: [speed_up(runs[ours], runs[peer]) for ours, peer in pairs] for name, runs in files.items()}
    ratios["geometric mean"] = [geometric_mean(column) for column in zip(*ratios.values(), strict=True)]
    for name, row in ratios.items():
        yield [name, *(f"{ratio:.1f}" for ratio in row)]


def step_rows(files: dict[str, dict[str, list[Run]]], steps: list[str]) -> Rows:
    for name, runs in files.items():
        for tool in OURS:
            yield [f"{name}, {tool}", *(f"{median(run.steps[step] for run in runs[tool]):.2f}" for step in steps)]


def file_to_file(threads: int) -> Rows:
    """Whole commands on `pines_tls`, against laspy's reading and writing alone."""
    source = scan_path("pines_tls")
    points = laspy.open(source).header.point_count
    with tempfile.TemporaryDirectory() as folder:
        copy = ["env", f"RAYON_NUM_THREADS={threads}", sys.executable, "-c", _COPY, source, f"{folder}/copy.laz"]
        segment = [*COMMAND, "segment", source, f"{folder}/out.laz", "--threads", threads]
        commands = {"laspy": copy, "`segment`": segment, "`segment --preset tls`": [*segment, "--preset", "tls"]}
        rounds = [{name: timed(command) for name, command in commands.items()} for _ in range(PAIRS)]
    for name in commands:
        seconds = median(costs[name].seconds for costs in rounds)
        over_laspy = median(costs[name].seconds / costs["laspy"].seconds for costs in rounds)
        peak = max(costs[name].peak for costs in rounds)
        yield [name, f"{seconds:.1f}", f"{over_laspy:.2f}", f"{peak / points:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=FILES)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--environment", type=Path, default=ROOT / ".venv-peers")
    arguments = parser.parse_args()
    peers, threads = arguments.peers, arguments.threads
    python = peers_python(arguments.environment, peers)
    files = {name: runs_on(name, python, peers, threads) for name in arguments.files}

    tools = [*peers, *OURS]
    print_table(["seconds, peak GB", *tools], ([name, *map(costs_of, runs.values())] for name, runs in files.items()))
    pairs = [(ours, peer) for ours in OURS for peer in peers]
    print_table(["times as fast", *(f"{ours} : {peer}" for ours, peer in pairs)], speed_up_rows(files, pairs))
    steps = list(files[arguments.files[0]]["auto"][0].steps)
    print_table(["seconds", *steps], step_rows(files, steps))
    if "pines_tls" in files:
        print_table(["pines_tls, file to file", "seconds", "over laspy's", "bytes per point"], file_to_file(threads))
    print_table(["F1 / mIoU", *tools], score_rows(files))


if __name__ == "__main__":
    main()
