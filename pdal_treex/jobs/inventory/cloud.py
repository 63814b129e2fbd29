"""The inventory of a cloud that fits the memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ... import steps
from ...cloud.arrays import Array
from ...cloud.patch import TICKS
from ...inventory.broken import blank_if_cut_off
from ...inventory.checks import Tally
from ...inventory.ids import Ids
from ...inventory.measures import MeasuredTrees, measure_trees, treeless_points, untaken_stems
from ...inventory.parts import forest_parts
from ...inventory.surfaces import Cover, Mosaic, Surfaces, covered_area, surfaces_of
from ...io.conversion import as_las
from ...io.las.for_instance import write_for_instance
from ...io.las.provenance import Provenance
from ...io.las.reading import chunks, read_cloud, read_header
from ...io.las.tree_clouds import write_coloured
from ...io.las.writing import CONFIDENCE, WOOD
from ...io.remote import Source
from ...io.terrain_raster import terrain_raster
from ...report.page import POINTS_PER_TREE, TREELESS_POINTS
from ..labelled import HEIGHTS, SEEDS
from .request import Measured, Request, plots_among


def measure_cloud(source: Source, request: Request, threads: int | None) -> Measured:
    settings, reading = request.settings, request.reading
    with as_las(source, settings.cloud.checks) as las:
        header = read_header(las)
        wanted, treeless = (
            [HEIGHTS, WOOD, CONFIDENCE] + [SEEDS] * reading.has_seeds(header),
            reading.treeless_classes(header),
        )
        scan = read_cloud(las, settings.cloud, threads, [request.id], wanted, treeless_classes=treeless)
        are_seeds = scan.dimensions.pop(SEEDS) == scan.dimensions[request.id] if SEEDS in wanted else None
        cloud, name = scan.cloud, f"{request.id} in {source}"
        ids = Ids.of(scan.dimensions.pop(request.id), scan.no_data.pop(request.id), cloud, name)
        with request.timed("terrain"):
            heights = scan.dimensions.get(HEIGHTS)
            if heights is None or not heights.any() or reading.wants_new_terrain:
                heights = steps.terrain_height(cloud, settings, terrain_raster(settings)).heights
            metres = cloud.metres(heights)
        wood = scan.dimensions[WOOD] == 1 if np.any(scan.dimensions.get(WOOD, 0)) else None
        if wood is None and request.wood_only:
            wood = steps.wood_leaf(cloud, heights, ids.labels) == 1

        def parts() -> Iterator[Array]:
            return (chunk.array for chunk in chunks(las))

        if request.coloured:
            write_coloured(request.new("coloured.laz"), scan.header, parts(), ids.labels)
        if request.for_instance:
            is_wood = steps.wood_leaf(cloud, heights, ids.labels) == 1 if wood is None else wood
            seeds = None if are_seeds is None else ids.labels * are_seeds
            classes, are_cut = forest_parts(cloud, metres, ids.labels, seeds, is_wood, settings)
            write_for_instance(request.new("for_instance.laz"), scan.header, parts(), ids.labels, classes, are_cut)
        with request.timed("trees"):
            own = {patch.number: (patch, patch.take(metres), patch.take(ids.labels)) for patch in cloud.patches}
            confidences, stands = scan.dimensions.get(CONFIDENCE), {}
            for number, (patch, above, labels) in own.items():
                seeds = None if are_seeds is None else labels * patch.take(are_seeds)
                stands[number] = measure_trees(
                    patch, above, labels, seeds, settings.stems, POINTS_PER_TREE, None, wood, confidences
                )
            stand = MeasuredTrees.joined(list(stands.values()))
        if request.per_tree:
            (folder := request.new("trees")).mkdir()
            written = ids.labels * wood if request.wood_only and wood is not None else ids.labels
            request.per_tree.write(folder, scan.header, parts(), written, ids.given, stand.table, cloud.unit_lengths)
    with request.timed("plots"):
        plots = plots_among({n: len(own[n][0]) for n in own}, (n for n in own if len(stands[n].table)))
        sought = own.values() if request.known is None and len(stand.table) else ()
        covers = {number: Cover.of(own[number][0]) for number in plots}
        most = TREELESS_POINTS // max(len(plots), 1)
        return Measured(
            stand=stand,
            given=ids.given,
            mosaics=[_whole(part) for number in plots if (part := surfaces_of(*own[number]))],
            area=sum(covered_area([cover]) for cover in covers.values()),
            hulls=[own[number][0].to_file(cover.corners[:, :2] / TICKS) for number, cover in covers.items()],
            treeless=np.vstack([np.zeros((0, 4)), *(treeless_points(*own[n], most) for n in plots)]),
            provenance=Provenance.in_file(scan.header),
            points=cloud.size,
            tally=Tally.of(metres, ids.labels),
            untaken=np.concatenate([[], *(untaken_stems(*patch)[:, 2] for patch in sought)]),
            wkt=scan.reference.wkt,
            units=cloud.units,
            units_stated=cloud.units_stated,
            notes=cloud.notes + blank_if_cut_off(stand.table, settings.cloud.checks),
        )


def _whole(surfaces: Surfaces) -> Mosaic:
    return [(surfaces.pixels, lambda: surfaces)]
