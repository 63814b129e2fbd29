"""Whether the intervals of a plot's figures hold, on scans that have no field data."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import laspy
import numpy as np
import shapely
from crew_truth import CROPPED_SHARE, is_cropped, labelled_scans
from measuring import DATA, Rows, print_parts, read_csv, scan_path

from pdal_treex.cli import main
from pdal_treex.cloud.area import Area
from pdal_treex.cloud.array_types import Table
from pdal_treex.cloud.arrays import table_of
from pdal_treex.io.remote import source_of
from pdal_treex.io.stand_options import Counting, read_stand_options
from pdal_treex.labelled.mapping import Resources
from pdal_treex.labelled.measuring import measured
from pdal_treex.labelled.survey import LabelledSurvey
from pdal_treex.settings import StemSettings
from pdal_treex.stand.intervals import Estimate
from pdal_treex.stand.plots import Plot
from pdal_treex.stand.results import results_of
from pdal_treex.stand.scans import MeasuredScan
from pdal_treex.stand.top_height import top_trees

# The errors were tuned on the seeds from 70,000 to 71,999.
_SEEDS = range(72_000, 72_040)
_WIDE_SEEDS = range(72_500, 72_510)
_SIZE = 30  # Metres along a stand's side.
_WIDE_SIZE = 64  # Much of such a stand is hidden from one tripod.
_MIN_DBH = 0.075  # Metres, in the circular plots.
_ORIGIN = np.array([500_000, 5_400_000])  # Of the generated scans.
_FRINGE_CUT_BELOW = 0.7  # Our plot is compared with the whole stand, unless it has less than this share of its area.
FIGURES = (
    "stems",
    "basal_area",
    "quadratic_mean_dbh",
    "mean_height",
    "top_height",
    "stem_volume",
    "merchantable_volume",
)


class Trial(NamedTuple):
    scan: str
    platform: str
    boundary: str
    figure: str
    estimate: Estimate
    truth: float

    @property
    def holds(self) -> bool:
        low, high = self.estimate.interval
        return low <= self.truth <= high


def measured_scan(path: Path) -> MeasuredScan:
    survey = LabelledSurvey.open(source_of(path), "TreeID", None)
    with measured(survey, Resources(path.parent, None, always_in_tiles=False, cluster=None, tile_size=None)) as scan:
        return scan.as_scan(path.stem)


def counted(scan: MeasuredScan, boundary: Area | None, min_dbh: float | None) -> Plot:
    options = read_stand_options(Counting(min_dbh=min_dbh), StemSettings())
    return results_of([scan], [{"": boundary}], options, are_named=False).plots[0]


def true_figures(trees: Table, outline: Any, min_dbh: float | None) -> dict[str, float]:
    trees = trees[shapely.intersects_xy(outline, trees["x"], trees["y"]) & (trees["dbh_m"] >= (min_dbh or 0))]
    whole = trees[~trees["broken"]]
    per_hectare = 1e4 / outline.area
    thickest = top_trees(np.column_stack([whole["x"], whole["y"]]), whole["dbh_m"], outline)
    return {
        "stems": len(trees) * per_hectare,
        "basal_area": np.pi / 4 * (trees["dbh_m"] ** 2).sum() * per_hectare,
        "quadratic_mean_dbh": np.sqrt(np.mean(trees["dbh_m"] ** 2)),
        "mean_height": whole["height_m"].mean(),
        "top_height": whole["height_m"][thickest].mean(),
        "stem_volume": trees["stem_volume_m3"].sum() * per_hectare,
        "merchantable_volume": trees["merchantable_volume_m3"].sum() * per_hectare,
    }


def trials_of(scan: MeasuredScan, platform: str, trees: Table, seed: int, size: float) -> Iterator[Trial]:
    """Counts the scan without a boundary, and in a circle with a least DBH. `trees` are in its coordinates."""
    middle = shapely.Point(_ORIGIN + size / 2)
    ground = middle.buffer(size / 2 * (CROPPED_SHARE if is_cropped(seed) else 1), cap_style="square")
    for name, boundary, min_dbh in (("none", None, None), ("circle", Area(middle, 0.4 * size), _MIN_DBH)):
        plot = counted(scan, boundary, min_dbh)
        is_whole_stand = boundary is None and plot.area >= _FRINGE_CUT_BELOW * ground.area
        truths = true_figures(trees, ground if is_whole_stand else plot.outline, min_dbh)
        for figure in FIGURES:
            yield Trial(scan.name, platform, name, figure, plot.figures[figure], truths[figure])


def _generated_trials(folder: Path) -> Iterator[Trial]:
    for seeds, size, platforms in (
        (_SEEDS, _SIZE, ("tripod", "walk", "drone")),
        (_WIDE_SEEDS, _WIDE_SIZE, ("tripod",)),
    ):
        for seed in seeds:
            trees, paths = labelled_scans(seed, folder, size, platforms)
            trees["x"] += _ORIGIN[0]
            trees["y"] += _ORIGIN[1]
            for platform, path in paths.items():
                yield from trials_of(measured_scan(path), f"{platform}, {size} m", trees, seed, size)


def summary_of(trials: Iterable[Trial]) -> Rows:
    """Each cell has the intervals that hold, of those given; the median error; and the median margin."""
    yield ["scan", "boundary", *FIGURES]
    groups: dict[tuple[str, str], dict[str, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in trials:
        if np.isfinite(trial.estimate.value) and trial.truth > 0:
            groups[trial.platform, trial.boundary][trial.figure].append(trial)
    for group, by_figure in groups.items():
        yield [*group, *(_cell(by_figure[figure]) for figure in FIGURES)]


def _cell(trials: list[Trial]) -> str:
    if not trials:
        return "empty"
    error = np.median([trial.estimate.value / trial.truth - 1 for trial in trials])
    margin = np.median([trial.estimate.interval[1] / trial.estimate.value - 1 for trial in trials])
    return f"{sum(trial.holds for trial in trials)} of {len(trials)}, {error:+.0%} ± {margin:.0%}"


def generated(folder: Path) -> Rows:
    trials = list(_generated_trials(folder))
    yield from summary_of(trials)
    walks = [trial.estimate for trial in trials if trial.platform.startswith("walk") and trial.figure == "basal_area"]
    narrow_count = sum(estimate.interval[1] <= 1.1 * estimate.value for estimate in walks)
    yield ["walk, within ± 10 %", "both", "", f"{narrow_count} of {len(walks)}"]


def _true_pines() -> Table:
    """The field's DBHs and heights, where the full scan has the stems. Their volumes aren't known."""
    las = laspy.read(scan_path("pines_uls"))
    xyz, ids = las.xyz, np.array(las.ReferenceID)
    rows = []
    for tree in read_csv(DATA / "stands/pines_field.csv"):
        points = xyz[ids == int(tree["ReferenceID"])]
        at_breast_height = points[abs(points[:, 2] - points[:, 2].min() - 1.3) < 0.3]
        rows.append((*np.median(at_breast_height[:, :2], axis=0), float(tree["dbh_m"]), float(tree["height_m"])))
    x, y, dbh, heights = np.transpose(rows)
    volumes = dict.fromkeys(("stem_volume_m3", "merchantable_volume_m3"), np.full(len(rows), np.nan))
    return table_of(x=x, y=y, dbh_m=dbh, height_m=heights, broken=np.zeros(len(rows), bool), **volumes)


def pines(folder: Path) -> Rows:
    """Real trees on modelled ground, without a boundary. The field's figure is in brackets."""
    figures = FIGURES[:5]
    yield ["scan", *figures]
    trees = _true_pines()
    for name in ("pines_tls", "pines_uls", "pines_single", "pines_drone"):
        main(["segment", str(scan_path(name)), str(folder / f"{name}.laz")])
        plot = counted(measured_scan(folder / f"{name}.laz"), None, None)
        truths = true_figures(trees, plot.outline, None)
        yield [name, *(_beside_truth(plot.figures[figure], truths[figure]) for figure in figures)]


def _beside_truth(estimate: Estimate, truth: float) -> str:
    margin = estimate.interval[1] - estimate.value
    return f"{estimate.value:.3g} ± {margin:.2g} ({truth:.3g})" if np.isfinite(margin) else f"empty ({truth:.3g})"


if __name__ == "__main__":
    print_parts(__doc__, generated, pines)
