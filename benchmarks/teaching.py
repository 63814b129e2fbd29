"""What `train` gains, what it costs, and what other plots lose by it.

    maps        taught by the stem maps of half the clusters of vercors, and scored on the other half's
    marsh, airborne, views, ground
                ten lessons on labelled real plots, each scored on the other plots of its kind and on other kinds
    generated   taught by one generated plot of a kind that no model has seen, and scored on four others

The shipped model has learned from the marsh and the airborne plots, so their lessons start from --generated-only. That
is `generated_only.npz`, which `scripts/train` leaves in its folder of models.
"""

from __future__ import annotations

import argparse
import csv
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import laspy
import numpy as np
from measuring import COMMAND, FOLDS, JITTERS, Rows, jittered, matched, print_table, read_csv, scan_path, timed
from stem_maps import VERCORS, as_f1, counts_against_maps
from threadpoolctl import threadpool_limits

from pdal_treex import segment
from pdal_treex.canopy.model import model_file, model_of
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.scores import pooled
from pdal_treex.jobs.train.plots import labelled_plots
from pdal_treex.synthetic.kinds import HELD_OUT
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand
from pdal_treex.training.lessons import BY_LABELS, Lesson
from pdal_treex.training.rehearsal import Rehearsal

_MARSH = [name for fold in FOLDS for name in fold[1:]]
_KINDS = {
    "marsh": _MARSH,
    "airborne": [fold[0] for fold in FOLDS],
    "views": ["pines_drone", "mixed_drone", "pines_single", "mixed_single"],
    "ground": ["lodgepole_tls", "mixed_tls", "pines_uls", "leaf_off_tls"],  # pines_tls has the trees of pines_uls.
}
_TEACHERS = {
    "marsh": [_MARSH[::2], _MARSH[1::2], _MARSH[:3]],
    "airborne": [["lpine1_als"], ["lpine5_als"], ["smaple_als"]],
    "views": [["pines_drone"], ["mixed_single"]],
    "ground": [["mixed_tls"], ["leaf_off_tls"]],
}
_SEEDS = range(40_000, 40_005)  # None that a network was trained on. The first is for teaching.
_POOL = ThreadPoolExecutor(1)


@cache
def scores_of(path: Path, model: Path | None, seed: int) -> Array:
    """F1 and mIoU. Every unmatched tree is false."""
    las = laspy.read(path)
    tree_ids = segment(jittered(las.xyz, seed), classification=las.classification, model=model).tree_ids
    scores = pooled([matched(las.xyz, tree_ids, las.ReferenceID, fully_labelled=True)])
    return np.array([scores["f1"], scores["miou"]])


def mean_scores(paths: Sequence[Path], model: Path | None, seeds: Sequence[int] = JITTERS) -> Array:
    return np.mean([scores_of(path, model, seed) for path in paths for seed in seeds], axis=0)


def change_on(kind: str, start: Path | None, model: Path | None) -> str:
    """What a kind of plot gains in F1 and mIoU, by one jitter."""
    if model == start:
        return "0 / 0"
    paths = list(map(scan_path, _KINDS[kind]))
    return "{:+.3f} / {:+.3f}".format(*mean_scores(paths, model, JITTERS[:1]) - mean_scores(paths, start, JITTERS[:1]))


