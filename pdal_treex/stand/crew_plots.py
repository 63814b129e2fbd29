"""The ground on which a crew worked: which of a sheet's rows make each plot, and by what design they were listed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Positions, Rows
from ..inventory.plot_designs import Design, PlotRecord, namesakes, rows_by_name
from .laid_sheets import LaidSheet

_MARGIN = 0.25  # Metres round a plot's outermost trees.
_WIDEST_GAP = 30  # Metres. Trees further apart are of two plots, and the sheet says nothing of the ground between.
_A_LITTLE_OUTSIDE = 1.5  # Metres by which tape and compass may put a tree beyond its plot's boundary.
_MOST_STRAYS = 0.05  # The share of a plot's trees that may lie further out still.
_MOST_OF_IT = 0.75  # Trees that spread over this share of a boundary or a scan fill it.
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Sample:
    """The trees that a crew listed round one centre, or on one piece of ground."""

    rows: Rows
    design: Design | None  # In metres.
    area: float | None  # Square metres, if the user states them.
    centre: tuple[float, float] | None  # In the scan's coordinates, where the fit puts it.
    is_whole: bool = True  # False for the part of a larger plot that lies in a boundary.


@dataclass(frozen=True)
class CrewPlot:
    name: str
    outline: Any  # A shapely area in the scan's coordinates.
    is_bounded: bool
    samples: list[Sample]  # One for each subplot.
    stated: Mapping[str, float]

    @property
    def rows(self) -> Rows:
        return np.concatenate([np.zeros(0, int), *(sample.rows for sample in self.samples)])


def crew_plots(laid: LaidSheet, records: Mapping[str, PlotRecord]) -> list[CrewPlot]:
    """The plots of a sheet's part. `records` are those of the file of plots."""
    finder = _PlotFinder(laid, records)
    plots = []
    bounded = {name: area for name, area in laid.boundaries.items() if area}
    unbounded = dict(finder.rows_of)
    owned = {name: finder.plots_of(name, area) for name, area in bounded.items()}
    for name, own_plots in owned.items():
        for plot in own_plots:
            unbounded.pop(plot, None)
        if own_plots:
            plots.append(finder.whole_plot(name, bounded[name].polygon, own_plots))
    cut_from = set()
    for name in (name for name in bounded if not owned[name]):
        if cut := finder.cut_out(name, bounded[name], unbounded):
            plots.append(cut)
            cut_from |= set(laid.sheet.plots[cut.rows].tolist())
    rest = [plot for plot in unbounded if plot not in cut_from]
    whole_scan = next((name for name, area in laid.boundaries.items() if area is None), None)
    if whole_scan is not None and (scan_as_plot := finder.whole_scan(whole_scan, rest)):
        return [*plots, scan_as_plot]
    return plots + [own for name in rest if (own := finder.free_plot(name, whole_scan if len(rest) == 1 else None))]


