"""Runs one tool on one file in this process, and saves its labels and costs. The peers' environment runs it too."""

from __future__ import annotations

import json
import os
import sys
import time
import types
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import laspy
import numpy as np

Labeller = Callable[[Any, Any], tuple[Any, dict[str, float]]]


def pointtree(preset: str, threads: int) -> Labeller:
    class Placeholder(types.ModuleType):
        def __getattr__(self, name: str) -> None:
            if name.startswith("__"):
                raise AttributeError(name)

    # pointtree imports these, but treeX never calls them.
    for name in ("torch_scatter", "torch_scatter.scatter", "torch_cluster"):
        sys.modules[name] = Placeholder(name)
    from pointtree import instance_segmentation as peer

    options = dict(peer.TreeXPresetULS() if preset == "uls" else peer.TreeXPresetTLS(), num_workers=threads)

    def label(xyz: Any, intensity: Any) -> tuple[Any, dict[str, float]]:
        scaled = intensity * (257.0 if intensity.max() <= 255 else 1.0) if intensity.any() else None
        return peer.TreeXAlgorithm(**options)(xyz, scaled)[0] + 1, {}

    return label


def sylva(preset: str, threads: int) -> Labeller:
    os.environ["RAYON_NUM_THREADS"] = str(threads)
    from sylva import PointCloud, ground, trees

    def label(xyz: Any, intensity: Any) -> tuple[Any, dict[str, float]]:
        cloud = ground.classify_ground_csf(PointCloud(xyz))
        cloud = ground.normalize_height(cloud, ground.make_dtm(cloud))
        stems = trees.detect_stems(cloud, min_radius=0.025)
        labels = trees.segment_trees(cloud, stems)
        trees.tree_heights(cloud, labels, stems)
        return np.maximum(trees.prune_trees(stems, labels, min_height=3.0)[1], 0), {}

    return label


def treex(preset: str, threads: int, settings: dict[str, str] | None = None) -> Labeller:
    from pdal_treex import segment

    if preset != "auto":  # The peer has the paper's numbers too.
        settings = (settings or {}) | {"stems.fixed_thresholds": "true"}

    def label(xyz: Any, intensity: Any) -> tuple[Any, dict[str, float]]:
        result = segment(xyz, intensity, preset=preset, threads=threads, settings=settings)
        return result.tree_ids, result.summary["seconds"]

    return label


def main() -> None:
    tool, preset, threads, source, answer = sys.argv[1:]
    library = partial(treex, settings={"terrain.engine": "library", "stems.engine": "library"})
    tools: dict[str, Callable[..., Labeller]] = {
        "pointtree": pointtree,
        "sylva": sylva,
        "pdal_treex": treex,
        "library": library,
    }
    label = tools[tool](preset, int(threads))
    las = laspy.read(source)
    xyz, intensity = las.xyz, np.array(las.intensity)
    del las
    loaded = time.perf_counter()
    labels, steps = label(xyz, intensity)
    costs = {"seconds": time.perf_counter() - loaded, "steps": steps}
    np.save(f"{answer}.npy", labels.astype(np.uint32))
    Path(f"{answer}.json").write_text(json.dumps(costs))


if __name__ == "__main__":
    main()
