"""Entwine indexes: read by bounds through readers.ept, with TreeID written back through writers.ept_addon."""

from __future__ import annotations

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from ...cloud.arrays import Array, position_keys
from ...errors import InputError
from ...io.atomic import atomic
from ...io.pdal_program import run_pipeline
from ...options import Numbers

Bounds = tuple[float, float, float, float]  # West, south, east, north; the last two are left out.
_LAS_DIMENSIONS = {
    *("X", "Y", "Z", "Intensity", "ReturnNumber", "NumberOfReturns", "ScanDirectionFlag", "EdgeOfFlightLine"),
    *("Classification", "ScanAngleRank", "UserData", "PointSourceId", "GpsTime", "Red", "Green", "Blue", "Infrared"),
    *("ScanChannel", "ClassFlags", "Synthetic", "KeyPoint", "Withheld", "Overlap"),
}
_TYPE_NAMES = {"signed": "int{}", "unsigned": "uint{}"}


@dataclass(frozen=True)
class EptIndex:
    path: Path
    info: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> EptIndex:
        try:
            info = json.loads(path.read_text())
            return cls(path, {key: info[key] for key in ("bounds", "points", "schema")})
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} isn't a whole Entwine index ({error!r}). Build it again.") from None

    def _nodes(self) -> Iterator[tuple[str, int]]:
        for page in sorted((self.path.parent / "ept-hierarchy").glob("*.json")):
            yield from ((key, count) for key, count in json.loads(page.read_text()).items() if count > 0)

    def boxes(self, most_points: int) -> list[Bounds]:
        """Squares that cover the index once, each with about `most_points` or fewer."""
        nodes = np.array([[*map(int, key.split("-")[:3]), count] for key, count in self._nodes()]).reshape(-1, 4)
        west, south, _, east, north, _ = self.info["bounds"]

        def edge(low: float, high: float, depth: int, step: int) -> float:
            # The outermost edges move out, for points that lie on the index's own.
            return low + (high - low) * step / 2**depth + (step == 2**depth) - (step == 0)

        def cover(depth: int, x: int, y: int, below: Array) -> Iterator[Bounds]:
            if below[:, 3].sum() <= most_points:
                yield (
                    edge(west, east, depth, x),
                    edge(south, north, depth, y),
                    edge(west, east, depth, x + 1),
                    edge(south, north, depth, y + 1),
                )
                return
            below = below[below[:, 0] > depth]
            across, along = (below[:, 1:3] >> (below[:, :1] - depth - 1)).T
            for i in (2 * x, 2 * x + 1):
                for j in (2 * y, 2 * y + 1):
                    yield from cover(depth + 1, i, j, below[(across == i) & (along == j)])

        return list(cover(0, 0, 0, nodes))

    def lattice(self) -> tuple[list[float], list[float]]:
        """The scales and offsets of X, Y and Z."""
        axes = [next(d for d in self.info["schema"] if d["name"] == name) for name in "XYZ"]
        middle = np.round(np.reshape(self.info["bounds"], (2, 3)).mean(axis=0)).tolist()
        return [axis.get("scale", 0.0001) for axis in axes], [
            axis.get("offset", m) for axis, m in zip(axes, middle, strict=True)
        ]

    def _reader(self, bounds: Bounds) -> dict[str, Any]:
        # readers.ept includes its edges and rounds them, so it is asked for more and the rest is dropped here.
        west, south, east, north = np.add(bounds, [-0.05, -0.05, 0.05, 0.05]).tolist()
        return {
            "type": "readers.ept",
            "filename": str(self.path.absolute()),
            "bounds": f"([{west!r}, {east!r}], [{south!r}, {north!r}])",
        }

    def read(self, bounds: Bounds, target: Path) -> None:
        """Writes the points in and just around `bounds` as LAS."""
        names = {dimension["name"] for dimension in self.info["schema"]}
        extra = [
            f"{d['name']}=" + _TYPE_NAMES.get(d["type"], "float" if d["size"] == 4 else "double").format(8 * d["size"])
            for d in self.info["schema"]
            if d["name"] not in _LAS_DIMENSIONS
        ]
        writer: dict[str, Any] = {"type": "writers.las", "filename": str(target), "minor_version": 4}
        writer["dataformat_id"] = 8 if "Infrared" in names else 7 if "Red" in names else 6
        for axis, scale, offset in zip("xyz", *self.lattice(), strict=True):
            writer |= {f"scale_{axis}": repr(scale), f"offset_{axis}": repr(offset)}
        run_pipeline(
            [self._reader(bounds), writer | ({"extra_dims": ",".join(extra)} if extra else {})], f"Reading {self.path}"
        )

    def write_addon_part(self, bounds: Bounds, records: Array, tree_ids: Array, ignored: Numbers, target: Path) -> None:
        """An addon that holds the ids of `records`, and 0 for the other points of the nodes that they lie in."""
        keys = position_keys([records[axis] for axis in "XYZ"])[tree_ids != 0]
        order = np.argsort(keys)
        scales, offsets = self.lattice()
        with tempfile.TemporaryDirectory(dir=target.parent) as folder, atomic(target) as partial:
            lookup = Path(folder).absolute() / "ids.npz"
            np.savez(
                lookup,
                keys=keys[order],
                ids=tree_ids[tree_ids != 0][order],
                scales=scales,
                offsets=offsets,
                ignored=ignored,
            )
            stage = {
                "type": "filters.python",
                "module": "treex_addon",
                "function": "run",
                "source": f"from pdal_treex.stages.addon import look_up; run = look_up({str(lookup)!r})",
                "add_dimension": "TreeID=uint32",
            }
            writer = {"type": "writers.ept_addon", "addons": {str(partial.absolute()): "TreeID"}}
            # The writer drops a second ept-addon.json into its working folder.
            run_pipeline([self._reader(bounds), stage, writer], "Writing the addon", within=Path(folder))

    def merge_addon(self, parts: Iterable[Path], target: Path) -> None:
        with atomic(target) as partial:
            (partial / "ept-data").mkdir(parents=True)
            shutil.copytree(
                self.path.parent / "ept-hierarchy", partial / "ept-hierarchy", copy_function=shutil.copyfile
            )
            (partial / "ept-hierarchy").chmod(partial.stat().st_mode)
            for key, count in self._nodes():
                np.zeros(count, np.uint32).tofile(partial / f"ept-data/{key}.bin")
            for part in parts:
                shutil.copyfile(part / "ept-addon.json", partial / "ept-addon.json")
                for node in (part / "ept-data").glob("*.bin"):
                    whole = partial / "ept-data" / node.name
                    np.maximum(np.fromfile(whole, np.uint32), np.fromfile(node, np.uint32)).tofile(whole)


def within(bounds: Bounds, points: laspy.ScaleAwarePointRecord) -> Array:
    x, y = np.asarray(points.x), np.asarray(points.y)
    return (x >= bounds[0]) & (y >= bounds[1]) & (x < bounds[2]) & (y < bounds[3])
