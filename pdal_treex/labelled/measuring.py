"""Measures the trees and the ground of a labelled survey: window by window, and then as a whole."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from ..cloud.array_types import Labels, Metres, Positions, Table
from ..cloud.arrays import Array, least_in_cells
from ..cloud.layout import Units
from ..cloud.patch import TICKS, Patch
from ..inventory.canopy_cells import canopy_cells, centres_of, joined_cells
from ..inventory.checks import PointCounts, untaken_notes
from ..inventory.crown_traits import TRAITS, crown_traits
from ..inventory.field_sheet import FieldSheet
from ..inventory.finish import TableContext, finish
from ..inventory.ground_seen import GroundSeen
from ..inventory.measures import MeasuredTrees, TreeShape, measure_trees, treeless_points, untaken_stems
from ..inventory.surfaces import PIXEL, Cover, Mosaic, Pixels, Surfaces, covered_area, hull_of, surfaces_of
from ..inventory.table import merged
from ..io.gis.crown_map import crowns_from_above
from ..io.gis.geopackage import usable_system
from ..io.provenance import Provenance
from ..report.page import TREELESS_POINTS, pictured_rows, points_per_tree
from ..stand.boundaries import polygons_of, union_of
from ..stand.scans import MeasuredScan
from ..system.notes import distinct
from .mapping import Resources, map_windows
from .survey import LabelledSurvey
from .window import Mapped, Window


@dataclass(frozen=True)
class PatchMeasures:
    """What one window has of one patch. Shapes and rasters are put by, as a survey's may not fit the memory."""

    number: int
    origin: Positions
    unit_lengths: Metres
    core_points: int
    table: Table  # The window's own trees, by their labels.
    traits: Array  # A row of crown traits for each.
    shapes: Callable[[], list[TreeShape]]
    cover: Cover
    rasters: tuple[Pixels, Callable[[], Surfaces]] | None
    cells: Table  # The canopy's cells in the core.
    ground: GroundSeen  # In the core.
    treeless: Positions  # A sample of the points in no tree. A fourth column has their heights in metres.
    untaken: Metres  # The diameters of the clear stems in no tree.


@dataclass(frozen=True)
class WindowMeasures:
    patches: list[PatchMeasures]
    tally: PointCounts


@dataclass(frozen=True)
class MeasuredSurvey:
    """A survey's finished tree table, and all that the figures, the rasters and the report need besides."""

    table: Table
    labels: Labels  # Each row's label, by which the rasters know its tree.
    shapes: list[TreeShape]  # One for each row.
    traits: Array  # The crown traits of each row.
    mosaics: list[Mosaic]  # One for each plot.
    cells: Table  # The canopy's cells.
    ground: GroundSeen
    hulls: list[Positions]  # One for each plot, in the file's coordinates.
    area: float  # Square metres that have points.
    treeless: Positions
    record: Provenance
    points: int
    wkt: str
    units: Units
    notes: list[str]

    def as_scan(self, name: str) -> MeasuredScan:
        """What `stand` takes, which sees no points."""
        unit = self.units[0]
        wkt, system_notes = usable_system(self.wkt)
        return MeasuredScan(
            name,
            self.table,
            curves=[shape.curve for shape in self.shapes],
            crowns=polygons_of([shape.outline for shape in self.shapes]),
            crowns_from_above=crowns_from_above(self.mosaics, self.labels, PIXEL / unit),
            traits=self.traits,
            cells=self.cells,
            ground=self.ground,
            scanned=union_of(self.hulls),
            area=self.area,
            unit=unit,
            wkt=wkt,
            notes=self.notes + system_notes,
        )


class CloudWriter(Protocol):
    """Writes clouds while a window is in memory."""

    @property
    def wood_only(self) -> bool:
        """Whether it writes only wood, which the report then shows too."""

    def write(self, window: Window, table: Table) -> None:
        """`table` has the window's own trees, by their labels."""


@contextmanager
def measured(
    survey: LabelledSurvey, resources: Resources, known: FieldSheet | None = None, writer: CloudWriter | None = None
) -> Iterator[MeasuredSurvey]:
    """The rasters can be loaded until the block ends."""
    task = partial(measure_window, seeks_untaken=known is None, writer=writer)
    with map_windows(survey, task, resources) as mapped:
        notes = mapped.merging_notes if writer else []
        yield _gathered(survey, mapped, known, notes)


def measure_window(window: Window, seeks_untaken: bool, writer: CloudWriter | None) -> WindowMeasures:
    if writer and writer.wood_only:
        window.wood()
    metres = window.cloud.metres(window.heights)
    seeks_untaken = seeks_untaken and len(window.ids) > 0
    patches = [_measure_patch(window, patch, patch.take(metres), seeks_untaken) for patch in window.cloud.patches]
    if writer:
        writer.write(window, merged(patch.table for patch in patches))
    return WindowMeasures(patches, PointCounts.of(metres[window.core], window.labels.trees[window.core]))


