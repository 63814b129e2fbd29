"""Generated stands, their labelled scans, and what a field crew would have found in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdal_treex.cli import main
from pdal_treex.cloud.array_types import Table
from pdal_treex.cloud.arrays import table_of
from pdal_treex.cloud.patch import BREAST_HEIGHT
from pdal_treex.inventory.volumes import volume_of
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.scene import Scene
from pdal_treex.synthetic.stands import make_stand

CROPPED_SHARE = 0.88  # Of a stand's side, in a scan that is cut at the plot's edge.
TOP_DIAMETER = 0.07  # Metres.
_MIXTURES = (
    ["pine"],
    ["spruce"],
    ["broadleaf"],
    ["longleaf"],
    ["spruce", "broadleaf"],
    ["pine", "birch"],
    ["birch"],
    ["pine", "spruce"],
)
_SNAG_SHARE = 0.04  # Of the trees.
_BLUNT_SHARE = 0.25  # A stem that ends with this share of its DBH is broken.


def is_cropped(seed: int) -> bool:
    """Such a scan is cut at the plot's edge, and crowns reach into it. In the others, crowns overhang the ground."""
    return seed // len(_MIXTURES) % 2 == seed % 2


def labelled_scans(seed: int, folder: Path, size: float, platforms: Sequence[str]) -> tuple[Table, dict[str, Path]]:
    """Returns the true trees of a stand, and its labelled scan from each platform. All are kept in the folder."""
    truth_path = folder / f"{seed}.npy"
    paths = {platform: folder / f"{seed}_{platform}.laz" for platform in platforms}
    if not truth_path.exists():
        random = np.random.default_rng(seed)
        kinds = _MIXTURES[seed % len(_MIXTURES)]
        style = str(random.choice(["limbs", "solid"]))
        scene = make_stand(seed, kinds, size, random.uniform(0.6, 1.5), style=style)
        scene = _with_snags(scene, random)
        for platform, path in paths.items():
            scanner = Scanner.drawn(platform, random)
            if platform == "tripod":
                scanner = replace(scanner, views=1)
            scan(scene, scanner, seed, is_cropped(seed)).write(folder / "scan.laz")
            main(["segment", str(folder / "scan.laz"), str(path)])
        np.save(truth_path, _true_trees(scene))
    return np.load(truth_path), paths


def _with_snags(scene: Scene, random: np.random.Generator) -> Scene:
    """Breaks a few trees off, between a quarter and half of the way up."""
    axes = list(scene.axes)
    is_kept = np.ones(len(scene.tree_ids), bool)
    for row in np.flatnonzero(random.random(len(axes)) < _SNAG_SHARE):
        foot, top = axes[row][[0, -1], 2]
        break_level = foot + max(random.uniform(0.25, 0.5) * (top - foot), 3.5)
        is_kept &= (scene.tree_ids != row + 1) | (scene.surfaces.xyz[:, 2] < break_level)
        axes[row] = axes[row][axes[row][:, 2] <= break_level]
    return Scene(scene.surfaces[is_kept], scene.tree_ids[is_kept], scene.heights[is_kept], axes, scene.size)


def _true_trees(scene: Scene) -> Table:
    """A row for each tree, from id 1."""
    tops = np.full(len(scene.axes) + 1, -np.inf)
    np.maximum.at(tops, scene.tree_ids, scene.surfaces.xyz[:, 2])
    rows = []
    for axis, top in zip(scene.axes, tops[1:], strict=True):
        x, y, radius = (np.interp(axis[0, 2] + BREAST_HEIGHT, axis[:, 2], axis[:, column]) for column in (0, 1, 3))
        lengths = np.append(0, np.linalg.norm(np.diff(axis[:, :3], axis=0), axis=1).cumsum())
        volumes = volume_of(lengths, 2 * axis[:, 3]), volume_of(lengths, 2 * axis[:, 3], TOP_DIAMETER)
        rows.append((x, y, 2 * radius, top - axis[0, 2], *volumes, axis[-1, 3] / radius))
    x, y, dbh, heights, whole, merchantable, end_shares = np.transpose(rows)
    return table_of(
        x=x,
        y=y,
        dbh_m=dbh,
        height_m=heights,
        stem_volume_m3=whole,
        merchantable_volume_m3=merchantable,
        broken=end_shares > _BLUNT_SHARE,
    )
