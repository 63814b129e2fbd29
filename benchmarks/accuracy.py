"""Accuracy on the real scans, also thinned, turned and blurred."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator

import laspy
import numpy as np
from measuring import (
    FIXED,
    STANDS,
    br01_errors,
    f1_and_miou,
    matched,
    paper_preset,
    pine_errors,
    print_table,
    scan_path,
)

from pdal_treex import segment, take_inventory
from pdal_treex.cloud.arrays import Array
from pdal_treex.inventory.scores import match


def thinned(xyz: Array, size: float) -> Array:
    """The first row in each voxel."""
    cells = ((xyz - xyz.min(axis=0)) / size).astype(np.int64)
    return np.unique(np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1)), return_index=True)[1]


def variations(xyz: Array) -> Iterator[tuple[str, Array, Array]]:
    """A name, coordinates, and the rows that they come from."""
    everything, random = np.arange(len(xyz)), np.random.default_rng(2026)
    yield "as scanned", xyz, everything
    for size in (0.03, 0.05, 0.08):
        rows = thinned(xyz, size)
        yield f"one point per {size * 100:.0f} cm", xyz[rows], rows
    rows = everything[random.random(len(xyz)) < 0.1]
    yield "a random tenth", xyz[rows], rows
    cos, sin = np.cos(np.radians(63)), np.sin(np.radians(63))
    yield "turned by 63°", (xyz - xyz[0]) @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]), everything
    yield "1.5 cm of noise added", xyz + random.normal(0, 0.015, xyz.shape), everything


def dbh_cell(errors: Array) -> str:
    return f"{np.nanmean(abs(errors)) * 100:.2f} cm, {np.isfinite(errors).sum()} of {len(errors)}"


def main() -> None:
    scores: dict[str, list[str]] = {}
    diameters: dict[str, list[str]] = {}
    for name in STANDS:
        las = laspy.read(scan_path(name))
        reference = np.array(las.ReferenceID)
        runs = [("`tls` or `uls`", paper_preset(name), las.xyz, np.arange(len(las)))]
        runs += [(f"`auto`, {label}", "auto", xyz, rows) for label, xyz, rows in variations(las.xyz)]
        for label, preset, xyz, rows in runs:
            result = segment(xyz, las.intensity[rows], preset, settings=None if preset == "auto" else FIXED)
            matching = matched(xyz, result.tree_ids, reference[rows])
            scores.setdefault(label, []).append(f1_and_miou([matching]))
            if name.startswith("pines") and len(diameters.setdefault(name, [])) < 2:
                diameters[name].append(dbh_cell(pine_errors(matching, result.trees, "dbh_m")))
    for cells in scores.values():
        cells.append(
            "{:.3f} / {:.3f}".format(*np.mean([list(map(float, cell.split(" / "))) for cell in cells], axis=0))
        )
    print_table(["F1 / mIoU", *STANDS, "mean"], ([label, *cells] for label, cells in scores.items()))

    las = laspy.read(scan_path("br01_uls"))
    results = segment(las.xyz, las.intensity, "uls", settings=FIXED), segment(las.xyz, las.intensity)
    diameters["br01_uls"] = [dbh_cell(br01_errors(result.trees)) for result in results]
    print_table(
        ["DBH error, trees with a DBH", "`tls` or `uls`", "`auto`"], ([n, *cells] for n, cells in diameters.items())
    )

    counts = []
    for name in ("pine_plot_tls", "conifers_mls", "slope_mls"):
        by_auto = segment(laspy.read(scan_path(name)).xyz).trees
        counts.append([name, *((by_auto["found_by"] == how).sum() for how in ("stem", "crown"))])
    print_table(["trees found", "`auto`, by stems", "by crowns"], counts)

    with tempfile.TemporaryDirectory() as folder:
        trees = take_inventory(scan_path("pines_tls"), folder, "ReferenceID")
    itself = match(trees["tree_id"], trees["tree_id"])
    height = f"{np.median(abs(pine_errors(itself, trees, 'height_m'))):.2f} m"
    print_table(
        ["inventory", "DBH error", "median height error"],
        [["pines_tls", dbh_cell(pine_errors(itself, trees, "dbh_m")), height]],
    )


if __name__ == "__main__":
    main()
