"""Calibrated totals against field crews, beside an area-based regression."""

from __future__ import annotations

import csv
import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import laspy
import numpy as np
from measuring import DATA, Rows, print_parts, read_csv

from pdal_treex import plots
from pdal_treex.cloud.array_types import Table
from pdal_treex.cloud.arrays import Array
from pdal_treex.io.gis.areas import read_plots
from pdal_treex.io.stand_options import Counting, read_stand_options
from pdal_treex.labelled.mapping import Resources
from pdal_treex.labelled.measuring import measured
from pdal_treex.labelled.survey import LabelledSurvey
from pdal_treex.settings import PRESETS
from pdal_treex.stand.calibration import Calibration
from pdal_treex.stand.calibration.predictors import Canopy
from pdal_treex.stand.figures import mean_figures
from pdal_treex.stand.intervals import Figures
from pdal_treex.stand.results import StandResults, results_of

_TRUTH = {"basal_area": "basal_area_m2_ha", "stems": "stems_ha"}
_DRAWS = 200


@dataclass(frozen=True)
class FieldSet:
    """One of the sets of real plots that crews have measured."""

    name: str
    folder: Path  # For the outputs. The scans are labelled only once.

    @cached_property
    def truth(self) -> list[dict[str, str]]:
        return sorted(read_csv(DATA / self.name / "truth.csv"), key=lambda row: row["plot"])

    @property
    def names(self) -> Array:
        return np.array([row["plot"] for row in self.truth])

    @property
    def clusters(self) -> Array:
        return np.array([row.get("cluster", row["plot"]) for row in self.truth])

    def totals(self, figure: str) -> Array:
        return np.array([float(row[_TRUTH[figure]]) for row in self.truth])

    def inventory(self, field_plots: Collection[str], only_totals: bool = False) -> tuple[Table, Table]:
        """Returns the plots' rows and the stand's, from a sheet of only these plots."""
        rows = self.truth if only_totals else read_csv(DATA / self.name / "field.csv")
        columns = ["plot", *_TRUTH.values()] if only_totals else list(rows[0])
        sheet = self.folder / "sheet.csv"
        with sheet.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, columns, extrasaction="ignore")
            writer.writeheader()
            writer.writerows(row for row in rows if row["plot"] in field_plots)
        boundaries = DATA / self.name / "plots.csv"
        result = plots(
            DATA / self.name / "scans",
            self.folder / self.name,
            plots=boundaries if boundaries.exists() else None,
            field=sheet,
        )
        return np.sort(result["plots"], order="plot"), result["stand"]

    def results(self, sheet: Path | None) -> StandResults:
        """What `plots` works out before it writes its files."""
        boundaries = DATA / self.name / "plots.csv"
        plots(DATA / self.name / "scans", self.folder / self.name, plots=boundaries)
        scans = []
        for name in self.names:
            survey = LabelledSurvey.open(self.folder / self.name / f"labelled/{name}.laz", "TreeID", None)
            with measured(survey, Resources(self.folder)) as measures:
                scans.append(measures.as_scan(name))
        areas = read_plots(boundaries)
        options = read_stand_options(Counting(), PRESETS["auto"].stems, field=sheet)
        return results_of(scans, [{scan.name: areas[scan.name].area} for scan in scans], options, are_named=True)

    def left_out(self, only_totals: bool) -> Table:
        """Each plot's row from the run in which its cluster wasn't on the sheet."""
        rows = []
        for cluster in np.unique(self.clusters):
            is_left_out = self.clusters == cluster
            by_plot, _ = self.inventory(set(self.names[~is_left_out]), only_totals)
            rows.append(by_plot[is_left_out])
        # The columns of text differ in width from run to run, and concatenation takes the widest.
        return np.sort(np.concatenate(rows), order="plot")

    def area_based(self, figure: str) -> Array:
        """Each plot's total by a ridge regression on logarithms, with its cluster left out."""
        from sklearn.linear_model import RidgeCV
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        metrics = np.log(np.array([self._metrics(row) for row in self.truth]) + 0.01)
        totals = self.totals(figure)
        predicted = np.zeros(len(totals))
        for cluster in np.unique(self.clusters):
            is_used = self.clusters != cluster
            model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-2, 3, 20)))
            fitted = np.exp(model.fit(metrics[is_used], np.log(totals[is_used])).predict(metrics))
            predicted[~is_used] = fitted[~is_used] * totals[is_used].sum() / fitted[is_used].sum()
        return predicted

    def _metrics(self, plot: dict[str, str]) -> list[float]:
        las = laspy.read(self.folder / self.name / "labelled" / f"{plot['plot']}.laz")
        is_inside = np.ones(len(las), bool)
        if "radius" in plot:
            is_inside = np.hypot(las.x - float(plot["x"]), las.y - float(plot["y"])) <= float(plot["radius"])
        heights = np.array(las.HeightAboveGround)[is_inside]
        is_first = np.array(las.return_number)[is_inside] == 1
        canopy = heights[heights > 2]
        return [
            *np.percentile(canopy, [10, 25, 50, 75, 95]),
            canopy.mean(),
            canopy.std(),
            np.mean(heights[is_first] > 2),
            *(np.mean(heights > level) for level in (2, 10, 15, 20, 25)),
        ]


