"""Runs pointtree, Sylva and pdal_treex in turn on the same files and threads, three times, and prints the medians."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import laspy
import numpy as np
from measuring import COMMAND, ROOT, STANDS, f1_and_miou, matched, paper_preset, print_table, scan_path, timed

FILES = (*STANDS, "br01_uls")
PEERS = ("pointtree==1.0.1", "torch==2.13.0", "sylva-rs==0.3.0", "laspy[lazrs]")
Result = dict[str, Any]


def peers_python(environment: Path) -> Path:
    if not (environment / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([environment / "bin/pip", "install", "--quiet", *PEERS], check=True)
        (environment / "ready").touch()
    return environment / "bin/python"


def measure(python: Path | str, tool: str, preset: str, name: str, threads: int) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer"
        cost = timed([python, ROOT / "benchmarks/run_tool.py", tool, preset, threads, scan_path(name), answer])
        result = json.loads(answer.with_suffix(".json").read_text()) | {"peak": cost.peak, "scores": ""}
        las = laspy.read(scan_path(name))
        if "ReferenceID" in las.point_format.dimension_names:
            labels = np.load(answer.with_suffix(".npy"))
            result["scores"] = f1_and_miou([matched(las.xyz, labels, las.ReferenceID, name not in STANDS)])
    return result


def medians(rounds: list[Result]) -> Result:
    """The steps and scores are those of the round with the median time."""
    middle = sorted(rounds, key=lambda own: own["seconds"])[len(rounds) // 2]
    return middle | {"peak": median(own["peak"] for own in rounds)}


def file_to_file(peer: Result, threads: int) -> list[list[object]]:
    """Whole commands in turn, each as the median of three runs, and reading the file and running pointtree."""
    source, copy = scan_path("pines_tls"), "import laspy, sys; laspy.read(sys.argv[1]).write(sys.argv[2])"
    with tempfile.TemporaryDirectory() as folder:
        files = [source, f"{folder}/out.laz"]
        commands: dict[str, list[object]] = {
            "laspy: read and write": [
                "env",
                f"RAYON_NUM_THREADS={threads}",
                sys.executable,
                "-c",
                copy,
                source,
                f"{folder}/copy.laz",
            ],
            "`segment`": [*COMMAND, "segment", *files, "--threads", threads],
            "`segment --preset tls`": [*COMMAND, "segment", *files, "--threads", threads, "--preset", "tls"],
        }
        rounds = [[timed(command) for command in commands.values()] for _ in range(3)]
    costs = {
        name: (median(cost.seconds for cost in own), max(cost.peak for cost in own))
        for name, own in zip(commands, zip(*rounds, strict=True), strict=True)
    }
    costs["read, then pointtree"] = peer["read"] + peer["seconds"], peer["peak"]
    points, plain = laspy.open(source).header.point_count, costs["laspy: read and write"][0]
    return [[name, f"{own:.1f}", f"{own / plain:.2f}", f"{peak / points:.1f}"] for name, (own, peak) in costs.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=FILES)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--environment", type=Path, default=ROOT / ".venv-peers")
    arguments = parser.parse_args()
    python, threads = peers_python(arguments.environment), arguments.threads

    runs: dict[str, dict[str, Result]] = {}
    whole_commands = []
    for name in arguments.files:
        paper = paper_preset(name)
        entrants = {tool: (str(python), tool, paper) for tool in ("sylva", "pointtree")}
        entrants |= {label: (sys.executable, "pdal_treex", own) for label, own in (("paper", paper), ("auto", "auto"))}
        rounds = [{label: measure(*own, name, threads) for label, own in entrants.items()} for _ in range(3)]
        runs[name] = {label: medians([own[label] for own in rounds]) for label in entrants}
        if name == "pines_tls":
            whole_commands = file_to_file(runs[name]["pointtree"], threads)
    tools = ("pointtree", "sylva", "paper", "auto")
    print_table(
        ["seconds, peak GB", *tools],
        ([n, *(f"{r[t]['seconds']:.1f} s, {r[t]['peak'] / 1e9:.2f}" for t in tools)] for n, r in runs.items()),
    )
    print_table(["F1 / mIoU", *tools], ([n, *(r[t]["scores"] for t in tools)] for n, r in runs.items() if n in STANDS))

    pairs = [(ours, peer) for ours in tools[2:] for peer in tools[:2]]
    ratios = {n: [r[peer]["seconds"] / r[ours]["seconds"] for ours, peer in pairs] for n, r in runs.items()}
    for label, names in (("geometric mean", list(runs)), ("of the stands", [name for name in runs if name in STANDS])):
        if names:
            ratios[label] = [geometric_mean(values) for values in zip(*(ratios[n] for n in names), strict=True)]
    print_table(
        ["times as fast", *(f"{ours} : {peer}" for ours, peer in pairs)],
        ([n, *(f"{v:.1f}" for v in r)] for n, r in ratios.items()),
    )
    steps = [(f"{n}, {t}", r[t]["steps"]) for n, r in runs.items() for t in tools[2:]]
    print_table(
        ["seconds", *steps[0][1]], ([label, *(f"{s:.2f}" for s in seconds.values())] for label, seconds in steps)
    )

    if whole_commands:
        print_table(["pines_tls, file to file", "seconds", "to laspy", "bytes per point"], whole_commands)


if __name__ == "__main__":
    main()
