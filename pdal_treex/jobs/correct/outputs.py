"""What `correct` writes: a file for a file, a folder for a folder, and a tile run for a tile run."""

from __future__ import annotations

import csv
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import TreexError
from ...inventory.broken import blank_whole_trees
from ...inventory.table import credit_user
from ...io.indexes.vpc import write_vpc
from ...io.las.provenance import Provenance
from ...io.las.reading import read_header
from ...io.las.writing import with_provenance, write_points
from ...io.output_clouds import check_cloud_name, check_no_scan_is_replaced, cloud_at, is_compressed
from ...io.remote import Source
from ...io.text.tables import cell_of
from ...survey.state import VPC, RunFolder
from ...system.atomic import atomic, check_outputs, make_folder
from ..labelled import TREE_IDS
from ..tile.outputs import output_names
from .changes import Changes


class Output:
    has_table = False

    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, list[str]()

    def check(self, inputs: Sequence[object]) -> None:
        """Fails before the work if it can't be written, or if something would be lost."""
        raise NotImplementedError

    def write(self, changes: Changes, provenance: Provenance) -> None:
        raise NotImplementedError


def _write_file(path: Path, changes: Changes, number: int, provenance: Provenance) -> None:
    header = with_provenance(changes.files.headers[number], provenance)
    with cloud_at(path) as partial:
        write_points(partial, header, changes.records_of(number), is_compressed(path.name), waveforms=True)
        changes.files.stamps[number].check()


class OutputFile(Output):
    def check(self, inputs: Sequence[object]) -> None:
        check_cloud_name(self.path)
        check_outputs([self.path], inputs)
        check_no_scan_is_replaced(self.path)

    def write(self, changes: Changes, provenance: Provenance) -> None:
        _write_file(self.path, changes, 0, provenance)


class OutputFolder(Output):
    def __init__(self, path: Path, sources: Sequence[Source], copc: bool = False) -> None:
        super().__init__(path)
        self._names = list(output_names(sources, copc).values())

    def check(self, inputs: Sequence[object]) -> None:
        folder = self.path.resolve()
        if any(isinstance(own, Path) and folder in (own.resolve(), *own.resolve().parents) for own in inputs):
            raise TreexError(f"{self.path} holds an input, and would be replaced. Choose another folder.")
        if self.path.is_file() or self.path.suffix.lower() in (".las", ".laz"):
            raise TreexError(f"The input is a survey, so the output is a folder, not {self.path}. Name a folder.")
        if self.path.exists() and any(self.path.iterdir()) and not self._is_an_earlier_result():
            raise TreexError(f"{self.path} holds more than an earlier result of `correct`. Choose an empty folder.")
        make_folder(folder.parent)

    def _is_an_earlier_result(self) -> bool:
        files = list(self.path.iterdir())
        with suppress(TreexError):
            if {file.name for file in files} <= set(self._names):
                return bool(Provenance.in_files(map(read_header, files)).corrections)
        return False

    def write(self, changes: Changes, provenance: Provenance) -> None:
        with atomic(self.path.resolve()) as partial:
            self._write_clouds(partial, changes, provenance)

    def _write_clouds(self, folder: Path, changes: Changes, provenance: Provenance) -> None:
        folder.mkdir(parents=True)
        changed = changes.changed_files() or {0}  # One has to keep the record.
        for number, (source, name) in enumerate(zip(changes.files.sources, self._names, strict=True)):
            if number not in changed and isinstance(source, Path) and source.name == name:
                shutil.copyfile(source, folder / name)
            else:
                _write_file(folder / name, changes, number, provenance)


class OutputRun(OutputFolder):
    has_table = True

    def __init__(self, path: Path, sources: Sequence[Source], run: Path, state: dict[str, Any]) -> None:
        super().__init__(path, sources, state["options"]["copc"])
        self._run, self._state = run, state
        if (run / "addons").exists():
            self.notes.append("The Entwine addon isn't corrected, and is left out. `tile --corrections` writes one.")

    def _is_an_earlier_result(self) -> bool:
        with suppress(TreexError):
            if {file.name for file in self.path.iterdir()} <= {"run.json", "trees.csv", "tiles", VPC}:
                return bool((RunFolder(self.path).read_state() or {}).get("corrected"))
        return False

    def write(self, changes: Changes, provenance: Provenance) -> None:
        with atomic(self.path.resolve()) as partial:
            self._write_clouds(partial / "tiles", changes, provenance)
            write_vpc(partial / VPC, [partial / "tiles" / name for name in self._names])
            summary = self._state["summary"] | {"trees": self._write_table(partial, changes, provenance)}
            options = self._state["options"] | {"corrections": provenance.corrections}
            RunFolder(partial).write_state(self._state | {"options": options, "summary": summary, "corrected": True})

    def _write_table(self, folder: Path, changes: Changes, provenance: Provenance) -> int:
        """The run's table with new rows for the touched trees. Returns how many it has."""
        try:
            with (self._run / "trees.csv").open(encoding="utf-8", newline="") as file:
                reader = csv.DictReader(file)
                rows, columns = {int(row["tree_id"]): row for row in reader}, reader.fieldnames or ()
        except (OSError, KeyError, ValueError):
            raise TreexError(f"Can't read {self._run / 'trees.csv'}. Put the run's own table back.") from None
        if changes.files.reading.id == TREE_IDS:
            table = changes.table.copy()
            if {row.get("top_x") for row in rows.values()} == {""}:  # The run found that the scan ends low.
                blank_whole_trees(table)
            earlier = {n: rows.pop(n, {}) for n in changes.ids.values_of(changes.edits.touched).tolist()}
            table["tree_id"] = changes.ids.values_of(table["tree_id"])
            for values in credit_user(table, provenance.new_trees).tolist():
                row, old = dict(zip(table.dtype.names or (), map(cell_of, values), strict=True)), earlier[values[0]]
                if old.get("known_id") and row["found_by"] == "crown":  # It stands where the user's list says.
                    row |= {name: old[name] for name in ("x", "y", "found_by")}
                rows[values[0]] = {"cut_by_buffer": 0} | old | row
        with (folder / "trees.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows[number] for number in sorted(rows))
        return len(rows)
