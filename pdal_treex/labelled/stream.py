"""A labelled survey's points in the order of their files, a part at a time, for a job that copies them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cloud.array_types import Positions, Records
from ..cloud.arrays import Array, cell_keys
from ..cloud.layout import CoordinateSystem
from ..errors import InputError
from ..io.conversion import as_las
from ..io.gis.systems import same_system
from ..io.las.header import Header
from ..io.las.reading import chunks, read_header, stored_name
from ..io.las.reference import reference_of_las
from ..io.remote import Source
from ..io.stamps import Stamp
from ..system.progress import progress
from .dimensions import StoredLabels
from .survey import LabelledSurvey

CELL = 5.0  # Metres.
FILE_SHIFT = 40  # A point's number is its row, with its file's number in the bits from this one up.


@dataclass(frozen=True)
class SurveyStream:
    survey: LabelledSurvey
    paths: Sequence[Source]  # The survey's files, or their copies as LAS.
    headers: Sequence[Header]
    system: CoordinateSystem
    stamps: Sequence[Stamp]

    @classmethod
    def open(cls, survey: LabelledSurvey, stack: ExitStack) -> SurveyStream:
        """The copies last as long as the stack."""
        files = survey.files
        stamps = list(map(Stamp.of, files))
        paths = [stack.enter_context(as_las(file, survey.settings.cloud.checks)) for file in files]
        headers = list(map(read_header, paths))
        references = list(map(reference_of_las, headers))
        for file, header, reference in zip(files, headers, references, strict=True):
            stored_name(survey.id, header, file)  # It stops if the dimension is missing.
            if not same_system(reference.wkt, references[0].wkt):
                raise InputError(f"{file} and {files[0]} have different coordinate systems. Correct each alone.")
        system = references[0].checked([np.zeros(0)] * 3, False) if references else CoordinateSystem()
        return cls(survey, paths, headers, system.under(survey.settings.cloud), stamps)

    def cells_of(self, xy: Positions) -> Array:
        """The keys of the cells that hold these places."""
        cells = np.floor(np.clip(xy * (self.system.nominal[0] / CELL), -1e9, 1e9))
        return cell_keys(cells.astype(np.int64))

    def parts(self, files: Iterable[int] | None = None, verb: str = "reading") -> Iterator[Part]:
        for number in range(len(self.paths)) if files is None else files:
            first = 0
            label = f"{verb} {self.survey.files[number].name}"
            with progress(label, self.headers[number].point_count, "points") as advance:
                for chunk in chunks(self.paths[number]):
                    yield Part(self, number, first, chunk.array)
                    first += len(chunk)
                    advance(len(chunk))


@dataclass
class Part:
    stream: SurveyStream
    file: int
    first: int  # The row of its first point in the file.
    records: Records

    @property
    def header(self) -> Header:
        return self.stream.headers[self.file]

    @property
    def source(self) -> Source:
        return self.stream.survey.files[self.file]

    @property
    def numbers(self) -> Array:
        """A number for each point. They ascend through the survey."""
        return (self.file << FILE_SHIFT) + self.first + np.arange(len(self.records))

    @cached_property
    def xyz(self) -> Positions:
        return np.column_stack([self.records[axis] for axis in "XYZ"]) * self.header.scales + self.header.offsets

    @cached_property
    def cells(self) -> Array:
        return self.stream.cells_of(self.xyz[:, :2])

    @cached_property
    def labels(self) -> StoredLabels:
        return self.stream.survey.labels_in(self.source, self.header, self.records)