def _bias_and_rmse(predicted: Array, true: Array) -> str:
    errors = 100 * (predicted - true) / true.mean()
    return f"{errors.mean():+.1f} %, {np.sqrt(np.mean(errors**2)):.1f} %"


def left_out(folder: Path) -> Rows:
    yield ["set", "method", "basal area: bias, RMSE", "in the interval", "stems: bias, RMSE", "in the interval"]
    for name in ("vercors", "amazon"):
        field_set = FieldSet(name, folder)
        for method, only_totals in (("pdal_treex, with the crews' trees", False), ("with only their totals", True)):
            rows = field_set.left_out(only_totals)
            cells = []
            for figure in _TRUTH:
                true = field_set.totals(figure)
                holds = (rows[f"{figure}_low"] <= true) & (true <= rows[f"{figure}_high"])
                cells += [_bias_and_rmse(rows[figure], true), f"{holds.sum()} of {len(holds)}"]
            yield [name, method, *cells]
        basal_area, stems = (
            _bias_and_rmse(field_set.area_based(figure), field_set.totals(figure)) for figure in _TRUTH
        )
        yield [name, "area-based regression", basal_area, "", stems, ""]


def composition(folder: Path) -> Rows:
    """What follows from the crews' trees on vercors. The truth is each plot's own tally, by the same equations."""
    yield ["figure of a left-out plot", "mean", "bias", "RMSE", "in the interval"]
    field_set = FieldSet("vercors", folder)
    true, _ = field_set.inventory(set(field_set.names))
    rows = field_set.left_out(only_totals=False)
    for figure in ("stem_volume", "biomass", "conifer_percent"):
        errors = rows[figure] - true[figure]
        holds = (rows[f"{figure}_low"] <= true[figure]) & (true[figure] <= rows[f"{figure}_high"])
        cells = f"{true[figure].mean():.0f}", f"{errors.mean():+.1f}", f"{np.sqrt(np.mean(errors**2)):.1f}"
        yield [figure, *cells, f"{holds.sum()} of {len(holds)}"]


def few_plots(folder: Path) -> Rows:
    """The truth is the mean of all 48 plots. They are measured once, and each draw is calibrated anew."""
    yield ["field plots", "basal area: bias, RMSE", "interval", "holds", "stems: bias, RMSE", "interval", "holds"]
    field_set = FieldSet("vercors", folder)
    with_sheet, without_sheet = (field_set.results(sheet) for sheet in (DATA / "vercors/field.csv", None))
    canopies = [Canopy.over(plot.boundary, with_sheet.scans[plot.scan]) for plot in without_sheet.plots]
    places = np.array([complex(*plot.boundary.shape.coords[0]) for plot in without_sheet.plots])

    def stand_from(drawn: Array) -> Figures:
        field_plots = [with_sheet.field_work.plots[row] for row in drawn]
        calibration = Calibration.of(field_plots, [canopies[row] for row in drawn], places[drawn])
        field_work = replace(with_sheet.field_work, plots=field_plots, calibration=calibration)
        figures = [field_work.applied_to(*pair).figures for pair in zip(without_sheet.plots, canopies, strict=True)]
        return mean_figures(figures, np.ones(len(figures)), are_sample=True)

    random = np.random.default_rng(0)
    for count in (1, 5, 10, 20):
        stands = [stand_from(random.choice(len(canopies), count, replace=False)) for _ in range(_DRAWS)]
        cells = []
        for figure in _TRUTH:
            values = np.array([stand[figure].value for stand in stands])
            low, high = np.transpose([stand[figure].interval for stand in stands])
            true = field_set.totals(figure).mean()
            holds = np.mean((low <= true) & (true <= high))
            cells += [
                _bias_and_rmse(values, np.full(_DRAWS, true)),
                f"± {np.mean(high - values) / true:.0%}",
                f"{holds:.1%}",
            ]
        yield [count, *cells]


if __name__ == "__main__":
    logging.getLogger("pdal_treex").setLevel(logging.ERROR)
    print_parts(__doc__, left_out, composition, few_plots)
