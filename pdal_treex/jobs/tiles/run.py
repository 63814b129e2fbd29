"""`pdal_treex.tile`: a whole survey, tile by tile."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, SettingError, TreexError
from ...inventory.checks import terrain_notes, unit_notes
from ...io.atomic import remove
from ...io.known_stems import read_known_stems
from ...io.tables import write_csv
from ...options import Option
from ...settings import DEFAULT_PRESET, Settings, ignored_settings, resolve
from ...stems.known import KnownStems
from ...steps import tree_notes, with_known_ids
from .engine import Engine, engine
from .grid import RUN, cell_size, tile_name
from .phases import Phases
from .sizing import fitted_index, parse_memory
from .sources import Piece, input_files, pieces_of
from .spool import Spool, spool_piece
from .state import METHODS, Folder, describe, differences, load
from .survey import lay_out, survey_of

_USUAL_BUFFER = 10.0
_PathLike = str | os.PathLike[str]
log = logging.getLogger("pdal_treex")


def tile(
    inputs: _PathLike | Sequence[_PathLike],
    output: _PathLike,
    preset: str = DEFAULT_PRESET,
    *,
    settings: Mapping[str, Any] | None = None,
    stems: _PathLike | None = None,
    tile_size: float | None = None,
    buffer: float | None = None,
    memory: str | float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Writes `output`/tiles/*.laz and `output`/trees.csv, and returns a summary. Calling it again resumes.

    If tiles fail, the others are finished and a TreexError names them. Local workers are new processes, so a script
    must call this under `if __name__ == "__main__":`.
    """
    chosen, known, budget = resolve(preset, settings), read_known_stems(stems), parse_memory(memory)
    tile_size = Option("Metres along a tile's side.", 1, 10000).read("tile_size", "float | None", tile_size)
    buffer = Option("Metres round a tile.", 1, 200).read("buffer", "float", _USUAL_BUFFER if buffer is None else buffer)
    workers = Option("Local processes.", 1, 1024).read("workers", "int | None", workers)
    if workers and scheduler:
        raise SettingError("A scheduler brings its own workers. Give either --workers or --scheduler.")
    folder = Folder(Path(output).absolute())
    files = input_files(
        [Path(path) for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)], folder.root
    )
    pieces, unreadable = pieces_of(files)
    options = {"preset": preset, "buffer": buffer, "tile_size": tile_size, **chosen.flat()}
    described = describe(files + ([Path(stems).resolve()] if stems else []))
    request = json.loads(json.dumps({"options": options, "inputs": described, "methods": METHODS}))
    notes = ignored_settings(chosen)
    with folder.locked():
        state = _resumed(folder, request)
        if "summary" not in state and (phases := folder.renew(state)):
            again = ", ".join(phases)
            notes.append(f"The method has changed since this run was stopped, so these phases are done again: {again}.")
        for note in notes:
            log.warning(note)
        if "summary" not in state:
            with engine(folder.root, scheduler, budget, workers) as running:
                _Run(folder, state, running, chosen, known).finish(pieces, unreadable)
        remove(folder.root / "work")
    for note in state["summary"]["notes"]:
        log.warning(note)
    return state["summary"] | {"notes": notes + state["summary"]["notes"]}


def _resumed(folder: Folder, request: dict[str, Any]) -> dict[str, Any]:
    state = folder.read_state()
    # Until the tiles are laid out, a run holds nothing but a copy of its input, and another request may replace it.
    if state and (found := differences(state, request)) and "tile_size" in state:
        raise TreexError(
            f"{folder.root} holds another run: {'; '.join(found[:8])}. Repeat that run's command to resume it, or "
            "choose an empty OUTDIR."
        )
    if state and "summary" in state:
        outputs = [folder.root / "trees.csv", *(folder.root / f"tiles/{name}.laz" for name in state["tiles"])]
        if all(path.exists() for path in outputs):
            return state
        request["tile_size"] = state["tile_size"]  # The same tiles are made again.
    elif state and not found and not state.get("unreadable"):
        folder.prepare()
        return state | {"options": request["options"]}
    elif state:
        folder.discard("spool")
    folder.write_state(request)
    folder.prepare()
    return request


