"""How well species and leaf types are told on real plots, with a field sheet and without one."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import laspy
import numpy as np
from measuring import DATA, Rows, print_parts, read_csv, scan_path
from scipy.optimize import linear_sum_assignment

from pdal_treex import plots, segment
from pdal_treex.cloud.arrays import Array
from pdal_treex.cloud.patch import Patch, ticks
from pdal_treex.inventory.crown_traits import Signals, crown_traits
from pdal_treex.stand.species import FieldAmounts, SeenTrees, SpeciesEstimate, estimate_species, species_shares
from pdal_treex.stand.taxa import BROADLEAF, CONIFER, leaf_types_of

_NEON_GROUPS = 10
_PLOT_AREA = np.pi * 15**2  # Square metres, in vercors.
# Scans of one leaf type that the shipped model didn't learn from.
_PURE_SCANS = {
    "pines_drone": CONIFER,
    "slope_uls": CONIFER,
    "has_tree_id": CONIFER,
    "lodgepole_tls": CONIFER,
    "pines_single": CONIFER,
    "pine_plot_tls": CONIFER,
    "conifers_mls": CONIFER,
    "slope_mls": CONIFER,
    "spruce_single_tls": CONIFER,
    "leaf_off_tls": BROADLEAF,
}


@dataclass(frozen=True)
class MatchedTrees:
    """The trees of a set's scans. Each array has a row for each."""

    seen: SeenTrees
    species: Array  # That of the sheet's tree that it is paired with, or empty.
    scans: Array  # The name of its scan.
    plots: Array  # The name of the boundary that holds it, or empty.
    basal_areas: Array  # By the estimated DBH, in no unit.


def traits_of(las: laspy.LasData, heights: Array, tree_ids: Array) -> Array:
    patch = Patch(ticks(las.xyz - las.header.mins), las.header.mins, np.ones(3), None, threads=1)
    signals = Signals(np.array(las.intensity), np.array(las.return_number), np.array(las.number_of_returns))
    tree_ids = np.array(tree_ids, np.uint32)
    return crown_traits(patch, np.array(heights, np.float32), tree_ids, np.unique(tree_ids[tree_ids > 0]), signals)


@cache
def matched_trees(name: str) -> MatchedTrees:
    folder = DATA / name
    with TemporaryDirectory() as scratch:
        output = Path(scratch) / "plots"
        if name == "neon":
            plots(sorted(folder.glob("*.laz")), output)
        else:
            plots(folder / "scans", output, field=folder / "field.csv", plots=folder / "plots.csv")
        rows = read_csv(output / "trees.csv")
        if name == "neon":  # The table has MLBS_3 before MLBS_10, and the sorted files have it after.
            rows.sort(key=lambda row: row["plot"])
        clouds = {path.stem: laspy.read(path) for path in sorted(output.glob("labelled/*.laz"))}
    traits = [traits_of(las, las.HeightAboveGround, las.TreeID) for las in clouds.values()]
    scans = np.repeat(np.arange(len(clouds)), list(map(len, traits)))
    places = np.array([(float(row["x"]), float(row["y"])) for row in rows])
    return MatchedTrees(
        SeenTrees(np.concatenate(traits), places, scans),
        species=_species_by_boxes(rows) if name == "neon" else np.array([row["species"] for row in rows]),
        scans=np.array(list(clouds))[scans],
        plots=np.array([row["plot"] for row in rows]),
        basal_areas=np.array([float(row["dbh_estimated_m"] or row["dbh_m"] or 0) for row in rows]) ** 2,
    )


def _species_by_boxes(rows: list[dict[str, str]]) -> Array:
    """Pairs the crown boxes of neon one to one with treetops inside them, the nearer to the middle the better."""
    boxes = read_csv(DATA / "neon/crowns.csv")
    lows, highs = (np.array([[box[f"x{end}"], box[f"y{end}"]] for box in boxes], float) for end in ("min", "max"))
    tops = np.array([[row["top_x"], row["top_y"]] for row in rows], float)
    offsets = (abs(2 * tops[:, None] - lows - highs) / (highs - lows)).max(axis=2)  # 1 at a box's edge.
    listed = [""] * len(rows)
    for row, box in zip(*linear_sum_assignment(np.minimum(offsets, 1)), strict=True):
        if offsets[row, box] < 1:
            listed[row] = boxes[box]["species"]
    return np.array(listed)