class _PlotFinder:
    def __init__(self, laid: LaidSheet, records: Mapping[str, PlotRecord]) -> None:
        self._laid = laid
        self._unit = laid.scan.unit
        self._records = records
        # The rows of each of the sheet's plots. One that was found empty, or has only totals, has none.
        self.rows_of = {plot: np.zeros(0, int) for plot in laid.boundary_of}
        self.rows_of |= {plot: np.array(rows) for plot, rows in rows_by_name(laid.sheet.plots).items()}
        self._record_names = namesakes([*self.rows_of, *laid.sheet.whole_plots.tolist()], records)
        self._named_for: dict[str, list[str]] = {name: [] for name in laid.boundaries}
        for plot, name in laid.boundary_of.items():
            self._named_for[name].append(plot)
        self._unnamed = [plot for plot in self.rows_of if plot not in laid.boundary_of]

    def plots_of(self, name: str, area: Area) -> list[str]:
        """The sheet's plots whose trees all count in a boundary, even those that lie a little outside."""
        named = self._named_for[name]
        if named:
            return named if all(self._fits_into(plot, name, area) for plot in named) else []
        is_from_a_centre = self._laid.sheet.centres is not None
        plots = [
            plot
            for plot in self._unnamed
            if (is_from_a_centre or (plot and name) or self._is_sampled(plot, name))
            and self._has_fit(plot)
            and self._lies_in(plot, area, is_sampled=self._is_sampled(plot, name))
        ]
        if len(plots) == 1 and self._is_sampled(plots[0], name):
            return plots
        return plots if plots and self._fill(np.concatenate([self.rows_of[plot] for plot in plots]), area) else []

    def whole_plot(self, name: str, outline: Any, plots: list[str], is_bounded: bool = True) -> CrewPlot:
        stated = {key: value for plot in plots for key, value in self._record(plot, name).stated.items()}
        samples = [self._sample(plot, name, is_alone=len(plots) == 1) for plot in plots]
        return CrewPlot(name, outline, is_bounded, samples, stated)

    def cut_out(self, name: str, area: Area, rows_of: Mapping[str, Rows]) -> CrewPlot | None:
        """The part of a larger stem map that lies in a boundary, if the map covers that."""
        laid = self._laid
        inside = []
        for plot, rows in rows_of.items():
            is_inside = laid.has_fit[rows] & area.holds(*laid.xy[rows].T)
            if is_inside.any() and not self._is_sampled(plot, name):
                has_nearly_all = is_inside.sum() >= _NEARLY_ALL * laid.has_fit[rows].sum()
                inside.append(rows[is_inside | (has_nearly_all & ~laid.sheet.has_place[rows])])
        if not inside or not self._fill(np.concatenate(inside), area):
            return None
        return CrewPlot(name, area.polygon, True, [Sample(np.concatenate(inside), None, None, None, False)], {})

    def whole_scan(self, name: str, plots: list[str]) -> CrewPlot | None:
        """The scan as one plot, if it is cut at the edge of the crew's, or if nothing says where that ends."""
        import shapely

        laid = self._laid
        scanned = laid.scan.scanned
        if not plots or not all(plot in laid.boundary_of or self._has_fit(plot) for plot in plots):
            return None
        xy = np.concatenate([laid.xy[self.rows_of[plot]] for plot in plots])
        xy = xy[np.isfinite(xy[:, 0])]
        if len(xy) == 0:
            plot = self.whole_plot(name, scanned, plots)
            area = plot.samples[0].area
            if area:  # Another shape than `scanned` itself shows that the area isn't the scan's.
                return replace(plot, outline=shapely.transform(scanned, np.copy))
            return plot
        if laid.sheet.centres is not None or len(xy) < 3:
            return None
        hulls = self._hulls(np.concatenate([self.rows_of[plot] for plot in plots]))
        ground = hulls.buffer((hulls.area / len(xy)) ** 0.5 / 2)
        if not _MOST_OF_IT * ground.area <= scanned.area <= ground.area / _MOST_OF_IT:
            return None
        has_area = any(self._record(plot, name).area for plot in plots)
        return self.whole_plot(name, shapely.transform(scanned, np.copy) if has_area else scanned, plots)

    def free_plot(self, plot: str, name: str | None) -> CrewPlot | None:
        """A plot without a boundary: the circle of its design, or else the ground round its trees."""
        import shapely

        if not self._has_fit(plot):
            return None
        rows = self.rows_of[plot]
        xy = self._laid.xy[rows[self._laid.has_fit[rows]]]
        sample = self._sample(plot, "", is_alone=True)
        stated = self._record(plot, "").stated
        name = plot if name is None else name
        if sample.centre is None:
            return CrewPlot(name, _hulls_of_groups(xy, self._unit), False, [sample], stated)
        radius = float(np.hypot(*(xy - sample.centre).T).max())
        if sample.design and sample.design.radii:
            radius = sample.design.radii[-1] / self._unit
        elif sample.design:
            reaches = sample.design.reach(self._laid.sheet.dbh[rows]) / self._unit
            radius = float(np.nanmax(reaches, initial=radius))
        elif sample.area:
            radius = (sample.area / np.pi) ** 0.5 / self._unit
        outline = Area(shapely.Point(sample.centre), radius).polygon
        return CrewPlot(name, outline, bool(sample.design or sample.area), [sample], stated)

    def _record(self, plot: str, boundary: str) -> PlotRecord:
        """What the sheet says of a plot, and else the file of plots. There, a row without a name holds for all."""
        rows = self.rows_of[plot]
        whole_plot = str(self._laid.sheet.whole_plots[rows[0]]) if len(rows) else plot
        names = (boundary or None, self._record_names.get(plot), self._record_names.get(whole_plot), "")
        listed = next(
            (self._records[name] for name in names if name is not None and name in self._records), PlotRecord()
        )
        return self._laid.sheet.records.get(plot, PlotRecord()).completed_by(listed)

    def _is_sampled(self, plot: str, boundary: str) -> bool:
        design = self._record(plot, boundary).design
        return bool(design and design.is_sampled)

    def _has_fit(self, plot: str) -> bool:
        return bool(self._laid.has_fit[self.rows_of[plot]].any())

    def _sample(self, plot: str, boundary: str, is_alone: bool) -> Sample:
        record = self._record(plot, boundary)
        design = record.design and record.design.in_metres(self._unit)
        area = record.area
        own = self._laid.sheet.records.get(plot, PlotRecord())
        if not is_alone:  # The boundary's own circle and area are those of all its parts together.
            area = own.area
            design = design if own.design or (design and design.is_sampled) else None
        return Sample(self.rows_of[plot], design, area, self._centre(plot, self._laid.boundaries.get(boundary)))

    def _centre(self, plot: str, area: Area | None) -> tuple[float, float] | None:
        fit = self._laid.fits.get(plot)
        if fit is None or not fit.has_fit or fit.is_swapped:
            return area.centre if area else None
        if self._laid.sheet.centres is not None:
            origins = np.unique(self._laid.sheet.origins(self._unit)[fit.rows])
        elif area and area.centre:
            # The sheet's coordinates are the boundary's, or else they may run from its centre.
            origins = np.array([complex(*area.centre) * self._unit, 0])
            origins = origins[abs(origins - fit.listed_places.mean()) < area.radius * self._unit / 2][:1]
        else:
            return None
        if len(origins) != 1:
            return area.centre if area else None
        centre = complex(fit.match.moved(origins)[0]) / self._unit
        return centre.real, centre.imag

    def _fits_into(self, plot: str, name: str, area: Area) -> bool:
        """Whether a plot that is named for a boundary is no larger than that, wherever it lies."""
        import shapely

        xy = self._laid.xy[self.rows_of[plot]]
        xy = xy[np.isfinite(xy[:, 0])]
        if len(xy) < 2 or self._is_sampled(plot, name) or self._lies_in(plot, area):
            return True
        stems = shapely.multipoints(xy)
        most_radius = shapely.minimum_bounding_radius(area.polygon) + _A_LITTLE_OUTSIDE / self._unit / 2
        return bool(
            shapely.minimum_bounding_radius(stems) <= most_radius and stems.convex_hull.area <= area.polygon.area
        )

    def _lies_in(self, plot: str, area: Area, is_sampled: bool = False) -> bool:
        """Whether nearly all of a plot's trees lie in the area or a little outside, as listed or as fitted."""
        import shapely

        rows = self.rows_of[plot]
        rows = rows[np.isfinite(self._laid.xy[rows, 0])]
        most_strays = len(rows) / 2 if is_sampled else max(_MOST_STRAYS * len(rows), len(rows) > 3)
        for xy in (self._laid.xy[rows], self._laid.listed_xy[rows]):
            beyond = (shapely.distance(area.shape, shapely.points(xy)) - area.radius) * self._unit
            if np.count_nonzero(beyond > _A_LITTLE_OUTSIDE) <= most_strays:
                return True
        return False

    def _fill(self, rows: Rows, area: Area) -> bool:
        """Whether trees spread over a boundary as they would if the crew had worked on all of it."""
        spacing = (area.polygon.area / self._laid.has_fit[rows].sum()) ** 0.5
        ground = self._hulls(rows).buffer(spacing)
        return bool(ground.intersection(area.polygon).area >= _MOST_OF_IT * area.polygon.area)

    def _hulls(self, rows: Rows) -> Any:
        """The ground round these trees, plot by plot."""
        import shapely

        rows = rows[np.isfinite(self._laid.xy[rows, 0])]
        by_plot = rows_by_name(self._laid.sheet.plots[rows]).values()
        return shapely.union_all([_hulls_of_groups(self._laid.xy[rows[own]], self._unit) for own in by_plot])


def _hulls_of_groups(xy: Positions, unit: float) -> Any:
    """The convex hulls, with a margin, of the groups of trees that no wide gap divides."""
    import shapely

    stems = shapely.points(xy)
    discs = shapely.buffer(stems, _WIDEST_GAP / 2 / unit, quad_segs=2)
    hulls = []
    for group in shapely.get_parts(shapely.union_all(discs)):
        members = stems[shapely.intersects(group, stems)]
        hulls.append(shapely.multipoints(members).convex_hull.buffer(_MARGIN / unit))
    return shapely.union_all(hulls)
