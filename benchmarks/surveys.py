"""Surveys: a part of a remote index, the inventory in tiles and its memory, and a report of many trees."""

from __future__ import annotations

import shutil
import sys
import time
from pathlib import Path

import laspy
import numpy as np
import rasterio
import shapely
from measuring import COMMAND, ROOT, Rows, print_parts, read_csv, timed, write_mosaic

from pdal_treex.inventory.canopy_cells import joined_cells
from pdal_treex.inventory.crown_traits import TRAITS
from pdal_treex.inventory.measures import CURVE, TreeShape
from pdal_treex.inventory.table import TREE, with_column
from pdal_treex.io.stand_options import Counting, read_stand_options
from pdal_treex.report.page import CloudOverview, report_html
from pdal_treex.settings import PRESETS
from pdal_treex.stand.boundaries import polygons_of
from pdal_treex.stand.results import results_of
from pdal_treex.stand.scans import MeasuredScan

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


def memory(folder: Path) -> Rows:
    """The largest worker of an inventory in tiles, against its share of `--memory`."""
    yield ["mosaic", "M points", "options", "seconds", "a worker's share, GB", "largest worker, GB"]
    mosaics: dict[tuple[str, int, int], list[tuple[float, int, list[str]]]] = {
        ("pines_tls", 5, 2): [(8, 2, []), (3, 1, ["--wood-only", "--coloured"])],
        ("br01_uls", 4, 4): [(3, 2, [])],
        ("lpine1_als", 7, 7): [(1.5, 2, [])],
    }
    for (name, columns, rows), runs in mosaics.items():
        points = write_mosaic(name, columns, rows, folder / "in.laz")
        timed([*COMMAND, "segment", folder / "in.laz", folder / "trees.laz"])
        for gigabytes, workers, outputs in runs:
            options = ["--memory", f"{gigabytes}GB", "--workers", str(workers), *outputs]
            cost = timed([*COMMAND, "inventory", folder / "trees.laz", folder / "out", *options])
            shutil.rmtree(folder / "out")
            yield [
                name,
                f"{points / 1e6:.1f}",
                f"`{' '.join(options)}`",
                f"{cost.seconds:.0f}",
                f"{gigabytes / workers:.2f}",
                f"{cost.child_peak / 1e9:.2f}",
            ]


def generated_report(count: int) -> str:
    """Tree 4321 is the most contested, and the first 99 have no DBH."""
    random, side, numbers = np.random.default_rng(0), (20 * count) ** 0.5, np.arange(1, count + 1)
    table = with_column(np.zeros(count, TREE), "stem_volume_m3", np.full(count, np.nan))
    table = with_column(table, "contested", (numbers == 4321) / 2)
    table["tree_id"], table["dbh_quality"], table["points"], table["crown_diameter_m"] = numbers, 1, 9000, 4
    low, high = [0, 0, 0.2, 15], [side, side, 0.5, 30]
    table["x"], table["y"], table["dbh_m"], table["height_m"] = random.uniform(low, high, (count, 4)).T
    table["dbh_m"][:99], table["found_by"] = np.nan, "stem"
    ring, points = 2 * np.exp(2j * np.pi * np.arange(24) / 24), random.uniform([-2, -2, 0], [2, 2, 20], (9000, 3))
    outline, curve = np.column_stack([ring.real, ring.imag]), np.zeros(40, CURVE)
    feet = np.column_stack([table["x"], table["y"], table["z"]])
    shapes = [TreeShape(foot, outline + foot[:2], curve, points, points[:2000, :2] / 10) for foot in feet]
    crowns, scanned = polygons_of([shape.outline for shape in shapes]), shapely.box(0, 0, side, side)
    traits = np.full((count, len(TRAITS)), np.nan, np.float32)
    scan = MeasuredScan(
        "generated", table, [curve] * count, crowns, crowns, traits, joined_cells([]), scanned, side**2, 1, ""
    )
    results = results_of([scan], [{"": None}], read_stand_options(Counting(), PRESETS["auto"].stems), False)
    return report_html(results, shapes, CloudOverview("generated", "TreeID", 0, (1, 1)))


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
            page = generated_report(count)
            (path := folder / f"{count}.html").write_text(page, encoding="utf-8")
            browser.get("about:blank")
            opening = seconds("", path.as_uri())
            yield [
                f"{count:,}",
                f"{len(page) / 1e6:.0f}",
                opening,
                seconds("document.querySelectorAll('#table th')[1].click()"),
                seconds("map.draw()"),
            ]


if __name__ == "__main__":
    print_parts(__doc__, within, inventory, memory, report)
