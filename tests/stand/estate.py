"""A generated forest of four stands, flown from above, in which every tree is known. Half of them are hidden."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from helpers import ORIGIN
from scipy.spatial import KDTree

from pdal_treex.synthetic import Forest

SIDE = 60
RADIUS = 11.28
# Each stand's south-west corner, its top height and its stems per hectare.
STANDS = {"A 1": (0, 0, 27, 700), "007": (60, 0, 21, 950), "Süd": (0, 60, 17, 1200), "felled": (60, 60, 0, 0)}
CENTRES = {"p1": (15, 15), "p2": (44, 44), "p3": (75, 15), "p4": (104, 44), "p5": (15, 75), "p6": (44, 104)}


@dataclass
class Estate:
    folder: Path
    xy: np.ndarray
    dbh: np.ndarray
    heights: np.ndarray

    @classmethod
    def written(cls, folder, seed=0):
        random = np.random.default_rng(seed)
        xy = []
        heights = []
        for west, south, top_height, stems in STANDS.values():
            count = round(stems * SIDE**2 / 1e4)
            xy.append(random.uniform(0, SIDE, (count, 2)) + np.array([west, south]))
            heights.append(top_height * random.uniform(0.4, 1, count))
        heights = np.concatenate(heights)
        estate = cls(folder, np.vstack(xy), 0.0062 * heights**1.3 * random.lognormal(0, 0.1, len(heights)), heights)
        estate._write_scan(random)
        estate.write_stands("stands.geojson", {name: estate.outline(name) for name in STANDS})
        with (folder / "plots.csv").open("w") as file:
            rows = [(name, x + ORIGIN[0], y + ORIGIN[1], RADIUS) for name, (x, y) in CENTRES.items()]
            csv.writer(file).writerows([("plot", "x", "y", "radius"), *rows])
        return estate

    def _write_scan(self, random):
        pulses = random.uniform(0, 2 * SIDE, (4 * (2 * SIDE) ** 2, 2))
        distances, nearest = KDTree(self.xy).query(pulses, 6)
        reach = distances / (0.8 + 0.09 * self.heights[nearest])
        levels = np.where(reach < 1, self.heights[nearest] * (1 - 0.4 * reach), 0)
        levels[random.random(len(pulses)) < 0.25] = 0
        z = levels.max(axis=1)
        ids = np.where(z > 0, nearest[np.arange(len(z)), levels.argmax(axis=1)] + 1, 0)
        ids[np.bincount(ids)[ids] < 12] = 0
        Forest(np.column_stack([pulses, z]), np.zeros(len(z)), ids, z, ()).write(self.folder / "trees.laz")

    @property
    def species(self):
        """Spruce, with beech under it."""
        return np.where(self.heights > 13, "PIAB", "Fagus sylvatica")

    def outline(self, name):
        if name in CENTRES:
            return shapely.Point(CENTRES[name]).buffer(RADIUS, quad_segs=64)
        west, south = STANDS[name][:2]
        return shapely.box(west, south, west + SIDE, south + SIDE)

    def truth(self, name):
        """Stems and basal area per hectare."""
        outline = self.outline(name)
        dbh = self.dbh[shapely.intersects_xy(outline, *self.xy.T)]
        return {"stems": 1e4 * len(dbh) / outline.area, "basal_area": 1e4 * np.pi / 4 * dbh @ dbh / outline.area}

    def write_stands(self, file, outlines, **attributes):
        features = []
        for number, (name, outline) in enumerate(outlines.items()):
            geometry = shapely.transform(outline, lambda xy: xy + ORIGIN[:2]).__geo_interface__
            properties = {"stand": name, "area": 0.36} | {key: values[number] for key, values in attributes.items()}
            features.append({"type": "Feature", "properties": properties, "geometry": geometry})
        system = {"type": "name", "properties": {"name": "EPSG:25832"}}
        (self.folder / file).write_text(json.dumps({"type": "FeatureCollection", "crs": system, "features": features}))
        return self.folder / file

    def write_sheet(self, path, plots=CENTRES, every=1):
        with path.open("w") as file:
            writer = csv.writer(file)
            writer.writerow(["plot", "id", "x", "y", "dbh_m", "height_m", "species"])
            for name in plots:
                for row in np.flatnonzero(shapely.intersects_xy(self.outline(name), *self.xy.T))[::every]:
                    sizes = self.dbh[row], self.heights[row]
                    writer.writerow([name, row, *(self.xy[row] + ORIGIN[:2]), *sizes, self.species[row]])
        return path

    def inventory(self, output, **options):
        from pdal_treex import take_inventory

        options = {"stands": self.folder / "stands.geojson"} | options
        if "field" in options:
            options.setdefault("plots", self.folder / "plots.csv")
        return take_inventory(self.folder / "trees.laz", output, "ReferenceID", **options)
