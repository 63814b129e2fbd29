"""The one owner of outputs. It replaces only what it has written itself, and only if that is unchanged."""

from __future__ import annotations

import filecmp
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from types import TracebackType

from ...errors import TreexError
from ...system.atomic import atomic, cannot_write, check_writable, make_folder, remove
from ...system.locks import locked
from .ledger import LEDGER, Ledger, files_in
from .unlisted import is_our_table, unlisted_outputs

# What these two jobs have written is replaced by no other.
CORRECT = "correct"
TILE = "tile"
_SET_ASIDE = "replaced"  # The folder for files that are probably ours.
_TABLES = (".csv", ".txt", "")
_CLOUDS = (".las", ".laz")


class Outputs:
    """A job claims its outputs before it works, and writes them within a `with` block.

    All are complete before any takes its final name, which is when the block succeeds.
    """

    def __init__(self, job: str, inputs: Iterable[object], folder: Path | None = None) -> None:
        """`folder` holds the list of all the outputs. Without it, each output is listed in the folder that it is in."""
        self.notes: list[str] = []
        self._job = job
        self._inputs = [path for path in inputs if isinstance(path, Path)]
        self._folder = folder
        self._ledgers: dict[Path, Ledger] = {}
        self._claimed: list[Path] = []
        self._presumed: set[Path] = set()
        self._partials: dict[Path, Path] = {}  # By their final paths.
        self._pending = ExitStack()

    def presume_ours(self, files: Iterable[Path]) -> None:
        """Names files that the list can't vouch for. They are moved aside where ours would be replaced."""
        self._presumed.update(files)

    def claim(self, path: Path | None, looks_ours: Callable[[Path], bool] | None = None) -> None:
        """Stops unless a file may be written there. `looks_ours` tells an output of a release that kept no list."""
        if path is None:
            return
        if path.exists() and not path.is_file():
            raise TreexError(f"Can't write {path}: it is a folder or a device. Give the name of a file.")
        self._claim(path, looks_ours)

    def claim_table(self, path: Path | None) -> None:
        """Stops unless a CSV table may be written there."""
        self.claim(path, is_our_table)
        if path and path.suffix.lower() not in _TABLES:
            raise TreexError(
                f"The table is written as CSV, which {path.name} doesn't say. Give a name that ends in .csv. "
                "`pdal-treex inventory` writes a GeoPackage and a workbook."
            )

    def claim_folder(self, path: Path, looks_ours: Callable[[Path], bool] | None = None) -> None:
        """Stops unless a folder may be written there, in place of all that it holds."""
        if path.exists() and not path.is_dir():
            raise TreexError(f"Can't write the folder {path}: it is a file. Give another name.")
        self._claim(path, looks_ours)

    def check_holds_no_input(self, path: Path) -> None:
        if not path.is_dir():
            return
        folder = path.resolve()
        for file in map(Path.resolve, self._inputs):
            if folder in (file, *file.parents):
                raise TreexError(f"{path} holds an input, and would be replaced. Choose another folder.")

    def new(self, path: Path) -> Path:
        """The hidden name under which to write that output."""
        if path not in self._claimed:
            self.claim(path)
        self._partials[path] = self._pending.enter_context(atomic(path))
        return self._partials[path]

    def clear(self, path: Path) -> None:
        """Deletes a claimed output at once."""
        self._set_aside(file for file in files_in(path) if file in self._presumed)
        remove(path)

    def adopt(self, path: Path) -> None:
        """Lists a claimed output that was written in its place, as a tile run's workers do."""
        self._ledger_of(path).add(path, path, self._job)

    def remove_folder_if_empty(self) -> None:
        """Deletes the job's folder, if it holds nothing but the list."""
        if self._folder and all(path.name == LEDGER for path in self._folder.iterdir()):
            remove(self._folder)

    def __enter__(self) -> Outputs:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error:
                self._pending.__exit__(kind, error, traceback)
                return
            with self._pending:
                self._make_room()
        finally:
            self._partials.clear()

    def _make_room(self) -> None:
        for path in self._partials:
            self._check_replaceable(path)  # The user may have changed it while the job ran.
        for path, partial in self._partials.items():
            doubted = [file for file in files_in(path) if file in self._presumed]
            self._set_aside(file for file in doubted if not _have_equal_bytes(file, partial / file.relative_to(path)))
            self._presumed.difference_update(doubted)
            self._ledger_of(path).add(path, partial, self._job)

    def _ledger_of(self, path: Path) -> Ledger:
        folder = self._folder or path.parent
        if folder not in self._ledgers:
            self._ledgers[folder] = Ledger(folder)
        return self._ledgers[folder]

    def _claim(self, path: Path, looks_ours: Callable[[Path], bool] | None) -> None:
        self.check_holds_no_input(path)
        for other in (*self._inputs, *self._claimed):
            if _are_the_same(path, other):
                raise TreexError(
                    f"Writing {path} would overwrite {other}, which this job also uses. Give another name."
                )
        if looks_ours:
            ledger = self._ledger_of(path)
            self.presume_ours(file for file in files_in(path) if not ledger.lists(file) and looks_ours(file))
        check_writable(path)
        self._check_replaceable(path)
        self._claimed.append(path)

    def _check_replaceable(self, path: Path) -> None:
        for file in files_in(path):
            is_placeholder = file == path and file.stat().st_size == 0  # As `mktemp` makes one.
            if is_placeholder or file in self._presumed:
                continue
            objection = self._objection_to(file, self._ledger_of(path))
            if objection is None:
                continue
            if file != path:
                objection = f"{path} holds more than an earlier result. {objection}"
            cure = (
                "Move or delete it, or choose another OUTDIR."
                if self._folder
                else "Move or delete it, or give another name."
            )
            if self._job == "segment" and file.suffix.lower() in _CLOUDS:  # As when a wildcard matches two scans.
                cure += " For several scans, use `pdal-treex plots` or `tile`."
            raise TreexError(f"{objection} {cure}")

    def _objection_to(self, file: Path, ledger: Ledger) -> str | None:
        """Why a file may not be replaced, or None if it may."""
        if not ledger.lists(file):
            kind = "a point cloud" if file.suffix.lower() in _CLOUDS else "a file"
            return f"{file} is {kind} that pdal-treex hasn't listed as its output, and won't be replaced."
        writer = ledger.writer_of(file)
        if writer is None:
            return f"{file} has been changed since pdal-treex wrote it, and won't be replaced."
        if writer == CORRECT and self._job != CORRECT:
            return f"{file} holds your corrections, and won't be replaced."
        if writer == TILE and self._job != TILE:
            return f"This would overwrite the {file.name} of the tile run in {file.parent}."
        return None

    def _set_aside(self, files: Iterable[Path]) -> None:
        for file in list(files):
            folder = self._folder or next(path.parent for path in self._claimed if path in (file, *file.parents))
            name = file.relative_to(folder)
            shelves = (folder / (_SET_ASIDE if number == 1 else f"{_SET_ASIDE}_{number}") for number in count(1))
            shelf = next(shelf for shelf in shelves if not (shelf / name).exists())
            make_folder((shelf / name).parent)
            try:
                file.rename(shelf / name)
            except OSError as error:
                raise cannot_write(file, error) from None
            self._presumed.discard(file)
            note = f"Earlier results that may hold changes of yours were moved to {shelf}. Delete it if they don't."
            if note not in self.notes:
                self.notes.append(note)

    def _remove_stale(self, folder: Path) -> None:
        """Removes what an earlier run of this job wrote and this one hasn't, so that no folder mixes two results."""
        ledger = self._ledger_of(folder)
        in_use = {path.resolve() for path in (*self._claimed, *self._inputs)}

        def is_stale(file: Path) -> bool:
            return file.is_file() and in_use.isdisjoint((file.resolve(), *file.resolve().parents))

        # Without a list, nothing tells our clouds from the user's, so only tables and rasters go.
        self._set_aside(file for file in self._presumed if file.suffix in (".csv", ".tif") and is_stale(file))
        stale = [file for file in ledger.files_of(self._job) if is_stale(file) and ledger.writer_of(file) == self._job]
        for file in stale:
            remove(file)
        for subfolder in {file.parent for file in stale} - {folder}:
            with suppress(OSError):  # It holds files of the user's too.
                subfolder.rmdir()
        if stale:
            names = sorted({file.relative_to(folder).parts[0] for file in stale})
            self.notes.append(f"These were of an earlier {self._job} in {folder}, and are removed: {', '.join(names)}.")


@contextmanager
def output_folder(folder: Path, job: str, inputs: Iterable[object]) -> Iterator[Outputs]:
    """The outputs of a job that has a folder to itself while it works, and leaves none of its earlier results there."""
    with locked(folder):
        outputs = Outputs(job, inputs, folder)
        outputs.presume_ours(unlisted_outputs(folder, job, outputs._ledger_of(folder)))
        with outputs:
            yield outputs
        outputs._remove_stale(folder)


def _are_the_same(path: Path, other: Path) -> bool:
    return path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other))


def _have_equal_bytes(file: Path, other: Path) -> bool:
    return other.is_file() and filecmp.cmp(file, other, shallow=False)
