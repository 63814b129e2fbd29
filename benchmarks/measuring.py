"""What the benchmarks share: the scans, timed processes, scores and tables."""

from __future__ import annotations

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
import psutil

from pdal_treex.cloud import Cloud
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.scores import Matching, match_cloud, pooled
from pdal_treex.settings import CloudSettings

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("PDAL_TREEX_DATA", ROOT.parent / "shared/forest"))
STANDS = ("lodgepole_tls", "mixed_tls", "pines_tls", "pines_uls")
# The real plots that the model learns from. Each is scored by a model that was taught without its fold.
FOLDS = (
    ("lpine1_als", "patch_1", "patch_19"),
    ("lpine3_als", "patch_12", "patch_20"),
    ("lpine5_als", "patch_14", "patch_6"),
    ("lpine7_als", "patch_17", "patch_7"),
    ("smaple_als", "patch_18", "patch_9"),
)
JITTERS = (1, 2, 3)
PAIRS = 5  # How often a comparison of times is repeated. Each pair gives a ratio, and their median counts.
FIXED = {"stems.fixed_thresholds": True}  # For comparisons with the paper and its authors' code.
COMMAND = [sys.executable, "-m", "pdal_treex.cli"]
Rows = Iterator[list[object]]


def scan_path(name: str) -> Path:
    found = sorted(DATA.glob(f"*/{name}.laz"))
    if not found:
        sys.exit(f"{name}.laz isn't under {DATA}. Name the folder of the scans in PDAL_TREEX_DATA.")
    return found[0]


def jittered(xyz: Array, seed: int) -> Array:
    """Each point moves by up to a millimetre along each axis."""
    return xyz + np.random.default_rng(seed).uniform(-0.001, 0.001, xyz.shape)


def paper_preset(name: str) -> str:
    return "uls" if name.endswith("uls") else "tls"


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak: int  # Bytes, of the process
    child_peak: int  # and of its largest child.


def timed(command: Sequence[object]) -> Cost:
    def high_water(process: psutil.Process) -> int:
        """The kernel's own mark, which unlike getrusage's doesn't count the parent that forked it."""
        try:
            return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
        except (OSError, IndexError):
            return 0

    started, peak, child_peak, polls = time.perf_counter(), 0, 0, 0
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, high_water(process))
        if (polls := polls + 1) % 25 == 0:
            child_peak = max([child_peak, *map(high_water, process.children(recursive=True))])
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"{command} failed")
    return Cost(time.perf_counter() - started, peak, child_peak)


def matched(xyz: Array, predicted: Array, reference: Array, fully_labelled: bool = False) -> Matching:
    cloud = Cloud.of(list(xyz.T), CloudSettings(checks=False))
    return match_cloud(cloud, predicted, np.asarray(reference), not fully_labelled)


def f1_and_miou(matchings: Iterable[Matching]) -> str:
    return "{f1:.3f} / {miou:.3f}".format(**pooled(matchings))


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def pine_errors(matching: Matching, trees: Array, name: str) -> Array:
    """The table's column less the field's, for the matched pines."""
    field = {int(row["ReferenceID"]): float(row[name]) for row in read_csv(DATA / "stands/pines_field.csv")}
    ours, hit = dict(zip(trees["tree_id"].tolist(), trees[name], strict=True)), matching.iou > 0.5
    return np.array(
        [ours[p] - field[r] for r, p in zip(matching.reference_ids[hit], matching.predicted_ids[hit], strict=True)]
    )


def br01_errors(trees: Array) -> Array:
    """DBH less the field's, for each field tree of 10 cm or more that has a stem within 1 m."""
    errors = []
    for row in read_csv(DATA / "plots/br01_field.csv"):
        if row["has_ground_in_cloud"] == "1" and float(row["field_dbh_cm"] or 0) >= 10:
            distances = np.hypot(trees["x"] - float(row["x"]), trees["y"] - float(row["y"]))
            if distances.min(initial=np.inf) <= 1:
                errors.append(trees["dbh_m"][distances.argmin()] - float(row["field_dbh_cm"]) / 100)
    return np.array(errors)


def write_mosaic(name: str, columns: int, rows: int, path: Path) -> int:
    """Mirrored copies of a stand, which join without a step in the ground. GpsTime numbers the points."""
    las = laspy.read(scan_path(name))
    source, count = las.points.array.copy(), len(las)
    trees = int(las.ReferenceID.max()) if "ReferenceID" in las.point_format.dimension_names else 0
    with laspy.open(path, "w", header=las.header) as writer:
        for copy, places in enumerate(np.ndindex(columns, rows)):
            for axis, place in zip("XY", places, strict=True):
                low, span = source[axis].min(), np.ptp(source[axis]) + 1
                offsets = source[axis] - low
                las.points.array[axis] = low + place * span + (span - 1 - offsets if place % 2 else offsets)
            if trees:
                ids = source["ReferenceID"]  # In a mosaic of many trees they wrap round.
                las.ReferenceID = np.where(ids != 0, ids + np.int64(copy * trees), 0).astype(ids.dtype)
            las.gps_time = np.arange(copy * count, (copy + 1) * count, dtype=float)
            writer.write_points(las.points)
    return columns * rows * count


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_parts(description: str | None, *parts: Callable[[Path], Rows]) -> None:
    """Runs those that the command line names. Each yields a header and then rows, and gets a folder for its files."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="+", choices=by_name)
    for chosen in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as scratch:
            table = by_name[chosen](Path(scratch))
            print_table(list(map(str, next(table))), table)
