"""What `correct` writes: a file for a file, a folder for a folder, and a tile run for a tile run."""

from __future__ import annotations

import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import TreexError
from ...io.conversion import LAS_SUFFIXES
from ...io.indexes.vpc import write_vpc
from ...io.las.writing import with_provenance, write_points
from ...io.output_clouds import check_cloud_name, in_format_of, is_compressed, is_earlier_copy, output_names
from ...io.outputs import Outputs
from ...io.provenance import Provenance
from ...labelled.survey import LabelledSurvey
from ...survey.state import TABLE, VPC, RunFolder
from ...system.atomic import make_folder
from .changes import Changes
from .run_table import write_corrected_table

_is_earlier_result = partial(is_earlier_copy, with_corrections=True)


def copy_for(survey: LabelledSurvey, path: Path, outputs: Outputs) -> FileCopy:
    """The kind of copy that suits the survey. Its place is claimed."""
    if survey.is_one_file:
        check_cloud_name(path)
        outputs.claim(path, _is_earlier_result)
        return FileCopy(path)
    if path.is_file() or path.suffix.lower() in LAS_SUFFIXES:
        raise TreexError(f"The input is a survey, so the output is a folder, not {path}. Name a folder.")
    path = path.resolve()
    make_folder(path.parent)
    if survey.run:
        outputs.claim_folder(path, partial(_is_of_an_earlier_corrected_run, RunFolder(path)))
        return RunCopy(path, survey, survey.run)
    copy = FolderCopy(path, survey)
    outputs.claim_folder(path, lambda file: file.name in copy.names and _is_earlier_result(file))
    return copy


def _is_of_an_earlier_corrected_run(folder: RunFolder, file: Path) -> bool:
    with suppress(TreexError):
        state = folder.read_state()
        return bool(state and state.get("corrected") and file in folder.unlisted_outputs(state))
    return False


class FileCopy:
    has_table = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []

    def write(self, changes: Changes, record: Provenance, outputs: Outputs) -> None:
        _write_cloud(outputs.new(self.path), self.path.name, changes, 0, record)


class FolderCopy(FileCopy):
    def __init__(self, path: Path, survey: LabelledSurvey, copc: bool = False) -> None:
        super().__init__(path)
        self.names = list(output_names(survey.files, copc).values())

    def write(self, changes: Changes, record: Provenance, outputs: Outputs) -> None:
        self._write_clouds(outputs.new(self.path), changes, record)

    def _write_clouds(self, folder: Path, changes: Changes, record: Provenance) -> None:
        folder.mkdir(parents=True)
        changed = changes.changed_files() or {0}  # One has to keep the record.
        for number, (source, name) in enumerate(zip(changes.stream.survey.files, self.names, strict=True)):
            if number not in changed and isinstance(source, Path) and source.name == name:
                shutil.copyfile(source, folder / name)
            else:
                _write_cloud(folder / name, name, changes, number, record)


class RunCopy(FolderCopy):
    has_table = True

    def __init__(self, path: Path, survey: LabelledSurvey, state: dict[str, Any]) -> None:
        super().__init__(path, survey, state["options"]["copc"])
        self._run = Path(str(survey.source))
        self._state = state
        if (self._run / "addons").exists():
            self.notes.append("The Entwine addon isn't corrected, and is left out. `tile --corrections` writes one.")

    def write(self, changes: Changes, record: Provenance, outputs: Outputs) -> None:
        folder = outputs.new(self.path)
        self._write_clouds(folder / "tiles", changes, record)
        write_vpc(folder / VPC, [folder / "tiles" / name for name in self.names])
        trees = write_corrected_table(self._run / TABLE, folder / TABLE, changes, record)
        changed = {
            "options": self._state["options"] | {"corrections": record.corrections},
            "summary": self._state["summary"] | {"trees": trees},
            "corrected": True,
        }
        RunFolder(folder).write_state(self._state | changed)


def _write_cloud(path: Path, name: str, changes: Changes, file: int, record: Provenance) -> None:
    header = with_provenance(changes.stream.headers[file], record)
    with in_format_of(name, path) as plain:
        write_points(plain, header, changes.records_of(file), is_compressed(name), waveforms=True)
        changes.stream.stamps[file].check()
