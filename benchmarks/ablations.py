"""The paper's TLS and ULS ablations (section 5.3), on the stands."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import laspy
from measuring import FIXED, STANDS, f1_and_miou, matched, print_table, scan_path

from pdal_treex import segment
from pdal_treex.settings import PRESETS


def as_in(preset: str, *names: str) -> dict[str, Any]:
    return {f"stems.{name}": getattr(PRESETS[preset].stems, name) for name in names}


LAYERS = ("max_height", "layers", "layer_height", "layer_overlap", "sample_layers")
TLS = {
    "the preset": {},
    "original layers": as_in("original", *LAYERS),
    "gradient fit": as_in("original", "circle_fit"),
    "+ refined fit": as_in("original", "refine"),
    "+ ellipses": as_in("original", "ellipses"),
    "- completeness filter": as_in("original", "min_completeness"),
    "diameter spread 0.0185 m": as_in("original", "max_diameter_spread"),
    "+ explained variance 0.5": {"stems.min_explained_variance": 0.5},
    "+ inclination 45°": {"stems.max_inclination": 45},
    "radius doubled and halved": {"crowns.radius_schedule": "double"},
    "planes for the cloth": {f"terrain.{name}": value for name, value in vars(PRESETS["auto"].terrain).items()},
    "`original`": PRESETS["original"].flat(),
}
ULS = {
    "the preset": {},
    "TLS clustering": as_in("tls", "eps_2d", "min_points_2d", "eps_3d", "min_points_3d"),
    "TLS cluster size": as_in("tls", "min_cluster_points"),
    "TLS layers": as_in("tls", *LAYERS),
    "TLS circle fitting": as_in("tls", "bandwidth", "min_circle_points", "min_circle_score"),
    "TLS diameter spread": as_in("tls", "max_diameter_spread"),
}


def rows(preset: str, names: Sequence[str], changes: Mapping[str, dict[str, Any]]) -> Iterator[list[str]]:
    scans = [laspy.read(scan_path(name)) for name in names]
    baseline = 0.0
    for label, settings in changes.items():
        started = time.perf_counter()
        results = [segment(las.xyz, las.intensity, preset, settings=settings | FIXED).tree_ids for las in scans]
        seconds = time.perf_counter() - started
        baseline = baseline or seconds
        cells = [f1_and_miou([matched(las.xyz, ids, las.ReferenceID)]) for las, ids in zip(scans, results, strict=True)]
        yield [label, *cells, f"{seconds / baseline:.1f}"]


if __name__ == "__main__":
    logging.disable()
    for preset, changes in (("tls", TLS), ("uls", ULS)):
        names = [name for name in STANDS if name.endswith(preset)]
        print_table([f"`{preset}`: F1 / mIoU", *names, "relative time"], rows(preset, names, changes))
