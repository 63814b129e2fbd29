"""Scores trees against the stem maps that field crews made of the `vercors` plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import laspy
import numpy as np
from measuring import DATA, JITTERS, jittered, read_csv

from pdal_treex import segment
from pdal_treex.cloud.arrays import Array

VERCORS = DATA / "vercors"
_LOWEST_FALSE_TOP = 5  # Metres.


def map_counts(trees: Array, plot: Mapping[str, str], mapped: Array) -> Array:
    """The matched, the false and the missed trees. Tops pair one to one, the nearest by their reach first."""
    tops = np.column_stack([trees["top_x"], trees["top_y"], trees["height_m"]])
    misfits = np.linalg.norm(mapped[:, None] - tops, axis=2) / (2.1 + 0.14 * mapped[:, 2:])
    is_found, is_matched = np.zeros(len(mapped), bool), np.zeros(len(tops), bool)
    for tree, top in np.argwhere(misfits < 1)[np.argsort(misfits[misfits < 1])]:
        if not is_found[tree] and not is_matched[top]:
            is_found[tree] = is_matched[top] = True
    is_inside = np.hypot(tops[:, 0] - float(plot["x"]), tops[:, 1] - float(plot["y"])) <= float(plot["radius"])
    is_false = ~is_matched & is_inside & (tops[:, 2] > _LOWEST_FALSE_TOP)
    return np.array([is_found.sum(), is_false.sum(), (~is_found).sum()])


def counts_against_maps(plots: Sequence[Mapping[str, str]], model: Path | None, splitting: float = 0) -> Array:
    """The sums over the plots whose trees all have a height, as means of the jitters."""
    sheet = read_csv(VERCORS / "field.csv")
    settings = {"stems.splitting": splitting}
    counts = np.zeros(3)
    for plot in plots:
        rows = [[row["x"], row["y"], row["height_m"] or "nan"] for row in sheet if row["plot"] == plot["plot"]]
        mapped = np.array(rows, float)
        if np.isfinite(mapped).all():
            las = laspy.read(VERCORS / f"scans/{plot['plot']}.laz")
            for seed in JITTERS:
                xyz = jittered(las.xyz, seed)
                trees = segment(xyz, classification=las.classification, model=model, settings=settings).trees
                counts += map_counts(trees, plot, mapped)
    return counts / len(JITTERS)


def as_f1(counts: Array) -> str:
    found, false, missed = counts
    return f"{2 * found / (2 * found + false + missed):.3f} ({found:.0f}, {false:.0f}, {missed:.0f})"
