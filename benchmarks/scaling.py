"""Costs as ratios within one run: to one thread, to PDAL alone, to a smaller plot and to the untiled command."""

from __future__ import annotations

import json
import shutil
import sys
import time
from pathlib import Path

import laspy
import numpy as np
from measuring import (
    COMMAND,
    PAIRS,
    ROOT,
    STANDS,
    Cost,
    Rows,
    f1_and_miou,
    matched,
    paper_preset,
    print_parts,
    read_csv,
    scan_path,
    timed,
    write_mosaic,
)

from pdal_treex import _native, segment
from pdal_treex.inventory.scores import match

_LEAST_TILES = 9


def threads(folder: Path) -> Rows:
    yield ["best of three", "one thread, s", "two threads, s", "speed-up"]
    for name in STANDS:
        las = laspy.read(scan_path(name))
        xyz, intensity = las.xyz, np.array(las.intensity)
        for preset in (paper_preset(name), "auto"):
            best = {1: np.inf, 2: np.inf}
            for count in (1, 2) * 3:
                started = time.perf_counter()
                segment(xyz, intensity, preset, count)
                best[count] = min(best[count], time.perf_counter() - started)
            yield [f"{name}, `{preset}`", f"{best[1]:.2f}", f"{best[2]:.2f}", f"{best[1] / best[2]:.2f}"]


def serial(folder: Path) -> Rows:
    """With one thread: the time outside work that threads could share, and what Amdahl's law leaves for 32."""
    yield ["`auto`, best of three", "seconds", "serial", "speed-up on 32 cores, at most"]
    for name in ("pines_tls", "br01_uls"):
        las, runs = laspy.read(scan_path(name)), []
        xyz, intensity = las.xyz, np.array(las.intensity)
        for _ in range(3):
            started, shared = time.perf_counter(), _native.shareable_seconds()
            segment(xyz, intensity, threads=1)
            runs.append((time.perf_counter() - started, _native.shareable_seconds() - shared))
        seconds, shared = min(runs)
        share = 1 - shared / seconds
        yield [name, f"{seconds:.2f}", f"{share:.1%}", f"{1 / (share + (1 - share) / 32):.1f}"]


def pdal(folder: Path) -> Rows:
    """What our stages add to three empty ones, over the time that `segment` computes."""
    templates = ("auto", "one_stage")
    yield [
        "medians of three",
        "`segment` computes, s",
        "three empty stages, s",
        *(f"`{own}` adds" for own in templates),
    ]
    empty = json.loads((ROOT / "pipelines/treex_auto.json").read_text())
    for stage in empty["pipeline"]:
        if stage["type"] == "filters.python":
            stage["source"] = "def run(ins, outs): return True"
    (folder / "empty.json").write_text(json.dumps(empty))
    paths = [folder / "empty.json", *(ROOT / f"pipelines/treex_{name}.json" for name in templates)]
    write_mosaic("OSBS_28", 25, 25, mosaic := folder / "airborne_mosaic.laz")
    for source in (scan_path("br01_uls"), mosaic):
        files, rounds = [f"--readers.las.filename={source}", f"--writers.las.filename={folder}/out.laz"], []
        for _ in range(3):
            steps = segment(source).summary["seconds"]
            computing = sum(steps.values()) - steps["prepare"]  # That one holds the reading.
            rounds.append([computing, *(timed(["pdal", "pipeline", path, *files]).seconds for path in paths)])
        computing, plain, *ours = np.median(rounds, axis=0)
        yield [source.stem, f"{computing:.1f}", f"{plain:.1f}", *(f"{(own - plain) / computing:.2f}" for own in ours)]


def size(folder: Path) -> Rows:
    """`tile` with at least nine tiles against `segment`. The tiles are labelled in blocks, as the memory allows."""
    yield [
        f"medians of {PAIRS} pairs",
        "tiles",
        "`segment`: s, GB",
        "`tile`: s",
        "to `segment`",
        "its own GB",
        "largest worker, GB",
    ]
    for columns, rows, tile_size in ((2, 1, 15), (5, 2, 30)):
        points = write_mosaic("pines_tls", columns, rows, source := folder / "in.laz")
        pairs = []
        for _ in range(PAIRS):
            whole = timed([*COMMAND, "segment", source, folder / "out.laz"])
            tiled, tiles = _timed_tile(source, folder / "out", "--tile-size", tile_size)
            gigabytes = np.divide([whole.peak, tiled.peak, tiled.child_peak], 1e9)
            pairs.append([whole.seconds, tiled.seconds, tiled.seconds / whole.seconds, *gigabytes])
        if tiles < _LEAST_TILES:
            sys.exit(f"The run has only {tiles} tiles.")
        seconds, tiled_seconds, ratio, peak, tiled_peak, worker_peak = np.median(pairs, axis=0)
        yield [
            f"{points / 1e6:.0f} M points",
            f"{tiles} of {tile_size} m",
            f"{seconds:.1f}, {peak:.2f}",
            f"{tiled_seconds:.1f}",
            *(f"{figure:.2f}" for figure in (ratio, tiled_peak, worker_peak)),
        ]