@dataclass
class _Run:
    folder: Folder
    state: dict[str, Any]
    engine: Engine
    settings: Settings
    known: KnownStems | None

    def _record(self, **facts: Any) -> None:
        self.state.update(facts)
        self.folder.write_state(self.state)

    def finish(self, pieces: list[Piece], unreadable: dict[Path, str]) -> None:
        folder, options = self.folder, self.state["options"]
        cell = cell_size(options["tile_size"])
        pieces = self._spool(pieces, unreadable, cell)
        layout = lay_out(folder, pieces, self.settings.cloud)
        units = layout.units
        cell *= units[0] / layout.system.nominal[0]
        runs = np.concatenate(
            [np.zeros(0, RUN), *(load(folder.of_piece("spool", p.number), "runs")[0] for p in pieces)]
        )
        size = self.state.get("tile_size", options["tile_size"])
        index = fitted_index(runs, cell, units[0], size, options["buffer"], self.engine.budget)
        survey = survey_of(Spool(folder, index.grid), pieces, layout, self.settings, self.known)
        self._record(tile_size=index.grid.across * cell, unreadable=list(map(str, unreadable)))

        phases = Phases(
            self.engine, survey, index, options["buffer"], {str(path): why for path, why in unreadable.items()}
        )
        stems = phases.stems()
        self._discard_if_changed("crowns", phases)
        phases.crowns(stems)
        self._discard_if_changed("trees", phases)
        table, notes = with_known_ids(phases.trees(stems), self.known, units[0], self.settings)
        if not phases.failures and index.by_tile and pieces[0].nodes:
            phases.addon(pieces)
        if phases.failures:
            write_csv(table, folder.root / "trees.incomplete.csv")
            listed = "".join(f"\n  {name}: {reason}" for name, reason in phases.failures.items())
            raise TreexError(
                f"The other tiles are done, but this failed:{listed}\nMend it and run the same command again."
            )
        write_csv(table, folder.root / "trees.csv")
        remove(folder.root / "trees.incomplete.csv")
        if widest := int(table["cut_by_buffer"].sum()):
            notes.append(f"{widest} crowns outreach the buffer. See the column cut_by_buffer, and raise --buffer.")
        tally = phases.tally()
        notes += terrain_notes(tally) + tree_notes(tally, table, self.settings, self.known)
        notes += [*layout.notes, *([] if layout.system.units else unit_notes(table))]
        summary = {
            "points": int(runs["count"].sum()),
            "trees": len(table),
            "tiles": len(index.by_tile),
            "tile_size": self.state["tile_size"],
            "notes": stems.diagnosis.notes(len(stems.positions), survey.scale, self.settings) + notes,
        }
        self._record(tiles=list(map(tile_name, index.by_tile)), summary=summary)

    def _spool(self, pieces: list[Piece], unreadable: dict[Path, str], cell: float) -> list[Piece]:
        """The pieces that could be read. The files of the others are added to `unreadable`."""
        undone = [piece for piece in pieces if not self.folder.of_piece("spool", piece.number).exists()]
        failures = self.engine.run(
            "reading", "pieces", undone, lambda p: partial(spool_piece, p, self.folder, cell, self.settings.cloud)
        )
        unreadable |= {piece.path: reason for piece, reason in failures.items()}
        if unreadable and len(failures) == len(pieces):
            raise InputError(" ".join(dict.fromkeys(unreadable.values())))
        return [piece for piece in pieces if piece not in failures]

    def _discard_if_changed(self, phase: str, phases: Phases) -> None:
        """Results made while some tiles were missing are void once those are there: ids and neighbours change."""
        missing = sorted(phases.failures)
        if self.state.get(f"{phase}_without", missing) != missing:
            self.folder.discard(phase)
        self._record(**{f"{phase}_without": missing})
