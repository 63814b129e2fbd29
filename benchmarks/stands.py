"""What --stands adds to the time and the memory of an inventory of 10 km²."""

from __future__ import annotations

import json
from pathlib import Path

import laspy
import numpy as np
import shapely
from measuring import COMMAND, Rows, print_parts, read_csv, scan_path, timed

_COPIES = 14  # Along each side.
_STANDS = 500
_FIELD_PLOTS = 40


def _write_survey(folder: Path) -> shapely.Polygon:
    """Labels a real airborne scan, and lays copies of it side by side as tiles. Returns their outline."""
    timed([*COMMAND, "segment", scan_path("sparse_closed_als"), folder / "one.laz"])
    las = laspy.read(folder / "one.laz")
    source = las.points.array.copy()
    (folder / "tiles").mkdir()
    for number, place in enumerate(np.ndindex(_COPIES, _COPIES)):
        for axis, steps in zip("XY", place, strict=True):
            las.points.array[axis] = source[axis] + steps * (np.ptp(source[axis]) + 1)
        for name in ("TreeID", "StemID"):
            las.points.array[name] = np.where(source[name] != 0, source[name] + number * source["TreeID"].max(), 0)
        las.write(folder / f"tiles/{number}.laz")
        if number == 0:
            south_west = las.xyz[:, :2].min(axis=0)
    return shapely.box(*south_west, *las.xyz[:, :2].max(axis=0))


def _write_stands_and_plots(folder: Path, outline: shapely.Polygon) -> None:
    """The stands have a corner every 10 m. The plots' totals are made up, as only the cost is measured."""
    random = np.random.default_rng(0)
    west, south, east, north = outline.buffer(-20).bounds
    places = random.uniform([west, south], [east, north], (_STANDS, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(places), extend_to=outline))
    stands = shapely.segmentize(shapely.intersection(cells, outline), 10)
    features = [{"type": "Feature", "properties": {}, "geometry": stand.__geo_interface__} for stand in stands]
    (folder / "stands.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    plots = ["plot,x,y,radius"]
    totals = ["plot,stems_ha,basal_area_m2_ha"]
    for number, (x, y) in enumerate(places[:_FIELD_PLOTS]):
        plots.append(f"p{number},{x:.2f},{y:.2f},12.62")
        totals.append(f"p{number},{random.uniform(500, 900):.0f},{random.uniform(20, 35):.1f}")
    (folder / "plots.csv").write_text("\n".join(plots))
    (folder / "totals.csv").write_text("\n".join(totals))


def cost(folder: Path) -> Rows:
    yield ["inventory", "km²", "trees", "seconds", "GB", "time, of the plain one", "memory"]
    outline = _write_survey(folder)
    _write_stands_and_plots(folder, outline)
    stands = ["--stands", folder / "stands.geojson"]
    runs = {
        "plain": [],
        f"{_STANDS} stands": stands,
        f"and {_FIELD_PLOTS} field plots": [*stands, "--plots", folder / "plots.csv", "--field", folder / "totals.csv"],
    }
    costs = []
    for name, options in runs.items():
        costs.append(timed([*COMMAND, "inventory", folder / "tiles", folder / "out", *options]))
        plain = costs[0]
        yield [
            name,
            f"{outline.area / 1e6:.1f}",
            f"{len(read_csv(folder / 'out/trees.csv')):,}",
            f"{costs[-1].seconds:.0f}",
            f"{costs[-1].peak / 1e9:.2f}",
            f"{costs[-1].seconds / plain.seconds:.2f}",
            f"{costs[-1].peak / plain.peak:.2f}",
        ]


if __name__ == "__main__":
    print_parts(__doc__, cost)
