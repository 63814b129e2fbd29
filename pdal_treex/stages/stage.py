"""What the stages share: PDAL's way of calling, failing and reporting."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..cloud import Cloud
from ..cloud.array_types import Table
from ..cloud.arrays import Array
from ..cloud.memory import require_memory_for_points
from ..errors import InputError, TreexError
from ..io.outputs import Outputs
from ..io.pdal.classes import Classes, last_returns
from ..io.text.tables import write_rows
from ..settings import ignored_settings, resolve
from ..system.progress import progress
from . import handover
from .options import StageOptions, read_options
from .system import reference_of_view
from .views import OVERLAP, Views

Dimensions = dict[str, Array]
_TYPES = {
    "HeightAboveGround": "float",
    "Classification": "uint8",
    "StemID": "uint32",
    "TreeID": "uint32",
    "Wood": "uint8",
}
_INPUTS = ("stems", "corrections", "model")
_SOURCES = {
    "HeightAboveGround": "Run terrain-height first, or filters.smrf and filters.hag_nn.",
    "StemID": "Run stem-detect first, or supply your own StemID.",
    "TreeID": "Run crown-grow first, or copy your own ids to TreeID with filters.ferry.",
}


def _of_the_cloud(overrides: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in overrides.items() if name.startswith("cloud.")}


class Stage:
    """One object lives through a pipeline, and sees each of its views in turn."""

    name: ClassVar[str]
    groups: ClassVar[tuple[str, ...]]
    files: ClassVar[tuple[str, ...]] = ()
    switches: ClassVar[tuple[str, ...]] = ()
    reads: ClassVar[tuple[str, ...]] = ()
    writes: ClassVar[tuple[str, ...]]

    def __init__(self, preset: str, module: dict[str, Any]) -> None:
        self._preset = preset
        self._module = module
        self._views = Views()
        self._outputs = Outputs(self.name, [])
        self.summary: dict[str, Any] = {"stage": self.name, "preset": preset, "views": 0, "points": 0, "notes": []}

    def preset(self) -> str:
        """The preset that holds unless `pdalargs` name another."""
        return self._preset

    def options(self) -> StageOptions:
        """The cloud is the same for all stages, so what an earlier one was told of it holds here too."""
        options = read_options(self.preset(), self._module.get("pdalargs"), self.groups, self.files, self.switches)
        told = {name: value for summary in self._summaries() for name, value in summary.get("cloud", {}).items()}
        cloud = resolve(options.settings.preset, told | _of_the_cloud(options.overrides)).cloud
        return replace(options, settings=replace(options.settings, cloud=cloud))

    def process(self, cloud: Cloud, ins: Dimensions, options: StageOptions) -> Dimensions:
        raise NotImplementedError

    def written(self, options: StageOptions) -> tuple[str, ...]:
        return self.writes

    def function(self) -> Callable[[Dimensions, Dimensions], bool]:
        # PDAL counts the arguments, so a bound method won't do. It ignores a return of False.
        def run(ins: Dimensions, outs: Dimensions) -> bool:
            try:
                outs.update(self._run(ins))
            except TreexError as error:
                self.say(str(error))  # PDAL prints tracebacks as one run-together line.
                raise type(error)(f"{self.name}: {error}").with_traceback(None) from None
            return True

        return run

    def say(self, message: str) -> None:
        print(f"{self.name}: {message}", file=sys.stderr, flush=True)

    def note(self, notes: Iterable[str]) -> None:
        """Says each note once in a pipeline, and keeps it for PDAL's metadata."""
        told = [note for summary in (*self._summaries(), self.summary) for note in summary.get("notes", ())]
        for note in notes:
            if note not in told:
                self.say(note)
                self.summary["notes"].append(note)

    def count(self, name: str, values: Array) -> None:
        """Adds the points that have a value other than 0 to one of the summary's counts."""
        self.summary[name] = self.summary.get(name, 0) + int(np.count_nonzero(values))

    def write_table(self, table: Table, path: Path) -> None:
        with self._outputs:
            write_rows(table, self._outputs.new(path))
        self.note(self._outputs.notes)

    def earlier(self, stage: str) -> dict[str, Any]:
        """The latest summary of an earlier stage of this pipeline, if there is one."""
        return next((summary for summary in reversed(self._summaries()) if summary["stage"] == stage), {})

    def _summaries(self) -> list[dict[str, Any]]:
        return [json.loads(node["value"]) for node in self._metadata() if node["name"] == "treex"]

    def _metadata(self) -> Iterator[dict[str, Any]]:
        nodes = [self._module.get("metadata") or {}]
        for node in nodes:
            nodes += node.get("children", [])
            if "name" in node:
                yield node

    def _run(self, ins: Dimensions) -> Dimensions:
        options = self.options()
        self._check_dimensions(ins, options)
        if self.summary["views"] == 0:
            self._claim_tables(options)
            self.note(ignored_settings(options.settings))
        count = len(ins["X"])
        if options.settings.cloud.checks:
            require_memory_for_points(count)
        metadata = list(self._metadata())
        classes = Classes.of(ins, metadata)
        with progress(f"{self.name} on {count:,} points", 0, ""):
            outs = self.process(self._cloud_of(ins, classes, metadata, options), ins, options)
        if "Classification" in outs:  # Back to the form in which PDAL gave it.
            outs["Classification"] ^= ins["Classification"] ^ classes.numbers
        self._publish_summary(options, count)
        # PDAL reads an array as contiguous and of the dimension's type, whatever it is.
        return {name: np.ascontiguousarray(values, ins[name].dtype) for name, values in outs.items()}

    def _claim_tables(self, options: StageOptions) -> None:
        self._outputs = Outputs(self.name, [options.files.get(name) for name in _INPUTS])
        for name, path in options.files.items():
            if name in _INPUTS:
                continue
            if path.suffix.lower() in (".las", ".laz"):
                raise TreexError(f"{path} would be overwritten with a CSV table. Give a name that ends in .csv.")
            self._outputs.claim_table(path)

    def _cloud_of(
        self, ins: Dimensions, classes: Classes, metadata: list[dict[str, Any]], options: StageOptions
    ) -> Cloud:
        settings = options.settings.cloud
        srs = (self._module.get("spatialreference") or {}).get("srs") or {}
        reference, notes = reference_of_view(srs, metadata)
        xyz = [ins[axis] for axis in "XYZ"]
        cloud = Cloud.of(
            xyz,
            settings,
            options.threads,
            intensity=ins.get("Intensity"),
            classification=classes.numbers,
            system=reference.checked(xyz, settings.checks),
            withheld=classes.withheld,
            is_last=last_returns(ins),
        )
        handover.take_patches(cloud)
        self.note(notes + cloud.notes)
        if self._views.overlaps_an_earlier(cloud):
            self.note([OVERLAP])
        return cloud

    def _publish_summary(self, options: StageOptions, points: int) -> None:
        self.summary["preset"] = options.settings.preset
        self.summary["ignored_classes"] = options.settings.cloud.ignored_classes
        self.summary["cloud"] = _of_the_cloud(options.overrides)
        if options.settings.preset != self._preset:
            self.summary["chosen_preset"] = options.settings.preset
        self.summary["views"] += 1
        self.summary["points"] += points
        self._module["out_metadata"] = {"name": "treex", "type": "json", "value": json.dumps(self.summary)}

    def _check_dimensions(self, ins: Dimensions, options: StageOptions) -> None:
        for name in ("X", "Y", "Z", *self.reads):
            if name not in ins:
                cure = _SOURCES.get(name, "Use a reader that gives coordinates.")
                raise InputError(
                    f"The points have no {name}. {cure} If it was saved to a LAS file, write that with extra_dims=all."
                )
        for name in self.written(options):
            if name not in ins:
                raise InputError(
                    f'The stage has nowhere to write {name}. Add "add_dimension": "{name}={_TYPES[name]}" to it.'
                )