def buffers(folder: Path) -> Rows:
    """What the buffers cost where the blocks are small, as they are with little memory. One run each."""
    yield ["105 M points in tiles of 30 m", "seconds", "to `segment`", "largest worker, GB"]
    write_mosaic("pines_tls", 5, 2, source := folder / "in.laz")
    whole = timed([*COMMAND, "segment", source, folder / "out.laz"])
    for option, value in (("--memory", "8GB"), ("--block-size", 60), ("--block-size", 30)):
        tiled, _ = _timed_tile(source, folder / "out", "--tile-size", 30, option, value)
        ratio = tiled.seconds / whole.seconds
        yield [f"`{option} {value}`", f"{tiled.seconds:.1f}", f"{ratio:.2f}", f"{tiled.child_peak / 1e9:.2f}"]


def _timed_tile(source: Path, output: Path, *options: object) -> tuple[Cost, int]:
    """Also returns the number of tiles. The output is deleted."""
    cost = timed([*COMMAND, "tile", source, output, *options])
    tiles = len(list((output / "tiles").iterdir()))
    shutil.rmtree(output)
    return cost, tiles


def airborne(folder: Path) -> Rows:
    """Where trees, and not points, are many."""
    yield ["`tile`, km²", "M points", "trees", "tiles", "seconds", "to the first", "peak GB", "largest worker, GB"]
    first = 0.0
    for columns, rows in ((20, 20), (80, 50)):
        points = write_mosaic("lpine7_als", columns, rows, folder / "in.laz")
        header = laspy.open(folder / "in.laz").header
        cost = timed([*COMMAND, "tile", folder / "in.laz", folder / "out"])
        summary, first = json.loads((folder / "out/run.json").read_text())["summary"], first or cost.seconds
        shutil.rmtree(folder / "out")
        yield [
            f"{np.prod((header.maxs - header.mins)[:2]) / 1e6:.1f}",
            *(f"{points / 1e6:.1f}", f"{summary['trees']:,}", summary["tiles"]),
            *(f"{cost.seconds:.0f}", f"{cost.seconds / first:.1f}"),
            *(f"{peak / 1e9:.2f}" for peak in (cost.peak, cost.child_peak)),
        ]


def seams(folder: Path) -> Rows:
    yield ["strip, 30 m tiles", "trees untiled, tiled", "points in the same tree", "F1 / mIoU untiled", "tiled"]
    for name in ("lodgepole_tls", "mixed_tls", "pines_uls", "pines_drone", "lpine1_als"):
        length = np.ptp(laspy.read(scan_path(name)).x)
        write_mosaic(name, int(np.ceil(110 / length)), 1, folder / "in.laz")  # Longer than a tile with its buffers.
        for preset in ("auto", paper_preset(name)) if name in STANDS else ("auto",):
            timed([*COMMAND, "segment", folder / "in.laz", folder / "whole.laz", "--preset", preset])
            one_by_one = ["--tile-size", 30, "--block-size", 30]  # Within a block there is no seam.
            timed([*COMMAND, "tile", folder / "in.laz", folder / "out", "--preset", preset, *one_by_one])
            whole = laspy.read(folder / "whole.laz")
            untiled, tiled = np.array(whole.TreeID), np.zeros(len(whole), np.uint32)
            for part in map(laspy.read, (folder / "out/tiles").iterdir()):
                tiled[part.gps_time.astype(np.int64)] = part.TreeID
            pairs = match(tiled, untiled)
            same = (np.insert(pairs.predicted_ids, 0, 0)[untiled] == tiled)[(untiled != 0) | (tiled != 0)].mean()
            scores = [
                f1_and_miou([matched(whole.xyz, ids, whole.ReferenceID, name not in STANDS)])
                for ids in (untiled, tiled)
            ]
            yield [
                f"{name}, `{preset}`",
                f"{untiled.max()}, {len(read_csv(folder / 'out/trees.csv'))}",
                f"{100 * same:.3f} %",
                *scores,
            ]
            shutil.rmtree(folder / "out")


if __name__ == "__main__":
    print_parts(__doc__, threads, serial, pdal, size, buffers, airborne, seams)
