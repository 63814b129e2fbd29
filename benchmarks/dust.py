"""How much of `auto`'s result survives dust in the air, beside what survives a millimetre of jitter."""

from __future__ import annotations

import laspy
import numpy as np
from measuring import JITTERS, jittered, print_table, scan_path
from scipy.spatial import cKDTree
from steadiness import kept_share

from pdal_treex import Segmentation, segment
from pdal_treex.cloud.arrays import Array

# Points per cubic metre. The first is so thick that it rivals the plot's treetops.
DUST = (("pine_plot_tls", 1.25), ("pine_plot_tls", 0.2), ("slope_mls", 0.1), ("pines_drone", 0.1), ("lpine1_als", 0.02))
_OVER_THE_TOP = 6  # Metres.


def dusty(xyz: Array, heights: Array, per_cubic_metre: float, seed: int) -> Array:
    """Adds points evenly, from the ground to above the highest tree."""
    low, high = xyz.min(axis=0), xyz.max(axis=0) + np.array([0, 0, _OVER_THE_TOP])
    dust = np.random.default_rng(seed).uniform(low, high, (round(per_cubic_metre * np.prod(high - low)), 3))
    _, nearest = cKDTree(xyz[:, :2]).query(dust[:, :2])
    return np.vstack([xyz, dust[dust[:, 2] > (xyz[:, 2] - heights)[nearest]]])


def changes(clean: Segmentation, other: Segmentation) -> list[float]:
    """Returns the trees gained, the share of the tree points kept, and the mean change in the trees' heights."""
    places, other_places = (result.trees["x"] + 1j * result.trees["y"] for result in (clean, other))
    partners = other.trees[abs(places[:, None] - other_places).argmin(axis=1)]
    return [
        len(other.trees) - len(clean.trees),
        kept_share(clean.tree_ids, other.tree_ids[: len(clean.tree_ids)]),
        np.nanmean(partners["height_m"] - clean.trees["height_m"]),
    ]


def row_of(name: str, per_cubic_metre: float) -> list[object]:
    xyz = laspy.read(scan_path(name)).xyz
    clean = segment(xyz)
    with_dust = [changes(clean, segment(dusty(xyz, clean.heights, per_cubic_metre, seed))) for seed in JITTERS]
    with_jitter = [changes(clean, segment(jittered(xyz, seed))) for seed in JITTERS]
    means = ("{:+.1f}, {:.1%}, {:+.2f} m".format(*np.mean(runs, axis=0)) for runs in (with_dust, with_jitter))
    return [name, per_cubic_metre, len(clean.trees), *means]


if __name__ == "__main__":
    print_table(
        ["scan; means of three", "dust per m³", "trees", "dust: trees, tree points kept, height", "jitter"],
        (row_of(*case) for case in DUST),
    )
