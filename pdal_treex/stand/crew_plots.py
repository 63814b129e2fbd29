"""The ground on which a crew worked: which of a sheet's rows make each plot, and by what design they were listed."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Rows
from ..inventory.plot_designs import Design, PlotRecord, namesakes, rows_by_name
from .laid_sheets import LaidSheet
from .options import StandOptions
from .plot_ground import fill, fill_scan, fits_into, hulls_of, lie_in

_NEARLY_ALL = 0.9  # Of a plot's trees.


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


def crew_plots(laid: LaidSheet, options: StandOptions) -> list[CrewPlot]:
    finder = _PlotFinder(laid, options.records)
    plots = []
    bounded = {name: area for name, area in laid.boundaries.items() if area}
    unbounded = dict(finder.rows_of)
    owned = {name: finder.plots_of(name, area) for name, area in bounded.items()}
    for name, sheet_plots in owned.items():
        for plot in sheet_plots:
            unbounded.pop(plot, None)
        if sheet_plots:
            plots.append(finder.whole_plot(name, bounded[name].polygon, sheet_plots))
    cut_from = set()
    for name in (name for name in bounded if not owned[name]):
        if cut := finder.cut_out(name, bounded[name], unbounded):
            plots.append(cut)
            cut_from |= set(laid.sheet.plots[cut.rows].tolist())
    rest = [plot for plot in unbounded if plot not in cut_from]
    whole_scan = next((name for name, area in laid.boundaries.items() if area is None), None)
    if whole_scan is not None and (scan_as_plot := finder.whole_scan(whole_scan, rest, bool(options.area))):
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

    def plots_near(self, area: Area) -> list[str]:
        """The sheet's plots that have a tree in the area's box."""
        west, south, east, north = area.box
        x, y = self._laid.xy.T
        is_near = (west <= x) & (x <= east) & (south <= y) & (y <= north)
        return list(dict.fromkeys(self._laid.sheet.plots[is_near].tolist()))

    def plots_of(self, name: str, area: Area) -> list[str]:
        """The sheet's plots whose trees all count in a boundary, even those that lie a little outside."""
        laid = self._laid
        named = self._named_for[name]
        if named:
            are_within = (self._is_sampled(plot, name) or fits_into(laid, self.rows_of[plot], area) for plot in named)
            return named if all(are_within) else []
        is_from_a_centre = self._laid.sheet.centres is not None
        plots = [
            plot
            for plot in self.plots_near(area)
            if plot not in laid.boundary_of
            and (is_from_a_centre or (plot and name) or self._is_sampled(plot, name))
            and self._has_fit(plot)
            and lie_in(laid, self.rows_of[plot], area, is_sampled=self._is_sampled(plot, name))
        ]
        if len(plots) == 1 and self._is_sampled(plots[0], name):
            return plots
        return plots if plots and fill(laid, np.concatenate([self.rows_of[plot] for plot in plots]), area) else []

    def whole_plot(self, name: str, outline: Any, plots: list[str]) -> CrewPlot:
        stated = {key: value for plot in plots for key, value in self._record(plot, name).stated.items()}
        samples = [self._sample(plot, name, is_alone=len(plots) == 1) for plot in plots]
        return CrewPlot(name, outline, True, samples, stated)

    def cut_out(self, name: str, area: Area, free_plots: Collection[str]) -> CrewPlot | None:
        """The part of a larger stem map that lies in a boundary, if the map covers that."""
        laid = self._laid
        inside = []
        for plot in (plot for plot in self.plots_near(area) if plot in free_plots):
            rows = self.rows_of[plot]
            is_inside = laid.has_fit[rows] & area.holds(*laid.xy[rows].T)
            if is_inside.any() and not self._is_sampled(plot, name):
                has_nearly_all = is_inside.sum() >= _NEARLY_ALL * laid.has_fit[rows].sum()
                inside.append(rows[is_inside | (has_nearly_all & ~laid.sheet.has_place[rows])])
        if not inside or not fill(laid, np.concatenate(inside), area):
            return None
        return CrewPlot(name, area.polygon, True, [Sample(np.concatenate(inside), None, None, None, False)], {})

    def whole_scan(self, name: str, plots: list[str], has_stated_area: bool) -> CrewPlot | None:
        """The scan as one plot, if it is cut at the edge of the crew's, or if the trees have no places to tell."""
        import shapely

        laid = self._laid
        scanned = laid.scan.scanned
        if not plots or not all(plot in laid.boundary_of or self._has_fit(plot) for plot in plots):
            return None
        rows = np.concatenate([self.rows_of[plot] for plot in plots])
        if laid.sheet.has_place[rows].any() and (laid.sheet.centres is not None or not fill_scan(laid, rows)):
            return None
        records = [self._record(plot, name) for plot in plots]
        is_named = namesakes(laid.sheet.whole_plots[rows].tolist(), [name, laid.scan.name])
        has_size = has_stated_area or all(record.area or record.design for record in records)
        if len(rows) and not (laid.sheet.has_place[rows].any() or is_named or has_size):
            return None  # They may be any trees that the crew chose to tape.
        # Another shape than `scanned` itself shows that the plot's area isn't taken from the scan.
        has_area = any(record.area for record in records)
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
            return CrewPlot(name, hulls_of(self._laid, rows), False, [sample], stated)
        distances = np.hypot(*(xy - sample.centre).T)
        radius = float(distances.max())
        if sample.design and sample.design.radii:
            radius = sample.design.radii[-1] / self._unit
        elif sample.design:
            reaches = sample.design.reach(self._laid.sheet.dbh[rows]) / self._unit
            radius = float(np.nanmax(reaches, initial=radius))
        elif sample.area:
            radius = (sample.area / np.pi) ** 0.5 / self._unit
        radius = max(radius, float(np.quantile(distances, _NEARLY_ALL)))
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
