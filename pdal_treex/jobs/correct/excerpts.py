"""The points of some cells, set aside while the files are read. Cells that touch make one excerpt."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import steps
from ...cloud import Cloud
from ...cloud.arrays import Array, cell_keys, cells_with_keys
from ...cloud.classes import treeless_among
from ...cloud.layout import connected_cells
from ...cloud.memory import require_memory_for_points
from ...corrections.excerpt import Excerpt
from ...corrections.rows import REACH, Correction
from ...io.las.fields import classes_of, fields_of
from ...io.las.reading import values_of
from ...io.las.writing import CONFIDENCE
from ...io.terrain_raster import terrain_raster
from ...system.atomic import cannot_write, make_folder
from ..labelled import HEIGHTS
from .files import CELL, LabelledFiles, Part
from .ids import FileIds, whole_numbers

_FLAGS = [("none", bool), ("seed", bool), ("withheld", bool), ("class", np.uint8), ("confidence", np.uint8)]
_POINT = np.dtype([("xyz", float, 3), ("number", np.int64), ("id", np.uint64), ("height", np.float32), *_FLAGS])


def widened(keys: Array, by: int) -> Array:
    shifts = np.arange(-by, by + 1)
    return np.unique(keys[:, None] + ((shifts[:, None] << 32) + shifts).ravel())


def cells_round(files: LabelledFiles, corrections: Sequence[Correction]) -> Array:
    places = np.reshape([place[:2] for one in corrections for place in one.places], (-1, 2))
    return widened(cell_keys(files.cells_of(places)), int(np.ceil(REACH / CELL)))


class Excerpts:
    def __init__(self, files: LabelledFiles, cells: Array, folder: Path, threads: int | None) -> None:
        """`cells` are keys, in ascending order."""
        self._files, self._cells, self._folder, self._threads = files, cells, folder, threads
        self._groups = connected_cells(cells_with_keys(cells))
        self._latest: tuple[int, Excerpt] | None = None
        make_folder(folder)

    def add(self, part: Part) -> None:
        rows = np.flatnonzero(np.isin(part.cells, self._cells))
        if len(rows) == 0:
            return
        points, (values, none) = np.zeros(len(rows), _POINT), part.ids
        points["xyz"], points["number"], points["seed"] = part.xyz[rows], part.numbers[rows], part.are_seeds[rows]
        points["id"], points["none"] = whole_numbers(values[rows], none[rows]), none[rows]
        classes, withheld = classes_of(fields_of(part.records[rows]))
        treeless = self._files.reading.treeless_classes(part.header)
        points["class"], points["withheld"] = classes, withheld | treeless_among(classes, treeless, points["id"])
        if self._files.all_have(HEIGHTS):
            points["height"] = values_of(HEIGHTS, part.header, part.records)[0][rows]
        if self._files.all_have(CONFIDENCE):
            points["confidence"] = values_of(CONFIDENCE, part.header, part.records)[0][rows]
        groups = self._groups[np.searchsorted(self._cells, part.cells[rows])]
        try:
            for group in np.flatnonzero(np.bincount(groups)).tolist():
                with (self._folder / str(group)).open("ab") as file:
                    file.write(points.view(f"V{_POINT.itemsize}")[groups == group].view(np.uint8).data)
        except OSError as error:
            raise cannot_write(self._folder, error) from None

    def at(self, place: Sequence[float], ids: FileIds) -> Excerpt:
        (key,) = cell_keys(self._files.cells_of(np.array([place[:2]])))
        group = int(self._groups[np.searchsorted(self._cells, key)])
        if self._latest is None or self._latest[0] != group:
            self._latest = group, self._loaded(group, ids)
        return self._latest[1]

    def each(self, ids: FileIds) -> Iterator[Excerpt]:
        return (self._loaded(group, ids) for group in np.unique(self._groups).tolist())

    def _loaded(self, group: int, ids: FileIds) -> Excerpt:
        path, settings = self._folder / str(group), self._files.reading.settings
        if path.exists() and settings.cloud.checks:
            require_memory_for_points(2 * path.stat().st_size // _POINT.itemsize)
        points = np.fromfile(path, _POINT) if path.exists() else np.zeros(0, _POINT)
        # An excerpt may be any odd piece of a sound cloud.
        settings = replace(settings, cloud=replace(settings.cloud, checks=False))
        classes, withheld, heights, numbers = (
            points[name].copy() for name in ("class", "withheld", "height", "number")
        )
        cloud = Cloud.of(
            list(points["xyz"].T), settings.cloud, self._threads, None, classes, self._files.system, withheld
        )
        heights = heights if heights.any() else steps.terrain_height(cloud, settings, terrain_raster(settings)).heights
        tree_ids = ids.labels_of(points["id"], points["none"])
        return Excerpt(
            cloud,
            cloud.filled(heights),
            tree_ids * points["seed"],
            tree_ids,
            settings.stems,
            numbers,
            points["confidence"].copy(),
        )
