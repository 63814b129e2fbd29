"""The work on one scan: it is labelled and measured, unless that was done before with the same input and options."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, TreexError
from ...io.gis.areas import NamedArea
from ...io.las.reading import read_header
from ...io.output_clouds import is_earlier_copy
from ...io.outputs import Outputs
from ...io.provenance import Provenance
from ...io.remote import Source
from ...labelled.dimensions import TREE_IDS
from ...labelled.mapping import Resources
from ...labelled.measuring import measured
from ...labelled.survey import LabelledSurvey, finished_run
from ...settings import Settings
from ...stand.scans import MeasuredScan
from ...survey.sources import input_files
from ...survey.state import RunFolder, methods_of
from ...survey.versions import describe
from ...system.atomic import make_folder
from ...system.notes import distinct
from ...system.parallel import silenced
from ..segment.files import segment_file
from ..tile.run import tile
from .kept import LabellingRecord, as_stored, recall_measures, store_measures
from .sources import PlotScan, bytes_for

LABELLED = "labelled"
KEPT = ".kept"
_SHEET_SETTINGS = ("stems.sheet_centre", "stems.shift_sheet")  # These change no label and no measure.


class ScanOutcome(NamedTuple):
    measures: MeasuredScan
    labelled: Sequence[Source]  # Our copy with the trees' ids, or the scan's own files if they have those.
    is_new: bool  # Whether the measures were computed anew.


@dataclass(frozen=True)
class PlotsFolder:
    path: Path
    settings: Settings
    id: str | None  # The dimension of the labels that the scans have already.
    memory: float
    notes: list[str] = field(default_factory=list)  # On files that were moved aside.

    @property
    def _asked(self) -> Mapping[str, Any]:
        return {name: self.settings.flat()[name] for name in self.settings.given if name not in _SHEET_SETTINGS}

    def prepare(self, inputs: Sequence[object]) -> None:
        make_folder(self.path / KEPT)
        if self.id:
            return
        labelled = (self.path / LABELLED).resolve()
        if any(isinstance(path, Path) and labelled in path.resolve().parents for path in inputs):
            raise TreexError(
                f"The scans lie in {labelled}, where their copies would go. Give --id TreeID, or another OUTDIR."
            )
        make_folder(labelled)

    def measure(self, scan: PlotScan, threads: int) -> ScanOutcome:
        labelled = scan.sources
        if self.id or (len(scan.sources) == 1 and finished_run(scan.sources[0])):
            survey = LabelledSurvey.open(scan.sources, self.id or TREE_IDS, self._asked)
            notes: list[str] = []
        else:
            copy, notes = self._labelled_copy(scan, threads)
            labelled = [copy]
            # The copy has its terrain.
            asked = {name: value for name, value in self._asked.items() if not name.startswith("terrain")}
            survey = LabelledSurvey.open(copy, TREE_IDS, asked)
        path = self.path / KEPT / f"{scan.name}.npz"
        key = [list(describe(survey.files).values()), self.id, self._asked, methods_of(self.settings)]
        if kept := recall_measures(path, key):
            return ScanOutcome(kept, labelled, is_new=False)
        resources = Resources(self.path / KEPT, threads, always_in_tiles=bytes_for(scan) > self.memory)
        with measured(survey, resources) as measures:
            measured_scan = measures.as_scan(scan.name)
        measured_scan = replace(measured_scan, notes=distinct(notes + measured_scan.notes))
        store_measures(path, measured_scan, key)
        return ScanOutcome(measured_scan, labelled, is_new=True)

    def _labelled_copy(self, scan: PlotScan, threads: int) -> tuple[Path, list[str]]:
        """Returns a file or a tile run, and the notes on it. A copy that is still valid is used, whichever it is."""
        file = self.path / LABELLED / f"{scan.name}.laz"
        run = self.path / LABELLED / scan.name
        record_path = self.path / KEPT / f"{scan.name}.json"
        record = LabellingRecord.read(record_path)
        copies = [copy for copy in (file, run) if copy.exists()]
        corrected = [copy for copy in copies if _is_corrected(copy)]
        for copy in corrected or copies:
            # The user's corrections outlast a change of our methods.
            is_current = (
                record and record.is_finished and (bool(corrected) or record.methods == methods_of(self.settings))
            )
            if record and is_current and record.request == self._request(scan, in_tiles=copy == run):
                return copy, record.notes
        if corrected:
            raise InputError(
                f"{corrected[0]} holds your corrections, and would be replaced as its scan or the options have "
                "changed. Move it away, or measure the labelled files as they are, with --id TreeID."
            )

        in_tiles = bytes_for(scan) > self.memory
        started = LabellingRecord(self._request(scan, in_tiles), methods_of(self.settings), is_finished=False)
        resumes = in_tiles and record is not None and record.request == started.request and not record.is_finished
        if run.exists() and not resumes:
            self.notes.extend(RunFolder(run).delete(scan.sources))
        # A file that is listed as ours stays until its successor is whole.
        if file.exists() and (in_tiles or is_earlier_copy(file)):
            outputs = Outputs("segment", scan.sources)
            outputs.claim(file, is_earlier_copy if record else None)
            outputs.clear(file)
            self.notes.extend(outputs.notes)
        if in_tiles:
            started.write(record_path)
            notes = self._label_in_tiles(scan, run)
        else:
            notes = segment_file(scan.sources[0], file, self.settings, threads)["notes"]
        replace(started, is_finished=True).write(record_path)
        return run if in_tiles else file, notes

    def _label_in_tiles(self, scan: PlotScan, run: Path) -> list[str]:
        area = _area_of(scan)
        with silenced(logging.getLogger("pdal_treex")):  # The notes are told later, each with its plot's name.
            summary = tile(
                scan.sources,
                run,
                self.settings.preset,
                settings=self._asked,
                within=(area.numbers or area.path) if area else None,
                columns=area.columns if area else None,
                model=self.settings.model.path if self.settings.model else None,
            )
        return summary["notes"]

    def _request(self, scan: PlotScan, in_tiles: bool) -> Any:
        """The inputs and options that the scan's labels depend on. Only tiles are cut to the plots."""
        settings = self.settings
        area = _area_of(scan) if in_tiles else None
        other_inputs = [Path(path) for path in (area.path if area else None, settings.terrain.raster) if path]
        inputs = list(describe([*input_files(scan.sources), *other_inputs]).values())
        model = settings.model and settings.model.sha256
        return as_stored([inputs, settings.preset, self._asked, model, area and area.numbers])


def _area_of(scan: PlotScan) -> NamedArea | None:
    """Any of the scan's plots. Its path names the file that holds them all."""
    return next(iter(scan.plots.values()))


def _is_corrected(copy: Path) -> bool:
    files = sorted(copy.rglob("*.la[sz]")) if copy.is_dir() else [copy]
    for file in files:
        try:
            if Provenance.in_file(read_header(file)).corrections:
                return True
        except InputError:  # Whoever reads its points will say what is wrong.
            continue
    return False