@cache
def left_out(name: str) -> list[tuple[Array, SpeciesEstimate]]:
    """For each group of plots, which trees are in it, and what the sheets of the other plots make of all trees."""
    trees = matched_trees(name)
    groups = trees.scans.astype("U7") if name == "vercors" else trees.seen.scans % _NEON_GROUPS
    masks = [groups == group for group in np.unique(groups)]
    return [(is_out, estimate_species(trees.seen, np.where(is_out, "", trees.species))) for is_out in masks]


def _percent(is_true: Array) -> str:
    return f"{100 * np.mean(is_true):.1f} %" if np.size(is_true) else ""


def sheet(_: Path) -> Rows:
    yield ["set", "matched", "conifers right", "broadleaves right", "mean"]
    for name, site in (("vercors", ""), ("neon", ""), ("neon", "OSBS")):
        trees = matched_trees(name)
        truth = leaf_types_of(np.where(np.char.startswith(trees.scans, site), trees.species, ""))
        given = np.zeros_like(truth)
        for is_out, estimate in left_out(name):
            given[is_out] = estimate.leaf_type[is_out]
        shares = np.array([np.mean(given[truth == each] == each) for each in (CONIFER, BROADLEAF)])
        yield [site or name, np.count_nonzero(truth != ""), *map(_percent, shares), _percent(shares)]


def species(_: Path) -> Rows:
    """A tree's class is right if it holds the tree's species. The classes differ from one left-out group to another."""
    yield ["set", "species", "matched", "class right", "named alone", "commonest class"]
    for name in ("vercors", "neon"):
        trees = matched_trees(name)
        outcomes = np.array([outcome for part in left_out(name) for outcome in _outcomes(trees, *part)])
        listed, given, is_right = outcomes[:, 0], outcomes[:, 1], outcomes[:, 2] == "True"
        names, counts = np.unique(listed, return_counts=True)
        for each in names[np.argsort(-counts)][:5]:
            is_it = listed == each
            classes, class_counts = np.unique(given[is_it], return_counts=True)
            named = _percent(given[is_it] == each)
            yield [name, each, is_it.sum(), _percent(is_right[is_it]), named, classes[class_counts.argmax()]]
        yield [name, "all", len(listed), _percent(is_right), _percent(given == listed), ""]


def _outcomes(trees: MatchedTrees, is_out: Array, estimate: SpeciesEstimate) -> Iterator[tuple[str, str, bool]]:
    by_species = {name: each.name for each in estimate.classes for name in each.species}
    rests = {each.leaf_type: each.name for each in estimate.classes if each.has_others}
    rows = np.flatnonzero(is_out & (trees.species != ""))
    listed = trees.species[rows]
    for name, leaf_type, given in zip(listed, leaf_types_of(listed), estimate.species_estimated[rows], strict=True):
        yield name, given, given == by_species.get(name, rests.get(leaf_type))


def shares(_: Path) -> Rows:
    """Shares of a plot's basal area in vercors, in points. The baseline is the share on the other plots."""
    trees = matched_trees("vercors")
    field = _field_amounts(trees)
    names = [CONIFER, "PIAB", "ABAL", "FASY", "PISY", "ACPS"]
    results = []  # By plot, then the truth, the estimate, its error and the baseline, and then by name.
    for is_out, estimate in left_out("vercors"):
        tested = [field[name] for name in np.unique(trees.scans[is_out])]
        others = [plot for name, plot in field.items() if name not in trees.scans[is_out]]
        areas = [plot.rows for plot in tested]
        found = species_shares(estimate, trees.basal_areas, areas, [_PLOT_AREA] * len(areas), others)
        picks = np.equal.outer(found.leaf_types + found.species, names)  # A species that the others lack gets 0.
        estimates = np.hstack([found.leaf_type_shares, found.shares]) @ picks
        errors = np.hstack([found.leaf_type_errors, found.errors]) @ picks
        for plot, *predicted in zip(tested, estimates, errors, strict=True):
            results.append([_true_shares([plot], names), *predicted, _true_shares(others, names)])
    truth, estimates, errors, baseline = 100 * np.moveaxis(np.array(results), 1, 0)

    yield ["share of", "mean", "bias", "RMSE", "RMSE of the baseline", "plots within two errors"]
    squares = [((each - truth) ** 2).mean(axis=0) for each in (estimates, baseline)]
    figures = np.column_stack([truth.mean(axis=0), (estimates - truth).mean(axis=0), *np.sqrt(squares)])
    for name, row, is_within in zip(names, figures, (abs(estimates - truth) <= 2 * errors).T, strict=True):
        yield [name, *row.round(1), _percent(is_within)]


