"""The small plot with a bare limb on tree 4, to correct in the report."""

import laspy
import numpy as np
from helpers import ORIGIN, las_of, treex

LIMB = np.linspace([7.5, 2.7, 5.1], [9.6, 3.6, 5.6], 300) + ORIGIN  # The cloud's first points.


def write_labelled(small, folder):
    las_of(np.vstack([LIMB, small.xyz + ORIGIN])).write(folder / "plot.laz")
    assert treex("segment", folder / "plot.laz", folder / "trees.laz") == 0
    assert (laspy.read(folder / "trees.laz").TreeID[:300] == 4).all()
    return folder / "trees.laz"