def written(rows: Sequence[Mapping[str, str]], path: Path) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def maps(folder: Path) -> Rows:
    kinds = ("airborne", "marsh")
    yield ["taught by", "F1 (matched, false, missed)", "with splitting 0.3", "taught", *kinds, "seconds", "peak GB"]
    plots = read_csv(VERCORS / "truth.csv")
    clusters = sorted({plot["cluster"] for plot in plots})
    totals = np.zeros((3, 3))
    for half, name in enumerate(("odd", "even")):
        teachers = {plot["plot"] for plot in plots if plot["cluster"] in clusters[half::2]}
        sheet, boundaries = (
            written([row for row in read_csv(VERCORS / table) if row["plot"] in teachers], folder / table)
            for table in ("field.csv", "plots.csv")
        )
        scans = [VERCORS / f"scans/{teacher}.laz" for teacher in sorted(teachers)]
        model = folder / f"{name}.npz"
        cost = timed([*COMMAND, "train", *scans, model, "--field", sheet, "--plots", boundaries, "--threads", 1])
        score = partial(counts_against_maps, [plot for plot in plots if plot["plot"] not in teachers])
        counts = np.array([score(None), score(None, splitting=0.3), score(model)])
        totals += counts
        changes = [change_on(kind, None, model) for kind in kinds]
        yield [f"the {name} clusters", *map(as_f1, counts), *changes, f"{cost.seconds:.0f}", f"{cost.peak / 1e9:.1f}"]
    yield ["both ways round", *map(as_f1, totals), "", "", "", ""]


@cache
def rehearsal_of(start: Path | None) -> Rehearsal:
    """It depends on the start alone, so the lessons share it. Their seconds leave it out."""
    return Rehearsal.generated(model_of(model_file(start)), _POOL)


def lesson(
    start: Path | None, teachers: Sequence[Path], others: Sequence[Path], model: Path
) -> tuple[list[object], Path | None]:
    """Teaches as `train` does. Returns a table's row, and the model: that is `start` if nothing was learned."""
    rehearsal = rehearsal_of(start)
    started = time.process_time()
    plots = labelled_plots(teachers, "ReferenceID", None, False, None, 1)
    with threadpool_limits(1, "blas"):
        taught = Lesson.of(model_of(model_file(start)), plots, BY_LABELS, lambda: rehearsal, _POOL)
    seconds = time.process_time() - started
    share = taught.trials.supported_share()
    taught.model().save(model)
    scores = (
        ["{:.3f} / {:.3f}".format(*mean_scores(others, path)) for path in (start, model)] if share else ["", "the same"]
    )
    names = ", ".join(path.stem for path in teachers)
    return [names, len(taught.trials.plot_numbers), share, f"{seconds:.0f}", *scores], model if share else start


_LESSON_HEADER = ["taught by", "trees", "share taken", "CPU seconds", "the others' F1 / mIoU before", "after"]


def real_plots(kind: str, start: Path | None, folder: Path) -> Rows:
    other_kinds = [other for other in _KINDS if other != kind]
    yield [*_LESSON_HEADER, *other_kinds]
    for number, teachers in enumerate(_TEACHERS[kind]):
        others = [scan_path(name) for name in _KINDS[kind] if name not in teachers]
        row, model = lesson(start, list(map(scan_path, teachers)), others, folder / f"{kind}_{number}.npz")
        yield [*row, *(change_on(other, start, model) for other in other_kinds)]


def flown(kind: str, seed: int, folder: Path) -> Path:
    forest = scan(make_stand(seed, [kind], 45, 1.1, False, grain=5), Scanner("aircraft", 1, 15, 0.08, 1), seed)
    forest.write(path := folder / f"{kind}_{seed}.laz")
    return path


def generated(folder: Path) -> Rows:
    yield [*_LESSON_HEADER]
    for kind in HELD_OUT:
        teacher, *others = (flown(kind, seed, folder) for seed in _SEEDS)
        yield lesson(None, [teacher], others, folder / f"{kind}.npz")[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=["maps", *_KINDS, "generated"])
    parser.add_argument("--generated-only", type=Path, metavar="MODEL", help="a model that has seen no real plot")
    arguments = parser.parse_args()
    starts = dict.fromkeys(("marsh", "airborne"), arguments.generated_only)
    if not arguments.generated_only and starts.keys() & arguments.parts:
        parser.error("marsh and airborne need --generated-only")
    parts: dict[str, Callable[[Path], Rows]] = {
        "maps": maps,
        "generated": generated,
        **{kind: partial(real_plots, kind, starts.get(kind)) for kind in _KINDS},
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.parts:
            table = parts[name](Path(scratch))
            print_table(list(map(str, next(table))), table)


if __name__ == "__main__":
    main()
