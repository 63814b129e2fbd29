"""Opens a labelled cloud or survey, so that its trees are measured as they were when it was labelled."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import steps
from ..cloud import Cloud
from ..cloud.array_types import FileHeights, Mask, Records
from ..cloud.arrays import Array
from ..errors import InputError
from ..io.conversion import index_at
from ..io.indexes.vpc import VPC_SUFFIXES
from ..io.las.header import Header
from ..io.las.reading import has_dimension, stored_name, values_of
from ..io.las.writing import CONFIDENCE, WOOD
from ..io.provenance import PROVENANCE, Provenance
from ..io.remote import Source
from ..io.terrain_raster import raster_path, terrain_raster
from ..settings import NOISE_CLASSES, Settings
from ..survey.sources import clouds_at, input_files
from ..survey.state import RunFolder
from .dimensions import HEIGHTS, SEEDS, TREE_IDS, LabelUse, Stock, StoredLabels
from .ids import IdListing, StoredIds, TreeIds
from .record import record_of

# Gives a dimension's values, and where they are its mark for no data.
DimensionReader = Callable[[str], tuple[Array, Mask]]


def is_survey(source: Source) -> bool:
    """Whether it names several clouds: a folder, a tile run or a .vpc."""
    if source.suffix.lower() in VPC_SUFFIXES:
        return True
    return not index_at(source) and list(clouds_at(source)) != [source]


def finished_run(source: Source) -> dict[str, Any] | None:
    """The state of the tile run in that folder, if it holds one."""
    state = RunFolder(source).read_state() if isinstance(source, Path) else None
    if state and "summary" not in state:
        raise InputError(f"The tile run in {source} isn't finished. Repeat its command to resume it.")
    return state


@dataclass(frozen=True)
class LabelledSurvey:
    """One file is a survey too, with one window."""

    source: Source
    files: Sequence[Source]
    is_one_file: bool
    run: dict[str, Any] | None  # The state, if it is a tile run.
    id: str  # The dimension that holds the trees.
    settings: Settings
    labelled_without: Sequence[int]  # The classes that took no part in the labelling.
    first_record: Provenance

    @classmethod
    def open(cls, source: Source | Sequence[Source], id: str, asked: Mapping[str, Any] | None) -> LabelledSurvey:
        """It reads only the record, for the settings. Those that are `asked` take the place of the record's."""
        sources = list(source) if isinstance(source, Sequence) else [source]
        for path in sources:
            if isinstance(path, Path) and not path.exists():
                raise InputError(f"Can't read {path}: No such file or directory. Check the name.")
        run = finished_run(sources[0])
        is_one_file = len(sources) == 1 and not run and not is_survey(sources[0])
        named = [sources[0] / "tiles" / name for name in run["tiles"]] if run else sources
        files = list(input_files(named)) if named else []

        first_record = record_of(files)
        settings = first_record.settings(asked, with_stems=id == TREE_IDS)
        raster_path(settings)  # It stops if the raster is missing.
        labelled_without: Sequence[int] = ()
        if "cloud.ignored_classes" not in settings.given:
            # Here the ids say what is a tree, whatever its class.
            labelled_without = settings.cloud.ignored_classes
            noise = tuple(number for number in NOISE_CLASSES if number in labelled_without)
            settings = replace(settings, cloud=replace(settings.cloud, ignored_classes=noise))
        return cls(sources[0], files, is_one_file, run, id, settings, labelled_without, first_record)

    @property
    def inputs(self) -> list[object]:
        """All that is read, and so must not be written."""
        return [*self.files, raster_path(self.settings)]

    @property
    def has_our_ids(self) -> bool:
        """StemID, StemConfidence and the record's account of trees belong to TreeID alone."""
        return self.id == TREE_IDS

    def record_in(self, headers: Sequence[Header]) -> Provenance:
        """The whole survey's record. Files from a PDAL pipeline have none in their headers."""
        if any(header.data_of(PROVENANCE) for header in headers):
            return Provenance.in_files(headers)
        return self.first_record

    def further_dimensions(self, header: Header) -> list[str]:
        """The dimensions besides the ids that are read from a file."""
        names = [HEIGHTS, WOOD]
        if self.has_our_ids:
            names += [SEEDS, CONFIDENCE]
        return [name for name in names if has_dimension(header, name)]

    def treeless_classes(self, header: Header) -> Sequence[int]:
        """The classes whose points take part only if they have a tree."""
        return self.labelled_without if SEEDS in self.further_dimensions(header) else ()

    def stored_labels(self, file: Source, header: Header, read: DimensionReader) -> StoredLabels:
        ids = StoredIds.of(*read(self.id), f"{self.id} in {file}")
        further = {name: read(name)[0] for name in self.further_dimensions(header)}
        return StoredLabels(
            ids,
            are_seeds=further[SEEDS] == ids.values if SEEDS in further else None,
            confidences=further.get(CONFIDENCE),
            heights=np.ascontiguousarray(further[HEIGHTS], np.float32) if HEIGHTS in further else None,
            are_wood=further[WOOD] == 1 if WOOD in further else None,
        )

    def labels_in(self, file: Source, header: Header, records: Records) -> StoredLabels:
        return self.stored_labels(
            file, header, lambda name: values_of(stored_name(name, header, file), header, records)
        )

    def decide(self, parts: Sequence[Stock]) -> LabelUse:
        """The one decision about ids, heights and wood. A dimension that is 0 throughout was never filled."""
        heights = [part.has_any_height for part in parts]
        wood = [part.has_any_wood for part in parts]
        wants_new_terrain = any(name.startswith("terrain") for name in self.settings.given)
        return LabelUse(
            TreeIds.of(IdListing.joined([part.listing for part in parts]), self.files, self.id),
            seeds=all(part.has_seeds for part in parts),
            confidences=all(part.has_confidences for part in parts),
            heights=any(heights) and None not in heights and not wants_new_terrain,
            wood=any(wood) and None not in wood,
        )


def heights_of(cloud: Cloud, stored: FileHeights | None, settings: Settings) -> FileHeights:
    """The stored heights where the survey uses them, and else those over a terrain that is modelled now."""
    if stored is not None:
        return stored
    return steps.terrain_height(cloud, settings, terrain_raster(settings)).heights
