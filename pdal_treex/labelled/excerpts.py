"""The points of some cells, set aside while a survey is streamed, and where each of its trees lies."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..cloud import Cloud
from ..cloud.arrays import Array, cells_with_keys
from ..cloud.classes import treeless_among
from ..cloud.layout import connected_cells
from ..cloud.memory import require_memory_for_points
from ..corrections.excerpt import Excerpt
from ..corrections.rows import REACH, Correction
from ..io.las.fields import classes_of, fields_of
from ..system.atomic import cannot_write, make_folder
from .dimensions import LabelUse, Stock, StoredLabels
from .ids import StoredIds
from .stream import CELL, Part, SurveyStream
from .survey import heights_of

_POINT = np.dtype(
    [
        ("xyz", float, 3),
        ("number", np.int64),
        ("id", np.uint64),
        ("height", np.float32),
        ("is_none", bool),
        ("is_seed", bool),
        ("is_withheld", bool),
        ("class", np.uint8),
        ("confidence", np.uint8),
    ]
)


def widened(keys: Array, by: int) -> Array:
    """The keys of these cells, and of all within so many cells of them."""
    shifts = np.arange(-by, by + 1)
    return np.unique(keys[:, None] + ((shifts[:, None] << 32) + shifts).ravel())


def cells_round(stream: SurveyStream, corrections: Sequence[Correction]) -> Array:
    """The keys of the cells that these corrections can reach."""
    places = np.reshape([place[:2] for correction in corrections for place in correction.places], (-1, 2))
    return widened(stream.cells_of(places), int(np.ceil(REACH / CELL)))


@dataclass(frozen=True)
class TreeWhereabouts:
    """What one pass through a survey shows: how its dimensions are used, and which files and cells have each tree."""

    use: LabelUse
    # These three have a row for each label that a file has in a cell.
    labels: Array
    cells: Array
    files: Array

    @classmethod
    def of(cls, stream: SurveyStream, meanwhile: Callable[[Part], None]) -> TreeWhereabouts:
        """`meanwhile` is given each part, so that it needs no pass of its own."""
        stocks = []
        ids = [np.zeros(0, np.uint64)]
        are_none = [np.zeros(0, bool)]
        cells = [np.zeros(0, np.int64)]
        files = [np.zeros(0, np.int64)]
        for part in stream.parts():
            meanwhile(part)
            stocks.append(Stock.of(part.labels))
            rows = part.labels.ids.first_in_each(part.cells)
            ids.append(part.labels.ids.whole_numbers()[rows])
            are_none.append(part.labels.ids.are_none[rows])
            cells.append(part.cells[rows])
            files.append(np.full(len(rows), part.file))
        use = stream.survey.decide(stocks)
        labels = use.ids.labels_of(StoredIds(np.concatenate(ids), np.concatenate(are_none)))
        return cls(use, labels, np.concatenate(cells), np.concatenate(files))

    def cells_of(self, labels: Sequence[int]) -> Array:
        return np.unique(self.cells[np.isin(self.labels, labels)])

    def files_with(self, labels: Sequence[int]) -> set[int]:
        return set(self.files[np.isin(self.labels, labels)].tolist())

    def files_in(self, cells: Array) -> list[int]:
        return np.unique(self.files[np.isin(self.cells, cells)]).tolist()


class Excerpts:
    """Cells that touch make one excerpt, whose points wait in a file."""

    def __init__(self, stream: SurveyStream, cells: Array, folder: Path, threads: int | None) -> None:
        """`cells` are keys, in ascending order."""
        self._stream = stream
        self._cells = cells
        self._folder = folder
        self._threads = threads
        self._groups = connected_cells(cells_with_keys(cells))
        self._latest: tuple[int, Excerpt] | None = None
        make_folder(folder)

    def add(self, part: Part) -> None:
        rows = np.flatnonzero(np.isin(part.cells, self._cells))
        if len(rows) == 0:
            return
        points = self._points_of(part, rows).view(f"V{_POINT.itemsize}")
        groups = self._groups[np.searchsorted(self._cells, part.cells[rows])]
        try:
            for group in np.flatnonzero(np.bincount(groups)).tolist():
                with (self._folder / str(group)).open("ab") as file:
                    file.write(points[groups == group].view(np.uint8).data)
        except OSError as error:
            raise cannot_write(self._folder, error) from None

    def at(self, place: Sequence[float], use: LabelUse) -> Excerpt:
        (key,) = self._stream.cells_of(np.array([place[:2]]))
        group = int(self._groups[np.searchsorted(self._cells, key)])
        if self._latest is None or self._latest[0] != group:
            self._latest = group, self._loaded(group, use)
        return self._latest[1]

    def each(self, use: LabelUse) -> Iterator[Excerpt]:
        return (self._loaded(group, use) for group in np.unique(self._groups).tolist())

    def _points_of(self, part: Part, rows: Array) -> Array:
        stored = part.labels
        points = np.zeros(len(rows), _POINT)
        points["xyz"] = part.xyz[rows]
        points["number"] = part.numbers[rows]
        points["id"] = stored.ids.whole_numbers()[rows]
        points["is_none"] = stored.ids.are_none[rows]
        for name, values in (
            ("is_seed", stored.are_seeds),
            ("height", stored.heights),
            ("confidence", stored.confidences),
        ):
            if values is not None:
                points[name] = values[rows]
        classes, withheld = classes_of(fields_of(part.records[rows]))
        treeless_classes = self._stream.survey.treeless_classes(part.header)
        points["class"] = classes
        points["is_withheld"] = withheld | treeless_among(classes, treeless_classes, points["id"])
        return points

    def _loaded(self, group: int, use: LabelUse) -> Excerpt:
        path = self._folder / str(group)
        settings = self._stream.survey.settings
        if path.exists() and settings.cloud.checks:
            require_memory_for_points(2 * path.stat().st_size // _POINT.itemsize)
        points = np.fromfile(path, _POINT) if path.exists() else np.zeros(0, _POINT)
        # An excerpt may be any odd piece of a sound cloud.
        settings = replace(settings, cloud=replace(settings.cloud, checks=False))
        cloud = Cloud.of(
            list(points["xyz"].T),
            settings.cloud,
            self._threads,
            classification=points["class"].copy(),
            system=self._stream.system,
            withheld=points["is_withheld"].copy(),
        )
        stored = StoredLabels(
            StoredIds(points["id"], points["is_none"]),
            are_seeds=points["is_seed"],
            confidences=points["confidence"].copy(),
            heights=points["height"].copy(),
            are_wood=None,
        )
        labels = use.labels_of(stored)
        heights = cloud.filled(heights_of(cloud, labels.heights, settings))
        numbers = points["number"].copy()
        return Excerpt(cloud, heights, labels.seeds(), labels.trees, settings.stems, numbers, labels.confidences)
