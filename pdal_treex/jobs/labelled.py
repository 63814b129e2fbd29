"""How a labelled cloud is to be read, so that its trees are measured as they were when it was labelled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..cloud.array_types import Mask, Records
from ..errors import InputError
from ..io.conversion import LAS_SUFFIXES, index_at
from ..io.indexes.vpc import VPC_SUFFIXES
from ..io.las.header import Header
from ..io.las.provenance import Provenance
from ..io.las.reading import has_dimension, read_header, values_of
from ..io.remote import Source
from ..settings import NOISE_CLASSES, Settings
from ..survey.sources import clouds_at, input_files
from ..survey.state import RunFolder

HEIGHTS, SEEDS, TREE_IDS = "HeightAboveGround", "StemID", "TreeID"


@dataclass(frozen=True)
class Reading:
    id: str
    settings: Settings
    labelled_without: Sequence[int]  # The classes that took no part then.

    @classmethod
    def of(cls, files: Sequence[Source], id: str, asked: Mapping[str, Any] | None) -> Reading:
        provenance = Provenance()
        if files and files[0].suffix.lower() in LAS_SUFFIXES:
            with suppress(InputError):  # Whoever reads its points will say what is wrong.
                provenance = Provenance.in_file(read_header(files[0]))
        settings = provenance.settings(asked, with_stems=id == TREE_IDS)
        if "cloud.ignored_classes" in settings.given:
            return cls(id, settings, ())
        # Here the ids say what is a tree, whatever its class.
        ignored = settings.cloud.ignored_classes
        noise = tuple(number for number in NOISE_CLASSES if number in ignored)
        return cls(id, replace(settings, cloud=replace(settings.cloud, ignored_classes=noise)), ignored)

    @property
    def wants_new_terrain(self) -> bool:
        return any(name.startswith("terrain") for name in self.settings.given)

    def has_seeds(self, header: Header) -> bool:
        """StemID belongs to our own ids."""
        return self.id == TREE_IDS and has_dimension(header, SEEDS)

    def treeless_classes(self, header: Header) -> Sequence[int]:
        """Those whose points take part only if they have a tree."""
        return self.labelled_without if self.has_seeds(header) else ()


def seeds_among(header: Header, records: Records) -> Mask:
    """The points that seed their own tree."""
    return values_of(SEEDS, header, records)[0] == values_of(TREE_IDS, header, records)[0]


def is_survey(source: Source) -> bool:
    if source.suffix.lower() in VPC_SUFFIXES:
        return True
    return not index_at(source) and list(clouds_at(source)) != [source]


def finished_run(source: Source) -> dict[str, Any] | None:
    """The state of the tile run in that folder, if it holds one."""
    if not (isinstance(source, Path) and (source / "run.json").is_file()):
        return None
    if "summary" not in (state := RunFolder(source).read_state() or {}):
        raise InputError(f"The tile run in {source} isn't finished. Repeat its command to resume it.")
    return state


def labelled_files(source: Source, run: dict[str, Any] | None) -> list[Source]:
    named = [source / "tiles" / name for name in run["tiles"]] if run else [source]
    return list(input_files(named)) if named else []


def clouds_of(source: Source) -> list[Source]:
    return labelled_files(source, finished_run(source)) if is_survey(source) else [source]
