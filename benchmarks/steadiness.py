"""How much of `auto`'s result survives when each point moves by up to a millimetre along each axis."""

from __future__ import annotations

import laspy
import numpy as np
from measuring import DATA, JITTERS, jittered, print_table

from pdal_treex import segment
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.scores import match


def kept_share(before: Array, after: Array) -> float:
    """Of the points that are in a tree in either result, the share that stay in theirs. Trees pair one to one."""
    matching = match(after, before)
    order = np.argsort(-matching.iou, kind="stable")
    best = order[np.unique(matching.predicted_ids[order], return_index=True)[1]]
    partners = np.full(before.max() + 1, -1)
    partners[0], partners[matching.reference_ids[best]] = 0, matching.predicted_ids[best]
    return float((partners[before] == after)[(before != 0) | (after != 0)].mean())


def row_of(las: laspy.LasData) -> list[object]:
    first, *others = (
        segment(xyz, classification=las.classification).tree_ids
        for xyz in (las.xyz, *(jittered(las.xyz, seed) for seed in JITTERS))
    )
    shares = [100 * kept_share(first, other) for other in others]
    counts = ", ".join(str(other.max()) for other in others)
    return [first.max(), counts, f"{np.mean(shares):.1f} %", f"{min(shares):.1f} %"]


if __name__ == "__main__":
    paths = sorted(DATA.glob("plots/*.laz"))
    print_table(
        ["scan", "trees", "with jitter", "tree points kept", "at worst"],
        ([path.stem, *row_of(laspy.read(path))] for path in paths),
    )
