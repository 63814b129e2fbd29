"""Surveys: a part of a remote index, the inventory in tiles against that in one piece, and a report of many trees."""

from __future__ import annotations

import sys
import time
from pathlib import Path

import laspy
import numpy as np
import rasterio
from measuring import COMMAND, ROOT, Rows, print_parts, read_csv, timed, write_mosaic

from pdal_treex.inventory.figures import stand_figures
from pdal_treex.inventory.stand import CURVE, Stand, TreeShape
from pdal_treex.inventory.table import TREE, with_column
from pdal_treex.report.page import Overview, report_html

sys.path.append(str(ROOT / "tests"))
from browsers import headless
from helpers import gathered
from octrees import write_copc, write_deep_ept
from servers import serving

_NODE_POINTS = 20_000


def within(folder: Path) -> Rows:
    yield ["mosaic", "index", "bytes fetched", "requests, failed", "trees, whole run", "points in the same tree"]
    for name, columns, rows in (("pines_drone", 9, 9), ("lpine1_als", 7, 7)):
        own = folder / name
        own.mkdir()
        write_mosaic(name, columns, rows, own / "in.laz")
        timed([*COMMAND, "segment", own / "in.laz", own / "whole.laz", "--table", own / "whole.csv"])
        las, labels = laspy.read(own / "in.laz"), np.array(laspy.read(own / "whole.laz").TreeID)
        write_deep_ept(las, own / "EPT", _NODE_POINTS)
        write_copc(las, own / "COPC", _NODE_POINTS)
        (x, y), sides = las.xyz[:, :2].min(axis=0) + 0.7 * np.ptp(las.xyz[:, :2], axis=0), np.ptp(las.xyz, axis=0)
        trees = read_csv(own / "whole.csv")
        inside = [int(row["tree_id"]) for row in trees if np.hypot(float(row["x"]) - x, float(row["y"]) - y) <= 15]
        for index in ("EPT", "COPC"):
            with serving(own, fails_every=7) as site:
                timed([*COMMAND, "tile", f"{site.address}/{index}", own / f"{index}.out", "--within", f"{x},{y},15"])
            points, found = gathered(own / f"{index}.out"), read_csv(own / f"{index}.out/trees.csv")
            ours, theirs = np.zeros_like(labels), labels * np.isin(labels, inside)
            ours[points["gps_time"].astype(int)] = np.array([0, *inside, *[-1] * len(found)])[points["TreeID"]]
            size = sum(path.stat().st_size for path in [own / index, *(own / index).rglob("*.*")])
            yield [
                f"{name}, {sides[0]:.0f} m by {sides[1]:.0f} m, {len(las) / 1e6:.0f} M points",
                index,
                f"{site.sent / size:.1%}",
                f"{len(site.requests)}, {site.faults}",
                f"{len(found)}, {len(inside)}",
                f"{(ours == theirs)[(ours != 0) | (theirs != 0)].mean():.3%}",
            ]


def inventory(folder: Path) -> Rows:
    yield [
        "mosaic",
        "M points",
        "equal rows",
        "equal sections",
        "equal pixels",
        "time to untiled",
        "GB: untiled, worker",
    ]
    for name, columns, rows in (("lpine1_als", 7, 7), ("pines_tls", 5, 2)):
        points = write_mosaic(name, columns, rows, folder / "in.laz")
        timed([*COMMAND, "segment", folder / "in.laz", folder / "trees.laz"])
        whole, tiled = folder / f"{name}.whole", folder / f"{name}.tiled"
        once = timed([*COMMAND, "inventory", folder / "trees.laz", whole])
        parts = timed([*COMMAND, "inventory", folder / "trees.laz", tiled, "--workers", 2])
        tables = [
            [(own / table).read_text().splitlines()[1:] for own in (whole, tiled)]
            for table in ("trees.csv", "stem_curves.csv")
        ]
        same = []
        for raster in ("terrain.tif", "canopy_height.tif"):
            with rasterio.open(whole / raster) as theirs, rasterio.open(tiled / raster) as ours:
                same.append((theirs.read(1) == ours.read(1)).mean())
        yield [
            name,
            f"{points / 1e6:.1f}",
            *(f"{len(set(a) & set(b)):,} of {max(len(a), len(b)):,}" for a, b in tables),
            f"{min(same):.3%}",
            f"{parts.seconds / once.seconds:.1f}",
            f"{once.peak / 1e9:.1f}, {parts.child_peak / 1e9:.1f}",
        ]


def _generated_stand(count: int) -> Stand:
    random = np.random.default_rng(0)
    table = with_column(np.zeros(count, TREE), "stem_volume_m3", random.uniform(0.1, 2, count))
    table = with_column(table, "contested", random.uniform(0, 0.33, count), before="confidence")
    table = with_column(table, "counted", np.ones(count, bool), before="confidence")
    for name in TREE.names or ():
        if table[name].dtype == float:
            table[name] = random.uniform(0.3, 1, count) * {"height_m": 30, "dbh_m": 0.5, "crown_base_m": 8}.get(name, 5)
    table["x"], table["y"] = random.uniform(0, np.sqrt(20 * count), (2, count)) + np.array([[500_000], [5_400_000]])
    table["tree_id"], table["found_by"], table["points"] = (
        np.arange(1, count + 1),
        "stem",
        random.integers(1, 10**5, count),
    )
    ring, points = 2 * np.exp(2j * np.pi * np.arange(24) / 24), random.uniform([-2, -2, 0], [2, 2, 20], (9000, 3))
    outline, curve = np.column_stack([ring.real, ring.imag]), np.zeros(40, CURVE)
    feet = np.column_stack([table["x"], table["y"], table["z"]])
    return Stand(table, [TreeShape(foot, outline + foot[:2], curve, points, points[:2000, :2] / 10) for foot in feet])


def report(folder: Path) -> Rows:
    yield ["trees", "MB", "seconds to open", "to sort", "to draw the map"]
    with headless() as browser:

        def seconds(script: str, page: str = "") -> str:
            """Until the next frame is on the screen."""
            started = time.perf_counter()
            if page:
                browser.get(page)
            browser.execute_async_script(f"{script}; requestAnimationFrame(() => setTimeout(arguments[0]))")
            return f"{time.perf_counter() - started:.2f}"

        for count in (1000, 100_000):
            stand = _generated_stand(count)
            figures = stand_figures(stand.table, 20.0 * count, (0.5, count))
            page = report_html(stand, Overview("generated", "TreeID", 0, (1, 1), figures))
            (path := folder / f"{count}.html").write_text(page, encoding="utf-8")
            browser.get("about:blank")
            opening = seconds("", path.as_uri())
            yield [
                f"{count:,}",
                f"{len(page) / 1e6:.0f}",
                opening,
                seconds("COLUMNS[1].heading.click()"),
                seconds("map.draw()"),
            ]


if __name__ == "__main__":
    print_parts(__doc__, within, inventory, report)
