"""The stages for PDAL's Python bindings."""

from __future__ import annotations

import json
import os
import secrets
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from ..cloud import thread_count
from ..errors import TreexError
from ..io.given import Copies, is_a_path, path_only, refusal, takes
from ..io.pdal.program import GET_PDAL
from ..io.pdal.templates import template_text
from ..io.text.headings import ColumnsLike
from ..settings import DEFAULT_PRESET, PRESETS, resolve

_PLUGIN_LOCK = threading.Lock()
_GROUPS_BY_TAG = {"terrain_height": ("terrain",), "stem_detect": ("stems",), "crown_grow": ("crowns", "stems")}


def _file_for_a_stage(name: str, value: Any, copies: Copies) -> Any:
    if not is_a_path(value):
        cure = "The stage reads it when the pipeline runs, so give a file. Save a DataFrame with its to_csv."
        raise refusal(name, value, cure)
    return value


def _bounds(name: str, value: Any, copies: Copies) -> Any:
    if isinstance(value, str):
        return value
    try:
        return [float(number) for number in value]
    except (TypeError, ValueError):
        raise refusal(name, value, "Give (xmin, ymin, xmax, ymax), such as a polygon's bounds.") from None


@cache
def _start_plugin() -> None:
    """Runs an empty Python stage. PDAL 2.2 deadlocks if several threads are the first to run one."""
    import pdal

    reader = {"type": "readers.faux", "count": 1, "mode": "constant", "bounds": "([0, 1], [0, 1], [0, 1])"}
    source = "def run(ins, outs): return True"
    stage = {"type": "filters.python", "module": "treex_start", "function": "run", "source": source}
    with suppress(RuntimeError):  # If the plugin is missing, the user's own pipeline says so.
        pdal.Pipeline(json.dumps([reader, stage])).execute()


@takes(table=path_only, stems=_file_for_a_stage, corrections=_file_for_a_stage, model=path_only, core=_bounds)
def pdal_stages(
    preset: str = DEFAULT_PRESET,
    *,
    settings: Mapping[str, Any] | None = None,
    table: str | os.PathLike[str] | None = None,
    stems: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    corrections: str | os.PathLike[str] | None = None,
    wood: bool = False,
    model: str | os.PathLike[str] | None = None,
    ids: str | None = None,
    core: str | Sequence[float] | None = None,
    columns: ColumnsLike | None = None,
) -> Any:
    """Gives the stages for PDAL's Python bindings.

    Args:
        preset: The method: "auto" suits any scan, and "tls", "uls" and "original" are the paper's.
        settings: Changes to the preset, as in {"stems.max_diameter": 1.5}.
        table: A CSV file to write the tree table to.
        stems: A CSV or XLSX file of known trees. Only those are labelled, and the table gets their ids.
        threads: How many cores to use. None takes all.
        corrections: A CSV file of corrections to apply, as the inventory's report saves it.
        wood: Whether to tell wood from leaves as well.
        model: A file that `train` has written. None takes the shipped model.
        ids: How trees are numbered: "count", from 1, or "place", the same in every tile that sees the tree.
        core: The table holds only the trees within these bounds: as PDAL spells them, or (xmin, ymin, xmax, ymax).
        columns: What a table's columns hold if their headings don't say, as in ["dbh=d:cm"].

    Returns:
        A `pdal.Pipeline`, to go between a reader and a writer with `|`.
    """
    chosen = resolve(preset, settings).flat()
    try:
        import pdal
    except ImportError:
        raise TreexError(f"pdal_stages needs PDAL's Python bindings, the package `pdal`. {GET_PDAL}") from None
    with _PLUGIN_LOCK:
        _start_plugin()
    changed = {name: value for name, value in chosen.items() if value != PRESETS[preset].flat()[name]}
    files = {
        "stem_detect": {"stems": stems, "model": model},
        "crown_grow": {"table": table, "corrections": corrections},
    }

    class StageWithItsOwnModule(pdal.Filter):
        """PDAL keeps a stage's function and options in the module of that name, so each run gets a new name."""

        @property
        def options(self) -> dict[str, Any]:
            options = super().options
            return options | {"module": f"{options['module']}_{secrets.token_hex(8)}"}

    templates = _stages_of(preset)
    if wood:
        templates.append(_stages_of("wood")[-1])
    stages = []
    for stage in templates:
        groups = (*_GROUPS_BY_TAG.get(stage["tag"], ()), "cloud")
        pdalargs = {name: value for name, value in changed.items() if name.split(".")[0] in groups}
        pdalargs |= {name: os.fspath(path) for name, path in files.get(stage["tag"], {}).items() if path}
        if stage["tag"] == "crown_grow":
            pdalargs |= {name: value for name, value in (("ids", ids), ("core", core)) if value is not None}
        if stage["tag"] == "stem_detect" and columns:
            pdalargs["columns"] = columns
        if threads is not None:
            pdalargs["threads"] = thread_count(threads)
        if pdalargs:
            stage["pdalargs"] = json.dumps(pdalargs)
        stages.append(StageWithItsOwnModule(**stage))
    return pdal.Pipeline(stages)


def _stages_of(template: str) -> list[dict[str, Any]]:
    return [stage for stage in json.loads(template_text(template))["pipeline"] if "tag" in stage]