def _field_amounts(trees: MatchedTrees) -> dict[str, FieldAmounts]:
    sheet_rows = read_csv(DATA / "vercors/field.csv")
    field = {}
    for plot in read_csv(DATA / "vercors/plots.csv"):
        stems = [row for row in sheet_rows if row["plot"] == plot["plot"]]
        field[plot["plot"]] = FieldAmounts(
            rows=np.flatnonzero(trees.plots == plot["plot"]),
            species=np.array([stem["species"] for stem in stems]),
            amounts=np.array([float(stem["dbh_cm"]) for stem in stems]) ** 2,
            centre=(float(plot["x"]), float(plot["y"])),
            area=_PLOT_AREA,
        )
    return field


def _true_shares(field: list[FieldAmounts], names: list[str]) -> list[float]:
    listed = np.concatenate([plot.species for plot in field])
    amounts = np.concatenate([plot.amounts for plot in field])
    leaf_types = leaf_types_of(listed)
    return [amounts[(listed == name) | (leaf_types == name)].sum() / amounts.sum() for name in names]


def shipped(_: Path) -> Rows:
    yield ["set", "trees", "empty", "given", "right"]
    for name in ("vercors", "neon"):
        trees = matched_trees(name)
        truth = leaf_types_of(trees.species)
        yield _shipped_row(name, estimate_species(trees.seen).leaf_type[truth != ""], truth[truth != ""])
    rainforest = [_given_without_sheet(path) for path in sorted(DATA.glob("amazon/scans/*.laz"))]
    yield _shipped_row("amazon", np.concatenate(rainforest), BROADLEAF)
    for name, leaf_type in _PURE_SCANS.items():
        yield _shipped_row(name, _given_without_sheet(scan_path(name)), leaf_type)


def _given_without_sheet(path: Path) -> Array:
    found = segment(path)
    places = np.column_stack([found.trees["x"], found.trees["y"]])
    traits = traits_of(laspy.read(path), found.heights, found.tree_ids)
    return estimate_species(SeenTrees(traits, places, np.zeros(len(places), int))).leaf_type


def _shipped_row(name: str, given: Array, truth: Array | str) -> list[object]:
    is_given = given != ""
    return [name, len(given), _percent(~is_given), is_given.sum(), _percent((given == truth)[is_given])]


def speed(_: Path) -> Rows:
    """Copies of vercors, side by side, of which the first has the sheet."""
    trees = matched_trees("vercors")
    yield ["trees", "seconds without a sheet", "with one"]
    for copies in (1, 90):
        scans = np.concatenate([trees.seen.scans + 100 * copy for copy in range(copies)])
        listed = np.append(trees.species, np.full(len(scans) - len(trees.species), ""))
        seconds = []
        for sheet_species in (None, listed):
            seen = SeenTrees(np.tile(trees.seen.traits, (copies, 1)), np.tile(trees.seen.places, (copies, 1)), scans)
            start = time.process_time()
            estimate_species(seen, sheet_species)
            seconds.append(f"{time.process_time() - start:.1f}")
        yield [f"{len(scans):,}", *seconds]


if __name__ == "__main__":
    print_parts(__doc__, sheet, species, shares, shipped, speed)
