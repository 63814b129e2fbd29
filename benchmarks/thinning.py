"""The paper's presets on sparse scans, with thresholds that follow the spacing and with the paper's fixed ones."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import laspy
import numpy as np
from accuracy import thinned
from measuring import FIXED, f1_and_miou, matched, print_table, scan_path

from pdal_treex import InputError, segment
from pdal_treex.cloud.arrays import Array

TLS_STANDS = ("lodgepole_tls", "mixed_tls", "pines_tls")
SPARSE_SCANS = {
    "tls": ("leaf_off_tls", "pines_single", "mixed_single", "pine_plot_tls", "slope_mls", "spruce_single_tls"),
    "uls": ("pines_uls", "br01_uls", "slope_uls", "closed_canopy_uls"),
}


def thinnings(xyz: Array) -> Iterator[tuple[str, Array]]:
    """Yields a name, and the rows that are kept."""
    yield "as scanned", np.arange(len(xyz))
    for centimetres in (2, 3, 5, 8):
        yield f"one point per {centimetres} cm", thinned(xyz, centimetres / 100)
    draws = np.random.default_rng(2026).random(len(xyz))
    for one_in in (4, 10, 50):
        yield f"a random 1 in {one_in}", np.flatnonzero(draws < 1 / one_in)


def outcome(las: laspy.LasData, rows: Array, preset: str, settings: dict[str, bool]) -> str:
    """F1 and mIoU where the scan has labels, and otherwise the number of trees."""
    xyz = las.xyz[rows]
    try:
        result = segment(xyz, las.intensity[rows], preset, settings=settings)
    except InputError:
        return "stops"
    if "ReferenceID" not in las.point_format.dimension_names:
        return f"{len(result.trees)} trees"
    return f1_and_miou([matched(xyz, result.tree_ids, las.ReferenceID[rows], fully_labelled=True)])


def main() -> None:
    logging.disable()
    cells: dict[str, list[str]] = {}
    for name in TLS_STANDS:
        las = laspy.read(scan_path(name))
        for label, rows in thinnings(las.xyz):
            both = f"{outcome(las, rows, 'tls', {})} ({outcome(las, rows, 'tls', FIXED)})"
            cells.setdefault(label, []).append(both)
    print_table(["`tls`: F1 / mIoU (fixed)", *TLS_STANDS], ([label, *row] for label, row in cells.items()))

    table = []
    for preset, names in SPARSE_SCANS.items():
        for name in names:
            las = laspy.read(scan_path(name))
            rows = np.arange(len(las))
            table.append([f"{name}, `{preset}`", outcome(las, rows, preset, {}), outcome(las, rows, preset, FIXED)])
    print_table(["F1 / mIoU, or trees", "following the spacing", "fixed"], table)


if __name__ == "__main__":
    main()
