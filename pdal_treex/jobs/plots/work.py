"""The work on one scan: it is labelled and measured, unless that was done before with the same input and options."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...cloud.memory import working_bytes
from ...errors import InputError
from ...io.conversion import index_at, is_las
from ...io.gis.areas import NamedArea
from ...io.las.provenance import Provenance
from ...io.las.reading import read_header
from ...io.remote import Source, size_of
from ...settings import Settings
from ...stand.results import MeasuredScan
from ...survey.sources import input_files
from ...survey.state import METHODS
from ...system.atomic import atomic, remove
from ...system.progress import Stopwatch
from ..inventory.measuring import measuring
from ..inventory.outputs import scan_of
from ..inventory.request import Request
from ..labelled import TREE_IDS, Reading, clouds_of, finished_run, is_survey
from ..segment.files import segment_file
from ..tile.resuming import describe
from ..tile.run import tile
from .sources import Scan
from .stored import recall, store

LABELLED, KEPT = "labelled", ".kept"  # Folders in OUTDIR.
_BYTES_PER_STORED_BYTE = 12  # Of a file whose points can't be counted beforehand.
_OF_SHEETS = ("stems.sheet_centre", "stems.shift_sheet")  # These change no label and no measure.


def bytes_for(scan: Scan) -> float:
    """A survey takes all there is."""
    with suppress(InputError, OSError):  # Whoever reads it will say what is wrong.
        if len(scan.sources) > 1 or is_survey(source := scan.sources[0]) or index_at(source):
            return float("inf")
        if not is_las(source):
            return _BYTES_PER_STORED_BYTE * size_of(source)
        points = read_header(source).point_count
        return working_bytes(points, min(points, points // 4 + 2_000_000), min(points, 2_000_000))
    return 0


@dataclass(frozen=True)
class Work:
    folder: Path
    settings: Settings
    id: str | None  # Of the labels that the scans have already.
    memory: float

    @property
    def _asked(self) -> Mapping[str, Any]:
        return {name: self.settings.flat()[name] for name in self.settings.given if name not in _OF_SHEETS}

    def measured(self, scan: Scan, threads: int) -> tuple[MeasuredScan, bool]:
        """And whether anything had to be done."""
        is_labelled = self.id or (len(scan.sources) == 1 and finished_run(scan.sources[0]))
        source, notes = (scan.sources[0], []) if is_labelled else self._labelled(scan, threads)
        files = list(input_files(scan.sources)) if is_labelled and len(scan.sources) > 1 else clouds_of(source)
        path, key = (
            self.folder / KEPT / f"{scan.name}.npz",
            [list(describe(files).values()), self.id, self._asked, METHODS],
        )
        if kept := recall(path, key):
            return kept, False
        # A cloud that we have labelled has its terrain.
        asked = {name: own for name, own in self._asked.items() if is_labelled or not name.startswith("terrain")}
        request = Request(
            Reading.of(files, self.id or TREE_IDS, asked), self.folder / KEPT, self.folder.joinpath, Stopwatch()
        )
        with measuring(source, files, request, threads) as measured:
            found = scan_of(measured, request, scan.name)
        store(path, found := replace(found, notes=list(dict.fromkeys(notes + found.notes))), key)
        return found, True

    def _labelled(self, scan: Scan, threads: int) -> tuple[Source, list[str]]:
        """And the notes on it. A labelled file that the user has corrected since stays as it is."""
        settings, in_tiles, earlier = self.settings, bytes_for(scan) > self.memory, {}
        area, record = next(iter(scan.plots.values())) if in_tiles else None, self.folder / KEPT / f"{scan.name}.json"
        output, key = self.folder / LABELLED / (scan.name + ".laz" * (not in_tiles)), self._key(scan, area)
        with suppress(OSError, ValueError):
            earlier = json.loads(record.read_text(encoding="utf-8"))
        if earlier.get("key") == key and "notes" in earlier and output.exists():
            return output, earlier["notes"]
        if output.is_file() and Provenance.in_file(read_header(output)).corrections:
            raise InputError(
                f"{output} holds your corrections, and would be replaced as its scan or the options have changed. Move "
                "it away, or measure the labelled files as they are, with --id TreeID."
            )
        if in_tiles:
            if earlier and earlier["key"] != key:
                remove(output)
            _write(record, {"key": key})  # So that a stopped run resumes.
            within, model = (
                (area.numbers or area.path) if area else None,
                settings.model.path if settings.model else None,
            )
            summary = tile(scan.sources, output, settings.preset, settings=self._asked, within=within, model=model)
        else:
            summary = segment_file(scan.sources[0], output, settings, threads).summary
        _write(record, {"key": key, "notes": summary["notes"]})
        return output, summary["notes"]

    def _key(self, scan: Scan, area: NamedArea | None) -> Any:
        """All that its labels depend on, as JSON gives it back."""
        settings = self.settings
        aids = (Path(own) for own in (area.path if area else None, settings.terrain.raster) if own)
        inputs = list(describe([*input_files(scan.sources), *aids]).values())
        options = settings.preset, self._asked, settings.model and settings.model.sha256, area and area.numbers
        return json.loads(json.dumps([inputs, *options, METHODS]))


def _write(path: Path, facts: Mapping[str, Any]) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(facts), encoding="utf-8")
