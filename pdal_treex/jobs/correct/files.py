"""The labelled files that `correct` reads, a part at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...cloud.array_types import Mask, Positions, Records
from ...cloud.arrays import Array, cell_keys
from ...cloud.layout import System
from ...errors import InputError
from ...inventory.ids import are_none
from ...io.conversion import as_las
from ...io.gis.systems import same_system
from ...io.las.header import Header
from ...io.las.reading import chunks, has_dimension, read_header, stored_name, values_of
from ...io.las.reference import reference_of_las
from ...io.remote import Source
from ...io.stamps import Stamp
from ...system.progress import progress
from ..labelled import Reading, seeds_among

CELL = 5.0  # Metres.


@dataclass(frozen=True)
class LabelledFiles:
    sources: Sequence[Source]
    paths: Sequence[Source]  # As LAS.
    headers: Sequence[Header]
    reading: Reading
    system: System
    stamps: Sequence[Stamp]

    @classmethod
    def open(cls, sources: Sequence[Source], reading: Reading, stack: ExitStack) -> LabelledFiles:
        checks, stamps = reading.settings.cloud.checks, list(map(Stamp.of, sources))
        paths = [stack.enter_context(as_las(source, checks)) for source in sources]
        headers = list(map(read_header, paths))
        references = list(map(reference_of_las, headers))
        for source, header, reference in zip(sources, headers, references, strict=True):
            stored_name(reading.id, header, source)
            if not same_system(reference.wkt, references[0].wkt):
                raise InputError(f"{source} and {sources[0]} have different coordinate systems. Correct each alone.")
        system = references[0].checked([np.zeros(0)] * 3, False) if references else System()
        return cls(sources, paths, headers, reading, system.under(reading.settings.cloud), stamps)

    def all_have(self, name: str) -> bool:
        return all(has_dimension(header, name) for header in self.headers)

    def cells_of(self, xy: Positions) -> Array:
        return np.floor(np.clip(xy * (self.system.nominal[0] / CELL), -1e9, 1e9)).astype(np.int64)

    def parts(self, files: Iterable[int] | None = None, verb: str = "reading") -> Iterator[Part]:
        for number in range(len(self.paths)) if files is None else files:
            header, done = self.headers[number], 0
            with progress(f"{verb} {self.sources[number].name}", header.point_count, "points") as advance:
                for chunk in chunks(self.paths[number]):
                    yield Part(self, number, done, chunk.array)
                    done += len(chunk)
                    advance(len(chunk))


@dataclass
class Part:
    files: LabelledFiles
    file: int
    first: int
    records: Records

    @property
    def header(self) -> Header:
        return self.files.headers[self.file]

    @property
    def id(self) -> str:
        """The dimension's name in this file."""
        return stored_name(self.files.reading.id, self.header, self.files.sources[self.file])

    @property
    def numbers(self) -> Array:
        """A number for each point, which ascend through the survey."""
        return (self.file << 40) + self.first + np.arange(len(self.records))

    @cached_property
    def xyz(self) -> Positions:
        return np.column_stack([self.records[axis] for axis in "XYZ"]) * self.header.scales + self.header.offsets

    @cached_property
    def cells(self) -> Array:
        return cell_keys(self.files.cells_of(self.xyz[:, :2]))

    @cached_property
    def ids(self) -> tuple[Array, Mask]:
        """As stored, and where a value other than 0 stands for no tree."""
        values, no_data = values_of(self.id, self.header, self.records)
        return values, are_none(values, no_data, f"{self.id} in {self.files.sources[self.file]}")

    @property
    def are_seeds(self) -> Mask:
        if not self.files.reading.has_seeds(self.header):
            return np.zeros(len(self.records), bool)
        return seeds_among(self.header, self.records)
