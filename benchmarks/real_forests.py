"""`auto` on real forests, as means of three jitters. Every unmatched tree is false.

The argument is the folder in which `scripts/train` has left its models.
"""

from __future__ import annotations

import runpy
import sys
from pathlib import Path

import laspy
import numpy as np
from measuring import DATA, FOLDS, JITTERS, Rows, jittered, matched, print_table, read_csv, scan_path
from stem_maps import VERCORS, as_f1, counts_against_maps

from pdal_treex import segment
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.scores import pooled

SHRINKING = 0.3  # A plot of this size stands for a young one.


def labellings(las: laspy.LasData, model: Path | None = None, size: float = 1) -> list[Array]:
    clouds = (jittered(las.xyz * size, seed) for seed in JITTERS)
    return [segment(xyz, classification=las.classification, model=model).tree_ids for xyz in clouds]


def scores_of(path: Path, model: Path | None, size: float = 1) -> Array:
    """F1 and mIoU."""
    las = laspy.read(path)
    runs = [
        pooled([matched(las.xyz, ids, las.ReferenceID, fully_labelled=True)]) for ids in labellings(las, model, size)
    ]
    return np.mean([[run["f1"], run["miou"]] for run in runs], axis=0)


def neon_rows() -> Rows:
    scoring, crowns = runpy.run_path(str(DATA / "crown_boxes.py")), read_csv(DATA / "neon/crowns.csv")
    totals: dict[str, Array] = {}
    for path in sorted(DATA.glob("neon/*.laz")):
        las, own = laspy.read(path), [row for row in crowns if row["plot"] == path.stem]
        boxes = np.array([[float(row[edge]) for edge in ("xmin", "ymin", "xmax", "ymax")] for row in own])
        counts = sum(scoring["counts"](las.xyz, ids, boxes) for ids in labellings(las))
        for site in (path.stem[:4], "both"):
            totals[site] = totals.get(site, np.zeros(3)) + counts
    for site, counts in sorted(totals.items()):
        yield [site, *np.round(counts / len(JITTERS)).astype(int), f"{scoring['f1'](counts):.3f}"]


def leaf_off_scores(model: Path | None = None) -> Array:
    """F1, mIoU, and the share of the fallen logs' points that are in trees."""
    las = laspy.read(scan_path("leaf_off_tls"))
    runs = []
    for ids in labellings(las, model):
        scores = pooled([matched(las.xyz, ids, las.ReferenceID, fully_labelled=True)])
        runs.append([scores["f1"], scores["miou"], np.mean(ids[las.ReferenceLog != 0] != 0)])
    return np.mean(runs, axis=0)


def leaf_off_rows(models: Path) -> Rows:
    for name, model in (("shipped", None), ("trained anew", models / "model.npz")):
        f1, miou, logs_in_trees = leaf_off_scores(model)
        yield [name, f"{f1:.3f}", f"{miou:.3f}", f"{logs_in_trees:.1%}"]


def fold_rows(models: Path) -> Rows:
    scores = {
        name: scores_of(scan_path(name), models / f"fold_{number}.npz")
        for number, fold in enumerate(FOLDS)
        for name in fold
    }
    airborne, marsh = [fold[0] for fold in FOLDS], [name for fold in FOLDS for name in fold[1:]]
    for number, name in enumerate(airborne):
        shrunken = scores_of(scan_path(name), models / f"fold_{number}.npz", SHRINKING)
        kept = f"{shrunken[0] / scores[name][0]:.0%}"
        yield [name, "{:.3f} / {:.3f}".format(*scores[name]), "{:.3f} / {:.3f}".format(*shrunken), kept]
    for label, names in (("airborne", airborne), ("marsh", marsh)):
        yield [label, "{:.3f} / {:.3f}".format(*np.mean([scores[name] for name in names], axis=0)), "", ""]


if __name__ == "__main__":
    models = Path(sys.argv[1])
    against_maps = counts_against_maps(read_csv(VERCORS / "truth.csv"), model=None)
    print_table(["stem maps", "F1 (matched, false, missed)"], [["vercors", as_f1(against_maps)]])
    print_table(["neon", "matched", "false", "missed", "F1"], neon_rows())
    print_table(["leaf_off_tls", "F1", "mIoU", "logs' points in trees"], leaf_off_rows(models))
    print_table(["plots", "F1 / mIoU", "shrunken", "F1 kept"], fold_rows(models))
