"""How closely `align` lays half of a real plot back on the other half, and whether it refuses unrelated plots."""

from __future__ import annotations

import tempfile
from itertools import pairwise
from pathlib import Path

import laspy
import numpy as np
from measuring import DATA, print_table
from scipy.spatial.transform import Rotation

from pdal_treex import InputError, align
from pdal_treex.cloud.arrays import Array

PLOTS = [
    "plots/conifers_mls",
    "plots/pine_plot_tls",
    "plots/leaf_off_tls",
    "plots/slope_mls",
    "plots/br01_uls",
    "plots/closed_canopy_uls",
    "airborne/smaple_als",
    "vercors/scans/Verc-01-1",
]
TURNS = 2  # For each plot, drawn at random.
SHIFT = np.array([12, 16, 50])  # Metres: 20 away and 50 up.


def written(xyz: Array, path: Path) -> Path:
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales = np.full(3, 0.001)
    header.offsets = np.round(xyz[0])
    las = laspy.LasData(header)
    las.xyz = xyz
    las.write(path)
    return path


def is_refused(moving: Path, fixed: Path, output: Path) -> bool:
    try:
        align(moving, fixed, output)
    except InputError:
        return True
    return False


def main(folder: Path) -> None:
    random = np.random.default_rng(0)
    output = folder / "aligned.las"
    fixed_halves = []
    rows = []
    for plot in PLOTS:
        xyz = laspy.read(DATA / f"{plot}.laz").xyz
        is_moved = random.random(len(xyz)) < 0.5
        half = xyz[is_moved]
        middle = half.mean(axis=0)
        fixed = written(xyz[~is_moved], folder / f"{Path(plot).name}.las")
        fixed_halves.append(fixed)
        errors = []
        for turn in random.uniform(0, 360, TURNS):
            turned = Rotation.from_euler("z", turn, degrees=True).apply(half - middle)
            result = align(written(turned + middle + SHIFT, folder / "moving.las"), fixed, output)
            errors.append(np.linalg.norm(laspy.read(output).xyz - half, axis=1).max())
        rows.append([f"`{fixed.stem}`", f"{100 * max(errors):.1f}", f"{result['agreement']:.2f}"])
    print_table(["plot", "largest error of any point, cm", "agreement"], rows)

    refusals = [is_refused(moving, fixed, output) for moving, fixed in pairwise(fixed_halves)]
    print(f"{sum(refusals)} of {len(refusals)} pairs of unrelated plots are refused.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
