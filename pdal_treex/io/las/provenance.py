"""How a cloud was labelled and corrected, kept in a record of its file, so that later commands measure it alike."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...corrections.rows import Correction
from ...errors import SettingError
from ...settings import DEFAULT_PRESET, PRESETS, Settings, resolve
from ...system.addresses import PathLike
from .header import Header, Record

PROVENANCE = ("pdal_treex", 1)


def flags_for(settings: Settings, names: Iterable[str]) -> list[str]:
    values = {name: settings.flat()[name] for name in names}
    texts = {n: own if isinstance(own, str) else json.dumps(own, separators=(",", ":")) for n, own in values.items()}
    return [word for name, text in texts.items() for word in ("--set", f"{name}={text}")]


@dataclass(frozen=True)
class Provenance:
    options: list[str] = field(default_factory=list)  # As on the command line.
    corrections: list[str] = field(default_factory=list)  # Rows of their files, oldest first.
    left_out: dict[str, str] = field(default_factory=dict)  # Why a row had no effect, by its place among them.
    new_trees: list[int] = field(default_factory=list)  # The ids of the trees that corrections made.
    model_sha256: str | None = None  # Of a user's own model.

    @classmethod
    def of(cls, settings: Settings, stems: PathLike | None, wood: bool) -> Provenance:
        # Files go by their names alone: a cloud is passed on, and the folders of its maker are nobody's business.
        if raster := settings.terrain.raster:
            settings = replace(settings, terrain=replace(settings.terrain, raster=Path(raster).name))
        usual = PRESETS[settings.preset].flat()
        options = ["--preset", settings.preset] * (settings.preset != DEFAULT_PRESET)
        options += flags_for(settings, [name for name, value in settings.flat().items() if value != usual[name]])
        options += ["--stems", Path(stems).name] if stems else []
        options += ["--model", settings.model.path.name] if settings.model else []
        return cls(options + ["--wood"] * bool(wood), model_sha256=settings.model.sha256 if settings.model else None)

    @classmethod
    def in_file(cls, header: Header) -> Provenance:
        try:
            stored = json.loads(header.data_of(PROVENANCE))
            left_out = {str(number): str(why) for number, why in stored.get("left_out", {}).items()}
            options, rows = (list(map(str, stored[name])) for name in ("options", "corrections"))
            return cls(options, rows, left_out, list(map(int, stored.get("planted", ()))), stored.get("model_sha256"))
        except (AttributeError, ValueError, LookupError, TypeError):
            return cls()

    @classmethod
    def in_files(cls, headers: Iterable[Header]) -> Provenance:
        """Of a survey. The files that a correction didn't reach keep their earlier record."""
        return max(map(cls.in_file, headers), key=lambda one: len(one.corrections), default=cls())

    def after(
        self, corrections: Sequence[Correction], left_out: Mapping[int, str], new_trees: Iterable[int]
    ) -> Provenance:
        """`left_out` goes by their lines."""
        numbered = enumerate(corrections, len(self.corrections))
        return Provenance(
            self.options,
            self.corrections + [one.text() for one in corrections],
            self.left_out | {str(number): left_out[one.line] for number, one in numbered if one.line in left_out},
            [*self.new_trees, *new_trees],
            self.model_sha256,
        )

    def settings(self, asked: Mapping[str, Any] | None, with_stems: bool) -> Settings:
        """`auto`, with the units and the stems' settings that the cloud was labelled with, unless others are asked."""
        chosen, pairs = resolve(DEFAULT_PRESET, asked), list(pairwise(self.options))
        preset = next((value for flag, value in pairs if flag == "--preset"), DEFAULT_PRESET)
        recorded = dict(value.partition("=")[::2] for flag, value in pairs if flag == "--set")
        try:
            both = resolve(preset, recorded | {name: chosen.flat()[name] for name in chosen.given})
        except SettingError:  # A later release's record.
            return chosen
        return replace(chosen, cloud=both.cloud, stems=both.stems if with_stems else chosen.stems)

    @property
    def wood(self) -> bool:
        return "--wood" in self.options

    def records(self) -> list[Record]:
        """None for the defaults."""
        return [
            Record.of(
                PROVENANCE,
                json.dumps({"planted" if k == "new_trees" else k: v for k, v in asdict(self).items()}).encode(),
            )
        ] * bool(self.options or self.corrections)
