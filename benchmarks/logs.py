"""The volumes by assortment against those of true stems, and against real stems whose upper part is hidden."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from measuring import Rows, print_parts, read_csv, scan_path
from remeasuring import SCANNERS

from pdal_treex import plots
from pdal_treex.cloud.array_types import Table
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.measures import CURVE
from pdal_treex.inventory.volumes import STUMP, USUAL_FORM, cylinders, measured_volume
from pdal_treex.stand.estimates import best
from pdal_treex.stand.logs import cut_logs
from pdal_treex.stand.logs.assortments import Assortments, LogKind
from pdal_treex.stand.logs.bucking import best_cuts
from pdal_treex.synthetic.scanner import scan
from pdal_treex.synthetic.stands import make_stand

_KINDS = ("pine", "spruce", "broadleaf", "longleaf")
_SEEDS = range(63_000, 63_024)  # Nothing was tuned on these.
_LABELLED_SCANS = ("lodgepole_tls", "mixed_tls", "pines_tls", "leaf_off_tls")
_OTHER_SCANS = ("conifers_mls", "pine_plot_tls", "slope_mls")
_LEAST_REACH = 0.65  # The share of the height that a real curve must reach, to serve as the truth.
_STEP = 0.1  # Metres.


def _assortments(max_sweep: float) -> Assortments:
    kinds = (
        LogKind("sawlog", 4, 0.2, max_sweep=max_sweep, trim=0.1, price=90),
        LogKind("sawlog", 5, 0.2, max_sweep=max_sweep, trim=0.1, price=90),
        LogKind("small log", 3, 0.14, max_sweep=1.5 * max_sweep, trim=0.1, price=60),
        LogKind("pulpwood", 3, 0.07, price=35),
    )
    return Assortments("benchmark", kinds)


_TABLES = {"none": _assortments(np.inf), "2 cm/m": _assortments(2), "1 cm/m": _assortments(1)}
_NAMES = _TABLES["none"].names


def _measured(path: Path, folder: Path, id: str | None = None) -> tuple[Table, list[Array]]:
    """Labels a scan, and returns its trees and their stem curves."""
    trees = plots(path, folder / path.stem, id=id)["trees"]
    rows = read_csv(folder / path.stem / "stem_curves.csv")
    sections = np.array([tuple(float(row[name]) for name in CURVE.names or ()) for row in rows], CURVE)
    return trees, [sections[sections["tree_id"] == tree_id] for tree_id in trees["tree_id"]]


def _our_volumes(assortments: Assortments, trees: Table, curves: Sequence[Array] | None, volumes: Array) -> Array:
    unknown = np.full(len(trees), "")
    is_measured = np.isfinite(trees["stem_volume_m3"])
    cutting = cut_logs(
        assortments,
        dbh=best(trees, "dbh_m"),
        heights=trees["height_m"],
        volumes=volumes,
        species=unknown,
        leaf_types=unknown,
        broken=trees["broken"],
        curves=curves and [curve if is_measured[row] else None for row, curve in enumerate(curves)],
    )
    return np.nansum(cutting.volumes, axis=0)


def _true_volumes(assortments: Assortments, axis: Array) -> Array:
    """Scales every possible log of a generated stem, centimetre by centimetre, and sums those of the best cutting."""
    lengths = np.append(0, np.linalg.norm(np.diff(axis[:, :3], axis=0), axis=1).cumsum())
    starts = np.arange(STUMP, lengths[-1], _STEP)
    volumes = np.zeros((len(assortments.kinds), len(starts)))
    for number, kind in enumerate(assortments.kinds):
        shares = np.linspace(0, 1, round(100 * kind.length) + 1)
        along = starts[:, None] + kind.length * shares
        *centres, radii = (np.interp(along, lengths, column) for column in axis.T)
        offsets = [line - line[:, :1] * (1 - shares) - line[:, -1:] * shares for line in centres]
        sweeps = 100 * np.linalg.norm(offsets, axis=0).max(axis=1) / kind.length
        is_allowed = starts + kind.length + kind.trim <= lengths[-1]
        is_allowed &= (2 * radii[:, -1] >= kind.min_top_diameter) & (sweeps <= kind.max_sweep)
        volumes[number] = is_allowed * np.pi * (radii**2).mean(axis=1) * kind.length
    worths = volumes * [[kind.price] for kind in assortments.kinds]
    cuts = best_cuts(worths[:, :, None], np.array([kind.span(_STEP) for kind in assortments.kinds]))
    columns = np.array([_NAMES.index(kind.assortment) for kind in assortments.kinds])
    return np.bincount(columns[cuts.kinds], volumes[cuts.kinds, cuts.starts], len(_NAMES))


def _errors(ours: Array, true: Array) -> list[str]:
    """For each assortment and for all, the error of the sum over the stands, which are the rows."""
    ours = np.append(ours.sum(axis=0), ours.sum())
    true = np.append(true.sum(axis=0), true.sum())
    return [f"{found / volume - 1:+.1%} of {volume:.0f} m³" for found, volume in zip(ours, true, strict=True)]


def generated(folder: Path) -> Rows:
    """Whole stands on a walk, so missed and false trees count too."""
    yield ["most sweep of a sawlog", "stands", *_NAMES, "all logs"]
    kinds = np.resize(_KINDS, len(_SEEDS))
    ours = np.zeros((len(_TABLES), len(_SEEDS), len(_NAMES)))
    true = np.zeros_like(ours)
    for stand, seed in enumerate(_SEEDS):
        scene = make_stand(seed, [kinds[stand]], 26, 0.9)
        scan(scene, SCANNERS["walk"], seed).write(path := folder / f"{seed}.laz")
        trees, curves = _measured(path, folder)
        for table, assortments in enumerate(_TABLES.values()):
            ours[table, stand] = _our_volumes(assortments, trees, curves, best(trees, "stem_volume_m3"))
            true[table, stand] = sum(_true_volumes(assortments, axis) for axis in scene.axes)
    for table, limit in enumerate(_TABLES):
        yield [limit, f"all {len(_SEEDS)}", *_errors(ours[table], true[table])]
        for kind in _KINDS:
            yield [limit, kind, *_errors(ours[table, kinds == kind], true[table, kinds == kind])]
        misses = np.median(abs(ours[table] - true[table]), axis=0)
        yield [limit, "a stand's median miss", *(f"{miss:.2f} m³" for miss in misses), ""]


def _well_measured(folder: Path) -> tuple[Table, list[Array]]:
    """The real, whole stems whose curves reach high, and have four sections in the lowest three tenths."""
    tables = []
    curves = []
    for name in _LABELLED_SCANS + _OTHER_SCANS:
        trees, all_curves = _measured(scan_path(name), folder, "ReferenceID" if name in _LABELLED_SCANS else None)
        for row in np.flatnonzero(np.isfinite(trees["stem_volume_m3"]) & ~trees["broken"]):
            shares = all_curves[row]["height_m"] / trees["height_m"][row]
            if shares[-1] >= _LEAST_REACH and (shares < 0.3).sum() >= 4:
                tables.append(trees[["dbh_m", "dbh_estimated_m", "height_m", "broken", "stem_volume_m3"]][[row]])
                curves.append(all_curves[row])
    return np.concatenate(tables), curves


def hidden(folder: Path) -> Rows:
    """Real stems cut from a part of their curves, against the same stems cut from all of them."""
    trees, curves = _well_measured(folder)
    yield ["most sweep of a sawlog", f"known of the {len(trees)} stems", *_NAMES, "all logs"]
    dbh, heights, volumes = trees["dbh_m"], trees["height_m"], trees["stem_volume_m3"]
    cases: dict[str, tuple[list[Array] | None, Array]] = {}
    for share in (0.5, 0.3):
        lower = [curve[curve["height_m"] < share * height] for curve, height in zip(curves, heights, strict=True)]
        stems = zip(lower, dbh, heights, strict=True)
        lower_volumes = np.array([measured_volume(*stem, unit=1, is_broken=False) for stem in stems])
        usual_volumes = USUAL_FORM * cylinders(dbh, heights)
        cases[f"the lowest {share:.0%}"] = lower, np.where(np.isnan(lower_volumes), usual_volumes, lower_volumes)
    cases["DBH, height and volume"] = None, volumes
    cases["DBH and height"] = None, USUAL_FORM * cylinders(dbh, heights)
    for limit, assortments in _TABLES.items():
        true = _our_volumes(assortments, trees, curves, volumes)
        for known, case in cases.items():
            yield [limit, known, *_errors(_our_volumes(assortments, trees, *case)[None], true[None])]


def speed(folder: Path) -> Rows:
    yield ["modelled stems", "kinds of log", "logs", "CPU seconds"]
    random = np.random.default_rng(0)
    dbh = random.uniform(0.08, 0.6, 300_000)
    heights = (8 + 45 * dbh) * random.uniform(0.8, 1.2, len(dbh))
    volumes = USUAL_FORM * cylinders(dbh, heights)
    unknown = np.full(len(dbh), "")
    sawlogs = tuple(LogKind("sawlog", length, 0.18, price=90) for length in np.arange(3.1, 6.2, 0.3))
    for kinds in (_TABLES["none"].kinds, _TABLES["none"].kinds + sawlogs):
        started = time.process_time()
        cutting = cut_logs(
            Assortments("", kinds), dbh=dbh, heights=heights, volumes=volumes, species=unknown, leaf_types=unknown
        )
        yield [f"{len(dbh):,}", len(kinds), f"{len(cutting.logs):,}", f"{time.process_time() - started:.0f}"]


if __name__ == "__main__":
    print_parts(__doc__, generated, hidden, speed)