def _measure_patch(window: Window, patch: Patch, metres: Metres, seeks_untaken: bool) -> PatchMeasures:
    labels = window.labels
    trees = patch.take(labels.trees)
    owned = patch.take(window.owned)
    measures = MeasuredTrees.joined([])
    if owned.any():
        measures = measure_trees(
            patch,
            metres,
            owned,
            seeds=None if labels.are_seeds is None else trees * patch.take(labels.are_seeds),
            settings=window.settings.stems,
            most_points=points_per_tree(len(window.ids)),
            all_ids=trees,
            wood=labels.are_wood,
            confidences=labels.confidences,
        )
    untaken = untaken_stems(patch, metres, trees) if seeks_untaken else np.zeros((0, 3))
    surfaces, cells = _measure_canopy(window, patch, metres, trees)
    core_points = window.points_in_core(patch)
    most_treeless = TREELESS_POINTS * core_points // window.survey_points
    return PatchMeasures(
        patch.number,
        patch.origin,
        patch.units,
        core_points,
        measures.table,
        traits=crown_traits(patch, metres, owned, measures.table["tree_id"], window.signals),
        shapes=window.put_by(f"{patch.number}.shapes", measures.shapes),
        cover=window.cover_of(patch),
        rasters=(surfaces.pixels, window.put_by(f"{patch.number}.surfaces", surfaces)) if surfaces else None,
        cells=cells,
        ground=GroundSeen.of(patch, metres, window.core_holds),
        treeless=treeless_points(patch, metres, trees, most_treeless, window.core_holds),
        untaken=untaken[window.core_holds(patch.to_file(untaken[:, :2])), 2],
    )


def _measure_canopy(window: Window, patch: Patch, metres: Metres, trees: Labels) -> tuple[Surfaces | None, Table]:
    """Returns the core's part of a patch's rasters, and of its canopy's cells."""
    surfaces = surfaces_of(patch, metres, trees, whole=window.tile_name is None)
    if surfaces is None:
        return None, joined_cells([])
    cells = canopy_cells(patch, metres, trees, surfaces)
    return window.core_part_of(surfaces), cells[window.core_holds(centres_of(cells, patch.units[0]))]


def _gathered(
    survey: LabelledSurvey, mapped: Mapped[WindowMeasures], known: FieldSheet | None, more_notes: list[str]
) -> MeasuredSurvey:
    patches = [patch for window in mapped.results for patch in window.patches]
    trees = _joined_trees(patches)
    context = TableContext(
        survey.settings,
        unit=mapped.units[0],
        units_stated=mapped.units_stated,
        tally=sum((window.tally for window in mapped.results), PointCounts()),
        is_corrected=bool(mapped.record.corrections),
        new_trees=mapped.record.new_trees if survey.has_our_ids else (),
        known=known and known.in_system(mapped.wkt),
    )
    table, table_notes = finish(mapped.ids.restored_in(trees.table), context)
    notes = [*(mapped.record.notes if survey.has_our_ids else ()), *mapped.notes, *more_notes, *table_notes]
    notes += untaken_notes(np.concatenate([[], *(patch.untaken for patch in patches)]))
    if len(table) == 0:
        notes.append(f"{survey.id} labels no tree in {survey.source.stem}.")

    plots = _plots_among(patches)
    mosaics = [[part.rasters for part in plot if part.rasters] for plot in plots]
    return MeasuredSurvey(
        table,
        labels=trees.table["tree_id"],
        shapes=trees.shapes,
        traits=_joined_traits(patches),
        mosaics=[mosaic for mosaic in mosaics if mosaic],
        cells=joined_cells([part.cells for plot in plots for part in plot]),
        ground=GroundSeen.joined([part.ground for plot in plots for part in plot]),
        hulls=list(map(_hull_of, plots)),
        area=sum(covered_area([part.cover for part in plot]) for plot in plots),
        treeless=np.vstack([np.zeros((0, 4)), *(part.treeless for plot in plots for part in plot)]),
        record=mapped.record,
        points=mapped.points,
        wkt=mapped.wkt,
        units=mapped.units,
        notes=distinct(notes),
    )


def _joined_trees(patches: Sequence[PatchMeasures]) -> MeasuredTrees:
    """Only the trees that the report will picture keep their points."""
    whole = merged([MeasuredTrees.joined([]).table, *(patch.table for patch in patches)])
    shown = set(whole["tree_id"][pictured_rows(whole)].tolist())
    parts = []
    for patch in patches:
        pairs = zip(patch.table["tree_id"].tolist(), patch.shapes(), strict=True)
        shapes = [shape if label in shown else shape.without_points() for label, shape in pairs]
        parts.append(MeasuredTrees(patch.table, shapes))
    return MeasuredTrees.joined(parts)


def _joined_traits(patches: Sequence[PatchMeasures]) -> Array:
    """Sorted by label. A tree that comes in several parts has the traits of its largest, as it has its shape."""
    rows = np.concatenate([MeasuredTrees.joined([]).table, *(patch.table for patch in patches)])
    traits = np.concatenate([np.zeros((0, len(TRAITS)), np.float32), *(patch.traits for patch in patches)])
    return traits[least_in_cells(np.outer(rows["tree_id"], [0, 1]), -rows["points"])]


def _plots_among(patches: Sequence[PatchMeasures]) -> list[list[PatchMeasures]]:
    """The patches that get rasters and count as area, each in its parts: the largest, and those with trees."""
    parts = defaultdict(list)
    sizes = Counter[int]()
    for patch in sorted(patches, key=lambda patch: patch.number):
        parts[patch.number].append(patch)
        sizes[patch.number] += patch.core_points
    by_size = [parts[number] for number, _ in sizes.most_common()]
    return by_size[:1] + [plot for plot in by_size[1:] if any(len(part.table) for part in plot)]


def _hull_of(plot: Sequence[PatchMeasures]) -> Positions:
    corners = hull_of([part.cover for part in plot])[:, :2] / TICKS
    return corners / plot[0].unit_lengths[:2] + plot[0].origin[:2]
