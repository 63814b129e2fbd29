"""A labelled file that fits the memory, as one window and without Dask."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Positions, Records
from ..cloud.patch import Patch
from ..inventory.surfaces import Cover, Surfaces
from ..io.conversion import as_las
from ..io.las.header import Header
from ..io.las.reading import chunks, read_cloud, read_header
from ..io.las.writing import with_rows
from ..io.remote import Source
from ..survey.grid import USUAL_CELL
from .dimensions import Stock
from .repeated_ids import cells_of_trees, check_ids_are_unique
from .signals import SignalReader
from .survey import LabelledSurvey, heights_of
from .window import Mapped, Value, Window


@dataclass
class FileWindow(Window):
    las: Source
    header: Header

    def core_holds(self, places: Positions) -> Mask:
        return np.ones(len(places), bool)

    def cover_of(self, patch: Patch) -> Cover:
        return Cover.of(patch)

    def core_part_of(self, surfaces: Surfaces) -> Surfaces | None:
        return surfaces

    def core_records(self) -> tuple[Header, Iterable[Records]]:
        return self.header, (chunk.array for chunk in chunks(self.las))

    def records_where(self, wanted: Mask) -> tuple[Header, Iterable[Records]]:
        header, parts = self.core_records()
        return header, (records[wanted[rows]] for records, rows in with_rows(parts))

    def put_by(self, name: str, value: Value) -> Callable[[], Value]:
        return lambda: value


@contextmanager
def whole_file(survey: LabelledSurvey, threads: int | None) -> Iterator[FileWindow]:
    """The window's records can be read until the block ends."""
    settings = survey.settings
    with as_las(survey.source, settings.cloud.checks) as las:
        header = read_header(las)
        further = survey.further_dimensions(header)
        treeless = survey.treeless_classes(header)
        reader = SignalReader(header.point_count)
        loaded = read_cloud(las, settings.cloud, threads, [survey.id], further, reader.append, treeless)
        stored = survey.stored_labels(
            survey.source, header, lambda name: (loaded.dimensions.pop(name), loaded.no_data.pop(name))
        )
        use = survey.decide([Stock.of(stored)])
        labels = use.labels_of(stored)
        del stored
        if settings.cloud.checks:
            check_ids_are_unique(cells_of_trees(loaded.cloud, labels.trees), USUAL_CELL, survey.id)
        yield FileWindow(
            loaded.cloud,
            labels,
            reader.signals(loaded.cloud.intensity),
            heights_of(loaded.cloud, labels.heights, settings),
            owned=labels.trees,
            core=slice(None),
            ids=use.ids,
            survey_points=loaded.cloud.size,
            settings=settings,
            tile_name=None,
            las=las,
            header=header,
        )


def map_file(survey: LabelledSurvey, task: Callable[[Window], Value], threads: int | None) -> Mapped[Value]:
    with whole_file(survey, threads) as window:
        cloud = window.cloud
        return Mapped(
            [task(window)],
            window.ids,
            survey.record_in([window.header]),
            points=cloud.size,
            wkt=cloud.wkt,
            units=cloud.units,
            units_stated=cloud.units_stated,
            notes=cloud.notes,
            merging_notes=[],
        )
