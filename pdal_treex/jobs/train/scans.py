"""Reads the scans that have stem maps, and finds their trees, so that a sheet can be laid on them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import steps
from ...cloud import Cloud
from ...cloud.array_types import FileHeights, Metres, Table
from ...cloud.intensity import IntensityScale
from ...cloud.patch import TICKS, VOXEL, Patch
from ...corrections.edits import TreeLabels
from ...inventory.canopy_cells import joined_cells
from ...inventory.plot_designs import namesakes
from ...inventory.table import merged
from ...io.conversion import as_las
from ...io.gis.areas import NamedArea
from ...io.las.reading import read_cloud
from ...io.remote import Source
from ...io.stand_options import boundary_on
from ...io.terrain_raster import terrain_raster
from ...settings import Settings
from ...stand.boundaries import scanned_share, union_of
from ...stand.options import Boundaries
from ...stand.scans import MeasuredScan

_ROUND_A_PLOT = 25  # Metres. Only so much of a scan is used: room for the map's shift, and for the crowns beside it.
_OUTLINE_CELL = 0.5  # Metres.


@dataclass(frozen=True)
class DetectedScan:
    measured: MeasuredScan  # It has the tree table and the outline, and no more than a sheet needs.
    boundaries: Boundaries
    patches: list[tuple[Patch, Metres]]  # Each has one point for each voxel, and comes with their heights.


def detected_scans(
    files: Sequence[Source], plots: Mapping[str, NamedArea], within: NamedArea | None, settings: Settings, threads: int
) -> tuple[list[DetectedScan], list[str]]:
    """Returns the scans that reach a plot, and the names of the plots that none reaches.

    A plot belongs to the scan of its name. If no scan has a plot's name, it belongs to the one that has most of it.
    """
    names = [file.stem.removesuffix(".copc") for file in files]
    plot_of = namesakes(names, plots)
    scans = []
    for file, name in zip(files, names, strict=True):
        own_plots: Mapping[str, NamedArea | None] = plots or {name: within}
        if plot_of:
            own_plots = {plot_of[name]: plots[plot_of[name]]} if name in plot_of else {}
        if own_plots and (scan := _detected(file, name, own_plots, settings, threads)):
            scans.append(scan)
    if not plots:
        return scans, []

    shares = [{name: _share(scan, name) for name in scan.boundaries} for scan in scans]
    owners = {name: int(np.argmax([own.get(name, 0) for own in shares])) for name in set().union(*shares)}
    for number, scan in enumerate(scans):
        scans[number] = replace(
            scan, boundaries={name: area for name, area in scan.boundaries.items() if owners[name] == number}
        )
    return [scan for scan in scans if scan.boundaries], [name for name in plots if name not in owners]


def _share(scan: DetectedScan, name: str) -> float:
    boundary = scan.boundaries[name]
    return scanned_share(boundary, scan.measured.scanned) if boundary else 1


def _detected(
    file: Source, name: str, plots: Mapping[str, NamedArea | None], settings: Settings, threads: int
) -> DetectedScan | None:
    with as_las(file, settings.cloud.checks) as las:
        cloud = read_cloud(las, settings.cloud, threads).cloud
    scan = _without_trees(name, cloud)
    all_boundaries = {plot: boundary_on(scan, area) for plot, area in plots.items()}
    boundaries = {plot: area for plot, area in all_boundaries.items() if not area or scanned_share(area, scan.scanned)}
    if all(boundaries.values()):
        cloud = _cut_to(cloud, [area.polygon for area in boundaries.values() if area])
    if not cloud.patches:
        return None

    heights = steps.terrain_height(cloud, settings, terrain_raster(settings)).heights
    table = _tree_table(cloud, heights, settings)
    metres = cloud.filled(heights)
    patches = []
    for patch in cloud.patches:
        voxels = patch.voxels(VOXEL)
        thinned = Patch(voxels.points, patch.origin, patch.units, None, threads)
        patches.append((thinned, patch.take(metres)[voxels.picked]))
    return DetectedScan(replace(scan, table=table), boundaries, patches)


def _without_trees(name: str, cloud: Cloud) -> MeasuredScan:
    import shapely

    outlines = [patch.to_file(patch.thin(_OUTLINE_CELL).points[:, :2] / TICKS) for patch in cloud.patches]
    scanned = union_of(outlines) if outlines else shapely.Polygon()
    unit = cloud.units[0]
    nothing = np.zeros(0)
    return MeasuredScan(
        name,
        table=merged([]),
        curves=[],
        crowns=nothing,
        crowns_from_above=nothing,
        traits=nothing,
        cells=joined_cells([]),
        scanned=scanned,
        area=scanned.area * unit**2,
        unit=unit,
        wkt=cloud.wkt,
    )


def _cut_to(cloud: Cloud, polygons: Sequence[Any]) -> Cloud:
    """Returns the cloud with a patch for each group of the polygons, so that a large scan costs little more."""
    import shapely

    groups = shapely.get_parts(shapely.union_all(shapely.buffer(polygons, _ROUND_A_PLOT / cloud.units[0])))
    patches: list[Patch] = []
    for patch in cloud.patches:
        x, y = patch.points[:, 0], patch.points[:, 1]
        for group in groups:
            ground = shapely.transform(group, lambda xy, patch=patch: patch.from_file(xy) * TICKS)
            west, south, east, north = ground.bounds
            rows = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
            rows = rows[shapely.intersects_xy(ground, x[rows], y[rows])].astype(np.uint32)
            if len(rows):
                in_file = patch.rows_in_file(rows)
                patches.append(Patch(patch.at(rows), patch.origin, patch.units, in_file, patch.threads, len(patches)))
    return replace(cloud, patches=patches)


def _tree_table(cloud: Cloud, heights: FileHeights, settings: Settings) -> Table:
    stems = steps.stem_detect(cloud, heights, settings, IntensityScale.of(cloud.intensity), with_unfiltered=True)
    tree_ids = steps.crown_grow(cloud, heights, stems.seeds, stems.measures, settings, stems.canopies, stems.unfiltered)
    return steps.tree_table(cloud, heights, TreeLabels(tree_ids, stems.seeds, stems.confidences), settings)
