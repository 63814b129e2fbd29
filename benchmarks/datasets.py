"""Segments and scores a folder of the paper's public data sets by its protocol.

Each folder directly under FOLDER is one data set, and its files are pooled. Of FOR-instance, the test split counts.
"""

from __future__ import annotations

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from measuring import FIXED, print_table, read_csv

from pdal_treex import TreexError
from pdal_treex.inventory.scores import Matching, match_cloud, pooled
from pdal_treex.io.las.reading import read_cloud
from pdal_treex.jobs.segment.arrays import segment_cloud
from pdal_treex.settings import NOISE_CLASSES, PRESETS, CloudSettings, resolve
from pdal_treex.system.progress import Stopwatch

SPLITS = "data_split_metadata.csv"


def data_sets(folder: Path) -> dict[Path, list[Path]]:
    found = defaultdict(list)
    for path in sorted(p for p in folder.rglob("*") if p.suffix.lower() in (".las", ".laz")):
        home = (
            folder
            if path.parent == folder or (folder / SPLITS).exists()
            else folder / path.relative_to(folder).parts[0]
        )
        tested = (
            [home / row["path"] for row in read_csv(home / SPLITS) if row["split"] == "test"]
            if (home / SPLITS).exists()
            else [path]
        )
        if path.with_suffix("") in {file.with_suffix("") for file in tested}:
            found[home].append(path)
    return found


def score(path: Path, preset: str, reference: str) -> Matching:
    # These sets have classes of their own: in FOR-instance, 6 is woody branches.
    scan = read_cloud(path, CloudSettings(ignored_classes=NOISE_CLASSES), None, [reference])
    result = segment_cloud(
        scan.cloud, resolve(preset, None if preset == "auto" else FIXED), None, (), Stopwatch()
    ).segmentation
    return match_cloud(scan.cloud, result.tree_ids, np.asarray(scan.dimensions[reference]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--preset", choices=PRESETS, help="default, as in the paper: uls for FOR-instance, else tls")
    parser.add_argument("--reference", default="treeID")
    arguments = parser.parse_args()
    rows, metrics = [], ("precision", "recall", "f1", "miou", "mprecision", "mrecall")
    for home, paths in data_sets(arguments.folder).items():
        from_drones = (home / SPLITS).exists() or "instance" in home.resolve().name.lower()
        preset = arguments.preset or ("uls" if from_drones else "tls")
        try:
            scores = pooled(score(path, preset, arguments.reference) for path in paths)
        except TreexError as error:
            sys.exit(str(error))
        rows.append(
            [
                home.resolve().name,
                preset,
                len(paths),
                scores["tp"] + scores["fn"],
                *(f"{scores[m]:.3f}" for m in metrics),
            ]
        )
    if not rows:
        sys.exit(f"{arguments.folder} holds no LAS or LAZ file to score.")
    print_table(["data set", "preset", "files", "trees", *metrics], rows)


if __name__ == "__main__":
    main()
