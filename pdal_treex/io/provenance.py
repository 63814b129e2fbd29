"""The cloud's record: how it was labelled and corrected, so that later commands measure it alike."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..corrections.rows import Correction
from ..errors import SettingError
from ..settings import DEFAULT_PRESET, PRESETS, Settings, resolve
from ..system.addresses import PathLike
from ..system.notes import distinct

if TYPE_CHECKING:  # A stage loads this module, and must not load laspy.
    from .las.header import Header

PROVENANCE = ("pdal_treex", 1)
FORMAT_VERSION = 2


def flags_for(settings: Settings, names: Iterable[str]) -> list[str]:
    """The words of a command line that give these settings."""
    words = []
    for name in dict.fromkeys(names):
        value = settings.flat()[name]
        text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        words += ["--set", f"{name}={text}"]
    return words


@dataclass(frozen=True)
class Provenance:
    options: list[str] = field(default_factory=list)  # As on the command line.
    corrections: list[str] = field(default_factory=list)  # Rows of their files, oldest first.
    left_out: dict[str, str] = field(default_factory=dict)  # Why a row had no effect, by its place among them.
    new_trees: list[int] = field(default_factory=list)  # The ids of the trees that corrections made.
    model_sha256: str | None = None  # The hash of a user's own model.
    notes: list[str] = field(default_factory=list)  # What the labelling noticed, and the labels can't show.
    parties: dict[str, list[int]] = field(default_factory=dict)  # A row's giver and taker, by its place.
    format_version: int = 1  # As it was read. A cloud of version 1 may have no record at all.

    @classmethod
    def of(cls, settings: Settings, stems: PathLike | None, wood: bool) -> Provenance:
        # Files go by their names alone: a cloud is passed on, and the folders of its maker are nobody's business.
        if settings.terrain.raster:
            terrain = replace(settings.terrain, raster=Path(settings.terrain.raster).name)
            settings = replace(settings, terrain=terrain)
        options = []
        if settings.preset != DEFAULT_PRESET:
            options += ["--preset", settings.preset]
        defaults = PRESETS[settings.preset].flat()
        options += flags_for(settings, [name for name, value in settings.flat().items() if value != defaults[name]])
        if stems:
            options += ["--stems", Path(stems).name]
        if settings.model:
            options += ["--model", settings.model.path.name]
        if wood:
            options.append("--wood")
        return cls(options, model_sha256=settings.model.sha256 if settings.model else None)

    @classmethod
    def in_file(cls, header: Header) -> Provenance:
        return cls.decoded(header.data_of(PROVENANCE))

    @classmethod
    def decoded(cls, data: bytes) -> Provenance:
        """The inverse of `encoded`. What is missing or damaged gives an empty record."""
        try:
            stored = json.loads(data)
            return cls(
                options=list(map(str, stored["options"])),
                corrections=list(map(str, stored["corrections"])),
                left_out={str(number): str(reason) for number, reason in stored.get("left_out", {}).items()},
                new_trees=list(map(int, stored.get("planted", ()))),
                model_sha256=stored.get("model_sha256"),
                notes=list(map(str, stored.get("notes", ()))),
                parties={
                    str(number): [int(giver), int(taker)]
                    for number, (giver, taker) in stored.get("parties", {}).items()
                },
                format_version=int(stored.get("format_version", 1)),
            )
        except (AttributeError, ValueError, LookupError, TypeError):
            return cls()

    @classmethod
    def in_files(cls, headers: Iterable[Header]) -> Provenance:
        """A survey's record. The files that a correction didn't reach keep their earlier one."""
        records = list(map(cls.in_file, headers))
        latest = max(records, key=lambda record: len(record.corrections), default=cls())
        return latest.with_notes(note for record in records for note in record.notes)

    def with_notes(self, notes: Iterable[str]) -> Provenance:
        return replace(self, notes=distinct([*self.notes, *notes]))

    def without_units(self) -> Provenance:
        """The record for a copy of the cloud in other units."""
        options: list[str] = []
        for word in self.options:
            if options and word.startswith(("cloud.horizontal_unit=", "cloud.vertical_unit=")):
                options.pop()  # Its --set.
            else:
                options.append(word)
        return replace(self, options=options)

    def after(
        self,
        corrections: Sequence[Correction],
        left_out: Mapping[int, str],
        new_trees: Iterable[int],
        parties: Mapping[int, list[int]] | None = None,
    ) -> Provenance:
        """The record with a further round of corrections. `left_out` and `parties` go by their lines.

        Only a job that keeps the trees' ids has `parties`: the ids of each row's giver and taker.
        """
        numbered = list(enumerate(corrections, len(self.corrections)))
        row_names = {f"line {row.line}": f"row {number}" for number, row in numbered}
        reasons = dict(self.left_out)
        all_parties = dict(self.parties)
        for number, row in numbered:
            if row.line in left_out:
                # The record doesn't hold the file, so a line that a reason cites becomes a row of the record.
                reason = left_out[row.line]
                reasons[str(number)] = re.sub(r"line \d+", lambda cited: row_names.get(cited[0], cited[0]), reason)
            if parties and row.line in parties:
                all_parties[str(number)] = parties[row.line]
        return replace(
            self,
            corrections=self.corrections + [correction.text() for correction in corrections],
            left_out=reasons,
            new_trees=[*self.new_trees, *new_trees],
            parties=all_parties,
        )

    def settings(self, asked: Mapping[str, Any] | None, with_stems: bool) -> Settings:
        """`auto`, with the units and the stems' settings that the cloud was labelled with, unless others are asked."""
        chosen = resolve(DEFAULT_PRESET, asked)
        pairs = list(pairwise(self.options))
        preset = next((value for flag, value in pairs if flag == "--preset"), DEFAULT_PRESET)
        recorded = dict(value.partition("=")[::2] for flag, value in pairs if flag == "--set")
        try:
            both = resolve(preset, recorded | {name: chosen.flat()[name] for name in chosen.given})
        except SettingError:  # The record is a later release's.
            return chosen
        return replace(chosen, cloud=both.cloud, stems=both.stems if with_stems else chosen.stems)

    @property
    def wood(self) -> bool:
        return "--wood" in self.options

    def encoded(self) -> bytes:
        stored = {
            "format_version": FORMAT_VERSION,
            "options": self.options,
            "corrections": self.corrections,
            "left_out": self.left_out,
            "planted": self.new_trees,
            "model_sha256": self.model_sha256,
            "notes": self.notes,
            "parties": self.parties,
        }
        return json.dumps(stored).encode()
