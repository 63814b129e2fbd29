"""Reads a scan for registration, and finds its ground and its trees."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import steps
from ...cloud.array_types import Metres, Positions
from ...cloud.arrays import Array
from ...cloud.intensity import IntensityScale
from ...cloud.patch import TICKS
from ...errors import InputError
from ...io.las.header import Header
from ...io.las.reading import read_cloud
from ...io.remote import Source
from ...io.terrain_raster import terrain_raster
from ...registration.scans import VOXEL_SIDE, ThinnedScan
from ...settings import Settings


@dataclass(frozen=True)
class ScanFile:
    """A thinned scan, and how its metres relate to its file's coordinates."""

    header: Header
    scan: ThinnedScan
    unit_lengths: Metres  # The metres in one unit of X, of Y and of Z.
    extremes: Positions  # The least X, Y and Z of all points, strays too, and in a second row the greatest.

    @property
    def to_metres(self) -> Array:
        """The 4 by 4 matrix that takes the file's coordinates to the thinned scan's."""
        matrix = np.diag([*self.unit_lengths, 1])
        matrix[:3, 3] = -self.scan.middle
        return matrix


def read_scan(las: Source, name: str, settings: Settings, threads: int | None) -> ScanFile:
    """`name` is the user's name for the scan, of which `las` may be a copy."""
    extreme_steps = []

    def note_extremes(records: Array) -> None:
        extreme_steps.append([records[axis].min() for axis in "XYZ"])
        extreme_steps.append([records[axis].max() for axis in "XYZ"])

    loaded = read_cloud(las, settings.cloud, threads, keep=note_extremes)
    cloud = loaded.cloud
    if not cloud.patches:
        raise InputError(f"{name} has too few points to align. Give a scan that shows trees.")
    heights = steps.terrain_height(cloud, settings, terrain_raster(settings)).heights
    trees = steps.list_detected_trees(cloud, heights, settings, IntensityScale.of(cloud.intensity))

    thinned_points = []
    thinned_heights = []
    for patch in cloud.patches:
        voxels = patch.thin(VOXEL_SIDE)
        thinned_points.append(patch.to_file(voxels.points / TICKS))
        thinned_heights.append(cloud.metres(heights[patch.rows_in_file(voxels.picked)]))
    points = np.vstack(thinned_points)
    middle = np.median(points, axis=0)

    unit_lengths = cloud.unit_lengths
    # The list has both X and Y in the metres of X, though a projection may stretch them differently.
    tree_x = (trees.places.real / cloud.units[0] - middle[0]) * unit_lengths[0]
    tree_y = (trees.places.imag / cloud.units[0] - middle[1]) * unit_lengths[1]
    scan = ThinnedScan(
        name=name,
        middle=middle * unit_lengths,
        points=(points - middle) * unit_lengths,
        heights=np.concatenate(thinned_heights),
        trees=replace(trees, places=tree_x + 1j * tree_y),
    )
    corners = np.array(extreme_steps) * loaded.header.scales + loaded.header.offsets
    extremes = np.array([corners.min(axis=0), corners.max(axis=0)])
    return ScanFile(loaded.header, scan, unit_lengths, extremes)
