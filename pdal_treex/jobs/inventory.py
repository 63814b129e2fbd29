"""`pdal_treex.take_inventory`: tables, GIS layers and a report from any labelled cloud."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import steps
from ..cloud import Cloud
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL
from ..errors import TreexError
from ..inventory.checks import Tally, terrain_notes, untaken_notes
from ..inventory.ids import Ids
from ..inventory.stand import CURVE, Stand, measure_stand
from ..io.atomic import atomic, check_outputs, make_folder
from ..io.conversion import as_las
from ..io.gis import usable_system, write_geopackage, write_geotiff
from ..io.known_stems import read_known_stems
from ..io.las import read_scan
from ..io.progress import Steps
from ..io.tables import write_rows
from ..io.tree_clouds import write_coloured, write_each_tree
from ..options import Option
from ..report.page import POINTS_PER_TREE, report_html
from ..settings import NOISE_CLASSES, Settings, ignored_settings, resolve
from ..stems.auto.clear import clear_stems_among
from ..stems.known import KnownStems

_FILES = ("trees.csv", "stem_curves.csv", "trees.gpkg", "terrain.tif", "canopy_height.tif", "report.html")
_PathLike = str | os.PathLike[str]
log = logging.getLogger("pdal_treex")


def take_inventory(
    cloud: _PathLike,
    output: _PathLike,
    id: str = "TreeID",
    *,
    settings: Mapping[str, Any] | None = None,
    stems: _PathLike | None = None,
    area: float | None = None,
    per_tree: bool = False,
    coloured: bool = False,
    threads: int | None = None,
) -> Array:
    """Writes the inventory of a cloud labelled by the dimension `id` into `output`, and returns its table."""
    source, folder, chosen, known = Path(cloud), Path(output), resolve("auto", settings), read_known_stems(stems)
    area = Option("The plot's square metres.", 1, 1e10).read("area", "float | None", area)
    if "cloud.ignored_classes" not in chosen.given:  # Here the ids say what is a tree, whatever its class.
        chosen = replace(chosen, cloud=replace(chosen.cloud, ignored_classes=NOISE_CLASSES))
    timed = Steps()
    with as_las(source, chosen.cloud.checks) as las, ExitStack() as outputs:
        make_folder(folder)
        check_outputs(
            [folder / name for name in _FILES + ("coloured.laz",) * coloured], [source, Path(stems) if stems else None]
        )
        if per_tree:
            _check_replaceable(folder / "trees", source)
        scan = read_scan(las, chosen.cloud, threads, [id], ["HeightAboveGround"])
        ids = Ids.of(scan.dimensions.pop(id), scan.no_data.pop(id), scan.cloud, f"{id} in {source}")
        tree_ids = ids.labels
        with timed("terrain"):
            heights = scan.dimensions.get("HeightAboveGround")
            if heights is None or not heights.any() or any(name.startswith("terrain") for name in settings or ()):
                heights = steps.terrain_height(scan.cloud, chosen)[0]
        with timed("trees"):
            stand = measure_stand(scan.cloud, heights, tree_ids, chosen.stems, POINTS_PER_TREE)
            stand.table, notes = steps.with_known_ids(stand.table, known, scan.cloud.units[0], chosen)
            stand.area = area or stand.area
            _rename(stand, ids)
            stand.notes = notes + _checks(scan.cloud, heights, tree_ids, stand.table, chosen, known)
        wkt, system_notes = usable_system(scan.reference.wkt)
        stand.notes += system_notes + [f"{id} labels no tree in {source.name}."] * (len(stand.table) == 0)
        for note in ignored_settings(chosen) + stand.notes:
            log.warning(note)

        def new(name: str) -> Path:
            """All outputs are complete before any takes its final name."""
            return outputs.enter_context(atomic(folder / name))

        with timed("files"):
            shapes = [stand.shapes[number] for number in stand.table["tree_id"].tolist()]
            write_rows(stand.table, new("trees.csv"))
            write_rows(
                np.concatenate([shape.curve for shape in shapes] or [np.zeros(0, CURVE)]), new("stem_curves.csv")
            )
            write_geopackage(new("trees.gpkg"), stand.table, [shape.outline for shape in shapes], wkt)
            for number, grid in enumerate(stand.surfaces, 1):
                suffix = ".tif" if number == 1 else f"_{number}.tif"
                write_geotiff(new(f"terrain{suffix}"), grid.terrain, grid, wkt, "terrain, in the cloud's unit of Z")
                write_geotiff(new(f"canopy_height{suffix}"), grid.canopy, grid, wkt, "canopy height, in metres")
            new("report.html").write_text(report_html(stand, source.name, id, scan.cloud), encoding="utf-8")
            if coloured:
                write_coloured(new("coloured.laz"), las, scan.header, tree_ids)
            if per_tree:
                write_each_tree(new("trees"), las, scan.header, tree_ids, ids.given)
    return stand.table


def _rename(stand: Stand, ids: Ids) -> None:
    stand.table = ids.renamed(stand.table)
    stand.shapes = {
        int(ids.as_given(np.array(label))): replace(shape, curve=ids.renamed(shape.curve))
        for label, shape in stand.shapes.items()
    }


def _checks(
    cloud: Cloud, heights: Array, tree_ids: Array, table: Array, settings: Settings, known: KnownStems | None
) -> list[str]:
    """A labelled cloud doesn't say what its run dropped, so those stems are sought again."""
    metres, untaken = cloud.metres(heights), [np.zeros(0)]
    for patch in cloud.patches if known is None and len(table) else ():
        voxels = patch.voxels(VOXEL)
        free = patch.voxel_labels(voxels, patch.take(tree_ids)) == 0
        stems = clear_stems_among(voxels.points[free], patch.take(metres)[voxels.picked[free]], patch.threads)
        untaken.append(stems[:, 2])
    tally = Tally.of(metres, tree_ids)
    return (
        steps.cloud_notes(cloud, table)
        + terrain_notes(tally)
        + steps.tree_notes(tally, table, settings, known)
        + untaken_notes(np.concatenate(untaken))
    )


def _check_replaceable(trees: Path, source: Path) -> None:
    if trees.exists() and (
        trees.resolve() in source.resolve().parents or not all(p.match("tree_*.laz") for p in trees.iterdir())
    ):
        raise TreexError(
            f"{trees} would be replaced, and holds the input or other files of yours. Choose another OUTDIR."
        )
